//! A convolution whose errors are small against its result.
//!
//! The errors of the weights are relative to `‖K‖·‖g‖`, and only the result shows how far it lies below that. If it is
//! far below, or the checks find a table too coarse, closer weights follow. If rounding may be as large as the result, a second run measures it.

use super::pass::convolve_table;
use super::start::{Data, Run, USUAL_ERROR, largest_norm};
use super::terms::{convolve_filters, convolve_terms};
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::plan::sampling::Sampling;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Purpose, checked_scheme};
use crate::stepper::data::{self, Reader, time_of};
use crate::stepper::equal::{Doubt, Loss, ROUNDING};
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, MOST_MEASURED, SumSetup};

/// The error that closer weights aim at, in tolerances. It leaves room for a result that then turns out smaller still.
const AIMED_AT: f64 = 0.5;
/// A result so far below what the kernel makes of slow data is zero, and needs no digits of its own.
const AS_GOOD_AS_ZERO: f64 = 1e-4;

/// At the given `steps`, or at all.
pub(super) fn within_tolerance(
    asked: &Settings,
    kernel: &dyn Kernel,
    data: data::Data<'_>,
    purpose: Purpose,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    let scheme = &checked_scheme(asked, &kernel.properties())?;
    asked.start.suits(scheme)?;
    if !Filters::apply_to(asked, kernel) {
        asked.refuse_history("a convolution or a solve all at once")?;
    }
    let convolve = |settings: &Settings, data: &mut Data<'_>| {
        once(Job { settings, scheme, kernel }, data, purpose, steps).map_err(|error| asked.origin.date(error))
    };
    let (mut settings, mut data) = (asked.clone(), Data::new(Reader::new(data, asked, scheme)));
    let (mut run, least) = (convolve(asked, &mut data)?, Budget::least_tolerance(kernel.properties().noise));
    let size = largest_norm(&data.samples, data.width());
    // The paper's meshes do not follow the tolerance.
    while run.tol > 2.0 * least && !matches!(settings.sampling, Sampling::Paper { .. }) {
        let result = largest_norm(&run.solution.values, run.solution.width);
        let error = (USUAL_ERROR * run.tol * run.largest * size / result).max(run.measured) / asked.tol;
        if error <= MOST_MEASURED || error.is_nan() {
            break;
        }
        log::info!("the errors of the weights are too large for the result; taking closer ones");
        let spent = { run.solution }.stats;
        settings.tol = (settings.tol * AIMED_AT / error).max(least);
        run = convolve(&settings, &mut data)?;
        run.solution.stats.add_work(spent);
    }

    let Run { mut solution, gains: [low, gain], tol, drift, .. } = run;
    let (job, harmless) = (Job { settings: &settings, scheme, kernel }, AS_GOOD_AS_ZERO * low);
    let doubt = Doubt { job, drift, error_of_step: tol.max(ROUNDING), gain, steepness: gain / low, harmless };
    let loss = doubt.settle(&mut solution, &std::mem::take(&mut data.samples), |settings, samples| {
        data.samples = samples;
        Ok(convolve(settings, &mut data)?.solution)
    });
    let Some(Loss { is_growth, cause, .. }) = loss? else { return Ok(solution) };
    Err(Error::invalid(if is_growth { "t_end" } else { "steps" }, cause))
}

fn once(job: Job<'_>, data: &mut Data<'_>, purpose: Purpose, steps: Option<&[usize]>) -> Result<Run> {
    let run = if let Some(filters) = Filters::new(job, data.shape)? {
        convolve_filters(job, &filters, data, steps)?
    } else if let Some(setup) = SumSetup::new(job, data.shape, purpose)? {
        convolve_terms(&setup, data, steps)?
    } else {
        convolve_table(job, purpose, data, steps)?
    };
    if let Some(index) = run.solution.values.iter().position(|value| !value.is_finite()) {
        let step = run.solution.step_of(index / run.solution.width);
        return Err(Error::Overflow { step, time: time_of(job.settings, step, 0.0) });
    }
    job.settings.resources.ranks.confirm(run.solution.values.iter().copied());
    Ok(run)
}
