//! Linear algebra that several stages share.

mod vector;
pub(crate) mod number;
pub(crate) mod piece;
pub(crate) mod features;
mod matrix;
mod basis;
pub(crate) mod fourier;
mod gmres;
mod interpolant;
mod lu;
pub(crate) mod small;
mod precision;
pub(crate) mod prony;
pub(crate) mod strip;
mod packed;
mod symmetric;

pub(crate) use basis::Basis;
pub(crate) use gmres::{Cycle, gmres_cycle};
pub use gmres::{Outcome, gmres};
pub(crate) use interpolant::Interpolant;
pub(crate) use lu::solve_one;
pub(crate) use matrix::{
    KERNEL_ROWS, add_product, combine, entries_of, par_add_product, product, row_blocks, view, view_mut,
};
pub(crate) use packed::Packed;
pub(crate) use precision::{Column, Columns, Entry};
pub(crate) use symmetric::SymmetricFactors;
pub(crate) use vector::{
    ONE, SLACK, TINY, ZERO, add_scaled, all_finite, dot, lagrange, noise, norm, peak, pieces, powers,
    vectorised,
};
