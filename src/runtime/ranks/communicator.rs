//! What a computation needs of MPI.

/// Messages among the processes of a group, as MPI passes them. [`Ranks::new`](crate::Ranks::new) takes one.
///
/// All ranks call the first three operations in the same order, from the thread that started the computation.
/// Nobody else may use the same channel meanwhile. A communicator that fails should end the process.
pub trait Communicator: Send + Sync {
    /// The number of this process, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Gives all ranks the `numbers` of the `root`.
    fn broadcast(&self, numbers: &mut [f64], root: usize);

    /// Replaces the `numbers` by their sums over the ranks, with the same bits on each.
    fn sum(&self, numbers: &mut [f64]);

    /// Sends a run of numbers to each rank, and receives one from each. The runs lie one after the other, and come
    /// with their lengths.
    fn all_to_all(&self, sent: (&[f64], &[usize]), received: (&mut [f64], &[usize]));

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
