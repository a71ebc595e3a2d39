//! Histories: the sum over all earlier steps. A new kind implements the two halves of `sum.rs`, and gets
//! a line in `past.rs`.

mod sum;
mod fft;
mod future;
mod blocks;
mod images;
mod coordinates;
mod skeleton;
mod transform;
mod classical;
mod columns;
mod terms;
mod filters;
mod past;

pub(crate) use past::{Past, PastWeights};
pub(crate) use sum::Source;
pub(crate) use terms::TermWeights;
