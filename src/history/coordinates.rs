//! The past in a reduced basis of the solution.
//!
//! Each step is split along an orthonormal basis `Q`, which takes in the remainder if that matters:
//!
//! ```text
//! g_n = Q·c_n + r,      Q ← [Q, r/‖r‖]  if  ‖r‖ > share·tol·max_(j≤n) ‖g_j‖.
//! ```
//!
//! A basis built without seeing the future holds more vectors than the past needs, so now and then it is
//! pruned to the leading left singular vectors of `[c_0, …, c_n]`. One that has no room to grow retires the
//! directions that the latest steps do without: their whole effect on the future is added, and they are dropped.
//!
//! Source, for the growing basis: Brand, *Incremental singular value decomposition of uncertain data
//! with missing values*.

use super::blocks::Blocks;
use super::images::Images;
use crate::algebra::{Basis, norm, product};
use crate::error::Result;
use crate::plan::{Budget, Stats};
use faer::{Mat, MatRef};

/// Dropped vectors tend to come back, at the price of new products. So dear images are pruned only when the
/// solution has grown by this factor, as one that grows exponentially does time and again.
const OUTGROWN: f64 = 1e12;
/// What a basis of remainders may miss, against the largest of them.
const MISSED_OF_REMAINDERS: f64 = 0.3;
/// Remainders that need more vectors than this for each of the basis proper are noise in the data.
const MOST_REMAINDERS_PER_VECTOR: usize = 2;
/// Pruning takes an SVD, so it waits for so many new vectors: past twice the rank, and in any case.
const NEW_VECTORS: [usize; 2] = [40, 16];
/// New images are worth their products if at most this share of the vectors stays.
const WORTH_PRUNING: f64 = 0.8;

pub(super) struct Coordinates<'w> {
    pub images: Images<'w>,
    /// One column per stage value, with spare rows.
    past: Mat<f64>,
    /// The columns recorded.
    count: usize,
    budget: &'w Budget,
    /// The largest norm so far. Measuring against it keeps a solution that starts tiny accurate.
    scale: f64,
    /// What errors are measured against however small the solution still is.
    pub least_scale: f64,
    last_pruning: Pruning,
    /// The vectors that were ever taken in.
    pub taken: usize,
}

#[derive(Default)]
struct Pruning {
    scale: f64,
    rank: usize,
}

impl<'w> Coordinates<'w> {
    /// With room for so many stage values.
    pub fn new(images: Images<'w>, columns: usize, budget: &'w Budget) -> Self {
        let (past, last_pruning) = (Mat::zeros(0, columns), Pruning::default());
        Self { images, past, count: 0, budget, scale: 0.0, least_scale: 0.0, last_pruning, taken: 0 }
    }

    pub fn rank(&self) -> usize {
        self.images.basis.rank()
    }

    /// The past as whole vectors.
    pub fn expand(&self) -> Mat<f64> {
        product(self.images.basis.vectors(), self.past.subrows(0, self.rank()))
    }

    /// Applies the block that the latest step completes.
    pub fn add_block(&mut self, blocks: &mut Blocks<'_>, stats: &mut Stats) -> Result<()> {
        blocks.apply(blocks.count, self.past.subrows(0, self.rank()), &mut self.images, stats)
    }

    /// Records what the `proper` basis has missed of its latest stage value, the `vector`.
    pub fn record_remainder(&mut self, proper: &Self, vector: &[f64], stats: &mut Stats) -> Result<()> {
        let held =
            product(proper.images.basis.vectors(), proper.past.submatrix(0, self.count, proper.rank(), 1));
        let remainder =
            Vec::from_iter(vector.iter().zip(held.col_as_slice(0)).map(|(whole, held)| whole - held));
        let may_grow = self.taken < MOST_REMAINDERS_PER_VECTOR * proper.taken;
        self.least_scale = if may_grow { proper.allowed(MISSED_OF_REMAINDERS) } else { f64::INFINITY };
        self.record(&remainder, stats)
    }

