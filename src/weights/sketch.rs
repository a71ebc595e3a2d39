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

/// Functionals, on vectors of their own, that test what the others have found.
const CONTROLS: usize = 6;
/// The rows that the images of an apply-only table are folded into: enough to fit any selection of its operators.
const ROWS_PER_OPERATOR: usize = 4;

pub(super) struct Sketch<'a> {
    map: WeightMap<'a>,
    table: &'a dyn StoredOperators,
    dimension: usize,
    /// The vectors `ω` so far, and the table times them: one row per entry, one column per operator.
    vectors: usize,
    images: Mat<f64>,
    /// The same for the controls, if the kernel is apply-only.
    control_images: Mat<f64>,
    /// One run of weights per functional. A weight's mean square is its squared Frobenius norm.
    weights: Vec<f64>,
    controls: Vec<f64>,
    /// The vectors that the table was applied to.
    pub applied: usize,
}

impl<'a> Sketch<'a> {
    pub fn new(map: WeightMap<'a>, table: &'a dyn StoredOperators) -> Result<Self> {
        let mut sketch = Self::with_controls(map, table)?;
        let images = std::mem::replace(&mut sketch.images, Mat::zeros(0, table.count()));
        if table.users_operators().is_some() {
            sketch.control_images = images * faer::Scale((sketch.vectors as f64).sqrt().recip());
        }
        sketch.vectors = 0;
        sketch.use_vectors(2)?;
        Ok(sketch)
    }

    /// The weights of a few functionals, one run after the other.
    pub fn few_weights(map: WeightMap<'a>, table: &'a dyn StoredOperators) -> Result<Vec<f64>> {
        Ok(Self::with_controls(map, table)?.controls)
    }

    fn with_controls(map: WeightMap<'a>, table: &'a dyn StoredOperators) -> Result<Self> {
        let images = Mat::zeros(0, table.count());
        let mut sketch = Self {
            map,
            table,
            dimension: map.recipe.outline.form.cols,
            vectors: 0,
            images,
            control_images: Mat::new(),
            weights: Vec::new(),
            controls: Vec::new(),
            applied: 0,
        };
        sketch.use_vectors(2)?;
        sketch.controls = sketch.functionals(CONTROLS, 4);
        Ok(sketch)
    }

    /// Goes on with `count` vectors, or with the unit vectors if those are hardly more.
    fn use_vectors(&mut self, count: usize) -> Result<()> {
        let d = self.dimension;
        let new = if 2 * count >= d {
            (self.vectors, self.images) = (0, Mat::zeros(0, self.table.count()));
            Mat::from_fn(d, d, |i, j| if i == j { (d as f64).sqrt() } else { 0.0 })
        } else {
            view(&noise(d * count, 100 + self.applied as u64), d, count - self.vectors).to_owned()
        };
        // The images of an apply-only kernel may outweigh its solution, so they come one at a time.
        let (operators, is_apply_only) = (self.table.count(), self.table.users_operators().is_some());
        for vectors in pieces(0..new.ncols(), if is_apply_only { 1 } else { new.ncols() }) {
            let x = new.subcols(vectors.start, vectors.len());
            let images = self.table.images(0..operators, x, &mut Stats::default())?;
            let most = if is_apply_only { ROWS_PER_OPERATOR * operators } else { usize::MAX };
            self.take_rows(
                view(&images, d * x.ncols(), operators),
                most,
                (self.applied + vectors.start) as u64,
            );
        }
        self.vectors += new.ncols();
        self.applied += new.ncols();
        self.weights.clear();
        Ok(())
    }

    /// Appends `rows` to the images, up to the `most`. Each further row is added to a random one with a random
    /// sign, which keeps the inner products of the columns in the mean.
    fn take_rows(&mut self, rows: MatRef<'_, f64>, most: usize, seed: u64) {
        let known = self.images.nrows();
        let appended = rows.nrows().min(most - known);
        self.images.resize_with(known + appended, rows.ncols(), |i, j| rows[(i - known, j)]);
        let mut rng = fastrand::Rng::with_seed(seed);
        let places = Vec::from_iter(
            (appended..rows.nrows()).map(|i| (i, rng.u64(..most as u64) as usize, rng.bool())),
        );
        for j in 0..rows.ncols() {
            for &(i, place, negated) in &places {
                self.images[(place, j)] += if negated { -rows[(i, j)] } else { rows[(i, j)] };
            }
        }
    }

    fn functionals(&self, count: usize, seed: u64) -> Vec<f64> {
        let scale = (self.vectors as f64).sqrt().recip();
        let mix: Vec<f64> = noise(self.images.nrows() * count, seed).iter().map(|x| x * scale).collect();
        let mut values = self
            .map
            .scaled(product(self.images.transpose(), view(&mix, self.images.nrows(), count)).as_ref());
        // A constant changes only W_0, which is not sketched. Without it there is less rounding.
        for j in 0..count {
            let parts = values.col_as_slice_mut(j);
            let at_high_frequency = parts[parts.len() - 2];
            parts.iter_mut().step_by(2).for_each(|real| *real -= at_high_frequency);
        }
        self.map.weights_of_scaled(values.as_ref())
    }

    /// Doubles the vectors. Returns false if they span everything already.
    pub fn widen(&mut self) -> Result<bool> {
        let possible = self.vectors < self.dimension;
        if possible {
            self.use_vectors(2 * self.vectors)?;
        }
        Ok(possible)
    }

    /// Makes sure of `count` functionals.
    pub fn provide(&mut self, count: usize) -> Result<()> {
        while self.dimension * self.vectors < count + count / 2 && self.widen()? {}
        let known = self.columns();
        if count > known {
            let more = self.functionals(count - known, 1000 + known as u64);
            self.weights.extend(more);
        }
        Ok(())
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn vectors(&self) -> usize {
        self.vectors
    }

    /// Samples of an apply-only table, and independent controls. A column's norm is about its operator's.
    pub fn samples(&self) -> [Mat<f64>; 2] {
        [&self.images * faer::Scale((self.vectors as f64).sqrt().recip()), self.control_images.clone()]
    }

    pub fn columns(&self) -> usize {
        self.weights.len() / self.map.recipe.weight_count()
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.weights[j * self.map.recipe.weight_count()..][..self.map.recipe.weight_count()]
    }

    pub fn block(&self, rows: &Range<usize>, columns: usize) -> MatRef<'_, f64> {
        view(&self.weights, self.map.recipe.weight_count(), columns).subrows(rows.start, rows.len())
    }

    /// Whether the controls agree that `basis` misses about `cut` of the weights in `rows`.
    pub fn confirms(&self, rows: &Range<usize>, basis: MatRef<'_, f64>, cut: f64) -> bool {
        let controls =
            view(&self.controls, self.map.recipe.weight_count(), CONTROLS).subrows(rows.start, rows.len());
        let kept = product(basis, product(basis.transpose(), controls).as_ref());
        (kept - controls).norm_l2() <= 5.0 * cut * (CONTROLS as f64).sqrt() + 1e-13 * controls.norm_l2()
    }
}
