//! The ways to take steps. Each is a [`Stepper`](interface::Stepper) for an [equation](equation::RealEquation) in real numbers.

pub(crate) mod timeline;
pub(crate) mod solution;
pub(crate) mod interface;
pub(crate) mod pieces;
pub(crate) mod data;
pub(crate) mod reading;
pub(crate) mod delays;
pub(crate) mod equation;
pub(crate) mod variable;
pub(crate) mod equal;
pub(crate) mod refined;
