//! What the boundary elements ask of a solver and of its solutions.

use super::solver::Solver;
use crate::algebra::number::Number;
use crate::error::Result;
use crate::plan::origin::Origin;
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings, Start};
use crate::runtime::ranks::Ranks;
use crate::scheme::Scheme;
use crate::stepper::solution::Solution;

impl Solver {
    /// How long the run lasts.
    #[cfg(feature = "bem")]
    pub(crate) fn length(&self) -> f64 {
        self.settings.t_end
    }

    /// The length of a step.
    #[cfg(feature = "bem")]
    pub(crate) fn step(&self) -> f64 {
        self.settings.t_end / self.settings.steps as f64
    }

    /// The same solver with so many `steps` from `t0` to `end`.
    #[cfg(feature = "bem")]
    pub(crate) fn between(&self, t0: f64, end: f64, steps: usize) -> Self {
        let mut solver = self.clone().with_steps(steps);
        (solver.settings.origin, solver.settings.t_end) = (Origin { t0, end }, end - t0);
        solver
    }

    /// The same method and options on another grid, in this process alone, with no observer and the default memory limit.
    #[cfg(feature = "bem")]
    pub(crate) fn on_grid(&self, t_end: f64, steps: usize) -> Self {
        Self {
            settings: Settings {
                origin: Origin { t0: 0.0, end: t_end },
                t_end,
                steps,
                observer: None,
                memory_limit: None,
                ..self.settings.clone()
            },
        }
        .comm(Ranks::default())
    }

    #[cfg(feature = "bem")]
    pub(crate) fn ranks(&self) -> &Ranks {
        &self.settings.ranks
    }

    /// The same solver, for plans of a run on so many `ranks`.
    #[cfg(feature = "cli")]
    pub(crate) fn planned_for(mut self, ranks: usize) -> Self {
        self.settings.planned_ranks = ranks;
        self
    }

    /// The tolerance, the sampling and the history.
    #[cfg(feature = "bem")]
    pub(crate) fn choices(&self) -> (f64, Sampling, History) {
        (self.settings.tol, self.settings.sampling, self.settings.history)
    }

    /// Whether the method damps no frequency.
    #[cfg(feature = "bem")]
    pub(crate) fn is_conservative(&self) -> bool {
        Scheme::new(&self.settings.method, 0.0).is_ok_and(|scheme| scheme.is_conservative())
    }

    /// Whether the steps damp all waves from this angular `frequency` on, by at least this `share` per radian.
    #[cfg(feature = "bem")]
    pub(crate) fn damps(&self, frequency: f64, share: f64) -> bool {
        let least = frequency * self.step();
        let gain = |z: crate::Complex64| if z.im.abs() < least { -1.0 } else { -z.re / z.im.abs() };
        Scheme::new(&self.settings.method, 0.0).is_ok_and(|scheme| {
            !scheme.is_conservative() && scheme.largest_on_circle(-1e-9, 400, gain) <= -share
        })
    }

    /// Whether a run of `bytes` is within the memory limit.
    #[cfg(feature = "bem")]
    pub(crate) fn affords(&self, bytes: u64) -> bool {
        self.settings.afford(bytes as f64).is_ok()
    }

    /// The same solver with the plain start, for a `call` that has no use for another.
    #[cfg(feature = "bem")]
    pub(crate) fn plain(&self, call: &str) -> Result<Self> {
        self.settings.control.require_equal_steps()?;
        crate::error::require(self.settings.origin.t0 >= 0.0, "t0", || {
            format!("{call} cannot start before zero; delay the signal")
        })?;
        self.settings.refuse_corrections(call)?;
        Ok(self.clone().start(Start::Plain))
    }
}

impl<T: Number> Solution<T> {
    /// With the components of an `other` solution on the same grid after its own.
    #[cfg(feature = "bem")]
    pub(crate) fn beside(mut self, other: &Self) -> Self {
        for (own, more) in [(&mut self.values, &other.values), (&mut self.stages, &other.stages)] {
            let rows = own.chunks_exact(self.width).zip(more.chunks_exact(other.width));
            *own = rows.flat_map(|(own, more)| own.iter().chain(more).copied()).collect();
        }
        self.width += other.width;
        self.stats.add_work(other.stats);
        self
    }

    /// Zeros in `width` components, on the same grid continued by so many steps `before` and `after`.
    #[cfg(feature = "bem")]
    pub(crate) fn silence(&self, width: usize, before: usize, after: usize) -> Self {
        let (step, steps) = (self.t_end / self.steps as f64, before + self.len() - 1 + after);
        let t0 = Some(self.origin.t0 - before as f64 * step).filter(|&t0| t0 > 1e-6 * step).unwrap_or(0.0);
        let mut silence = Self::empty(steps as f64 * step, steps, width);
        silence.origin = Origin { t0, ..Origin::ZERO };
        silence.values = vec![0.0; (steps + 1) * width];
        silence.stages = vec![0.0; steps * self.offsets.len() * width];
        silence.offsets = self.offsets.clone();
        silence
    }

    /// Takes the components of a `part` into these `columns`, later by a `shift` of steps.
    #[cfg(feature = "bem")]
    pub(crate) fn take_in(&mut self, part: &Self, columns: &[usize], shift: usize) {
        let stages = (&mut self.stages, &part.stages, shift * self.offsets.len());
        for (own, given, shift) in [(&mut self.values, &part.values, shift), stages] {
            for (own, given) in
                own.chunks_exact_mut(self.width).skip(shift).zip(given.chunks_exact(part.width))
            {
                columns.iter().zip(given).for_each(|(&column, &value)| own[column] = value);
            }
        }
        self.stats.add_work(part.stats);
    }

    /// The start and the end of its grid, and the steps between them.
    #[cfg(feature = "bem")]
    pub(crate) fn grid(&self) -> (f64, f64, usize) {
        (self.origin.t0, self.origin.at(self.t_end), self.steps)
    }
}
