//! The linear map from a kernel's values at the nodes to its weights, and its adjoint.
//!
//! ```text
//! W_n = Σ_k Re(c_k(n)·K(s_k))
//! ```
//!
//! The coefficients `c_k(n)` are never formed. The map multiplies by the scaling `P(s_k)`, interpolates to
//! the contour, and takes an FFT; an adaptive rule interpolates first. Values come as the real and the imaginary part at each node in turn.

use crate::algebra::{ZERO, pieces};
use crate::plan::{Recipe, Scaling};
use crate::runtime::{Buffer, map_all, tabulate};
use crate::scheme::Circle;
use faer::{Mat, MatRef};
use num_complex::Complex64;

/// Columns go through the contour in batches, which bounds their memory. Products gain nothing from more than the next.
const BATCH_VALUES: usize = 1 << 23;
const MOST_COLUMNS: usize = 512;

#[derive(Clone, Copy)]
pub(crate) struct WeightMap<'r> {
    pub recipe: &'r Recipe,
    pub scaling: Scaling,
}

impl WeightMap<'_> {
    /// The bounded weights of `K·P` for the scalar kernels in the columns of `values`, one after the other.
    pub fn weights(&self, values: MatRef<'_, f64>) -> Vec<f64> {
        self.weights_of_scaled(self.scaled(values.to_owned()).as_ref())
    }

    /// The same from values that are [scaled](Self::scaled) already.
    pub fn weights_of_scaled(&self, values: MatRef<'_, f64>) -> Vec<f64> {
        self.transform(values, &self.factors_on_contour(), &self.recipe.contour.bounded_circle)
    }

    /// The weights of `K` itself.
    pub fn plain_weights(&self, values: MatRef<'_, f64>) -> Vec<f64> {
        let (contour, [scaling, _]) = (&self.recipe.contour, self.recipe.split(self.scaling));
        let inverses = tabulate(contour.frequencies.len(), |f| scaling.factor(contour.frequencies[f]).finv());
        self.transform(self.scaled(values.to_owned()).as_ref(), &inverses, &contour.circle)
    }

    /// The values that the rule interpolates.
    pub fn scaled(&self, values: Mat<f64>) -> Mat<f64> {
        self.times_factors(values, |factor| factor)
    }

    /// The adjoint of [`Self::weights`], for functionals that vanish before row `first`: the
    /// combinations of the table that give `Σ_n functionals[n]·W_n`.
    pub fn combinations(&self, first: usize, functionals: MatRef<'_, f64>) -> Mat<f64> {
        let Recipe { rule, contour, .. } = self.recipe;
        let (frequencies, factors) = (rule.frequencies(), self.factors_on_contour());
        let mut result = Mat::zeros(self.recipe.table_size(), functionals.ncols());
        for columns in pieces(0..functionals.ncols(), self.columns_at_once()) {
            let mut on_contour = vec![ZERO; frequencies * columns.len()];
            let jobs = on_contour.chunks_exact_mut(frequencies).zip(columns.clone());
            map_all(jobs, 8 * frequencies * columns.len(), |(out, j)| {
                let padded = std::iter::repeat_n(0.0, first).chain(functionals.col(j).iter().copied());
                contour.weights_adjoint(&Vec::from_iter(padded), out);
                out.iter_mut().zip(factors.iter()).for_each(|(value, factor)| *value *= factor.conj());
            });
            result.as_mut().subcols_mut(columns.start, columns.len()).copy_from(rule.adjoint(&on_contour));
        }
        self.times_factors(result, |factor| factor.conj())
    }

    /// Whether the rule is exact for constant values of `K·P`.
    pub fn keeps_constants(&self) -> bool {
        self.recipe.split(self.scaling)[1].is_identity()
    }

    /// Those of the scaling, if it follows the interpolation.
    fn factors_on_contour(&self) -> Buffer<Complex64> {
        let frequencies = &self.recipe.contour.frequencies;
        tabulate(if self.keeps_constants() { 0 } else { frequencies.len() }, |f| {
            self.scaling.factor(frequencies[f])
        })
    }

    /// Multiplies the value at each node by `of` its scaling factor.
    fn times_factors(&self, mut values: Mat<f64>, of: impl Fn(Complex64) -> Complex64 + Sync) -> Mat<f64> {
        let [scaling, _] = self.recipe.split(self.scaling);
        if !scaling.is_identity() {
            let nodes = &self.recipe.rule.nodes;
            let factors = tabulate(nodes.len(), |k| of(scaling.factor(nodes[k])));
            for j in 0..values.ncols() {
                let column: &mut [Complex64] = bytemuck::cast_slice_mut(values.col_as_slice_mut(j));
                column.iter_mut().zip(factors.iter()).for_each(|(value, factor)| *value *= factor);
            }
        }
        values
    }

    /// Interpolates, multiplies by any `factors` on the contour, and transforms on `circle`.
    fn transform(&self, values: MatRef<'_, f64>, factors: &[Complex64], circle: &Circle) -> Vec<f64> {
        let Recipe { rule, contour, .. } = self.recipe;
        let (count, frequencies) = (self.recipe.weight_count(), rule.frequencies());
        let mut weights = vec![0.0; count * values.ncols()];
        for columns in pieces(0..values.ncols(), self.columns_at_once()) {
            let mut on_contour = rule.interpolate(values.subcols(columns.start, columns.len()));
            let outs = weights[count * columns.start..].chunks_exact_mut(count);
            let jobs = on_contour.chunks_exact_mut(frequencies).zip(outs);
            map_all(jobs, 8 * frequencies * columns.len(), |(values, out)| {
                values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
                contour.weights(circle, values, out);
            });
        }
        weights
    }

    fn columns_at_once(&self) -> usize {
        (BATCH_VALUES / self.recipe.rule.frequencies()).clamp(1, MOST_COLUMNS)
    }
}

/// What each of the `weights` of a method with `m` stages makes of constant data, at its last stage.
pub(super) fn row_sums(weights: &[f64], m: usize) -> impl Iterator<Item = f64> {
    weights.chunks_exact(m * m).map(move |block| block[m * (m - 1)..].iter().sum())
}
