//! Dense matrices, by strips of rows. A symmetric one keeps its lower triangle.

use super::panels::{Cover, Panels};
use super::stored::{Slot, StoredOperators};
use crate::algebra::{Entry, strip};
use crate::kernel::{Outline, Value};
use crate::runtime::ranks::Ranks;
use faer::{MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// The first `width` columns of some rows. The first `mirrored` of them stand for their transpose too.
#[derive(Clone)]
struct Strip {
    rows: Range<usize>,
    width: usize,
    mirrored: usize,
}

pub(super) fn dense(ranks: &Ranks, outline: &Outline, count: usize) -> Box<dyn StoredOperators> {
    let strip = |rows: Range<usize>| {
        let (width, mirrored) =
            if outline.properties.symmetric { (rows.end, rows.start) } else { (outline.form.cols, 0) };
        Strip { rows, width, mirrored }
    };
    Box::new(Panels::new(ranks, outline.form.rows, count, strip::split(outline.form.rows).map(strip)))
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
        let (above, own) = y.split_at_row_mut(self.mirrored);
        let mirror = (self.mirrored > 0).then(|| (x.subrows(self.rows.start, self.rows.len()), above));
        strip::add_products(sources, x.subrows(0, self.width), own, mirror);
    }
}
