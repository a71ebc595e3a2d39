//! Retarded potentials as sums of fixed matrices, in memory that grows like the number of triangles.
//!
//! Each entry is `∫ μ(r)·exp(-s·r) dr`. With `μ` expanded in fixed functions `B_k` of the distance,
//!
//! ```text
//! V(s) = Σ_k f_k(s)·A_k,      f_k(s) = ∫ B_k(r)·exp(-s·r) dr,
//! ```
//!
//! and the *shell* `A_k` holds the pairs that lie about where `B_k` does. The coefficients of near pairs are
//! stored. Those of far pairs are worked out whenever they are needed. Lengths are in diameters.
//!
//! Several ranks take the tiles of sources in turn, since a tile is filtered once for all targets.

pub(super) mod history;
mod patches;
mod grid;
mod far;
mod partition;
mod near;
mod pass;
mod block;
mod preconditioner;
mod value;
mod family;
pub(super) mod stored;

pub(super) use family::Shells;
pub(super) use partition::{Partition, Rows};
