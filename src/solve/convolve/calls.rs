//! Convolutions, and solves all at once, which are convolutions with the inverse kernel.

use super::accuracy::Call;
use super::start::Data;
use crate::algebra::number::Number;
use crate::error::{Result, require};
use crate::kernel::{AnyKernel, DataShape, Field, Inverted, Kernel, Outline};
use crate::plan::settings::Settings;
use crate::plan::{Plan, Purpose, checked_scheme};
use crate::stepper::equal as march;
use crate::stepper::problem::Equation;
use crate::stepper::signal::{Reader, Signal};
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, Setup, Weights};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// At the given `steps`, or at all.
#[inline(never)]
pub(crate) fn convolve<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Signal<'_, T>,
    steps: Option<&[usize]>,
) -> Result<Solution<T>> {
    let sound =
        steps.is_none_or(|steps| !steps.is_empty() && steps.iter().all(|&step| step <= settings.steps));
    require(sound, "steps to evaluate at", || {
        format!("give at least one, each from 0 to {}", settings.steps)
    })?;
    settings.ranks.require_same(|| format!("at = {steps:?}").replace(", ", " "))?;
    apply(settings, kernel, data, Purpose::Forward, steps)
}

fn apply<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Signal<'_, T>,
    purpose: Purpose,
    steps: Option<&[usize]>,
) -> Result<Solution<T>> {
    let scheme = &checked_scheme(settings, &kernel.properties())?;
    settings.start.suits(scheme)?;
    if !Filters::apply_to(settings, kernel) {
        settings.refuse_history("a convolution or a solve all at once")?;
    }
    let mut data = Data::new(Reader::new(data, settings, scheme)?);
    let solution = Call { scheme, kernel, purpose, steps }.within_tolerance(settings, &mut data)?;
    Ok(solution.cast())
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
    let settings = &Settings { memory_limit: None, ..settings.clone() };
    if Filters::apply_to(settings, kernel) {
        return march::plan(settings, kernel, data);
    }
    let inverted = Inverted { kernel, ranks: &settings.ranks, solves: Arc::default() };
    let scheme = &checked_scheme(settings, &inverted.properties())?;
    let declared =
        Outline::declared(kernel.properties(), data.field).map(|own| own.inverted(inverted.properties()));
    let recipe =
        Setup::recipe_for(Job { settings, scheme, kernel: &inverted }, declared, data, Purpose::Inverse)?;
    Ok(recipe.plan(recipe.convolution_bytes(None)))
}

#[inline(never)]
pub(crate) fn solve_all_at_once<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    rhs: Signal<'_, T>,
) -> Result<Solution<T>> {
    if Filters::apply_to(settings, kernel) {
        // There is no table to save.
        return Ok(march::solve(settings, Box::new(AnyKernel(kernel)), Equation::new(rhs))?);
    }
    let solves = Arc::new(AtomicUsize::new(0));
    let inverted = Inverted { kernel, ranks: &settings.ranks, solves: solves.clone() };
    let mut solution = apply(settings, &inverted, rhs, Purpose::Inverse, None)?;
    let (stats, mut solves) = (&mut solution.stats, [solves.load(Relaxed) as f64]);
    if !inverted.properties().collective {
        settings.ranks.sum(&mut solves);
    }
    (stats.solves, stats.matvecs) = ((solves[0] as usize).max(stats.matvecs), 0);
    Ok(solution)
}
