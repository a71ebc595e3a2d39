//! The equations that users pose.

mod term;
mod watch;
mod equation;
mod enlarged;
mod caputo;
mod integro_differential;

pub use caputo::Caputo;
pub(crate) use caputo::{Prehistory, require_initial};
pub(crate) use enlarged::Enlarged;
pub use equation::Equation;
pub(crate) use equation::terms;
pub use integro_differential::IntegroDifferential;
pub use term::{Outcome, Term};
pub(crate) use watch::Watch;
