//! What a far pair needs of its two functions, and the distribution of distances that follows.
//!
//! A function acts on a smooth field as a few *multipoles* about its centroid do: its values on the offsets `a`, `a⊗a` and
//! `a⊗a⊗a`. A dipole is the derivative along its normal, so constants, hats and their dipoles differ only in these. So would
//! the components of an edge element.
//!
//! Let the centroids be `R` apart along `e`. With the offset `d` between two points, `u = e·d` and `q = |d|² - u²`, the
//! distance is `r = R + u + q/(2R) - u·q/(2R²) + …`. That gives the moments of `r - R` under `1/r`, to two orders past the
//! first that does not vanish. The Gaussian of the variance of `u` is taken out of them, so that what is left is a short
//! polynomial `P`:
//!
//! ```text
//! entry = mass·mass/(4πR)·exp(-s·R)·P(-s)·exp(κ_2·s²/2 + κ_4·s⁴/24).
//! ```

use super::floats::{Floats, Lanes};
use crate::bem::mesh::geometry::Point;
use pulp::Simd;

/// Where each part begins: the covariance of the function's size, the three orders, and the traces of the last two. Entries
/// that stand for two of a symmetric tensor are doubled.
const COVARIANCE: usize = 0;
const FIRST: usize = 6;
const SECOND: usize = 9;
const THIRD: usize = 18;
const SECOND_TRACE: usize = 36;
const THIRD_TRACE: usize = 37;
pub(super) const MULTIPOLES: usize = 40;
const AXES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)];

/// `κ_4/κ_2²` of a triangle in any direction. A hat function has nearly the same.
const KURTOSIS: f32 = -0.6;

/// Those of some `points`: each an offset, a weight and the direction of a dipole, which is zero for a monopole.
pub(super) fn multipoles(points: impl Iterator<Item = (Point, f64, Point)>) -> [f32; MULTIPOLES] {
    let mut sums = [0.0; MULTIPOLES];
    for (a, weight, n) in points {
        let mut add = |place: usize, term: f64| sums[place] += weight * term;
        let second =
            |i: usize, j: usize| if n == Point::zeros() { a[i] * a[j] } else { n[i] * a[j] + a[i] * n[j] };
        let third =
            |i: usize, j: usize, k: usize| n[i] * a[j] * a[k] + a[i] * n[j] * a[k] + a[i] * a[j] * n[k];
        for (place, (j, k)) in AXES.into_iter().enumerate() {
            let count = if j == k { 1.0 } else { 2.0 };
            add(COVARIANCE + place, count * a[j] * a[k]);
            (0..3).for_each(|i| add(THIRD + 6 * i + place, count * third(i, j, k)));
        }
        for i in 0..3 {
            add(FIRST + i, n[i]);
            add(SECOND_TRACE, second(i, i));
            for j in 0..3 {
                add(SECOND + 3 * i + j, second(i, j));
                add(THIRD_TRACE + i, third(i, j, j));
            }
        }
    }
    sums.map(|sum| sum as f32)
}

/// Those of a source, whose offsets count against the target's.
pub(super) fn mirrored(mut multipoles: [f32; MULTIPOLES]) -> [f32; MULTIPOLES] {
    for place in (FIRST..SECOND).chain(THIRD..SECOND_TRACE).chain(THIRD_TRACE..MULTIPOLES) {
        multipoles[place] = -multipoles[place];
    }
    multipoles
}

/// The multipoles of one target, or those of a run of sources.
pub(super) trait Side<S: Simd>: Copy {
    fn get(self, place: usize) -> Floats<S>;

    #[inline(always)]
    fn vector(self, place: usize) -> [Floats<S>; 3] {
        [self.get(place), self.get(place + 1), self.get(place + 2)]
    }

    /// The symmetric tensor at `place`, applied twice to a direction with these `products` of its components.
    #[inline(always)]
    fn twice(self, place: usize, products: &[Floats<S>; 6]) -> Floats<S> {
        let mut sum = self.get(place) * products[0];
        for (k, &product) in products.iter().enumerate().skip(1) {
            sum = sum.plus(self.get(place + k), product);
        }
        sum
    }

    #[inline(always)]
    fn along(self, e: [Floats<S>; 3], products: &[Floats<S>; 6]) -> Along<S> {
        let (rows, dot) =
            ([self.vector(SECOND), self.vector(SECOND + 3), self.vector(SECOND + 6)], Floats::dot);
        let vectors = [
            self.vector(FIRST),
            [dot(rows[0], e), dot(rows[1], e), dot(rows[2], e)],
            [self.twice(THIRD, products), self.twice(THIRD + 6, products), self.twice(THIRD + 12, products)],
        ];
        Along {
            variance: self.twice(COVARIANCE, products),
            powers: [dot(vectors[0], e), dot(vectors[1], e), dot(vectors[2], e)],
            traces: [self.get(SECOND_TRACE), dot(self.vector(THIRD_TRACE), e)],
            vectors,
        }
    }
}

impl<S: Simd> Side<S> for (S, &[f32; MULTIPOLES]) {
    #[inline(always)]
    fn get(self, place: usize) -> Floats<S> {
        Floats::splat(self.0, self.1[place])
    }
}

impl<S: Simd> Side<S> for (S, &[Lanes; MULTIPOLES], usize) {
    #[inline(always)]
    fn get(self, place: usize) -> Floats<S> {
        Floats::load(self.0, &self.1[place], self.2)
    }
}

