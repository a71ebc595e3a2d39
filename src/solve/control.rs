//! The options of runs that choose their own steps, or keep only some.

use super::solver::Solver;
use crate::scheme::Method;

impl Solver {
    /// Solves on `[0, t_end]` to the accuracy of [`rtol`](Self::rtol) and [`atol`](Self::atol), with steps of its own.
    ///
    /// A Caputo equation, or a kernel with a [sector](crate::Properties::sector), takes variable steps in a memory that does
    /// not grow. Other kernels begin with equal steps, which are refined. All solves take such a solver, and so do
    /// [`convolve`](Self::convolve) and [`prepare`](Self::prepare).
    ///
    /// ```
    /// use parcq::{Caputo, Solver, Term};
    ///
    /// let relaxation = Caputo::new(&[0.5], Term::pointwise(|_t, u: f64| -u), &[1.0]);
    /// let solution = Solver::adaptive(1e6).rtol(1e-9).solve_caputo(relaxation)?;
    /// assert!((solution.interpolate(1.0)?[0] - 0.427_583_576_156).abs() < 1e-9); // e·erfc(1)
    /// assert!(solution.error_estimate() < Some(1e-8) && solution.stats().steps < 300);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn adaptive(t_end: f64) -> Self {
        let mut solver = Self::new(Method::Radau(5), t_end, 0);
        solver.settings.control.is_adaptive = true;
        solver
    }

    /// Another method. An [adaptive](Self::adaptive) solver otherwise picks its own. With any but `radau2` to `radau7`
    /// it refines equal steps.
    pub fn with_method(mut self, method: Method) -> Self {
        (self.settings.method, self.settings.control.has_method) = (method, true);
        self
    }

    /// So many equal steps, in place of those given before or of adaptive ones.
    pub fn with_steps(mut self, steps: usize) -> Self {
        (self.settings.steps, self.settings.control.is_adaptive) = (steps, false);
        self
    }

    /// An adaptive run keeps each component's error below `atol + rtol·|u|`. It is from 1e-13 to 0.1, and 1e-3 by default.
    pub fn rtol(mut self, rtol: f64) -> Self {
        self.settings.control.rtol = Some(rtol);
        self
    }

    /// One number, or one for each component. By default it is `rtol/1000` times the size of that component, so that
    /// units do not matter. Where equal steps are refined, the default holds each component to `rtol` of its peak.
    pub fn atol(mut self, atol: &[f64]) -> Self {
        self.settings.control.atol = Some(atol.into());
        self
    }

    /// The increasing times that a solve keeps, in place of its steps. The steps do not depend on them.
    pub fn t_eval(mut self, times: &[f64]) -> Self {
        self.keeping.t_eval = Some(times.into());
        self
    }

    /// Times at which the data or the terms jump, have a kink or are singular. Naming them saves the search for them.
    pub fn jumps(mut self, times: &[f64]) -> Self {
        self.settings.control.jumps = Some(times.into());
        self
    }

    /// Increasing times at which variable steps end. Unless `rtol` or `atol` is set too, these are all the steps.
    pub fn grid(mut self, times: &[f64]) -> Self {
        self.settings.control.grid = Some(times.into());
        self
    }

    /// The longest step of an adaptive run; by default a sixteenth of it. Only a pulse that is narrower than 1/4000 of the
    /// run needs a shorter one.
    pub fn max_step(mut self, step: f64) -> Self {
        self.settings.control.max_step = Some(step);
        self
    }

    /// Whether a solve keeps what [`interpolate`](crate::Solution::interpolate) needs. By default it does if it is adaptive and
    /// keeps all its steps.
    pub fn dense_output(mut self, is_kept: bool) -> Self {
        self.keeping.dense_output = Some(is_kept);
        self
    }

    /// A solve keeps only the start, every `count`-th step and the last. The steps themselves stay the same. Where the
    /// [history](crate::History::Exponentials) is a sum of exponentials, the run then takes a memory that does not grow.
    ///
    /// ```
    /// use parcq::{Caputo, Method, Solver, Term};
    ///
    /// let relaxation = Caputo::new(&[0.5], Term::pointwise(|_t, u: f64| -u), &[1.0]);
    /// let solution = Solver::new(Method::Bdf2, 1.0, 100_000).keep_every(10_000).solve_caputo(relaxation)?;
    /// assert!(solution.len() == 11 && (solution.last()[0] - 0.427_583_576).abs() < 1e-8);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn keep_every(mut self, count: usize) -> Self {
        self.keeping.keep_every = Some(count);
        self
    }
}
