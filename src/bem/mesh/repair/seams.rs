//! The lines along which faces meet, from the points that they have in common.

use super::boxes::{Bounds, BoxTree};
use super::draft::Draft;
use super::slack::{PARALLEL, Pair};
use super::split::Marks;
use crate::bem::mesh::edges::edges_of;
use crate::bem::mesh::geometry::{Point, closest_approach};

/// A line in a `face`, where an `other` passes through it or has an edge on it.
struct Seam {
    face: usize,
    other: usize,
    ends: [usize; 2],
    slack: f64,
}

/// Marks the seams of these `pairs`, and the points at which three faces meet.
pub(super) fn mark_seams(draft: &mut Draft<'_>, marks: &mut Marks, pairs: &[Pair]) {
    let pairs = Vec::from_iter(pairs.iter().copied().filter(|pair| pair.faces[0] != pair.faces[1]));
    for &Pair { faces: [a, b], .. } in &pairs {
        share_points(draft, marks, a, b);
        share_points(draft, marks, b, a);
    }
    let mut all = seams(draft, marks, &pairs);
    let crossings =
        Vec::from_iter(all.chunk_by(|a, b| a.face == b.face).flat_map(|of_face| crossings(draft, of_face)));
    for &(faces, point, slack) in &crossings {
        let mut known = faces.iter().flat_map(|&face| marks.inside(face)).copied();
        let near = known.find(|&mark| (draft.points[mark] - point).norm() <= slack);
        let vertex = near.unwrap_or_else(|| draft.add_point(point));
        faces.into_iter().for_each(|face| marks.put_in(face, vertex));
    }
    if !crossings.is_empty() {
        all = seams(draft, marks, &pairs);
    }
    all.iter().for_each(|seam| marks.join(seam.face, seam.ends));
}

/// Where an edge of one face lies on the `other`, the points that third faces have put on it belong to that
/// too.
fn share_points(draft: &Draft<'_>, marks: &mut Marks, face: usize, other: usize) {
    for edge in edges_of(draft.faces[face].corners) {
        let chain = Vec::from_iter(marks.along(edge));
        let is_held = |&vertex: &usize| marks.holds(draft, other, vertex);
        let (true, Some(first)) = (chain.len() > 2, chain.iter().position(is_held)) else { continue };
        let last = chain.iter().rposition(is_held).unwrap_or(first);
        let between = Vec::from_iter(chain[first..last].iter().copied().filter(|mark| !is_held(mark)));
        let has_both = |&side: &[usize; 2]| {
            [first, last].iter().all(|&end| marks.along(side).any(|mark| mark == chain[end]))
        };
        let side = edges_of(draft.faces[other].corners).into_iter().find(has_both);
        for vertex in between {
            match side {
                Some(side) => marks.put_on(draft, side, vertex),
                None if draft.covers(other, draft.points[vertex]) => marks.put_in(other, vertex),
                None => {}
            }
        }
    }
}

/// Sorted by their faces.
fn seams(draft: &Draft<'_>, marks: &Marks, pairs: &[Pair]) -> Vec<Seam> {
    let mut faces = Vec::from_iter(pairs.iter().flat_map(|pair| pair.faces));
    faces.sort_unstable();
    faces.dedup();
    let vertices = Vec::from_iter(faces.iter().map(|&face| marks.vertices_of(draft, face)));
    let mut seams = Vec::new();
    for &Pair { faces: [a, b], slack, .. } in pairs {
        let mut add = |face: usize, other: usize, chain: &[usize]| {
            seams.extend(chain.windows(2).map(|link| Seam { face, other, ends: [link[0], link[1]], slack }));
        };
        let mut both = [a, b].map(|face| &vertices[faces.partition_point(|&listed| listed < face)]);
        both.sort_by_key(|list| list.len());
        let mut common =
            Vec::from_iter(both[0].iter().copied().filter(|vertex| both[1].binary_search(vertex).is_ok()));
        if common.len() < 2 {
            continue;
        }
        let [first, second] = [a, b].map(|face| draft.simplex(draft.faces[face].corners).normal());
        let (line, start) = (first.cross(&second), draft.points[common[0]]);
        let along = |vertex: usize| (draft.points[vertex] - start).dot(&line);
        let is_on_line =
            |&vertex: &usize| (draft.points[vertex] - start).cross(&line).norm() <= draft.flat * line.norm();
        let is_line = line.norm() >= PARALLEL || (line.norm() > 0.0 && common.iter().all(is_on_line));
        if common.len() == 2 || is_line {
            common.sort_by(|&p, &q| along(p).total_cmp(&along(q)));
            add(a, b, &common);
            add(b, a, &common);
            continue;
        }
        for (face, other) in [(a, b), (b, a)] {
            for edge in edges_of(draft.faces[other].corners) {
                add(face, other, &Vec::from_iter(marks.along(edge).filter(|mark| common.contains(mark))));
            }
        }
    }
    seams.sort_by_key(|seam| seam.face);
    seams
}

/// Of the `seams` of one face: the three faces, the point, and how near another may be to stand in for it.
fn crossings(draft: &Draft<'_>, seams: &[Seam]) -> Vec<([usize; 3], Point, f64)> {
    let item = |(index, seam): (usize, &Seam)| (Bounds::around(draft.at(seam.ends), seam.slack), index);
    BoxTree::new(&mut Vec::from_iter(seams.iter().enumerate().map(item))).pairs(&|a, b| {
        let (a, b) = (&seams[a], &seams[b]);
        (a.other != b.other && !a.ends.iter().any(|end| b.ends.contains(end))).then_some(())?;
        let (x, y) = closest_approach(draft.at(a.ends), draft.at(b.ends));
        let (faces, slack) = ([a.face, a.other, b.other], a.slack.min(b.slack));
        let is_clear = draft.at(a.ends).iter().chain(&draft.at(b.ends)).all(|end| (end - x).norm() > slack);
        let meet = (x - y).norm() <= slack && is_clear && faces.iter().all(|&face| draft.covers(face, x));
        meet.then_some((faces, x, slack))
    })
}
