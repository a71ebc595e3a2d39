//! How ranks stay in step, and fail together.
//!
//! Every operation begins with a *roll call*: one short sum, of who has failed and of what each rank is about to do.
//! A rank that fails leaves its job and answers the next roll call, whichever operation the others are in. They then
//! learn its error, and unwind. So no rank ever waits for a message that will not come. Ranks that are busy in a long
//! loop hear of the failure by an alert.

use super::codec::{decode, encode};
use super::wire::Wire;
use crate::error::{Error, Result};
use crate::runtime::interrupt;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::{Mutex, MutexGuard, PoisonError};

const OUT_OF_STEP: &str = "the ranks are out of step; make the same calls on each, in the same order and with the \
                           same kernel and terms, on one kind of processor";

pub(super) struct Team {
    pub wire: Wire,
    pub rank: usize,
    pub size: usize,
    /// The default limit on the memory of each rank.
    pub allowance: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The jobs that are open.
    depth: usize,
    /// The error that ends the innermost of them. Until it is closed, no message is sent.
    verdict: Option<Vec<u8>>,
    /// Those taken since the last verdict.
    alerts: usize,
}

/// What a rank says at a roll call.
#[derive(Clone, Copy)]
enum Answer<'e> {
    Ready,
    /// It has an error that the caller may yet deal with.
    Objecting(&'e Error),
    /// It has left the job.
    Failed(&'e Error),
}

/// A hash of 32 bits, so that sums over two million ranks are exact.
pub(super) fn fingerprint(subject: impl Hash) -> f64 {
    f64::from(BuildHasherDefault::<DefaultHasher>::new().hash_one(subject) as u32)
}

impl Team {
    pub fn new(wire: Wire, allowance: u64) -> Self {
        Self { rank: wire.0.rank(), size: wire.0.size(), wire, allowance, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether another rank has failed.
    pub fn is_alerted(&self) -> bool {
        let mut state = self.state();
        state.alerts += usize::from(self.wire.0.take_alert());
        state.alerts > 0
    }

    /// Begins an `operation`. Unwinds if a rank has failed, or is in another one.
    pub fn begin(&self, operation: impl Hash) -> &Wire {
        _ = self.begin_unless(operation, Ok(()));
        &self.wire
    }

    /// The same, where the `outcome` of a rank may be an error, which then becomes that of all.
    pub fn begin_unless<T>(&self, operation: impl Hash, outcome: Result<T>) -> Result<T> {
        let answer = outcome.as_ref().map_or_else(Answer::Objecting, |_| Answer::Ready);
        let objection = self.roll_call(operation, answer);
        if self.state().verdict.is_some() {
            interrupt::stop();
        }
        overrule(outcome, objection)
    }

    /// Opens a job. A failure that is found now belongs to the job around it.
    pub fn open(&self) -> Result<()> {
        self.roll_call("open", Answer::Ready);
        let mut state = self.state();
        let verdict = if state.depth == 0 { state.verdict.take() } else { state.verdict.clone() };
        state.depth += usize::from(verdict.is_none());
        overrule(Ok(()), verdict)
    }

    /// Closes a job with this rank's `outcome`. If any rank has failed, all get the error of the first.
    pub fn close<T>(&self, outcome: Result<T>) -> Result<T> {
        let is_echo = matches!(outcome, Err(Error::Interrupted)) && self.state().alerts > 0;
        self.roll_call(
            "close",
            outcome.as_ref().err().filter(|_| !is_echo).map_or(Answer::Ready, Answer::Failed),
        );
        let mut state = self.state();
        state.depth -= 1;
        overrule(outcome, state.verdict.take())
    }

    /// The first objection, if any. A failure, or ranks that are out of step, leave a verdict instead.
    fn roll_call(&self, operation: impl Hash, answer: Answer<'_>) -> Option<Vec<u8>> {
        if self.state().verdict.is_some() {
            return None;
        }
        let (failure, objection) = match answer {
            Answer::Ready => (None, None),
            Answer::Objecting(error) => (None, Some(error)),
            Answer::Failed(error) => (Some(error), None),
        };
        failure.inspect(|_| self.wire.0.alert());
        let mark = fingerprint(operation);
        let mut sums = [failure.is_some().into(), objection.is_some().into(), mark];
        self.wire.sum(&mut sums);
        let [failed, objecting, marks] = sums;
        let verdict = if failed > 0.0 {
            let first = self.first_error(failure);
            let alerts = failed as usize - usize::from(failure.is_some());
            while self.state().alerts < alerts {
                self.is_alerted();
            }
            self.state().alerts -= alerts;
            first
        } else {
            let first = (objecting > 0.0).then(|| self.first_error(objection));
            // Among different marks, one is their mean no more often than two operations have the same mark.
            if marks == self.size as f64 * mark {
                return first;
            }
            // An objection may have made its rank skip an operation.
            first.unwrap_or_else(|| encode(&Error::Ranks { reason: OUT_OF_STEP.into() }))
        };
        self.state().verdict = Some(verdict);
        None
    }

    /// That of the first rank that has an `error`.
    fn first_error(&self, error: Option<&Error>) -> Vec<u8> {
        let have_one = self.wire.one_of_each(error.is_some().into());
        let first = have_one.iter().position(|&has_one| has_one > 0.0).unwrap_or(0);
        self.wire.broadcast_bytes(&error.map(encode).unwrap_or_default(), first)
    }
}

/// The `agreed` error of all ranks, if any, in place of this one's `outcome`. If it arose here, it keeps its source.
fn overrule<T>(outcome: Result<T>, agreed: Option<Vec<u8>>) -> Result<T> {
    let Some(agreed) = agreed else { return outcome };
    Err(outcome.err().filter(|error| encode(error) == agreed).unwrap_or_else(|| decode(agreed)))
}
