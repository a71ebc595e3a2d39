//! Stage 2: where to evaluate the kernel, and how each frequency of the contour follows from that.
//!
//! This is scalar work that never sees the kernel.

mod chebyshev;
mod hardy;
mod mesh;
mod rule;

pub(crate) use chebyshev::chebyshev;
pub(crate) use hardy::{hardy, hardy_estimate};
pub(crate) use mesh::{PaperParameters, strip_mesh};
pub(crate) use rule::{Interpolant, Rule, Stretch};

use crate::error::{Error, Result};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};
use std::fmt;
use std::str::FromStr;

/// The rule that picks the frequencies at which the kernel is evaluated.
///
/// Rules parse from `auto`, `standard`, `chebyshev` and `hardy`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Sampling {
    /// Standard for small cheap kernels, otherwise Hardy, or Chebyshev where planning a Hardy
    /// table would cost too much.
    #[default]
    Auto,
    /// Every frequency of the contour: classical convolution quadrature.
    Standard,
    /// Piecewise polynomials along the contour, on a mesh from the kernel's strip of analyticity.
    Chebyshev,
    /// Rational interpolation that is optimal for bounded analytic functions: the fewest evaluations.
    Hardy,
    /// The meshes and parameters printed by Melenk and Nick, made by [`Sampling::paper`].
    #[non_exhaustive]
    Paper {
        /// The expected order of convergence.
        rate: f64,
    },
}

impl Sampling {
    /// The Chebyshev rule exactly as in *Parsimonious convolution quadrature*, for `bdf1` and
    /// `bdf2`. It aims at the discretisation error `τ^rate`, not at the tolerance. Its BDF2 mesh
    /// diverges for long runs, and is here to show that.
    pub fn paper(rate: f64) -> Self {
        Self::Paper { rate }
    }
}

impl fmt::Display for Sampling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Standard => "standard",
            Self::Chebyshev => "chebyshev",
            Self::Hardy => "hardy",
            Self::Paper { .. } => "paper",
        })
    }
}

impl FromStr for Sampling {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut rules = [Self::Auto, Self::Standard, Self::Chebyshev, Self::Hardy].into_iter();
        let unknown = || {
            Error::invalid("sampling", format!("{name:?} is unknown; use auto, standard, chebyshev or hardy"))
        };
        rules.find(|rule| rule.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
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
    pub fn flatten(&self, s: Complex64) -> Complex64 {
        let w = (s - self.apex) * self.horizon;
        if self.sector == 0.0 { w } else { w.powf(PI / (PI + 2.0 * self.sector)) }
    }
}
