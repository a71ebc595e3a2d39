//! The choice between the exact table and shells.

use super::layers::SingleLayer;
use super::refusal::require;
use super::shells::Layout;
use crate::{Error, History, Plan, Sampling, Solver};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// The tolerance that a march on shells runs at. Their own error is larger.
pub(super) const SHELL_TOL: f64 = 1e-5;

/// How the operators of a [`Scattering`](super::Scattering) problem are held.
///
/// Choices parse from `auto`, `table` and `shells`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Assembly {
    /// Shells if the tolerance allows, the method damps and they are cheaper, or if the table does not fit in memory.
    /// A solver with a history or a sampling of its own choice gets the table.
    #[default]
    Auto,
    /// Dense matrices at a few frequencies, which follow the tolerance.
    Table,
    /// [Shells](SingleLayer::shells), whose memory grows like the triangles and whose accuracy is fixed.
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

/// The march that a [`Scattering`](super::Scattering) problem would take.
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

/// What the choice is made from.
pub(super) struct Candidates<'a> {
    pub layer: &'a SingleLayer,
    pub layout: &'a dyn Fn() -> Result<Arc<Layout>, Error>,
    pub solver: &'a Solver,
    pub triangles: usize,
}

impl Candidates<'_> {
    pub fn choose(&self, asked: Assembly) -> Result<Estimate, Error> {
        let (tol, sampling, history) = self.solver.choices();
        match asked {
            Assembly::Table => return self.table(),
            Assembly::Shells => return self.shells(),
            Assembly::Auto if history == History::Sum => return self.shells(),
            Assembly::Auto => {}
        }
        let table = self.table()?;
        let fits = self.solver.affords(table.plan.bytes);
        // Without damping, the error of the steps lies at frequencies that shells do not hold.
        let is_allowed = tol >= Layout::ACCURACY && !self.solver.is_conservative();
        if (sampling, history) != (Sampling::Auto, History::Auto) || (fits && !is_allowed) {
            return Ok(table);
        }
        let is_better = |shells: &Estimate| match fits {
            true => {
                shells.accuracy <= tol && shells.work < table.work && self.solver.affords(shells.plan.bytes)
            }
            false => shells.plan.bytes < table.plan.bytes,
        };
        match self.shells() {
            Err(Error::Invalid { .. }) => Ok(table),
            shells => Ok(Some(shells?).filter(is_better).unwrap_or(table)),
        }
    }

    /// The weights are rough, within a factor of about three; only their ratios to those of the shells matter.
    fn table(&self) -> Result<Estimate, Error> {
        let plan = self.solver.plan::<f64>(self.layer, self.triangles)?;
        let (d, evaluations, (samples, stages)) =
            (self.triangles as f64, plan.evaluations as f64, self.samples()?);
        let (integrals, factors) = (2.5e4 * d * d + 5e7 * d, 5.0 * stages * d.powi(3));
        let work = integrals + factors + d * d * (900.0 * evaluations + 120.0 * samples);
        Ok(Estimate { assembly: Assembly::Table, plan, accuracy: self.solver.choices().0, work })
    }

    fn shells(&self) -> Result<Estimate, Error> {
        let reason = "shells have a history of their own; leave it at auto, or take the table";
        require(matches!(self.solver.choices().2, History::Auto | History::Sum), "history", reason)?;
        let layout = (self.layout)()?;
        let plan =
            self.solver.clone().tol(SHELL_TOL).plan::<f64>(&self.layer.on(layout.clone()), self.triangles)?;
        let (samples, stages) = self.samples()?;
        let (d, near) = (self.triangles as f64, layout.near_pairs as f64);
        let per_sample =
            10.0 * layout.pairs() + 1e3 * near * (1.0 + 1.0 / stages) + 500.0 * d * layout.terms() as f64;
        let work = 5e7 * d + 5e4 * near + samples * per_sample;
        Ok(Estimate { assembly: Assembly::Shells, plan, accuracy: layout.accuracy, work })
    }

    /// The values in time of each unknown, and those of one step.
    fn samples(&self) -> Result<(f64, f64), Error> {
        let times =
            |steps: usize| self.solver.clone().truncated(steps).sample_times().map(|times| times.len());
        let stages = (times(2)? - times(1)?) as f64;
        Ok((stages * self.solver.steps() as f64, stages))
    }
}
