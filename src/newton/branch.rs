//! Whether a root of a step lies on the branch that short steps would take.
//!
//! With `L` the leading part of the Jacobian `J`, the shortened step has the Jacobian
//! `L + σ·(J - L)`. That is regular for all `σ` from 0 to 1 exactly if `L⁻¹·J` has no negative real
//! eigenvalue. A root where it has one is unstable, and is held only by the length of the step.

use super::step::{Newton, Step};
use super::system::{Lead, System, least_scale};
use super::term::RealTerm;
use crate::algebra::{peak, small};
use faer::MatRef;
use nalgebra::DMatrix;

/// The largest matrix whose eigenvalues are worth their cost.
const MOST_ROWS: usize = 128;
/// Errors in the Jacobian can split a double eigenvalue into a complex pair, up to this angle.
const NARROW_PAIR: f64 = 0.05;
/// A component may move by this share against its residual, as others pull it.
const SLIGHT_MOVE: f64 = 0.1;

impl Step<'_, '_> {
    /// The rows of the test by eigenvalues, if that is worth its cost. Where `F` leads, the stages are taken as equal and the
    /// last one is tested: the complex eigenvalues of a method must not hide a real one.
    fn tested_rows(&self) -> Option<usize> {
        let System { block, lead, .. } = self.system;
        let rows = if lead == Lead::Reaction { block.dimension } else { block.size };
        let is_dense = block.matrix.is_some() || !self.terms.iter().any(RealTerm::is_sparse);
        (self.newton.factors.are_valid && is_dense && rows <= MOST_ROWS).then_some(rows)
    }

    /// Tests the components that have moved. The others may well rest at an unstable equilibrium.
    pub fn is_on_branch(&mut self) -> bool {
        let (System { block, lead, .. }, rows) = (self.system, self.tested_rows());
        let Newton { factors, slopes, point, is_positive, .. } = self.newton;
        if let (Lead::Neither, Some(lu)) = (lead, factors.real()) {
            // Without a leading term, all that gives another branch away is a change in the determinant's sign.
            let is_so_now = small::keeps_orientation(&lu.entries, &lu.pivots);
            return *is_positive.get_or_insert(is_so_now) == is_so_now;
        }
        let Some(rows) = rows.filter(|_| lead != Lead::Neither) else { return true };
        let (n, first) = (block.size, block.size - rows);
        let (mut inner, mut outer) = (DMatrix::zeros(rows, rows), DMatrix::zeros(rows, rows));
        block.for_each_weight(|i, k, weight| {
            for (j, slope) in slopes.integrand.row(k, n).take_while(|_| i >= first) {
                inner[(i - first, j % rows)] += weight * slope;
            }
        });
        for i in first..n {
            slopes.reaction.row(i, n).for_each(|(j, slope)| outer[(i - first, j % rows)] += slope);
        }
        let (mut other, mut leading) = if lead == Lead::Reaction { (inner, outer) } else { (outer, inner) };
        for i in (0..rows).filter(|i| point.u[first + i] == self.previous[i % self.previous.len()]) {
            for part in [&mut other, &mut leading] {
                part.fill_row(i, 0.0);
                part.fill_column(i, 0.0);
            }
            leading[(i, i)] = 1.0;
        }
        is_regular(other + &leading, leading)
    }

    /// The test for larger systems `u + W_0·G = r`: whether a component has moved far from its guess, against its residual there.
    #[inline]
    pub fn moves_against_residual(&self) -> bool {
        let (System { block, lead, .. }, Newton { guess, first_residual, point, .. }) =
            (self.system, &*self.newton);
        let is_large = block.matrix.is_none() && self.tested_rows().is_none();
        if !is_large || lead != Lead::Reaction || !self.terms.reacts_with_identity() {
            return false;
        }
        let least = least_scale(peak(&point.u));
        guess.iter().zip(first_residual).zip(&point.u).any(|((start, residual), root)| {
            (root - start) * residual > 0.0 && (root - start).abs() > SLIGHT_MOVE * start.abs().max(least)
        })
    }
}

/// Whether `J·L⁻¹` has no negative real eigenvalue, for the `whole` Jacobian and its `leading` part.
fn is_regular(whole: DMatrix<f64>, leading: DMatrix<f64>) -> bool {
    let (n, is_identity) = (whole.nrows(), leading.is_identity(0.0));
    let ratio = if is_identity { Some(whole) } else { leading.transpose().lu().solve(&whole.transpose()) };
    let Some(ratio) = ratio else { return true };
    let ratio = MatRef::from_column_major_slice(ratio.as_slice(), n, n);
    // Gershgorin's discs settle most cases.
    let is_dominant =
        |matrix: MatRef<'_, f64>| (0..n).all(|i| 2.0 * matrix[(i, i)] > matrix.col(i).norm_l1());
    let is_negative = |z: &faer::c64| z.im.abs() < -NARROW_PAIR * z.re;
    is_dominant(ratio)
        || is_dominant(ratio.transpose())
        || !(ratio.is_all_finite() && ratio.eigenvalues().is_ok_and(|values| values.iter().any(is_negative)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_negative_real_eigenvalue_against_the_leading_part_is_refused() {
        let (of, identity) = (|rows: [f64; 4]| DMatrix::from_row_slice(2, 2, &rows), [1.0, 0.0, 0.0, 1.0]);
        // The eigenvalues are -1 ± 2i, and 3 and -1.
        assert!(is_regular(of([-1.0, 2.0, -2.0, -1.0]), of(identity)));
        assert!(!is_regular(of([1.0, 2.0, 2.0, 1.0]), of(identity)));
        assert!(is_regular(of([2.0, 8.0, 2.0, 2.0]), of([1.0, 4.0, 1.0, 1.0])));
    }
}
