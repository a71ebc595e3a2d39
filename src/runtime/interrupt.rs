//! Stopping a run from inside its long loops.
//!
//! A loop calls [`poll`], which now and then asks whether to go on. If not, the stack unwinds to the
//! nearest [`watched`], so the numerical routines in between need no error path of their own.

use crate::error::{Error, Result};
use std::cell::RefCell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

/// Between two questions: soon enough for a key press, and too seldom to cost time.
const INTERVAL: Duration = Duration::from_millis(50);

/// Multiplications that take long enough for a user to wait for them.
const LONG: f64 = 1e9;

pub(crate) type Question = Box<dyn Fn() -> ControlFlow<()>>;

thread_local! {
    /// The question, and when it is next due.
    static WATCH: RefCell<Option<(Question, Instant)>> = const { RefCell::new(None) };
}

/// What unwinds the stack.
struct Stop;

/// Runs `job`, whose loops ask `question`, or else that of an enclosing job.
pub(crate) fn watched<T>(question: Option<Question>, job: impl FnOnce() -> T) -> Result<T> {
    let outer = question.map(|question| WATCH.replace(Some((question, Instant::now() + INTERVAL))));
    let outcome = catch_unwind(AssertUnwindSafe(job));
    if let Some(outer) = outer {
        WATCH.set(outer);
    }
    outcome.map_err(|payload| if payload.is::<Stop>() { Error::Interrupted } else { resume_unwind(payload) })
}

/// Lets the [observer](crate::Solver::observer) stop the run by unwinding; call it in long loops. It does nothing on
/// other threads than the caller of the solver.
pub fn poll() {
    let Some((question, due)) = WATCH.take() else { return };
    let now = Instant::now();
    let stop = now >= due && question().is_break();
    WATCH.set(Some((question, if now < due || stop { due } else { now + INTERVAL })));
    if stop && cfg!(panic = "unwind") {
        self::stop();
    }
}

/// Unwinds as an interrupted run does.
pub(crate) fn stop() -> ! {
    resume_unwind(Box::new(Stop))
}

/// Runs a `job` that cannot poll, such as a factorisation of `work` multiplications. A long one gets
/// a thread of its own, which is left to finish alone if the run stops.
pub(crate) fn aside<T: Send + 'static>(work: f64, job: impl FnOnce() -> T + Send + 'static) -> T {
    // A caller inside a pool has chosen its threads.
    if work < LONG || WATCH.with_borrow(Option::is_none) || rayon::current_thread_index().is_some() {
        return job();
    }
    let (sender, receiver) = channel();
    std::thread::spawn(move || sender.send(catch_unwind(AssertUnwindSafe(job))).is_ok());
    loop {
        match receiver.recv_timeout(INTERVAL) {
            Ok(outcome) => return outcome.unwrap_or_else(|panic| resume_unwind(panic)),
            Err(_) => poll(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_that_cannot_poll_is_left_behind() {
        let (release, held) = channel::<()>();
        let outcome = watched(Some(Box::new(|| ControlFlow::Break(()))), || aside(LONG, move || held.recv()));
        assert!(matches!(outcome, Err(Error::Interrupted)));
        assert!(release.send(()).is_ok(), "it still runs");
        poll();
    }
}
