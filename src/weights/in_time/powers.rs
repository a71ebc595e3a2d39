//! A filter applied to the powers `(t/τ)^γ`: exactly, and the error of its weights. Starting corrections need both.
//!
//! For a curve, with its [moments](Curve::moments) `μ` and the Legendre series `ν_l` of the power on step `l`,
//!
//! ```text
//! exact_n = Σ_q Σ_l μ_(n-l,q)·ν_(l,q).
//! ```
//!
//! A short series will do, since on each step the kernel or the power is smooth, except in the first few sums. Those are
//! integrated directly. A whole power needs no FFT: its sums follow from one step to the next by the binomial theorem.

use super::curve::Curve;
use super::filter::Filter;
use super::gauss::{MOST_MOMENTS, legendre_series};
use super::sequences::{add_convolution, of_pair};
use super::whole::Curves;
use crate::algebra::dot;
use crate::error::Result;
use crate::runtime::map_all;
use crate::weights::Job;

/// The terms of a fractional power's series on one step.
const SERIES: usize = 7;
/// On a step such a power is like a polynomial of the first degree, and from step `FAR_STEPS` on of the second.
const DEGREES: (usize, usize) = (32, 8);
const FAR_STEPS: usize = 64;
/// The steps whose exact values are integrated directly, and are kept.
const FIRST_STEPS: usize = 12;
/// Those integrals are halved towards the power's singularity until the rest is rounding, with this degree on each part.
const HALVINGS: i32 = 46;
const DEGREE_ON_HALF: usize = 20;

/// For one power, at `t = 0` and then at each stage of each step: the first exact values, and all errors.
type PowerErrors = (Vec<f64>, Vec<f64>);

/// Of a `filter` with these `weights`, for each of the `exponents`; `None` if its exact values are unknown.
pub(crate) fn power_errors(
    Job { settings, scheme, .. }: Job<'_>,
    filter: &Filter,
    weights: &[f64],
    exponents: &[f64],
) -> Result<Option<Vec<PowerErrors>>> {
    if !filter.has_exact_powers(exponents.iter().any(|exponent| exponent.fract() != 0.0)) {
        return Ok(None);
    }
    let curve = match filter {
        Filter::Curve(curve, _) => Some(curve.clone()),
        Filter::Exponentials(recursions) => Some(Curves::of_series(&recursions.terms, settings)?.curve),
        _ => None,
    };
    let (step, steps) = (settings.step(), settings.steps);
    // The steps of a multistep method end at its points.
    let offsets = if scheme.multistep().is_some() { &[1.0] } else { scheme.offsets() };
    let m = offsets.len();
    let terms = |exponent: &f64| if exponent.fract() == 0.0 { *exponent as usize + 1 } else { SERIES };
    let count = exponents.iter().map(terms).max().unwrap_or(1).min(MOST_MOMENTS);
    let mut all =
        vec![(vec![0.0; 1 + steps.min(FIRST_STEPS) * m], vec![0.0; 1 + steps * m]); exponents.len()];
    for (stage, &offset) in offsets.iter().enumerate() {
        let curve = curve.as_ref().map(|curve| {
            let mut moments = curve.moments(step, offset, steps, count);
            if curve.is_derivative {
                curve.differentiate(step, offset, 0, count, &mut moments);
            }
            (curve, moments)
        });
        let row = Row { step, steps, offsets, stage, weights: &weights[..weights.len().min(steps * m * m)] };
        map_all(all.iter_mut().zip(exponents), 16 * steps, |((all_exact, all_errors), &exponent)| {
            let (exact, errors) = match (&curve, filter) {
                (Some((_, moments)), _) if exponent.fract() == 0.0 => {
                    row.of_whole_power(moments, terms(&exponent))
                }
                (Some((curve, moments)), _) => {
                    row.less_weights(row.of_curve(curve, moments, exponent), exponent)
                }
                (None, Filter::Power(order, _)) => row.less_weights(row.of_power(*order, exponent), exponent),
                (None, _) => Default::default(),
            };
            for (all, values) in [(all_exact, exact), (all_errors, errors)] {
                all.iter_mut().skip(1 + stage).step_by(m).zip(values).for_each(|(slot, value)| *slot = value);
            }
        });
    }
    Ok(Some(all))
}

/// One stage of all steps.
struct Row<'a> {
    step: f64,
    steps: usize,
    offsets: &'a [f64],
    stage: usize,
    weights: &'a [f64],
}

