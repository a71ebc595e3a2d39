//! The scalar factor that levels a growing or decaying kernel.
//!
//! Errors relative to `sup|K|` would swamp the end of the spectrum where `K` is small. So the weights
//! are those of `K·P`, and `P` is applied on its own:
//!
//! ```text
//! P(s) = (1 + (s - shift)/σ)^(-μ),      (K·P)(∂t)·G + P(∂t)·(F - f) = 0.
//! ```
//!
//! Convolution quadrature turns products into compositions exactly, so no choice of `P` changes the
//! discrete solution. For decay `μ` is a negative integer, and `P` a polynomial.

use super::budget::Budget;
use super::circle::points_for;
use crate::algebra::ONE;
use crate::runtime::tabulate;
use crate::scheme::{Contour, Mode, Scheme};
use num_complex::Complex64;
use std::ops::Range;

/// No kernel may grow faster than this power of `s`, and no scaling is steeper.
pub(super) const STEEPEST: f64 = 6.0;
/// No radius aliases a polynomial, so its contour only keeps clear of the unit circle.
const POLYNOMIAL_RATE: f64 = 0.02;
/// That of a scaling's values.
const ROUNDING: f64 = 1e-15;
/// Its contour damps by at least so many nepers in a run, which bounds its points, and by at most the next in a step.
const LEAST_DAMPING: f64 = 3.0;
const MOST_RATE: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scaling {
    /// `μ`.
    pub exponent: f64,
    /// `σ`.
    pub corner: f64,
    pub shift: f64,
}

impl Scaling {
    pub fn is_identity(&self) -> bool {
        self.exponent == 0.0
    }

    /// For a kernel that decays, whose inverse would magnify the table's errors: the polynomial that
    /// lifts it most at the frequency `top`, by a gain within `gains`, without more than doubling
    /// its peak, and of a degree up to `steepest`. `sizes` are the kernel's norms at all frequencies seen.
    pub fn against_decay(
        self,
        sizes: impl Iterator<Item = (Complex64, f64)> + Clone,
        (top, steepest): (f64, f64),
        gains: Range<f64>,
    ) -> Option<Self> {
        let peak = sizes.clone().fold(0.0, |peak: f64, (_, size)| peak.max(size));
        let mut best: Option<(f64, Self)> = None;
        for degree in (1..=6).map(f64::from).take_while(|&degree| degree <= steepest) {
            let least = top / gains.end.powf(degree.recip());
            let corner = sizes.clone().fold(least, |corner, (s, size)| {
                let lifted = size * (1.0 + s.l1_norm() / corner).powi(degree as i32);
                let doubling = || s.l1_norm() / ((2.0 * peak / size).powf(degree.recip()) - 1.0);
                if lifted > 2.0 * peak { doubling() } else { corner }
            });
            let gain = (1.0 + top / corner).powf(degree);
            // Each further degree has to earn its rounding.
            if gain < best.map_or(2.0, |(gain, _)| 4.0 * gain) {
                break;
            }
            best = Some((gain, Self { exponent: -degree, corner, ..self }));
        }
        best.filter(|(gain, _)| *gain >= gains.start).map(|(_, scaling)| scaling)
    }

    /// `P(s)`.
    #[inline]
    pub fn factor(&self, s: Complex64) -> Complex64 {
        match (1.0 + (s - self.shift) / self.corner, -self.exponent) {
            (_, 0.0) => ONE,
            (base, power) if power.fract() == 0.0 => base.powi(power as i32),
            (base, power) => base.powf(power),
        }
    }

    /// The bounded weights of `P`, laid out as by [`Contour::weights`].
    pub fn weights(
        &self,
        scheme: &Scheme,
        step: f64,
        blocks: usize,
        drift: f64,
        budget: &Budget,
    ) -> Vec<f64> {
        let (lags, points, rate) = if self.exponent < 0.0 && scheme.pole_radius().is_infinite() {
            // A polynomial in ζ, which no radius aliases.
            let lags = scheme.degree() * -self.exponent as usize + 1;
            (lags, lags, POLYNOMIAL_RATE)
        } else {
            let aliasing = -budget.aliasing.ln();
            let rounding = ROUNDING * (blocks as f64).powf(self.exponent.abs().max(1.0));
            let damping =
                (budget.noise / rounding).ln().clamp(LEAST_DAMPING, aliasing).min(MOST_RATE * blocks as f64);
            // Under an undamped method the weights of a polynomial grow like a power of the lag.
            let growth = if scheme.is_conservative() { (-self.exponent - 1.0).max(0.0) } else { 0.0 };
            let aliasing = aliasing + growth * (aliasing / damping).ln_1p();
            (blocks, points_for(blocks, aliasing, damping), damping / blocks as f64)
        };
        let contour = Contour::new(scheme, step, points, rate, drift);
        let values = tabulate(contour.frequencies.len(), |f| self.factor(contour.frequencies[f]));
        let mut weights = vec![0.0; lags.min(blocks) * scheme.stages().pow(2)];
        contour.weights(&contour.bounded_circle, &values, &mut weights);
        weights
    }

    /// The inverse of the first weight of `P`, by rows.
    pub fn inverse_first_weight(&self, scheme: &Scheme, step: f64) -> Vec<f64> {
        let (m, modes) = (scheme.stages(), scheme.modes());
        let term =
            |mode: &Mode, k| mode.right[k / m] * mode.left[k % m] / self.factor(mode.eigenvalue / step);
        (0..m * m).map(|k| modes.iter().map(|mode| term(mode, k).re).sum()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    #[test]
    fn a_first_order_scaling_has_geometric_weights_under_implicit_euler() {
        let (scaling, scheme) =
            (Scaling { exponent: 1.0, corner: 1.0, shift: 0.0 }, Scheme::new(&Method::Bdf1, 0.0).unwrap());
        let weights = scaling.weights(&scheme, 1.0, 20, 0.0, &Budget::new(1e-10));
        assert!(weights.iter().zip(1..).all(|(weight, n)| (weight - 0.5f64.powi(n)).abs() < 1e-11));
        assert_eq!(scaling.inverse_first_weight(&scheme, 1.0), [2.0]);
    }
}
