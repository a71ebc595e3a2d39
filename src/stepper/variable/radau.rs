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

use crate::algebra::piece::{fit, legendre};
use crate::scheme::{MAX_STAGES, Method, Mode, Scheme};
use nalgebra::DMatrix;
use std::array::from_fn;
use std::sync::OnceLock;

/// A number at each stage, and then zeros.
pub(super) type Column = [f64; MAX_STAGES + 1];

/// A matrix between stages, by columns.
#[derive(Clone, Copy, Default)]
pub(super) struct Square(pub [Column; MAX_STAGES]);

impl Square {
    fn of(matrix: &DMatrix<f64>) -> Self {
        Self(from_fn(|j| from_fn(|i| matrix.get((i, j)).copied().unwrap_or(0.0))))
    }

    /// For so many `stages`.
    #[inline(always)]
    pub fn times(&self, stages: usize, x: &Column) -> Column {
        self.0[..stages]
            .iter()
            .zip(x)
            .fold(Column::default(), |sum, (column, x)| from_fn(|i| sum[i] + column[i] * x))
    }
}

pub(crate) struct Radau {
    pub stages: usize,
    pub nodes: Vec<f64>,
    pub(super) matrix: Square,
    pub(super) inverse: Square,
    /// `q`.
    pub(super) denominator: Column,
    /// The columns are the `N_l·1`.
    pub(super) carried: Square,
    /// Each `N_l·A`.
    pub(super) driven: Vec<Square>,
    /// The rows are the last ones of those.
    pub(super) ending: Square,
    pub(super) modes: Vec<Mode>,
    /// Legendre coefficients from the start of a step and its stages, and from the stages alone.
    pub fit: Vec<Vec<f64>>,
    pub(super) inner_fit: Vec<Vec<f64>>,
    /// The highest Legendre polynomial of a step, at the stages.
    pub(super) ripple: Column,
}

impl Radau {
    /// With 1 to 7 `stages`.
    pub fn with(stages: usize) -> &'static Self {
        static BUILT: [OnceLock<Radau>; MAX_STAGES] = [const { OnceLock::new() }; MAX_STAGES];
        BUILT[stages - 1].get_or_init(|| Self::new(stages))
    }

    fn new(m: usize) -> Self {
        let scheme = Scheme::new(&Method::Radau(m), 0.0).expect("the method exists");
        let Scheme::RungeKutta(method) = &scheme else { unreachable!("it has stages") };
        let (a, identity, mut q) = (method.matrix(), DMatrix::identity(m, m), Column::default());
        let inverse = a.clone().try_inverse().expect("the matrix of Radau IIA is regular");
        q[0] = 1.0;
        (0..m).for_each(|l| q[l + 1] = -q[l] * (m - l) as f64 / ((2 * m - 1 - l) * (l + 1)) as f64);
        // The recursion loses digits as it goes, so it runs from both ends.
        let mut numerators = vec![0.0 * &identity; m + 1];
        for l in (1..=m).rev() {
            numerators[l - 1] = &inverse * (&numerators[l] - q[l] * &identity);
        }
        numerators[0] = identity.clone();
        for l in 1..m.div_ceil(2) {
            numerators[l] = a * &numerators[l - 1] + q[l] * &identity;
        }
        let driven = Vec::from_iter(numerators[..m].iter().map(|own| own * a));
        let nodes = method.stage_times().to_vec();
        Self {
            stages: m,
            matrix: Square::of(a),
            inverse: Square::of(&inverse),
            denominator: q,
            carried: Square::of(&DMatrix::from_fn(m, m, |i, l| numerators[l].row(i).sum())),
            ending: Square::of(&DMatrix::from_fn(m, m, |l, j| driven[l][(m - 1, j)])),
            driven: driven.iter().map(Square::of).collect(),
            modes: scheme.modes(),
            fit: fit(&[&[0.0], &nodes[..]].concat()),
            inner_fit: fit(&nodes),
            ripple: from_fn(|j| nodes.get(j).map_or(0.0, |&node| legendre(node)[m])),
            nodes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rational_form_is_the_resolvent() {
        for m in 1..=MAX_STAGES {
            let rule = Radau::with(m);
            let a = DMatrix::from_fn(m, m, |i, j| rule.matrix.0[j][i]);
            for w in (-8..30).map(|k| -2f64.powi(k)) {
                let expected = (DMatrix::identity(m, m) - w * &a).try_inverse().unwrap() * &a;
                let q: f64 = (0..=m).map(|l| rule.denominator[l] * w.powi(l as i32)).sum();
                let found = DMatrix::from_fn(m, m, |i, j| {
                    (0..m).map(|l| rule.driven[l].0[j][i] * w.powi(l as i32) / q).sum::<f64>()
                });
                assert!((found - &expected).amax() < 2e-14 * expected.amax(), "{m} stages at {w}");
            }
        }
    }
}
