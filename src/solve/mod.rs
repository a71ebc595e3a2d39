//! The builder from which every computation starts, and its calls.

pub(crate) mod integro_differential;
pub(crate) mod convolve;
pub(crate) mod adaptive;
mod fed;
pub(crate) mod prepared;
pub(crate) mod solver;
mod control;
#[cfg(not(test))]
mod instances;
