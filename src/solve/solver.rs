//! The solver, its common options, and its calls.

use super::convolve;
use super::engine;
use super::keeping::Keeping;
use super::prepared::Prepared;
use super::problem::Watch;
use super::problem::{Caputo, Equation, IntegroDifferential};
use super::recorder::Recorder;
use super::signal::Signal;
use crate::algebra::number::{Number, Sample};
use crate::error::{Error, Place, Result};
use crate::kernel::{BesideIntegral, Computation, DataShape, Kernel, Value};
use crate::plan::origin::Origin;
use crate::plan::resources::Progress;
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings, Start};
use crate::plan::{Budget, Plan};
use crate::runtime::ranks::Ranks;
use crate::scheme::{Method, Scheme};
use crate::stepper::data::{Data, time_of};
use crate::stepper::equal::Discretisation;
use crate::stepper::equation::Unknowns;
use crate::stepper::solution::{Failure, Solution, map_steps};
use crate::weights::Weights;
use num_complex::Complex64;
use std::borrow::Cow;
use std::fmt;
use std::ops::{ControlFlow, Deref};
use std::sync::Arc;

/// In a box, so that all that surrounds it is compiled once, and not for each of the caller's kernels.
type Job<'j, T> = Box<dyn FnOnce(&Settings) -> T + 'j>;

/// A method on a grid, with its options. Parameters are checked when the solver is used.
///
/// ```
/// use parcq::{Complex64, Method, Sampling, Solver};
///
/// let kernel = |s: Complex64| (1.0 - (-2.0 * s).exp()) / (2.0 * s);
/// let solver = Solver::new(Method::Bdf2, 5.0, 4096).tol(1e-6).sampling(Sampling::Hardy);
/// let solution = solver.solve(&kernel, |t| t.sin().powi(4))?;
/// assert!(solution.stats().evaluations < 500);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Solver {
    pub(super) settings: Settings,
    pub(super) keeping: Keeping,
}

impl Solver {
    /// `steps` equal steps of `method` on `[0, t_end]`.
    pub fn new(method: Method, t_end: f64, steps: usize) -> Self {
        Self { settings: Settings::new(method, t_end, steps), keeping: Keeping::default() }
    }

    /// Starts at `t0` in place of zero, and still ends at `t_end`. The memory of the equation begins there, and what is
    /// said of `t = 0` holds there. A kernel in time is still a function of the time elapsed.
    pub fn t0(mut self, t0: f64) -> Self {
        let end = self.t_end();
        (self.settings.origin, self.settings.t_end) = (Origin { t0, end }, end - t0);
        self
    }

    /// How closely the result follows exact convolution quadrature, relative to its peak: from
    /// 1e-12 to 1e-3. The default is 1e-8, or ten times the kernel's [noise](crate::Properties::noise) if that is more.
    /// The discretisation error comes on top. An adaptive solver takes [`rtol`](Self::rtol) in its place.
    pub fn tol(mut self, tol: f64) -> Self {
        (self.settings.tol, self.settings.control.has_tol) = (tol, true);
        self
    }

    /// Where the kernel is evaluated.
    pub fn sampling(mut self, sampling: Sampling) -> Self {
        self.settings.sampling = sampling;
        self
    }

    /// How a march applies the past.
    pub fn history(mut self, history: History) -> Self {
        self.settings.history = history;
        self
    }

    /// How to treat data that do not vanish smoothly at `t = 0`.
    pub fn start(mut self, start: Start) -> Self {
        self.settings.start = start;
        self
    }

    /// Whether a few spare evaluations check that the kernel is in its declared class; on by default.
    pub fn verify(mut self, verify: bool) -> Self {
        self.settings.verify = verify;
        self
    }

