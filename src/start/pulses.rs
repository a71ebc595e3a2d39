//! Starting corrections that end, so that in a long run they cost no more than in a short one.
//!
//! Once the weights are smooth in the lag, the error of the quadrature for `n^γ` is their response to a few pulses `a_j`
//! in the first steps. Euler and Maclaurin's formula gives those, with Riemann's `ζ`, for any kernel:
//!
//! ```text
//! Σ_j a_j·j^r = -ζ(-γ - r),      r = 0, 1, …
//! ```
//!
//! So the history takes the pulses, and only the first steps are corrected for what they leave.

use crate::algebra::add_scaled;
use crate::weights::Job;
use crate::weights::in_time::{Filter, Filters};
use nalgebra::{DMatrix, DVector};
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// The steps that are corrected one by one, for a recursion.
const CORRECTED_STEPS: usize = 4096;
/// For a contour each is dear, so they end where the method's error is below the tolerance. At step `n` that error is
/// about this constant over `n^order`. The steps stay within these bounds.
const ERROR_CONSTANT: f64 = 0.03;
const CORRECTED_BOUNDS: (usize, usize) = (256, 1 << 14);
/// The pulses grow fast with the order of the method, and magnify the errors of the weights. These are the highest
/// orders for the exact weights of a recursion, and for those from a contour.
const HIGHEST_EXACT: usize = 7;
const HIGHEST_INEXACT: usize = 2;

pub(crate) struct Pulses {
    /// They follow the steps that fit and test the corrections.
    pub steps: Range<usize>,
    /// The last step that is corrected.
    pub corrected: usize,
    /// For each exponent.
    pub heights: Vec<Vec<f64>>,
}

impl Pulses {
    /// `None` where the corrections must go on, or might as well.
    pub fn new(
        Job { settings, scheme, .. }: Job<'_>,
        filters: Option<&Filters>,
        exponents: &[f64],
    ) -> Option<Self> {
        let highest = if filters.is_some() { HIGHEST_EXACT } else { HIGHEST_INEXACT };
        let order = scheme.multistep().map(|method| method.order).filter(|&order| order <= highest)?;
        let recurs = |filter: &Filter| matches!(filter, Filter::Exponentials(_) | Filter::Power(0.0, _));
        let needed = (ERROR_CONSTANT / settings.tol).powf((order as f64).recip()) as usize;
        let (corrected, worth) = match filters {
            Some(_) => (CORRECTED_STEPS, 4),
            None => (needed.clamp(CORRECTED_BOUNDS.0, CORRECTED_BOUNDS.1), 2),
        };
        if settings.steps < worth * corrected
            || scheme.is_conservative()
            || filters.is_some_and(|filters| !filters.terms.iter().all(|(filter, _)| recurs(filter)))
        {
            return None;
        }
        let (first, count) = (exponents.len() + 2, order + 1);
        let heights = exponents.iter().map(|&exponent| heights(exponent, first..first + count)).collect();
        Some(Self { steps: first..first + count, corrected, heights })
    }

    /// Takes the response of these `weights` to the pulses of one `exponent` from its `errors`.
    pub fn subtract(&self, exponent: usize, weights: &[f64], errors: &mut [f64]) {
        for (j, height) in self.steps.clone().zip(&self.heights[exponent]) {
            add_scaled(&mut errors[j..], -height, weights);
        }
    }
}

/// Of the pulses at these `steps` for one `exponent`.
fn heights(exponent: f64, steps: Range<usize>) -> Vec<f64> {
    let count = steps.len();
    let powers = DMatrix::from_fn(count, count, |r, j| ((steps.start + j) as f64).powi(r as i32));
    let sums = DVector::from_fn(count, |r, _| -zeta_of_negative(exponent + r as f64));
    powers.lu().solve(&sums).expect("the steps are distinct").as_slice().to_vec()
}

/// The shares of themselves that the first samples gain in Gregory's rule of this `order`, which leaves out `t = 0`.
pub(crate) fn end_corrections(order: usize) -> Vec<f64> {
    [vec![-1.0], heights(0.0, 1..order)].concat()
}

/// `ζ(-x)` for `x ≥ 0`, by reflection from `ζ(1 + x)`, whose series ends in Euler and Maclaurin's formula.
fn zeta_of_negative(x: f64) -> f64 {
    /// So many terms leave less than rounding.
    const TERMS: u32 = 1000;
    if x == 0.0 {
        return -0.5;
    }
    let (s, end) = (1.0 + x, f64::from(TERMS));
    let tail = end.powf(-s) * (end / x + 0.5 + s / (12.0 * end));
    let series = (1..TERMS).rev().fold(tail, |sum, n| sum + f64::from(n).powf(-s));
    2.0 * (0.5 * PI * s).cos() * libm::tgamma(s) * series / TAU.powf(s)
}

#[cfg(test)]
mod tests {
    #[test]
    fn zeta_has_its_known_values() {
        for (x, value) in
            [(0.5, -0.207_886_224_977_354_6), (1.0, -1.0 / 12.0), (2.0, 0.0), (5.0, -1.0 / 252.0)]
        {
            assert!((super::zeta_of_negative(x) - value).abs() < 1e-14, "{x}");
        }
    }
}
