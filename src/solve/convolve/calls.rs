//! Convolutions, and solves all at once, which are convolutions with the inverse kernel.

use super::accuracy::within_tolerance;
use crate::algebra::number::Number;
use crate::error::{Result, require};
use crate::kernel::{DataShape, Field, Inverted, Kernel, Outline};
use crate::plan::settings::Settings;
use crate::plan::{Plan, Purpose, checked_scheme};
use crate::stepper::data::Data;
use crate::stepper::equal::{Discretisation, solve_whole};
use crate::stepper::equation::RealEquation;
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, Weights};
use std::sync::atomic::Ordering::Relaxed;

/// At the given `steps`, or at all.
pub(crate) fn convolve(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Data<'_>,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    let sound =
        steps.is_none_or(|steps| !steps.is_empty() && steps.iter().all(|&step| step <= settings.steps));
    require(sound, "steps to evaluate at", || {
        format!("give at least one, each from 0 to {}", settings.steps)
    })?;
    settings.resources.ranks.require_same(|| format!("at = {steps:?}").replace(", ", " "))?;
    within_tolerance(settings, kernel, data, Purpose::Forward, steps)
}

/// The weights of a convolution.
#[inline(never)]
pub(crate) fn weights<T: Number>(settings: &Settings, kernel: &dyn Kernel) -> Result<Weights<T>> {
    settings.refuse_corrections("listing the weights")?;
    let job = Job { settings, scheme: &checked_scheme(settings, &kernel.properties())?, kernel };
    if let Some(filters) = Filters::new(job, DataShape { field: Field::of::<T>(), dimension: None })? {
        return filters.listed(job);
    }
    settings.refuse_history("listing the weights")?;
    Weights::new(settings, kernel)
}

/// What a solve all at once would cost, even if that is more than it may take.
pub(crate) fn plan_all_at_once(settings: &Settings, kernel: &dyn Kernel, data: DataShape) -> Result<Plan> {
    let settings = &settings.without_memory_limit();
    if Filters::apply_to(settings, kernel) {
        return Discretisation::plan(settings, kernel, data);
    }
    settings.refuse_history("a solve all at once")?;
    let inverted = Inverted::new(kernel, &settings.resources.ranks);
    let scheme = &checked_scheme(settings, &inverted.properties())?;
    let declared = Outline::declared(kernel.properties(), data.field);
    let declared = declared.map(|outline| outline.inverted(inverted.properties()));
    let recipe = Job { settings, scheme, kernel: &inverted }.recipe(declared, data, Purpose::Inverse)?;
    Ok(recipe.plan(recipe.convolution_bytes(None)))
}

pub(crate) fn solve_all_at_once(settings: &Settings, kernel: &dyn Kernel, rhs: Data<'_>) -> Result<Solution> {
    if Filters::apply_to(settings, kernel) {
        // There is no table to save.
        return Ok(solve_whole(settings, kernel, RealEquation::linear(rhs))?);
    }
    with_inverse(settings, kernel, |inverted| convolve_inverse(settings, inverted, rhs))
}

/// One run of a solve all at once, with the `inverted` kernel.
pub(crate) fn convolve_inverse(
    settings: &Settings,
    inverted: &dyn Kernel,
    rhs: Data<'_>,
) -> Result<Solution> {
    within_tolerance(settings, inverted, rhs, Purpose::Inverse, None)
}

/// What a `job` makes of the inverse of a `kernel`, with its products counted as solves.
pub(crate) fn with_inverse<E>(
    settings: &Settings,
    kernel: &dyn Kernel,
    job: impl FnOnce(&dyn Kernel) -> Result<Solution, E>,
) -> Result<Solution, E> {
    let inverted = Inverted::new(kernel, &settings.resources.ranks);
    let mut solution = job(&inverted)?;
    let (stats, mut solves) = (&mut solution.stats, [inverted.solves.load(Relaxed) as f64]);
    if !inverted.properties().collective {
        settings.resources.ranks.sum(&mut solves);
    }
    (stats.solves, stats.matvecs) = ((solves[0] as usize).max(stats.matvecs), 0);
    Ok(solution)
}
