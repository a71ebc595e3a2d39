//! The damping that keeps stored shells passive.
//!
//! Stencils blur the far field of waves that the mesh cannot hold. In a cavity those lose no energy otherwise, so the
//! blur may feed them until they grow. With the radius `ρ` of the large triangles, the operators therefore get
//!
//! ```text
//! W += s·β(s)·∫ ρ²·∇ψ·∇φ,      V += β(s)/s·∫ ρ²·∇ψ·∇φ,      β = b·x·(x + 1/√2)/(x² + √2·x + 1),      x = s/ω_0.
//! ```
//!
//! That is passive, with `Re β = b·ω⁴/(ω⁴ + ω_0⁴)`, and changes a resolved wave by the order `(ω·ρ)³`. The numbers
//! make it more than the blur was seen to feed on cubes, spheres and plates.
//!
//! Where walls face each other across a *gap* of a few triangles, the blur also feeds smooth resonances, from
//! `ω·ρ = 3` on. Most methods damp those by themselves. For the others, such walls get like terms with `∫ ψ·φ`. They
//! are of first order: a resolved wave sees the wall moved by about 1% of `ρ`. On a convex surface `W` needs none,
//! so a straight duct keeps its speed of sound.

use crate::Complex64;
use crate::bem::quadrature::galerkin::{Basis, Pole, Shape};
use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

/// The share of `∫ ψ·φ` that goes with the gradients, for waves that meet the wall head-on.
const EVEN_SHARE: f64 = 0.02;
/// The least `ω·ρ` of the resonances in gaps.
pub(super) const UNRESOLVED: f64 = 3.0;

/// The terms, which come first among all: those of all walls, and then those of gaps.
const OF_DIPOLES: usize = 0;
const OF_MONOPOLES: usize = 1;
pub(super) const OF_GAPS: [usize; 2] = [2, 3];
pub(super) const TERMS: usize = 4;
/// Their `b` and `ω_0·ρ`.
const FILTERS: [(f64, f64); TERMS] = [(0.08, 3.6), (0.08, 3.6), (0.05, 4.5), (0.14, 6.0)];

/// `s·ρ·β` for dipoles, `β/(s·ρ)` for monopoles, or zero for any other `term`.
pub(super) fn scalar(term: usize, s: Complex64, radius: f64) -> Complex64 {
    let Some(&(strength, corner)) = FILTERS.get(term) else { return Complex64::ZERO };
    let x = s * radius / corner;
    let over_x = strength * (x + 1.0 / SQRT_2) / (x * (x + SQRT_2) + 1.0);
    if term % 2 == OF_DIPOLES { over_x * x * x * corner } else { over_x / corner }
}

/// Hands `take` the term, two shapes, and what they add to their entry before they are scaled. The `confinement` of
/// an element is its share of the terms for gaps.
pub(super) fn for_each_entry(
    basis: &Basis,
    radius: f64,
    is_convex: bool,
    confinement: impl Fn(usize) -> f64,
    mut take: impl FnMut(usize, &Shape, &Shape, f64),
) {
    let mut about_vertices = BTreeMap::<[u64; 3], Vec<(&Shape, f64)>>::new();
    for j in basis.live() {
        let (element, shapes, confined) = (&basis.elements[j], &basis.shapes[j], confinement(j));
        let hats = shapes.iter().filter_map(|shape| Some((shape, shape.corner?)));
        for ((row, a), (column, b)) in
            hats.clone().flat_map(|row| hats.clone().map(move |column| (row, column)))
        {
            let (slopes, values) = (
                element.gradients[a].dot(&element.gradients[b]),
                if a == b { 1.0 / 6.0 } else { 1.0 / 12.0 },
            );
            let integral = element.area * (radius * radius * slopes + EVEN_SHARE * values);
            let (term, unit) = match row.pole {
                // Two dipoles couple by -W.
                Pole::Di => (OF_DIPOLES, -1.0 / radius),
                Pole::Mono => (OF_MONOPOLES, radius),
            };
            take(term, row, column, unit * integral);
            if term == OF_MONOPOLES || !is_convex {
                take(OF_GAPS[term], row, column, unit * confined * element.area * values);
            }
        }
        // V is as small as the triangle is narrow, and must not be swamped.
        let weight = 2.0 / 3.0 * element.area * radius.min(2.0 * element.area / element.simplex.radius);
        for shape in shapes.iter().filter(|shape| shape.corner.is_none()) {
            take(OF_GAPS[OF_MONOPOLES], shape, shape, 1.5 * confined * weight);
            for corner in element.simplex.corners {
                about_vertices
                    .entry(<[f64; 3]>::from(corner).map(f64::to_bits))
                    .or_default()
                    .push((shape, weight));
            }
        }
    }
    // Constants have no gradient. Their spread about each vertex stands for it.
    for fan in about_vertices.values() {
        let total: f64 = fan.iter().map(|blade| blade.1).sum();
        for &(row, weight) in fan {
            take(OF_MONOPOLES, row, row, weight * (1.0 + 0.5 * EVEN_SHARE));
            fan.iter().for_each(|&(column, other)| take(OF_MONOPOLES, row, column, -weight * other / total));
        }
    }
}
