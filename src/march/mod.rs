//! Stage 4: marching on in time.

mod blocks;
mod branch;
mod caputo;
mod caputo_error;
mod caputo_start;
mod continuation;
mod convergence;
mod corrections;
mod coupled;
mod cost;
mod diagonal;
mod equation;
mod history;
mod jacobian;
mod layer;
mod layout;
mod moments;
mod newton;
mod poles;
mod prepared;
mod review;
mod scalar;
mod spectra;
mod start;
mod stepper;
mod term;
mod thin;

pub use caputo::Caputo;
pub(crate) use corrections::Lubich;
pub(crate) use cost::plan;
pub use equation::Equation;
pub(crate) use moments::Moments;
pub use prepared::Prepared;
pub(crate) use prepared::solve;
pub use stepper::March;
pub use term::{Outcome, Term};
