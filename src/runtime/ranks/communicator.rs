//! What a computation needs of MPI.

/// Messages among the processes of a group, as MPI passes them. [`Ranks::new`](crate::Ranks::new) takes one.
///
/// All ranks call `sum` and `swap` in the same order, from the thread that started the computation.
/// Nobody else may use the same channel meanwhile. A communicator that fails should end the process.
pub trait Communicator: Send + Sync {
    /// The number of this process, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Replaces the `numbers` by their sums over the ranks, with the same bits on each.
    fn sum(&self, numbers: &mut [f64]);

    /// Replaces the `numbers` by those of another rank, the `partner`, which does the same with as many.
    fn swap(&self, numbers: &mut [f64], partner: usize);

    /// Sends an empty message to every other rank, and does not wait for them.
    fn alert(&self);

    /// Takes one such message, if one has arrived.
    fn take_alert(&self) -> bool;

    /// The most numbers that one operation carries. Longer messages are split. The default is clear of
    /// MPI's counts of 32 bits, even in bytes.
    fn longest_message(&self) -> usize {
        1 << 26
    }
}
