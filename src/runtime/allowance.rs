//! How much memory the system lets this process take.

use procfs_core::process::{Limit, LimitValue, Limits, MountInfo, MountInfos, Status};
use procfs_core::{FromRead, ProcessCGroups};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// Address space that each thread reserves for its stack and its share of the heap, and that
/// faer's products reserve for packing.
const PER_THREAD: u64 = 100 << 20;
/// Stands in for the memory of a machine that does not tell it.
const USUAL_MEMORY: u64 = 16 << 30;
/// A run may take so many tenths of what is there. The rest is for what plans leave out.
const TENTHS: u64 = 9;

static MACHINE: LazyLock<u64> = LazyLock::new(|| {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    Some(system.total_memory()).filter(|&total| total > 0).unwrap_or(USUAL_MEMORY)
});

/// One of the files in which Linux describes this process. Other systems have none.
pub(super) fn of_process<T: FromRead>(name: &str) -> Option<T> {
    T::from_file(Path::new("/proc/self").join(name)).ok()
}

/// Nine tenths of the least of: the machine's memory, the limits of the process's control groups,
/// and what `ulimit` has left. The first two are shared among so many `processes`.
pub(crate) fn default_limit(processes: usize) -> u64 {
    let mounts = of_process::<MountInfos>("mountinfo").into_iter().flatten();
    let files = mounts.filter_map(|mount| limit_files(&mount, &of_process("cgroup")?)).flatten();
    let of_groups = files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok());
    let share = of_groups.fold(*MACHINE, u64::min) / processes as u64;
    let Some(limits) = of_process::<Limits>("limits") else { return share / 10 * TENTHS };
    let (space, data) = of_process("status").map_or((None, None), |used: Status| (used.vmsize, used.vmdata));
    let reserved = PER_THREAD * (2 * rayon::current_num_threads() as u64 - 1);
    let space = left(limits.max_address_space, space, reserved);
    share.min(space).min(left(limits.max_data_size, data, reserved)) / 10 * TENTHS
}

/// What a soft `limit` leaves beside the `kilobytes` in use, less `reserved`, or half if that is more.
fn left(limit: Limit, kilobytes: Option<u64>, reserved: u64) -> u64 {
    let LimitValue::Value(limit) = limit.soft_limit else { return u64::MAX };
    let left = limit.saturating_sub(1024 * kilobytes.unwrap_or(0));
    left - reserved.min(left / 2)
}

/// The files on a `mount` that limit the process's group and each group above it, in either version of cgroups.
fn limit_files(mount: &MountInfo, groups: &ProcessCGroups) -> Option<Vec<PathBuf>> {
    let mut groups = groups.0.iter();
    let (group, file) = match &*mount.fs_type {
        "cgroup2" => (groups.find(|group| group.controllers.is_empty())?, "memory.max"),
        "cgroup" if mount.super_options.contains_key("memory") => {
            (groups.find(|group| group.controllers.contains(&"memory".into()))?, "memory.limit_in_bytes")
        }
        _ => return None,
    };
    let inside = Path::new(&group.pathname).strip_prefix(&mount.root).ok()?;
    Some(inside.ancestors().map(|group| mount.mount_point.join(group).join(file)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_job_is_limited_by_every_group_above_it() {
        let mounts = "30 23 0:26 / /v2 rw shared:4 - cgroup2 cgroup2 rw\n\
                      31 23 0:27 /slurm /v1 rw - cgroup cgroup rw,memory\n\
                      32 23 0:28 / /cpu rw - cgroup cgroup rw,cpu\n";
        let expected = [
            "/v2/job/step/memory.max",
            "/v2/job/memory.max",
            "/v2/memory.max",
            "/v1/job_7/memory.limit_in_bytes",
            "/v1/memory.limit_in_bytes",
        ];
        let groups = "5:cpu:/other\n4:memory:/slurm/job_7\n0::/job/step\n";
        let groups = ProcessCGroups::from_read(groups.as_bytes()).unwrap();
        let mounts = MountInfos::from_read(mounts.as_bytes()).unwrap();
        let found = Vec::from_iter(mounts.iter().filter_map(|mount| limit_files(mount, &groups)).flatten());
        assert_eq!(found, expected.map(PathBuf::from));
    }

    #[test]
    fn ulimit_counts_what_is_in_use() {
        let soft = |soft_limit| Limit { soft_limit, hard_limit: LimitValue::Unlimited };
        assert_eq!(left(soft(LimitValue::Value(9_000_000)), Some(1000), 6000), 7_970_000);
        assert_eq!(left(soft(LimitValue::Unlimited), None, 0), u64::MAX);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn the_files_of_this_process_parse() {
        assert!(of_process::<Limits>("limits").is_some() && of_process::<MountInfos>("mountinfo").is_some());
    }
}
