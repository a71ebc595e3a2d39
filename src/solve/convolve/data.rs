//! The data of a convolution, on the contour and compressed to their numerical rank:
//!
//! ```text
//! ĝ(ζ) = Σ_n g_n·ζ^n ≈ Q·Σ_n (Qᵀ·g_n)·ζ^n,
//! ```
//!
//! where `Q` is an orthonormal basis of the samples. A stretch of the contour needs still fewer vectors.

use crate::algebra::{Basis, ZERO, add_product, norm, product, view};
use crate::kernel::Field;
use crate::plan::Recipe;
use crate::runtime::map_all;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;

pub(super) struct Spectrum {
    /// Spans the data at all times. Absent if they are of nearly full rank.
    basis: Option<Mat<Complex64>>,
    /// The coordinates along each eigenvector of `δ`: one row per frequency.
    pub coordinates: Mat<Complex64>,
    /// The typical norm at a frequency, and the share of it that may be lost.
    size: f64,
    negligible: f64,
    /// The most that the basis misses of a sample, against the largest.
    missed: f64,
}

impl Spectrum {
    /// `samples` hold a vector per stage, block after block.
    pub fn new(recipe: &Recipe, samples: &[f64]) -> Self {
        let (contour, m, dimension) = (&recipe.contour, recipe.contour.stages, recipe.outline.form.cols);
        // Under a shift the early samples count for more than their size, which only the contour shows.
        let compressed = (recipe.rule.interpolates() && dimension > 8 && recipe.drift == 0.0)
            .then(|| compress(recipe, samples, dimension))
            .flatten();
        let series = compressed
            .as_ref()
            .map_or(view(samples, dimension, recipe.blocks * m), |(_, series)| series.as_ref());
        let mut coordinates = Mat::<Complex64>::zeros(contour.frequencies.len(), series.nrows());
        let columns = coordinates.col_iter_mut().filter_map(|column| column.try_as_col_major_mut());
        map_all(columns.enumerate(), 8 * m * contour.points * series.nrows(), |(j, column)| {
            let out = column.as_slice_mut();
            for stage in 0..m {
                contour.add_stage(
                    &contour.circle,
                    stage,
                    (0..recipe.blocks).map(|n| series[(j, n * m + stage)]),
                    out,
                );
            }
        });
        let size = coordinates.norm_l2() / (contour.frequencies.len() as f64).sqrt();
        let negligible = recipe.on_contour(recipe.budget.data_on_contour).max(2.5e-15);
        let missed = compressed.as_ref().map_or(0.0, |(basis, _)| missed(basis, samples, dimension));
        let basis = compressed.map(|(basis, _)| complex(basis.vectors()));
        Self { basis, coordinates, size, negligible, missed }
    }

    /// The share of the data that their low rank may lose, in time and on the contour.
    pub fn loss(&self, recipe: &Recipe) -> f64 {
        let is_cut = recipe.rule.interpolates() && self.coordinates.ncols() > 1;
        self.missed + if is_cut { recipe.budget.data_on_contour } else { 0.0 }
    }

    /// The vectors that have these coordinates, one per column.
    pub fn expand(&self, coordinates: MatRef<'_, Complex64>) -> Mat<Complex64> {
        self.basis
            .as_ref()
            .map_or_else(|| coordinates.to_owned(), |basis| product(basis.as_ref(), coordinates))
    }

    /// Vectors that span the data at `frequencies`, and the data in terms of them, one row per
    /// frequency. Their entries are in `field`. Later the data are multiplied by up to `gain`.
    pub fn span(
        &self,
        frequencies: &Range<usize>,
        field: Field,
        gain: f64,
    ) -> (Mat<Complex64>, Mat<Complex64>) {
        let data = self.coordinates.subrows(frequencies.start, frequencies.len());
        let cut = self.size * (frequencies.len() as f64).sqrt() * (self.negligible / gain).max(2e-16);
        let real = field == Field::Real;
        let directions = if data.ncols() <= 1 || (real && self.basis.is_some()) {
            None
        } else if real {
            let parts = Mat::from_fn(2 * data.nrows(), data.ncols(), |i, j| {
                if i % 2 == 0 { data[(i / 2, j)].re } else { data[(i / 2, j)].im }
            });
            parts.thin_svd().ok().map(|svd| {
                complex(
                    svd.V().subcols(0, svd.S().column_vector().iter().filter(|&&value| value > cut).count()),
                )
            })
        } else {
            data.thin_svd().ok().map(|svd| {
                svd.V()
                    .subcols(0, svd.S().column_vector().iter().filter(|value| value.re > cut).count())
                    .to_owned()
            })
        };
        let Some(directions) = directions else {
            return (self.expand(Mat::identity(data.ncols(), data.ncols()).as_ref()), data.to_owned());
        };
        let mut weights = Mat::from_fn(data.nrows(), directions.ncols(), |_, _| ZERO);
        add_product(weights.as_mut(), data, directions.as_ref());
        (self.expand(directions.conjugate().to_owned().as_ref()), weights)
    }
}

fn missed(basis: &Basis, samples: &[f64], dimension: usize) -> f64 {
    let remainder = |sample: &[f64]| {
        let mut rest = sample.to_vec();
        basis.remove_from(&mut rest);
        norm(&rest)
    };
    let samples = samples.chunks_exact(dimension);
    samples.clone().map(remainder).fold(0.0, f64::max) / samples.map(norm).fold(0.0, f64::max)
}

fn complex(real: MatRef<'_, f64>) -> Mat<Complex64> {
    Mat::from_fn(real.nrows(), real.ncols(), |i, j| real[(i, j)].into())
}

/// A basis of the samples and their coordinates, unless the rank is too high to gain anything.
/// Cutting in time, rather than on the contour, drops noise that the contour would have to keep.
fn compress(recipe: &Recipe, samples: &[f64], dimension: usize) -> Option<(Basis, Mat<f64>)> {
    let largest = samples.chunks_exact(dimension).map(norm).fold(0.0, f64::max);
    let roughness = (2.0 * recipe.blocks as f64).powf(recipe.scaling.exponent);
    let threshold = largest * (recipe.budget.data_in_time / roughness).max(4e-16);
    let (mut basis, count) = (Basis::new(dimension), samples.len() / dimension);
    // Coarse to fine in time: distant samples give well separated directions, and so fewer.
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by_key(|k| k.reverse_bits());
    for k in order {
        crate::runtime::interrupt::poll();
        basis.absorb(&samples[k * dimension..][..dimension], threshold);
        if 4 * basis.rank() > 3 * dimension {
            return None;
        }
    }
    let series = product(basis.vectors().transpose(), view(samples, dimension, count));
    (basis.rank() > 0).then_some((basis, series))
}
