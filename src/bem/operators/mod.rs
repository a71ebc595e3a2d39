//! The layer operators and the potentials, as kernels.

mod retarded;
pub(super) mod dense;
pub(super) mod table;
pub(super) mod layers;
pub(super) mod boundary;
