//! Which engine takes the steps of a solve. Only the kernel and the options on how to step decide that.

use super::at_once::{Solved, instead, march_if_it_fits};
use super::convolve::{convolve, convolve_inverse, with_inverse};
use super::keeping::Keeping;
use super::problem::{Posed, Watch};
use super::recorder::Recorder;
use crate::error::{Error, Place, Result};
use crate::kernel::{AnyKernel, Kernel};
use crate::plan::Purpose;
use crate::plan::settings::{History, Settings};
use crate::stepper::data::Data;
use crate::stepper::equal::{Discretisation, EqualSteps, discretise};
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Stepper, drive};
use crate::stepper::refined::{RefinedSteps, Runner};
use crate::stepper::solution::{Failure, Solution};
use crate::stepper::variable::{Expanded, VariableSteps, refusal};
use crate::weights::exponentials::{Admits, NotSectorial};
use crate::weights::in_time::Filters;
use std::sync::Arc;

/// | `steps` | a sum of exponentials, with these options | `grid` | engine |
/// |---|---|---|---|
/// | given | | | equal, and all at once if a march does not fit |
/// | left out | yes | | variable |
/// | left out | no | left out | refined, or variable once the kernel's values show that it may be |
/// | left out | no | given | refused |
pub(super) fn solve(
    settings: &Settings,
    keeping: &Keeping,
    kernel: &dyn Kernel,
    posed: Posed<'_>,
) -> Result<Solution, Failure> {
    let unknowns = posed.equation.unknowns;
    let expanded = || Expanded::attempt(settings, Arc::new(AnyKernel(kernel)), unknowns, Admits::Declared);
    match (settings.control.is_adaptive.then(expanded).transpose()?, &settings.control.grid) {
        (None, _) => match discretise(settings, kernel, &posed.equation) {
            Ok(discrete) => Ready::Equal(discrete.into()).solve(keeping, posed),
            Err(refusal) if posed.watch.is_set() => Err(refusal.into()),
            Err(refusal) => {
                let solved = Solved(instead(refusal, settings, kernel, posed.equation)?);
                record(settings, solved, Recorder::new(settings, keeping, posed.watch, unknowns))
            }
        },
        (Some(Ok(expanded)), _) => Ready::Variable(expanded.into()).solve(keeping, posed),
        (Some(Err(why)), None) => {
            let recorder = Recorder::new(settings, keeping, posed.watch, unknowns);
            let runner = Runner { purpose: Purpose::March, run: march_if_it_fits };
            record(settings, RefinedSteps::new(settings, kernel, posed.equation, runner, why)?, recorder)
        }
        (Some(Err(why)), Some(_)) => Err(refusal("grid", why).into()),
    }
}

/// `K(∂t)·data` to a tolerance.
pub(super) fn refine_convolution(
    settings: &Settings,
    keeping: &Keeping,
    kernel: &dyn Kernel,
    data: Data<'_>,
) -> Result<Solution, Failure> {
    let runner = Runner {
        purpose: Purpose::Forward,
        run: |run, kernel, equation| Ok(convolve(run, kernel, equation.data, None)?),
    };
    refine(settings, keeping, kernel, data, runner)
}

/// `K(∂t)⁻¹·rhs` to a tolerance.
pub(super) fn refine_all_at_once(
    settings: &Settings,
    keeping: &Keeping,
    kernel: &dyn Kernel,
    rhs: Data<'_>,
) -> Result<Solution, Failure> {
    if Filters::apply_to(settings, kernel) {
        // There is no table to save.
        return solve(
            settings,
            keeping,
            kernel,
            Posed { equation: RealEquation::linear(rhs), watch: Watch::default() },
        );
    }
    let runner = Runner {
        purpose: Purpose::Inverse,
        run: |run, inverted, equation| Ok(convolve_inverse(run, inverted, equation.data)?),
    };
    with_inverse(settings, kernel, |inverted| refine(settings, keeping, inverted, rhs, runner))
}

fn refine(
    settings: &Settings,
    keeping: &Keeping,
    kernel: &dyn Kernel,
    data: Data<'_>,
    runner: Runner,
) -> Result<Solution, Failure> {
    let (why, mut equation) = (NotSectorial("this call takes all steps at once"), RealEquation::linear(data));
    if settings.control.grid.is_some() {
        return Err(refusal("grid", why).into());
    }
    // The rows of the kernel are not known yet, and all of them are kept.
    equation.unknowns.shown = usize::MAX;
    let recorder = Recorder::new(settings, keeping, Watch::default(), equation.unknowns);
    record(settings, RefinedSteps::new(settings, kernel, equation, runner, why)?, recorder)
}

/// A kernel, ready for any number of runs.
pub(super) enum Ready<'k> {
    Equal(Box<Discretisation<'k>>),
    Variable(Box<Expanded<'k>>),
}

impl Ready<'_> {
    pub fn settings(&self) -> &Settings {
        match self {
            Self::Equal(discrete) => &discrete.settings,
            Self::Variable(expanded) => &expanded.settings,
        }
    }

    pub fn solve(
        &self,
        keeping: &Keeping,
        Posed { equation, watch }: Posed<'_>,
    ) -> Result<Solution, Failure> {
        let (settings, unknowns) = (self.settings(), equation.unknowns);
        let recorder = Recorder::new(settings, keeping, watch, unknowns);
        let require_unknowns = |prepared: usize| {
            let [expected, found] = [prepared, unknowns.all].map(|count| count / unknowns.parts());
            let error =
                || Error::shape(Place::Data(settings.origin.t0), format!("{expected} numbers"), found);
            if expected == found { Ok(()) } else { Err(error()) }
        };
        let fewest_steps = settings.control.max_step.map_or(0, |step| (settings.t_end / step) as usize);
        match self {
            Self::Equal(discrete) => {
                require_unknowns(discrete.dimension())?;
                if discrete.plan.history == History::Exponentials {
                    settings.resources.afford(recorder.complete(discrete.plan).memory)?;
                }
                record(settings, EqualSteps::new(discrete, equation), recorder)
            }
            Self::Variable(expanded) => {
                require_unknowns(expanded.unknowns.all)?;
                settings.resources.afford(recorder.bytes(fewest_steps))?;
                record(settings, VariableSteps::new(expanded, equation), recorder)
            }
        }
    }
}

fn record(
    settings: &Settings,
    mut stepper: impl Stepper,
    mut recorder: Recorder<'_>,
) -> Result<Solution, Failure> {
    let outcome = drive(settings, &mut stepper, &mut recorder);
    recorder.finish(outcome, stepper.into_summary())
}
