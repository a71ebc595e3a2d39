//! The solver's entry points.

use crate::callbacks::{CaputoParts, EquationParts, Scalar, SignalParts, TermParts, for_number, to_vec};
use crate::errors::{detached, to_python};
use crate::kernel::Kernel;
use crate::options::{configure, count};
use crate::prepared::Prepared;
use crate::progress::{observer, with_level_fixed};
use crate::ranks::Ranks;
use crate::results::{Outcome, PlanParts, plan_parts};
use crate::watch::{WatchParts, watched};
use numpy::{PyArray1, PyArrayMethods};
use parcq::{Error, Failure, IntegroDifferential, Method};
use pyo3::prelude::*;
use pyo3::types::PyDict;

#[pyclass(frozen)]
pub struct Solver(pub parcq::Solver);

#[pymethods]
impl Solver {
    #[new]
    fn new(
        t_end: f64,
        steps: Option<&Bound<'_, PyAny>>,
        options: &Bound<'_, PyDict>,
        ranks: Option<&Ranks>,
    ) -> PyResult<Self> {
        let solver = match steps {
            Some(steps) => parcq::Solver::new(Method::Bdf2, t_end, count("steps", steps)?),
            None => parcq::Solver::adaptive(t_end),
        };
        let solver = configure(solver.observer(observer(None)), options)?;
        Ok(Self(solver.comm(ranks.map(|comm| comm.ranks.clone()).unwrap_or_default())))
    }

    /// The start, the end, and the number of steps unless the solver chooses them.
    fn interval(&self) -> (f64, f64, Option<usize>) {
        (self.0.t_start(), self.0.t_end(), Some(self.0.steps()).filter(|&steps| steps > 0))
    }

    fn sample_times<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(PyArray1::from_vec(py, self.0.sample_times().map_err(to_python)?))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        kernel: &Kernel,
        equation: EquationParts,
        complex: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        fn run<T: Scalar>(solver: &parcq::Solver, kernel: &Kernel, equation: EquationParts) -> Outcome {
            equation.with::<T, _>(|equation| solver.solve_equation(kernel, equation).into())
        }
        with_level_fixed(py, || for_number!(complex, run(&self.0, kernel, equation)))?.into_tuple(py)
    }

    fn solve_caputo<'py>(
        &self,
        py: Python<'py>,
        problem: CaputoParts,
        complex: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        fn run<T: Scalar>(solver: &parcq::Solver, problem: CaputoParts) -> Outcome {
            problem.with::<T, _>(|problem| solver.solve_caputo(problem).into())
        }
        with_level_fixed(py, || for_number!(complex, run(&self.0, problem)))?.into_tuple(py)
    }

    /// The `terms` are `g`, the integrand, and what looks on.
    fn solve_integro_differential<'py>(
        &self,
        py: Python<'py>,
        kernel: &Kernel,
        terms: (TermParts, TermParts, Option<WatchParts>),
        #[pyo3(from_py_with = to_vec)] initial: Vec<f64>,
        complex: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        fn run<T: Scalar>(
            solver: &parcq::Solver,
            kernel: &Kernel,
            (g, integrand, watch): (TermParts, TermParts, Option<WatchParts>),
            initial: &[f64],
        ) -> Outcome {
            let problem = IntegroDifferential::<T>::new(g.into_term(), bytemuck::cast_slice(initial));
            solver
                .solve_integro_differential(kernel, watched!(problem.integrand(integrand.into_term()), watch))
                .into()
        }
        with_level_fixed(py, || for_number!(complex, run(&self.0, kernel, terms, &initial)))?.into_tuple(py)
    }

    /// With the kernel's `inverse`, or else at the steps `at`, or at all of them.
    fn convolve<'py>(
        &self,
        py: Python<'py>,
        kernel: &Kernel,
        data: SignalParts,
        inverse: bool,
        at: Option<Vec<usize>>,
        complex: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        fn run<T: Scalar>(
            solver: &parcq::Solver,
            kernel: &Kernel,
            data: &SignalParts,
            inverse: bool,
            at: Option<Vec<usize>>,
        ) -> Outcome {
            let result = match at {
                _ if inverse => solver.solve_all_at_once(kernel, data.signal::<T>()),
                Some(steps) => solver.convolve_at(kernel, data.signal(), &steps),
                None => solver.convolve(kernel, data.signal()),
            };
            result.map_err(Failure::from).into()
        }
        with_level_fixed(py, || for_number!(complex, run(&self.0, kernel, &data, inverse, at)))?
            .into_tuple(py)
    }

    fn weights<'py>(&self, py: Python<'py>, kernel: &Kernel, complex: bool) -> PyResult<Bound<'py, PyAny>> {
        fn run<'py, T: Scalar>(
            py: Python<'py>,
            solver: &parcq::Solver,
            kernel: &Kernel,
        ) -> PyResult<Bound<'py, PyAny>> {
            let weights = detached(py, || solver.weights::<T>(kernel))?;
            Ok(PyArray1::from_slice(py, weights.values()).reshape(weights.shape())?.into_any())
        }
        for_number!(complex, run(py, &self.0, kernel))
    }

    fn plan(
        &self,
        py: Python<'_>,
        kernel: &Kernel,
        dimension: usize,
        all_at_once: bool,
        complex: bool,
    ) -> PyResult<PlanParts> {
        fn run<T: Scalar>(
            solver: &parcq::Solver,
            kernel: &Kernel,
            dimension: usize,
            all_at_once: bool,
        ) -> Result<parcq::Plan, Error> {
            if all_at_once {
                solver.plan_all_at_once::<T>(kernel, dimension)
            } else {
                solver.plan::<T>(kernel, dimension)
            }
        }
        detached(py, || for_number!(complex, run(&self.0, kernel, dimension, all_at_once))).map(plan_parts)
    }

    fn prepare(
        &self,
        py: Python<'_>,
        kernel: &Kernel,
        dimension: usize,
        complex: bool,
    ) -> PyResult<Prepared> {
        detached(py, || Prepared::new(&self.0, kernel.clone(), dimension, complex))
    }
}
