//! The choice of a sampling rule.

use super::chebyshev::chebyshev;
use super::hardy::{hardy, hardy_work};
use super::panels::{paper_mesh, strip_mesh};
use super::rule::Rule;
use super::target::Target;
use crate::error::{Error, Result, require};
use crate::scheme::Method;
use std::fmt;
use std::str::FromStr;

/// The largest `nodes × frequencies` of a Hardy table: a few minutes of planning.
const MOST_HARDY_WORK: f64 = 3e10;
/// The work that the evaluations saved by that rule are worth per entry of the kernel, and at least and at most.
const WORTH_PER_ENTRY: f64 = 2e5;
const WORTH: (f64, f64) = (4e6, 6e9);
/// Interpolating among more than this share of the frequencies costs more than it saves.
const MOST_NODES: f64 = 0.9;

/// The rule that picks the frequencies at which the kernel is evaluated.
///
/// Rules parse from `auto`, `standard`, `chebyshev`, `hardy` and `adaptive`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Sampling {
    /// Standard for small cheap kernels, Hardy on a sector or in a short run, and otherwise adaptive.
    #[default]
    Auto,
    /// Every frequency of the contour: classical convolution quadrature.
    Standard,
    /// Piecewise polynomials along the contour, on a mesh from the kernel's strip of analyticity.
    Chebyshev,
    /// Rational interpolation that is optimal for the worst bounded analytic function.
    Hardy,
    /// Rational interpolation that follows the kernel, and stops once that is resolved: the fewest evaluations. If it is
    /// not resolved, the Hardy table is completed, or the Chebyshev one where planning that would cost too much.
    Adaptive,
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

    /// This rule, or the best one that can be planned for a kernel with so many `entries`. The paper's takes its `epsilon`.
    pub(crate) fn rule(
        self,
        target: Target<'_>,
        entries: usize,
        paper: Option<(&Method, f64)>,
    ) -> Result<(Self, Rule)> {
        if let Some((method, epsilon)) = paper {
            return Ok((self, chebyshev(target, &paper_mesh(target, method, epsilon)?)));
        }
        let frequencies = &target.contour.frequencies;
        let is_free = matches!(self, Self::Auto | Self::Adaptive);
        let tries_hardy = match self {
            Self::Standard => return Ok((self, Rule::standard(frequencies))),
            _ if is_free => hardy_work(target) < (WORTH_PER_ENTRY * entries as f64).clamp(WORTH.0, WORTH.1),
            _ => self == Self::Hardy,
        };
        let too_long = || "a Hardy table for this many steps takes too long to plan; use chebyshev".into();
        require(self != Self::Hardy || hardy_work(target) < MOST_HARDY_WORK, "sampling", too_long)?;
        let (chosen, rule) = match tries_hardy.then(|| hardy(target)).flatten() {
            Some(rule) => (Self::Hardy, rule),
            None => (Self::Chebyshev, chebyshev(target, &strip_mesh(target))),
        };
        if self == Self::Hardy && chosen != self {
            log::warn!(
                "the frequencies of this tableau do not lie on one curve, so chebyshev stands in for hardy"
            );
        }
        let is_futile = is_free && rule.nodes.len() as f64 > MOST_NODES * frequencies.len() as f64;
        Ok(if is_futile { (Self::Standard, Rule::standard(frequencies)) } else { (chosen, rule) })
    }
}

impl fmt::Display for Sampling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Paper { .. } => f.pad("paper"),
            named => f.pad(&format!("{named:?}").to_lowercase()),
        }
    }
}

impl FromStr for Sampling {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut rules =
            [Self::Auto, Self::Standard, Self::Chebyshev, Self::Hardy, Self::Adaptive].into_iter();
        let unknown = || {
            Error::invalid(
                "sampling",
                format!("{name:?} is unknown; use auto, standard, chebyshev, hardy or adaptive"),
            )
        };
        rules.find(|rule| rule.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}
