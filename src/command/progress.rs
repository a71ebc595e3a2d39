//! Progress bars and Ctrl-C.

use crate::{Phase, Progress, Ranks};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::{consts::SIGTERM, flag};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// All `ranks` ask together.
pub fn interrupted_on_any(ranks: &Ranks) -> bool {
    ranks.gather(vec![interrupted().into()]).contains(&1.0)
}

/// Once steps are finished, a signal must wait for them to be saved.
static NOTHING_TO_KEEP: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));

/// The first Ctrl-C asks the run to stop. The second ends the process, as does the first if there is
/// nothing to keep and the run is slow to answer. One of several `ranks` leaves that to its launcher, which may pass
/// one Ctrl-C on twice.
///
/// Launchers and schedulers send SIGTERM instead. `ctrlc` could catch that only together with SIGHUP, which would undo
/// `nohup`.
pub fn catch_interrupts(ranks: &Ranks) {
    let is_one_of_several = ranks.size() > 1;
    let handler = move || {
        if is_one_of_several {
            return INTERRUPTED.store(true, Relaxed);
        } else if !INTERRUPTED.swap(true, Relaxed) {
            if !NOTHING_TO_KEEP.load(Relaxed) {
                return;
            }
            std::thread::sleep(Duration::from_millis(500));
            if !NOTHING_TO_KEEP.load(Relaxed) {
                return;
            }
        }
        std::process::exit(130);
    };
    if let Err(error) = ctrlc::set_handler(handler) {
        log::warn!("Ctrl-C will lose the finished steps: {error}");
    }
    let catch_termination = || {
        if !is_one_of_several {
            flag::register_conditional_default(SIGTERM, NOTHING_TO_KEEP.clone())?;
        }
        flag::register(SIGTERM, INTERRUPTED.clone())
    };
    if let Err(error) = catch_termination() {
        log::warn!("SIGTERM will lose the finished steps: {error}");
    }
}

/// Says that there is a density to keep.
pub fn hold_on() {
    NOTHING_TO_KEEP.store(false, Relaxed);
}

/// Stops after Ctrl-C, and shows nothing.
pub fn stopper(_: Progress) -> ControlFlow<()> {
    if interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// An observer that draws a bar on the first rank if standard error is a terminal, and stops after Ctrl-C.
pub fn observer(ranks: &Ranks) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
    let style = ProgressStyle::with_template("{msg:12} {wide_bar} {pos}/{len} {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = if ranks.rank() == 0 { ProgressBar::no_length() } else { ProgressBar::hidden() };
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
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
