//! Steps of any length: Radau IIA on the sums of exponentials of a sectorial kernel.

mod radau;
mod bank;
mod memory;
mod tolerance;
mod linearisation;
mod growth;
mod factors;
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

use super::delays;
pub(crate) use attempt::Duty;
pub(crate) use course::Course;
pub(crate) use pace::Span;
pub(crate) use pair::Pair;
pub(crate) use radau::Radau;
pub(crate) use system::{Source, System};
pub(crate) use tolerance::{LEAST_RELATIVE, LEAST_SIZE, MOTION_SHARE, Tolerance};
pub(crate) use track::Track;
