//! The options on what a run may use, and who may stop it.

use crate::error::{Error, Result, require};
use crate::kernel::Computation;
use crate::runtime::allowance::default_limit;
use crate::runtime::interrupt::{self, Question};
use crate::runtime::ranks::{Footprint, Ranks};
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

/// What a computation is busy with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Evaluating the kernel.
    Evaluating,
    /// Turning the evaluations into weights.
    Compressing,
    /// Taking steps. Variable ones count in thousandths of the run.
    Marching,
}

/// How far a computation has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The current phase.
    pub phase: Phase,
    /// Units done in this phase.
    pub done: usize,
    /// Units in this phase.
    pub total: usize,
}

pub(crate) type Observer = Arc<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>;

thread_local! {
    /// What the observer is told again while a long loop has nothing new to report.
    static LATEST: Cell<Progress> = const { Cell::new(Progress { phase: Phase::Evaluating, done: 0, total: 1 }) };
}

#[derive(Clone, Default)]
pub(crate) struct Resources {
    pub memory_limit: Option<u64>,
    pub operator_limit: Option<usize>,
    /// The default limit, as it stood when this run first needed it.
    allowance: Arc<OnceLock<u64>>,
    pub observer: Option<Observer>,
    pub ranks: Ranks,
    /// How many ranks a plan is for, if it will not be run on those above.
    pub planned_ranks: Option<usize>,
    /// The call that is under way, if its kernel keeps values on disk.
    pub computation: Option<Arc<Computation>>,
}

impl Resources {
    /// For another computation, which asks the system anew.
    pub fn renewed(&self) -> Self {
        LATEST.set(Progress { phase: Phase::Evaluating, done: 0, total: 1 });
        Self { allowance: Arc::default(), ..self.clone() }
    }

    /// The evaluations that were made, where a run has `asked` for so many since this was last called.
    pub fn evaluations(&self, asked: usize) -> usize {
        let Some(computation) = &self.computation else { return asked };
        let mut saved = [computation.saved.swap(0, Relaxed) as f64];
        self.ranks.sum(&mut saved);
        asked.saturating_add_signed(-saved[0] as isize)
    }

    pub fn planned_ranks(&self) -> usize {
        self.planned_ranks.unwrap_or(self.ranks.size())
    }

    /// Refuses a run that takes this `memory`, if a rank's part of it is over the limit.
    pub fn afford(&self, memory: impl Into<Footprint>) -> Result<()> {
        // Any machine has this much, so short runs need not ask the system.
        const MODEST: f64 = 1e7;
        let memory = memory.into();
        let bytes = memory.per_rank(self.planned_ranks());
        let limit = match self.memory_limit.or(self.ranks.allowance()) {
            Some(limit) => limit,
            None if bytes < MODEST => return Ok(()),
            None => *self.allowance.get_or_init(|| default_limit(1)),
        };
        let refusal =
            || Error::Memory { needed: bytes as u64, limit, ranks: memory.ranks_within(limit as f64) };
        if bytes > limit as f64 { Err(refusal()) } else { Ok(()) }
    }

    /// Refuses a limit on operators for a march with this `kind` of kernel.
    pub fn refuse_operator_limit(&self, kind: &str) -> Result<()> {
        require(self.operator_limit.is_none(), "operator_limit", || {
            format!("it bounds the apply-only values of a kernel, and this is {kind}; use memory_limit")
        })
    }

    /// Tells the log and the observer, who may stop the run.
    pub fn report(&self, phase: Phase, done: usize, total: usize) -> Result<()> {
        log::trace!("{phase:?}: {done} of {total}");
        let Some(observer) = &self.observer else { return Ok(()) };
        LATEST.set(Progress { phase, done, total });
        if observer(LATEST.get()).is_break() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `job` so that the observer, or a rank that fails, can stop its long loops too.
    pub fn watched<T, E: From<Error>>(&self, job: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let question = (self.observer.is_some() || self.ranks.are_several()).then(|| {
            let (observer, ranks) = (self.observer.clone(), self.ranks.clone());
            Box::new(move || match &observer {
                _ if ranks.is_alerted() => ControlFlow::Break(()),
                Some(observer) => observer(LATEST.get()),
                None => ControlFlow::Continue(()),
            }) as Question
        });
        self.ranks.contain(|| interrupt::watched(question, job))??
    }
}
