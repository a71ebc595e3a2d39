//! What users call: the problems, the builder, and the way from there to a stepper and back.

mod signal;
mod problem;
mod keeping;
mod event;
mod recorder;
mod at_once;
mod engine;
mod convolve;
mod stepwise;
mod prepared;
mod solver;
mod control;
mod inspection;

pub use crate::stepper::solution::{Engine, Failure, Solution};
pub use inspection::Choices;
pub use prepared::{March, Prepared};
pub use problem::{Caputo, Equation, IntegroDifferential, Outcome, Term};
pub use signal::Signal;
pub use solver::Solver;
