//! Progress bars and Ctrl-C.

use crate::{Phase, Progress};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// Once steps are finished, Ctrl-C must wait for them to be saved.
static WORTH_KEEPING: AtomicBool = AtomicBool::new(false);

/// The first Ctrl-C asks the run to stop. The second ends the process, as does the first if there is
/// nothing to keep and the run is slow to answer.
pub fn catch_interrupts() {
    let handler = || {
        if !INTERRUPTED.swap(true, Relaxed) {
            if WORTH_KEEPING.load(Relaxed) {
                return;
            }
            std::thread::sleep(Duration::from_millis(500));
            if WORTH_KEEPING.load(Relaxed) {
                return;
            }
        }
        std::process::exit(130);
    };
    if let Err(error) = ctrlc::set_handler(handler) {
        log::warn!("Ctrl-C will lose the finished steps: {error}");
    }
}

/// Says that there is a density to keep.
pub fn hold_on() {
    WORTH_KEEPING.store(true, Relaxed);
}

/// Stops after Ctrl-C, and shows nothing.
pub fn stopper(_: Progress) -> ControlFlow<()> {
    if interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// An observer that draws a bar if standard error is a terminal, and stops after Ctrl-C.
pub fn observer() -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync {
    let style = ProgressStyle::with_template("{msg:12} {wide_bar} {pos}/{len} {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    move |progress| {
        bar.set_message(match progress.phase {
            Phase::Evaluating => "assembling",
            Phase::Compressing => "compressing",
            _ => "marching",
        });
        bar.set_length(progress.total as u64);
        bar.set_position(progress.done as u64);
        if progress.phase == Phase::Marching {
            hold_on();
        }
        stopper(progress)
    }
}
