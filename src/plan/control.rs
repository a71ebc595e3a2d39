//! What a run that chooses its steps asks of them.

use super::origin::Origin;
use crate::error::{Result, require};
use std::sync::Arc;

/// Rounding leaves no room below this.
const LEAST_RTOL: f64 = 1e-13;
/// The most steps that `max_step` may call for. They take minutes, so more are a slip in its units.
const MOST_BOUNDED_STEPS: f64 = 1e7;
/// As in SciPy.
const DEFAULT_RTOL: f64 = 1e-3;
/// Past this, an estimate no longer follows the error.
const MOST_RTOL: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Control {
    /// Whether the number of steps was left out.
    pub is_adaptive: bool,
    /// Whether the user has set these two, which otherwise follow from `rtol`.
    pub has_method: bool,
    pub has_tol: bool,
    pub rtol: Option<f64>,
    pub atol: Option<Arc<[f64]>>,
    pub jumps: Option<Arc<[f64]>>,
    pub grid: Option<Arc<[f64]>>,
    pub max_step: Option<f64>,
    /// In the runs of a solve to a tolerance, the spacing at which a kernel in time is scanned for pulses.
    pub scan_spacing: Option<f64>,
    /// Whether variable steps solve an equation of the first kind, which divides by a kernel in time however small its integral is.
    pub is_first_kind: bool,
}

impl Control {
    pub fn rtol(&self) -> f64 {
        self.rtol.unwrap_or(DEFAULT_RTOL)
    }

    /// Of a doubt about the steps. It is no news in one of the runs of a solve to a tolerance, which measures its error.
    pub fn doubt(&self) -> log::Level {
        if self.scan_spacing.is_some() { log::Level::Info } else { log::Level::Warn }
    }

    /// Whether the steps are those of the grid, whatever their error.
    pub fn follows_grid(&self) -> bool {
        self.grid.is_some() && self.rtol.is_none() && self.atol.is_none()
    }

    /// For each real component, if it was given. A number has so many `parts`.
    pub fn atol(&self, width: usize, parts: usize) -> Result<Option<Vec<f64>>> {
        let Some(atol) = &self.atol else { return Ok(None) };
        require(atol.len() == 1 || atol.len() * parts == width, "atol", || {
            format!(
                "give one number, or one for each of the {} components, not {}",
                width / parts,
                atol.len()
            )
        })?;
        Ok(Some((0..width).map(|i| atol[i / parts % atol.len()]).collect()))
    }

    /// Refuses what needs a run without a number of steps.
    pub fn require_equal_steps(&self) -> Result<()> {
        require(!self.is_adaptive, "steps", || {
            "only the solves and convolve can choose their own; give a number".into()
        })?;
        let given = [
            ("rtol", self.rtol.is_some()),
            ("atol", self.atol.is_some()),
            ("jumps", self.jumps.is_some()),
            ("grid", self.grid.is_some()),
            ("max_step", self.max_step.is_some()),
        ];
        given.into_iter().try_for_each(|(name, is_given)| {
            require(!is_given, name, || {
                "it is for a solve that chooses its own steps; leave out steps, or it".into()
            })
        })
    }

    pub fn validate(&self, origin @ Origin { t0, end }: Origin) -> Result<()> {
        let rtol = self.rtol();
        require((LEAST_RTOL..=MOST_RTOL).contains(&rtol), "rtol", || {
            format!("{rtol:e} is outside {LEAST_RTOL:e} to {MOST_RTOL}")
        })?;
        let is_sound =
            |atol: &[f64]| !atol.is_empty() && atol.iter().all(|atol| (0.0..f64::INFINITY).contains(atol));
        require(self.atol.as_deref().is_none_or(is_sound), "atol", || {
            "give one number or one for each component, finite and not negative".into()
        })?;
        self.grid.iter().try_for_each(|times| origin.require_times("grid", times))?;
        require(self.jumps.as_deref().unwrap_or(&[]).iter().all(|t| t.is_finite()), "jumps", || {
            "each must be a finite time".into()
        })?;
        let shortest = (end - t0) / MOST_BOUNDED_STEPS;
        require(self.max_step.is_none_or(|step| step >= 0.999 * shortest), "max_step", || {
            format!(
                "it must be at least {shortest:.1e}, or the run would take over {MOST_BOUNDED_STEPS:e} steps; name the \
                 times of narrow pulses in jumps, or give steps"
            )
        })?;
        require(!self.has_tol || self.follows_grid(), "tol", || {
            "it holds a run with given steps to exact convolution quadrature; without steps, ask for rtol"
                .into()
        })
    }
}
