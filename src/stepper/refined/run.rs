//! The [`Stepper`] that refines equal steps. It knows its steps only when two runs agree, so it hands on all at once.

use super::refinement::{Findings, Refinement, Runner, Stop};
use super::remembered::Remembered;
use super::survey::Survey;
use crate::algebra::features::SCAN_POINTS;
use crate::algebra::{SLACK, all_finite};
use crate::error::{Error, Place, Result, require};
use crate::kernel::{Kernel, is_known_by_values};
use crate::plan::settings::{Settings, Start};
use crate::plan::{Budget, Purpose, Stats};
use crate::scheme::Method;
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Output, Stepper, Summary};
use crate::stepper::solution::Engine;
use crate::weights::exponentials::NotSectorial;

/// Equal steps reach no closer than this.
const LEAST_RTOL: f64 = 1e-11;
/// Below this `rtol`, five stages take less work than three.
const FIVE_STAGES: f64 = 1e-4;
/// A kernel of so many unknowns is worth a table.
const TABLED_UNKNOWNS: usize = 8;
/// The `tol` of a run over `rtol`. It is the second where an `atol` may ask for small values to many digits.
const TOL_SHARES: [f64; 2] = [1e-2, 1e-4];
/// A layer is followed down to this share of the run, or of the time at which that starts.
const THINNEST_LAYER: [f64; 2] = [1e-30, 1e-8];
/// A run that fails after its event is done again, for this share longer than the event took, or half way to the failure.
const PAST_EVENT: f64 = 0.125;
/// If the user's functions fail, the event is sought in this share of the time until then. They may be singular there.
const BEFORE_FAILURE: f64 = 0.98;
/// The run of a layer must be longer than this, or its settings would be refused.
const SHORTEST_RUN: f64 = 1e-90;

pub(crate) struct RefinedSteps<'r> {
    settings: Settings,
    /// Those of the first run, but for its steps.
    first: Settings,
    /// Why the steps are not variable.
    why: NotSectorial,
    runner: Runner,
    kernel: Remembered<'r>,
    equation: RealEquation<'r>,
    summary: Summary,
    /// Where the steps that were handed on end.
    reach: f64,
    /// What has failed on the whole interval, if that has been shortened since.
    failure: Option<Error>,
}

impl<'r> RefinedSteps<'r> {
    pub fn new(
        settings: &Settings,
        kernel: &'r dyn Kernel,
        equation: RealEquation<'r>,
        runner: Runner,
        why: NotSectorial,
    ) -> Result<Self> {
        let (control, noise, rtol) = (&settings.control, kernel.properties().noise, settings.control.rtol());
        require(rtol >= LEAST_RTOL * (1.0 - SLACK) && Budget::admits(rtol, noise), "rtol", || {
            format!(
                "equal steps reach {LEAST_RTOL:e} and ten times the kernel's noise at best, and they are taken since {}",
                why.0
            )
        })?;
        log::info!("refining equal steps, since {}", why.0);
        let method = match rtol {
            _ if control.has_method => settings.method.clone(),
            FIVE_STAGES.. if !has_dear_table(kernel, equation.unknowns.all) => Method::Radau(3),
            _ => Method::Radau(5),
        };
        let tol = (rtol * TOL_SHARES[usize::from(control.atol.is_some())])
            .max(Budget::least_tolerance(noise))
            .min(Budget::LOOSEST);
        let mut first = Settings { method, tol, ..settings.uncontrolled() };
        first.control.scan_spacing = Some(settings.t_end / SCAN_POINTS as f64);
        if !all_finite(&equation.data.initial) {
            first.start = Start::Plain;
        }
        let (kernel, settings) = (Remembered::new(kernel, runner.purpose, settings.t_end)?, settings.clone());
        let summary = Summary { engine: Engine::Refined, stats: Stats::default(), grid: None };
        Ok(Self { settings, first, why, runner, kernel, equation, summary, reach: 0.0, failure: None })
    }
}

