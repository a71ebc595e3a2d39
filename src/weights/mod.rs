//! Stage 3: from evaluations of the kernel to the weights `W_n = Σ_k c_k(n)·K(s_k)`.

mod axis;
mod check;
mod design;
mod explicit;
mod growth;
mod images;
mod limit;
mod memory;
mod responses;
mod setup;
mod sketch;
mod skeleton;
mod store;
mod table;

pub(crate) use check::Glimpses;
pub(crate) use design::{Design, Purpose};
pub use explicit::Weights;
pub(crate) use growth::Growth;
pub(crate) use images::{Images, Operators};
pub(crate) use limit::Limit;
pub(crate) use memory::warn_of_shift;
pub(crate) use responses::Responses;
pub(crate) use setup::Setup;
pub(crate) use skeleton::{Octave, Segment, Skeleton};
pub(crate) use store::{Mixed, Slot, Store};
pub(crate) use table::{Levels, Table};
