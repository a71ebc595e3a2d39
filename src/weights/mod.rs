//! From evaluations of the kernel to its weights: evaluate, check, compress.

pub(crate) mod operators;
mod weakest;
mod limit;
mod setup;
mod map;
mod probes;
mod axis;
mod check;
mod magnification;
mod table;
mod sketch;
mod selection;
mod skeleton;
mod explicit;
mod responses;
pub(crate) mod terms;
pub(crate) mod in_time;
pub(crate) mod exponentials;

pub(crate) use check::{Checked, check};
pub use explicit::Weights;
pub(crate) use limit::{Far, Limit, WHOLE, powers_at_infinity, unless_it_fails};
pub(crate) use magnification::{Marching, revised_survey};
pub(crate) use map::WeightMap;
pub(crate) use probes::TableProbes;
pub(crate) use responses::Responses;
pub(crate) use selection::Mixes;
pub(crate) use setup::{Job, Setup};
pub(crate) use skeleton::{Octave, Segment, Skeleton};
pub(crate) use table::Table;
pub(crate) use terms::SumSetup;
