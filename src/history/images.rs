//! A growing orthonormal basis `Q`, and its images `E_k·Q` under the skeleton's operators. Each rank keeps a run of their rows.

use super::blocks::Products;
use crate::algebra::{Basis, KERNEL_ROWS, add_product, combine, pieces, row_blocks, view};
use crate::error::Result;
use crate::plan::Stats;
use crate::runtime::ranks::Ranks;
use crate::runtime::{map_all, threads};
use crate::weights::operators::{Mixed, StoredOperators};
use faer::{MatMut, MatRef};
use std::ops::Range;

/// The numbers of whole images that are made at a time, before a rank drops the rows of the others.
const IN_PASSING: usize = 1 << 20;

pub(super) struct Images<'w> {
    ranks: &'w Ranks,
    operators: &'w dyn StoredOperators,
    pub basis: Basis,
    rows: Range<usize>,
    matrices: Vec<Image>,
    /// The most vectors that there will be, if that is known to be few.
    pub capacity: Option<usize>,
}

/// One `E_k·Q`, as far as it has been needed.
struct Image {
    columns: usize,
    entries: Vec<f64>,
}

impl<'w> Images<'w> {
    pub fn new(
        ranks: &'w Ranks,
        operators: &'w dyn StoredOperators,
        dimension: usize,
        capacity: Option<usize>,
    ) -> Self {
        let rows = ranks.local_run(0..dimension);
        let empty = |_| Image { columns: 0, entries: Vec::with_capacity(rows.len() * capacity.unwrap_or(0)) };
        let matrices = (0..operators.count()).map(empty).collect();
        Self { ranks, operators, basis: Basis::new(dimension), rows, matrices, capacity }
    }

    /// Whether a product is one with the user's own operators.
    pub fn are_dear(&self) -> bool {
        self.operators.users_operators().is_some()
    }

    /// Whether the images under all operators come at the price of one's.
    fn are_joint(&self) -> bool {
        self.operators.joint_operators().is_some()
    }

    /// Keeps only the combinations `kept` of the basis vectors. Cheap images that are out of date are
    /// dropped, to be formed anew when they are needed.
    pub fn restrict(&mut self, kept: MatRef<'_, f64>, stats: &mut Stats) -> Result<()> {
        if self.are_joint() && !self.matrices.is_empty() {
            self.prepare(0..self.matrices.len(), stats)?;
        }
        self.basis.restrict(kept);
        let work = self.rows.len() * kept.nrows() * kept.ncols() * self.matrices.len();
        map_all(&mut self.matrices, work, |Image { columns, entries }| {
            let is_complete = *columns == kept.nrows();
            let combined = if is_complete { combine(entries, kept) } else { Vec::new() };
            *columns = if is_complete { kept.ncols() } else { 0 };
            if self.capacity.is_some() { entries.clone_from(&combined) } else { *entries = combined }
        });
        Ok(())
    }

    /// Forgets the first `count` vectors, whose images are up to date.
    pub fn drop_first(&mut self, count: usize) {
        self.basis.drop_first(count);
        for Image { columns, entries } in &mut self.matrices {
            entries.drain(..count * self.rows.len());
            *columns -= count;
        }
    }
}

impl Products for Images<'_> {
    /// Brings images up to date only when they are needed, so the operators of long lags are seldom read.
    fn prepare(&mut self, operators: Range<usize>, stats: &mut Stats) -> Result<()> {
        let operators = if self.are_joint() { 0..self.matrices.len() } else { operators };
        let known = self.matrices[operators.start].columns;
        let new = self.basis.vectors().subcols(known, self.basis.rank() - known);
        let (dimension, count) = new.shape();
        if count == 0 {
            return Ok(());
        }
        let is_piecemeal = self.ranks.are_several() && !self.are_joint();
        let at_once =
            if is_piecemeal { (IN_PASSING / (dimension * count)).max(threads()) } else { operators.len() };
        for operators in pieces(operators, at_once) {
            let images = self.operators.images(operators.clone(), new, stats)?;
            for (matrix, image) in
                self.matrices[operators].iter_mut().zip(images.chunks_exact(dimension * count))
            {
                matrix.entries.reserve(self.rows.len() * count);
                image
                    .chunks_exact(dimension)
                    .for_each(|column| matrix.entries.extend(&column[self.rows.clone()]));
                matrix.columns += count;
            }
        }
        Ok(())
    }

    /// The vectors are coordinates.
    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, _: &mut Stats) -> Result<()> {
        let height = self.rows.len();
        let work =
            height * batch.iter().map(|mixed| mixed.vectors.nrows() * mixed.vectors.ncols()).sum::<usize>();
        self.ranks.add_parts(y, |y| {
            let part = y.subrows_mut(self.rows.start, height);
            map_all(
                row_blocks(
                    part,
                    (height / 8).clamp(2 * KERNEL_ROWS, 10 * KERNEL_ROWS).next_multiple_of(KERNEL_ROWS),
                ),
                work / 2,
                |(rows, mut strip)| {
                    for (operator, x, outputs) in batch.iter().flat_map(Mixed::blocks) {
                        let image = view(&self.matrices[operator].entries, height, x.nrows())
                            .subrows(rows.start, rows.len());
                        add_product(strip.as_mut().subcols_mut(outputs.start, outputs.len()), image, x);
                    }
                },
            );
        });
        Ok(())
    }
}
