//! The four layer operators, as the couplings of monopoles and dipoles.
//!
//! With `G = exp(-s·r)/(4πr)`, a test function `ψ(x)` and a trial function `φ(y)`:
//!
//! | test | trial | | |
//! |---|---|---|---|
//! | monopole | monopole | `V` | `∫∫ G·ψ·φ` |
//! | monopole | dipole | `K` | `∫∫ ∂G/∂ν_y·ψ·φ` |
//! | dipole | monopole | `K'` | `∫∫ ∂G/∂ν_x·ψ·φ` |
//! | dipole | dipole | `-W` | `-∫∫ G·(curl ψ·curl φ + s²·ν_x·ν_y·ψ·φ)` |
//!
//! The last is integrated by parts, so it needs continuous functions. Source: Nédélec, *Acoustic and Electromagnetic
//! Equations*, chapter 3.

use super::basis::{Pole, Shape};
use super::element::{ADJOINT, DOUBLE, Element, Hats, SINGLE, part};
use super::windows::{DEGREES, Factor, Moments, add_moments};
use crate::bem::mesh::geometry::Point;

/// An element, with the shapes that are wanted of it.
type Side<'a> = (&'a Element, &'a [Shape]);

/// Hands `take` the row, the column and the terms of each entry that two elements have a part in. `kernels` and the
/// `factor` are those of a [`Span`](super::element::Span), with so many `hats`.
#[inline(always)]
pub(super) fn couple(
    (test, rows): Side<'_>,
    (trial, columns): Side<'_>,
    (kernels, factor, hats): (&[Hats; 3], Factor, usize),
    mut take: impl FnMut(usize, usize, &[(Factor, Moments)]),
) {
    let (whole, facing) = (part(&kernels[SINGLE], [0..hats, 0..hats], 1.0), test.normal.dot(&trial.normal));
    let curl =
        |element: &Element, shape: &Shape| shape.corner.map_or(Point::zeros(), |corner| element.curl(corner));
    // A constant is the sum of the hat functions.
    let corners = |shape: &Shape| shape.corner.map_or(0..hats, |k| k..k + 1);
    for column in columns {
        let of_column = curl(trial, column);
        for row in rows {
            let scale = row.scale * column.scale;
            let of =
                |kernel: usize, scale: f64| part(&kernels[kernel], [corners(row), corners(column)], scale);
            match (row.pole, column.pole) {
                (Pole::Mono, Pole::Mono) => {
                    take(row.function, column.function, &[(Factor::One, of(SINGLE, scale))])
                }
                (Pole::Mono, Pole::Di) => take(row.function, column.function, &[(factor, of(DOUBLE, scale))]),
                (Pole::Di, Pole::Mono) => {
                    take(row.function, column.function, &[(factor, of(ADJOINT, scale))])
                }
                (Pole::Di, Pole::Di) => {
                    let mut curls = [0.0; DEGREES];
                    add_moments(&mut curls, -scale * curl(test, row).dot(&of_column), &whole);
                    let terms = [(Factor::One, curls), (Factor::Inertia, of(SINGLE, -scale * facing))];
                    take(row.function, column.function, &terms);
                }
            }
        }
    }
}
