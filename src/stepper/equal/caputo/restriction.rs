//! How equal steps take over a past that finer ones have computed. They get the history of `x = G`, or of `x = u - f`, as
//!
//! ```text
//! x_j = ∫ φ_j·x / ∫ φ_j
//! ```
//!
//! with the polynomials `φ_j` that interpolate on their grid. This keeps the moments of `x`, which are all that later steps
//! feel of a layer, and changes a smooth `x` only at high order.

use crate::algebra::piece::{MOST_TERMS, Piece, gauss, legendre};
use crate::algebra::{add_scaled, lagrange};
use crate::scheme::Scheme;

/// A run takes over after this share of its steps, so that more steps are always more accurate. The parasitic roots of an
/// order above the third need the second share to forget a layer.
const GIVEN_SHARES: [usize; 2] = [4, 2];
/// So many times the root of the steps are enough, as the error there is then far below any tolerance.
const GIVEN_PER_ROOT: usize = 32;
/// A large system takes over after this share of its steps at the latest, or after so many.
const LARGE_SHARE: usize = 8;
/// The grid takes over at least so many steps away from an echo of the start, as its differences need.
const CLEAR_OF_ECHOES: f64 = 5.5;

/// Where a grid takes over from finer steps.
#[derive(Clone, Copy)]
pub(super) struct Handover {
    /// The steps that come from those.
    pub given: usize,
    /// How many more they must reach, since a multistep method interpolates from both sides.
    pub reach: usize,
}

impl Handover {
    /// In a run of so many `steps`, whose start has `echoes` after so many of them.
    pub fn new(scheme: &Scheme, steps: usize, is_large: bool, echoes: &[f64]) -> Self {
        let order = scheme.multistep().map(|method| method.order);
        let usual =
            steps.div_ceil(GIVEN_SHARES[usize::from(order > Some(3))]).min(GIVEN_PER_ROOT * steps.isqrt());
        let latest = if is_large { usual.min((steps / LARGE_SHARE).max(LARGE_SHARE)) } else { usual };
        let is_clear = |&n: &usize| echoes.iter().all(|echo| (echo - n as f64).abs() > CLEAR_OF_ECHOES);
        let given = (latest.div_ceil(4)..=latest).rev().find(is_clear).unwrap_or(latest);
        let reach =
            order.map_or(0, |order| (order.div_ceil(2) + 1).min(given.div_ceil(2)).min(steps - given));
        Self { given, reach }
    }
}

/// The `x_j` of the blocks that are still being added up.
pub(super) struct Restriction<'s> {
    scheme: &'s Scheme,
    reach: usize,
    /// Those that a step of the grid adds to: its stages, or the grid points around it.
    nodes: Vec<f64>,
    dimension: usize,
    /// From the block `first` on.
    pub open: Vec<f64>,
    pub first: usize,
}

impl<'s> Restriction<'s> {
    pub fn new(scheme: &'s Scheme, reach: usize, dimension: usize) -> Self {
        let nodes = match scheme.multistep() {
            Some(_) => (0..2 * reach).map(|k| k as f64).collect(),
            None => scheme.offsets().to_vec(),
        };
        Self { scheme, reach, nodes, dimension, open: Vec::new(), first: 0 }
    }

    /// Adds a `piece` of `x`, whose ends are counted in steps of the grid.
    pub fn add(&mut self, piece: &Piece) {
        let (d, weights) = (self.dimension, self.scheme.quadrature());
        for step in piece.start as usize..piece.end.ceil() as usize {
            let block =
                if self.scheme.multistep().is_some() { (step + 1).saturating_sub(self.reach) } else { step };
            let mut moments = vec![[0.0; MOST_TERMS]; self.nodes.len()];
            for (t, weight) in gauss(piece.start.max(step as f64), piece.end.min((step + 1) as f64)) {
                let polynomials = legendre(piece.position(t));
                for (j, moments) in moments.iter_mut().enumerate() {
                    add_scaled(moments, weight * lagrange(&self.nodes, j, t - block as f64), &polynomials);
                }
            }
            let start = (block - self.first) * self.scheme.stages() * d;
            self.open.resize(self.open.len().max(start + self.nodes.len() * d), 0.0);
            for (j, (x, moments)) in self.open[start..].chunks_exact_mut(d).zip(moments).enumerate() {
                for (coefficient, moment) in piece.coefficients.chunks_exact(d).zip(moments) {
                    add_scaled(x, moment / weights[j % weights.len()], coefficient);
                }
            }
        }
    }

    /// Takes out the blocks before the `end`.
    pub fn close(&mut self, end: usize) -> Vec<f64> {
        let count = end.saturating_sub(self.first) * self.scheme.stages() * self.dimension;
        self.first = self.first.max(end);
        self.open.resize(self.open.len().max(count), 0.0);
        self.open.drain(..count).collect()
    }
}

/// The trapezoidal rule's weights have a part `(-1)^n·n^(-1-α)`, which remembers `Σ (-1)^j·x_j` at first
/// order. A multiple of `(1, -2, 1)` cancels that sum and keeps the two moments that second order needs.
pub(super) fn cancel_alternation(x: &mut [f64], d: usize) {
    // Euler's transform: the mean of the last partial sums, so that the smooth end adds nothing.
    const TAPER: [f64; 4] = [1.0 / 16.0, 5.0 / 16.0, 11.0 / 16.0, 15.0 / 16.0];
    let count = x.len() / d;
    if count < 2 * TAPER.len() {
        return;
    }
    let mut sum = vec![0.0; d];
    for (j, x) in x.chunks_exact(d).enumerate() {
        add_scaled(&mut sum, [1.0, -1.0][j % 2] * TAPER.get(count - 1 - j).unwrap_or(&1.0), x);
    }
    for (x, weight) in x.chunks_exact_mut(d).zip([-0.25, 0.5, -0.25]) {
        add_scaled(x, weight, &sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    #[test]
    fn a_line_keeps_its_values_and_a_thin_pulse_its_mass() {
        let scheme = Scheme::new(&Method::Radau(3), 0.0).unwrap();
        let mut restriction = Restriction::new(&scheme, 0, 1);
        for (start, end) in [(0.0, 0.3), (0.3, 2.0)] {
            restriction.add(&Piece {
                start,
                end,
                coefficients: vec![0.5 * (start + end), 0.5 * (end - start)],
            });
        }
        let times = (0..2).flat_map(|step| scheme.offsets().iter().map(move |offset| step as f64 + offset));
        assert!(restriction.close(2).into_iter().zip(times).all(|(x, t)| (x - t).abs() < 1e-13));

        restriction.add(&Piece { start: 2.0, end: 2.001, coefficients: vec![1000.0] });
        assert!((crate::algebra::dot(&restriction.close(3), scheme.quadrature()) - 1.0).abs() < 1e-11);
    }
}
