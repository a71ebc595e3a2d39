//! How a Caputo equation starts by default: with Lubich's corrections where they are accurate, which
//! costs next to nothing, and otherwise from the finer steps of a [`Layer`].

use super::fit_error::{early_errors, start_errors};
use super::layer::Layer;
use super::restriction::{Handover, can_take_over};
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::newton::RealTerm;
use crate::plan::Stats;
use crate::start::{Correction, Onset};
use crate::stepper::data::{Reader, time_of};
use crate::stepper::delays::SharedDelays;
use crate::stepper::equal::discretisation::Discretisation;
use crate::stepper::equal::march::March;
use crate::stepper::equal::stability::{is_rough, roughness};
use crate::stepper::equal::state::MarchState;
use crate::stepper::equation::lend;
use crate::stepper::interface::Output;

/// Corrections are tried on so many times the steps that a layer would give, if those are at most so many numbers.
const TRIAL_LENGTH: usize = 4;
const MOST_TRIED_NUMBERS: usize = 1 << 21;
/// A trial ends at once if its start errs by so many times what the method makes of the layer, or by the second number.
const HOPELESS: [f64; 2] = [100.0, 1e-2];
/// The layer of a large system gives at most this share of the steps, or so many.
const THRIFTY_SHARE: usize = 8;
/// The grid takes over at least so many steps away from an echo of the start, as its differences need.
const CLEAR_OF_ECHOES: f64 = 5.5;
/// Stages follow a transient to `tol` if it changes by `(TRANSIENT·tol)^(1/order)` within a step.
const TRANSIENT: f64 = 50.0;

/// Takes the first steps of a `march`, if it has a better start than its corrections as they are. The system may be the
/// `chain` for an equation of high order. Returns the steps that came from a layer.
pub(in crate::stepper::equal) fn start(
    march: &mut March<'_>,
    reader: &mut Reader<'_>,
    delays: Option<&SharedDelays>,
    is_chain: bool,
    output: &mut dyn Output,
) -> Result<usize> {
    let discrete @ Discretisation { settings, scheme, .. } = march.state.discrete;
    let (Onset::Caputo(orders), Some(terms)) = (march.state.onset.clone(), &mut march.state.terms) else {
        return Ok(0);
    };
    let usual = Handover::new(scheme, settings.steps, usize::MAX).given;
    let is_ordinary = orders.iter().all(|order| order.fract() == 0.0);
    let is_large = terms.integrand.is_large(orders.len());
    if scheme.multistep().is_some() {
        // At first order the layer is by far the better. A delay meets the first steps again, between the grid points too. A
        // chain has more powers of `t` than a fit can tell apart, and a fit would cost a large system more than it saves.
        let may_suffice = delays.is_none() && (is_ordinary || (scheme.order() > 1 && !is_chain && !is_large));
        let fits = TRIAL_LENGTH * usual * orders.len() <= MOST_TRIED_NUMBERS;
        if may_suffice && fits && try_corrections(march, reader, &orders, usual)? {
            return Ok(0);
        }
    } else if !can_take_over(scheme)
        || (is_ordinary && is_smooth(discrete, &mut terms.integrand, &reader.data.initial, &orders, usual)?)
    {
        return Ok(0);
    } else if scheme.is_conservative() && orders.iter().any(|&order| order < 1.0) {
        log::warn!(
            "{} never damps the error of a fractional start, which may be large; use a Radau method",
            settings.method
        );
    }

    let latest =
        if is_large { usual.min((settings.steps / THRIFTY_SHARE).max(THRIFTY_SHARE)) } else { usual };
    let echoes =
        delays.iter().flat_map(|delays| delays.borrow().delays.clone()).map(|delay| delay / settings.step());
    let echoes = Vec::from_iter(echoes.flat_map(|echo| [echo, 2.0 * echo]));
    let is_clear = |&n: &usize| echoes.iter().all(|echo| (echo - n as f64).abs() > CLEAR_OF_ECHOES);
    let latest = (latest.div_ceil(4)..=latest).rev().find(is_clear).unwrap_or(latest);
    let handover @ Handover { given, .. } = Handover::new(scheme, settings.steps, latest);

    let mut terms = march.state.terms.take().expect("it had them above");
    let layer =
        Layer { terms: lend(&mut terms), data: reader.data.lend(), orders: &orders, delays, handover };
    let outcome = layer.resolve(march, output);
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
    let discrete @ Discretisation { settings, scheme, .. } = march.state.discrete;
    let order = scheme.order();
    let errors = match (march.read_up_to(reader, 2), &march.state.correction) {
        (Ok(()), Correction::Lubich(lubich)) => start_errors(lubich, orders, order, settings),
        (Ok(()) | Err(Error::Newton { .. } | Error::NotFinite { .. } | Error::Overflow { .. }), _) => {
            Vec::new()
        }
        (Err(error), _) => return Err(error),
    };
    let hopeless = (HOPELESS[0] / (given as f64).powi(order as i32)).clamp(settings.tol, HOPELESS[1]);
    if !errors.is_empty() && peak(&errors) <= hopeless * peak(&march.state.scales) {
        let outcome = march.read_up_to(reader, TRIAL_LENGTH * given + 1);
        let grid = &march.state.solution;
        let early = match &march.state.correction {
            Correction::Lubich(lubich) => early_errors(lubich, orders, order, grid, given),
            _ => Vec::new(),
        };
        // The layer would leave the error that the method makes after it.
        let (floor, later) = (settings.tol * peak(&grid.values), roughness(grid, given..usize::MAX, order));
        let is_accurate = errors
            .iter()
            .zip(early)
            .zip(later)
            .all(|((start, early), later)| start.max(early) <= floor.max(later));
        if is_accurate || matches!(outcome, Err(Error::Interrupted | Error::Callback { .. })) {
            return outcome.map(|()| true);
        }
    }
    log::debug!("the starting corrections leave errors of {:.1e}; starting from finer steps", peak(&errors));
    let spent = Stats { evaluations: 0, ..march.state.solution.stats };
    march.state = MarchState::new(discrete, march.state.terms.take(), march.state.onset.clone());
    march.state.solution.stats.add_work(spent);
    Ok(false)
}

