//! Steps of any length: Radau IIA on the sums of exponentials of a sectorial kernel.

mod radau;
mod bank;
mod memory;
mod tolerance;
mod linearisation;
mod growth;
mod factors;
mod delays;
mod system;
mod stages;
mod newton;
mod defect;
mod pace;
mod guess;
mod track;
mod scan;
mod attempt;
mod course;
mod pair;
mod session;
pub(crate) mod controlled;
pub(crate) mod bounded;

pub(crate) use attempt::Duty;
pub(crate) use controlled::{Expand, Layout, goal};
pub(crate) use course::Course;
pub(crate) use delays::Delays;
pub(crate) use pace::Span;
pub(crate) use pair::Pair;
pub(crate) use radau::Radau;
pub(crate) use session::Session;
pub(crate) use system::{Source, System};
pub(crate) use tolerance::{LEAST_RELATIVE, LEAST_SIZE, MOTION_SHARE, Tolerance};
pub(crate) use track::Track;
