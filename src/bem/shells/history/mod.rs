//! The history of shells: the data are filtered by each term's scalar, and the late terms are applied to many steps at once.

mod signals;
mod sampling;
mod balance;
mod passes;
mod balanced;
mod weights;

pub(super) use balance::Balance;
pub(super) use passes::{MOST_TIMES, Pass};
pub(super) use sampling::LINE;
pub(super) use signals::Signals;
pub(super) use weights::{Shelled, discretise};
