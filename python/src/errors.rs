//! Results and errors on their way to Python.

use numpy::PyArray1;
use parcq::{Error, Failure, Number, Place, Plan, Solution, Stats};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::cell::RefCell;
use std::ops::ControlFlow;

pyo3::import_exception!(parcq._errors, KernelError);
pyo3::import_exception!(parcq._errors, MarchError);
pyo3::import_exception!(parcq._errors, NotRealError);

thread_local! {
    /// What a signal handler raised, until the run has stopped.
    static SIGNALLED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Lets Python's signal handlers run.
pub fn check_signals() -> ControlFlow<()> {
    match Python::attach(|py| py.check_signals()) {
        Ok(()) => ControlFlow::Continue(()),
        Err(error) => {
            SIGNALLED.set(Some(error));
            ControlFlow::Break(())
        }
    }
}

pub fn to_python(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Callback { source, .. } => {
            source.downcast::<PyErr>().map_or_else(|_| KernelError::new_err(message), |own| *own)
        }
        Error::Interrupted => SIGNALLED.take().unwrap_or_else(|| PyKeyboardInterrupt::new_err(message)),
        Error::Invalid { .. } | Error::Unstable { .. } | Error::Shape { .. } => {
            PyValueError::new_err(message)
        }
        Error::NotReal { .. } => NotRealError::new_err(message),
        Error::OutsideClass { .. }
        | Error::Singular { .. }
        | Error::NotFinite { place: Place::Kernel(_), .. } => KernelError::new_err(message),
        Error::Memory { .. } => PyMemoryError::new_err(message),
        _ => MarchError::new_err(message),
    }
}

/// A solution of either kind of number, and the error that ended it early, if one did.
pub struct Outcome {
    times: Vec<f64>,
    values: Vec<f64>,
    stages: Option<Vec<f64>>,
    stats: Stats,
    error: Option<Error>,
}

impl<T: Number> From<Result<Solution<T>, Failure<T>>> for Outcome {
    fn from(result: Result<Solution<T>, Failure<T>>) -> Self {
        let (solution, error) = match result {
            Ok(solution) => (solution, None),
            Err(failure) => (*failure.finished, Some(failure.error)),
        };
        let has_stages = !std::ptr::eq(solution.stages(), solution.values());
        Self {
            times: (0..solution.len()).map(|n| solution.time(n)).collect(),
            values: bytemuck::cast_slice(solution.values()).to_vec(),
            stages: has_stages.then(|| bytemuck::cast_slice(solution.stages()).to_vec()),
            stats: solution.stats(),
            error,
        }
    }
}

impl Outcome {
    /// `(times, values, stages, stats, exception)`.
    pub fn into_tuple(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        let array = |values| PyArray1::from_vec(py, values);
        let exception = self.error.map(|error| to_python(error).into_value(py));
        let parts = (
            array(self.times),
            array(self.values),
            self.stages.map(array),
            stats(py, self.stats)?,
            exception,
        );
        parts.into_pyobject(py).map(Bound::into_any)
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
    ];
    pyo3::types::IntoPyDict::into_py_dict(counts, py)
}

pub type PlanParts = (usize, u64, String, String);

pub fn plan_parts(plan: Plan) -> PlanParts {
    (plan.evaluations, plan.bytes, plan.sampling.to_string(), plan.history.to_string())
}
