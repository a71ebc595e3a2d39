//! Which storage each kind of value gets.

use super::apply_only::apply_only;
use super::dense::dense;
use super::sparse::{diagonal, sparse};
use super::stored::StoredOperators;
use crate::kernel::{Kind, Outline, Value};
use crate::runtime::ranks::Ranks;

/// Room for a table of `count` real operators. Sparse ones take their pattern from `examples`.
pub(crate) fn empty_table(
    ranks: &Ranks,
    outline: &Outline,
    count: usize,
    examples: &[Value],
) -> Box<dyn StoredOperators> {
    match outline.form.kind {
        Kind::Scalar | Kind::Diagonal => diagonal(ranks, outline, count),
        Kind::Sparse => sparse(ranks, outline, count, examples),
        Kind::Dense => dense(ranks, outline, count),
        Kind::Operator => apply_only(ranks, outline),
    }
}
