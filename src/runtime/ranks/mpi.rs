//! The communicator of the `mpi` crate.

use super::communicator::Communicator;
use super::group::Ranks;
use crate::error::Result;
use mpi::collective::SystemOperation;
use mpi::point_to_point::send_receive_replace_into_with_tags;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Source};
use send_wrapper::SendWrapper;

impl Ranks {
    /// The ranks of an MPI `communicator`, which all call this together; see [`new`](Self::new).
    ///
    /// They use a duplicate of it, from this thread alone, so MPI needs the threading level `Funneled`. Drop them, and
    /// any solver that has them, on this thread and before MPI is finalised; that frees the duplicate.
    ///
    /// Processes that were launched together, but that MPI has not joined, are refused. `srun` leaves them so without
    /// its option `--mpi`.
    ///
    /// ```no_run
    /// use parcq::mpi::{Threading, initialize_with_threading};
    /// use parcq::{Method, Ranks, Solver, kernels::Sphere};
    ///
    /// let (universe, _) = initialize_with_threading(Threading::Funneled).unwrap();
    /// let solver = Solver::new(Method::Bdf2, 5.0, 500).comm(Ranks::mpi(&universe.world())?);
    /// let solution = solver.solve(&Sphere::new(1.0), |t| t.sin().powi(4))?;
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn mpi(communicator: &impl mpi::traits::Communicator) -> Result<Self> {
        Self::require_joined(SimpleCommunicator::world().size() as usize)?;
        Self::new(Mpi(SendWrapper::new(communicator.duplicate())))
    }
}

struct Mpi(SendWrapper<SimpleCommunicator>);

/// Keep the two kinds of messages between pairs of ranks apart.
const ALERT: mpi::Tag = 0;
const SWAP: mpi::Tag = 1;

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn size(&self) -> usize {
        self.0.size() as usize
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.0.all_reduce_into(&numbers.to_vec()[..], numbers, SystemOperation::sum());
    }

    fn swap(&self, numbers: &mut [f64], partner: usize) {
        let partner = self.0.process_at_rank(partner as mpi::Rank);
        send_receive_replace_into_with_tags(numbers, &partner, SWAP, &partner, SWAP);
    }

    fn alert(&self) {
        for rank in (0..self.0.size()).filter(|&rank| rank != self.0.rank()) {
            self.0.process_at_rank(rank).send_with_tag::<[u8]>(&[], ALERT);
        }
    }

    fn take_alert(&self) -> bool {
        let arrived = self.0.any_process().immediate_matched_probe_with_tag(ALERT);
        arrived.map(|(message, _)| message.matched_receive_into::<[u8]>(&mut [])).is_some()
    }
}
