//! The equations that users pose, and the one form that the steppers take them in.

mod term;
mod watch;
mod equation;
mod enlarged;
mod caputo;
mod integral_form;
mod integro_differential;

pub use caputo::Caputo;
pub use equation::Equation;
pub(super) use equation::{Posed, terms};
pub use integro_differential::IntegroDifferential;
pub use term::{Outcome, Term};
pub(super) use watch::{Event, Onlooker, Watch};
