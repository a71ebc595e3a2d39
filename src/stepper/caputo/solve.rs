//! The whole solve of a Caputo equation.

use super::chain::as_chain;
use super::delays::{Delays, Shared};
use super::posed::{Integrals, Posed};
use crate::algebra::number::Number;
use crate::error::Result;
use crate::plan::Subtask;
use crate::plan::origin::Origin;
use crate::plan::settings::Settings;
use crate::start::Onset;
use crate::stepper::problem::{Caputo, Term};
use crate::stepper::solution::{Failure, Solution, map_steps};

#[inline(never)]
pub(crate) fn solve<T: Number>(
    settings: &Settings,
    mut problem: Caputo<'_, T>,
) -> Result<Solution<T>, Failure<T>> {
    problem.validate()?;
    settings.validate()?;
    settings.ranks.require_same(|| {
        let (Caputo { orders, terms, .. }, delays) =
            (&problem, problem.delays.as_ref().map(|(delays, _)| delays));
        let parts =
            [format!("alpha = {orders:?}"), format!("terms = {terms:?}"), format!("delays = {delays:?}")];
        parts.map(|part| part.replace(", ", " ")).join(", ")
    })?;
    let (width, from_zero) =
        (problem.initial.len() * T::PARTS, &Settings { origin: Origin::ZERO, ..settings.clone() });
    let delays = problem
        .delays
        .take()
        .map(|(delays, prehistory)| Delays::new(settings, delays, prehistory, &problem.initial));
    let delays = delays.transpose()?;
    problem.rate = Term::of(match &delays {
        Some(delays) => Delays::supply(delays, problem.rate.real).for_run(from_zero),
        None => problem.rate.real.for_run(settings),
    });
    let is_chain = problem.is_chain();
    let system = if is_chain { as_chain(problem) } else { problem };
    map_steps(solve_system(from_zero, (settings.origin, is_chain), system, delays), |solution| {
        solution.narrowed(width)
    })
}

/// For orders up to 2, and one term.
fn solve_system<'a, T: Number>(
    settings: &Settings,
    (origin, is_chain): (Origin, bool),
    Caputo { orders, rate, initial, derivatives, .. }: Caputo<'a, T>,
    delays: Option<Shared<'a>>,
) -> Result<Solution<T>, Failure<T>> {
    let slope = derivatives.into_iter().next().unwrap_or_else(|| vec![T::default(); initial.len()]);
    let mut posed = Posed {
        kernel: &Integrals::new(&orders, rate.real.is_large(initial.len() * T::PARTS)),
        orders: (0..initial.len() * T::PARTS).map(|i| orders[i / T::PARTS % orders.len()]).collect(),
        term: rate.negated().real,
        initial: &initial,
        slope: &slope,
        delays,
        is_chain,
        origin,
    };
    let oscillates = orders.iter().any(|&order| order > 1.5);
    let tol = if oscillates { Subtask::Oscillator.tolerance(settings.tol) } else { settings.tol };
    let discrete = posed.prepare(&Settings { tol, ..settings.clone() })?;
    let (solution, given) = match settings.start.is_automatic() {
        true => posed.solve_with_best_start(&discrete)?,
        false => (posed.solve_from(&discrete, Onset::Caputo(posed.orders.clone()))?, 0),
    };
    posed.review_signs(&solution);
    posed.review_oscillation(&discrete, &solution, given);
    Ok(solution)
}
