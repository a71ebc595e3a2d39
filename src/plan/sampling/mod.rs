//! Where to evaluate the kernel, and how each frequency of the contour follows from that.
//!
//! This is scalar work. Only the adaptive rule sees the kernel, through sketches of its values.

mod target;
mod rule;
mod panels;
mod chebyshev;
mod curve;
mod hardy;
mod choice;
mod leeway;
mod fit;
mod search;

pub use choice::Sampling;
pub(crate) use fit::{Fit, Sample};
pub(crate) use leeway::{FIT_DAMPING, Leeway};
pub(crate) use panels::paper_epsilon;
pub(crate) use rule::{BLOCK, Rule, Stretch};
pub(crate) use search::{CONFIRMATIONS, Next, Search, SearchProgress};
pub(crate) use target::{OFF_AXIS, Target};
