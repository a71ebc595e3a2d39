//! LU factors of tiny row-major matrices, in the caller's storage, for loops that must not allocate.

use num_complex::ComplexFloat;

/// Factorises `a` in place. Returns false if a pivot is zero or not finite.
#[inline(always)]
pub(crate) fn factor<T: ComplexFloat<Real = f64>>(a: &mut [T], pivots: &mut [usize]) -> bool {
    let n = pivots.len();
    for k in 0..n {
        let size = |row: usize| a[row * n + k].l1_norm();
        let best = (k + 1..n).fold(k, |best, row| if size(row) > size(best) { row } else { best });
        if !size(best).is_normal() {
            return false;
        }
        pivots[k] = best;
        (0..n).for_each(|col| a.swap(k * n + col, best * n + col));
        let inverse = T::one() / a[k * n + k];
        a[k * n + k] = inverse;
        let (upper, lower) = a[..n * n].split_at_mut((k + 1) * n);
        for row in lower.chunks_exact_mut(n) {
            let multiple = row[k] * inverse;
            row[k] = multiple;
            for (entry, &above) in row[k + 1..].iter_mut().zip(&upper[k * n + k + 1..]) {
                *entry = *entry - multiple * above;
            }
        }
    }
    true
}

/// Overwrites `x` with the solution, given the output of [`factor`].
#[inline(always)]
pub(crate) fn solve<T: ComplexFloat>(lu: &[T], pivots: &[usize], x: &mut [T]) {
    let n = pivots.len();
    for k in 0..n {
        x.swap(k, pivots[k]);
        x[k] = (0..k).fold(x[k], |sum, j| sum - lu[k * n + j] * x[j]);
    }
    for k in (0..n).rev() {
        x[k] = (k + 1..n).fold(x[k], |sum, j| sum - lu[k * n + j] * x[j]) * lu[k * n + k];
    }
}

/// The inverse of a factorised matrix, if it is one number.
pub(crate) fn reciprocal(lu: &[f64]) -> Option<f64> {
    (lu.len() == 1).then(|| lu[0])
}

/// Whether the factorised matrix has a positive determinant.
pub(crate) fn keeps_orientation(lu: &[f64], pivots: &[usize]) -> bool {
    let n = pivots.len();
    (0..n).filter(|&k| (lu[k * n + k] < 0.0) != (pivots[k] != k)).count() % 2 == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_system_that_needs_a_swap_is_solved_and_a_singular_one_is_refused() {
        let (mut a, mut pivots, mut x) = ([0.0, 2.0, 4.0, 1.0], [0; 2], [6.0, 7.0]);
        assert!(factor(&mut a, &mut pivots) && !keeps_orientation(&a, &pivots));
        solve(&a, &pivots, &mut x);
        assert!(x == [1.0, 3.0] && !factor(&mut [1.0, 2.0, 2.0, 4.0], &mut pivots));
    }
}
