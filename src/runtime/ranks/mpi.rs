//! The communicator of the `mpi` crate.

use super::communicator::Communicator;
use super::group::Ranks;
use crate::error::Result;
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Root, Source};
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

/// The lengths of some runs, and where each starts.
fn with_starts(lengths: &[usize]) -> (Vec<mpi::Count>, Vec<mpi::Count>) {
    let lengths = Vec::from_iter(lengths.iter().map(|&length| length as mpi::Count));
    let starts = lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length))).collect();
    (lengths, starts)
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn size(&self) -> usize {
        self.0.size() as usize
    }

    fn broadcast(&self, numbers: &mut [f64], root: usize) {
        self.0.process_at_rank(root as mpi::Rank).broadcast_into(numbers);
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.0.all_reduce_into(&numbers.to_vec()[..], numbers, SystemOperation::sum());
    }

    fn all_to_all(&self, sent: (&[f64], &[usize]), received: (&mut [f64], &[usize])) {
        let (out, back) = (with_starts(sent.1), with_starts(received.1));
        self.0.all_to_all_varcount_into(
            &Partition::new(sent.0, out.0, out.1),
            &mut PartitionMut::new(received.0, back.0, back.1),
        );
    }

    fn alert(&self) {
        for rank in (0..self.0.size()).filter(|&rank| rank != self.0.rank()) {
            self.0.process_at_rank(rank).send::<[u8]>(&[]);
        }
    }

    fn take_alert(&self) -> bool {
        let arrived = self.0.any_process().immediate_matched_probe();
        arrived.map(|(message, _)| message.matched_receive_into::<[u8]>(&mut [])).is_some()
    }
}
