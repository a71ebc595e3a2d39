//! The ranks of a computation, and each one's share of the work.

use super::communicator::Communicator;
use super::host::share_hosts;
use super::team::Team;
use crate::error::{CallbackError, Error, Result};
use crate::runtime::interrupt::watched;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// The processes that share a computation; by default this one alone. [`Solver::comm`](crate::Solver::comm) takes them.
///
/// Every rank makes the same calls, and gets the same results or the same error. The evaluations of the kernel and
/// the stored operators are split. With the feature `mpi`, `Ranks::mpi` makes these from an MPI communicator.
#[derive(Clone, Default)]
pub struct Ranks {
    pub(super) team: Option<Arc<Team>>,
}

impl Ranks {
    /// All ranks of a `communicator` call this together.
    ///
    /// Those on one host share its memory and its cores, unless `RAYON_NUM_THREADS` is set. That limits the threads of
    /// this crate and of faer for the rest of the process. Ranks whose processors round differently are refused.
    pub fn new(communicator: impl Communicator + 'static) -> Result<Self> {
        if communicator.size() <= 1 {
            return Ok(Self::default());
        }
        let mut team = Team::new(Box::new(communicator));
        team.allowance = share_hosts(&team)?;
        Ok(Self { team: Some(team.into()) })
    }

    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.team.as_ref().map_or(0, |team| team.rank)
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.team.as_ref().map_or(1, |team| team.size)
    }

    /// Runs a `job` on every rank. If it fails or panics on any, all get the error of the first, even those that wait in
    /// a solver's call. Each such call is a job already; this serves your own code around them, such as reading a file.
    pub fn together<T, E: Into<CallbackError>>(&self, job: impl FnOnce() -> Result<T, E>) -> Result<T> {
        let to_error = |error: E| match (error.into().downcast::<Error>(), self.rank()) {
            (Ok(error), _) => *error,
            (Err(other), 0) => Error::Ranks { reason: other.to_string() },
            (Err(other), rank) => Error::Ranks { reason: format!("on rank {rank}, {other}") },
        };
        let Some(team) = &self.team else { return job().map_err(to_error) };
        team.open()?;
        team.close(self.contain(job).and_then(|outcome| outcome.map_err(to_error)))
    }

    /// Turns a panic into an error, if there are other ranks to be told of it.
    pub(crate) fn contain<T>(&self, job: impl FnOnce() -> T) -> Result<T> {
        if !self.are_several() {
            return Ok(job());
        }
        catch_unwind(AssertUnwindSafe(|| watched(None, job))).map_err(|payload| {
            let owned = payload.downcast_ref::<String>().map(String::as_str);
            let text = owned.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no reason was given");
            Error::Ranks { reason: format!("rank {} panicked: {text}", self.rank()) }
        })?
    }

    #[inline]
    pub(crate) fn are_several(&self) -> bool {
        self.team.is_some()
    }

    /// Whether another rank has failed. Unlike a message, this waits for nobody.
    pub(crate) fn is_alerted(&self) -> bool {
        self.team.as_ref().is_some_and(|team| team.is_alerted())
    }

    /// The default limit on a rank's memory, if there are several.
    pub(crate) fn allowance(&self) -> Option<u64> {
        self.team.as_ref().map(|team| team.allowance)
    }

    /// The run of these `items` that falls to a `rank`. The first ranks get any that are left over.
    fn run_of(&self, rank: usize, items: Range<usize>) -> Range<usize> {
        let (each, extra) = (items.len() / self.size(), items.len() % self.size());
        let edge = |rank: usize| items.start + rank * each + rank.min(extra);
        edge(rank)..edge(rank + 1)
    }

    pub(crate) fn local_run(&self, items: Range<usize>) -> Range<usize> {
        self.run_of(self.rank(), items)
    }

    /// Each of these `items`, with the rank in whose run it is.
    pub(crate) fn owners_of_runs(&self, items: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(move |rank| self.run_of(rank, items.clone()).map(move |item| (item, rank)))
    }

    /// The rank that an `item` falls to. Items are dealt to and fro, which evens out work that rises or falls along them.
    pub fn owner(&self, item: usize) -> usize {
        let place = item % (2 * self.size());
        place.min(2 * self.size() - 1 - place)
    }

    /// Whether this rank is the [owner](Self::owner) of the `item`.
    pub fn owns(&self, item: usize) -> bool {
        self.owner(item) == self.rank()
    }
}

/// Whether these are clones of the same ranks.
impl PartialEq for Ranks {
    fn eq(&self, other: &Self) -> bool {
        self.team.as_ref().map(Arc::as_ptr) == other.team.as_ref().map(Arc::as_ptr)
    }
}

impl std::fmt::Debug for Ranks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Ranks").field("rank", &self.rank()).field("size", &self.size()).finish()
    }
}
