//! Matrices with listed entries: sparse ones, diagonal ones, and multiples of the identity.

use super::panels::{Cover, Panels};
use super::stored::{Slot, StoredOperators};
use crate::algebra::{Entry, ZERO, pieces};
use crate::error::{Error, Place, Result};
use crate::kernel::{Outline, Value};
use crate::runtime::ranks::Ranks;
use faer::{MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
struct Listed {
    rows: usize,
    slots: Vec<Slot>,
    /// Which of the whole matrix's sources these are.
    sources: Range<usize>,
    /// For sparse values, the sorted `(column, row)` of all entries.
    pattern: Arc<[(u32, u32)]>,
}

/// The error for an entry of `K(s)` that is outside the pattern of the other values.
pub(crate) fn stray_entry(s: Complex64, i: usize, j: usize) -> Error {
    let expected = "one sparsity pattern at all frequencies (store explicit zeros)";
    Error::shape(Place::Kernel(s), expected, format!("a new entry ({i}, {j})"))
}

pub(super) fn diagonal(ranks: &Ranks, outline: &Outline, count: usize) -> Box<dyn StoredOperators> {
    let (rows, sources) = (outline.form.rows, outline.entries);
    let slots = (0..rows).map(|i| Slot::new(i, i, i % sources)).collect();
    Box::new(Panels::new(
        ranks,
        rows,
        count,
        [Listed { rows, slots, sources: 0..sources, pattern: Arc::default() }],
    ))
}

/// With the union of the patterns of `examples`.
pub(super) fn sparse(
    ranks: &Ranks,
    outline: &Outline,
    count: usize,
    examples: &[Value],
) -> Box<dyn StoredOperators> {
    let mut pattern = Vec::new();
    for value in examples {
        value.for_each_entry(outline.form.cols, |i, j, _| pattern.push((j as u32, i as u32)));
    }
    pattern.sort_unstable();
    pattern.dedup();
    let (pattern, rows) = (Arc::<[_]>::from(pattern), outline.form.rows);
    let part = |sources: Range<usize>| {
        let slots =
            pattern[sources.clone()].iter().zip(0..).map(|(&(col, row), source)| Slot { row, col, source });
        Listed { rows, slots: slots.collect(), sources, pattern: pattern.clone() }
    };
    Box::new(Panels::new(
        ranks,
        rows,
        count,
        pieces(0..pattern.len(), (pattern.len() / 8).max(1024)).map(part),
    ))
}

impl Cover for Listed {
    fn sources(&self) -> usize {
        self.sources.len()
    }

    fn slots(&self) -> Vec<Slot> {
        self.slots.clone()
    }

    fn rows_reached(&self) -> Range<usize> {
        0..self.rows
    }

    /// A sparse value becomes the list of its entries in the order of the pattern, which reads like a diagonal.
    #[inline]
    fn arrange(&self, value: &mut Value, s: Complex64) -> Result<()> {
        let Value::Sparse(matrix) = value else { return Ok(()) };
        let (mut entries, mut next) = (vec![ZERO; self.pattern.len()], 0);
        for entry in matrix.triplet_iter() {
            let key = (entry.col as u32, entry.row as u32);
            match if self.pattern.get(next) == Some(&key) {
                Ok(next)
            } else {
                self.pattern.binary_search(&key)
            } {
                Ok(index) => (entries[index], next) = (entries[index] + entry.val, index + 1),
                Err(_) if *entry.val != ZERO => return Err(stray_entry(s, entry.row, entry.col)),
                Err(_) => {}
            }
        }
        *value = Value::Diagonal(entries);
        Ok(())
    }

    #[inline]
    fn read(&self, value: &Value, _: usize, mut put: impl FnMut(usize, &[Complex64])) {
        match value {
            Value::Scalar(scalar) => put(0, &[*scalar]),
            Value::Diagonal(entries) => put(0, &entries[self.sources.clone()]),
            _ => unreachable!("all values of a kernel have one form"),
        }
    }

    fn add_product(&self, sources: &[impl Entry], x: MatRef<'_, f64>, mut y: MatMut<'_, f64>) {
        for j in 0..x.ncols() {
            let (x, mut y) = (x.col(j), y.as_mut().col_mut(j));
            for slot in &self.slots {
                y[slot.row as usize] += sources[slot.source as usize].into() * x[slot.col as usize];
            }
        }
    }
}
