//! Corrections for data and solutions that do not vanish smoothly at `t = 0`.

mod pulses;
mod moments;
mod exponents;
mod lubich;
mod correction;
mod convolution;
mod onset;

pub(crate) use convolution::{Convolution, Powers};
pub(crate) use correction::{Correction, JumpWeights};
pub(crate) use exponents::{caputo_exponents, integers, of_first_kind, of_growth, of_second_kind};
pub(crate) use lubich::{Lubich, Stage};
pub(crate) use moments::Moments;
pub(crate) use onset::{FirstSteps, Onset, Trace};