/// Whether a layer of so many `given` steps could not improve an ordinary differential equation: it has no transient that dies
/// before the handover, or the steps follow that to the tolerance.
fn is_smooth(
    Discretisation { settings, scheme, .. }: &Discretisation<'_>,
    term: &mut RealTerm<'_>,
    initial: &[f64],
    orders: &[f64],
    given: usize,
) -> Result<bool> {
    let (step, fine) = (settings.step(), (TRANSIENT * settings.tol).powf((scheme.order() as f64).recip()));
    if !(contracts(term, initial, orders, step, fine)?
        || contracts(term, initial, orders, step * given as f64, 1.0)?)
    {
        return Ok(false);
    }
    let mut value = vec![0.0; initial.len()];
    term.evaluate(&[0.0], initial, &mut value).map(|()| all_finite(&value))
}

/// Whether Picard's iteration over `[0, step]` contracts by this `factor`: as a whole, and in each component at least once in
/// two, since one that others drive starts late.
fn contracts(
    term: &mut RealTerm<'_>,
    initial: &[f64],
    orders: &[f64],
    step: f64,
    factor: f64,
) -> Result<bool> {
    /// Smaller moves than this share of the initial value are rounding.
    const ROUNDING: f64 = 1e-14;
    let (mut u, mut value, mut moves) = (initial.to_vec(), vec![0.0; initial.len()], Vec::<Vec<f64>>::new());
    for _ in 0..3 {
        term.evaluate(&[step], &u, &mut value)?;
        let next = Vec::from_iter((0..u.len()).map(|i| initial[i] - step.powf(orders[i]) * value[i]));
        if !all_finite(&next) {
            return Ok(false);
        }
        moves.push(next.iter().zip(&u).map(|(new, old)| (new - old).abs()).collect());
        u = next;
    }
    let shrinks = |before: f64, after: f64| after <= (factor * before).max(ROUNDING * peak(initial));
    let each = |i: usize| shrinks(moves[0][i], moves[1][i]) || shrinks(moves[1][i], moves[2][i]);
    Ok(moves.is_sorted_by(|before, after| shrinks(peak(before), peak(after))) && (0..u.len()).all(each))
}
