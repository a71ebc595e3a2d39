//! Histories: the sum over all earlier steps. A new kind implements the two halves of `sum.rs`, and gets
//! a line in `past.rs`.

mod sum;
mod shifted;
mod fft;
mod future;
mod blocks;
mod skeleton;
mod images;
mod coordinates;
mod reduced;
mod transform;
mod classical;
mod columns;
mod family;
mod prony;
mod terms;
mod filters;
mod past;

pub(crate) use past::{Past, PastWeights};
pub(crate) use sum::Source;
pub(crate) use terms::TermWeights;
