//! Steps of any length: Radau IIA on the sums of exponentials of a sectorial kernel.

mod radau;
mod bank;
mod memory;
mod tolerance;
mod renewal;
mod growth;
mod system;
mod stages;
mod newton;
mod defect;
mod pace;
mod guess;
mod integrator;
mod scan;
mod attempt;
mod course;
mod pair;
mod expanded;
mod session;
mod run;

pub(crate) use attempt::Duty;
pub(crate) use expanded::{Expanded, best_stages, refusal};
pub(crate) use integrator::Integrator;
pub(crate) use run::{Repeats, VariableSteps};
pub(crate) use session::Session;
pub(crate) use system::System;
pub(crate) use tolerance::{MOTION_SHARE, Tolerance};
