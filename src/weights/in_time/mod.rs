//! The weights of kernels in time, which need no contour.

mod gauss;
mod panels;
mod samples;
mod curve;
mod singularity;
mod tape;
mod whole;
mod product_rule;
mod prony_fit;
mod exponentials;
mod sequences;
mod filter;
mod expansion;
mod filters;
mod powers;

pub(crate) use curve::Curve;
pub(crate) use exponentials::{Recursions, States};
pub(crate) use filter::Filter;
pub(crate) use filters::{Entry, Filters};
pub(crate) use powers::power_errors;
pub(crate) use sequences::bounded;
pub(crate) use singularity::observed_singularity;
pub(crate) use tape::Tape;
pub(crate) use whole::Curves;
