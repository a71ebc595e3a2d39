//! Sets of stored operators. A new kind implements [`StoredOperators`], and gets a line in `kinds.rs`.

mod stored;
mod pattern;
mod panels;
mod dense;
mod sparse;
mod apply_only;
mod span;
mod kinds;

pub(crate) use kinds::{empty_span, empty_table};
pub(crate) use pattern::Pattern;
pub(crate) use span::Span;
pub(crate) use stored::{Mixed, Slot, StoredOperators};
