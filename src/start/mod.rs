//! How equal steps start, where data and solutions do not vanish smoothly at `t = 0`.
//!
//! [`decide`] picks the treatment from plain facts. The other files find those facts, and hold the corrections.

mod onset;
mod exponents;
mod decision;
mod convolution;
mod pulses;
mod moments;
mod lubich;
mod correction;

pub(crate) use convolution::{Convolution, Outlook};
pub(crate) use correction::{Correction, JumpWeights};
#[allow(unused_imports)]
pub(crate) use decision::{Caputo, Data, Facts, Form, Treatment, decide};
pub(crate) use exponents::caputo_exponents;
pub(crate) use lubich::{Lubich, Trial};
pub(crate) use onset::Onset;
