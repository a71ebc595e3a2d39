//! A kernel made ready for marching, and a march that is given its right-hand side one step at a time.

use super::engine::Ready;
use super::keeping::Keeping;
use super::problem::{Equation, Term, Watch, terms};
use super::recorder::Recorder;
use super::signal::Signal;
use super::stepwise::{Stepwise, StepwiseEqual, StepwiseVariable};
use crate::algebra::number::{Number, Sample};
use crate::error::Result;
use crate::kernel::KernelRef;
use crate::plan::settings::Settings;
use crate::plan::{Plan, Reaction, Stats, checked_scheme};
use crate::stepper::equal::Discretisation;
use crate::stepper::equation::Unknowns;
use crate::stepper::solution::{Failure, Solution, map_steps};
use crate::stepper::variable::{Expanded, refusal};
use crate::weights::exponentials::Admits;
use bytemuck::cast_slice;
use std::marker::PhantomData;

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
pub struct Prepared<'k, T: Number = f64> {
    ready: Ready<'k>,
    keeping: Keeping,
    unknowns: Unknowns,
    number: PhantomData<T>,
}

/// For equations of any form.
fn prepare<'k>(
    settings: &Settings,
    kernel: Box<dyn KernelRef + 'k>,
    unknowns: Unknowns,
) -> Result<Ready<'k>> {
    if settings.control.is_adaptive {
        let expanded = Expanded::attempt(settings, kernel.into(), unknowns, Admits::Declared)?;
        return Ok(Ready::Variable(expanded.map_err(|why| refusal("prepare without steps", why))?.into()));
    }
    let (scheme, forms) =
        (checked_scheme(settings, &kernel.kernel().properties())?, [Reaction::Absent, Reaction::Present]);
    Ok(Ready::Equal(Discretisation::new(settings, scheme, kernel, unknowns.shape(), &forms)?.into()))
}

impl<'k, T: Number> Prepared<'k, T> {
    pub(super) fn new(
        settings: &Settings,
        keeping: &Keeping,
        kernel: Box<dyn KernelRef + 'k>,
        unknowns: Unknowns,
    ) -> Result<Self> {
        Ok(Self {
            ready: prepare(settings, kernel, unknowns)?,
            keeping: keeping.clone(),
            unknowns,
            number: PhantomData,
        })
    }

    /// Solves `K(∂t)·u = f`.
    pub fn solve<S: Sample<Number = T>>(&self, rhs: impl FnMut(f64) -> S) -> Result<Solution<T>, Failure<T>> {
        self.solve_equation(Equation::new(Signal::function(rhs)))
    }

    /// Solves any [`Equation`].
    pub fn solve_equation(&self, equation: Equation<'_, T>) -> Result<Solution<T>, Failure<T>> {
        let settings = self.ready.settings();
        let outcome = settings.resources.ranks.march_together(|| {
            settings.require_same("Prepared::solve")?;
            self.ready.solve(&self.keeping, equation.pose(settings)?)
        });
        map_steps(outcome, Solution::cast)
    }

    /// Starts a march that takes its right-hand side one step at a time. Without an `integrand`
    /// `G` or a `reaction` `F` it solves `K(∂t)·u = f`.
    pub fn march<'p>(
        &'p self,
        integrand: Option<Term<'p, T>>,
        reaction: Option<Term<'p, T>>,
    ) -> March<'p, T> {
        let recorder = Recorder::new(self.ready.settings(), &self.keeping, Watch::default(), self.unknowns);
        let steps: Box<dyn Stepwise> = match &self.ready {
            Ready::Equal(discrete) => {
                Box::new(StepwiseEqual::new(discrete, terms(integrand, reaction), T::PARTS))
            }
            Ready::Variable(expanded) => {
                Box::new(StepwiseVariable::new(expanded, terms(integrand, reaction)))
            }
        };
        March { steps, recorder, number: PhantomData }
    }

    /// The plan that was carried out. Without steps it holds the evaluations so far, to which shorter steps add.
    pub fn plan(&self) -> Plan {
        match &self.ready {
            Ready::Equal(discrete) => discrete.plan,
            Ready::Variable(expanded) => expanded.plan(),
        }
    }

    /// The counts of the preparation. Each solution's counts include them.
    pub fn stats(&self) -> Stats {
        match &self.ready {
            Ready::Equal(discrete) => discrete.weights(Reaction::Absent).stats,
            Ready::Variable(expanded) => expanded.stats(),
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
pub struct March<'p, T: Number = f64> {
    steps: Box<dyn Stepwise + 'p>,
    recorder: Recorder<'p>,
    number: PhantomData<T>,
}

impl<T: Number> March<'_, T> {
    /// The times at which [`advance`](Self::advance) needs the right-hand side next; empty at the end.
    ///
    /// With equal steps, the first call asks for `t = 0`. Later ones ask for the next grid point, or for the stages
    /// of the next step. Starting corrections ask for their first few grid points at once.
    ///
    /// An [adaptive](crate::Solver::adaptive) march asks for the start and the stages of the step that it will try. If
    /// that proves too long, it stays where it is and asks for a shorter one.
    pub fn times(&self) -> &[f64] {
        self.steps.times()
    }

    /// Takes the right-hand side at each of [`times`](Self::times) in turn, and returns the
    /// solution at the newest grid point. If the step itself fails, it may be tried again.
    pub fn advance(&mut self, rhs: &[T]) -> Result<&[T]> {
        self.steps.advance(cast_slice(rhs), &mut self.recorder).map(cast_slice)
    }

    /// The steps so far.
    pub fn solution(&self) -> Solution<T> {
        self.recorder.solution(self.steps.summary()).cast()
    }

    /// Ends the march, and keeps the steps so far.
    pub fn into_solution(self) -> Solution<T> {
        self.solution()
    }
}

impl<T: Number> std::fmt::Debug for March<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("March").field("times", &self.times()).finish_non_exhaustive()
    }
}
