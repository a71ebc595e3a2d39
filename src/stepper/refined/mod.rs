//! Equal steps, refined until two runs agree.

mod reading;
mod inputs;
mod survey;
mod steps;
mod comparison;
pub(crate) mod convergence;
mod fronts;
mod refinement;
mod patches;
pub(crate) mod refine;
mod remembered;

pub(crate) use convergence::{Convergence, Difference};
pub(crate) use inputs::{Inputs, source};
pub(crate) use refinement::Problem;
pub(crate) use remembered::Remembered;
