//! What a sampling rule must serve: a contour, a class of kernels and an error.

use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};

#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub scheme: &'a Scheme,
    pub contour: &'a Contour,
    pub step: f64,
    /// The weights that are wanted.
    pub lags: usize,
    pub domain: Domain,
    /// The error allowed in the convolution with those weights, relative to `sup|K|` on the domain.
    pub error: f64,
}

/// Where the kernel is taken to be analytic and bounded: a half-plane, widened by `sector`.
#[derive(Clone, Copy)]
pub(crate) struct Domain {
    pub apex: f64,
    pub sector: f64,
    /// The time that makes frequencies dimensionless.
    pub horizon: f64,
}

impl Domain {
    pub fn contains(&self, s: Complex64) -> bool {
        s.re > self.apex || (s - self.apex).arg().abs() < FRAC_PI_2 + self.sector
    }

    /// Whether the short way between two points crosses the real axis left of the apex. A wide sector
    /// leaves out so thin a wedge there that a path can step over it.
    pub fn is_cut_between(&self, from: Complex64, to: Complex64) -> bool {
        ((to - self.apex).arg() - (from - self.apex).arg()).abs() > PI
    }

    /// The conformal map onto the right half-plane.
    pub fn to_half_plane(self, s: Complex64) -> Complex64 {
        let w = (s - self.apex) * self.horizon;
        if self.sector == 0.0 { w } else { w.powf(self.power()) }
    }

    /// `Re w / |dw/ds|` under that map, which on a half-plane is the distance to its edge.
    pub fn depth(self, s: Complex64) -> f64 {
        let offset = s - self.apex;
        if self.sector == 0.0 {
            offset.re
        } else {
            (offset.arg() * self.power()).cos() * offset.norm() / self.power()
        }
    }

    fn power(self) -> f64 {
        PI / (PI + 2.0 * self.sector)
    }
}
