//! Sectorial kernels as sums of exponentials, whose history any step can advance:
//!
//! ```text
//! K(s) ≈ Σ_parts s^p · Σ_filters (direct + Σ_k weight_k/(s - pole_k)) · B,      with fixed real matrices B.
//! ```

mod matrix;
mod term;
mod series;
mod fraction;
mod entries;
mod table;
mod sector;
mod expansion;

pub(crate) use entries::Entries;
pub(crate) use expansion::{Admits, Expansion, NotSectorial, Part};
pub(crate) use matrix::Matrix;
pub(crate) use series::{Filter, Series, Target};
