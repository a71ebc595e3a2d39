//! From evaluations of the kernel to its weights: evaluate, check, compress.

pub(crate) mod operators;
mod limit;
mod pool;
mod viewer;
mod setup;
mod following;
mod weakest;
mod map;
mod table;
mod axis;
mod check;
mod sketch;
mod magnification;
mod selection;
mod skeleton;
mod explicit;
mod responses;
pub(crate) mod terms;
pub(crate) mod in_time;
pub(crate) mod exponentials;

pub(crate) use check::Checked;
pub use explicit::Weights;
pub(crate) use following::{Holding, UNLUCKY_PROBE};
pub(crate) use limit::{Far, Limit, WHOLE, powers_at_infinity, unless_it_fails};
pub(crate) use magnification::MOST_MEASURED;
pub(crate) use map::WeightMap;
pub(crate) use pool::SharedPool;
pub(crate) use responses::Responses;
pub(crate) use selection::Mixes;
pub(crate) use setup::{Job, Setup, largest};
pub(crate) use skeleton::{Octave, Segment, Skeleton};
pub(crate) use table::TableProbes;
pub(crate) use terms::SumSetup;
