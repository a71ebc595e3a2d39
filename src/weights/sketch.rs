//! The weights of a few random functionals `aᵀ·K(s)·ω`, which stand in for all entries.
//!
//! With independent entries of unit variance in `a` and `ω`, the mean of `(aᵀ·X·ω)²` is `‖X‖²` in the Frobenius
//! norm. So a basis in the lag that fits a few more functionals than its rank fits all entries.
//!
//! Source: Halko, Martinsson and Tropp, *Finding structure with randomness*.

use super::map::WeightMap;
use super::operators::StoredOperators;
use crate::algebra::{noise, pieces, product, view};
use crate::error::Result;
use crate::plan::Stats;
use faer::{Mat, MatRef};
use std::ops::Range;

/// The functionals of a second sketch, which tests what the first has found.
pub(super) const CONTROLS: usize = 6;
/// The rows that the images of an apply-only table are folded into: enough to fit any selection of its operators.
const ROWS_PER_OPERATOR: usize = 4;

pub(super) struct Sketch<'a> {
    map: WeightMap<'a>,
    table: &'a dyn StoredOperators,
    seed: u64,
    /// The vectors `ω` in use, and all that the table was applied to.
    pub vectors: usize,
    pub applied: usize,
    /// The table times them: one row per entry, one column per operator.
    images: Mat<f64>,
    /// One run of weights per functional. A weight's mean square is its squared Frobenius norm.
    weights: Vec<f64>,
}

impl<'a> Sketch<'a> {
    pub fn new(map: WeightMap<'a>, table: &'a dyn StoredOperators, seed: u64) -> Result<Self> {
        let images = Mat::zeros(0, table.count());
        let mut sketch = Self { map, table, seed, vectors: 0, applied: 0, images, weights: Vec::new() };
        sketch.widen().map(|_| sketch)
    }

    pub fn controls(map: WeightMap<'a>, table: &'a dyn StoredOperators) -> Result<Self> {
        let mut sketch = Self::new(map, table, 4)?;
        sketch.block(&(0..0), CONTROLS).map(|_| sketch)
    }

    pub fn dimension(&self) -> usize {
        self.map.recipe.outline.form.cols
    }

    /// Doubles the vectors, or takes the unit vectors if those are hardly more. Returns false if it has them already.
    pub fn widen(&mut self) -> Result<bool> {
        let (d, count, operators) = (self.dimension(), 2 * self.vectors.max(1), self.table.count());
        let new = if self.vectors == d {
            return Ok(false);
        } else if 2 * count >= d {
            (self.vectors, self.images) = (0, Mat::zeros(0, operators));
            Mat::from_fn(d, d, |i, j| if i == j { (d as f64).sqrt() } else { 0.0 })
        } else {
            view(&noise(d * count, !self.seed - self.applied as u64), d, count - self.vectors).to_owned()
        };
        // The images of an apply-only kernel may outweigh its solution, so they come one at a time.
        let is_apply_only = self.table.users_operators().is_some();
        let (at_once, most) =
            if is_apply_only { (1, ROWS_PER_OPERATOR * operators) } else { (d, usize::MAX) };
        for vectors in pieces(0..new.ncols(), at_once) {
            let x = new.subcols(vectors.start, vectors.len());
            let images = self.table.images(0..operators, x, &mut Stats::default())?;
            self.take_rows(view(&images, d * x.ncols(), operators), most);
            (self.vectors, self.applied) = (self.vectors + x.ncols(), self.applied + x.ncols());
        }
        self.weights.clear();
        Ok(true)
    }

    /// Appends `rows` to the images, up to the `most`. Each further row is added to a random one with a random
    /// sign, which keeps the inner products of the columns in the mean.
    fn take_rows(&mut self, rows: MatRef<'_, f64>, most: usize) {
        let known = self.images.nrows();
        let appended = rows.nrows().min(most - known);
        self.images.resize_with(known + appended, rows.ncols(), |i, j| rows[(i - known, j)]);
        for j in 0..rows.ncols() {
            let mut rng = fastrand::Rng::with_seed(self.seed + self.applied as u64);
            for i in appended..rows.nrows() {
                let (place, sign) = (rng.u64(..most as u64) as usize, 1.0 - 2.0 * f64::from(rng.bool()));
                self.images[(place, j)] += sign * rows[(i, j)];
            }
        }
    }

    /// These `entries` of the weights of so many functionals, which are drawn as they are needed.
    pub fn block(&mut self, entries: &Range<usize>, count: usize) -> Result<Mat<f64>> {
        while self.dimension() * self.vectors < count + count / 2 && self.widen()? {}
        let (known, rows, scale) =
            (self.columns(), self.images.nrows(), (self.vectors as f64).sqrt().recip());
        let more = count.saturating_sub(known);
        let mix = Vec::from_iter(noise(rows * more, self.seed + known as u64).iter().map(|x| x * scale));
        let mut values = self.map.scaled(product(self.images.transpose(), view(&mix, rows, more)));
        // A constant changes only W_0, which is not sketched. Without it there is less rounding.
        for j in (0..more).filter(|_| self.map.keeps_constants()) {
            let parts = values.col_as_slice_mut(j);
            let at_high_frequency = parts[parts.len() - 2];
            parts.iter_mut().step_by(2).for_each(|real| *real -= at_high_frequency);
        }
        self.weights.extend(self.map.weights_of_scaled(values.as_ref()));
        let weights = view(&self.weights, self.map.recipe.weight_count(), count);
        Ok(weights.subrows(entries.start, entries.len()).to_owned())
    }

    /// Samples of the table. A column's norm is about its operator's.
    pub fn samples(&self) -> Mat<f64> {
        &self.images * faer::Scale((self.vectors as f64).sqrt().recip())
    }

    pub fn columns(&self) -> usize {
        self.weights.len() / self.map.recipe.weight_count()
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.weights[j * self.map.recipe.weight_count()..][..self.map.recipe.weight_count()]
    }
}
