//! The two ways to hold the operators, and what each costs.

use crate::kernels::Sum;
use crate::{Error, Kernel, Plan, Sampling, Solution, Solver};

/// The tolerance that a march on shells runs at. Their own error is larger.
pub(super) const SHELL_TOL: f64 = 1e-5;

/// How the operators are held, once that is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Storage {
    Table,
    Shells,
}

/// Of a march. The work is in the multiply-adds of a far-field pass, and within a factor of about three.
pub(super) struct Cost {
    pub plan: Plan,
    pub accuracy: f64,
    pub work: f64,
}

/// How a density is to be carried to some points.
#[derive(Clone, Copy)]
pub(super) struct Radiation<'a> {
    pub solver: &'a Solver,
    pub density: &'a Solution,
    pub storage: Storage,
    /// The grid points, unless all are wanted.
    pub steps: Option<&'a [usize]>,
    /// The part of the way, in diameters, that takes no time.
    pub advance: f64,
}

impl Radiation<'_> {
    /// Through an `exact` potential, or its `shells`.
    pub fn through(
        &self,
        exact: &impl Kernel,
        shells: impl FnOnce() -> Result<Sum, Error>,
    ) -> Result<Solution, Error> {
        match self.storage {
            // The potential is cheap to evaluate, and local interpolation is the cheaper to apply.
            Storage::Table => self.convolve(self.solver.clone().sampling(Sampling::Chebyshev), exact),
            Storage::Shells => {
                self.convolve(self.solver.clone().tol(SHELL_TOL).sampling(Sampling::Auto), &shells()?)
            }
        }
    }

    fn convolve(&self, solver: Solver, kernel: &impl Kernel) -> Result<Solution, Error> {
        match self.steps {
            Some(steps) => solver.convolve_at(kernel, self.density, steps),
            None => solver.convolve(kernel, self.density),
        }
    }
}

/// The values in time of each unknown, and those of one step.
pub(super) fn samples(solver: &Solver) -> Result<(f64, f64), Error> {
    let times = |steps: usize| solver.clone().truncated(steps).sample_times().map(|times| times.len());
    let stages = (times(2)? - times(1)?) as f64;
    Ok((stages * solver.steps() as f64, stages))
}
