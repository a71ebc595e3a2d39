//! Where to evaluate the kernel, and how each frequency of the contour follows from that.
//!
//! This is scalar work that never sees the kernel.

mod choice;
mod target;
mod rule;
mod panels;
mod chebyshev;
mod curve;
mod hardy;

pub(crate) use chebyshev::chebyshev;
pub use choice::Sampling;
pub(crate) use hardy::{hardy, hardy_work};
pub(crate) use panels::{PaperParameters, strip_mesh};
pub(crate) use rule::{BLOCK, Rule, Stretch};
pub(crate) use target::{Domain, Target};
