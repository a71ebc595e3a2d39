//! Refuses a march whose errors have grown as large as its solution, by [doing it again](crate::stepper::equal::Digits).

use super::discretisation::Discretisation;
use super::rounding::{DRAWS, Digits, LOST, ROUNDING, grown_peak, jittered, perturb};
use super::state::MarchState;
use crate::algebra::peak;
use crate::error::{Error, Result};
use crate::plan::Reaction;
use crate::plan::resources::Phase;
use crate::stepper::data::time_of;
use crate::stepper::equation::lend;

/// How far below its data, as the kernel's size at a low frequency divides them, a solution is still expected to be.
const SMALLEST_SOLUTION: f64 = 1e-3;
/// The steps between two reports of the second run.
const REPORT_EVERY: usize = 64;

/// A bound on the relative error of a step that the kernel's growth magnifies.
fn error_of_step(Discretisation { settings, filters, .. }: &Discretisation<'_>) -> f64 {
    let of_weights = if filters.as_ref().is_some_and(|own| own.lacks_transform) { 0.0 } else { settings.tol };
    of_weights.max(ROUNDING * settings.steps as f64)
}

/// How much more than the inverse of `W_0` the method magnifies. An undamped one reaches far higher frequencies.
fn beyond_first(Discretisation { scheme, fall, .. }: &Discretisation<'_>) -> f64 {
    if scheme.is_conservative() { fall.max(1.0) } else { 1.0 }
}

/// Whether the kernel alone leaves that open.
pub(crate) fn may_lose_digits(state: &MarchState<'_>) -> bool {
    let discrete @ Discretisation { settings, drift, fall, .. } = state.discrete;
    let by_growth = *drift > 0.0 && error_of_step(discrete) * (drift * settings.steps as f64).exp() > LOST;
    let by_decay = ROUNDING * fall * beyond_first(discrete) > LOST * SMALLEST_SOLUTION;
    by_growth || (by_decay && !state.has_reaction())
}

/// For a finished march, which has taken these `data`. One that is refused keeps the steps that have a digit.
pub(crate) fn check_digits(state: &mut MarchState<'_>, mut data: Vec<f64>) -> Result<()> {
    let discrete @ Discretisation { settings, drift, diagonal, .. } = state.discrete;
    let (form, solution) =
        (if state.has_reaction() { Reaction::Present } else { Reaction::Absent }, &mut state.solution);
    let by_growth = if *drift > 0.0 { error_of_step(discrete) * grown_peak(solution, *drift) } else { 0.0 };
    let by_decay = match form {
        Reaction::Absent => ROUNDING * peak(&data) * beyond_first(discrete) / diagonal.typical(),
        Reaction::Present => 0.0,
    };
    if by_growth.max(by_decay) <= LOST * peak(&solution.values) {
        return Ok(());
    }
    log::info!("errors may have grown as large as the solution; marching again to measure them");
    let (noise, mut lost) = (discrete.source().evaluator.outline.properties.noise, None);
    for draw in 0..DRAWS {
        let other = discrete.under(&jittered(settings, noise, draw), form)?;
        let terms = state.terms.as_mut().map(lend);
        let mut second = MarchState::new(&other, terms, state.onset.clone());
        second.negligible = state.negligible;
        perturb(&mut data, draw);
        let failed = match repeat(&mut second, &data) {
            Err(Error::Newton { .. } | Error::Overflow { .. } | Error::NotFinite { .. }) => true,
            outcome => outcome.map(|()| false)?,
        };
        solution.stats.add_work(second.solution.stats);
        lost = match Digits::of(solution, &second.solution, 0.0) {
            Digits::Lost(step) => Some(step),
            _ if failed => Some(second.solution.len()),
            Digits::InDoubt => continue,
            Digits::Kept => None,
        };
        break;
    }
    let Some(step) = lost else { return Ok(()) };
    let cause = match by_growth > by_decay {
        true => format!(
            "the kernel's growth, or its declared shift, magnifies errors by {:.0e}, which leaves the later steps no \
             correct digit; shorten the run, tighten tol, or solve for exp(-shift·t)·u",
            (drift * settings.steps as f64).exp()
        ),
        false => "the equation differentiates its data, and with steps this short their rounding leaves no correct \
                  digit; take fewer steps, or differentiate the data by hand"
            .into(),
    };
    solution.truncate(step);
    let step = step.saturating_sub(1);
    Err(Error::Stalled { step, time: time_of(settings, step, 0.0), cause })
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
