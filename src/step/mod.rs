//! One step: solves with `W_0`, Newton's method, and the start at `t = 0`.

mod projection;
mod diagonal;
mod term;
mod system;
mod branch;
mod convergence;
mod poles;
mod jacobian;
mod newton;
mod continuation;
mod moments;
mod lubich;
mod correction;
mod onset;
mod discretisation;
mod stepper;
mod start;
mod coupled;

pub(crate) use correction::Correction;
pub(crate) use discretisation::{Discretisation, KernelRef};
pub(crate) use lubich::{Lubich, caputo_exponents};
pub(crate) use moments::Moments;
pub(crate) use onset::{FirstSteps, Onset, Trace};
pub(crate) use stepper::Stepper;
pub(crate) use term::{Callback, RealTerm, Terms};
