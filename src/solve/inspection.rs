//! What a layer on top of the solver asks of it, and of its solutions.

use super::solver::Solver;
use crate::algebra::number::Number;
use crate::error::{Result, require};
use crate::plan::origin::Origin;
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Start};
use crate::plan::{Plan, Stats};
use crate::runtime::ranks::{Footprint, Ranks};
use crate::scheme::{Method, Scheme};
use crate::stepper::solution::{Engine, Solution};
use std::f64::consts::FRAC_PI_2;

/// What the user has set on a [`Solver`]. A layer on top may fill in the rest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choices {
    /// None if an adaptive solver is free to pick it.
    pub method: Option<Method>,
    /// None by default.
    pub tol: Option<f64>,
    /// Where the kernel is evaluated.
    pub sampling: Sampling,
    /// How a march applies the past.
    pub history: History,
    /// How data are treated at the start.
    pub start: Start,
}

impl Solver {
    /// The options that have been set.
    pub fn choices(&self) -> Choices {
        let (settings, control) = (&self.settings, &self.settings.control);
        Choices {
            method: (control.has_method || !control.is_adaptive).then(|| settings.method.clone()),
            tol: control.has_tol.then_some(settings.tol),
            sampling: settings.sampling,
            history: settings.history,
            start: settings.start.clone(),
        }
    }

    /// What [`comm`](Self::comm) has set.
    pub fn ranks(&self) -> &Ranks {
        &self.settings.resources.ranks
    }

    /// How long the run lasts.
    pub fn duration(&self) -> f64 {
        self.settings.t_end
    }

    /// The length of an equal step.
    pub fn step(&self) -> f64 {
        self.settings.step()
    }

    /// The same options, with so many equal `steps` from `t0` to `end`.
    pub fn between(&self, t0: f64, end: f64, steps: usize) -> Self {
        let mut solver = self.clone().with_steps(steps);
        (solver.settings.origin, solver.settings.t_end) = (Origin { t0, end }, end - t0);
        solver
    }

    /// Plans and limits the memory as for a run on so many `ranks`, such as one that is meant for a cluster.
    pub fn planned_for(mut self, ranks: usize) -> Self {
        self.settings.resources.planned_ranks = Some(ranks);
        self
    }

    /// Refuses parameters that are out of range, and all but equal steps that are all kept.
    pub fn validate(&self) -> Result<()> {
        self.keeping.refuse()?;
        self.settings.validate()?;
        Scheme::new(self.method(), FRAC_PI_2).map(drop)
    }

    /// Refuses `common` bytes on each rank and `split` ones on all together, if they exceed the [limit](Self::memory_limit).
    pub fn afford(&self, common: f64, split: f64) -> Result<()> {
        self.settings.resources.afford(Footprint { alone: common + split, common, split })
    }

    /// The same for the memory of a `plan`.
    pub fn afford_plan(&self, plan: &Plan) -> Result<()> {
        self.settings.resources.afford(plan.memory)
    }

    /// The solution with these [values](Solution::values) and [stages](Solution::stages), on all of the grid or on its
    /// first steps. A multistep method has no stages to give.
    pub fn solution<T: Number>(&self, dimension: usize, values: &[T], stages: &[T]) -> Result<Solution<T>> {
        self.validate()?;
        let scheme = Scheme::new(self.method(), FRAC_PI_2)?;
        let points = values.len().checked_div(dimension).unwrap_or(0);
        let mut solution = Solution::on_grid(&self.settings, &scheme, T::PARTS * dimension.min(values.len()));
        let of_stages = points.saturating_sub(1) * solution.stage_offsets().len();
        let is_on_grid = (1..=self.steps() + 1).contains(&points) && values.len() == points * dimension;
        require(is_on_grid && stages.len() == of_stages * dimension, "values", || {
            format!(
                "give {dimension} numbers for each grid point from the first on, and for each stage between them"
            )
        })?;
        (solution.values, solution.stages) =
            (bytemuck::cast_slice(values).into(), bytemuck::cast_slice(stages).into());
        Ok(solution)
    }
}

impl<T: Number> Solution<T> {
    /// The start, the end and the steps of a run on equal steps, even if it has not finished them.
    pub fn grid(&self) -> (f64, f64, usize) {
        (self.origin.t0, self.origin.at(self.t_end), self.steps)
    }

    /// The history path of the march that this came from, and otherwise `Auto`.
    pub fn history(&self) -> History {
        self.history
    }

    /// The same under the name of another [engine](Self::engine), for a layer that refines the steps itself.
    #[must_use]
    pub fn with_engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    /// The counts, to [add](Stats::add_work) those of other runs.
    pub fn stats_mut(&mut self) -> &mut Stats {
        &mut self.stats
    }
}
