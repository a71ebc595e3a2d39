//! What a computation runs on: threads, memory, ranks, and the means to stop it.

pub(crate) mod interrupt;
mod buffer;
mod threads;
pub(crate) mod allowance;
pub(crate) mod ranks;

pub(crate) use buffer::Buffer;
pub(crate) use threads::{PARALLEL_WORK, tabulate};
pub use threads::{map_all, threads};
