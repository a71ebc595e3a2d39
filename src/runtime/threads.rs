//! Short parallel loops on rayon's threads.
//!
//! A march runs thousands of loops that each last under a millisecond, from a thread outside any
//! pool. A parallel iterator would put that thread to sleep and wake the pool every time. Here the
//! caller does its share, and a pool of one thread fewer stays awake between loops.

use super::buffer::Buffer;
use super::interrupt::poll;
use bytemuck::Pod;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Multiplications below which other threads cost more than they save.
pub(crate) const PARALLEL_WORK: usize = 1 << 16;
/// The entries that a thread tabulates between two chances to stop.
const RUN: usize = 1 << 14;
/// How long a thread looks for more work before it sleeps.
const PATIENCE: Duration = Duration::from_millis(1);
/// The caller's kernel runs on the helpers too, and may need as much stack as a main thread has.
const STACK: usize = 16 << 20;

/// The helpers, and the process they live in: a forked child has none.
static HELPERS: LazyLock<Option<(ThreadPool, u32)>> = LazyLock::new(|| {
    let pool = ThreadPoolBuilder::new().num_threads(threads() - 1).stack_size(STACK).build().ok()?;
    Some((pool, std::process::id()))
});
static AWAKE: AtomicUsize = AtomicUsize::new(0);
static MOST_THREADS: AtomicUsize = AtomicUsize::new(usize::MAX);

/// A caller inside a pool has chosen its threads, and keeps them.
pub(super) fn is_in_pool() -> bool {
    rayon::current_thread_index().is_some()
}

/// The threads that a loop may use.
pub fn threads() -> usize {
    let all = rayon::current_num_threads();
    if is_in_pool() { all } else { all.min(MOST_THREADS.load(Ordering::Relaxed)) }
}

/// Leaves the other cores to other processes.
pub(super) fn limit_threads(most: usize) {
    if most < threads() && !is_in_pool() {
        MOST_THREADS.store(most, Ordering::Relaxed);
        faer::set_global_parallelism(if most == 1 { faer::Par::Seq } else { faer::Par::rayon(most) });
    }
}

thread_local! {
    static IN_LOOP: Cell<bool> = const { Cell::new(false) };
}

/// A thread's stay in a loop. Its inner loops remain on it meanwhile.
struct InLoop<'a> {
    was_in_loop: bool,
    next: &'a AtomicUsize,
    count: usize,
}

/// Closes the queue too, since an interrupted thread leaves early.
impl Drop for InLoop<'_> {
    fn drop(&mut self) {
        IN_LOOP.set(self.was_in_loop);
        self.next.fetch_max(self.count, Ordering::Relaxed);
    }
}

/// Maps `items` in order, on all threads if the total `work`, in multiplications, pays for them.
pub fn map_all<I: Send, O: Send>(
    items: impl IntoIterator<Item = I>,
    work: usize,
    task: impl Fn(I) -> O + Sync,
) -> Vec<O> {
    if work < PARALLEL_WORK || IN_LOOP.get() {
        return items.into_iter().map(task).collect();
    }
    let slots: Vec<Mutex<(Option<I>, Option<O>)>> =
        items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    share_out(slots.len(), &|index| {
        poll();
        let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        slot.1 = slot.0.take().map(&task);
    });
    slots.into_iter().filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner).1).collect()
}

/// The values of `entry` at `0..length`, on all threads and with chances to stop if they are many.
pub(crate) fn tabulate<T: Pod + Send>(length: usize, entry: impl Fn(usize) -> T + Sync) -> Buffer<T> {
    let mut values = Buffer::zeros(length);
    map_all(values.chunks_mut(RUN).enumerate(), length, |(run, values)| {
        values.iter_mut().zip(run * RUN..).for_each(|(value, k)| *value = entry(k));
    });
    values
}

fn share_out(count: usize, task: &(dyn Fn(usize) + Sync)) {
    let helpers = threads().min(count).saturating_sub(1);
    let (next, finished) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let work = || {
        let _stay = InLoop { was_in_loop: IN_LOOP.replace(true), next: &next, count };
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&index| index < count)
            .for_each(task);
        finished.fetch_add(1, Ordering::Release);
    };
    if helpers == 0 {
        return (0..count).for_each(task);
    } else if is_in_pool() {
        return rayon::in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| work()));
            work();
        });
    }
    let Some((pool, _)) = HELPERS.as_ref().filter(|(_, process)| *process == std::process::id()) else {
        return work();
    };
    pool.in_place_scope(|scope| {
        (0..helpers).for_each(|_| scope.spawn(|_| work()));
        work();
        let start = Instant::now();
        while finished.load(Ordering::Acquire) <= helpers && start.elapsed() < PATIENCE {
            std::thread::yield_now();
        }
    });
    // A pool from before a limit would keep too many threads awake.
    let size = pool.current_num_threads();
    if size < threads() && AWAKE.compare_exchange(0, size, Ordering::Relaxed, Ordering::Relaxed).is_ok() {
        pool.spawn_broadcast(|_| stay_awake());
    }
}

fn stay_awake() {
    let mut last_work = Instant::now();
    while last_work.elapsed() < PATIENCE {
        match rayon::yield_now() {
            Some(rayon::Yield::Executed) => last_work = Instant::now(),
            _ => std::thread::yield_now(),
        }
    }
    AWAKE.fetch_sub(1, Ordering::Relaxed);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_inner_loops_their_thread() {
        let pool = ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        let square = |k: usize| {
            let outer = std::thread::current().id();
            let inner = map_all(0..k, PARALLEL_WORK, |_| std::thread::current().id());
            k * inner.into_iter().filter(|&thread| thread == outer).count()
        };
        let squares = pool.install(|| map_all(0..50, PARALLEL_WORK, square));
        assert_eq!(squares, Vec::from_iter((0..50).map(|k| k * k)));
    }
}
