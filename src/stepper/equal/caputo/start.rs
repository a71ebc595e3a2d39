//! The start of a Caputo equation: a trial of Lubich's corrections, which cost next to nothing, or else a [layer](super::layer).

use super::fit_error::{early_errors, start_errors};
use super::layer::{first_echoes, resolve_layer};
use super::restriction::Handover;
use crate::algebra::peak;
use crate::error::{Error, Result};
use crate::start::{Data, Facts, Onset, Treatment, decide};
use crate::stepper::data::{Reader, time_of};
use crate::stepper::delays::SharedDelays;
use crate::stepper::equal::discretisation::Discretisation;
use crate::stepper::equal::march::March;
use crate::stepper::equal::stability::{is_rough, roughness};
use crate::stepper::equation::lend;
use crate::stepper::interface::Output;
use std::iter::zip;

/// Corrections are tried on so many times the steps that a layer would give, if those are at most so many numbers.
const TRIAL_LENGTH: usize = 4;
const MOST_TRIED_NUMBERS: usize = 1 << 21;
/// A trial ends at once if its start errs by so many times what the method makes of the layer, or by the second number.
const HOPELESS: [f64; 2] = [100.0, 1e-2];

/// Takes the first steps of a `march`, unless it starts like any other. The system may be the `chain` for an equation of
/// high order. Returns the steps that came from a layer.
pub(in crate::stepper::equal) fn start(
    march: &mut March<'_>,
    reader: &mut Reader<'_>,
    delays: Option<&SharedDelays>,
    is_chain: bool,
    output: &mut dyn Output,
) -> Result<usize> {
    let (Discretisation { settings, scheme, .. }, onset) = (march.state.discrete, &march.state.onset.clone());
    let (Onset::Caputo(orders), Some(terms)) = (onset, &march.state.terms) else { return Ok(0) };
    let is_large = terms.integrand.is_large(orders.len());
    let echoes = Vec::from_iter(first_echoes(delays).iter().map(|echo| echo / settings.step()));
    let handover @ Handover { given, .. } = Handover::new(scheme, settings.steps, is_large, &echoes);
    let facts = Facts {
        may_try_corrections: delays.is_none() && TRIAL_LENGTH * given * orders.len() <= MOST_TRIED_NUMBERS,
        is_intricate: is_chain || is_large,
        ..Facts::new(settings, scheme, onset, Data::Jump)
    };
    match decide(&facts) {
        Treatment::Layer => {}
        Treatment::OfIntegrand(_)
            if settings.start.is_automatic() && !try_corrections(march, reader, orders, given)? =>
        {
            march.state.restart()
        }
        _ => return Ok(0),
    }
    if scheme.multistep().is_none() && scheme.is_conservative() && orders.iter().any(|&order| order < 1.0) {
        log::warn!(
            "{} never damps the error of a fractional start, which may be large; use a Radau method",
            settings.method
        );
    }

    let mut terms = march.state.terms.take().expect("it had them above");
    let outcome =
        resolve_layer(march, (lend(&mut terms), reader.data.lend(), orders), delays, handover, output);
    march.state.terms = Some(terms);
    march.caputo.iter_mut().for_each(|review| review.given = given);
    outcome?;
    let first = if delays.is_some() { given.saturating_sub(3) } else { given / 2 };
    if is_rough(&march.state.solution, first.max(3)..usize::MAX, peak(&march.state.scales)) {
        log::log!(
            settings.control.doubt(),
            "the steps cannot resolve the solution near t = {:.3e}; take more",
            settings.origin.at(time_of(settings, given, 0.0))
        );
    }
    Ok(given)
}

/// Marches with Lubich's corrections, and keeps those steps unless the corrections are their largest error. A layer would
/// give so many `given` steps.
fn try_corrections(
    march: &mut March<'_>,
    reader: &mut Reader<'_>,
    orders: &[f64],
    given: usize,
) -> Result<bool> {
    let Discretisation { settings, scheme, .. } = march.state.discrete;
    let order = scheme.order();
    let errors = match (march.read_up_to(reader, 2), &march.state.correction.of_integrand) {
        (Ok(()), Some(lubich)) => start_errors(lubich, orders, order, settings),
        (Ok(()) | Err(Error::Newton { .. } | Error::NotFinite { .. } | Error::Overflow { .. }), _) => {
            Vec::new()
        }
        (Err(error), _) => return Err(error),
    };
    let hopeless = (HOPELESS[0] / (given as f64).powi(order as i32)).clamp(settings.tol, HOPELESS[1]);
    if !errors.is_empty() && peak(&errors) <= hopeless * peak(&march.state.scales) {
        let outcome = march.read_up_to(reader, TRIAL_LENGTH * given + 1);
        let grid = &march.state.solution;
        let lubich = march.state.correction.of_integrand.iter();
        let early = lubich.flat_map(|lubich| early_errors(lubich, orders, order, grid, given));
        // The layer would leave the error that the method makes after it.
        let (floor, later) = (settings.tol * peak(&grid.values), roughness(grid, given..usize::MAX, order));
        let is_accurate = zip(zip(&errors, early), later)
            .all(|((start, early), later)| start.max(early) <= floor.max(later));
        if is_accurate || matches!(outcome, Err(Error::Interrupted | Error::Callback { .. })) {
            return outcome.map(|()| true);
        }
    }
    log::debug!("the starting corrections leave errors of {:.1e}; starting from finer steps", peak(&errors));
    Ok(false)
}
