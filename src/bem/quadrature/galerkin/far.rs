//! Pairs so far apart that seven points on each triangle do, several at a time.

#![allow(
    clippy::needless_range_loop,
    reason = "loops of fixed length over indices unroll into SIMD registers"
)]

use super::element::{ADJOINT, DOUBLE, Element, GREEN, Hats, SINGLE};
use crate::bem::mesh::geometry::Point;
use crate::bem::numeric::add_scaled;
use crate::bem::quadrature::windows::DEGREES;
use pulp::Simd;
use std::array::from_fn;

/// The trial elements that are taken together.
pub(in crate::bem) const LANES: usize = 8;
const POINTS: usize = 7;

type Lanes = [f64; LANES];
type Powers = [Lanes; DEGREES];

/// The barycentric coordinates and weights of the rule of degree 5 (Radon, *Zur mechanischen Kubatur*, 1948).
const RULE: [([f64; 3], f64); POINTS] = {
    const ROOT: f64 = 3.872_983_346_207_417;
    let (a, b) = ((6.0 - ROOT) / 21.0, (6.0 + ROOT) / 21.0);
    let (c, d, u, v) = (1.0 - 2.0 * a, 1.0 - 2.0 * b, (155.0 - ROOT) / 1200.0, (155.0 + ROOT) / 1200.0);
    let centre = ([1.0 / 3.0; 3], 0.225);
    [centre, ([c, a, a], u), ([a, c, a], u), ([a, a, c], u), ([d, b, b], v), ([b, d, b], v), ([b, b, d], v)]
};

fn point_of(element: &Element, [p, q, r]: [f64; 3]) -> Point {
    let [a, b, c] = element.simplex.corners;
    a * p + b * q + c * r
}

/// Some trial elements, one in each lane.
pub(in crate::bem) struct FarPairs {
    points: [[Lanes; 3]; POINTS],
    normals: [Lanes; 3],
    masses: Lanes,
}

/// Room for the integrals of one test element.
#[derive(Default)]
pub(in crate::bem) struct FarMoments {
    /// By point of the test element, kernel, and hat function of the trial element.
    inner: [[[Powers; 3]; 3]; POINTS],
    /// By kernel, and hat function of each element.
    whole: [[[Powers; 3]; 3]; 3],
}

impl FarMoments {
    /// Writes the [kernels](super::Span) of one lane, as moments of the powers.
    #[inline(always)]
    pub fn of_lane(&self, lane: usize, dipoles: bool, out: &mut [Hats; 3]) {
        let all = self.whole[..if dipoles { 3 } else { 1 }].as_flattened().as_flattened();
        for (out, powers) in out.as_flattened_mut().as_flattened_mut().iter_mut().zip(all) {
            for n in 0..DEGREES {
                out[n] = powers[n][lane];
            }
        }
    }
}

impl FarPairs {
    pub fn new(trial: [&Element; LANES]) -> Self {
        Self {
            points: RULE
                .map(|(place, _)| from_fn(|axis| trial.map(|element| point_of(element, place)[axis]))),
            normals: from_fn(|axis| trial.map(|element| element.normal[axis])),
            masses: trial.map(|element| GREEN * element.area),
        }
    }

    /// The moments of the powers of `r/spacing - middle`. Those of lanes that are not far mean nothing.
    #[inline(always)]
    pub fn integrate<S: Simd>(
        &self,
        simd: S,
        test: &Element,
        axis: (f64, Lanes),
        dipoles: bool,
        out: &mut FarMoments,
    ) {
        let (outer, kernels) =
            (if test.is_point() { &[([1.0 / 3.0; 3], 1.0)][..] } else { &RULE }, if dipoles { 3 } else { 1 });
        for (inner, &(place, _)) in out.inner.iter_mut().zip(outer) {
            let (terms, places) = self.samples(point_of(test, place), test.normal, axis);
            for kernel in 0..kernels {
                sum_over_trial(simd, terms[kernel], &places, &mut inner[kernel]);
            }
        }
        for kernel in 0..kernels {
            for b in 0..3 {
                for n in 0..DEGREES {
                    let mut sums = [[0.0; LANES]; 3];
                    for (inner, (hats, weight)) in out.inner.iter().zip(outer) {
                        for a in 0..3 {
                            add_scaled(
                                simd,
                                &mut sums[a],
                                hats[a] * weight * test.area,
                                &inner[kernel][b][n],
                            );
                        }
                    }
                    for a in 0..3 {
                        out.whole[kernel][a][b][n] = sums[a];
                    }
                }
            }
        }
    }

    /// From `x` to each point: the kernels, and `r/spacing - middle`.
    #[inline(always)]
    fn samples(
        &self,
        x: Point,
        normal: Point,
        (spacing, middles): (f64, Lanes),
    ) -> ([[Lanes; POINTS]; 3], [Lanes; POINTS]) {
        let (mut terms, mut places, scale) =
            ([[[0.0; LANES]; POINTS]; 3], [[0.0; LANES]; POINTS], spacing.recip());
        for q in 0..POINTS {
            let ([y1, y2, y3], [n1, n2, n3]) = (&self.points[q], &self.normals);
            for lane in 0..LANES {
                let (d1, d2, d3) = (x.x - y1[lane], x.y - y2[lane], x.z - y3[lane]);
                let r = (d1 * d1 + d2 * d2 + d3 * d3).sqrt();
                let inverse = r.recip();
                let mass = self.masses[lane] * inverse;
                places[q][lane] = r * scale - middles[lane];
                terms[SINGLE][q][lane] = mass;
                terms[DOUBLE][q][lane] =
                    mass * inverse * inverse * (d1 * n1[lane] + d2 * n2[lane] + d3 * n3[lane]);
                terms[ADJOINT][q][lane] =
                    -mass * inverse * inverse * (d1 * normal.x + d2 * normal.y + d3 * normal.z);
            }
        }
        (terms, places)
    }
}

/// By hat function, the rule's sums of the `terms` times each power of the `places`.
#[inline(always)]
fn sum_over_trial<S: Simd>(
    simd: S,
    mut terms: [Lanes; POINTS],
    places: &[Lanes; POINTS],
    out: &mut [Powers; 3],
) {
    // The rule's symmetry leaves each hat function two terms of its own.
    let [(centre, middle), ([c, a, _], u), _, _, ([d, e, _], v), ..] = RULE;
    for n in 0..DEGREES {
        let mut common = [0.0; LANES];
        add_scaled(simd, &mut common, centre[0] * middle, &terms[0]);
        for q in 1..POINTS {
            add_scaled(simd, &mut common, if q < 4 { a * u } else { e * v }, &terms[q]);
        }
        for b in 0..3 {
            out[b][n] = common;
            add_scaled(simd, &mut out[b][n], (c - a) * u, &terms[1 + b]);
            add_scaled(simd, &mut out[b][n], (d - e) * v, &terms[4 + b]);
        }
        for q in 0..POINTS {
            let (terms, places) = (S::as_mut_simd_f64s(&mut terms[q]).0, S::as_simd_f64s(&places[q]).0);
            for k in 0..LANES / S::F64_LANES {
                terms[k] = simd.mul_f64s(terms[k], places[k]);
            }
        }
    }
}