impl Row<'_> {
    fn position(&self, n: usize) -> f64 {
        n as f64 + self.offsets[self.stage]
    }

    /// `∂t^order t^γ = Γ(γ + 1)/Γ(γ + 1 - order)·t^(γ - order)`.
    fn of_power(&self, order: f64, exponent: f64) -> Vec<f64> {
        // Γ is NaN at its poles, where the derivative vanishes.
        let ratio = libm::tgamma(exponent + 1.0) / libm::tgamma(exponent + 1.0 - order);
        let scale = if ratio.is_nan() { 0.0 } else { ratio * self.step.powf(-order) };
        (0..self.steps).map(|n| scale * self.position(n).powf(exponent - order)).collect()
    }

    fn of_curve(&self, curve: &Curve, moments: &[f64], exponent: f64) -> Vec<f64> {
        let (count, mut exact) = (moments.len() / self.steps, vec![0.0; self.steps]);
        let of_step = |l: usize| {
            let degree = if l < FAR_STEPS { DEGREES.0 } else { DEGREES.1 };
            let power = |theta: f64| (l as f64 + theta).powf(exponent);
            let series = if l == 0 { first_series(exponent) } else { legendre_series(SERIES, degree, power) };
            std::array::from_fn(|q| series[q])
        };
        let series: Vec<[f64; SERIES]> = (0..self.steps).map(of_step).collect();
        let of_degree = |q: usize| Vec::from_iter(moments.iter().skip(q).step_by(count).copied());
        (0..SERIES).for_each(|q| add_convolution(&mut exact, 1.0, &of_degree(q), |l| series[l][q]));
        for (n, exact) in exact.iter_mut().enumerate().take(FIRST_STEPS) {
            let (end, mut cursor) = (self.position(n) * self.step, curve.cursor(0.0));
            *exact = 0.0;
            for left in (0..HALVINGS).map(|k| end * 0.5f64.powi(k)) {
                cursor.integrate(end - left, 0.5 * left, DEGREE_ON_HALF, |delays, weights| {
                    *exact += dot(&weights, &delays.map(|delay| ((left - delay) / self.step).powf(exponent)));
                });
            }
        }
        exact
    }

    fn less_weights(&self, mut exact: Vec<f64>, exponent: f64) -> PowerErrors {
        let first = exact[..self.steps.min(FIRST_STEPS)].to_vec();
        for (j, offset) in self.offsets.iter().enumerate() {
            let weights = of_pair(self.weights, self.offsets.len(), self.stage, j);
            add_convolution(&mut exact, -1.0, &weights, |l| (l as f64 + offset).powf(exponent));
        }
        (first, exact)
    }

    /// For the power `terms - 1`. The sums are those of the differences, so that nothing large cancels.
    fn of_whole_power(&self, moments: &[f64], terms: usize) -> PowerErrors {
        let (m, count) = (self.offsets.len(), moments.len() / self.steps);
        let series =
            Vec::from_iter((0..terms).map(|j| legendre_series(terms, j, |theta| theta.powi(j as i32))));
        let powers =
            Vec::from_iter((0..terms).flat_map(|j| self.offsets.iter().map(move |c| c.powi(j as i32))));
        let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let sums = |steps: usize, weights: &[f64]| {
            let mut sums = [0.0; MOST_MOMENTS];
            let next = |(n, moments): (usize, &[f64])| {
                (1..terms).for_each(|low| (low..terms).rev().for_each(|j| sums[j] += sums[j - 1]));
                let row = weights.get((n * m + self.stage) * m..).unwrap_or_default();
                for j in 0..terms {
                    sums[j] += inner(moments, &series[j][..=j]) - inner(row, &powers[j * m..][..m]);
                }
                sums[terms - 1]
            };
            moments.chunks_exact(count).take(steps).enumerate().map(next).collect()
        };
        (sums(FIRST_STEPS, &[]), sums(self.steps, self.weights))
    }
}

/// The Legendre series of `θ^γ`, with `∫ θ^γ·P_q(2θ - 1) = γ(γ - 1)···(γ - q + 1)/((γ + 1)···(γ + q + 1))`.
fn first_series(exponent: f64) -> [f64; MOST_MOMENTS] {
    let mut integral = 1.0 / (exponent + 1.0);
    std::array::from_fn(|q| {
        let coefficient = (2 * q + 1) as f64 * integral;
        integral *= (exponent - q as f64) / (exponent + q as f64 + 2.0);
        coefficient
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_of_a_whole_power_are_those_of_its_formula() {
        // k = 1 with unit steps, and the weights of the backward Euler method: ∫ t² = n³/3, and Σ j² = n(n + 1)(2n + 1)/6.
        let row = Row { step: 1.0, steps: 40, offsets: &[1.0], stage: 0, weights: &[1.0; 40] };
        let summed = row.of_whole_power(&[1.0, 0.0, 0.0].repeat(40), 3);
        for (exact, errors) in [summed, row.less_weights(row.of_power(-1.0, 2.0), 2.0)] {
            assert!((exact[5] - 72.0).abs() < 1e-11 && (errors[39] + 800.0 + 40.0 / 6.0).abs() < 1e-9);
        }
    }

    #[test]
    fn the_series_on_the_first_step_is_that_of_a_quadrature() {
        let by_quadrature = legendre_series(SERIES, 70, |theta| theta.powf(3.5));
        assert!(first_series(3.5).iter().zip(&by_quadrature[..SERIES]).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
