//! Time-stepping schemes, their symbol `δ(ζ)`, and the contour on which it is sampled.

mod method;
mod polynomial;
mod multistep;
mod tableau;
mod runge_kutta;
mod symbol;
mod circle;
mod contour;
mod point;

pub(crate) use circle::Circle;
pub(crate) use contour::Contour;
pub use method::Method;
pub(crate) use multistep::Multistep;
pub(crate) use point::SpectralPoint;
pub(crate) use runge_kutta::{MAX_STAGES, Mode, RungeKutta};
pub(crate) use symbol::Scheme;
