//! Solving for one vector with dense LU factors, on all threads.

use super::matrix::{par_add_product, view, view_mut};
use faer::linalg::solvers::PartialPivLu;
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::traits::ComplexField;
use faer::{MatRef, Par};
use std::ops::Neg;

/// Unknowns that one thread solves for, before all threads remove them from the other equations.
const BLOCK: usize = 384;

pub(crate) fn solve_one<T: ComplexField + Copy + Neg<Output = T>>(factors: &PartialPivLu<T>, x: &mut [T]) {
    let (n, permuted) = (x.len(), Vec::from_iter(factors.P().arrays().0.iter().map(|&row| x[row])));
    x.copy_from_slice(&permuted);
    let remove = |rest: &mut [T], columns: MatRef<'_, T>, known: &[T]| {
        let negated = Vec::from_iter(known.iter().map(|&x| -x));
        par_add_product(view_mut(rest, columns.nrows(), 1), columns, view(&negated, known.len(), 1));
    };
    let blocks = (0..n).step_by(BLOCK).map(|start| (start, BLOCK.min(n - start)));
    for (start, size) in blocks.clone() {
        let ((block, below), columns) = (x[start..].split_at_mut(size), factors.L().subcols(start, size));
        solve_unit_lower_triangular_in_place(
            columns.subrows(start, size),
            view_mut(block, size, 1),
            Par::Seq,
        );
        remove(below, columns.subrows(start + size, n - start - size), block);
    }
    for (start, size) in blocks.rev() {
        let ((above, block), columns) = (x.split_at_mut(start), factors.U().subcols(start, size));
        solve_upper_triangular_in_place(columns.subrows(start, size), view_mut(block, size, 1), Par::Seq);
        remove(above, columns.subrows(0, start), &block[..size]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_permuted_system_is_solved() {
        let (matrix, mut x) = (faer::mat![[0.0, 2.0], [4.0, 1.0]], [6.0, 7.0]);
        solve_one(&matrix.partial_piv_lu(), &mut x);
        assert_eq!(x, [1.0, 3.0]);
    }
}
