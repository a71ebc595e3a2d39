//! Holes that are too small for the triangles around them.
//!
//! The pressure has no jump at an open edge, and regains it only across a whole triangle. So such a hole lets
//! through as much as one of the triangles' size. The smallest are filled, and the mesh is graded towards the
//! others.

use super::draft::{CRACK, Draft, Face};
use super::split::Marks;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::surface::MeshError;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A pinhole is at most this share of the triangles' size across, and this share of the diameter. The second
/// keeps a vent in a wall of two triangles.
const PINHOLE: f64 = 0.12;
const PINHOLE_OF_DIAMETER: f64 = 1e-2;
/// A hole that tapers to a cusp, with a cosine above this, lies between two tessellations of one curve. It is
/// a crack up to this mean width, over the triangles' size.
const CUSP: f64 = 0.94;
const TAPERING_CRACK: f64 = 0.05;
/// A hole has less than this share of the area of the faces around it. The outline of a narrow screen has
/// not.
const EMPTY: f64 = 0.1;
/// The mesh is graded towards a hole that is below this share of the triangles' size across.
const UNRESOLVED: f64 = 0.3;
/// And until the edges at its rim are this share of the way across it.
const FINEST: f64 = 0.5;

/// A loop of open edges, or a chain of them whose ends lie on other faces.
struct Outline {
    vertices: Vec<usize>,
    is_loop: bool,
    /// The one at its first edge.
    face: Face,
    /// The faces that touch it.
    ring: Vec<usize>,
    ring_area: f64,
    /// Of those faces, weighted by their areas.
    size: f64,
    /// The longest distance between its vertices, or nearly.
    extent: f64,
}

/// Returns whether there were any. Cracks between two rows of edges are filled too.
pub(super) fn fill_pinholes(draft: &mut Draft<'_>) -> bool {
    let mut fillings = Vec::new();
    for outline in outlines(draft) {
        let Outline { vertices, size, extent, .. } = &outline;
        let corner = |k: usize| draft.points[vertices[k % vertices.len()]];
        let corners =
            || (0..vertices.len()).map(|k| [corner(k) - corner(k + 1), corner(k + 2) - corner(k + 1)]);
        let perimeter: f64 = corners().map(|[back, _]| back.norm()).sum();
        let tapers = corners().any(|[back, on]| back.normalize().dot(&on.normalize()) > CUSP);
        let is_pinhole = *extent <= (PINHOLE * size).min(PINHOLE_OF_DIAMETER * draft.given.diameter);
        let widest = if !outline.is_loop {
            0.0
        } else if tapers {
            TAPERING_CRACK
        } else {
            CRACK
        } * size;
        let largest =
            (EMPTY * outline.ring_area).min(if is_pinhole { f64::MAX } else { 0.5 * widest * perimeter });
        if let Some((triangles, area)) = filling(draft, vertices, largest) {
            let (closed, width) = if is_pinhole {
                (&mut draft.pinholes, *extent)
            } else {
                (&mut draft.cracks, 2.0 * area / perimeter)
            };
            closed.add(width, draft.points[vertices[0]]);
            outline.ring.iter().for_each(|&face| draft.faces[face].is_new = true);
            let face = Face { size: *size, is_new: true, is_pending: true, ..outline.face };
            fillings.extend(triangles.into_iter().map(|corners| Face { corners, ..face }));
        }
    }
    if !fillings.is_empty() {
        draft.replace_faces([&draft.faces[..], &fillings].concat());
    }
    !fillings.is_empty()
}

/// Halves the edges at the rim of a small hole, again and again.
pub(super) fn grade_towards_holes(draft: &mut Draft<'_>) -> Result<(), MeshError> {
    let is_small = |outline: &Outline| {
        outline.is_loop
            && outline.extent < UNRESOLVED * outline.size
            && filling(draft, &outline.vertices, EMPTY * outline.ring_area).is_some()
    };
    let mut extents = FxHashMap::default();
    for outline in outlines(draft).into_iter().filter(is_small) {
        extents.extend(outline.vertices.iter().map(|&vertex| (vertex, outline.extent)));
    }
    while !extents.is_empty() {
        let (marks, middles) = Marks::halving(draft, |draft, edge| {
            edge.iter()
                .filter_map(|end| extents.get(end))
                .any(|extent| draft.distance(edge) > FINEST * extent)
        });
        if marks.is_empty() {
            break;
        }
        let rim = draft.rim();
        for (edge, middle) in middles {
            if let [Some(&extent), Some(_)] = edge.map(|end| extents.get(&end))
                && rim.binary_search_by_key(&edge, |entry| entry.0).is_ok()
            {
                extents.insert(middle, extent);
            }
        }
        marks.split(draft)?;
    }
    Ok(())
}

