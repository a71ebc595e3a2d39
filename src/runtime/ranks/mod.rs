//! One computation on several processes, such as the ranks of MPI.
//!
//! All ranks run the same code on the same numbers, and so take the same decisions. They differ only in the
//! evaluations that they make and the operators that they hold, whose products they sum.

mod communicator;
mod footprint;
mod team;
mod host;
mod group;
mod launcher;
mod messages;
mod agreement;
#[cfg(feature = "mpi")]
mod mpi;

pub(crate) use agreement::Agreement;
pub use communicator::Communicator;
pub(crate) use footprint::Footprint;
pub use group::Ranks;
pub use launcher::launched;
