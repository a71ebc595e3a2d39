//! Which engine takes the steps of a solve. Only the kernel and the options on how to step decide that.

use super::keeping::Keeping;
use super::problem::Posed;
use super::recorder::Recorder;
use crate::error::{Error, Place, Result};
use crate::kernel::{AnyKernel, Kernel};
use crate::plan::settings::{History, Settings};
use crate::stepper::equal::{Discretisation, EqualSteps, discretise};
use crate::stepper::interface::{Stepper, drive};
use crate::stepper::refined::RefinedSteps;
use crate::stepper::solution::{Failure, Solution};
use crate::stepper::variable::{Expanded, VariableSteps, refusal};
use crate::weights::exponentials::Admits;
use std::sync::Arc;

/// | `steps` | a sum of exponentials, with these options | `grid` | engine |
/// |---|---|---|---|
/// | given | | | equal |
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
        (None, _) => {
            Ready::Equal(discretise(settings, kernel, &posed.equation)?.into()).solve(keeping, posed)
        }
        (Some(Ok(expanded)), _) => Ready::Variable(expanded.into()).solve(keeping, posed),
        (Some(Err(why)), None) => {
            let recorder = Recorder::new(settings, keeping, posed.watch, unknowns);
            record(settings, RefinedSteps::new(settings, kernel, posed.equation, why)?, recorder)
        }
        (Some(Err(why)), Some(_)) => Err(refusal("grid", why).into()),
    }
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