    /// Refuses runs that need more than `bytes`. The default is nine tenths of what the machine,
    /// the process's control groups and `ulimit` allow. It is the limit of each [rank](Self::comm), and those on one
    /// host share the default.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.settings.resources.memory_limit = Some(bytes);
        self
    }

    /// The most apply-only [operators](crate::Operator) that a march keeps for its history. Those of `W_0`, and
    /// a few per thread in passing, come on top. The classical recursion makes the others anew; a table
    /// that does not fit is refused, as is a march with any other kind of kernel.
    pub fn operator_limit(mut self, count: usize) -> Self {
        self.settings.resources.operator_limit = Some(count);
        self
    }

    /// Calls `observer` often, from the calling thread. `Break` stops the run with
    /// [`Error::Interrupted`]. Long loops repeat the latest progress
    /// twenty times a second, and stop by unwinding, so not in a program that aborts on panic.
    pub fn observer(
        mut self,
        observer: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.settings.resources.observer = Some(Arc::new(observer));
        self
    }

    /// Shares each computation among these `ranks`. All must then make the same calls with the same settings, in the
    /// same order, and so must those of a [`Prepared`] solver and its marches. Only [`evaluate`](Self::evaluate) and
    /// [`sample_times`](Self::sample_times) are left to each.
    pub fn comm(mut self, ranks: Ranks) -> Self {
        self.settings.resources.ranks = ranks;
        self
    }

    /// For one call with this `kernel`.
    fn suited_to(&self, kernel: &impl Kernel) -> Cow<'_, Self> {
        let mut solver = self.within_reach_of(kernel);
        let steps = (!self.settings.control.is_adaptive).then_some(self.settings.steps);
        if let Some(computation) = Computation::begin(kernel, self.settings.t_end, steps) {
            solver.to_mut().settings.resources.computation = Some(computation);
        }
        solver
    }

    /// With a default `tol` that the `kernel` can reach.
    fn within_reach_of(&self, kernel: &dyn Kernel) -> Cow<'_, Self> {
        let (control, noise) = (&self.settings.control, kernel.properties().noise);
        let is_default = !control.has_tol && (!control.is_adaptive || control.follows_grid());
        // A kernel that is too noisy for any tol is left to be refused.
        if !is_default || Budget::admits(self.settings.tol, noise) || !Budget::admits(Budget::LOOSEST, noise)
        {
            return Cow::Borrowed(self);
        }
        let tol = Budget::above(noise).min(Budget::LOOSEST);
        log::warn!("the kernel has noise={noise:e}; using tol={:e}", tol as f32);
        Cow::Owned(self.clone().tol(tol))
    }

    /// Runs one `call` on all ranks.
    fn run<T>(&self, call: &str, job: impl FnOnce(&Settings) -> Result<T>) -> Result<T> {
        self.run_boxed(call, Box::new(job))
    }

    fn run_boxed<T>(&self, call: &str, job: Job<'_, Result<T>>) -> Result<T> {
        let settings = &self.settings;
        settings.resources.ranks.together(|| settings.require_same(call).and_then(|()| settings.run(job)))
    }

    /// A `call` that takes all its `data` at once.
    fn convolution<T: Number>(
        &self,
        call: &str,
        data: Signal<'_, T>,
        job: impl FnOnce(&Settings, Data<'_>) -> Result<Solution>,
    ) -> Result<Solution<T>> {
        let whole = |settings: &Settings| {
            self.validate()?;
            job(settings, data.into_data(settings)?).map(|solution| counted(settings, solution))
        };
        self.run(call, whole).map(Solution::cast)
    }

    /// A `call` that takes steps.
    fn march<T: Number>(
        &self,
        call: &str,
        job: impl FnOnce(&Settings) -> Result<Solution, Failure>,
    ) -> Result<Solution<T>, Failure<T>> {
        map_steps(self.march_boxed(call, Box::new(job)), Solution::cast)
    }

    fn march_boxed(&self, call: &str, job: Job<'_, Result<Solution, Failure>>) -> Result<Solution, Failure> {
        self.settings.resources.ranks.march_together(|| {
            self.settings.require_same(call)?;
            self.validate_march()?;
            self.settings.run(|settings| job(settings).map(|solution| counted(settings, solution)))
        })
    }

    fn validate_march(&self) -> Result<()> {
        let Self { settings, keeping } = self;
        settings.resources.ranks.require_same(|| format!("{:?}, {keeping:?}", settings.control))?;
        settings.validate_march()?;
        keeping.validate(settings.origin)
    }

    /// Solves `K(∂t)·u = f` by marching, or [all at once](Self::solve_all_at_once) if a march does not fit in memory.
    pub fn solve<S: Sample>(
        &self,
        kernel: &impl Kernel,
        rhs: impl FnMut(f64) -> S,
    ) -> Result<Solution<S::Number>, Failure<S::Number>> {
        self.solve_equation(kernel, Equation::new(Signal::function(rhs)))
    }

    /// Solves `K(∂t)·G(t, u) + F(t, u) = f` by marching.
    pub fn solve_equation<T: Number>(
        &self,
        kernel: &impl Kernel,
        equation: Equation<'_, T>,
    ) -> Result<Solution<T>, Failure<T>> {
        self.suited_to(kernel).march("solve", |settings| {
            engine::solve(settings, &self.keeping, kernel, equation.pose(settings)?)
        })
    }

    /// Solves `D^α u = g(t, u)`.
    pub fn solve_caputo<T: Number>(&self, problem: Caputo<'_, T>) -> Result<Solution<T>, Failure<T>> {
        self.march("solve_caputo", |settings| {
            let (kernel, posed) = problem.pose(settings)?;
            engine::solve(settings, &self.keeping, &kernel, posed)
        })
    }

    /// Solves `u' = g(t, u) + K(∂t)·G(t, u)`.
    pub fn solve_integro_differential<T: Number>(
        &self,
        kernel: &impl Kernel,
        problem: IntegroDifferential<'_, T>,
    ) -> Result<Solution<T>, Failure<T>> {
        let kernel = BesideIntegral { kernel, dimension: problem.initial.len() };
        self.suited_to(&kernel).march("solve_integro_differential", |settings| {
            engine::solve(settings, &self.keeping, &kernel, problem.pose(settings.t_end)?)
        })
    }

    /// Solves `K(∂t)·u = f` as the convolution with `K⁻¹`, for tables that do not fit in memory.
    ///
    /// It holds one factorised evaluation per thread. The declarations must hold for `K⁻¹` too;
    /// memory is not used. The start is that of [`convolve`](Self::convolve).
    pub fn solve_all_at_once<'a, T: Number>(
        &self,
        kernel: &impl Kernel,
        rhs: impl Into<Signal<'a, T>>,
    ) -> Result<Solution<T>> {
        let (solver, call) = (self.suited_to(kernel), "solve_all_at_once");
        if self.settings.control.is_adaptive {
            return Ok(solver.march(call, |settings| {
                engine::refine_all_at_once(settings, &self.keeping, kernel, rhs.into().into_data(settings)?)
            })?);
        }
        solver
            .convolution(call, rhs.into(), |settings, rhs| convolve::solve_all_at_once(settings, kernel, rhs))
    }

    /// What [`solve_all_at_once`](Self::solve_all_at_once) will cost, from a few evaluations and
    /// factorisations unless the kernel declares its shape. Its `history` is [`History::Auto`].
    pub fn plan_all_at_once<T: Number>(&self, kernel: &impl Kernel, dimension: usize) -> Result<Plan> {
        self.suited_to(kernel).run("plan_all_at_once", |settings| {
            self.keeping.refuse()?;
            convolve::plan_all_at_once(settings, kernel, DataShape::of::<T>(dimension))
        })
    }

    /// What a march with `dimension` unknowns of type `T` will cost. Unless the kernel declares its
    /// [shape](crate::Properties::dense), this evaluates it about eight times. The plan of an
    /// [adaptive](Sampling::Adaptive) table is that of a kernel which it cannot resolve, and most take far less. An
    /// ill-conditioned, noisy or resonant kernel may need more evaluations than planned, up to about twice as many.
    pub fn plan<T: Number>(&self, kernel: &impl Kernel, dimension: usize) -> Result<Plan> {
        self.suited_to(kernel).run("plan", |settings| {
            let plan = Discretisation::plan(settings, kernel, DataShape::of::<T>(dimension))?;
            let unknowns = Unknowns::of::<T>(dimension)?;
            Ok(Recorder::new(settings, &self.keeping, Watch::default(), unknowns).complete(plan))
        })
    }

    /// Does all the work that does not depend on the right-hand side, for `dimension` unknowns.
    /// `kernel` is a reference, a `Box` or an `Arc`. An adaptive solver needs a sectorial one.
    pub fn prepare<'k, T: Number>(
        &self,
        kernel: impl Deref<Target = impl Kernel> + Send + Sync + 'k,
        dimension: usize,
    ) -> Result<Prepared<'k, T>> {
        self.suited_to(&*kernel).run("prepare", |settings| {
            self.validate_march()?;
            Prepared::new(settings, &self.keeping, Box::new(kernel), Unknowns::of::<T>(dimension)?)
        })
    }

    /// `K(∂t)·g` at all times. The kernel may be rectangular. With given steps, no table of large values is held.
    /// Data that do not vanish at `t = 0` are corrected for, unless the start is [`Start::Plain`].
    pub fn convolve<'a, T: Number>(
        &self,
        kernel: &impl Kernel,
        data: impl Into<Signal<'a, T>>,
    ) -> Result<Solution<T>> {
        let (solver, call) = (self.suited_to(kernel), "convolve");
        if self.settings.control.is_adaptive {
            return Ok(solver.march(call, |settings| {
                engine::refine_convolution(settings, &self.keeping, kernel, data.into().into_data(settings)?)
            })?);
        }
        solver
            .convolution(call, data.into(), |settings, data| convolve::convolve(settings, kernel, data, None))
    }

    /// `K(∂t)·g` at the grid points `steps`, with one product per evaluation and point.
    pub fn convolve_at<'a, T: Number>(
        &self,
        kernel: &impl Kernel,
        data: impl Into<Signal<'a, T>>,
        steps: &[usize],
    ) -> Result<Solution<T>> {
        self.suited_to(kernel).convolution("convolve_at", data.into(), |settings, data| {
            convolve::convolve(settings, kernel, data, Some(steps))
        })
    }

    /// The weights themselves, for your own time stepper.
    ///
    /// ```
    /// use parcq::{Method, Solver, kernels::Power};
    ///
    /// let weights = Solver::new(Method::Bdf1, 4.0, 4).weights::<f64>(&Power::new(0.5))?;
    /// assert!((weights.at(2)[0] + 0.125).abs() < 1e-8); // √(1 - ζ) = 1 - ζ/2 - ζ²/8 - …
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn weights<T: Number>(&self, kernel: &impl Kernel) -> Result<Weights<T>> {
        self.suited_to(kernel).run("weights", |settings| {
            self.keeping.refuse().and_then(|()| convolve::weights(settings, kernel))
        })
    }

    /// One value of the kernel, under the [observer](Self::observer), which can stop the assembly
    /// of this crate's own kernels.
    pub fn evaluate(&self, kernel: &impl Kernel, s: Complex64) -> Result<Value> {
        let alone = self.clone().comm(Ranks::default()).settings;
        alone.run(|_| kernel.evaluate(s).map_err(Error::callback(Place::Kernel(s))))
    }

    /// The times at which data are sampled: the grid, or the stages of every step.
    pub fn sample_times(&self) -> Result<Vec<f64>> {
        let settings = &Settings { resources: self.settings.resources.renewed(), ..self.settings.clone() };
        settings.validate()?;
        let scheme = Scheme::new(&settings.method, std::f64::consts::FRAC_PI_2)?;
        let blocks = scheme.blocks(settings.steps);
        settings.resources.afford(8.0 * (blocks * scheme.stages()) as f64)?;
        Ok((0..blocks)
            .flat_map(|block| {
                scheme
                    .offsets()
                    .iter()
                    .map(move |&offset| settings.origin.at(time_of(settings, block, offset)))
            })
            .collect())
    }

    /// The method.
    pub fn method(&self) -> &Method {
        &self.settings.method
    }

    /// What [`tol`](Self::tol) has set.
    pub fn tolerance(&self) -> f64 {
        self.settings.tol
    }

    /// What [`t0`](Self::t0) has set.
    pub fn t_start(&self) -> f64 {
        self.settings.origin.t0
    }

    /// The end of the time interval.
    pub fn t_end(&self) -> f64 {
        self.settings.origin.end
    }

    /// The number of steps; zero if the solver is [adaptive](Self::adaptive).
    pub fn steps(&self) -> usize {
        self.settings.steps
    }

    /// The same solver, stopping after `steps` of its steps.
    pub fn truncated(mut self, steps: usize) -> Self {
        self.settings.t_end = time_of(&self.settings, steps, 0.0);
        self.settings.origin.end = self.settings.origin.at(self.settings.t_end);
        self.settings.steps = steps;
        self
    }
}

/// Without the evaluations that files have saved.
fn counted(settings: &Settings, mut solution: Solution) -> Solution {
    solution.stats.evaluations = settings.resources.evaluations(solution.stats.evaluations);
    solution
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Settings { method, steps, tol, .. } = &self.settings;
        f.debug_struct("Solver")
            .field("method", method)
            .field("t_end", &self.t_end())
            .field("steps", steps)
            .field("tol", tol)
            .finish_non_exhaustive()
    }
}
