//! A growing orthonormal basis `Q`, and its images `E_k·Q` under the skeleton's operators.

use super::blocks::Products;
use crate::algebra::{Basis, add_product, combine, map_all, row_blocks, view};
use crate::error::Result;
use crate::operators::{Mixed, StoredOperators};
use crate::solution::Stats;
use faer::{MatMut, MatRef};
use std::ops::Range;

pub(super) struct Images<'w> {
    operators: &'w dyn StoredOperators,
    pub basis: Basis,
    rows: usize,
    /// Each `E_k·Q`, as far as it has been needed.
    matrices: Vec<Vec<f64>>,
    /// The most vectors that there will be, if that is known to be few.
    pub capacity: Option<usize>,
}

impl<'w> Images<'w> {
    pub fn new(operators: &'w dyn StoredOperators, rows: usize, capacity: Option<usize>) -> Self {
        let matrices =
            (0..operators.count()).map(|_| Vec::with_capacity(rows * capacity.unwrap_or(0))).collect();
        Self { operators, basis: Basis::new(rows), rows, matrices, capacity }
    }

    /// Whether a product is one with the user's own operators.
    pub fn are_dear(&self) -> bool {
        self.operators.users_operators().is_some()
    }

    /// Keeps only the combinations `kept` of the basis vectors. Cheap images that are out of date are
    /// dropped, to be formed anew when they are needed.
    pub fn restrict(&mut self, kept: MatRef<'_, f64>, stats: &mut Stats) -> Result<()> {
        if self.are_dear() && !self.matrices.is_empty() {
            self.prepare(0..self.matrices.len(), stats)?;
        }
        self.basis.restrict(kept);
        let (complete, work) =
            (self.rows * kept.nrows(), self.rows * kept.nrows() * kept.ncols() * self.matrices.len());
        map_all(&mut self.matrices, work, |matrix| {
            let combined = if matrix.len() == complete { combine(matrix, kept) } else { Vec::new() };
            if self.capacity.is_some() { matrix.clone_from(&combined) } else { *matrix = combined }
        });
        Ok(())
    }

    /// Forgets the first `count` vectors, whose images are up to date.
    pub fn drop_first(&mut self, count: usize) {
        self.basis.drop_first(count);
        self.matrices.iter_mut().for_each(|matrix| drop(matrix.drain(..count * self.rows)));
    }
}

impl Products for Images<'_> {
    /// Brings images up to date only when they are needed, so the operators of long lags are seldom read.
    fn prepare(&mut self, operators: Range<usize>, stats: &mut Stats) -> Result<()> {
        let operators = if self.are_dear() { 0..self.matrices.len() } else { operators };
        let known = self.matrices[operators.start].len() / self.rows;
        let new = self.basis.vectors().subcols(known, self.basis.rank() - known);
        if new.ncols() > 0 {
            let images = self.operators.images(operators.clone(), new, stats)?;
            for (matrix, image) in
                self.matrices[operators].iter_mut().zip(images.chunks_exact(self.rows * new.ncols()))
            {
                matrix.extend(image);
            }
        }
        Ok(())
    }

    /// The vectors are coordinates.
    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, _: &mut Stats) -> Result<()> {
        let work = self.rows
            * batch.iter().map(|mixed| mixed.vectors.nrows() * mixed.vectors.ncols()).sum::<usize>();
        map_all(
            row_blocks(y, (self.rows / 8).clamp(96, 480).next_multiple_of(48)),
            work / 2,
            |(rows, mut strip)| {
                for (operator, x, outputs) in batch.iter().flat_map(Mixed::blocks) {
                    let image =
                        view(&self.matrices[operator], self.rows, x.nrows()).subrows(rows.start, rows.len());
                    add_product(strip.as_mut().subcols_mut(outputs.start, outputs.len()), image, x);
                }
            },
        );
        Ok(())
    }
}
