//! The coefficients of far pairs, from the moments of their distances.
//!
//! Let `R` be the distance of two centroids, and `p_1, p_2, p_3` a triangle's corners about its centroid, projected
//! on the line between them. Along that line the triangle has the cumulants
//!
//! ```text
//! κ_2 = Σp²/12,      κ_3 = p_1·p_2·p_3/10,      κ_4 = -0.6·κ_2².
//! ```
//!
//! Those of the two triangles add, the third with opposite signs. With `c = Σ|corner - centroid|²/12` over both,
//!
//! ```text
//! mass = area·area/(4πR)·(1 + (3κ_2 - c)/(2R²) + (3e·w - 5κ_3)/(2R³)),      mean = R + (c - 3κ_2)/(2R),
//! ```
//!
//! where `e` is the direction and `w` the difference of the two `Σ|p|²·p/30`. A shell's coefficient is the mass
//! times the mean of its Lagrange polynomial, once the cumulants of the spline itself are taken off.

use super::grid::{Grid, NEAREST, PER_LEVEL, STENCIL};
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::quadrature::tree::{Ball, TILE};
use std::array::from_fn;
use std::f64::consts::PI;

/// A patch about its centroid, in spacings.
#[derive(Clone, Copy, Default)]
pub(super) struct Shape<T> {
    /// The third is minus their sum.
    corners: [[T; 3]; 2],
    /// `c` and `w`.
    spread: T,
    skew: [T; 3],
}

impl Shape<f32> {
    pub fn of(simplex: &Simplex, spacing: f64) -> Self {
        let corners = simplex.corners.map(|corner| (corner - simplex.centre) / spacing);
        let skew: Point = corners.iter().map(|corner| corner * corner.norm_squared() / 30.0).sum();
        Self {
            corners: from_fn(|k| from_fn(|axis| corners[k][axis] as f32)),
            spread: (corners.iter().map(Point::norm_squared).sum::<f64>() / 12.0) as f32,
            skew: from_fn(|axis| skew[axis] as f32),
        }
    }
}

/// A tile of patches, one in each lane. A short tile repeats its last patch.
#[repr(C, align(64))]
pub(super) struct Sources {
    shapes: Shape<[f32; TILE]>,
    /// From the tile's centre, in spacings.
    centres: [[f32; TILE]; 3],
    /// The area over `8πΔ`.
    masses: [f32; TILE],
    ball: Ball,
}

/// A target against a tile. The coefficients lack the target's own area.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Stencils {
    pub coefficients: [[f32; TILE]; STENCIL],
    /// The first term of each.
    pub terms: [i32; TILE],
}

impl Sources {
    pub fn new(simplices: &[Simplex], ball: Ball, spacing: f64) -> Self {
        let in_lane = |lane: usize| &simplices[lane.min(simplices.len() - 1)];
        let shapes: [Shape<f32>; TILE] = from_fn(|lane| Shape::of(in_lane(lane), spacing));
        Self {
            shapes: Shape {
                corners: from_fn(|k| from_fn(|axis| shapes.map(|shape| shape.corners[k][axis]))),
                spread: shapes.map(|shape| shape.spread),
                skew: from_fn(|axis| shapes.map(|shape| shape.skew[axis])),
            },
            centres: from_fn(|axis| {
                from_fn(|lane| ((in_lane(lane).centre - ball.centre)[axis] / spacing) as f32)
            }),
            masses: from_fn(|lane| {
                simplices.get(lane).map_or(0.0, |simplex| simplex.area() / (8.0 * PI * spacing)) as f32
            }),
            ball,
        }
    }

    /// The stencils of some `targets`, with their `shapes`. They are zero in the lanes of `near`, whose terms mean
    /// nothing. This must be inlined into code that is dispatched for SIMD.
    ///
    /// Each phase runs over all targets, and leaves its results in the coefficients. In one piece, the chain of
    /// dependent operations would be too long for the processor to overlap two targets.
    #[inline(always)]
    pub fn stencils(
        &self,
        grid: &Grid,
        (targets, shapes): (&[Simplex], &[Shape<f32>]),
        near: &[u16],
        all: &mut [Stencils],
    ) {
        // Single precision has to hold only the differences from the distance to the tile's centre.
        let (mut offsets, scale) = ([[0.0; 5]; TILE], grid.spacing.recip());
        for ((target, place), out) in targets.iter().zip(&mut offsets).zip(&mut *all) {
            let offset = (target.centre - self.ball.centre) * scale;
            let distance = offset.norm();
            let whole = ((distance - self.ball.radius * scale) as i64 - 2 * NEAREST as i64).max(0);
            *place = [offset.x, offset.y, offset.z, distance, distance - whole as f64].map(|x| x as f32);
            out.terms = [(whole + grid.offset()) as i32; TILE];
        }
        for (offset, out) in offsets.iter().zip(&mut *all) {
            self.directions(*offset, &mut out.coefficients);
        }
        for (shape, out) in shapes.iter().zip(&mut *all) {
            self.cumulants(*shape, &mut out.coefficients);
        }
        for out in &mut *all {
            out.locate(grid.levels as i32);
        }
        for (&near, out) in near.iter().zip(all) {
            out.spread(near);
        }
    }

    /// Leaves `e`, `1/R`, and `R` less its whole spacings.
    #[inline(always)]
    fn directions(&self, [x @ .., distance, rest]: [f32; 5], out: &mut Lanes<STENCIL>) {
        for lane in 0..TILE {
            let y = of_lane(&self.centres, lane);
            let between = [x[0] - y[0], x[1] - y[1], x[2] - y[2]];
            let r = dot(between, between).sqrt();
            let inverses = (r * (r + distance)).recip();
            let inverse = inverses * (r + distance);
            let nearer = dot(y, [between[0] + x[0], between[1] + x[1], between[2] + x[2]]) * r;
            let e = [between[0] * inverse, between[1] * inverse, between[2] * inverse];
            set_lane(out, lane, [e[0], e[1], e[2], inverse, nearer.mul_add(-inverses, rest)]);
        }
    }

