//! From the field in time to transfer functions, with further runs for what still rings.

mod modes;
mod trace;
pub(super) mod ringing;
pub(super) mod response;
mod follow;
pub(super) mod reverberation;
