//! What a sampling rule must serve: a contour, a class of kernels and an error.

use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};

/// A kernel may have poles on the edge of its domain, so its bound is taken inside: by this share of the way to the
/// contour, and by no more than the second over the run's length.
const APEX_SHARE: f64 = 1.0 / 16.0;
pub(crate) const OFF_AXIS: f64 = 0.25;

#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub scheme: &'a Scheme,
    pub contour: &'a Contour,
    pub step: f64,
    /// The weights that are wanted.
    pub lags: usize,
    /// The kernel is analytic on the half-plane right of `shift`, widened by `sector`.
    pub shift: f64,
    pub sector: f64,
    /// The error allowed in the convolution with those weights, relative to `sup|K|` on the domain.
    pub error: f64,
}

impl Target<'_> {
    /// The error on the contour that grows to the allowed one by the last lag.
    pub(super) fn on_contour(&self) -> f64 {
        self.error * (-self.contour.rate * self.lags as f64).exp()
    }

    /// An eigenvalue of `δ` as it is seen from the apex of the domain.
    pub(super) fn offset(&self, z: Complex64) -> Complex64 {
        z - (self.shift * self.step + (APEX_SHARE * self.contour.rate).min(OFF_AXIS / self.lags as f64))
    }

    /// Whether the short way between two eigenvalues ends in the domain, and does not cross the real axis left of its
    /// apex. A wide sector leaves out so thin a wedge there that a path can step over it.
    pub(super) fn stays_inside(&self, from: Complex64, to: Complex64) -> bool {
        let angle = self.offset(to).arg();
        angle.abs() < FRAC_PI_2 + self.sector && (angle - self.offset(from).arg()).abs() <= PI
    }

    /// The conformal map of the `frequencies` onto the right half-plane.
    pub(super) fn on_half_plane(&self, frequencies: &[Complex64]) -> Vec<Complex64> {
        let scaled = frequencies.iter().map(|s| self.offset(s * self.step) * self.lags as f64);
        scaled.map(|w| if self.sector == 0.0 { w } else { w.powf(self.power()) }).collect()
    }

    /// `Re w / |dw/dz|` under that map, which on a half-plane is the distance to its edge.
    pub(super) fn depth(&self, z: Complex64) -> f64 {
        let (offset, power) = (self.offset(z), self.power());
        if self.sector == 0.0 { offset.re } else { (offset.arg() * power).cos() * offset.norm() / power }
    }

    fn power(&self) -> f64 {
        PI / (PI + 2.0 * self.sector)
    }
}
