//! How ranks stay in step, and fail together.
//!
//! Every operation begins with a *roll call*: one short sum, of who has failed and of what each rank is about to do.
//! A rank that fails leaves its job and answers the next roll call, whichever operation the others are in. They then
//! learn its error, and unwind. So no rank ever waits for a message that will not come. Ranks that are busy in a long
//! loop hear of the failure by an alert.

use super::communicator::Communicator;
use crate::error::{Error, Result};
use crate::runtime::interrupt;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::{Mutex, MutexGuard, PoisonError};

const OUT_OF_STEP: &str = "the ranks are out of step; make the same calls on each, in the same order and with the \
                           same kernel and terms, on one kind of processor";

pub(super) struct Team {
    pub communicator: Box<dyn Communicator>,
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

/// A hash of 32 bits, so that sums over two million ranks are exact.
pub(super) fn fingerprint(subject: impl Hash) -> f64 {
    f64::from(BuildHasherDefault::<DefaultHasher>::new().hash_one(subject) as u32)
}

impl Team {
    pub fn new(communicator: Box<dyn Communicator>) -> Self {
        let (rank, size) = (communicator.rank(), communicator.size());
        Self { communicator, rank, size, allowance: 0, state: Mutex::default() }
    }

    /// In parts that the communicator can carry. Like the gathers below, it makes no roll call.
    pub fn sum(&self, numbers: &mut [f64]) {
        numbers.chunks_mut(self.communicator.longest_message()).for_each(|part| self.communicator.sum(part));
    }

    /// One `number` from each rank.
    pub fn one_of_each(&self, number: f64) -> Vec<f64> {
        self.place(&[number], self.rank, self.size)
    }

    /// The `numbers` of all ranks, one after the other.
    pub fn gather(&self, numbers: &[f64]) -> Vec<f64> {
        let lengths = self.one_of_each(numbers.len() as f64);
        let before = |rank: usize| lengths[..rank].iter().sum::<f64>() as usize;
        self.place(numbers, before(self.rank), before(self.size))
    }

    /// Fills an array of this `length` with each rank's `numbers`, from its `start` on.
    fn place(&self, numbers: &[f64], start: usize, length: usize) -> Vec<f64> {
        // Adding -0 changes nothing, not even the sign of a zero.
        let mut all = vec![-0.0; length];
        all[start..][..numbers.len()].copy_from_slice(numbers);
        self.sum(&mut all);
        all
    }

