//! A body only scatters the energy that it is given. What keeps a march to that, and what refuses one that is not.

mod medium;
mod growth;

pub(super) use growth::{check, check_changes};
pub(super) use medium::{Losses, Medium};
