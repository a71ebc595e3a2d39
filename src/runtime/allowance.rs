//! How much memory the system lets this process take.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// Address space that each thread reserves for its stack and its share of the heap, and that
/// faer's products reserve for packing.
const PER_THREAD: u64 = 100 << 20;

static MACHINE: LazyLock<u64> = LazyLock::new(|| {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    match system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory) {
        0 => 16 << 30,
        total => total,
    }
});

/// Nine tenths of the least of: the machine's memory, the limits of the process's control groups,
/// and what `ulimit` has left. Only Linux tells the last two. The first two are shared among so many `processes`.
pub(crate) fn default_limit(processes: usize) -> u64 {
    let own = |name: &str| read_to_string(Path::new("/proc/self").join(name)).unwrap_or_default();
    let groups = limit_files(&own("cgroup"), &own("mountinfo"));
    let of_groups = groups.iter().filter_map(|file| read_to_string(file).ok()?.trim().parse().ok());
    let reserved = 2 * PER_THREAD * (rayon::current_num_threads() as u64 - 1) + PER_THREAD;
    let of_process = left_by_ulimit(&own("limits"), &own("status"), reserved);
    of_process.into_iter().fold(of_groups.fold(*MACHINE, u64::min) / processes as u64, u64::min) / 10 * 9
}

/// What the soft limits on address space and on data leave, less `reserved`, or half if that is more.
fn left_by_ulimit(limits: &str, status: &str, reserved: u64) -> Option<u64> {
    let number = |text: &str, label: &str| -> Option<u64> {
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
    };
    let left = |(limit, used)| {
        let left = number(limits, limit)?.saturating_sub(1024 * number(status, used).unwrap_or(0));
        Some(left - reserved.min(left / 2))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(left).min()
}

/// The files that limit the process's own group and each group above it, in either version of cgroups.
fn limit_files(cgroup: &str, mountinfo: &str) -> Vec<PathBuf> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let of_mount = |mount: &str| -> Option<Vec<PathBuf>> {
        let (fields, filesystem) = mount.split_once(" - ")?;
        let (root, point) = (fields.split(' ').nth(3)?, fields.split(' ').nth(4)?);
        let (unified, file) = match filesystem.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => (true, "memory.max"),
            ["cgroup", _, options] if has_memory(options) => (false, "memory.limit_in_bytes"),
            _ => return None,
        };
        let mut groups = cgroup.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (_, group) =
            groups.find(|(names, _)| if unified { names.is_empty() } else { has_memory(names) })?;
        let inside = Path::new(group).strip_prefix(root).ok()?;
        Some(inside.ancestors().map(|group| Path::new(point).join(group).join(file)).collect())
    };
    mountinfo.lines().filter_map(of_mount).flatten().collect()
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
        let found = limit_files("5:cpu:/other\n4:memory:/slurm/job_7\n0::/job/step\n", mounts);
        assert_eq!(found, expected.map(PathBuf::from));
    }

    #[test]
    fn ulimit_counts_what_is_in_use() {
        let limits =
            "Max data size   unlimited  unlimited  bytes\nMax address space   9000000  unlimited  bytes\n";
        assert_eq!(left_by_ulimit(limits, "VmSize:\t 1000 kB\n", 6000), Some(7_970_000));
        assert_eq!(left_by_ulimit(&limits.replace("9000000", "unlimited"), "", 0), None);
    }
}
