//! The correction that keeps constants in the null space of `W(0)`.
//!
//! The errors of far entries add up along a row, and only the smallest forces hold a constant double layer in place. So
//! the diagonal gets what each row's sum lacks. The exact sum is zero on a closed surface. Elsewhere the constant ends at a
//! rim, and only the curls along that have a part in it.

use super::grid::LOCAL;
use super::near::{self, Entry};
use super::pairs::Pairs;
use super::partition::Partition;
use crate::Complex64;
use crate::bem::mesh::geometry::Point;
use crate::bem::numeric::dot;
use crate::bem::quadrature::{Basis, Pole, Shape, potential_at_rest};
use crate::toolkit::map_all;
use std::array::from_fn;

/// Its local term, whose scalar is 1.
pub(super) const TERM: usize = LOCAL - 1;
/// A curl below this, times the triangle's size, is rounding.
const FLAT: f64 = 1e-6;

pub(super) fn correct(pairs: &mut Pairs) {
    let (Partition { form, sources, grid, .. }, ranks) = (&*pairs.partition, &pairs.ranks);
    let uniform = &form.trial.uniform;
    if !form.is_symmetric() || uniform.iter().all(|&coefficient| coefficient == 0.0) {
        return;
    }
    let at_rest = Vec::from_iter((LOCAL..grid.terms()).map(|term| grid.scalar(term, Complex64::ZERO).re));
    let of_tile = |&tile: &usize| {
        let members = sources.tiles[tile].1.clone().zip(pairs.column_sums(tile, uniform));
        Vec::from_iter(
            members.map(|(patch, sums)| (sources.all[patch].function, dot(&sums[LOCAL..], &at_rest))),
        )
    };
    let tiles = pairs.of_rank.iter().filter(|&&tile| sources.tiles[tile].0 == Pole::Di);
    let mut missing = exact_sums(&form.trial, |element| ranks.owns(element));
    map_all(tiles, usize::MAX, of_tile)
        .into_iter()
        .flatten()
        .for_each(|(function, sum)| missing[function] -= sum);
    ranks.sum(&mut missing);
    let entry = |j: usize| {
        let coefficients = from_fn(|term| f64::from(term == TERM) * missing[j] / uniform[j]);
        Entry::new(sources.first(j), sources.first(j), 0, coefficients)
    };
    let entries =
        (0..uniform.len()).filter(|&j| uniform[j] != 0.0).map(entry).filter(|entry| ranks.owns(entry.0));
    near::add(&mut pairs.near, vec![entries.collect()]);
}

/// `-W(0)` times the uniform double layer, as far as the elements that are `wanted` give it.
fn exact_sums(basis: &Basis, wanted: impl Fn(usize) -> bool) -> Vec<f64> {
    let dipoles = |element: usize| {
        let curl = move |shape: &Shape| {
            Some((shape.function, shape.scale * basis.elements[element].curl(shape.corner?)))
        };
        basis.shapes[element].iter().filter(|shape| shape.pole == Pole::Di).filter_map(curl)
    };
    let curls = basis.elements.iter().enumerate().map(|(k, element)| {
        (element, dipoles(k).map(|(function, curl)| basis.uniform[function] * curl).sum::<Point>())
    });
    let rim = Vec::from_iter(curls.filter(|(element, curl)| curl.norm() * element.simplex.width() > FLAT));
    let potential = |k: usize| {
        (
            k,
            rim.iter()
                .map(|(other, curl)| curl * potential_at_rest(&basis.elements[k], other))
                .sum::<Point>(),
        )
    };
    let (elements, mut sums) =
        (basis.live().filter(|&k| wanted(k) && basis.has(k, Pole::Di)), vec![0.0; basis.places.len()]);
    for (k, potential) in map_all(elements, 64 * rim.len() * basis.elements.len(), potential) {
        dipoles(k).for_each(|(function, curl)| sums[function] -= curl.dot(&potential));
    }
    sums
}
