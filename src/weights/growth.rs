//! The scalar factor that makes a growing kernel bounded.
//!
//! Errors relative to `sup|K|` would swamp the low frequencies. So the table holds `K·P` with
//! `P(s) = (1 + (s - shift)/σ)^(-μ)`, and `P` is applied on its own, to rounding accuracy.

use crate::algebra::{ONE, tabulate};
use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;
use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Growth {
    pub exponent: f64,
    /// `σ`.
    pub corner: f64,
    pub shift: f64,
}

impl Growth {
    /// Guesses `μ ≥ 0` from the kernel's size at a low and a high frequency, and gives the rise that
    /// it leaves. Any guess keeps the discrete equations as they are; a good one keeps them well conditioned.
    pub fn estimate((low, low_size): (Complex64, f64), (high, high_size): (Complex64, f64)) -> (f64, f64) {
        let (span, gain) = (high.norm() / low.norm(), high_size / low_size);
        let slope = gain.ln() / span.ln();
        let steep = span >= 4.0 && slope.is_finite() && gain > 16.0;
        let exponent = if steep { ((4.0 * slope).round() / 4.0).min(6.0) } else { 0.0 };
        (exponent, gain / span.powf(exponent))
    }

    /// For a kernel that decays, whose inverse would magnify the table's errors: the polynomial that
    /// lifts it most at the frequency `top`, by a gain within `gains`, without more than doubling
    /// its peak. `sizes` are the kernel's norms at all frequencies seen.
    pub fn against_decay(
        self,
        sizes: impl Iterator<Item = (Complex64, f64)> + Clone,
        top: f64,
        gains: Range<f64>,
    ) -> Option<Self> {
        let peak = sizes.clone().fold(0.0, |peak: f64, (_, size)| peak.max(size));
        let mut best: Option<(f64, Self)> = None;
        for degree in (1..=6).map(f64::from) {
            let least = top / gains.end.powf(degree.recip());
            let corner = sizes.clone().fold(least, |corner, (s, size)| {
                let lifted = size * (1.0 + s.l1_norm() / corner).powi(degree as i32);
                if lifted > 2.0 * peak {
                    s.l1_norm() / ((2.0 * peak / size).powf(degree.recip()) - 1.0)
                } else {
                    corner
                }
            });
            let gain = (1.0 + top / corner).powf(degree);
            // Each further degree has to earn its rounding.
            if gain < best.map_or(2.0, |(gain, _)| 4.0 * gain) {
                break;
            }
            best = Some((gain, Self { exponent: -degree, corner, ..self }));
        }
        best.filter(|(gain, _)| *gain >= gains.start).map(|(_, growth)| growth)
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
        let values = tabulate(contour.frequencies.len(), |f| self.factor(contour.frequencies[f]));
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
