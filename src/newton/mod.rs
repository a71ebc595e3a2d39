//! The equations of one step: solves with `W_0`, and Newton's method.

mod iteration;
mod pattern;
mod term;
mod differences;
mod slopes;
mod factors;
mod projection;
mod diagonal;
mod system;
mod poles;
mod step;
mod jacobian;
mod branch;
mod convergence;
mod continuation;

pub(crate) use diagonal::Diagonal;
pub(crate) use differences::Site;
pub(crate) use factors::{Block, Factors, Lu, SMALL_COMPLEX, coupled_stages};
pub(crate) use iteration::{Equations, Iteration, Outcome, SLOW_RATE, Strategy};
pub(crate) use jacobian::solve_inexactly;
pub(crate) use pattern::Pattern;
pub(crate) use poles::crosses_pole;
pub(crate) use projection::EarlierSolves;
pub(crate) use slopes::{Linearisation, MOST_DENSE, Slopes};
pub(crate) use step::Newton;
pub(crate) use system::{Lead, Point, System};
pub(crate) use term::{Callback, RealTerm, Slope, Terms};
