//! Dense matrices, by strips of rows. A symmetric one keeps its lower triangle.

use super::panels::Cover;
use super::stored::Slot;
use crate::algebra::{Entry, strip};
use crate::kernel::Value;
use faer::{MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// The first `width` columns of some rows. The first `mirrored` of them stand for their transpose too.
#[derive(Clone)]
pub(super) struct Strip {
    rows: Range<usize>,
    width: usize,
    mirrored: usize,
}

impl Strip {
    pub fn new(rows: Range<usize>, cols: usize, is_symmetric: bool) -> Self {
        let (width, mirrored) = if is_symmetric { (rows.end, rows.start) } else { (cols, 0) };
        Self { rows, width, mirrored }
    }

    /// About the norm of the entries that it covers, over that of its sources.
    pub fn multiplicity(&self) -> f64 {
        if self.mirrored > 0 { std::f64::consts::SQRT_2 } else { 1.0 }
    }
}

impl Cover for Strip {
    fn sources(&self) -> usize {
        self.rows.len() * self.width
    }

    fn slots(&self) -> Vec<Slot> {
        let both = |source: usize| {
            let (i, j) = (self.rows.start + source % self.rows.len(), source / self.rows.len());
            [Some(Slot::new(i, j, source)), (j < self.mirrored).then(|| Slot::new(j, i, source))]
        };
        (0..self.sources()).flat_map(both).flatten().collect()
    }

    fn rows_reached(&self) -> Range<usize> {
        self.rows.start - self.mirrored..self.rows.end
    }

    fn lies_in(&self, rows: &Range<usize>) -> bool {
        rows.contains(&self.rows.start)
    }

    fn read(&self, value: &Value, first_row: usize, mut put: impl FnMut(usize, &[Complex64])) {
        let Value::Dense(matrix) = value else { unreachable!("all values of a kernel have one form") };
        let rows = self.rows.start - first_row..self.rows.end - first_row;
        (0..self.width).for_each(|j| put(j * rows.len(), &matrix.col_as_slice(j)[rows.clone()]));
    }

    fn add_product(&self, sources: &[impl Entry], x: MatRef<'_, f64>, y: MatMut<'_, f64>) {
        let (above, beside) = y.split_at_row_mut(self.mirrored);
        let mirror = (self.mirrored > 0).then(|| (x.subrows(self.rows.start, self.rows.len()), above));
        strip::add_products(sources, x.subrows(0, self.width), beside, mirror);
    }
}
