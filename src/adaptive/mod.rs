//! Runs that choose their own steps, or that keep only some of them.

mod recorder;
mod route;
mod session;
mod controlled;
mod equal;
mod reading;
mod inputs;
mod survey;
mod steps;
mod comparison;
mod convergence;
mod fronts;
mod refinement;
mod patches;
mod refine;
mod remembered;
mod solve;
mod fed;

#[cfg(feature = "bem")]
pub(crate) use convergence::{Convergence, Difference};
pub(crate) use fed::FedMarch;
pub(crate) use route::is_needed;
pub(crate) use solve::{Expanded, solve_caputo, solve_equation, solve_integro_differential};
