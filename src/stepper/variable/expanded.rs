//! A kernel made ready for variable steps, if it and the options allow those.

use super::history::working_bytes;
use super::tolerance::Tolerance;
use crate::error::{Error, Result, require};
use crate::kernel::KernelRef;
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings, Start};
use crate::plan::{Budget, Plan, Stats};
use crate::scheme::{MAX_STAGES, Method};
use crate::stepper::equation::Unknowns;
use crate::weights::exponentials::{Admits, Expansion, NotSectorial, Target};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// Both marches of a run share the error of the series, so no estimate sees it. It is kept to this share of the tolerance,
/// and within these bounds.
const SERIES_SHARE: f64 = 1e-3;
const SERIES_ERRORS: RangeInclusive<f64> = 1e-15..=1e-7;
/// The stages that take the least work: so many, and so many more for each digit.
const BEST_STAGES: [f64; 2] = [2.2, 0.65];
/// Past so many unknowns each stage costs the memory of its factors, so that it is no use to take more than five.
const MANY_UNKNOWNS: usize = 20_000;
/// Two marches keep a few hundred states for each unknown of each part.
const BYTES_PER_UNKNOWN: f64 = 8e3;
/// Fewer stages take more steps than they save, and more than the next cost a large system too many factors.
const FEWEST_STAGES: usize = 4;
const MOST_IF_MANY: usize = 5;

pub(crate) fn best_stages(tolerance: f64, unknowns: usize) -> usize {
    let wanted = (BEST_STAGES[0] - BEST_STAGES[1] * tolerance.log10()) as usize;
    wanted.clamp(FEWEST_STAGES, if unknowns > MANY_UNKNOWNS { MOST_IF_MANY } else { MAX_STAGES })
}

/// The option, if any, that variable steps cannot honour.
fn obstacle(settings: &Settings) -> Option<NotSectorial> {
    let is_radau = !settings.control.has_method || matches!(settings.method, Method::Radau(2..=MAX_STAGES));
    let obstacles = [
        (!is_radau, "the method is not one of radau2 to radau7"),
        (settings.resources.ranks.are_several(), "the run is shared among ranks"),
        (settings.sampling != Sampling::Auto, "a sampling rule was chosen"),
        (!matches!(settings.history, History::Auto | History::Exponentials), "another history was chosen"),
        (settings.resources.operator_limit.is_some(), "an operator_limit was set"),
        (matches!(settings.start, Start::Exponents(_)), "the start has exponents"),
    ];
    obstacles.into_iter().find_map(|(holds, reason)| holds.then_some(NotSectorial(reason)))
}

/// The error for an option, called `name`, that needs variable steps.
pub(crate) fn refusal(name: &'static str, NotSectorial(reason): NotSectorial) -> Error {
    Error::invalid(
        name,
        format!(
            "it needs variable steps, but {reason}; change that, or give steps, or solve with rtol alone"
        ),
    )
}

/// For steps that are held to this `tolerance`.
fn target(settings: &Settings, tolerance: f64) -> Target {
    let error = (SERIES_SHARE * tolerance).clamp(*SERIES_ERRORS.start(), *SERIES_ERRORS.end());
    Target { duration: settings.t_end, error }
}

/// A sum of exponentials, for any number of runs.
pub(crate) struct Expanded<'k> {
    pub settings: Settings,
    pub expansion: Arc<Expansion<'k>>,
    /// What the user has asked for. The unknowns that the user does not see get the least `atol`.
    pub goal: Tolerance,
    pub unknowns: Unknowns,
    kernel: Arc<dyn KernelRef + 'k>,
    admits: Admits,
}

impl<'k> Expanded<'k> {
    pub fn attempt(
        settings: &Settings,
        kernel: Arc<dyn KernelRef + 'k>,
        unknowns: Unknowns,
        admits: Admits,
    ) -> Result<Result<Self, NotSectorial>> {
        if let Some(obstacle) = obstacle(settings) {
            return Ok(Err(obstacle));
        }
        let (control, noise) = (&settings.control, kernel.kernel().properties().noise);
        let (d, parts) = (unknowns.all, unknowns.parts());
        let relative = if control.follows_grid() { settings.tol } else { control.rtol() };
        require(Budget::admits(relative, noise), "rtol", || {
            format!("it must be ten times the noise, {noise:e}")
        })?;
        settings.resources.afford(working_bytes(d, best_stages(relative, d)))?;
        let goal = match control.atol(unknowns.shown, parts)? {
            None => Tolerance::by_sizes(relative, d, parts),
            Some(mut absolute) => {
                absolute.resize(d, absolute.iter().copied().fold(f64::INFINITY, f64::min));
                Tolerance::fixed(relative, absolute, parts)
            }
        };
        let (data, target, settings) =
            ((d / parts, unknowns.field), target(settings, relative), settings.clone());
        let expansion = Expansion::new(kernel.clone(), data, (target, admits), &settings)?.map(Arc::new);
        let admits = if admits == Admits::Any { Admits::Tested } else { admits };
        Ok(expansion.map(|expansion| Self { settings, expansion, goal, unknowns, kernel, admits }))
    }

    /// For steps whose tolerance is smaller by this `tightening`.
    pub(super) fn closer(&self, tightening: f64) -> Result<Arc<Expansion<'k>>> {
        let data = (self.unknowns.all / self.unknowns.parts(), self.unknowns.field);
        let target = target(&self.settings, tightening * self.goal.relative);
        let expansion = Expansion::new(self.kernel.clone(), data, (target, self.admits), &self.settings)?;
        expansion.map(Arc::new).map_err(|why| refusal("rtol", why))
    }

    /// So far. Steps that are shorter than any before add to the evaluations.
    pub fn stats(&self) -> Stats {
        let (evaluations, stored_operators) =
            (self.expansion.evaluations(), self.expansion.stored_operators());
        Stats { evaluations, stored_operators, ..Stats::default() }
    }

    pub fn plan(&self) -> Plan {
        let bytes = BYTES_PER_UNKNOWN * (self.unknowns.all * self.expansion.parts.len()) as f64;
        let (evaluations, sampling, history) =
            (self.stats().evaluations, Sampling::Standard, History::Exponentials);
        Plan { evaluations, bytes: bytes as u64, sampling, history, paths: None, memory: bytes.into() }
    }
}
