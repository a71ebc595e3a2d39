//! The state of a refinement of equal steps, and its single runs.

use super::comparison::Goal;
use super::steps::Patched;
use super::survey::Survey;
use crate::error::{Error, Result};
use crate::kernel::{AnyKernel, Kernel};
use crate::plan::origin::Origin;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Purpose, Stats};
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Output, Stepper, Summary, drive};
use crate::stepper::reading::Reading;
use crate::stepper::solution::{Failure, Solution, map_steps};
use crate::stepper::variable::{Expanded, VariableSteps};
use crate::weights::exponentials::Admits;
use std::sync::Arc;

/// Below this `tol` the contour takes many times the evaluations, so it is asked for only where it must be.
pub(crate) const CHEAP_TOL: f64 = 1e-10;

/// Why a refinement has ended without a result of its own.
pub(crate) enum Stop {
    /// Variable steps have solved the equation, or have found where it ends. The output holds them.
    Variable(Box<(Result<()>, Summary)>),
    /// With the best run, or with the finished steps of one that has failed.
    Short(Error, Option<Box<Patched>>),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Short(error, None)
    }
}

/// What is done on each grid: a march, or a convolution with the equation's data.
#[derive(Clone, Copy)]
pub(crate) struct Runner {
    pub purpose: Purpose,
    pub run: fn(&Settings, &dyn Kernel, RealEquation<'_>) -> Result<Solution, Failure>,
}

pub(crate) struct Refinement<'r> {
    pub runner: Runner,
    pub settings: &'r Settings,
    pub kernel: &'r dyn Kernel,
    pub equation: RealEquation<'r>,
    /// Where variable steps would go, until they have been tried.
    pub output: Option<&'r mut dyn Output>,
    /// Those of a run, but for its interval and its steps.
    pub run: Settings,
    pub survey: Survey,
    /// No shorter start is solved again by itself.
    pub thinnest: f64,
    pub findings: Findings,
}

/// What the runs so far have shown.
#[derive(Default)]
pub(crate) struct Findings {
    /// One more than the components that were not zero when the terms were last scanned.
    pub scanned: usize,
    /// `u` just after the start, once that has been looked at.
    pub initial: Option<Vec<f64>>,
    pub spent: Stats,
    /// How variable steps have failed, if they have.
    pub stalled: Option<Stop>,
}

/// The runs from the start for one `duration`.
pub(super) struct Series<'s, 'r> {
    pub refinement: &'s mut Refinement<'r>,
    pub duration: f64,
    /// The goal of the whole run, if this is a layer of it.
    pub whole: Option<&'s Goal>,
    pub overruns: bool,
    pub noisy_runs: usize,
    /// The start, as it was solved by itself.
    pub layer: Option<Patched>,
    /// Whether that has shown an oscillation which the steps damp away. Equal steps suit it, once they are short enough.
    pub rings: bool,
}

impl Refinement<'_> {
    /// The settings of a run of so many `steps`, from the start for this `duration`.
    pub fn on_interval(&self, duration: f64, steps: usize) -> Settings {
        let Origin { t0, end } = self.settings.origin;
        let end = if duration == self.settings.t_end { end } else { t0 + duration };
        Settings { origin: Origin { t0, end }, t_end: duration, steps, ..self.run.clone() }
    }

    /// The unknowns that the user sees, in one `run`.
    pub fn equal(&mut self, run: &Settings, reading: &Reading) -> Result<Solution, Failure> {
        let outcome = run.resources.ranks.march_together(|| {
            run.require_same("refine")?;
            run.validate()?;
            run.resources.watched(|| {
                (self.runner.run)(run, self.kernel, self.equation.lend().read_by(reading, run.origin.t0)?)
            })
        });
        map_steps(outcome, |solution| {
            self.findings.spent.add_work(solution.stats);
            solution.narrowed(self.equation.unknowns.shown)
        })
    }

    /// Once. Equal steps go on if the kernel does not allow them, or if they fall short too.
    pub fn try_variable_steps(&mut self) -> Result<(), Stop> {
        let Some(output) = self.output.take() else { return Ok(()) };
        let kernel = Arc::new(AnyKernel(self.kernel));
        let mut settings = self.settings.clone();
        settings.control.is_first_kind = !self.equation.has_reaction();
        let expanded = match Expanded::attempt(&settings, kernel, self.equation.unknowns, Admits::Any) {
            // Collocation is unstable on an equation of the first kind that differentiates more than once.
            Ok(Ok(expanded)) if !settings.control.is_first_kind || !expanded.expansion.rises_from_zero => {
                expanded
            }
            Ok(_) | Err(Error::OutsideClass { .. } | Error::Singular { .. }) => return Ok(()),
            Err(error) => return Err(error.into()),
        };
        let mut steps = VariableSteps::new(&expanded, self.equation.lend());
        let outcome = drive(self.settings, &mut steps, output);
        match &outcome {
            Err(Error::OutsideClass { .. } | Error::Singular { .. }) => {}
            Err(error @ (Error::Stalled { .. } | Error::Accuracy { .. })) => {
                log::info!("variable steps fall short: {error}");
                self.findings.stalled = Some(Stop::Variable((outcome, steps.into_summary()).into()));
            }
            _ => return Err(Stop::Variable((outcome, steps.into_summary()).into())),
        }
        Ok(())
    }

    /// Variable steps are far better where the functions or the kernel are known to be rough.
    pub fn hand_over_if_rough(&mut self) -> Result<(), Stop> {
        let is_rough = self.survey.is_uneven || !self.kernel.properties().fractional_orders().is_empty();
        if is_rough { self.try_variable_steps() } else { Ok(()) }
    }

    /// Lowers the `tol` of later runs, as far as the kernel allows.
    pub fn tighten(&mut self, tol: f64) {
        self.run.tol = self.run.tol.min(tol.max(Budget::least_tolerance(self.kernel.properties().noise)));
    }
}
