//! Marching on in time.

mod review;
mod digits;
mod scalar;
mod stepping;
mod prepared;

pub(crate) use prepared::{Prepared, plan, solve};
pub(crate) use review::{difference_weights, is_rough, roughness};
pub(crate) use stepping::March;