/// Whether its evaluations are the cost. They follow the frequencies that the steps do not damp, and five stages resolve
/// twice as large a part of those as three.
fn has_dear_table(kernel: &dyn Kernel, unknowns: usize) -> bool {
    let properties = kernel.properties();
    is_known_by_values(kernel)
        && properties.sector == 0.0
        && (properties.is_costly() || unknowns >= TABLED_UNKNOWNS)
}

impl Stepper for RefinedSteps<'_> {
    fn advance(&mut self, output: &mut dyn Output) -> Result<bool> {
        let settings = &self.settings;
        let (t0, survey) = (settings.origin.t0, Survey::new(settings, &mut self.equation, None)?);
        let mut refinement = Refinement {
            settings,
            kernel: &self.kernel,
            equation: self.equation.lend(),
            runner: self.runner,
            output: Some(&mut *output)
                .filter(|_| self.runner.purpose == Purpose::March)
                .map(|output| output as _),
            run: self.first.clone(),
            survey,
            thinnest: (THINNEST_LAYER[0] * settings.t_end)
                .max(THINNEST_LAYER[1] * t0.abs())
                .max(SHORTEST_RUN),
            findings: Findings { spent: self.summary.stats, ..Findings::default() },
        };
        let outcome = refinement.hand_over_if_rough().and_then(|()| refinement.refine(settings.t_end, None));
        let spent = refinement.findings.spent;
        drop(refinement);
        let (patched, mut outcome) = match outcome {
            Ok(patched) => (patched, Ok(())),
            Err(Stop::Short(error, Some(patched))) => (*patched, Err(error)),
            Err(Stop::Short(error, None)) => {
                output.restart();
                return Err(error);
            }
            Err(Stop::Variable(run)) => {
                let outcome;
                (outcome, self.summary) = *run;
                self.summary.stats.add_work(spent);
                return outcome.map(|()| false);
            }
        };
        if let Err(Error::Accuracy { cause, .. }) = &mut outcome {
            *cause += &format!(
                " (it is largest near t = {:.6e}; the steps are equal since {})",
                patched.worst_time(),
                self.why.0
            );
        }
        output.restart();
        outcome.is_err().then(|| output.distrust());
        let Stats { stored_operators, rank, .. } = patched.solution.stats;
        self.summary.stats = Stats { stored_operators, rank, steps: patched.steps, ..spent };
        self.reach = patched.duration();
        patched.hand_on(output, settings.origin.end)?;
        self.summary.grid = patched.patches.is_empty().then_some(patched.solution);
        outcome.map(|()| false)
    }

    fn conclude(&mut self, outcome: Result<()>, output: &mut dyn Output) -> Result<bool> {
        let (t0, event) = (self.settings.origin.t0, output.event_time());
        // What comes after the event is no fault of the run, which is then done again up to there.
        let (duration, error) = match (outcome, self.failure.take()) {
            (Err(Error::Interrupted), _) => return Err(Error::Interrupted),
            (_, Some(failure)) if event.is_none() => return Err(failure),
            (Err(error), None) => match (event.map(|time| time - t0), &error) {
                (Some(event), _) if event < self.reach => {
                    (((1.0 + PAST_EVENT) * event).min(self.reach.midpoint(event)), error)
                }
                // The survey has met this before any step could show the event.
                (
                    None,
                    &Error::Callback {
                        place: Place::Data(t) | Place::Reaction(t) | Place::Integrand(t), ..
                    },
                ) if output.has_event() && t > t0 + self.settings.t_end / SCAN_POINTS as f64 => {
                    (BEFORE_FAILURE * (t - t0), error)
                }
                _ => return Err(error),
            },
            (outcome, _) => return outcome.map(|()| false),
        };
        (self.settings.t_end, self.settings.origin.end, self.failure) =
            (duration, t0 + duration, Some(error));
        Ok(true)
    }

    fn into_summary(mut self) -> Summary {
        self.summary.stats.evaluations = self.kernel.evaluations(self.summary.stats.evaluations);
        self.summary
    }
}
