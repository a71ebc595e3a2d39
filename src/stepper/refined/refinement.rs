//! The state of a refinement of equal steps, and its single runs.

use super::convergence::Convergence;
use super::inputs::Inputs;
use super::reading::Reading;
use super::steps::Patched;
use super::survey::Survey;
use crate::error::{Error, Result};
use crate::kernel::Properties;
use crate::plan::Stats;
use crate::plan::origin::Origin;
use crate::plan::settings::Settings;
use crate::stepper::problem::Watch;
use crate::stepper::solution::{Failure, Solution, march_together};

/// Below this `tol` the contour takes many times the evaluations, so it is asked for only where it must be.
pub(crate) const CHEAP_TOL: f64 = 1e-10;

pub(crate) type Outcome = Result<Solution, Failure>;
/// One run with the steps of these settings.
pub(crate) type Equal<'f> = &'f dyn Fn(&Settings, Inputs<'_>) -> Outcome;
/// The whole solve with variable steps, if the kernel turns out to allow them.
pub(crate) type Variable<'f> = &'f dyn Fn(Inputs<'_>, &mut Watch<'_>) -> Option<Outcome>;

/// An equation without its inputs, in real numbers.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'f> {
    pub equal: Equal<'f>,
    pub variable: Option<Variable<'f>>,
    pub properties: Properties,
    /// Whether the kernel is known past the end of the run.
    pub may_overrun: bool,
    pub longest: f64,
    /// The real numbers in one of the user's.
    pub parts: usize,
}

/// Why a refinement has ended without a result of its own.
pub(crate) enum Stop {
    /// Variable steps have solved the equation, or have found where it ends.
    Variable(Box<Outcome>),
    /// With the finest run, if there were two.
    Short(Error, Option<Box<Patched>>),
    Failed(Failure),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

/// The runs on one interval so far.
#[derive(Default)]
pub(crate) struct Series {
    /// Of the latest run, without any past the end.
    pub steps: usize,
    pub overruns: bool,
    pub latest: Option<Solution>,
    pub best: Option<Patched>,
    pub convergence: Convergence,
    pub failures: usize,
    pub noisy_runs: usize,
    /// The start, as it was solved by itself.
    pub layer: Option<Patched>,
    /// Whether that has shown an oscillation which the steps damp away. Equal steps suit it, once they are short enough.
    pub rings: bool,
}

impl Series {
    /// Forgets the runs, which later ones cannot be compared with.
    pub fn restart(&mut self) {
        (self.latest, self.convergence) = Default::default();
    }
}

pub(crate) struct Refinement<'r, 'a, 'w> {
    pub settings: &'r Settings,
    pub problem: Problem<'r>,
    pub inputs: Inputs<'a>,
    pub watch: &'r mut Watch<'w>,
    /// Those of a run, but for its interval and its steps.
    pub run: Settings,
    pub survey: Survey,
    /// No shorter start is solved again by itself.
    pub thinnest: f64,
    /// One more than the components that were not zero when the terms were last scanned.
    pub scanned: usize,
    /// `u` just after the start, once that has been looked at.
    pub initial: Option<Vec<f64>>,
    pub spent: Stats,
    /// How variable steps have failed, if they have.
    pub stalled: Option<Failure>,
}

impl Refinement<'_, '_, '_> {
    /// The settings of a run of so many `steps`, from the start for this `duration`.
    pub fn on_interval(&self, duration: f64, steps: usize) -> Settings {
        let Origin { t0, end } = self.settings.origin;
        let end = if duration == self.settings.t_end { end } else { t0 + duration };
        Settings { origin: Origin { t0, end }, t_end: duration, steps, ..self.run.clone() }
    }

    pub fn equal(&mut self, run: &Settings, reading: &Reading) -> Outcome {
        let outcome = march_together(&run.ranks, run.origin, || {
            run.require_same("refine")?;
            run.watched(|| (self.problem.equal)(run, self.inputs.lend().read_by(reading)))
        });
        self.spent.add_work(outcome.as_ref().map_or_else(|failure| failure.finished.stats, |own| own.stats));
        outcome
    }

    /// Once. Equal steps go on if the kernel does not allow them, or if they fall short too.
    pub fn try_variable_steps(&mut self) -> Result<(), Stop> {
        match self.problem.variable.take().and_then(|variable| variable(self.inputs.lend(), self.watch)) {
            None | Some(Err(Failure { error: Error::OutsideClass { .. } | Error::Singular { .. }, .. })) => {
                Ok(())
            }
            Some(Err(failure @ Failure { error: Error::Stalled { .. } | Error::Accuracy { .. }, .. })) => {
                log::info!("variable steps fall short: {failure}");
                self.stalled = Some(failure);
                Ok(())
            }
            Some(outcome) => Err(Stop::Variable(outcome.into())),
        }
    }

    /// Lowers the `tol` of later runs, as far as the kernel allows.
    pub fn tighten(&mut self, tol: f64) {
        self.run.tol = self.run.tol.min(tol.max(10.0 * self.problem.properties.noise).max(1e-12));
    }
}
