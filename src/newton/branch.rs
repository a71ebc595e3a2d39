//! Whether a root of a step lies on the branch that short steps would take.
//!
//! With `L` the leading part of the Jacobian `J`, the shortened step has the Jacobian
//! `L + σ·(J - L)`. That is regular for all `σ` from 0 to 1 exactly if `L⁻¹·J` has no negative real
//! eigenvalue. A root where it has one is unstable, and is held only by the length of the step.

use crate::algebra::small;
use faer::MatRef;

/// The largest matrix whose eigenvalues are worth their cost.
pub(crate) const MOST_ROWS: usize = 128;

/// `matrix` holds `J` and `leading` holds `L`, by rows; none stands for the identity. Both are destroyed.
pub(crate) fn is_regular(matrix: &mut [f64], leading: Option<&mut [f64]>) -> bool {
    let n = matrix.len().isqrt();
    if let Some(leading) = leading {
        // J·L⁻¹ has the same eigenvalues, and its rows follow from the factors of the transpose of L.
        (0..n).for_each(|i| (0..i).for_each(|j| leading.swap(i * n + j, j * n + i)));
        let pivots = &mut [0; MOST_ROWS][..n];
        if !small::factor(leading, pivots) {
            return true;
        }
        matrix.chunks_exact_mut(n.max(1)).for_each(|row| small::solve(leading, pivots, row));
    }
    // Gershgorin's discs settle most cases.
    let dominant = |along: usize, across: usize| {
        (0..n).all(|i| 2.0 * matrix[i * (n + 1)] > (0..n).map(|j| matrix[i * across + j * along].abs()).sum())
    };
    if dominant(1, n) || dominant(n, 1) {
        return true;
    }
    // Errors in the Jacobian can split a double eigenvalue into a narrow complex pair.
    let negative = |z: &faer::c64| z.im.abs() < -0.05 * z.re;
    let matrix = MatRef::from_row_major_slice(matrix, n, n);
    !(matrix.is_all_finite() && matrix.eigenvalues().is_ok_and(|values| values.iter().any(negative)))
}

/// The test for larger systems `u + W_0·G = r`: no component has moved far from `start` to `root`
/// against its own `residual` there.
pub(crate) fn follows_flow(start: &[f64], residual: &[f64], root: &[f64]) -> bool {
    let least = 1e-3 * crate::algebra::peak(root);
    start.iter().zip(residual).zip(root).all(|((start, residual), root)| {
        (root - start) * residual <= 0.0 || (root - start).abs() <= 0.1 * start.abs().max(least)
    })
}
