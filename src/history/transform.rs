//! Between the steps of one block of the classical recursion, and vectors on its contour.
//!
//! With the eigenvectors `v` of `δ(ζ)` and their duals `v*`, for each frequency `s`,
//!
//! ```text
//! x(s) = v*·Σ_j g_j·ζ^j,      Σ_n h_n·ζ^n = Σ_s v·P(s)·y(s).
//! ```
//!
//! A spectrum has a column for the real and one for the imaginary part at each frequency.

use crate::algebra::{par_add_product, row_blocks, view, view_mut};
use crate::error::Result;
use crate::plan::{Level, check_diagonalisable};
use crate::runtime::{Buffer, map_all};
use crate::scheme::Contour;
use crate::weights::{Job, WeightMap};
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;

/// Up to this many stage values, a matrix product with all components at once is faster than their FFTs.
const MOST_DENSE: usize = 256;
/// Components that one thread transforms at a time.
const STRIP: usize = 32;

pub(super) struct Transform {
    contour: Contour,
    /// `P(s)`.
    factors: Vec<Complex64>,
    /// Both directions as matrices, for short blocks.
    matrices: Option<[Mat<f64>; 2]>,
}

impl Transform {
    pub fn new(job: Job<'_>, WeightMap { recipe, scaling }: WeightMap<'_>, level: &Level) -> Result<Self> {
        let contour = Contour::new(job.scheme, job.settings.step(), level.points, level.rate, recipe.drift);
        check_diagonalisable(&contour)?;
        let factors = Vec::from_iter(contour.frequencies.iter().map(|&s| scaling.factor(s)));
        let (values, parts) = ((level.lag + 1) * contour.stages, 2 * factors.len());
        let mut transform = Self { contour, factors, matrices: None };
        if values <= MOST_DENSE {
            let forward = transform.forward(Mat::identity(values, values).as_ref());
            let units = Vec::from_iter((0..parts * parts).map(|k| f64::from(k % (parts + 1) == 0)));
            let mut inverse = Mat::zeros(parts, values);
            transform.add_inverse(&units, 0, inverse.as_mut());
            transform.matrices = Some([view(&forward, values, parts).to_owned(), inverse]);
        }
        Ok(transform)
    }

    pub fn frequencies(&self) -> &[Complex64] {
        &self.contour.frequencies
    }

    /// The spectrum of the `past`, which has a column per stage value.
    pub fn forward(&self, past: MatRef<'_, f64>) -> Buffer<f64> {
        let (contour, parts) = (&self.contour, 2 * self.factors.len());
        let mut spectrum = Buffer::zeros(past.nrows() * parts);
        let out = view_mut(&mut spectrum, past.nrows(), parts);
        match &self.matrices {
            Some([matrix, _]) => par_add_product(out, past, matrix.subrows(0, past.ncols())),
            None => by_rows(past, out, || {
                |steps: &[f64], out: &mut [f64]| {
                    for stage in 0..contour.stages {
                        let sequence = steps.iter().skip(stage).step_by(contour.stages).copied();
                        let values = contour.bounded_circle.to_values(sequence);
                        for (f, out) in bytemuck::cast_slice_mut::<_, Complex64>(out).iter_mut().enumerate() {
                            let (branch, point) = (f / contour.points, f % contour.points);
                            *out += contour.left(point, branch, stage) * values[point];
                        }
                    }
                }
            }),
        }
        spectrum
    }

    /// Adds the steps of a `spectrum` to the `future`, which begins with its step `first`.
    pub fn add_inverse(&self, spectrum: &[f64], first: usize, future: MatMut<'_, f64>) {
        let (contour, m, count) = (&self.contour, self.contour.stages, future.ncols());
        let spectrum = view(spectrum, future.nrows(), 2 * self.factors.len());
        match &self.matrices {
            Some([_, matrix]) => par_add_product(future, spectrum, matrix.subcols(first * m, count)),
            None => by_rows(spectrum, future, || {
                |parts: &[f64], out: &mut [f64]| {
                    let values: &[Complex64] = bytemuck::cast_slice(parts);
                    let mut unused = vec![0.0; first];
                    for stage in 0..m {
                        let term = |point: usize, branch: usize| {
                            let f = branch * contour.points + point;
                            contour.right(point, branch, stage) * self.factors[f] * values[f]
                        };
                        contour.bounded_circle.to_sequence(
                            |point| (0..m).map(|branch| term(point, branch)).sum(),
                            unused.iter_mut().chain(out.iter_mut().skip(stage).step_by(m)),
                        );
                    }
                }
            }),
        }
    }
}

/// Adds to each row of `out` what a map writes, over zeros, for that row of `given`. Each thread has a `new_map`.
pub(super) fn by_rows<F>(given: MatRef<'_, f64>, out: MatMut<'_, f64>, new_map: impl Fn() -> F + Sync)
where
    F: FnMut(&[f64], &mut [f64]),
{
    let work = 16 * out.nrows() * out.ncols();
    map_all(row_blocks(out, STRIP), work, |(rows, mut out)| {
        let given = given.subrows(rows.start, rows.len()).transpose().to_owned();
        let (mut mapped, mut map) = (Mat::zeros(out.ncols(), rows.len()), new_map());
        (0..rows.len()).for_each(|row| map(given.col_as_slice(row), mapped.col_as_slice_mut(row)));
        out += mapped.transpose();
    });
}
