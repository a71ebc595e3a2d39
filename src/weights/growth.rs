//! The scalar factor that makes a growing kernel bounded.
//!
//! Errors relative to `sup|K|` would swamp the low frequencies. So the table holds `K·P` with
//! `P(s) = (1 + (s - shift)/σ)^(-μ)`, and `P` is applied on its own, to rounding accuracy.

use crate::algebra::ONE;
use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct Growth {
    pub exponent: f64,
    /// `σ`.
    pub corner: f64,
    pub shift: f64,
}

impl Growth {
    /// Guesses `μ` from the kernel's size at a low and a high frequency. Any guess leaves the
    /// discrete equations as they are; a good one keeps them well conditioned. Decay counts only
    /// for `first_kind` equations, where it is the inverse that grows.
    pub fn estimate(
        (low, low_size): (Complex64, f64),
        (high, high_size): (Complex64, f64),
        first_kind: bool,
    ) -> f64 {
        let (span, gain) = (high.norm() / low.norm(), high_size / low_size);
        let slope = gain.ln() / span.ln();
        if span < 4.0 || !slope.is_finite() {
            0.0
        } else if gain > 16.0 {
            ((4.0 * slope).round() / 4.0).min(6.0)
        } else if first_kind && gain < 1.0 / 16.0 && (-6.5..-0.75).contains(&slope) {
            slope.round()
        } else {
            0.0
        }
    }

    /// `P(s)`.
    #[inline]
    pub fn factor(&self, s: Complex64) -> Complex64 {
        if self.exponent == 0.0 {
            return ONE;
        }
        let base = 1.0 + (s - self.shift) / self.corner;
        if self.exponent.fract() == 0.0 {
            base.powi(-self.exponent as i32)
        } else {
            base.powf(-self.exponent)
        }
    }

    /// The weights of `P`, scaled by `exp(-drift·n)` and laid out as by [`Contour::weights`].
    pub fn weights(&self, scheme: &Scheme, step: f64, blocks: usize, drift: f64, tol: f64) -> Vec<f64> {
        let (lags, points, rate) = if self.exponent < 0.0 && scheme.pole_radius().is_infinite() {
            // A polynomial in ζ, which no radius aliases.
            let lags = scheme.degree() * -self.exponent as usize + 1;
            (lags, lags, 0.02)
        } else {
            let aliasing = 3.0 - tol.ln();
            let rounding = 1e-15 * (blocks as f64).powf(self.exponent.abs().max(1.0));
            let damping = (tol / rounding).ln().clamp(3.0, aliasing).min(0.3 * blocks as f64);
            (blocks, super::design::points_for(blocks, aliasing, damping), damping / blocks as f64)
        };
        let contour = Contour::new(scheme, step, points, rate, drift);
        let values: Vec<Complex64> = contour.frequencies.iter().map(|&s| self.factor(s)).collect();
        let mut weights = vec![0.0; lags.min(blocks) * scheme.stages().pow(2)];
        contour.weights(&values, &mut weights);
        weights
    }

    /// The inverse of the first weight of `P`, by rows.
    pub fn inverse_first_weight(&self, scheme: &Scheme, step: f64) -> Vec<f64> {
        let (m, modes) = (scheme.stages(), scheme.modes());
        let entry = |k: usize| {
            modes
                .iter()
                .map(|mode| (mode.right[k / m] * mode.left[k % m] / self.factor(mode.eigenvalue / step)).re)
                .sum()
        };
        (0..m * m).map(entry).collect()
    }
}
