//! The ranks that a launcher such as mpirun has started.

use super::outcome::Result;
use crate::Ranks;
use crate::toolkit::launched;

/// Starts MPI in place of the crate `mpi`, and gives the ranks of its world.
pub type Join<'a> = &'a dyn Fn() -> Result<Ranks>;

/// Runs the `job` on all processes that were launched, or on this one `alone`.
pub fn with_ranks<T>(alone: bool, join: Option<Join<'_>>, job: impl FnOnce(Ranks) -> T) -> Result<T> {
    match join {
        _ if alone || launched() <= 1 => Ok(job(Ranks::default())),
        Some(join) => Ok(job(join()?)),
        None => on_all(job),
    }
}

#[cfg(feature = "mpi")]
fn on_all<T>(job: impl FnOnce(Ranks) -> T) -> Result<T> {
    let (universe, _) =
        mpi::initialize_with_threading(mpi::Threading::Funneled).ok_or("MPI is in use already")?;
    Ok(job(Ranks::mpi(&universe.world())?))
}

#[cfg(not(feature = "mpi"))]
fn on_all<T>(_: impl FnOnce(Ranks) -> T) -> Result<T> {
    Err(format!(
        "this command was started on {} ranks, but was built without MPI; install it with `cargo install --features \
         mpi`, or give --ranks 1 if each process is to run by itself",
        launched()
    )
    .into())
}
