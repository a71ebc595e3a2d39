//! Errors on their way to Python.

use crate::domain;
use crate::exceptions::{KernelError, MarchError, NotRealError};
use crate::progress::detach;
use crate::signals::{HAS_FAILED, take_raised};
use parcq::{Error, Place};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use std::sync::atomic::Ordering::Relaxed;

const SECONDHAND: &str = "_secondhand";

/// Runs `job` without the interpreter's lock. Ctrl-C wins even if it came too late to stop the job.
pub fn detached<T: Send>(py: Python<'_>, job: impl FnOnce() -> Result<T, Error> + Send) -> PyResult<T> {
    let outcome = detach(py, job).map_err(to_python);
    domain::forget();
    take_raised().map_or(outcome, Err)
}

pub fn to_python(error: Error) -> PyErr {
    HAS_FAILED.store(true, Relaxed);
    if let Some(raised) = take_raised().or_else(|| Python::attach(|py| domain::explain(py, &error))) {
        return raised;
    }
    let message = error.to_string();
    let made = match error {
        Error::Callback { source, .. } => match source.downcast::<PyErr>() {
            Ok(raised) => return *raised,
            Err(_) => KernelError::new_err(message),
        },
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
        Error::Invalid { .. } | Error::Unstable { .. } | Error::Shape { .. } => {
            PyValueError::new_err(message)
        }
        Error::NotReal { .. } => NotRealError::new_err(message),
        Error::OutsideClass { .. }
        | Error::Singular { .. }
        | Error::NotFinite { place: Place::Kernel(_) | Place::KernelInTime(_), .. } => {
            KernelError::new_err(message)
        }
        Error::Memory { .. } => PyMemoryError::new_err(message),
        _ => MarchError::new_err(message),
    };
    Python::attach(|py| _ = made.value(py).setattr(SECONDHAND, true));
    made
}

/// Whether this exception was made from a native error, which may stand for another rank's own exception.
pub fn is_secondhand(py: Python<'_>, error: &PyErr) -> bool {
    error.value(py).hasattr(SECONDHAND).unwrap_or(false)
}
