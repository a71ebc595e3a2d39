//! Whether a root of a step lies on the branch that short steps would take.
//!
//! With `L` the leading part of the Jacobian `J`, the shortened step has the Jacobian
//! `L + σ·(J - L)`. That is regular for all `σ` from 0 to 1 exactly if `L⁻¹·J` has no negative real
//! eigenvalue. A root where it has one is unstable, and is held only by the length of the step.

use super::jacobian::Jacobian;
use super::system::{Lead, System, least_scale};
use super::term::{RealTerm, Terms};
use crate::algebra::{add_scaled, peak, small};
use faer::MatRef;

/// The largest matrix whose eigenvalues are worth their cost.
const MOST_ROWS: usize = 128;
/// Errors in the Jacobian can split a double eigenvalue into a complex pair, up to this angle.
const NARROW_PAIR: f64 = 0.05;
/// A component may move by this share against its residual, as others pull it.
const SLIGHT_MOVE: f64 = 0.1;

#[derive(Default)]
pub(super) struct Branch {
    /// Whether the Jacobian's determinant has been positive along the solution so far.
    is_positive: Option<bool>,
    /// Room for the test: where each component stands in it, `W_0·G'` and `F'`.
    positions: Vec<Option<usize>>,
    parts: [Vec<f64>; 2],
}

/// The rows of the test by eigenvalues, if that is worth its cost. Where `F` leads, the stages are taken as equal and the
/// last one is tested: the complex eigenvalues of a method must not hide a real one.
pub(super) fn tested_rows(system: System<'_>, terms: &Terms<'_>, jacobian: &Jacobian) -> Option<usize> {
    let rows = if system.lead == Lead::Reaction { system.block.dimension } else { system.block.size };
    let is_dense = system.block.matrix.is_some() || !terms.iter().any(RealTerm::is_sparse);
    (jacobian.has_factors && is_dense && rows <= MOST_ROWS).then_some(rows)
}

impl Branch {
    /// Tests the components that moved from `before` to `root`. The others may well rest at an unstable equilibrium.
    pub fn holds(
        &mut self,
        system: System<'_>,
        terms: &Terms<'_>,
        jacobian: &Jacobian,
        before: &[f64],
        root: &[f64],
    ) -> bool {
        if system.lead == Lead::Neither {
            // Without a leading term, all that gives another branch away is a change in the determinant's sign.
            let lu = jacobian.factors().and_then(|factors| factors.real.as_ref());
            let is_positive = lu.map(|lu| small::keeps_orientation(&lu.entries, &lu.pivots));
            return is_positive.is_none_or(|now| *self.is_positive.get_or_insert(now) == now);
        }
        let Some(rows) = tested_rows(system, terms, jacobian) else { return true };
        let (n, slopes, mut count) = (system.block.size, &jacobian.slopes, 0);
        self.positions.clear();
        for i in n - rows..n {
            let has_moved = root[i] != before[i % before.len()];
            self.positions.push(has_moved.then_some(count));
            count += usize::from(has_moved);
        }
        let place = |i: usize, j: usize| {
            Some(self.positions[i.checked_sub(n - rows)?]? * count + self.positions[j % rows]?)
        };
        for part in &mut self.parts {
            part.clear();
            part.resize(count * count, 0.0);
        }
        let [inner, outer] = &mut self.parts;
        let add_row = |matrix: &mut [f64], i, factor: f64, row: &mut dyn Iterator<Item = (usize, f64)>| {
            row.filter_map(|(j, slope)| Some((place(i, j)?, slope)))
                .for_each(|(k, slope)| matrix[k] += factor * slope)
        };
        system.block.for_each_weight(|i, k, weight| {
            if i >= n - rows {
                add_row(inner, i, weight, &mut slopes.integrand.row(k, n));
            }
        });
        (n - rows..n).for_each(|i| add_row(outer, i, 1.0, &mut slopes.reaction.row(i, n)));
        let (whole, leading) = if system.lead == Lead::Reaction { (inner, outer) } else { (outer, inner) };
        add_scaled(whole, 1.0, leading);
        let is_identity = system.lead == Lead::Reaction && terms.reacts_with_identity();
        is_regular(whole, (!is_identity).then_some(leading))
    }
}

/// `matrix` holds `J` and `leading` holds `L`, by rows; none stands for the identity. Both are destroyed.
fn is_regular(matrix: &mut [f64], leading: Option<&mut [f64]>) -> bool {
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
    let negative = |z: &faer::c64| z.im.abs() < -NARROW_PAIR * z.re;
    let matrix = MatRef::from_row_major_slice(matrix, n, n);
    !(matrix.is_all_finite() && matrix.eigenvalues().is_ok_and(|values| values.iter().any(negative)))
}

/// The test for larger systems `u + W_0·G = r`: no component has moved far from `start` to `root`
/// against its own `residual` there.
pub(super) fn follows_flow(start: &[f64], residual: &[f64], root: &[f64]) -> bool {
    let least = least_scale(peak(root));
    start.iter().zip(residual).zip(root).all(|((start, residual), root)| {
        (root - start) * residual <= 0.0 || (root - start).abs() <= SLIGHT_MOVE * start.abs().max(least)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_negative_real_eigenvalue_against_the_leading_part_is_refused() {
        // The eigenvalues are -1 ± 2i, and 3 and -1.
        assert!(is_regular(&mut [-1.0, 2.0, -2.0, -1.0], None));
        assert!(!is_regular(&mut [1.0, 2.0, 2.0, 1.0], None));
        assert!(is_regular(&mut [2.0, 8.0, 2.0, 2.0], Some(&mut [1.0, 4.0, 1.0, 1.0])));
    }
}
