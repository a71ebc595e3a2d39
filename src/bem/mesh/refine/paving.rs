//! Fills a flat region with triangles: a lattice in its middle, and a Delaunay mesh between that and the
//! border.

use super::lattice::{Core, Lattice};
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::polygon::{Polygon, Spot};

/// Keeps rounding from making the lattice's own edges too long.
const SPARE: f64 = 1.0 - 1e-6;
/// In squares of the longest edge: a smaller region has no room for a lattice, and one that is not much
/// larger may do better without.
const ROOMY: [f64; 2] = [1.5, 12.0];
/// The triangles cover the region's area to this share, unless it overlaps itself.
const COVERED: f64 = 1e-2;

/// A flat region, and the points that its triangles must have.
pub(super) struct Region {
    pub points: Vec<Point>,
    /// With the region to the left of each edge.
    pub border: Vec<[usize; 2]>,
    /// An edge of the border's longest line, on which the lattice stands.
    pub base: [usize; 2],
    pub normal: Point,
    pub area: f64,
}

impl Region {
    /// The points that are added, numbered on from the given ones, and the triangles. None if the region
    /// overlaps itself.
    pub fn paved(self, longest: f64) -> Option<(Vec<Point>, Vec<[usize; 3]>)> {
        let Self { points, border, base, normal, area } = self;
        let (origin, along) = (points[base[0]], points[base[1]] - points[base[0]]);
        let up = normal.cross(&along).normalize();
        let across = up.cross(&normal);
        let in_frame = |point: &Point| [across, up, normal].map(|axis| (point - origin).dot(&axis) / longest);
        let given = Vec::from_iter(points.iter().map(in_frame).map(|[x, y, _]| Spot::new(x, y)));
        // An edge is longer than its shadow on the plane.
        let relief = points.iter().map(|point| in_frame(point)[2].abs()).fold(0.0, f64::max);
        let (limit, area) = ((1.0 - 4.0 * relief * relief).max(0.25).sqrt(), area / (longest * longest));

        let lattice = Lattice::new(&given, along.norm() / longest, SPARE * limit);
        let cores =
            [(area > ROOMY[0]).then(|| lattice.core(&given, &border)), (area < ROOMY[1]).then(Core::default)];
        let pavings = cores.into_iter().flatten().filter_map(|core| around(core, &given, &border, limit));
        let (spots, triangles) = pavings.min_by_key(|(spots, _)| spots.len())?;
        let covered: f64 =
            triangles.iter().map(|&[a, b, c]| (spots[b] - spots[a]).perp(&(spots[c] - spots[a]))).sum();
        let added =
            spots[points.len()..].iter().map(|spot| origin + (across * spot.x + up * spot.y) * longest);
        ((0.5 * covered / area - 1.0).abs() < COVERED).then(|| (added.collect(), triangles))
    }
}

/// All spots and triangles of a region with this `core`. The core's edges are fixed: a point added among them
/// would make its neighbours' edges too long, and so on through the whole lattice.
fn around(
    core: Core,
    given: &[Spot],
    border: &[[usize; 2]],
    limit: f64,
) -> Option<(Vec<Spot>, Vec<[usize; 3]>)> {
    let (outer, inner) = core.spots.split_at(core.outer_spots);
    let border =
        border.iter().copied().chain(core.border.iter().map(|edge| edge.map(|end| given.len() + end)));
    let mut polygon = Polygon::new([given, outer].concat(), border.collect())?;
    polygon.refine(limit)?;
    let (mut triangles, mut spots) = (polygon.triangles()?, polygon.spots);
    let number = |corner: usize| {
        if corner < outer.len() { given.len() + corner } else { spots.len() + corner - outer.len() }
    };
    triangles.extend(core.triangles.iter().map(|corners| corners.map(number)));
    spots.extend(inner);
    Some((spots, triangles))
}
