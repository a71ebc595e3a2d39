//! How equal steps start, where data and solutions do not vanish smoothly at `t = 0`.
//!
//! [`decide`] picks the treatment from plain facts. The other files find those facts, and hold the corrections.

mod exponents;
mod decision;
mod convolution;
mod pulses;
mod moments;
mod lubich;
mod correction;

pub(crate) use convolution::{Convolution, Outlook};
pub(crate) use correction::Correction;
pub(crate) use decision::{Data, Facts, Onset, Treatment, decide};
pub(crate) use exponents::caputo_exponents;
pub(crate) use lubich::{Lubich, MAX_CONDITION};
pub(crate) use pulses::Pulses;
