//! The basis of the solution that the thin path works in.

use crate::algebra::{Basis, norm, product};
use crate::error::Result;
use crate::solution::Stats;
use crate::weights::{Images, Operators};
use faer::{Mat, MatRef};

/// When the solution has grown by this factor, some older directions no longer matter.
const OUTGROWN: f64 = 100.0;

pub(super) struct Thin {
    pub basis: Basis,
    pub images: Images,
    operators: usize,
    pub tolerance: f64,
    /// What the basis may miss however small the solution still is.
    pub negligible: f64,
    /// The largest norm so far. Measuring against it keeps a solution that starts tiny accurate.
    scale: f64,
    /// The scale and the rank after the last pruning.
    pruned: (f64, usize),
    warned: bool,
}

impl Thin {
    pub fn new(dimension: usize, operators: usize, tolerance: f64) -> Self {
        let (basis, images) = (Basis::new(dimension), Images::new(dimension, operators));
        Self {
            basis,
            images,
            operators,
            tolerance,
            negligible: 0.0,
            scale: 0.0,
            pruned: (0.0, 0),
            warned: false,
        }
    }

    /// Puts the coordinates of `vector` in `column` of `past`, which grows with the basis.
    pub fn record(
        &mut self,
        vector: &[f64],
        past: &mut Mat<f64>,
        column: usize,
        operators: &Operators,
        stats: &mut Stats,
    ) -> Result<()> {
        let d = vector.len();
        self.scale = self.scale.max(norm(vector));
        let coordinates = self.basis.absorb(vector, self.threshold());
        let rank = coordinates.len();
        if rank > past.nrows() {
            past.resize_with((rank + rank / 2 + 16).min(d), past.ncols(), |_, _| 0.0);
        }
        past.col_as_slice_mut(column)[..rank].copy_from_slice(&coordinates);
        // A basis that is built without seeing the future holds more vectors than the past needs. Some
        // come back after pruning, which stored operators can afford more often than the user's own.
        let stored = matches!(operators, Operators::Stored(_));
        let due = if stored { rank >= 2 * self.pruned.1 + 40 } else { self.scale > OUTGROWN * self.pruned.0 };
        if due && rank >= self.pruned.1 + 16 {
            self.prune(past, column + 1, operators, stats)?;
        }
        if !self.warned && 2 * self.basis.rank() > d.max(16) {
            self.warned = true;
            log::warn!(
                "the solution's rank passed {rank} of {d}: data of full rank cost each stored operator \
                 one product per unknown, and up to {:.2} GB for the results",
                8e-9 * (d * d.min(past.ncols()) * self.operators) as f64
            );
        }
        Ok(())
    }

    fn threshold(&self) -> f64 {
        (self.tolerance * self.scale).max(self.negligible)
    }

    /// Drops the directions that the first `columns` of `past` can now do without.
    fn prune(
        &mut self,
        past: &mut Mat<f64>,
        columns: usize,
        operators: &Operators,
        stats: &mut Stats,
    ) -> Result<()> {
        let rank = self.basis.rank();
        let known = past.submatrix(0, 0, rank, columns);
        let Ok(svd) = known.thin_svd() else { return Ok(()) };
        let rotated = product(svd.U().transpose(), known);
        // Directions that never rose far above the tolerance are mostly its own noise.
        let kept = rows_needed(rotated.as_ref(), 2.0 * self.threshold()).max(1);
        self.pruned = (self.scale, rank);
        log::debug!("{kept} of {rank} basis vectors are needed after {columns} stage values");
        if 5 * kept <= 4 * rank {
            if let (Operators::Implicit { .. }, true) = (operators, self.operators > 0) {
                self.images.update(operators, 0..self.operators, self.basis.vectors(), stats)?;
            }
            self.images.restrict(svd.U().subcols(0, kept));
            self.basis.restrict(svd.U().subcols(0, kept));
            past.submatrix_mut(0, 0, rank, columns).fill(0.0);
            past.submatrix_mut(0, 0, kept, columns).copy_from(rotated.subrows(0, kept));
            self.pruned.1 = kept;
        }
        Ok(())
    }
}

/// The rank at which stored operators go back to whole vectors, which bounds the memory of their images.
pub(super) fn rank_limit(dimension: usize) -> usize {
    (dimension / 3).clamp(8, 320)
}

/// The fewest leading rows without which some column would lose more than `cut`.
fn rows_needed(coordinates: MatRef<'_, f64>, cut: f64) -> usize {
    let needed = |j: usize| {
        let mut lost = 0.0;
        let matters = |&i: &usize| {
            lost += (coordinates[(i, j)] / cut).powi(2);
            lost > 1.0
        };
        (0..coordinates.nrows()).rev().find(matters).map_or(0, |i| i + 1)
    };
    (0..coordinates.ncols()).map(needed).max().unwrap_or(0)
}
