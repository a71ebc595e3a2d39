//! What a launcher, such as mpirun or srun, tells the processes that it starts.

use super::group::Ranks;
use crate::error::{Result, require};

/// The variables of Open MPI, MPICH, MVAPICH and Slurm. Slurm's is last, since an mpirun may run inside one of its steps.
const COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// How many processes a launcher, such as mpirun or srun, has started together with this one.
pub fn launched() -> usize {
    COUNTS.into_iter().find_map(|name| std::env::var(name).ok()?.parse().ok()).unwrap_or(1)
}

impl Ranks {
    /// Refuses a `world` of one process that was launched among others. Each would write the first rank's files.
    #[doc(hidden)]
    pub fn require_joined(world: usize) -> Result<()> {
        require(world > 1 || launched() <= 1, "ranks", || {
            format!(
                "{} processes were started, but MPI has not joined them, so each would do all the work and write the \
                 same files; give srun --mpi=pmix or --mpi=pmi2, or use the mpirun of the MPI library that is loaded. \
                 If each is to run by itself, leave out comm, or give the command --ranks 1",
                launched()
            )
        })
    }
}
