//! The weights themselves.

use super::following::Holding;
use super::map::WeightMap;
use super::setup::{Job, Setup};
use crate::algebra::number::Number;
use crate::error::{Result, require};
use crate::kernel::{DataShape, Field, Kernel};
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Stats, checked_scheme};

/// The convolution weights `W_n`: the Taylor coefficients of `K(δ(ζ)/τ)`.
///
/// A multistep method has `steps + 1` of them. One with `m` stages has `steps`, each an `m×m`
/// arrangement of blocks of the kernel's size, which act on the stage values.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights<T = f64> {
    rows: usize,
    cols: usize,
    values: Vec<T>,
    stats: Stats,
}

impl<T: Number> Weights<T> {
    pub(crate) fn zeros(lags: usize, rows: usize, cols: usize, stats: Stats) -> Self {
        Self { rows, cols, values: vec![T::default(); lags * rows * cols], stats }
    }

    /// Adds `factor` times a `sequence` of `m×m` weights to one entry of the kernel's real form.
    pub(crate) fn add_sequence(
        &mut self,
        m: usize,
        (row, col): (usize, usize),
        factor: f64,
        sequence: &[f64],
    ) {
        // In the real form of a complex matrix, the even columns hold each entry's two parts.
        if !col.is_multiple_of(T::PARTS) {
            return;
        }
        let (lags, rows, cols) = self.shape();
        let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut self.values);
        for (k, weight) in sequence.iter().take(lags * m * m).enumerate() {
            let (i, j) = (k / m % m * (rows / m) + row / T::PARTS, k % m * (cols / m) + col / T::PARTS);
            parts[((k / (m * m) * rows + i) * cols + j) * T::PARTS + row % T::PARTS] += factor * weight;
        }
    }

    /// From values of the kernel on a contour.
    pub(crate) fn new(settings: &Settings, kernel: &dyn Kernel) -> Result<Self> {
        let scheme = checked_scheme(settings, &kernel.properties())?;
        let data = DataShape { field: Field::of::<T>(), dimension: None };
        let (mut setup, _) = Setup::new(Job { settings, scheme: &scheme, kernel }, data, Purpose::Forward)?;
        let (recipe, m) = (&setup.recipe, scheme.stages());
        let reason = || "an apply-only operator has no entries to form weights from".into();
        require(recipe.outline.has_entries(), "kernel", reason)?;
        let (count, form) = (recipe.weight_count(), recipe.outline.form);
        let of_entries = 16.0 * recipe.outline.entries as f64 * count as f64;
        settings.resources.afford(recipe.table_bytes() + recipe.contour_bytes() + of_entries)?;
        let (rows, cols) = (m * form.rows / T::PARTS, m * form.cols / T::PARTS);
        settings.resources.afford(size_of::<T>() as f64 * rows as f64 * cols as f64 * recipe.lags as f64)?;

        setup.follow(setup.leeway_of_product(), Holding::Values(usize::MAX))?;
        let (recipe, (table, probes)) = (&setup.recipe, setup.table(None)?);
        setup.check(&probes, recipe.scaling)?;
        let stats =
            Stats { evaluations: setup.evaluator.count(), stored_operators: count, ..Stats::default() };
        let mut listed = Self::zeros(recipe.lags, rows, cols, stats);
        for entries in table.into_entries().into_iter().flatten() {
            let weights = WeightMap { recipe, scaling: recipe.scaling }.plain_weights(entries.by_source());
            for slot in &entries.slots {
                let sequence = &weights[slot.source as usize * count..][..count];
                let (i, j) = (slot.row as usize, slot.col as usize);
                let factor = setup.evaluator.balance.as_ref().map_or(1.0, |by| by.rows[i] * by.columns[j]);
                listed.add_sequence(m, (i, j), factor.recip(), sequence);
            }
        }
        settings.resources.ranks.sum(bytemuck::cast_slice_mut(&mut listed.values));
        Ok(listed)
    }

    /// The number of weights, and the rows and columns of each.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.values.len() / (self.rows * self.cols), self.rows, self.cols)
    }

    /// The entries of `W_lag`, row by row.
    ///
    /// # Panics
    /// If there is no such weight.
    pub fn at(&self, lag: usize) -> &[T] {
        &self.values[lag * self.rows * self.cols..][..self.rows * self.cols]
    }

    /// All weights, one after the other.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The counts of the computation.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}
