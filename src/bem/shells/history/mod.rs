//! The history of shells: the data are filtered by each term's scalar, and the late terms are applied to many steps at once.

mod signals;
mod balance;
mod passes;
mod balanced;
mod weights;

pub(in crate::bem) use balance::Balance;
pub(in crate::bem) use passes::Shelled;
pub(in crate::bem) use signals::Signals;
pub(in crate::bem) use weights::{discretise, discretise_balanced};
