//! Factors of sparse symmetric matrices, which need no pivoting and fill in far less than LU.
//!
//! A complex symmetric `R + iS` with a positive definite `R` is solved as the real, quasi-definite system
//!
//! ```text
//! [R   S]·[ x]   [a]
//! [S  -R] [-y] = [b],
//! ```
//!
//! which has factors `L·D·Lᵀ` in any order of its unknowns.

use super::matrix::view_mut;
use crate::runtime::interrupt::aside;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::cholesky::{LdltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::linalg::solvers::Llt;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, Par::Seq, Side::Lower};
use num_complex::Complex64;

type Matrix = SparseColMat<usize, Complex64>;

pub(crate) enum SymmetricFactors {
    Real(Llt<usize, f64>),
    Complex(Box<SymbolicCholesky<usize>>, Vec<f64>),
}

impl SymmetricFactors {
    /// `None` unless the real `matrix` is symmetric up to this `share` of its diagonal, and positive definite.
    pub fn of_real(matrix: &Matrix, share: f64) -> Option<Self> {
        let sorted = sorted_if_symmetric(matrix, share)?;
        let (pattern, values) = sorted.into_parts();
        let real = SparseColMat::new(pattern, values.iter().map(|entry| entry.re).collect());
        aside((values.len() as f64).powi(2), move || real.sp_cholesky(Lower).ok()).map(Self::Real)
    }

    /// The same for a complex one. Whether its real part is definite shows only in a solve.
    pub fn of_complex(matrix: &Matrix, share: f64) -> Option<Self> {
        let (sorted, size) = (sorted_if_symmetric(matrix, share)?, 2 * matrix.nrows());
        let mut lower = Vec::new();
        for Triplet { row, col, val } in sorted.triplet_iter().filter(|entry| entry.row >= entry.col) {
            let block = [(0, 0, val.re), (1, 0, val.im), (1, 1, -val.re), (0, 1, val.im)];
            let entries = block.map(|(a, b, part)| Triplet::new(2 * row + a, 2 * col + b, part));
            lower.extend(entries.into_iter().filter(|entry| entry.row >= entry.col));
        }
        let real = SparseColMat::try_new_from_triplets(size, size, &lower).ok()?;
        aside((lower.len() as f64).powi(2), move || {
            let (ordering, parameters, unregularised, tuning) = Default::default();
            let symbolic = factorize_symbolic_cholesky(real.symbolic(), Lower, ordering, parameters).ok()?;
            let room = symbolic.factorize_numeric_ldlt_scratch::<f64>(Seq, tuning);
            let (mut values, mut room) = (vec![0.0; symbolic.len_val()], MemBuffer::try_new(room).ok()?);
            let (stack, real) = (MemStack::new(&mut room), real.as_ref());
            symbolic
                .factorize_numeric_ldlt(&mut values, real, Lower, unregularised, Seq, stack, tuning)
                .ok()?;
            Some(Self::Complex(symbolic.into(), values))
        })
    }

    /// Real factors take a real `x`.
    pub fn solve(&self, x: &mut [Complex64]) {
        let n = x.len();
        match self {
            Self::Real(factors) => {
                let mut real = Vec::from_iter(x.iter().map(|x| x.re));
                factors.solve_in_place(view_mut(&mut real, n, 1));
                x.iter_mut().zip(real).for_each(|(x, real)| *x = real.into());
            }
            Self::Complex(symbolic, values) => {
                let mut room = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Seq));
                let parts = view_mut(bytemuck::cast_slice_mut::<_, f64>(x), 2 * n, 1);
                let factors = LdltRef::new(symbolic, values);
                factors.solve_in_place_with_conj(Conj::No, parts, Seq, MemStack::new(&mut room));
                x.iter_mut().for_each(|x| x.im = -x.im);
            }
        }
    }
}

/// With the rows of each column in order, if the diagonal is positive and the transpose differs by at most this `share` of it.
fn sorted_if_symmetric(matrix: &Matrix, share: f64) -> Option<Matrix> {
    let sorted = matrix.transpose().to_col_major().ok()?;
    let entry = |i: usize, j: usize| {
        let rows = sorted.symbolic().row_idx_of_col_raw(j);
        rows.binary_search(&i).map_or(Complex64::ZERO, |index| sorted.val_of_col(j)[index])
    };
    let roots = Vec::from_iter((0..sorted.nrows()).map(|k| entry(k, k).re.sqrt()));
    let is_close = |given: Triplet<usize, usize, &Complex64>| {
        (given.val - entry(given.col, given.row)).l1_norm() <= share * roots[given.row] * roots[given.col]
    };
    let is_symmetric = sorted.triplet_iter().all(is_close);
    is_symmetric.then_some(sorted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complex_symmetric_matrix_is_solved_and_another_is_refused() {
        let (diagonal, beside) = (Complex64::new(3.0, -2.0), Complex64::new(1.0, 5.0));
        let factors = |corner: Complex64| {
            let entries = [(0, 0, diagonal), (1, 1, diagonal), (0, 1, beside), (1, 0, corner)];
            let triplets = entries.map(|(i, j, x)| Triplet::new(i, j, x));
            SymmetricFactors::of_complex(&Matrix::try_new_from_triplets(2, 2, &triplets).unwrap(), 1e-10)
        };
        let mut x = [diagonal, beside];
        factors(beside).unwrap().solve(&mut x);
        assert!((x[0] - 1.0).norm() + x[1].norm() < 1e-14 && factors(beside.conj()).is_none());
    }
}
