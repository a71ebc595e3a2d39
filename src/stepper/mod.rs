//! The ways to take steps.

pub(crate) mod timeline;
pub(crate) mod solution;
pub(crate) mod signal;
pub(crate) mod problem;
pub(crate) mod recorder;
pub(crate) mod route;
pub(crate) mod delays;
pub(crate) mod variable;
pub(crate) mod controlled;
pub(crate) mod equal;
pub(crate) mod caputo;
pub(crate) mod refined;
