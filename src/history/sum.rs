//! What a march asks of its history, the sum `h_n = Σ_(j<n) W_(n-j)·g_j`.

use crate::error::Result;
use crate::kernel::{Balance, Evaluator, Kernel, divide_each};
use crate::plan::Stats;
use crate::plan::settings::Settings;
use crate::weights::operators::StoredOperators;
use crate::weights::{Checked, WeightMap};
use std::sync::Arc;

/// What the weights of any history are made from.
pub(super) struct Ingredients<'a> {
    pub settings: &'a Settings,
    pub map: WeightMap<'a>,
    pub table: Box<dyn StoredOperators>,
    pub checked: Checked,
    /// An estimate of the kernel's least singular value, which errors are measured against.
    pub smallest: f64,
}

/// Where a history gets the values of the kernel that it does not keep.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub kernel: &'a dyn Kernel,
    pub evaluator: &'a Evaluator,
}

/// The weights `W_n` for `n ≥ 1`, in the form that one kind of history needs. Marches share them.
pub(super) trait HistoryWeights: Send + Sync {
    /// The sum before the first step.
    fn start(&self) -> Box<dyn HistorySum + '_>;

    /// The operators stored, and the products that it took to make them.
    fn stats(&self) -> Stats {
        Stats::default()
    }
}

/// The sum during one march. A step's values hold one stage after the other.
pub(super) trait HistorySum {
    /// Takes `g_n`, and writes `h_(n+1)` to `next`. It is never given the last step of a run.
    fn advance(&mut self, values: &[f64], next: &mut [f64], stats: &mut Stats) -> Result<()>;

    /// Says that the data of a linear equation jump from zero to the norm `initial` at `t = 0`. A history
    /// that has use for it calls `peak`, which reads all data for their largest norm.
    fn allow_for_jump(&mut self, _initial: f64, _peak: &mut dyn FnMut(f64) -> f64) {}
}

impl<F: FnMut(&[f64], &mut [f64], &mut Stats) -> Result<()>> HistorySum for F {
    fn advance(&mut self, values: &[f64], next: &mut [f64], stats: &mut Stats) -> Result<()> {
        self(values, next, stats)
    }
}

/// The sum with the weights that are `r^n` times those of `bounded`, where `r = exp(drift)`:
///
/// ```text
/// Σ_j W_(n-j)·g_j = r^n · Σ_j (r^(j-n)·W_(n-j))·(r^(-j)·g_j).
/// ```
///
/// So any history serves a kernel with a shift, whose weights grow.
pub(super) fn shifted<'w>(mut bounded: Box<dyn HistorySum + 'w>, drift: f64) -> Box<dyn HistorySum + 'w> {
    if drift == 0.0 {
        return bounded;
    }
    let (mut count, mut scaled) = (0.0, Vec::new());
    Box::new(move |values: &[f64], next: &mut [f64], stats: &mut Stats| {
        let (down, up) = ((-drift * count).exp(), (drift * (count + 1.0)).exp());
        scaled.clear();
        scaled.extend(values.iter().map(|value| value * down));
        count += 1.0;
        bounded.advance(&scaled, next, stats).map(|()| next.iter_mut().for_each(|sum| *sum *= up))
    })
}

/// The kernel's own weights, from `weights` that have this `balance`.
pub(super) fn unbalanced(
    weights: Box<dyn HistoryWeights>,
    balance: Option<Arc<Balance>>,
) -> Box<dyn HistoryWeights> {
    let Some(balance) = balance else { return weights };
    Box::new(Unbalanced(weights, balance))
}

struct Unbalanced(Box<dyn HistoryWeights>, Arc<Balance>);

impl HistoryWeights for Unbalanced {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let (mut balanced, mut scaled) = (self.0.start(), Vec::new());
        Box::new(move |values: &[f64], next: &mut [f64], stats: &mut Stats| {
            values.clone_into(&mut scaled);
            divide_each(&mut scaled, &self.1.columns);
            balanced.advance(&scaled, next, stats).map(|()| divide_each(next, &self.1.rows))
        })
    }

    fn stats(&self) -> Stats {
        self.0.stats()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::algebra::noise;

    /// Holds a `sum` on so many `columns` against the direct one with these `weights` of `m` stages, for so many `steps`.
    pub fn assert_sums(sum: &mut dyn HistorySum, weights: &[f64], [m, columns, steps]: [usize; 3]) {
        let (data, mut next) = (noise(steps * m * columns, 1), vec![0.0; m * columns]);
        for (n, values) in data.chunks(m * columns).enumerate().take(steps - 1) {
            sum.advance(values, &mut next, &mut Stats::default()).unwrap();
            for (place, found) in next.iter().enumerate() {
                let term = |k: usize| {
                    let weight = weights.get(((n + 1 - k / m) * m + place / columns) * m + k % m);
                    weight.unwrap_or(&0.0) * data[k * columns + place % columns]
                };
                assert!((found - (0..(n + 1) * m).map(term).sum::<f64>()).abs() < 1e-11, "step {n}");
            }
        }
    }

    #[test]
    fn a_shift_makes_constant_weights_grow() {
        let mut total = 0.0;
        let running = move |values: &[f64], next: &mut [f64], _: &mut Stats| {
            total += values[0];
            next[0] = total;
            Ok(())
        };
        let weights = Vec::from_iter((0..20).map(|n| (0.1 * f64::from(n)).exp()));
        assert_sums(&mut *shifted(Box::new(running), 0.1), &weights, [1, 1, 20]);
    }
}
