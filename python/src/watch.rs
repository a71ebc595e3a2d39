//! The event and the callback of a solve.

use crate::signals::of_callback;
use numpy::{Element, PyArray1};
use parcq::CallbackError;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub struct WatchParts {
    pub event: Option<Py<PyAny>>,
    pub direction: f64,
    pub terminal: usize,
    pub callback: Option<Py<PyAny>>,
    /// Whether `u` is passed as a number.
    pub scalar: bool,
}

/// Calls `function(t, u)`, and gives what `read` makes of its result.
pub fn show<T: Element + Copy + for<'py> IntoPyObject<'py>, R>(
    function: &Py<PyAny>,
    scalar: bool,
    (t, u): (f64, &[T]),
    read: impl Fn(Bound<'_, PyAny>) -> PyResult<R>,
) -> Result<R, CallbackError> {
    let call = |py: Python<'_>| match u {
        &[u] if scalar => read(function.bind(py).call1((t, u))?),
        _ => read(function.bind(py).call1((t, PyArray1::from_slice(py, u)))?),
    };
    Python::attach(call).map_err(of_callback)
}

/// Any kind of `$problem`, with what there is of a `$watch`.
macro_rules! watched {
    ($problem:expr, $watch:expr) => {{
        use crate::watch::{WatchParts, show};
        let mut problem = $problem;
        if let Some(WatchParts { event, direction, terminal, callback, scalar }) = $watch {
            if let Some(event) = event {
                problem =
                    problem.event(move |t, u| show(&event, scalar, (t, u), |value| value.extract::<f64>()));
            }
            if let Some(callback) = callback {
                problem = problem.callback(move |t, u| show(&callback, scalar, (t, u), |_| Ok(())));
            }
            problem = problem.event_direction(direction).event_terminal(terminal);
        }
        problem
    }};
}
pub(crate) use watched;
