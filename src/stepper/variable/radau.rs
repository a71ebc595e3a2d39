//! What a step needs of the Radau IIA method with the matrix `A`. Its stages for `y' = pole·y + v` are
//!
//! ```text
//! Y = (I - w·A)⁻¹·(y·1 + h·A·V),      w = h·pole,      (I - w·A)⁻¹ = Σ_l w^l·N_l / Σ_l q_l·w^l.
//! ```
//!
//! So each pole takes one division, and the ill-conditioned eigenvectors of `A` serve Newton's method alone. The `q_l` are
//! those of Padé's denominator, and `N_l = A·N_(l-1) + q_l·I`.
//!
//! Source: Hairer and Wanner, *Solving Ordinary Differential Equations II*, sections IV.3 and IV.5.

use crate::algebra::piece::{MOST_TERMS, fit, legendre};
use crate::scheme::{MAX_STAGES, Method, Mode, Scheme};
use nalgebra::{SMatrix, SVector};
use std::sync::OnceLock;

/// A number at each stage, or the coefficients of a polynomial; and a matrix between those. The rest is padding.
pub(super) type Column = SVector<f64, MOST_TERMS>;
pub(super) type Square = SMatrix<f64, MOST_TERMS, MOST_TERMS>;

/// Component `i`, of `stages` that have `d` each.
#[inline(always)]
pub(super) fn column(stages: &[f64], d: usize, i: usize) -> Column {
    Column::from_fn(|j, _| stages.get(j * d + i).copied().unwrap_or(0.0))
}

pub(crate) struct Radau {
    pub stages: usize,
    pub nodes: Vec<f64>,
    pub(super) matrix: Square,
    pub(super) inverse: Square,
    pub(super) modes: Vec<Mode>,
    /// `q`.
    pub(super) denominator: Column,
    /// The columns are the `N_l·1`.
    pub(super) of_state: Square,
    /// Each `N_l·A`, and the last rows of those.
    pub(super) of_input: Vec<Square>,
    pub(super) to_end: Square,
    /// Legendre coefficients from the stages: of a polynomial that starts from zero, and of one with a degree less.
    pub(super) fit: Square,
    pub(super) inner_fit: Square,
    /// The highest Legendre polynomial of a step, at the stages.
    pub(super) highest: Vec<f64>,
}

impl Radau {
    /// With 2 to 7 `stages`.
    pub fn with(stages: usize) -> &'static Self {
        static BUILT: [OnceLock<Radau>; MAX_STAGES] = [const { OnceLock::new() }; MAX_STAGES];
        BUILT[stages - 1].get_or_init(|| Self::new(stages))
    }

    fn new(m: usize) -> Self {
        let scheme = Scheme::new(&Method::Radau(m), 0.0).expect("the method exists");
        let Scheme::RungeKutta(method) = &scheme else { unreachable!("it has stages") };
        let padded = |rows: usize, entry: &dyn Fn(usize, usize) -> f64| {
            Square::from_fn(|i, j| if i < rows && j < m { entry(i, j) } else { 0.0 })
        };
        let inverse = method.matrix().clone().try_inverse().expect("the matrix of Radau IIA is regular");
        let [matrix, inverse] = [method.matrix(), &inverse].map(|a| padded(m, &|i, j| a[(i, j)]));
        let (identity, mut q) = (padded(m, &|i, j| f64::from(i == j)), Column::ith(0, 1.0));
        (0..m).for_each(|l| q[l + 1] = -q[l] * (m - l) as f64 / ((2 * m - 1 - l) * (l + 1)) as f64);
        // The recursion loses digits as it goes, so it runs from both ends.
        let mut numerators = vec![Square::zeros(); m + 1];
        (1..=m).rev().for_each(|l| numerators[l - 1] = inverse * (numerators[l] - q[l] * identity));
        numerators[0] = identity;
        (1..m.div_ceil(2)).for_each(|l| numerators[l] = matrix * numerators[l - 1] + q[l] * identity);
        let of_input = Vec::from_iter(numerators[..m].iter().map(|numerator| numerator * matrix));
        let nodes = method.stage_times().to_vec();
        let (whole, inner) = (fit(&[&[0.0], &nodes[..]].concat()), fit(&nodes));
        Self {
            stages: m,
            matrix,
            inverse,
            modes: scheme.modes(),
            denominator: q,
            of_state: padded(m, &|i, l| numerators[l].row(i).sum()),
            to_end: padded(m, &|l, j| of_input[l][(m - 1, j)]),
            of_input,
            fit: padded(m + 1, &|l, j| whole[l][j + 1]),
            inner_fit: padded(m, &|l, j| inner[l][j]),
            highest: nodes.iter().map(|&node| legendre(node)[m]).collect(),
            nodes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rational_form_is_the_resolvent() {
        for m in 2..=MAX_STAGES {
            let rule = Radau::with(m);
            for w in (-8..30).step_by(3).map(|k| -2f64.powi(k)) {
                let expected = (Square::identity() - w * rule.matrix).try_inverse().unwrap() * rule.matrix;
                let q: f64 = (0..=m).map(|l| rule.denominator[l] * w.powi(l as i32)).sum();
                let found: Square = (0..m).map(|l| rule.of_input[l] * w.powi(l as i32) / q).sum();
                assert!((found - expected).amax() < 2e-14 * expected.amax(), "{m} stages at {w}");
            }
        }
    }
}
