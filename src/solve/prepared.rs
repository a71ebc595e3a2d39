//! A kernel made ready for marching, and a march that is given its right-hand side one step at a time.

use super::adaptive::Expanded;
use super::fed::FedMarch;
use crate::algebra::number::{Number, Sample};
use crate::error::{Result, require};
use crate::kernel::{Field, KernelRef};
use crate::newton::Terms;
use crate::plan::settings::Settings;
use crate::plan::{Plan, Stats};
use crate::stepper::equal as march;
use crate::stepper::problem::{Equation, Term, terms};
use crate::stepper::signal::Signal;
use crate::stepper::solution::{Failure, Solution};
use bytemuck::cast_slice;

/// With equal steps, or with its own.
enum Steps<Equal, Own> {
    Equal(Box<Equal>),
    Own(Box<Own>),
}

/// The stored weights and factors of one kernel, for any number of right-hand sides.
///
/// ```
/// use parcq::{Method, Solver, kernels::Sphere};
///
/// let kernel = Sphere::new(1.0);
/// let prepared = Solver::new(Method::Bdf2, 5.0, 500).prepare(&kernel, 1)?;
/// for power in [4, 6] {
///     let solution = prepared.solve(|t| t.sin().powi(power))?;
///     assert_eq!(solution.len(), 501);
/// }
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct Prepared<'k, T: Number = f64>(Steps<march::Prepared<'k, T>, Expanded<'k>>);

impl<'k, T: Number> Prepared<'k, T> {
    #[inline(never)]
    pub(crate) fn new(
        settings: &Settings,
        kernel: Box<dyn KernelRef + 'k>,
        dimension: usize,
    ) -> Result<Self> {
        Ok(Self(match settings.control.is_adaptive {
            true => Steps::Own(Expanded::new(settings, kernel.into(), (dimension, Field::of::<T>()))?.into()),
            false => Steps::Equal(march::Prepared::new(settings, kernel, dimension)?.into()),
        }))
    }

    /// Solves `K(∂t)·u = f`.
    pub fn solve<S: Sample<Number = T>>(&self, rhs: impl FnMut(f64) -> S) -> Result<Solution<T>, Failure<T>> {
        self.solve_equation(Equation::new(Signal::function(rhs)))
    }

    /// Solves any [`Equation`].
    #[inline(never)]
    pub fn solve_equation(&self, equation: Equation<'_, T>) -> Result<Solution<T>, Failure<T>> {
        match &self.0 {
            Steps::Own(expanded) => expanded.solve(equation),
            Steps::Equal(prepared) => {
                require(equation.watch.is_empty(), "callback or event", || {
                    "a solver that was prepared with steps takes none; take its steps one by one with a march"
                        .into()
                })?;
                prepared.solve_equation(equation)
            }
        }
    }

    /// Starts a march that takes its right-hand side one step at a time. Without an `integrand`
    /// `G` or a `reaction` `F` it solves `K(∂t)·u = f`.
    #[inline(never)]
    pub fn march<'p>(
        &'p self,
        integrand: Option<Term<'p, T>>,
        reaction: Option<Term<'p, T>>,
    ) -> March<'p, T> {
        March(match &self.0 {
            Steps::Equal(prepared) => Steps::Equal(prepared.march(integrand, reaction).into()),
            Steps::Own(expanded) => Steps::Own(
                FedMarch::new(expanded, terms(integrand, reaction).unwrap_or_else(Terms::linear)).into(),
            ),
        })
    }

    /// The plan that was carried out. Without steps it holds the evaluations so far, to which shorter steps add.
    pub fn plan(&self) -> Plan {
        match &self.0 {
            Steps::Equal(prepared) => prepared.plan(),
            Steps::Own(expanded) => expanded.plan(),
        }
    }

    /// The counts of the preparation. Each solution's counts include them.
    pub fn stats(&self) -> Stats {
        match &self.0 {
            Steps::Equal(prepared) => prepared.stats(),
            Steps::Own(expanded) => expanded.stats(),
        }
    }
}

impl<T: Number> std::fmt::Debug for Prepared<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Prepared").field("plan", &self.plan()).finish_non_exhaustive()
    }
}

/// A march that is given its right-hand side one step at a time: to watch, couple, steer or stop.
///
/// ```
/// use parcq::{Method, Solver, kernels::Power};
///
/// // Heat u' = f with a thermostat that looks at the last step.
/// let kernel = Power::new(1.0);
/// let prepared = Solver::new(Method::Radau(2), 4.0, 400).prepare(&kernel, 1)?;
/// let mut march = prepared.march(None, None);
/// let mut power = 1.0;
/// while !march.times().is_empty() {
///     let rhs = vec![power; march.times().len()];
///     power = if march.advance(&rhs)?[0] < 2.0 { 1.0 } else { 0.0 };
/// }
/// assert!((march.solution().last()[0] - 2.0_f64).abs() < 0.02);
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct March<'p, T: Number = f64>(Steps<march::March<'p, T>, FedMarch<'p>>);

impl<T: Number> March<'_, T> {
    /// The times at which [`advance`](Self::advance) needs the right-hand side next; empty at the end.
    ///
    /// With equal steps, the first call asks for `t = 0`. Later ones ask for the next grid point, or for the stages
    /// of the next step. Starting corrections ask for their first few grid points at once.
    ///
    /// An [adaptive](crate::Solver::adaptive) march asks for the start and the stages of the step that it will try. If
    /// that proves too long, it stays where it is and asks for a shorter one.
    pub fn times(&self) -> &[f64] {
        match &self.0 {
            Steps::Equal(march) => march.times(),
            Steps::Own(march) => &march.times,
        }
    }

    /// Takes the right-hand side at each of [`times`](Self::times) in turn, and returns the
    /// solution at the newest grid point. If the step itself fails, it may be tried again.
    #[inline(never)]
    pub fn advance(&mut self, rhs: &[T]) -> Result<&[T]> {
        match &mut self.0 {
            Steps::Equal(march) => march.advance(rhs),
            Steps::Own(march) => march.advance(cast_slice(rhs)).map(cast_slice),
        }
    }

    /// The steps so far.
    pub fn solution(&self) -> Solution<T> {
        match &self.0 {
            Steps::Equal(march) => march.solution(),
            Steps::Own(march) => march.solution().cast(),
        }
    }

    /// Ends the march, and keeps the steps so far.
    pub fn into_solution(self) -> Solution<T> {
        match self.0 {
            Steps::Equal(march) => march.into_solution(),
            Steps::Own(march) => march.solution().cast(),
        }
    }
}

impl<T: Number> std::fmt::Debug for March<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("March").field("times", &self.times()).finish_non_exhaustive()
    }
}
