//! Results on their way to Python.

use crate::domain;
use crate::errors::to_python;
use crate::signals::take_raised;
use numpy::{PyArray1, PyArrayMethods};
use parcq::{Error, Failure, Number, PathCost, Plan, Solution, Stats};
use pyo3::exceptions::PyBaseException;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A solution of either kind of number, and the error that ended it early, if one did.
pub struct Outcome {
    solution: Box<dyn AnySolution>,
    error: Option<Error>,
}

trait AnySolution: Send {
    fn to_tuple<'py>(
        &self,
        py: Python<'py>,
        exception: Option<Py<PyBaseException>>,
    ) -> PyResult<Bound<'py, PyAny>>;
}

impl<T: Number> AnySolution for Solution<T> {
    fn to_tuple<'py>(
        &self,
        py: Python<'py>,
        exception: Option<Py<PyBaseException>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        // NumPy's own memory comes in huge pages, which makes a copy cheaper than a new vector.
        let array = |values: &[T]| PyArray1::<f64>::from_slice(py, bytemuck::cast_slice(values));
        let times = PyArray1::<f64>::zeros(py, self.len(), false);
        times.readwrite().as_slice_mut()?.iter_mut().enumerate().for_each(|(n, t)| *t = self.time(n));
        let has_stages = !std::ptr::eq(self.stages(), self.values());
        let stages = has_stages.then(|| (array(self.stages()), self.stage_offsets().to_vec()));
        let dense = self.dense_output().map(|(knots, terms)| (PyArray1::from_slice(py, knots), array(terms)));
        let (errors, event) = (self.errors().map(array), self.event().map(|(t, u)| (t, array(u))));
        let more = (self.error_estimate(), errors, event, dense, self.engine().to_string(), self.dimension());
        (times, array(self.values()), stages, stats(py, self.stats())?, exception, more)
            .into_pyobject(py)
            .map(Bound::into_any)
    }
}

impl<T: Number> From<Result<Solution<T>, Failure<T>>> for Outcome {
    fn from(result: Result<Solution<T>, Failure<T>>) -> Self {
        match result {
            Ok(solution) => Self { solution: Box::new(solution), error: None },
            Err(failure) => Self { solution: failure.finished, error: Some(failure.error) },
        }
    }
}

impl Outcome {
    /// `(times, values, stages, stats, exception, (error_estimate, errors, event, dense, engine, dimension))`.
    pub fn into_tuple(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        let exception = self.error.map(to_python).or_else(take_raised).map(|error| error.into_value(py));
        domain::forget();
        self.solution.to_tuple(py, exception)
    }
}

fn stats(py: Python<'_>, stats: Stats) -> PyResult<Bound<'_, PyDict>> {
    let counts = [
        ("evaluations", stats.evaluations),
        ("stored_operators", stats.stored_operators),
        ("matvecs", stats.matvecs),
        ("operator_reads", stats.operator_reads),
        ("solves", stats.solves),
        ("solve_matvecs", stats.solve_matvecs),
        ("newton_iterations", stats.newton_iterations),
        ("rank", stats.rank),
        ("steps", stats.steps),
        ("rejected_steps", stats.rejected_steps),
    ];
    pyo3::types::IntoPyDict::into_py_dict(counts, py)
}

type PathParts = (String, usize, usize, usize, usize, u64);
pub type PlanParts = (usize, u64, String, String, Vec<PathParts>, [u64; 3]);

pub fn plan_parts(plan: Plan) -> PlanParts {
    let path =
        |&PathCost { history, evaluations, stored_operators, products, most_products, bytes, .. }| {
            (history.to_string(), evaluations, stored_operators, products, most_products, bytes)
        };
    let paths = plan.paths().iter().map(path).collect();
    // From two ranks on, a part is common to all and the rest is split.
    let [alone, on_two, common] = [1, 2, usize::MAX].map(|ranks| plan.bytes_per_rank(ranks));
    let memory = [alone, common, on_two.saturating_sub(common).saturating_mul(2)];
    (plan.evaluations, plan.bytes, plan.sampling.to_string(), plan.history.to_string(), paths, memory)
}
