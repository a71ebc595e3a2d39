//! The whole solve of a Caputo equation.

use super::posed::{Integrals, Posed};
use crate::error::Result;
use crate::number::Number;
use crate::plan::Subtask;
use crate::problem::Caputo;
use crate::settings::{Settings, Start};
use crate::solution::{Failure, Solution};
use crate::step::Onset;

#[inline(never)]
pub(crate) fn solve<T: Number>(
    settings: &Settings,
    problem: Caputo<'_, T>,
) -> Result<Solution<T>, Failure<T>> {
    problem.validate()?;
    settings.validate()?;
    let Caputo { orders, rate, initial, slope } = problem;
    settings.ranks.require_same(|| format!("alpha = {orders:?}").replace(", ", " "))?;
    let is_uniform = orders.iter().all(|&order| order == orders[0]);
    let mut posed = Posed {
        kernel: &Integrals(if is_uniform { vec![orders[0]] } else { orders.clone() }),
        orders: (0..initial.len() * T::PARTS).map(|i| orders[i / T::PARTS % orders.len()]).collect(),
        term: rate.negated().real.agreed(&settings.ranks),
        initial: &initial,
        slope: &slope,
    };
    let oscillates = orders.iter().any(|&order| order > 1.5);
    let tol = if oscillates { Subtask::Oscillator.tolerance(settings.tol) } else { settings.tol };
    let discrete = posed.prepare(&Settings { tol, ..settings.clone() })?;
    let (solution, given) = match settings.start {
        Start::Auto | Start::Jump => posed.solve_with_best_start(&discrete)?,
        _ => (posed.solve_from(&discrete, Onset::Caputo(posed.orders.clone()))?, 0),
    };
    posed.review_signs(&solution);
    posed.review_oscillation(&discrete, &solution, given);
    Ok(solution)
}
