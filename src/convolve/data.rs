//! The data of a convolution, on the contour and compressed to their numerical rank.

use crate::algebra::{Basis, ZERO, add_product, map_all, norm, product, view};
use crate::weights::Design;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Compressing the data gets this share of the error allowed on the contour.
const SHARE: f64 = 0.05;

pub(super) struct Spectrum {
    /// Spans the data at all times. Absent if they are of nearly full rank.
    basis: Option<Mat<Complex64>>,
    /// The coordinates along each eigenvector of `δ`: one row per frequency.
    pub coordinates: Mat<Complex64>,
    /// What each frequency may lose, before the growth factor, which `coordinates` leave out.
    negligible: f64,
}

impl Spectrum {
    /// `samples` hold `dimension` numbers per stage, block after block.
    pub fn new(design: &Design, samples: &mut [f64], dimension: usize) -> Self {
        let (contour, m) = (&design.contour, design.contour.stages);
        if design.drift > 0.0 {
            for (n, block) in samples.chunks_exact_mut(dimension * m).enumerate() {
                block.iter_mut().for_each(|x| *x *= (-design.drift * n as f64).exp());
            }
        }
        let compressed = (design.rule.interpolates() && dimension > 8)
            .then(|| compress(design, samples, dimension))
            .flatten();
        let series = compressed
            .as_ref()
            .map_or(view(samples, dimension, design.blocks * m), |(_, series)| series.as_ref());
        let mut coordinates = Mat::<Complex64>::zeros(contour.frequencies.len(), series.nrows());
        map_all(
            coordinates.col_iter_mut().enumerate(),
            8 * m * contour.points * series.nrows(),
            |(j, mut out)| {
                for stage in 0..m {
                    let values =
                        contour.circle.to_values((0..design.blocks).map(|n| series[(j, n * m + stage)]));
                    for branch in 0..m {
                        values.iter().enumerate().for_each(|(l, value)| {
                            out[branch * contour.points + l] += contour.left(l, branch, stage) * value
                        });
                    }
                }
            },
        );
        let negligible =
            coordinates.norm_l2() / (contour.frequencies.len() as f64).sqrt() * SHARE * design.accuracy;
        let basis = compressed.map(|(basis, _)| complex(basis.vectors()));
        Self { basis, coordinates, negligible }
    }

    /// The vectors that have these coordinates, one per column.
    pub fn expand(&self, coordinates: MatRef<'_, Complex64>) -> Mat<Complex64> {
        self.basis
            .as_ref()
            .map_or_else(|| coordinates.to_owned(), |basis| product(basis.as_ref(), coordinates))
    }

    /// Vectors that span the data at `frequencies`, and the data in terms of them, one row per
    /// frequency. They are `real` if asked. Later the data are multiplied by up to `gain`.
    pub fn span(
        &self,
        frequencies: &Range<usize>,
        real: bool,
        gain: f64,
        accuracy: f64,
    ) -> (Mat<Complex64>, Mat<Complex64>) {
        let data = self.coordinates.subrows(frequencies.start, frequencies.len());
        let cut = self.negligible
            * (frequencies.len() as f64).sqrt()
            * gain.recip().max(2e-16 / (SHARE * accuracy));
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

fn complex(real: MatRef<'_, f64>) -> Mat<Complex64> {
    Mat::from_fn(real.nrows(), real.ncols(), |i, j| real[(i, j)].into())
}

/// A basis of the samples and their coordinates, unless the rank is too high to gain anything.
/// Cutting in time, rather than on the contour, drops noise that the contour would have to keep.
fn compress(design: &Design, samples: &[f64], dimension: usize) -> Option<(Basis, Mat<f64>)> {
    let largest = samples.chunks_exact(dimension).map(norm).fold(0.0, f64::max);
    let roughness = (2.0 * design.blocks as f64).powf(design.growth.exponent);
    let threshold = largest * (0.1 * design.tol / roughness).max(4e-16);
    let (mut basis, count) = (Basis::new(dimension), samples.len() / dimension);
    // Coarse to fine in time: distant samples give well separated directions, and so fewer.
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by_key(|k| k.reverse_bits());
    for k in order {
        crate::interrupt::poll();
        basis.absorb(&samples[k * dimension..][..dimension], threshold);
        if 4 * basis.rank() > 3 * dimension {
            return None;
        }
    }
    let series = product(basis.vectors().transpose(), view(samples, dimension, count));
    (basis.rank() > 0).then_some((basis, series))
}
