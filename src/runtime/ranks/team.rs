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
use std::hash::{DefaultHasher, Hash, Hasher};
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
    verdict: Option<Vec<f64>>,
    /// Those taken since the last verdict.
    alerts: usize,
}

/// How many ranks have each thing to say.
#[derive(Clone, Copy, Default)]
struct Answers {
    /// They have left the job.
    failed: usize,
    /// They have an error that the caller may yet deal with.
    objecting: usize,
    /// The operation's own question.
    raised_hands: usize,
}

pub(super) fn fingerprint(subject: impl Hash) -> u32 {
    let mut hasher = DefaultHasher::new();
    subject.hash(&mut hasher);
    hasher.finish() as u32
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
        if self.roll_call(operation, Answers::default(), None).is_none() {
            interrupt::stop();
        }
        &self.wire
    }

    /// The same, where a rank may have an `objection`, which becomes the error of all. Otherwise this counts the ranks
    /// that raise a `hand`.
    pub fn begin_unless(&self, operation: impl Hash, objection: Option<Error>, hand: bool) -> Result<usize> {
        let own = Answers { failed: 0, objecting: objection.is_some().into(), raised_hands: hand.into() };
        let Some(all) = self.roll_call(operation, own, objection.as_ref()) else { interrupt::stop() };
        if all.objecting == 0 {
            return Ok(all.raised_hands);
        }
        let first = self.first_error(objection.as_ref());
        Err(own_or(objection, &first))
    }

    /// Opens a job. A failure that is found now belongs to the job around it.
    pub fn open(&self) -> Result<()> {
        self.roll_call("open", Answers::default(), None);
        let mut state = self.state();
        let verdict = if state.depth == 0 { state.verdict.take() } else { state.verdict.clone() };
        state.depth += usize::from(verdict.is_none());
        verdict.map_or(Ok(()), |verdict| Err(decode(&verdict)))
    }

    /// Closes a job with this rank's `outcome`. If any rank has failed, all get the error of the first.
    pub fn close<T>(&self, outcome: Result<T>) -> Result<T> {
        if self.state().verdict.is_none() {
            let is_echo = matches!(outcome, Err(Error::Interrupted)) && self.state().alerts > 0;
            let error = outcome.as_ref().err().filter(|_| !is_echo);
            error.inspect(|_| self.wire.0.alert());
            self.roll_call("close", Answers { failed: error.is_some().into(), ..Answers::default() }, error);
        }
        let mut state = self.state();
        state.depth -= 1;
        match state.verdict.take() {
            Some(verdict) => Err(own_or(outcome.err(), &verdict)),
            None => outcome,
        }
    }

    /// The answers of all, unless there is a verdict.
    fn roll_call(&self, operation: impl Hash, own: Answers, error: Option<&Error>) -> Option<Answers> {
        if self.state().verdict.is_some() {
            return None;
        }
        let mark = fingerprint(operation);
        let [low, high] = [mark & 0xffff, mark >> 16].map(|half| half as usize);
        let counts = [own.failed, own.objecting, own.raised_hands, low, low * low, high, high * high];
        let mut sums = counts.map(|count| count as f64);
        self.wire.sum(&mut sums);
        let [failed, objecting, raised_hands, low, low_squares, high, high_squares] =
            sums.map(|x| x as usize);
        // By Cauchy and Schwarz, (Σx)² = P·Σx² only if all x are equal.
        let are_equal =
            |sum: usize, squares: usize| (sum as u128).pow(2) == self.size as u128 * squares as u128;
        let verdict = if failed > 0 {
            let first = self.first_error(error.filter(|_| own.failed > 0));
            while self.state().alerts < failed - own.failed {
                self.is_alerted();
            }
            self.state().alerts -= failed - own.failed;
            first
        } else if are_equal(low, low_squares) && are_equal(high, high_squares) {
            return Some(Answers { failed, objecting, raised_hands });
        } else if objecting > 0 {
            // The error has made its rank skip an operation.
            self.first_error(error)
        } else {
            encode(&Error::Ranks { reason: OUT_OF_STEP.into() })
        };
        self.state().verdict = Some(verdict);
        None
    }

    /// That of the first rank that has one.
    fn first_error(&self, own: Option<&Error>) -> Vec<f64> {
        let have_one = self.wire.one_of_each(f64::from(own.is_some()));
        let first = have_one.iter().position(|&has_one| has_one > 0.0).unwrap_or(0);
        self.wire.broadcast_list(own.map(encode).unwrap_or_default(), first)
    }
}

/// The error of the `verdict`. If that is a rank's `own`, it keeps its source.
fn own_or(own: Option<Error>, verdict: &[f64]) -> Error {
    own.filter(|own| encode(own) == verdict).unwrap_or_else(|| decode(verdict))
}
