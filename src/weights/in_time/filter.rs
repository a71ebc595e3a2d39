//! A real scalar kernel on a grid.

use super::curve::Curve;
use super::exponentials::Recursions;
use crate::runtime::Buffer;
use std::borrow::Cow;

/// Weights are laid out as by a contour, and those past the end are zero.
pub(crate) enum Filter {
    Curve(Curve, Buffer<f64>),
    Exponentials(Recursions),
    /// `s^exponent`.
    Power(f64, Vec<f64>),
    /// Nothing is known of it but its weights.
    Other(Vec<f64>),
}

impl Filter {
    /// Those that are stored: of a recursion, only `W_0`.
    pub fn stored(&self) -> &[f64] {
        match self {
            Self::Curve(_, weights) => weights,
            Self::Exponentials(recursions) => &recursions.first,
            Self::Power(_, weights) | Self::Other(weights) => weights,
        }
    }

    /// All of them, where a recursion has so many `lags`.
    pub fn weights(&self, lags: usize) -> Cow<'_, [f64]> {
        if let Self::Exponentials(series) = self { series.weights(lags).into() } else { self.stored().into() }
    }

    /// Whether its convolutions with whole powers of `t` are known, and if asked those with `fractional` ones.
    pub fn has_exact_powers(&self, fractional: bool) -> bool {
        match self {
            Self::Curve(curve, _) => !(fractional && curve.is_derivative),
            other => !matches!(other, Self::Other(_)),
        }
    }

    pub(super) fn is_identity(&self) -> bool {
        matches!(self, Self::Power(0.0, _))
    }
}
