//! The distribution of distances of each pair, by the rule that suits it.

use super::close;
use super::distances::{Cloud, Distances, FAR_ORDER, cloud};
use super::overlap;
use super::overlap::Overlapping;
use super::radial::Radial;
use super::touching;
use super::windows::Piece;
use crate::bem::mesh::geometry::Simplex;
use crate::toolkit::poll;
use std::f64::consts::PI;

/// The triangles of a surface against each other.
pub(in crate::bem) struct Galerkin<'a> {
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
        let (triangle, distances) = (&self.triangles[j], &mut Distances::new());
        for i in rows {
            let other = &self.triangles[i];
            distances.clear();
            let done = if touching::touch(triangle, other) {
                touching::add_pieces(triangle, other, 0.25 / PI, i, distances, &mut pieces)
            } else {
                let weight = self.areas[i] * self.areas[j] * 0.25 / PI;
                let apart = distances.add(triangle, other, Some(&self.clouds[i]), weight, 12);
                apart.then(|| distances.add_pieces(i, &mut pieces)).is_some()
            };
            if !done {
                poll();
                let overlap = close::add_pieces(triangle, other, 0.25 / PI, i, &mut pieces);
                overlaps.extend((i != j && overlap.area > 0.0).then_some((i, j, overlap)));
            }
        }
        (pieces, overlaps)
    }

    /// What the diagonal [needs](overlap::missing_energy) for these `overlaps`.
    pub fn missing_energy(
        &self,
        overlaps: impl Iterator<Item = Overlapping>,
        least_gap: Option<f64>,
    ) -> Vec<Piece> {
        let missing = overlap::missing_energy(&self.areas, overlaps, least_gap);
        missing.into_iter().map(|(j, energy)| Piece::constant(j, energy)).collect()
    }
}

/// The pieces of a `triangle` against these `rows` of the `points`.
pub(in crate::bem) fn point_column(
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
            let mut radial = Radial::new(triangle, close::windows_of_point(&points[i], triangle));
            radial.add(x, 0.25 / PI);
            radial.add_pieces(i, &mut pieces);
        }
    }
    pieces
}