/// Triangles across an outline, and their area, unless that is above `largest`. The shortest diagonals are
/// cut first.
fn filling(draft: &Draft<'_>, vertices: &[usize], largest: f64) -> Option<(Vec<[usize; 3]>, f64)> {
    let fan = vertices.windows(2).map(|edge| draft.at([vertices[0], edge[0], edge[1]]));
    let shadow = 0.5 * fan.map(|[a, b, c]| (b - a).cross(&(c - a))).sum::<Point>().norm();
    (shadow < largest).then_some(())?;
    let (mut left, mut triangles, mut area) = (vertices.to_vec(), Vec::new(), 0.0);
    while left.len() >= 3 && area < largest {
        let ear = |k: usize| [k + left.len() - 1, k, k + 1].map(|place| left[place % left.len()]);
        let diagonals = (0..left.len()).map(|k| (draft.distance([ear(k)[0], ear(k)[2]]), k));
        let best = diagonals.min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        area += draft.simplex(ear(best)).area();
        triangles.push(ear(best));
        left.remove(best);
    }
    (area < largest).then_some((triangles, area))
}

fn outlines(draft: &Draft<'_>) -> Vec<Outline> {
    // Of each vertex, its open edges: their other ends, and their faces.
    let mut exits = BTreeMap::<usize, Vec<(usize, usize)>>::new();
    for ([a, b], face) in draft.rim() {
        exits.entry(a).or_default().push((b, face));
        exits.entry(b).or_default().push((a, face));
    }
    let mut faces_at = FxHashMap::from_iter(exits.keys().map(|&vertex| (vertex, Vec::new())));
    for (index, face) in draft.faces.iter().enumerate().filter(|_| !exits.is_empty()) {
        for corner in face.corners {
            faces_at.entry(corner).and_modify(|faces| faces.push(index));
        }
    }
    let outline = |vertices: Vec<usize>, face: usize, is_loop: bool| {
        let mut ring = Vec::from_iter(vertices.iter().flat_map(|vertex| &faces_at[vertex]).copied());
        ring.sort_unstable();
        ring.dedup();
        let areas = ring
            .iter()
            .map(|&face| (draft.simplex(draft.faces[face].corners).area(), draft.faces[face].size));
        let (ring_area, sizes) =
            areas.fold((0.0, 0.0), |sum, (area, size)| (sum.0 + area, sum.1 + area * size));
        let farthest = |from: usize| {
            let distances = vertices.iter().map(|&vertex| (draft.distance([from, vertex]), vertex));
            distances.fold((0.0, from), |a, b| if b.0 > a.0 { b } else { a })
        };
        let extent = farthest(farthest(vertices[0]).1).0;
        Outline {
            vertices,
            is_loop,
            face: draft.faces[face],
            ring,
            ring_area,
            size: sizes / ring_area,
            extent,
        }
    };

    let mut starts =
        Vec::from_iter(exits.iter().map(|(&vertex, ways)| (ways.len().is_multiple_of(2), vertex)));
    // The ends of chains come first.
    starts.sort_unstable();
    let mut found = Vec::new();
    for (_, start) in starts {
        let (mut path, mut faces, mut visited) = (vec![start], Vec::new(), FxHashSet::from_iter([start]));
        while let Some((next, face)) = take_exit(draft, &mut exits, &path) {
            faces.push(face);
            if visited.insert(next) {
                path.push(next);
            } else {
                let first = path.iter().rposition(|&visited| visited == next).unwrap_or(0);
                found.push(outline(path[first..].to_vec(), faces[first], true));
                path.drain(first + 1..).for_each(|vertex| _ = visited.remove(&vertex));
                faces.truncate(first);
            }
        }
        found.extend((path.len() > 2).then(|| outline(path, faces[0], false)));
    }
    found
}

/// Removes and returns the open edge that leads on from a `path`. Where holes touch, the one that turns back
/// most sharply belongs to the same hole.
fn take_exit(
    draft: &Draft<'_>,
    exits: &mut BTreeMap<usize, Vec<(usize, usize)>>,
    path: &[usize],
) -> Option<(usize, usize)> {
    let (here, last) = (*path.last()?, path[path.len().saturating_sub(2)]);
    let towards = |vertex: usize| draft.points[vertex] - draft.points[here];
    let turn = |exit: &(usize, usize)| towards(exit.0).normalize().dot(&towards(last));
    let exit = exits[&here].iter().copied().max_by(|a, b| turn(a).total_cmp(&turn(b)))?;
    for (from, to) in [(here, exit.0), (exit.0, here)] {
        exits.get_mut(&from)?.retain(|exit| exit.0 != to);
    }
    Some(exit)
}
