//! The choice between the exact table and shells.

use super::calderon::Calderon;
use super::scene::Scene;
use super::storage::{Cost, Storage, samples};
use crate::bem::refusal::require;
use crate::bem::shells::Partition;
use crate::{Error, History, Plan, Sampling, Solver};
use std::fmt;
use std::str::FromStr;

/// The least that each pair of unknowns takes in a table.
const BYTES_PER_PAIR: f64 = 17.0;
/// The least that each unknown takes for its geometry and its near pairs: on a soft surface, and on any other.
const BYTES_NEAR: [f64; 2] = [10_000.0, 30_000.0];

/// How the operators of a [`Scattering`](crate::bem::Scattering) problem are held.
///
/// Choices parse from `auto`, `table` and `shells`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Assembly {
    /// Shells if the tolerance allows, the method damps and they are cheaper, or if the table does not fit in memory.
    /// With a maximum frequency, the tolerance 1e-3 always allows them.
    /// A solver with a history or a sampling of its own choice gets the table.
    #[default]
    Auto,
    /// Dense matrices at a few frequencies, which follow the tolerance.
    Table,
    /// [Shells](crate::bem::SingleLayer::shells), which take far less memory, and whose accuracy is fixed.
    Shells,
}

impl fmt::Display for Assembly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for Assembly {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let unknown =
            || Error::invalid("assembly", format!("{name:?} is unknown; use auto, table or shells"));
        let mut choices = [Self::Auto, Self::Table, Self::Shells].into_iter();
        choices.find(|choice| choice.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}

/// The march that a [`Scattering`](crate::bem::Scattering) problem would take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Never `Auto`.
    pub assembly: Assembly,
    /// Its evaluations and memory.
    pub plan: Plan,
    /// How closely the field follows that of the exact operators, relative to its peak: the solver's
    /// tolerance for the table, and their own accuracy for shells. With a method that does not damp, shells may
    /// differ by up to the error of its steps.
    pub accuracy: f64,
    /// The work, as the multiply-adds of a far-field pass that would take about as long.
    pub work: f64,
}

/// Refuses a run by a bound from below of its memory, from the number of unknowns alone.
pub(super) fn afford_least(scene: &Scene, solver: &Solver, asked: Assembly) -> Result<(), Error> {
    let unknowns = scene.least_unknowns() as f64;
    let per_pair = if asked == Assembly::Table { BYTES_PER_PAIR } else { 0.0 };
    solver.afford(
        16.0 * unknowns * samples(solver)?.0,
        unknowns * (per_pair * unknowns + BYTES_NEAR[usize::from(!scene.is_soft())]),
    )
}

/// Shells are an option if their accuracy is `enough`.
pub(super) fn choose(
    formulation: &Calderon,
    solver: &Solver,
    asked: Assembly,
    enough: f64,
) -> Result<Estimate, Error> {
    let (history, sampling) = (solver.choices().history, solver.choices().sampling);
    let estimate = |assembly: Assembly, storage: Storage| {
        let Cost { plan, accuracy, work } = formulation.cost(solver, storage)?;
        Ok(Estimate { assembly, plan, accuracy, work })
    };
    let shells = || {
        let reason = "shells have a history of their own; leave it at auto, or take the table";
        require(matches!(history, History::Auto | History::Sum), "history", reason)?;
        estimate(Assembly::Shells, Storage::Shells)
    };
    if asked == Assembly::Shells || (asked == Assembly::Auto && history == History::Sum) {
        return shells();
    }
    let table = estimate(Assembly::Table, Storage::Table)?;
    let fits = solver.afford_plan(&table.plan).is_ok();
    // Without damping, the error of the steps lies at frequencies that shells do not hold.
    let is_allowed = solver.tolerance() >= Partition::ACCURACY && !solver.method().is_conservative();
    if asked == Assembly::Table
        || (sampling, history) != (Sampling::Auto, History::Auto)
        || (fits && !is_allowed)
    {
        return Ok(table);
    }
    let is_better = |shells: &Estimate| match fits {
        true => {
            shells.accuracy <= enough && shells.work < table.work && solver.afford_plan(&shells.plan).is_ok()
        }
        false => shells.plan.bytes < table.plan.bytes,
    };
    match shells() {
        Err(Error::Invalid { .. }) => Ok(table),
        shells => Ok(Some(shells?).filter(is_better).unwrap_or(table)),
    }
}
