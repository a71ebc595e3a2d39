//! Retarded potentials as sums of fixed matrices, in memory that grows like the number of triangles.
//!
//! Each entry is `∫ μ(r)·exp(-s·r) dr`. With `μ` expanded in fixed functions `B_k` of the distance,
//!
//! ```text
//! K(s) = Σ_k f_k(s)·A_k,      f_k(s) = ∫ B_k(r)·exp(-s·r) dr,
//! ```
//!
//! and the *shell* `A_k` holds the pairs that lie about where `B_k` does. The coefficients of near pairs are
//! stored. Those of far pairs are worked out whenever they are needed. Lengths are in diameters.
//!
//! Several ranks take the tiles of sources in turn, since a tile is filtered once for all targets.

mod history;
mod rules;
mod grid;
mod floats;
mod multipoles;
mod patches;
mod far;
mod partition;
pub(super) mod damping;
mod near;
mod pairs;
mod rest;
mod pass;
mod block;
mod border;
mod preconditioner;
mod value;
mod family;

pub(super) use border::Law;
pub(super) use family::{Dispersion, Shells};
pub(super) use partition::Partition;
pub(super) use value::Entries;
