//! The data of a convolution, on the contour and compressed to their numerical rank:
//!
//! ```text
//! ĝ(ζ) = Σ_n g_n·ζ^n ≈ Q·Σ_n (Qᵀ·g_n)·ζ^n,
//! ```
//!
//! where `Q` is an orthonormal basis of the samples. A stretch of the contour needs still fewer vectors.

use crate::algebra::{Basis, norm, product, view};
use crate::plan::Recipe;
use crate::runtime::interrupt::poll;
use crate::runtime::map_all;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;

/// A rank that counted rounding would be full. This is that of the data, of their transform, and of its singular values.
const DATA_ROUNDING: f64 = 4e-16;
const CONTOUR_ROUNDING: f64 = 2.5e-15;
const SVD_ROUNDING: f64 = 2e-16;

/// An orthonormal basis of the samples, and the share of them that it misses.
pub(super) struct DataBasis {
    real: Basis,
    pub vectors: Arc<Mat<Complex64>>,
    missed: f64,
}

pub(super) struct Spectrum {
    /// Spans the data at all times. Absent if they are of nearly full rank.
    basis: Option<Arc<Mat<Complex64>>>,
    /// The coordinates along each eigenvector of `δ`: one row per frequency.
    pub coordinates: Mat<Complex64>,
    /// The typical norm at a frequency, and the share of it that may be lost.
    pub size: f64,
    negligible: f64,
    /// The share of the data that their low rank may lose, in time and on the contour.
    pub loss: f64,
}

impl Spectrum {
    /// `samples` hold a vector per stage, block after block.
    pub fn new(recipe: &Recipe, samples: &[f64], basis: Option<DataBasis>) -> Self {
        let (contour, m, d) = (&recipe.contour, recipe.contour.stages, recipe.outline.form.cols);
        let samples = view(samples, d, recipe.blocks * m);
        let compressed = basis.as_ref().map(|basis| product(basis.real.vectors().transpose(), samples));
        let series = compressed.as_ref().map_or(samples, Mat::as_ref);
        let mut coordinates = Mat::<Complex64>::zeros(contour.frequencies.len(), series.nrows());
        let columns = coordinates.col_iter_mut().filter_map(|column| column.try_as_col_major_mut());
        map_all(columns.enumerate(), 8 * m * contour.points * series.nrows(), |(j, column)| {
            let (out, stage) = (column.as_slice_mut(), |k| series.row(j).iter().copied().skip(k).step_by(m));
            (0..m).for_each(|k| contour.add_stage(&contour.circle, k, stage(k), out));
        });
        let size = coordinates.norm_l2() / (contour.frequencies.len() as f64).sqrt();
        let negligible = recipe.on_contour(recipe.budget.data_on_contour).max(CONTOUR_ROUNDING);
        let is_cut = recipe.rule.interpolates() && series.nrows() > 1;
        let loss = basis.as_ref().map_or(0.0, |basis| basis.missed)
            + f64::from(is_cut) * recipe.budget.data_on_contour;
        Self { basis: basis.map(|basis| basis.vectors), coordinates, size, negligible, loss }
    }

    /// The vectors that have these coordinates, one per column.
    pub fn expand(&self, coordinates: MatRef<'_, Complex64>) -> Mat<Complex64> {
        self.basis
            .as_ref()
            .map_or_else(|| coordinates.to_owned(), |basis| product(Mat::as_ref(basis), coordinates))
    }

    /// Vectors that span the data at `frequencies`, and the data in terms of them, one row per frequency. If they
    /// must be `real`, those of the whole run serve. Later the data are multiplied by up to `gain`.
    pub fn span(&self, frequencies: &Range<usize>, real: bool, gain: f64) -> [Mat<Complex64>; 2] {
        let data = self.coordinates.subrows(frequencies.start, frequencies.len());
        let Some(svd) = (data.ncols() > 1 && !real).then(|| data.thin_svd().ok()).flatten() else {
            return [self.expand(Mat::identity(data.ncols(), data.ncols()).as_ref()), data.to_owned()];
        };
        let cut = self.size * (frequencies.len() as f64).sqrt() * (self.negligible / gain).max(SVD_ROUNDING);
        let directions =
            svd.V().subcols(0, svd.S().column_vector().iter().filter(|size| size.re > cut).count());
        [self.expand(directions.conjugate().to_owned().as_ref()), product(data, directions)]
    }
}

/// That of the `samples`, unless nothing is interpolated or their rank is too high to gain anything.
/// Cutting in time, rather than on the contour, drops noise that the contour would have to keep.
pub(super) fn basis_of(recipe: &Recipe, samples: &[f64]) -> Option<DataBasis> {
    let (d, m) = (recipe.outline.form.cols, recipe.contour.stages);
    if d == 1 || !(recipe.rule.interpolates() || recipe.trial.is_some()) {
        return None;
    }
    let mut samples = Vec::from_iter(samples.chunks_exact(d).enumerate());
    // Under a shift the early samples count for more than their size.
    let growth = |k: usize| (recipe.drift * (k / m) as f64).exp();
    let largest = samples.iter().map(|&(k, sample)| norm(sample) / growth(k)).fold(0.0, f64::max);
    let roughness = (2.0 * recipe.blocks as f64).powf(recipe.scaling.exponent);
    let (mut basis, share) = (Basis::new(d), (recipe.budget.data_in_time / roughness).max(DATA_ROUNDING));
    // Coarse to fine in time: distant samples give well separated directions, and so fewer.
    samples.sort_by_key(|(k, _)| k.reverse_bits());
    for &(k, sample) in &samples {
        poll();
        basis.absorb(sample, share * largest * growth(k));
        if 4 * basis.rank() > 3 * d {
            return None;
        }
    }
    let remainder = |&(k, sample): &(usize, &[f64])| {
        let mut rest = sample.to_vec();
        basis.remove_from(&mut rest);
        norm(&rest) / (largest * growth(k))
    };
    let missed = samples.iter().map(remainder).fold(0.0, f64::max);
    let vectors = Mat::from_fn(d, basis.rank(), |i, j| basis.vectors()[(i, j)].into()).into();
    (basis.rank() > 0).then_some(DataBasis { real: basis, vectors, missed })
}
