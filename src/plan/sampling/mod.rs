//! Where to evaluate the kernel, and how each frequency of the contour follows from that.
//!
//! This is scalar work that never sees the kernel.

mod target;
mod rule;
mod panels;
mod chebyshev;
mod curve;
mod hardy;
mod choice;

pub use choice::Sampling;
pub(crate) use panels::paper_epsilon;
pub(crate) use rule::{BLOCK, Rule, Stretch};
pub(crate) use target::{OFF_AXIS, Target};
