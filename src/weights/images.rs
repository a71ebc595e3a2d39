//! The skeleton's operators, and their images of a growing basis.

use super::table::OperatorTable;
use super::{Mixed, Store};
use crate::algebra::{add_product, combine, map_all, product, row_blocks, view};
use crate::error::Result;
use crate::solution::Stats;
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// The operators `E_k` of a skeleton.
pub(crate) enum Operators {
    Stored(Store),
    /// Combinations of a table that can only be applied.
    Implicit {
        table: OperatorTable,
        mix: Mat<f64>,
    },
}

/// The thin matrices `E_k·Q`, as far as they have been needed.
pub(crate) struct Images {
    rows: usize,
    matrices: Vec<Vec<f64>>,
}

impl Images {
    pub fn new(rows: usize, operators: usize) -> Self {
        Self { rows, matrices: vec![Vec::new(); operators] }
    }

    /// Brings the operators in `needed` up to date with `basis`. Stored operators wait until they
    /// are needed, so those of long lags are read only a few times.
    pub fn update(
        &mut self,
        operators: &Operators,
        needed: Range<usize>,
        basis: MatRef<'_, f64>,
        stats: &mut Stats,
    ) -> Result<()> {
        let known = self.matrices[needed.start].len() / self.rows;
        let new = basis.subcols(known, basis.ncols() - known);
        let size = self.rows * new.ncols();
        if size == 0 {
            return Ok(());
        }
        let reads = match operators {
            Operators::Stored(store) => {
                let images = store.images(needed.clone(), new);
                self.matrices[needed.clone()]
                    .iter_mut()
                    .zip(images.chunks_exact(size))
                    .for_each(|(matrix, image)| matrix.extend(image));
                needed.len()
            }
            Operators::Implicit { table, mix } => {
                let images = product(view(&table.images(new)?, size, mix.nrows()), mix.as_ref());
                self.matrices
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, matrix)| matrix.extend(images.col_as_slice(k)));
                table.len()
            }
        };
        stats.operator_reads += reads;
        stats.matvecs += reads * new.ncols();
        Ok(())
    }

    /// Follows the basis to the combinations `kept` of its vectors. Images that are out of date are
    /// dropped, to be formed anew when they are needed.
    pub fn restrict(&mut self, kept: MatRef<'_, f64>) {
        let (complete, work) =
            (self.rows * kept.nrows(), self.rows * kept.nrows() * kept.ncols() * self.matrices.len());
        map_all(&mut self.matrices, work, |matrix| {
            *matrix = if matrix.len() == complete { combine(matrix, kept) } else { Vec::new() }
        });
    }

    /// As [`Store::add_products`], for vectors given by their coordinates.
    pub fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>) {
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
    }
}
