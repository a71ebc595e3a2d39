//! Equal steps: convolution quadrature, with the history that the plan has chosen.

mod rounding;
mod discretisation;
mod state;
mod start;
mod coupled;
mod stability;
mod digits;
mod scalar;
mod caputo;
mod march;
mod run;

pub(crate) use discretisation::Discretisation;
pub(crate) use march::March;
pub(crate) use rounding::{Doubt, Loss, ROUNDING, gains_of};
pub(crate) use run::{EqualSteps, discretise, solve_whole};
