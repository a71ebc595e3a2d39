//! Probes and signals in users' files.

pub(super) mod header;
pub(super) mod columns;
pub(super) mod wav;
