//! Linear algebra that several stages share.

mod basis;
mod buffer;
pub(crate) mod fourier;
mod gmres;
mod lu;
mod packed;
mod parallel;
pub(crate) mod small;
pub(crate) mod strip;

pub(crate) use basis::Basis;
pub(crate) use buffer::Buffer;
pub(crate) use gmres::gmres;
pub(crate) use lu::solve_one;
pub(crate) use packed::Packed;
use parallel::PARALLEL_WORK;
pub(crate) use parallel::{map_all, tabulate};

use faer::traits::{ComplexField, Conjugate};
use faer::{Accum, ColRef, Mat, MatMut, MatRef, Par};
use num_complex::Complex64;
use std::ops::Range;

pub(crate) const ZERO: Complex64 = Complex64::new(0.0, 0.0);
pub(crate) const ONE: Complex64 = Complex64::new(1.0, 0.0);

pub(crate) fn view<T>(data: &[T], rows: usize, cols: usize) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(&data[..rows * cols], rows, cols)
}

pub(crate) fn view_mut<T>(data: &mut [T], rows: usize, cols: usize) -> MatMut<'_, T> {
    MatMut::from_column_major_slice_mut(&mut data[..rows * cols], rows, cols)
}

/// `out += a·b` on this thread.
pub(crate) fn add_product<T: ComplexField>(
    out: MatMut<'_, T>,
    a: MatRef<'_, impl Conjugate<Canonical = T>>,
    b: MatRef<'_, impl Conjugate<Canonical = T>>,
) {
    faer::linalg::matmul::matmul(out, Accum::Add, a, b, T::one_impl(), Par::Seq);
}

/// `out += a·b` on all threads. The split follows the sizes alone, so the bits do too.
pub(crate) fn par_add_product<T: ComplexField>(
    out: MatMut<'_, T>,
    a: MatRef<'_, impl Conjugate<Canonical = T>>,
    b: MatRef<'_, impl Conjugate<Canonical = T>>,
) {
    let (rows, cols) = out.shape();
    // Reading an entry costs about as much as a few multiplications.
    let work = rows * (cols + 3) * a.ncols() / 4;
    let size = |length: usize| (length / 32).clamp(192, 1536).min(length.div_ceil(2)).next_multiple_of(48);
    if work < PARALLEL_WORK {
        add_product(out, a, b);
    } else if rows >= cols {
        let size =
            if cols == 1 { rows.div_ceil(2 * rows.div_ceil(4096)).next_multiple_of(8) } else { size(rows) };
        map_all(row_blocks(out, size), work, |(rows, out)| {
            add_product(out, a.subrows(rows.start, rows.len()), b)
        });
    } else {
        let blocks = row_blocks(out.transpose_mut(), size(cols));
        map_all(blocks, work, |(cols, out)| {
            add_product(out.transpose_mut(), a, b.subcols(cols.start, cols.len()))
        });
    }
}

/// Splits `matrix` into blocks of at most `size` rows.
pub(crate) fn row_blocks<T>(mut matrix: MatMut<'_, T>, size: usize) -> Vec<(Range<usize>, MatMut<'_, T>)> {
    let mut blocks = Vec::new();
    for rows in pieces(0..matrix.nrows(), size) {
        let block;
        (block, matrix) = matrix.split_at_row_mut(rows.len());
        blocks.push((rows, block));
    }
    blocks
}

pub(crate) fn product<T: ComplexField>(
    a: MatRef<'_, impl Conjugate<Canonical = T>>,
    b: MatRef<'_, impl Conjugate<Canonical = T>>,
) -> Mat<T> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    par_add_product(out.as_mut(), a, b);
    out
}

/// The combinations `mix` of the columns that `columns` holds one after the other.
pub(crate) fn combine(columns: &[f64], mix: MatRef<'_, f64>) -> Vec<f64> {
    let rows = columns.len() / mix.nrows();
    let mut combined = vec![0.0; rows * mix.ncols()];
    par_add_product(view_mut(&mut combined, rows, mix.ncols()), view(columns, rows, mix.nrows()), mix);
    combined
}

/// Splits `range` into pieces of at most `size`.
pub(crate) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Seeded noise of unit variance.
pub(crate) fn noise(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (0..count).map(|_| (rng.f64() - 0.5) * 12f64.sqrt()).collect()
}

pub(crate) fn norm(x: &[f64]) -> f64 {
    ColRef::from_slice(x).norm_l2()
}

/// The largest magnitude; NaN counts as infinite.
pub(crate) fn peak(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |peak, x| if x.is_nan() { f64::INFINITY } else { x.abs().max(peak) })
}

#[inline]
pub(crate) fn all_finite(x: &[f64]) -> bool {
    x.iter().fold(true, |finite, x| finite & x.is_finite())
}

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a4, a_rest), (b4, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a4.iter().zip(b4) {
        sums = std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    }
    let start = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    a_rest.iter().zip(b_rest).fold(start, |sum, (a, b)| sum + a * b)
}

/// `y += factor·x`.
#[inline]
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// The `j`-th Lagrange polynomial of `nodes`, at `x`.
pub(crate) fn lagrange(nodes: &[f64], j: usize, x: f64) -> f64 {
    let others = nodes.iter().enumerate().filter(|&(k, _)| k != j);
    others.map(|(_, node)| (x - node) / (nodes[j] - node)).product()
}
