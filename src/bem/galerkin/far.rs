//! Pairs so far apart that seven points on each triangle do, several at a time.

use super::element::{ADJOINT, DOUBLE, Element, GREEN, Hats, SINGLE};
use crate::bem::geometry::Point;
use crate::bem::windows::DEGREES;
use std::array::from_fn;

/// The trial elements that are taken together.
pub(in crate::bem) const LANES: usize = 4;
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
    areas: Lanes,
    /// By point of the test element, kernel and hat function of the trial element.
    inner: [[[Powers; 3]; 3]; POINTS],
}

impl FarPairs {
    pub fn new(trial: [&Element; LANES]) -> Self {
        Self {
            points: RULE.map(|(place, _)| from_fn(|axis| trial.map(|own| point_of(own, place)[axis]))),
            normals: from_fn(|axis| trial.map(|own| own.normal[axis])),
            areas: trial.map(|own| own.area),
            inner: Default::default(),
        }
    }

    /// Writes, for each lane, the [kernels](super::Span) as moments of the powers of `r/spacing - middle`. Those of
    /// lanes that are not far mean nothing. This must be inlined into code that is dispatched for SIMD.
    #[inline(always)]
    pub fn integrate(
        &mut self,
        test: &Element,
        (spacing, middles): (f64, Lanes),
        dipoles: bool,
        out: &mut [[Hats; 3]; LANES],
    ) {
        let outer = if test.is_point() { &[([1.0 / 3.0; 3], 1.0)][..] } else { &RULE };
        for (p, &(place, _)) in outer.iter().enumerate() {
            self.against_point(p, point_of(test, place), test.normal, (spacing.recip(), middles), dipoles);
        }
        for kernel in 0..if dipoles { 3 } else { 1 } {
            for b in 0..3 {
                for n in 0..DEGREES {
                    let mut sums = [[0.0; LANES]; 3];
                    for (inner, (hats, weight)) in self.inner.iter().zip(outer) {
                        for a in 0..3 {
                            sums[a] = add(sums[a], [hats[a] * weight; LANES], inner[kernel][b][n]);
                        }
                    }
                    for a in 0..3 {
                        for lane in 0..LANES {
                            out[lane][kernel][a][b][n] = sums[a][lane] * test.area;
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn against_point(
        &mut self,
        p: usize,
        x: Point,
        normal: Point,
        (scale, middles): (f64, Lanes),
        dipoles: bool,
    ) {
        let (mut terms, mut places) = ([[[0.0; LANES]; POINTS]; 3], [[0.0; LANES]; POINTS]);
        for q in 0..POINTS {
            for lane in 0..LANES {
                let ([y1, y2, y3], [n1, n2, n3]) = (&self.points[q], &self.normals);
                let (d1, d2, d3) = (x.x - y1[lane], x.y - y2[lane], x.z - y3[lane]);
                let r = (d1 * d1 + d2 * d2 + d3 * d3).sqrt();
                let inverse = r.recip();
                let mass = GREEN * self.areas[lane] * inverse;
                places[q][lane] = r * scale - middles[lane];
                terms[SINGLE][q][lane] = mass;
                terms[DOUBLE][q][lane] =
                    mass * inverse * inverse * (d1 * n1[lane] + d2 * n2[lane] + d3 * n3[lane]);
                terms[ADJOINT][q][lane] =
                    -mass * inverse * inverse * (d1 * normal.x + d2 * normal.y + d3 * normal.z);
            }
        }
        for kernel in 0..if dipoles { 3 } else { 1 } {
            let mut terms = terms[kernel];
            for n in 0..DEGREES {
                // The rule's symmetry leaves each hat function two terms of its own.
                let [(centre, u0), ([c, a, _], u), _, _, ([d, e, _], v), ..] = RULE;
                let mut common = add([0.0; LANES], [centre[0] * u0; LANES], terms[0]);
                for q in 1..POINTS {
                    common = add(common, [if q < 4 { a * u } else { e * v }; LANES], terms[q]);
                }
                for b in 0..3 {
                    let own = add(common, [(c - a) * u; LANES], terms[1 + b]);
                    self.inner[p][kernel][b][n] = add(own, [(d - e) * v; LANES], terms[4 + b]);
                }
                for q in 0..POINTS {
                    for lane in 0..LANES {
                        terms[q][lane] *= places[q][lane];
                    }
                }
            }
        }
    }
}

/// `sum + a·b`.
#[inline(always)]
fn add(mut sum: Lanes, a: Lanes, b: Lanes) -> Lanes {
    for lane in 0..LANES {
        sum[lane] = a[lane].mul_add(b[lane], sum[lane]);
    }
    sum
}
