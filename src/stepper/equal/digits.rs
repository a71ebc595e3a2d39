//! Refuses a march whose errors have grown as large as its solution, by [doing it again](super::rounding).

use super::discretisation::Discretisation;
use super::rounding::{Doubt, LOST, Loss, ROUNDING};
use super::state::MarchState;
use crate::error::{Error, Result};
use crate::plan::Reaction;
use crate::plan::resources::Phase;
use crate::stepper::data::time_of;
use crate::stepper::equation::lend;

/// How far below its data, as the kernel's size at a low frequency divides them, a solution is still expected to be.
const SMALLEST_SOLUTION: f64 = 1e-3;
/// The steps between two reports of the second run.
const REPORT_EVERY: usize = 64;

/// A march multiplies its data by this `gain`, unless it has a reaction.
fn doubt<'p>(state: &MarchState<'p>, gain: f64) -> Doubt<'p> {
    let discrete @ Discretisation { settings, filters, drift, fall, .. } = state.discrete;
    let is_exact = filters.as_ref().is_some_and(|filters| filters.lacks_transform);
    let error_of_step = (ROUNDING * settings.steps as f64).max(if is_exact { 0.0 } else { settings.tol });
    let gain = if state.has_reaction() { 0.0 } else { gain };
    Doubt { job: discrete.job(), drift: *drift, error_of_step, gain, steepness: *fall, harmless: 0.0 }
}

/// Whether the kernel alone leaves that open.
pub(crate) fn may_lose_digits(state: &MarchState<'_>) -> bool {
    let doubt @ Doubt { job, drift, error_of_step, .. } = doubt(state, state.discrete.fall);
    let by_growth = drift > 0.0 && error_of_step * (drift * job.settings.steps as f64).exp() > LOST;
    by_growth || doubt.by_derivatives() > LOST * SMALLEST_SOLUTION
}

/// For a finished march, which has taken these `data`. One that is refused keeps the steps that have a digit.
pub(crate) fn check_digits(state: &mut MarchState<'_>, data: Vec<f64>) -> Result<()> {
    let form = if state.has_reaction() { Reaction::Present } else { Reaction::Absent };
    let (discrete, doubt) = (state.discrete, doubt(state, state.discrete.diagonal.typical().recip()));
    let loss = doubt.settle(&mut state.solution, &data, |settings, data| {
        let other = discrete.under(settings, form)?;
        let mut second = MarchState::new(&other, state.terms.as_mut().map(lend), state.onset.clone());
        second.negligible = state.negligible;
        let outcome = repeat(&mut second, &data).or_else(|error| match error {
            Error::Newton { .. } | Error::Overflow { .. } | Error::NotFinite { .. } => Ok(()),
            error => Err(error),
        });
        outcome.map(|()| second.solution)
    });
    let Some(Loss { point, cause, .. }) = loss? else { return Ok(()) };
    state.solution.truncate(point);
    let step = point.saturating_sub(1);
    Err(Error::Stalled { step, time: time_of(&discrete.settings, step, 0.0), cause })
}

fn repeat(state: &mut MarchState<'_>, mut data: &[f64]) -> Result<()> {
    let Discretisation { settings, .. } = state.discrete;
    while let Some(f) = data.split_off(..state.times.len() * state.discrete.dimension())
        && !f.is_empty()
    {
        if state.block.is_multiple_of(REPORT_EVERY) {
            settings.resources.report(Phase::Marching, state.block, settings.steps)?;
        }
        state.take_steps(f)?;
    }
    Ok(())
}
