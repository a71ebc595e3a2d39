//! The layer operators and the potentials, as kernels.

mod retarded;
pub(super) mod dense;
pub(super) mod table;
pub(super) mod boundary;
pub(super) mod layers;
