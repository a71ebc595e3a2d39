//! What a call shows while it runs: its notes, and its progress. `parcq._progress` draws the bar.

use crate::signals::{QUIET, check_signals, keep};
use parcq::{Phase, Progress};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A call that is over sooner needs no bar, unless it asks for one.
const PATIENCE: Duration = Duration::from_secs(2);
const BETWEEN_FRAMES: Duration = Duration::from_millis(200);

/// The call that is under way on this thread.
#[derive(Clone, Copy)]
struct Call {
    began: Instant,
    last_frame: Option<Instant>,
}

thread_local! {
    static CALL: Cell<Option<Call>> = const { Cell::new(None) };
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// Runs one call without the interpreter's lock, and then wipes its bar. One that a callback makes within another has none.
pub fn detach<T: Send>(py: Python<'_>, job: impl FnOnce() -> T + Send) -> T {
    let is_outermost = DEPTH.replace(DEPTH.get() + 1) == 0;
    let outer = CALL.replace(is_outermost.then(|| Call { began: Instant::now(), last_frame: None }));
    let result = py.detach(job);
    DEPTH.set(DEPTH.get() - 1);
    if CALL.replace(outer).is_some_and(|call| call.last_frame.is_some()) {
        py.import("parcq._progress").and_then(|module| module.call_method0("wipe")).map_err(keep).ok();
    }
    result
}

/// The same. The logger `parcq` is asked once whether it wants notes, since asking for
/// each would be a good part of a small solve.
pub fn with_level_fixed<T: Send>(py: Python<'_>, job: impl FnOnce() -> T + Send) -> PyResult<T> {
    const INFO: u8 = 20;
    static LOGGER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let find = || py.import("logging")?.call_method1("getLogger", ("parcq",)).map(Bound::unbind);
    let logger = LOGGER.get_or_try_init(py, find)?.bind(py);
    let wants_notes = logger.call_method1(pyo3::intern!(py, "isEnabledFor"), (INFO,))?.is_truthy()?;
    log::set_max_level(if wants_notes { log::LevelFilter::Debug } else { log::LevelFilter::Warn });
    let result = detach(py, job);
    log::set_max_level(log::LevelFilter::Debug);
    Ok(result)
}

/// The observer of a solver that `wants` a bar, or not, or only where somebody looks.
pub fn observer(wants: Option<bool>) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync {
    move |progress| {
        if let Some(call) = CALL.get().filter(|_| wants != Some(false) && !QUIET.load(Relaxed)) {
            let now = Instant::now();
            let has_waited = wants.is_some() || now - call.began >= PATIENCE;
            if has_waited && call.last_frame.is_none_or(|frame| now - frame >= BETWEEN_FRAMES) {
                CALL.set(Some(Call { last_frame: Some(now), ..call }));
                Python::attach(|py| draw(py, progress, now - call.began, wants.is_some()).map_err(keep).ok());
            }
        }
        check_signals()
    }
}

fn draw(py: Python<'_>, progress: Progress, elapsed: Duration, is_asked: bool) -> PyResult<()> {
    let phase = match progress.phase {
        Phase::Evaluating => "evaluating",
        Phase::Compressing => "compressing",
        _ => "marching",
    };
    let arguments = (phase, progress.done, progress.total, elapsed.as_secs_f64(), is_asked);
    py.import("parcq._progress")?.call_method1("draw", arguments).map(drop)
}
