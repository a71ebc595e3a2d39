//! Results and errors on their way to Python.

use crate::domain;
use crate::signals::take_raised;
use numpy::PyArray1;
use parcq::{Error, Failure, Number, Place, Plan, Solution, Stats};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

pyo3::import_exception!(parcq._errors, KernelError);
pyo3::import_exception!(parcq._errors, MarchError);
pyo3::import_exception!(parcq._errors, NotRealError);

/// Runs `job` without the interpreter's lock. Ctrl-C wins even if it came too late to stop the job.
pub fn detached<T: Send>(py: Python<'_>, job: impl FnOnce() -> Result<T, Error> + Send) -> PyResult<T> {
    let outcome = py.detach(job).map_err(to_python);
    domain::forget();
    take_raised().map_or(outcome, Err)
}

pub fn to_python(error: Error) -> PyErr {
    if let Some(raised) = take_raised().or_else(|| Python::attach(|py| domain::explain(py, &error))) {
        return raised;
    }
    let message = error.to_string();
    match error {
        Error::Callback { source, .. } => {
            source.downcast::<PyErr>().map_or_else(|_| KernelError::new_err(message), |own| *own)
        }
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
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
    /// The stage values, and where they lie within a step.
    stages: Option<(Vec<f64>, Vec<f64>)>,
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
            stages: has_stages.then(|| {
                (bytemuck::cast_slice(solution.stages()).to_vec(), solution.stage_offsets().to_vec())
            }),
            stats: solution.stats(),
            error,
        }
    }
}

impl Outcome {
    /// `(times, values, stages, stats, exception)`.
    pub fn into_tuple(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        let array = |values| PyArray1::from_vec(py, values);
        let exception = self.error.map(to_python).or_else(take_raised).map(|error| error.into_value(py));
        domain::forget();
        let parts = (
            array(self.times),
            array(self.values),
            self.stages.map(|(stages, offsets)| (array(stages), offsets)),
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
