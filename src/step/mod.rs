//! One step: solves with `W_0`, Newton's method, and the start at `t = 0`.

mod projection;
mod diagonal;
mod pattern;
mod term;
mod slopes;
mod system;
mod branch;
mod convergence;
mod poles;
mod sparse_jacobian;
mod jacobian;
mod newton;
mod continuation;
mod pulses;
mod moments;
mod convolution;
mod exponents;
mod lubich;
mod correction;
mod onset;
mod discretisation;
mod stepper;
mod start;
mod coupled;

pub(crate) use convolution::Convolution;
pub(crate) use correction::Correction;
pub(crate) use discretisation::{AnyKernel, Discretisation, KernelRef};
pub(crate) use exponents::{caputo_exponents, integers};
pub(crate) use lubich::Lubich;
pub(crate) use onset::{FirstSteps, Onset, Trace};
pub(crate) use pattern::Pattern;
pub(crate) use slopes::Slopes;
pub(crate) use stepper::Stepper;
pub(crate) use term::{Callback, RealTerm, Slope, Terms};
