//! The distribution of distances of each pair, by the rule that suits it.

use super::distances::{Cloud, Distances, FAR_ORDER, cloud};
use super::geometry::Simplex;
use super::overlap::Overlap;
use super::radial::Radial;
use super::windows::{Piece, ladder};
use super::{close, overlap, touching};
use crate::interrupt::poll;
use std::f64::consts::PI;

/// Two triangles, and how they lie on each other.
pub(super) type Overlapping = (usize, usize, Overlap);

/// The triangles of a surface against each other.
pub(super) struct Galerkin<'a> {
    triangles: &'a [Simplex],
    clouds: Vec<Cloud>,
    areas: Vec<f64>,
}

impl<'a> Galerkin<'a> {
    pub fn new(triangles: &'a [Simplex]) -> Self {
        let clouds = triangles.iter().map(|triangle| cloud(triangle, FAR_ORDER)).collect();
        Self { triangles, clouds, areas: triangles.iter().map(Simplex::area).collect() }
    }

    /// The pieces of these `rows` of column `j`.
    pub fn column(
        &self,
        j: usize,
        rows: impl ExactSizeIterator<Item = usize>,
    ) -> (Vec<Piece>, Vec<Overlapping>) {
        let (mut pieces, mut overlaps) = (Vec::with_capacity(rows.len() + 64), Vec::new());
        let (own, distances) = (&self.triangles[j], &mut Distances::new());
        for i in rows {
            let other = &self.triangles[i];
            distances.clear();
            let done = if touching::touch(own, other) {
                touching::add_pieces(own, other, 0.25 / PI, i, distances, &mut pieces)
            } else {
                let weight = self.areas[i] * self.areas[j] * 0.25 / PI;
                let apart = distances.add(own, other, Some(&self.clouds[i]), weight, 12);
                apart.then(|| distances.add_pieces(i, &mut pieces)).is_some()
            };
            if !done {
                poll();
                let overlap = close::add_pieces(own, other, 0.25 / PI, i, &mut pieces);
                overlaps.extend((i != j && overlap.area > 0.0).then_some((i, j, overlap)));
            }
        }
        (pieces, overlaps)
    }

    /// What the diagonal needs for these `overlaps`. `least_gap` is their `g*`, where the caller has chosen it.
    pub fn missing_energy(
        &self,
        overlaps: impl Iterator<Item = Overlapping>,
        least_gap: Option<f64>,
    ) -> Vec<Piece> {
        let areas = &self.areas;
        let covered = overlap::covered(areas, overlaps);
        let risky = covered.iter().find(|&&(j, gap)| gap < 0.3 * overlap::STABLE * overlap::size(areas[j]));
        if let (Some((j, _)), None) = (risky, least_gap) {
            log::warn!(
                "triangle {j} all but lies on others, so V is nearly singular and a march with it may grow; \
                 make such faces one sheet, or use Scattering, which allows for them"
            );
        }
        let piece = |(j, gap): (usize, f64)| {
            let missing = least_gap.unwrap_or(overlap::POSITIVE) * overlap::size(areas[j]) - gap;
            (missing > 0.0).then(|| Piece::constant(j, missing * areas[j]))
        };
        covered.into_iter().filter_map(piece).collect()
    }
}

/// The pieces of a `triangle` against these `rows` of the `points`.
pub(super) fn point_column(
    triangle: &Simplex,
    points: &[Simplex],
    rows: impl ExactSizeIterator<Item = usize>,
) -> Vec<Piece> {
    let (cloud, distances) = (cloud(triangle, FAR_ORDER), &mut Distances::new());
    let mut pieces = Vec::with_capacity(rows.len());
    for i in rows {
        distances.clear();
        if distances.add(&points[i], triangle, Some(&cloud), triangle.area() * 0.25 / PI, 6) {
            distances.add_pieces(i, &mut pieces);
        } else {
            let x = points[i].centre;
            let farthest = triangle.corners.iter().map(|corner| (corner - x).norm()).fold(0.0, f64::max);
            let nearest = (triangle.closest_point(x) - x).norm().max(farthest / 256.0);
            let mut radial = Radial::new(triangle, ladder((nearest, farthest)));
            radial.add(x, 0.25 / PI);
            radial.add_pieces(i, &mut pieces);
        }
    }
    pieces
}
