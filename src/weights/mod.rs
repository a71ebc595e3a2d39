//! Stage 3: from evaluations of the kernel to the weights `W_n = Σ_k c_k(n)·K(s_k)`.

mod check;
mod design;
mod explicit;
mod growth;
mod images;
mod memory;
mod setup;
mod sketch;
mod skeleton;
mod store;
mod table;

pub(crate) use check::Glimpses;
pub(crate) use design::{Design, Purpose};
pub(crate) use explicit::Tabulated;
pub use explicit::Weights;
pub(crate) use growth::Growth;
pub(crate) use images::{Images, Operators};
pub(crate) use setup::Setup;
pub(crate) use skeleton::{Octave, Segment, Skeleton};
pub(crate) use store::{Mixed, Slot, Store};
pub(crate) use table::{Levels, Table};
