//! Starting corrections that end, so that a long march with a Prony series keeps nothing per step.
//!
//! Once the weights are smooth in the lag, the error of the quadrature for `n^γ` is their response to a few pulses `a_j`
//! in the first steps. Euler and Maclaurin's formula gives those, with Riemann's `ζ`, for any kernel:
//!
//! ```text
//! Σ_j a_j·j^r = -ζ(-γ - r),      r = 0, 1, …
//! ```
//!
//! So the history takes the pulses, and only the first steps are corrected for what they leave.

use crate::in_time::{Filter, Filters};
use crate::weights::Job;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// The steps that are corrected one by one.
pub(super) const CORRECTED_STEPS: usize = 4096;
/// `ζ(0)`, `ζ(-1)` and so on. Later ones are beyond the order of any method.
const ZETA: [f64; 8] = [-0.5, -1.0 / 12.0, 0.0, 1.0 / 120.0, 0.0, -1.0 / 252.0, 0.0, 1.0 / 240.0];

pub(super) struct Pulses {
    /// They follow the steps that fit and test the corrections.
    pub steps: Range<usize>,
    /// For each exponent.
    pub heights: Vec<Vec<f64>>,
}

impl Pulses {
    /// `None` where the corrections must go on, or might as well.
    pub fn new(Job { settings, scheme, .. }: Job<'_>, filters: &Filters, exponents: &[f64]) -> Option<Self> {
        let order = scheme.multistep().map(|method| method.order).filter(|&order| order < ZETA.len())?;
        let recurs = |filter: &Filter| matches!(filter, Filter::Exponentials(_) | Filter::Power(0.0, _));
        if settings.steps < 4 * CORRECTED_STEPS
            || scheme.is_conservative()
            || !filters.terms.iter().all(|(filter, _)| recurs(filter))
            || exponents.iter().any(|exponent| exponent.fract() != 0.0)
        {
            return None;
        }
        let (first, count) = (exponents.len() + 2, order + 1);
        let powers = DMatrix::from_fn(count, count, |r, j| ((first + j) as f64).powi(r as i32)).lu();
        let of_exponent = |&exponent: &f64| {
            let sums =
                DVector::from_fn(count, |r, _| ZETA.get(exponent as usize + r).map_or(0.0, |zeta| -zeta));
            powers.solve(&sums).map(|heights| heights.as_slice().to_vec())
        };
        Some(Self {
            steps: first..first + count,
            heights: exponents.iter().map(of_exponent).collect::<Option<_>>()?,
        })
    }
}
