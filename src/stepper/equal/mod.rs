//! Equal steps: convolution quadrature, with the history that the plan has chosen.

mod rounding;
mod discretisation;
mod stepper;
mod start;
mod coupled;
mod advance;
mod review;
mod digits;
mod scalar;
mod stepping;
mod prepared;

pub(crate) use discretisation::Discretisation;
pub(crate) use prepared::{Prepared, plan, solve};
pub(crate) use review::{difference_weights, is_rough, roughness};
pub(crate) use rounding::{DRAWS, Digits, Gains, LOST, ROUNDING, grown_peak, jittered, perturb};
pub(crate) use stepping::March;
