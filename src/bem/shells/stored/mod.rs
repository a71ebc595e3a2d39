//! Shells of any [`Form`](crate::bem::quadrature::galerkin::Form), with the coefficients of far pairs stored.
//!
//! An entry of linear elements sums 36 pairs of triangles, which is too much to work out in every pass. So each pair of
//! unknowns keeps its eight coefficients. The derivatives in the kernels go into those, as
//!
//! ```text
//! (1 + s·r)·exp(-s·r) = (1 - r·∂_r)·exp(-s·r),      s²·exp(-s·r) = ∂_r²·exp(-s·r),
//! ```
//!
//! so that the same filtered signals serve all four operators. Near pairs have windows for each of these factors.

mod damping;
mod partition;
mod gaps;
mod near;
mod far;
mod coefficients;
mod pass;
mod balance;
mod value;
mod family;

pub(in crate::bem) use balance::Law;
pub(in crate::bem) use family::StoredShells;
pub(in crate::bem) use partition::StoredPartition;
pub(in crate::bem) use value::Entries;
