//! Views of slices as matrices, and matrix products.

use super::vector::pieces;
use crate::runtime::{PARALLEL_WORK, map_all};
use faer::traits::{ComplexField, Conjugate};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use std::ops::Range;

/// faer's products work on so many rows at once.
pub(crate) const KERNEL_ROWS: usize = 48;
/// Threads share a product in about so many blocks, each long enough to repay its packing and short enough for the cache.
const BLOCKS: usize = 32;
const BLOCK_ROWS: [usize; 2] = [192, 1536];
/// A product with one vector goes in pairs of blocks, with so many rows in a pair at most.
const VECTOR_ROWS: usize = 4096;

pub(crate) fn view<T>(data: &[T], rows: usize, cols: usize) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(&data[..rows * cols], rows, cols)
}

pub(crate) fn view_mut<T>(data: &mut [T], rows: usize, cols: usize) -> MatMut<'_, T> {
    MatMut::from_column_major_slice_mut(&mut data[..rows * cols], rows, cols)
}

/// Column by column.
pub(crate) fn entries_of<T: Copy>(matrix: MatRef<'_, T>) -> impl Iterator<Item = T> {
    matrix.col_iter().flat_map(|column| column.iter().copied())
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
    let size = |length: usize| {
        (length / BLOCKS)
            .clamp(BLOCK_ROWS[0], BLOCK_ROWS[1])
            .min(length.div_ceil(2))
            .next_multiple_of(KERNEL_ROWS)
    };
    if work < PARALLEL_WORK {
        add_product(out, a, b);
    } else if rows >= cols {
        let size = if cols == 1 {
            rows.div_ceil(2 * rows.div_ceil(VECTOR_ROWS)).next_multiple_of(8)
        } else {
            size(rows)
        };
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
