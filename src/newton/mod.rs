//! The equations of one step: solves with `W_0`, and Newton's method.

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
mod iteration;
mod continuation;

pub(crate) use diagonal::Diagonal;
pub(crate) use iteration::Newton;
pub(crate) use pattern::Pattern;
pub(crate) use projection::EarlierSolves;
pub(crate) use slopes::Slopes;
pub(crate) use system::{Lead, Point, System};
pub(crate) use term::{Callback, RealTerm, Slope, Terms};
