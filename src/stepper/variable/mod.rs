//! Steps of any length: Radau IIA on the sums of exponentials of a sectorial kernel.

mod radau;
mod states;
mod history;
mod tolerance;
mod growth;
mod problem;
mod controller;
mod integrator;
mod guess;
mod defect;
mod collocation;
mod scan;
mod attempt;
mod stops;
mod pair;
mod expanded;
mod run;
mod repeats;

pub(crate) use expanded::{Expanded, best_stages, refusal};
pub(crate) use history::working_bytes;
pub(crate) use integrator::Integrator;
pub(crate) use problem::Problem;
pub(crate) use repeats::VariableSteps;
pub(crate) use run::Run;
pub(crate) use tolerance::{MOTION_SHARE, Tolerance};