    /// Records one stage value.
    pub fn record(&mut self, vector: &[f64], stats: &mut Stats) -> Result<()> {
        self.scale = self.scale.max(norm(vector));
        if self.last_pruning.scale == 0.0 {
            self.last_pruning.scale = self.scale.max(self.least_scale);
        }
        let (before, threshold) = (self.rank(), self.allowed(self.budget.reduced_basis));
        let coordinates = self.images.basis.absorb(vector, threshold);
        let rank = coordinates.len();
        if rank > self.past.nrows() {
            self.past.resize_with((rank + rank / 2 + 16).min(vector.len()), self.past.ncols(), |_, _| 0.0);
        }
        self.past.col_as_slice_mut(self.count)[..rank].copy_from_slice(&coordinates);
        self.count += 1;
        self.taken += rank - before;
        if self.is_pruning_due() { self.prune(stats) } else { Ok(()) }
    }

    /// The error that this `share` of the budget allows a step.
    fn allowed(&self, share: f64) -> f64 {
        share * self.scale.max(self.least_scale)
    }

    fn is_pruning_due(&self) -> bool {
        let (rank, last) = (self.rank(), &self.last_pruning);
        let due = if self.images.are_dear() {
            self.scale > OUTGROWN * last.scale
        } else {
            rank >= 2 * last.rank + NEW_VECTORS[0]
        };
        due && rank >= last.rank + NEW_VECTORS[1]
    }

    /// Drops the directions that the past can now do without.
    fn prune(&mut self, stats: &mut Stats) -> Result<()> {
        let rank = self.rank();
        let known = self.past.submatrix(0, 0, rank, self.count);
        let Ok(svd) = known.thin_svd() else { return Ok(()) };
        let rotated = product(svd.U().transpose(), known);
        let kept = rows_needed(rotated.as_ref(), self.allowed(self.budget.pruning)).max(1);
        self.last_pruning = Pruning { scale: self.scale, rank };
        log::debug!("{kept} of {rank} basis vectors are needed after {} stage values", self.count);
        if kept as f64 <= WORTH_PRUNING * rank as f64 {
            self.images.restrict(svd.U().subcols(0, kept), stats)?;
            self.replace_past(rotated.subrows(0, kept));
            self.last_pruning.rank = kept;
        }
        Ok(())
    }

    /// Makes sure of room for so many `stages`, if the images have a capacity.
    pub fn make_room(&mut self, stages: usize, blocks: &mut Blocks<'_>, stats: &mut Stats) -> Result<()> {
        let needed = (self.rank() + stages).min(self.images.basis.vectors().nrows());
        match self.images.capacity.filter(|&capacity| needed > capacity) {
            Some(capacity) => self.retire((2 * capacity / 3).min(capacity - stages), blocks, stats),
            None => Ok(()),
        }
    }

    /// Keeps `kept` directions, those of the latest steps, and settles the others with the `blocks`.
    fn retire(&mut self, kept: usize, blocks: &mut Blocks<'_>, stats: &mut Stats) -> Result<()> {
        let (rank, threshold) = (self.rank(), 0.5 * self.allowed(self.budget.reduced_basis));
        let mut latest = Basis::new(rank);
        for column in (0..self.count).rev() {
            if latest.rank() < kept {
                latest.absorb(&self.past.col_as_slice(column)[..rank], threshold);
            }
        }
        // The directions that go come first.
        let (retired, rotation) = (rank - latest.rank(), latest.completed());
        let rotation = rotation.reverse_cols();
        let rotated = product(rotation.transpose(), self.past.subrows(0, rank));
        self.images.restrict(rotation, stats)?;
        blocks.settle(rotated.subrows(0, retired), &mut self.images, stats)?;
        self.images.drop_first(retired);
        self.replace_past(rotated.submatrix(retired, 0, rank - retired, self.count));
        self.last_pruning = Pruning { scale: self.scale, rank: self.rank() };
        Ok(())
    }

    fn replace_past(&mut self, coordinates: MatRef<'_, f64>) {
        self.past.subcols_mut(0, self.count).fill(0.0);
        self.past.submatrix_mut(0, 0, coordinates.nrows(), self.count).copy_from(coordinates);
    }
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
