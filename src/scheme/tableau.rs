//! Butcher tableaux of the collocation families. With the Lagrange polynomials `ℓ_j` of the nodes `c`,
//!
//! ```text
//! a_ij = ∫_0^(c_i) ℓ_j,      b_j = ∫_0^1 ℓ_j.
//! ```
//!
//! Source: Hairer and Wanner, *Solving Ordinary Differential Equations II*.

use crate::algebra::lagrange;
use crate::algebra::piece::gauss;
use nalgebra::{DMatrix, DVector};

pub(super) struct Tableau {
    pub a: DMatrix<f64>,
    pub b: DVector<f64>,
    pub c: Vec<f64>,
}

impl Tableau {
    pub fn radau(stages: usize) -> Self {
        Self::collocation([jacobi_nodes(stages - 1, 1.0, 0.0), vec![1.0]].concat())
    }

    pub fn gauss(stages: usize) -> Self {
        Self::collocation(jacobi_nodes(stages, 0.0, 0.0))
    }

    /// Lobatto IIIC: the first column is `b_1`, and the rest integrates degree `stages - 2` exactly.
    pub fn lobatto(stages: usize) -> Self {
        let nodes = [vec![0.0], jacobi_nodes(stages - 2, 1.0, 1.0), vec![1.0]].concat();
        let Self { b, c, .. } = Self::collocation(nodes);
        let a = DMatrix::from_fn(stages, stages, |i, j| match j {
            0 => b[0],
            _ => integral(&c[1..], j - 1, c[i]) - b[0] * lagrange(&c[1..], j - 1, 0.0),
        });
        Self { a, b, c }
    }

    fn collocation(c: Vec<f64>) -> Self {
        let a = DMatrix::from_fn(c.len(), c.len(), |i, j| integral(&c, j, c[i]));
        Self { a, b: DVector::from_fn(c.len(), |j, _| integral(&c, j, 1.0)), c }
    }
}

/// Of the `j`-th Lagrange polynomial of `nodes`, from 0 to `end`.
fn integral(nodes: &[f64], j: usize, end: f64) -> f64 {
    gauss(0.0, end).map(|(x, weight)| weight * lagrange(nodes, j, x)).sum()
}

/// The Gauss nodes on `[0, 1]` for the weight `(1 - x)^a · x^b`, ascending, as the eigenvalues of the
/// Jacobi matrix. gauss-quad centres the middle node of an odd rule even where `a ≠ b`.
fn jacobi_nodes(count: usize, a: f64, b: f64) -> Vec<f64> {
    let entry = |i: usize, j: usize| {
        let k = i.max(j) as f64;
        let s = 2.0 * k + a + b;
        match i.abs_diff(j) {
            0 if a != b => (b * b - a * a) / (s * (s + 2.0)),
            1 => 2.0 / s * (k * (k + a) * (k + b) * (k + a + b) / (s * s - 1.0)).sqrt(),
            _ => 0.0,
        }
    };
    let eigenvalues = (count > 0).then(|| DMatrix::from_fn(count, count, entry).symmetric_eigenvalues());
    let mut nodes: Vec<f64> = eigenvalues.iter().flatten().map(|x| 0.5 * (x + 1.0)).collect();
    nodes.sort_by(f64::total_cmp);
    nodes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_stages_give_the_printed_tableaux() {
        let root = 3f64.sqrt() / 6.0;
        let printed = [
            (Tableau::radau(2), [5.0 / 12.0, -1.0 / 12.0, 0.75, 0.25]),
            (Tableau::lobatto(2), [0.5, -0.5, 0.5, 0.5]),
            (Tableau::gauss(2), [0.25, 0.25 - root, 0.25 + root, 0.25]),
        ];
        assert!(
            printed.iter().all(|(found, a)| (&found.a - DMatrix::from_row_slice(2, 2, a)).norm() < 1e-14)
        );
    }
}
