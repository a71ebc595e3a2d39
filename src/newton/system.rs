//! The equations of one step, `W_0·G(t, u) + F(t, u) = rhs`.

use super::diagonal::Diagonal;
use crate::algebra::TINY;

/// A component far smaller than the largest is measured against this share of it, as it may be all rounding.
const LEAST_SHARE: f64 = 1e-3;

/// The least scale that a component is measured against, if the largest has this `size`.
#[inline]
pub(super) fn least_scale(size: f64) -> f64 {
    (LEAST_SHARE * size).max(TINY)
}

/// Unlike `max`, this is one instruction.
#[inline]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Few ratios are the `largest` so far, and only those need a division.
#[inline]
pub(super) fn raise_to_ratio(largest: &mut f64, size: f64, scale: f64) {
    if size > *largest * scale {
        *largest = size / scale;
    }
}

/// An iterate with everything evaluated at it.
#[derive(Clone, Default)]
pub(crate) struct Point {
    pub u: Vec<f64>,
    pub integrand: Vec<f64>,
    pub reaction: Vec<f64>,
    pub residual: Vec<f64>,
    /// The largest entry of the residual, and of the terms it is made of.
    pub worst: f64,
    pub terms: f64,
}

/// The equations of one step.
#[derive(Clone, Copy)]
pub(crate) struct System<'s> {
    pub block: &'s Diagonal,
    pub times: &'s [f64],
    pub rhs: &'s [f64],
    /// The largest size of each component so far.
    pub scales: &'s [f64],
    /// The step's number, for errors.
    pub step: usize,
    pub lead: Lead,
    /// The factor on the term that does not lead: 1, except during a continuation.
    pub share: f64,
}

/// The term that is left of a step as it gets shorter.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lead {
    /// `K(∞)` is zero.
    Reaction,
    /// `K(∞)` is infinite.
    Convolution,
    Neither,
}

impl System<'_> {
    /// The factors on `W_0·G` and on `F`.
    #[inline]
    pub fn shares(&self) -> (f64, f64) {
        match self.lead {
            Lead::Reaction => (self.share, 1.0),
            Lead::Convolution => (1.0, self.share),
            Lead::Neither => (1.0, 1.0),
        }
    }
}

impl Point {
    pub fn zeros(size: usize) -> Self {
        let [u, integrand, reaction, residual] = std::array::from_fn(|_| vec![0.0; size]);
        Self { u, integrand, reaction, residual, worst: 0.0, terms: 0.0 }
    }
}
