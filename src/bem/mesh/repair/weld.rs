//! Joins the corners of open edges that all but coincide.

use super::boxes::{Bounds, BoxTree};
use super::draft::{CRACK, Draft, NARROW, NOISY};
use crate::bem::mesh::edges::around;

/// A corner is joined only to those within this many times the distance of the nearest. So the two faces of a
/// thin plate close up one by one, and are then no longer open.
const SPREAD: f64 = 10.0;
/// Two copies of a corner are up to this many times as far apart as one is from the nearest, in the median.
const NOISE: f64 = 5.0;

/// Returns the noise in the coordinates of a triangle soup, or 0 if the mesh is none.
pub(super) fn weld(draft: &mut Draft<'_>) -> f64 {
    let noise = noise(draft);
    loop {
        let pairs = close_pairs(draft, noise);
        if pairs.is_empty() {
            return noise;
        }
        let (nearest, mut joined) = (nearest(draft, &pairs), Vec::new());
        for (pair @ [a, b], gap) in pairs {
            if gap <= SPREAD * nearest[a].max(nearest[b]) {
                draft.cracks.add(gap, draft.points[a]);
                joined.push(pair);
            }
        }
        draft.merge(&joined);
    }
}

/// How far apart the copies of a point are, if most vertices are such copies.
fn noise(draft: &Draft<'_>) -> f64 {
    // Loose triangles have three vertices each, and those that hang together about half a one.
    if draft.points.len() <= 2 * draft.faces.len() {
        return 0.0;
    }
    let (mut nearest, middle) = (nearest(draft, &close_pairs(draft, f64::MAX)), draft.points.len() / 2);
    let median = *nearest.select_nth_unstable_by(middle, f64::total_cmp).1;
    if median < f64::MAX { NOISE * median } else { 0.0 }
}

/// Of each vertex, the distance of the nearest that it is paired with.
fn nearest(draft: &Draft<'_>, pairs: &[([usize; 2], f64)]) -> Vec<f64> {
    let mut nearest = vec![f64::MAX; draft.points.len()];
    for &(pair, gap) in pairs {
        pair.iter().for_each(|&vertex| nearest[vertex] = nearest[vertex].min(gap));
    }
    nearest
}

/// Of vertices on open edges, with their distance.
fn close_pairs(draft: &Draft<'_>, noise: f64) -> Vec<([usize; 2], f64)> {
    let mut open = Vec::from_iter(draft.rim().into_iter().flat_map(|(edge, _)| edge));
    if open.is_empty() {
        return Vec::new();
    }
    open.sort_unstable();
    open.dedup();
    let reaches =
        draft.at_vertices(0.0, |reach, face| noise.clamp(CRACK * face.size, NOISY * face.size).max(reach));
    let mut shortest = vec![f64::MAX; reaches.len()];
    for edge in draft.faces.iter().flat_map(|face| around(face.corners)) {
        let length = draft.distance(edge);
        edge.iter().for_each(|&end| shortest[end] = shortest[end].min(length));
    }
    let item = |vertex: usize| (Bounds::around([draft.points[vertex]], reaches[vertex]), vertex);
    BoxTree::new(&mut Vec::from_iter(open.into_iter().map(item))).pairs(&|a, b| {
        let gap = draft.distance([a, b]);
        (gap <= reaches[a].max(reaches[b]).min(NARROW * shortest[a].min(shortest[b])))
            .then_some(([a, b], gap))
    })
}
