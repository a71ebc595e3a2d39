//! Caputo equations, whose start may take several marches.

mod chain;
mod delays;
mod posed;
mod layer;
mod error;
mod levels;
mod start;
mod review;
mod solve;

pub(crate) use chain::as_chain;
pub(crate) use solve::solve;
