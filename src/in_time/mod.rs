//! The weights of kernels in time, which need no contour.

mod gauss;
mod panels;
mod samples;
mod curve;
mod product_rule;
mod prony_fit;
mod lanes;
mod exponentials;
mod sequences;
mod filter;
mod expansion;
mod filters;
mod powers;

pub(crate) use exponentials::Recursions;
pub(crate) use filter::Filter;
pub(crate) use filters::{Entry, Filters};
pub(crate) use lanes::Lanes;
pub(crate) use powers::power_errors;
