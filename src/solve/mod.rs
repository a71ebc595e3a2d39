//! The builder from which every computation starts, and its calls.

pub(crate) mod integro_differential;
pub(crate) mod convolve;
pub(crate) mod adaptive;
mod fed;
pub(crate) mod prepared;
pub(crate) mod solver;
mod control;
#[cfg(feature = "bem")]
mod inspection;
#[cfg(not(test))]
mod instances;

pub use crate::stepper::problem::{Caputo, Equation, IntegroDifferential, Outcome, Term};
pub use crate::stepper::signal::Signal;
pub use crate::stepper::solution::{Failure, Solution};
pub use prepared::{March, Prepared};
pub use solver::Solver;