    /// As [`gather`](Self::gather).
    pub fn gather_bytes(&self, bytes: &[u8]) -> Vec<u8> {
        let numbers = self.gather(&Vec::from_iter(bytes.iter().map(|&byte| f64::from(byte))));
        numbers.into_iter().map(|number| number as u8).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether another rank has failed.
    pub fn is_alerted(&self) -> bool {
        let mut state = self.state();
        state.alerts += usize::from(self.communicator.take_alert());
        state.alerts > 0
    }

    /// Begins an `operation`. Unwinds if a rank has failed, or is in another one.
    pub fn begin(&self, operation: impl Hash) -> &Self {
        _ = self.begin_unless(operation, Ok(()));
        self
    }

    /// The same, where the `outcome` of a rank may be an error, which then becomes that of all.
    pub fn begin_unless<T>(&self, operation: impl Hash, outcome: Result<T>) -> Result<T> {
        let objection = self.roll_call(operation, None, outcome.as_ref().err());
        if self.state().verdict.is_some() {
            interrupt::stop();
        }
        overrule(outcome, objection)
    }

    /// Opens a job. A failure that is found now belongs to the job around it.
    pub fn open(&self) -> Result<()> {
        self.roll_call("open", None, None);
        let mut state = self.state();
        let verdict = if state.depth == 0 { state.verdict.take() } else { state.verdict.clone() };
        state.depth += usize::from(verdict.is_none());
        overrule(Ok(()), verdict)
    }

    /// Closes a job with this rank's `outcome`. If any rank has failed, all get the error of the first.
    pub fn close<T>(&self, outcome: Result<T>) -> Result<T> {
        let is_echo = matches!(outcome, Err(Error::Interrupted)) && self.state().alerts > 0;
        self.roll_call("close", outcome.as_ref().err().filter(|_| !is_echo), None);
        let mut state = self.state();
        state.depth -= 1;
        overrule(outcome, state.verdict.take())
    }

    /// A rank with a `failure` has left the job. An `objection` is an error that the caller may yet deal with, and the
    /// first is returned. A failure, or ranks that are out of step, leave a verdict instead.
    fn roll_call(
        &self,
        operation: impl Hash,
        failure: Option<&Error>,
        objection: Option<&Error>,
    ) -> Option<Vec<u8>> {
        if self.state().verdict.is_some() {
            return None;
        }
        failure.inspect(|_| self.communicator.alert());
        let mark = fingerprint(operation);
        let mut sums = [failure.is_some().into(), objection.is_some().into(), mark];
        self.sum(&mut sums);
        let [failed, objecting, marks] = sums;
        let verdict = if failed > 0.0 {
            let first = self.errors(failure);
            let alerts = failed as usize - usize::from(failure.is_some());
            while self.state().alerts < alerts {
                self.is_alerted();
            }
            self.state().alerts -= alerts;
            first
        } else {
            let first = (objecting > 0.0).then(|| self.errors(objection));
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

    /// Those of all ranks that have an `error`, one after the other. The first counts.
    fn errors(&self, error: Option<&Error>) -> Vec<u8> {
        self.gather_bytes(&error.map(encode).unwrap_or_default())
    }
}

/// The `agreed` error of all ranks, if any, in place of this one's `outcome`. If it arose here, it keeps its source.
fn overrule<T>(outcome: Result<T>, agreed: Option<Vec<u8>>) -> Result<T> {
    let Some(agreed) = agreed else { return outcome };
    Err(outcome.err().filter(|error| agreed.starts_with(&encode(error))).unwrap_or_else(|| decode(agreed)))
}

fn encode(error: &Error) -> Vec<u8> {
    postcard::to_allocvec(error).expect("an error is made of numbers and texts")
}

/// The first error in these `bytes`. They are never freed, since some texts of an error are `'static`.
fn decode(bytes: Vec<u8>) -> Error {
    postcard::from_bytes(bytes.leak()).unwrap_or_else(|_| Error::Ranks { reason: "a rank has failed".into() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Place;
    use num_complex::Complex64;

    #[test]
    fn every_error_arrives_as_it_left() {
        let (frequency, text) = (Complex64::new(0.3, -7.0), || String::from("größer\0"));
        let errors = [
            Error::invalid("tol", text()),
            Error::Unstable { method: text(), needed: 0.5, declared: 0.25 },
            Error::Callback { place: Place::Kernel(frequency), source: text().into() },
            Error::NotFinite { place: Place::Data(0.5) },
            Error::NotFinite { place: Place::Integrand(0.5) },
            Error::shape(Place::Reaction(2.0), "one", text()),
            Error::NotReal { frequency, mismatch: 1e-3 },
            Error::OutsideClass { symptom: text(), remedy: "declare" },
            Error::Singular { frequency },
            Error::Overflow { step: 3, time: 0.1 },
            Error::Growth { step: 4, time: 0.2, cause: text() },
            Error::Newton { step: 5, time: 0.3, residual: f64::INFINITY },
            Error::Krylov { frequency, residual: 0.9, iterations: 17 },
            Error::Memory { needed: 1 << 40, limit: 77, ranks: Some(9) },
            Error::Stalled { step: 6, time: 0.4, cause: text() },
            Error::Accuracy { steps: 64, excess: 2.5, cause: text() },
            Error::NotFinite { place: Place::Event(0.5) },
            Error::Interrupted,
            Error::Ranks { reason: text() },
        ];
        for error in errors {
            assert_eq!(
                format!("{:?}", decode([encode(&error), encode(&Error::Interrupted)].concat())),
                format!("{error:?}")
            );
        }
    }
}
