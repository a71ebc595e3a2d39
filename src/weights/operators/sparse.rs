//! Matrices with listed entries: sparse ones, diagonal ones, and multiples of the identity.

use super::panels::Cover;
use super::pattern::Pattern;
use super::stored::Slot;
use crate::algebra::Entry;
use crate::error::Result;
use crate::kernel::Value;
use faer::{MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;

/// A run of the `slots` of a pattern, in a matrix of so many `rows`.
#[derive(Clone)]
pub(super) struct Listed {
    pub rows: usize,
    pub pattern: Arc<Pattern>,
    pub slots: Range<usize>,
}

impl Listed {
    fn each_slot(&self) -> impl Iterator<Item = Slot> {
        let first = self.slots.start as u32;
        self.pattern.slots[self.slots.clone()]
            .iter()
            .map(move |&slot| Slot { source: slot.source - first, ..slot })
    }
}

impl Cover for Listed {
    fn sources(&self) -> usize {
        self.slots.len().min(self.pattern.sources)
    }

    fn slots(&self) -> Vec<Slot> {
        self.each_slot().collect()
    }

    fn rows_reached(&self) -> Range<usize> {
        0..self.rows
    }

    /// A sparse value becomes the list of its sources, which reads like a diagonal.
    #[inline]
    fn arrange(&self, value: &mut Value, s: Complex64) -> Result<()> {
        if let Value::Sparse(_) = value {
            *value = Value::Diagonal(self.pattern.read(value, s)?);
        }
        Ok(())
    }

    #[inline]
    fn read(&self, value: &Value, _: usize, mut put: impl FnMut(usize, &[Complex64])) {
        match value {
            Value::Scalar(scalar) => put(0, &[*scalar]),
            Value::Diagonal(entries) => put(0, &entries[self.slots.clone()]),
            _ => unreachable!("all values of a kernel have one form"),
        }
    }

    fn add_product(&self, sources: &[impl Entry], x: MatRef<'_, f64>, y: MatMut<'_, f64>) {
        for (x, mut y) in x.col_iter().zip(y.col_iter_mut()) {
            for Slot { row, col, source } in self.each_slot() {
                y[row as usize] += sources[source as usize].into() * x[col as usize];
            }
        }
    }
}
