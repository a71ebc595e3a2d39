//! Which storage each kind of value gets.

use super::apply_only::ApplyOnly;
use super::dense::Strip;
use super::panels::Panels;
use super::pattern::Pattern;
use super::sparse::Listed;
use super::stored::StoredOperators;
use crate::algebra::{pieces, strip};
use crate::kernel::{Form, Kind, Outline, Value};
use crate::runtime::ranks::Ranks;
use std::sync::Arc;

/// Each panel of a sparse matrix adds to all rows, so there are few, and none is small.
const SPARSE_PANELS: usize = 8;
const LEAST_ENTRIES: usize = 1024;

/// Room for a table of `count` real operators. Sparse ones take their pattern from `seen`.
pub(crate) fn empty_table(
    ranks: &Ranks,
    outline: &Outline,
    count: usize,
    seen: &[Value],
) -> Box<dyn StoredOperators> {
    let (Form { kind, rows, cols }, properties) = (outline.form, outline.properties);
    match kind {
        Kind::Operator => Box::new(ApplyOnly::new(ranks, rows, properties.serial)),
        Kind::Dense => {
            let strips = strip::split(rows).map(|rows| Strip::new(rows, cols, properties.symmetric));
            Box::new(Panels::new(ranks, rows, count, strips))
        }
        Kind::Scalar | Kind::Diagonal | Kind::Sparse => {
            let pattern = Arc::new(Pattern::new(outline, seen));
            let all = pattern.slots.len();
            let size = if kind == Kind::Sparse { (all / SPARSE_PANELS).max(LEAST_ENTRIES) } else { all };
            let parts = pieces(0..all, size).map(|slots| Listed { rows, pattern: pattern.clone(), slots });
            Box::new(Panels::new(ranks, rows, count, parts))
        }
    }
}