/// One side, seen along `e`. With `u = e·a`, its values on `a, u·a, u²·a`, on `u, u², u³`, and on `|a|², u·|a|²`.
pub(super) struct Along<S: Simd> {
    variance: Floats<S>,
    vectors: [[Floats<S>; 3]; 3],
    powers: [Floats<S>; 3],
    traces: [Floats<S>; 2],
}

/// The coefficients of `P` in a pair with so many dipoles. The others are zero.
pub(super) const fn coefficients(dipoles: usize) -> usize {
    if dipoles == 0 { 2 } else { 3 + dipoles }
}

/// `P`, `κ_2` and `κ_4` of a pair with so many `DIPOLES`, and with the `inverse` of `R`. The side `a` has any single dipole.
#[inline(always)]
pub(super) fn distribution<S: Simd, const DIPOLES: usize>(
    (a, b): (impl Side<S>, impl Side<S>),
    e: [Floats<S>; 3],
    inverse: Floats<S>,
) -> ([Floats<S>; 5], [Floats<S>; 2]) {
    let (products, dot) =
        ([e[0] * e[0], e[1] * e[1], e[2] * e[2], e[0] * e[1], e[0] * e[2], e[1] * e[2]], Floats::dot);
    let (x, y, zero) = (a.along(e, &products), b.along(e, &products), Floats::splat(inverse.0, 0.0));
    let variance = x.variance + y.variance;
    let cumulants = [variance, (x.variance * x.variance).plus(y.variance, y.variance) * KURTOSIS];
    if DIPOLES == 0 {
        let shift = (x.traces[0] + y.traces[0]).plus(-3.0, variance) * (inverse * 0.5);
        return ([(zero + 1.0).minus(inverse, shift), shift, zero, zero, zero], cumulants);
    }
    // The pair's values on u, on u² and |d|², and on u³ and u·|d|².
    let (u, [u2, d2], [u3, ud2]) = if DIPOLES == 1 {
        let ud2 = x.traces[1].plus(x.powers[0], y.traces[0]).plus(2.0, dot(x.vectors[0], y.vectors[1]));
        (x.powers[0], [x.powers[1], x.traces[0]], [x.powers[2].plus(x.powers[0] * 3.0, y.variance), ud2])
    } else {
        let across = dot(x.vectors[1], y.vectors[0]) + dot(x.vectors[0], y.vectors[1]);
        let u3 = (x.powers[1] * y.powers[0]).plus(x.powers[0], y.powers[1]) * 3.0;
        let ud2 = (x.traces[0] * y.powers[0]).plus(x.powers[0], y.traces[0]).plus(2.0, across);
        (zero, [x.powers[0] * y.powers[0] * 2.0, dot(x.vectors[0], y.vectors[0]) * 2.0], [u3, ud2])
    };
    // Legendre's polynomials in `u/|d|` make up the expansion of 1/r.
    let (second, third, half) = ((u2 * 1.5).plus(-0.5, d2), (ud2 * 1.5).plus(-2.5, u3), variance * 0.5);
    if DIPOLES == 1 {
        let shift = u.minus(inverse, second.plus(inverse, third));
        let square = (u2.plus(inverse, ud2.plus(-2.0, u3)) * 0.5).plus(half * inverse, u);
        return (
            [zero.minus(inverse, shift), shift, square, (u3 * (1.0 / 6.0)).minus(half, u), zero],
            cumulants,
        );
    }
    // And those on u⁴, u²·|d|² and |d|⁴.
    let u4 = ((x.powers[2] * y.powers[0]).plus(x.powers[0], y.powers[2]) * 4.0)
        .plus(x.powers[1] * 6.0, y.powers[1]);
    let uneven = (dot(x.vectors[2], y.vectors[0]) + dot(x.vectors[0], y.vectors[2]))
        .plus(x.traces[1], y.powers[0])
        .plus(x.powers[0], y.traces[1]);
    let even =
        (x.powers[1] * y.traces[0]).plus(x.traces[0], y.powers[1]).plus(4.0, dot(x.vectors[1], y.vectors[1]));
    let mut d4 = dot(a.vector(THIRD_TRACE), y.vectors[0]) + dot(x.vectors[0], b.vector(THIRD_TRACE));
    for row in [SECOND, SECOND + 3, SECOND + 6] {
        d4 = d4 + dot(a.vector(row), b.vector(row));
    }
    let (u2d2, d4) = (even.plus(2.0, uneven), (d4 * 4.0).plus(x.traces[0] * 2.0, y.traces[0]));
    let fourth = (u4 * 4.375).plus(-3.75, u2d2).plus(0.375, d4);
    let shift = zero.minus(inverse, second.plus(inverse, third.plus(inverse, fourth)));
    let square =
        u2.plus(inverse, ud2.plus(-2.0, u3).plus(inverse, (u4 * 3.75).plus(-3.0, u2d2).plus(0.25, d4)));
    let (cube, taken) = (u3.plus(inverse, (u2d2 * 1.5).plus(-2.5, u4)), half * inverse * second);
    let polynomial = [
        zero.minus(inverse, shift),
        shift,
        (square * 0.5).minus(inverse, taken),
        taken.plus(1.0 / 6.0, cube),
        (u4 * (1.0 / 24.0)).minus(half * 0.5, u2),
    ];
    (polynomial, cumulants)
}
