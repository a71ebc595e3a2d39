//! The damping that keeps shells with dipoles from growing.
//!
//! Stencils blur the far field of waves that the mesh cannot hold. In a cavity those lose no energy otherwise, so the
//! blur may feed them until they grow. With the radius `ρ` of the large triangles, the operators therefore get
//!
//! ```text
//! W += s·β(s)·∫ ρ²·∇ψ·∇φ,      V += β(s)/s·∫ ρ²·∇ψ·∇φ,      β = b·x·(x + 1/√2)/(x² + √2·x + 1),      x = s/ω_0.
//! ```
//!
//! That is passive, with `Re β = b·ω⁴/(ω⁴ + ω_0⁴)`, and changes a resolved wave by the order `(ω·ρ)³`. The numbers
//! make it more than the blur was seen to feed on spheres, cubes, tori, plates and graded bodies, with any steps. Most steps
//! damp those waves by themselves, and then a part of it is enough.

use super::partition::Partition;
use crate::bem::quadrature::{Pole, Shape};
use crate::{Complex64, Solver};
use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

/// The share of `∫ ψ·φ` that goes with the gradients, for waves that meet the wall head-on.
const EVEN_SHARE: f64 = 0.02;

/// On a narrow triangle `ρ` counts as so many of its widths at most, which spares the steep fields along a graded rim.
const WIDTHS: f64 = 1.5;
/// `b` and `ω_0·ρ`.
const STRENGTH: f64 = 0.04;
const CORNER: f64 = 3.6;
/// The least `ω·ρ` at which the blur feeds a wave, and the most that it gives per radian.
const UNRESOLVED: f64 = 2.5;
const FED: f64 = 3e-3;
/// The share that is left where the steps take more than that. It holds down opposite fluxes on a thin plate.
const LEAST_SHARE: f64 = 0.25;

/// Its local terms.
const OF_DIPOLES: usize = 0;
const OF_MONOPOLES: usize = 1;

/// The share of it that the steps of a `solver` leave to do, if sound crosses a diameter in the time `crossing`.
pub(in crate::bem) fn share(partition: &Partition, solver: &Solver, crossing: f64) -> f64 {
    let per_radian = solver.method().damping(UNRESOLVED * solver.step() / (partition.radius * crossing));
    if per_radian.is_ok_and(|damping| damping >= FED) { LEAST_SHARE } else { 1.0 }
}

/// `s·ρ·β` for dipoles, `β/(s·ρ)` for monopoles, or zero for any other `term`.
pub(super) fn scalar(term: usize, s: Complex64, radius: f64) -> Complex64 {
    if term > OF_MONOPOLES {
        return Complex64::ZERO;
    }
    let x = s * radius / CORNER;
    let over_x = STRENGTH * (x + 1.0 / SQRT_2) / (x * (x + SQRT_2) + 1.0);
    if term == OF_DIPOLES { over_x * x * x * CORNER } else { over_x / CORNER }
}

/// Hands `take` a term, a row, a column and what it adds to that entry.
pub(super) fn for_each_entry(partition: &Partition, mut take: impl FnMut(usize, usize, usize, f64)) {
    if !(partition.has_dipoles && partition.form.is_symmetric()) {
        return;
    }
    let (basis, radius) = (&partition.form.trial, partition.radius);
    let mut take = |term: usize, row: &Shape, column: &Shape, entry: f64| {
        take(term, row.function, column.function, entry * row.scale * column.scale)
    };
    let mut about_vertices = BTreeMap::<[u64; 3], Vec<(&Shape, f64)>>::new();
    for j in basis.live() {
        let (element, shapes) = (&basis.elements[j], &basis.shapes[j]);
        let reach = radius.min(WIDTHS * element.simplex.width()).powi(2);
        let hats = shapes.iter().filter_map(|shape| Some((shape, shape.corner?)));
        for ((row, a), (column, b)) in
            hats.clone().flat_map(|row| hats.clone().map(move |column| (row, column)))
        {
            let (slopes, values) = (
                element.gradients[a].dot(&element.gradients[b]),
                if a == b { 1.0 / 6.0 } else { 1.0 / 12.0 },
            );
            let integral = element.area * (reach * slopes + EVEN_SHARE * values);
            let (term, unit) = match row.pole {
                // Two dipoles couple by -W.
                Pole::Di => (OF_DIPOLES, -1.0 / radius),
                Pole::Mono => (OF_MONOPOLES, radius),
            };
            take(term, row, column, unit * integral);
        }
        // V is as small as the triangle is narrow, and must not be swamped.
        let weight = 2.0 / 3.0 * element.area * radius.min(2.0 * element.area / element.simplex.radius);
        for shape in shapes.iter().filter(|shape| shape.corner.is_none()) {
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
