//! Hat functions on triangles that [touch](super::touching).
//!
//! A pair of points of the cone is `(1 - ξ)·(c, c) + ξ·(x, y)`, with `c` anywhere on the common corners' simplex and
//! `(x, y)` on a face. Its distance is `ξ·|x - y|`, and the mean over `c` of the hat functions is
//!
//! ```text
//! (1 - ξ)²·mean(λ_a(c)·λ_b(c)) + ξ·(1 - ξ)·(mean λ_a(c)·λ_b(y) + λ_a(x)·mean λ_b(c)) + ξ²·λ_a(x)·λ_b(y).
//! ```
//!
//! So the faces' own distributions are spread along the rays. The kernels of dipoles have one more `1/ξ`.

use super::element::{Element, Hats, SINGLE, Span, Wanted, powers, transposed};
use super::gauss::Leaves;
use super::touching::{PROFILES, faces};
use super::windows::{DEGREES, Moments, add_moments, ladder, legendre, legendre_moments};
use crate::bem::mesh::geometry::{Point, gauss};
use crate::bem::numeric::vectorised;
use std::array::from_fn;
use std::sync::LazyLock;

/// Exact for a quartic times a window's polynomials.
static RAY_RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(DEGREES / 2 + 2));

/// Places in a window, each with its share of every Legendre moment. Those masses have the same moments.
static MASSES: LazyLock<Vec<(f64, Moments)>> = LazyLock::new(|| {
    let shares = |(x, weight): (f64, f64)| {
        let values = legendre(2.0 * x - 1.0);
        (x, from_fn(|n| weight * (2 * n + 1) as f64 * values[n]))
    };
    gauss(DEGREES).into_iter().map(shares).collect()
});

type Square = [[f64; 3]; 3];

/// The moments of the powers, unless the two are so thin or so folded that the faces are close too.
pub(super) fn integrate(test: &Element, trial: &Element, wanted: Wanted) -> Option<Vec<Span>> {
    let ((common, faces), mut leaves) = (faces(&test.simplex, &trial.simplex), Leaves::default());
    let weight = 4.0 * test.area * trial.area;
    if !faces
        .iter()
        .all(|face| leaves.add(&face.one, &face.other, face.is_swapped, weight * face.measure, face.depth))
    {
        return None;
    }
    let (windows, kernels) = (ladder(leaves.range()), if common.len() < 3 { wanted.kernels } else { 1 });
    let (on_faces, apex) = (
        leaves.integrate(test, trial, &windows, Wanted { kernels, ..wanted }),
        Apex::new(test, trial, &common),
    );
    let mut spans = Vec::from_iter(windows.iter().copied().map(Span::empty));
    vectorised(
        #[inline(always)]
        || {
            for (last, face) in on_faces.iter().enumerate() {
                for kernel in 0..kernels {
                    if face.kernels[kernel] != Hats::default() {
                        spread(face, kernel, &apex, &mut spans[..=last]);
                    }
                }
            }
        },
    );
    if common.len() == 3 {
        for hats in spans.iter_mut().map(|span| &mut span.kernels[SINGLE]) {
            let mirror = transposed(hats);
            *hats = from_fn(|a| from_fn(|b| from_fn(|n| 0.5 * (hats[a][b][n] + mirror[a][b][n]))));
        }
    }
    Some(spans)
}

/// The means over the common simplex.
struct Apex {
    profile: [f64; 3],
    test: [f64; 3],
    trial: [f64; 3],
    products: Square,
}

impl Apex {
    fn new(test: &Element, trial: &Element, common: &[Point]) -> Self {
        let count = common.len() as f64;
        let mean =
            |of: &Element| of.simplex.corners.map(|corner| f64::from(common.contains(&corner)) / count);
        let (of_test, of_trial) = (mean(test), mean(trial));
        let product = |a: usize, b: usize| {
            let same = f64::from(test.simplex.corners[a] == trial.simplex.corners[b]);
            of_test[a] * of_trial[b] * (1.0 + same) * count / (count + 1.0)
        };
        let products = from_fn(|a| from_fn(|b| product(a, b)));
        Self { profile: PROFILES[common.len() - 1], test: of_test, trial: of_trial, products }
    }

    /// What multiplies `(1 - ξ)²`, `ξ·(1 - ξ)` and `ξ²`, for these `masses` on a face.
    fn brackets(&self, masses: Square) -> [Square; 3] {
        let rows = masses.map(|row| row.iter().sum::<f64>());
        let (columns, total): ([f64; 3], f64) =
            (from_fn(|b| masses.iter().map(|row| row[b]).sum()), rows.iter().sum());
        let mixed = from_fn(|a| from_fn(|b| self.test[a] * columns[b] + rows[a] * self.trial[b]));
        [self.products.map(|row| row.map(|mean| mean * total)), mixed, masses]
    }
}

/// Spreads one window of a `face` over the `spans` from zero up to its own.
#[inline(always)]
fn spread(face: &Span, kernel: usize, apex: &Apex, spans: &mut [Span]) {
    let (moments, [p, q, r]) = (face.kernels[kernel].map(|row| row.map(legendre_moments)), apex.profile);
    for (place, shares) in MASSES.iter() {
        let length = face.window.span().0 + place * face.window.span().1;
        let mass =
            |of_window: Moments| of_window.iter().zip(shares).map(|(moment, share)| moment * share).sum();
        let brackets = apex.brackets(moments.map(|row| row.map(mass)));
        for span in &mut *spans {
            let (start, width) = span.window.span();
            let (reach, mut rays) = (width.min(length - start), [[0.0; DEGREES]; 3]);
            for &(node, weight) in RAY_RULE.iter() {
                let (xi, powers) =
                    ((start + node * reach) / length, powers(2.0 * node * reach / width - 1.0));
                let profile = if kernel == SINGLE { p + xi * (q + xi * r) } else { q + xi * r };
                for (ray, share) in rays.iter_mut().zip([(1.0 - xi) * (1.0 - xi), xi * (1.0 - xi), xi * xi]) {
                    add_moments(ray, weight * reach / length * profile * share, &powers);
                }
            }
            for (bracket, ray) in brackets.iter().zip(&rays) {
                for (sum, &mass) in
                    span.kernels[kernel].as_flattened_mut().iter_mut().zip(bracket.as_flattened())
                {
                    add_moments(sum, mass, ray);
                }
            }
        }
    }
}
