//! Which storage each kind of value gets.

use super::apply_only::ApplyOnly;
use super::dense::Strip;
use super::panels::Panels;
use super::pattern::Pattern;
use super::span::Span;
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
    let (Form { kind, rows, .. }, properties) = (outline.form, outline.properties);
    match kind {
        Kind::Operator => Box::new(ApplyOnly::new(ranks, rows, properties.serial)),
        Kind::Dense => Box::new(in_strips(ranks, outline, count)),
        Kind::Scalar | Kind::Diagonal | Kind::Sparse => {
            let pattern = Arc::new(Pattern::new(outline, seen));
            let all = pattern.slots.len();
            let size = if kind == Kind::Sparse { (all / SPARSE_PANELS).max(LEAST_ENTRIES) } else { all };
            let parts = pieces(0..all, size).map(|slots| Listed { rows, pattern: pattern.clone(), slots });
            Box::new(Panels::new(ranks, rows, count, parts))
        }
    }
}

/// For a large dense table whose nodes are not known yet.
pub(crate) fn empty_span(ranks: &Ranks, outline: &Outline) -> Span {
    Span::new(in_strips(ranks, outline, 0))
}

fn in_strips(ranks: &Ranks, outline: &Outline, count: usize) -> Panels<Strip> {
    let Form { rows, cols, .. } = outline.form;
    let strips = strip::split(rows).map(|rows| Strip::new(rows, cols, outline.properties.symmetric));
    Panels::new(ranks, rows, count, strips)
}
