//! Runs on variable steps.

pub(crate) mod session;
pub(crate) mod repeats;
pub(crate) mod bounded;
