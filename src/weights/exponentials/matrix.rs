//! The fixed real matrices that filtered signals are multiplied by.

use crate::algebra::{par_add_product, view, view_mut};
use faer::Mat;

/// On the components of one part of a kernel.
pub(crate) enum Matrix {
    /// This multiple of the identity.
    Identity(f64),
    /// Rows, columns and values.
    Sparse(Vec<(u32, u32, f64)>),
    Dense(Mat<f64>),
}

impl Matrix {
    pub fn bytes(&self) -> f64 {
        match self {
            Self::Identity(_) => 0.0,
            Self::Sparse(entries) => 16.0 * entries.len() as f64,
            Self::Dense(matrix) => 8.0 * (matrix.nrows() * matrix.ncols()) as f64,
        }
    }

    /// Calls `visit(row, column, entry)` in the numbering of the whole system. All but the identity need `components`
    /// that follow each other.
    #[inline]
    pub fn for_each_entry(&self, components: &[usize], mut visit: impl FnMut(usize, usize, f64)) {
        let first = components[0];
        match self {
            Self::Identity(factor) => components.iter().for_each(|&i| visit(i, i, *factor)),
            Self::Sparse(entries) => {
                entries.iter().for_each(|&(i, j, entry)| visit(first + i as usize, first + j as usize, entry))
            }
            Self::Dense(matrix) => (0..matrix.ncols()).for_each(|j| {
                (first..).zip(matrix.col_as_slice(j)).for_each(|(i, &entry)| visit(i, first + j, entry))
            }),
        }
    }

    /// Adds the product with `x`, which holds the `stages` of one component after the other, to `out`, which holds the
    /// whole system at one stage after the other.
    #[inline]
    pub fn add_product(&self, components: &[usize], stages: usize, x: &[f64], out: &mut [f64]) {
        let (first, count, d) = (components[0], components.len(), out.len() / stages);
        let mut add = |row: usize, factor: f64, x: &[f64]| {
            x.iter().enumerate().for_each(|(stage, x)| out[stage * d + row] += factor * x)
        };
        match self {
            Self::Identity(factor) => {
                components.iter().zip(x.chunks_exact(stages)).for_each(|(&i, x)| add(i, *factor, x))
            }
            Self::Sparse(entries) => entries.iter().for_each(|&(i, j, entry)| {
                add(first + i as usize, entry, &x[j as usize * stages..][..stages])
            }),
            Self::Dense(matrix) => par_add_product(
                view_mut(out, d, stages).subrows_mut(first, count),
                matrix.as_ref(),
                view(x, stages, count).transpose(),
            ),
        }
    }
}