    /// Leaves the four cumulants and the mass.
    #[inline(always)]
    fn cumulants(&self, shape: Shape<f32>, out: &mut Lanes<STENCIL>) {
        for lane in 0..TILE {
            let [e @ .., inverse, r, _] = of_lane(out, lane);
            let cumulants = |[a, b]: [[f32; 3]; 2]| {
                let (a, b) = (dot(a, e), dot(b, e));
                ((a + b).mul_add(a, b * b) * (1.0 / 6.0), a * b * (a + b))
            };
            let (second, third) = cumulants(shape.corners);
            let (lane_second, lane_third) =
                cumulants([of_lane(&self.shapes.corners[0], lane), of_lane(&self.shapes.corners[1], lane)]);
            let (variance, third) = (second + lane_second, 0.1 * (lane_third - third));
            let fourth = -0.6 * second.mul_add(second, lane_second * lane_second);

            let lane_skew = of_lane(&self.shapes.skew, lane);
            let skew = dot(from_fn(|axis| shape.skew[axis] - lane_skew[axis]), e);
            let shift = variance.mul_add(-3.0, shape.spread + self.shapes.spread[lane]) * (0.5 * inverse);
            let excess = (skew.mul_add(1.5, -2.5 * third) * inverse).mul_add(inverse, -shift);
            let mass = self.masses[lane] * inverse * excess.mul_add(inverse, 1.0);
            set_lane(out, lane, [r + shift, variance, third, fourth, mass]);
        }
    }
}

impl Stencils {
    /// Finds the first term, and leaves the cumulants about the stencil's middle, less those of the spline.
    #[inline(always)]
    fn locate(&mut self, levels: i32) {
        // Adding this rounds to a whole number, and leaves it in the last bits.
        const ROUNDER: f32 = (3 << 22) as f32;
        for lane in 0..TILE {
            let [mean, variance, third, fourth, ..] = of_lane(&self.coefficients, lane);
            // The exponent of the mean tells the level, and so the scale.
            let level =
                (127 + NEAREST.ilog2() as i32).wrapping_sub((mean.to_bits() >> 23) as i32).max(0).min(levels);
            let scale = f32::from_bits((level.wrapping_add(127) as u32) << 23);
            let (position, squared) = (mean.mul_add(scale, -0.5), scale * scale);
            let rounded = position + ROUNDER;
            let below = (rounded.to_bits() as i32).wrapping_sub(ROUNDER.to_bits() as i32);
            self.terms[lane] =
                self.terms[lane].wrapping_add(below).wrapping_sub(level.wrapping_mul(PER_LEVEL as i32));
            let cumulants = [
                position - (rounded - ROUNDER),
                variance.mul_add(squared, -1.0 / 3.0),
                third * squared * scale,
                (fourth * squared).mul_add(squared, 1.0 / 30.0),
            ];
            set_lane(&mut self.coefficients, lane, cumulants);
        }
    }

    /// Spreads the mass over the shells.
    #[inline(always)]
    fn spread(&mut self, near: u16) {
        for lane in 0..TILE {
            let [cumulants @ .., mass, _] = of_lane(&self.coefficients, lane);
            for (out, weight) in self.coefficients.iter_mut().zip(mean_lagrange(cumulants)) {
                out[lane] = if u32::from(near) & (1 << lane) == 0 { mass * weight } else { 0.0 };
            }
        }
    }
}

type Lanes<const N: usize> = [[f32; TILE]; N];

#[inline(always)]
fn of_lane<const N: usize>(rows: &Lanes<N>, lane: usize) -> [f32; N] {
    from_fn(|row| rows[row][lane])
}

#[inline(always)]
fn set_lane<const N: usize>(rows: &mut Lanes<STENCIL>, lane: usize, values: [f32; N]) {
    for row in 0..N {
        rows[row][lane] = values[row];
    }
}

#[inline(always)]
fn dot(a: [f32; 3], b: [f32; 3]) -> f32 {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

/// Twice the means of the Lagrange polynomials of the nodes `-2.5, -1.5, …, 2.5`, under these four cumulants.
#[inline(always)]
fn mean_lagrange([mean, variance, third, fourth]: [f32; 4]) -> [f32; STENCIL] {
    let m2 = mean.mul_add(mean, variance);
    let m3 = mean.mul_add(variance.mul_add(2.0, m2), third);
    let m4 = mean.mul_add(third.mul_add(3.0, m3), (3.0 * variance).mul_add(m2, fourth));
    let m5 = mean.mul_add(fourth.mul_add(4.0, m4), (4.0 * variance).mul_add(m3, 6.0 * third * m2));
    // ℓ_±a(x) = (1 ± x/a)/2 · (x² - b²)(x² - c²)/((a² - b²)(a² - c²))
    let pair = |a: f32, b: f32, c: f32| {
        let (sum, product, scale) = (b * b + c * c, b * b * c * c, 1.0 / ((a * a - b * b) * (a * a - c * c)));
        let even = m4.mul_add(scale, m2.mul_add(-sum * scale, product * scale));
        let odd = mean.mul_add(product, m3.mul_add(-sum, m5));
        (odd.mul_add(-scale / a, even), odd.mul_add(scale / a, even))
    };
    let (inner, middle, outer) = (pair(0.5, 1.5, 2.5), pair(1.5, 0.5, 2.5), pair(2.5, 0.5, 1.5));
    [outer.0, middle.0, inner.0, inner.1, middle.1, outer.1]
}
