//! What the ranks learn of each other's machines, once.

use super::team::{Team, fingerprint};
use crate::error::{Result, require};
use crate::runtime::allowance::{default_limit, of_process};
use crate::runtime::threads::{is_in_pool, limit_threads};
use faer::{Accum, Mat, Par};
use procfs_core::process::Status;

/// Shares out the cores of each host, and returns the default limit on a rank's memory.
///
/// All ranks get as many threads as the one with the fewest, since the number of threads decides the order of sums.
pub(super) fn share_hosts(team: &Team) -> Result<u64> {
    let alike = |mark: f64| team.one_of_each(mark).iter().filter(|&&other| other == mark).count();
    let least = |number: u64| team.one_of_each(number as f64).into_iter().fold(f64::MAX, f64::min) as u64;
    require(alike(arithmetic()) == team.size, "ranks", || {
        "they do not all round alike, so their decisions would differ; give each the same build of parcq, and keep \
         the job on one kind of processor, as Slurm's --constraint does"
            .into()
    })?;
    let host = sysinfo::System::host_name();
    let on_cores =
        alike(fingerprint((&host, of_process("status").map(|status: Status| status.cpus_allowed))));
    let is_chosen = std::env::var_os("RAYON_NUM_THREADS").is_some() || is_in_pool();
    let share = std::thread::available_parallelism().map_or(1, |cores| cores.get() / on_cores).max(1);
    let threads = rayon::current_num_threads().min(if is_chosen { usize::MAX } else { share });
    limit_threads(least(threads as u64) as usize);
    Ok(least(default_limit(alike(fingerprint(&host)))))
}

/// The bits of a computation that depends on the SIMD registers, the caches and the system's functions.
fn arithmetic() -> f64 {
    // Enough for a product to be cut into blocks for the registers and the caches.
    const ROWS: usize = 48;
    const TERMS: usize = 2100;
    let mut rng = fastrand::Rng::with_seed(6);
    let matrix = Mat::from_fn(ROWS, TERMS, |_, _| rng.f64().exp() * (30.0 * rng.f64()).sin());
    let mut gram = Mat::<f64>::zeros(ROWS, ROWS);
    faer::linalg::matmul::matmul(&mut gram, Accum::Add, &matrix, matrix.transpose(), 1.0, Par::Seq);
    let bits = Vec::from_iter(gram.col_iter().flat_map(|column| column.iter().map(|entry| entry.to_bits())));
    fingerprint((env!("CARGO_PKG_VERSION"), bits))
}
