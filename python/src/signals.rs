//! Ctrl-C on its way through native code.
//!
//! Python raises a signal's exception in whatever Python code runs next: the observer's check, a
//! callback, or a log handler. Wherever that is, it is kept here until the run has stopped.

use parcq::{CallbackError, Error};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Set on all ranks but the first while they work together, as they would only repeat its log.
pub static QUIET: AtomicBool = AtomicBool::new(false);

/// Set once a run has failed. One Ctrl-C may reach several ranks, and a rank that another has stopped must not be
/// stopped again while it gathers its finished steps.
pub static HAS_FAILED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

pub fn keep(error: PyErr) {
    RAISED.set(RAISED.take().or(Some(error)));
}

pub fn take_raised() -> Option<PyErr> {
    RAISED.take()
}

/// The observer of every run.
pub fn check_signals() -> ControlFlow<()> {
    if RAISED.with_borrow(Option::is_none) && Python::attach(|py| py.check_signals()).map_err(keep).is_ok() {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    }
}

/// A kernel's or a term's exception. The solver may do without a value that fails, but not ignore Ctrl-C.
pub fn of_callback(error: PyErr) -> CallbackError {
    if Python::attach(|py| error.is_instance_of::<PyException>(py)) {
        return error.into();
    }
    keep(error);
    Error::Interrupted.into()
}

/// pyo3-log leaves an exception from `logging` pending, where the next call would trip over it.
pub struct Logger(pub pyo3_log::Logger);

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        self.0.enabled(metadata)
    }

    fn log(&self, record: &log::Record<'_>) {
        if QUIET.load(Relaxed) {
            return;
        }
        Python::attach(|py| {
            self.0.log(record);
            PyErr::take(py).map(keep)
        });
    }

    fn flush(&self) {}
}
