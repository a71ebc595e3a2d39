//! The choice of a sampling rule.

use crate::error::{Error, Result};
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
