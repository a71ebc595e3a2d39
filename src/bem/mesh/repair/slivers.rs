//! Removes the slivers that cuts leave, by collapsing their short edges and flipping their long ones.
//!
//! Flat faces, sharp creases, open edges and the borders of groups stay where they are. Only between the
//! facets of a smooth body may the surface move, and by no more than a crack is wide.

use super::draft::{CRACK, Draft, Face};
use super::sheets::Sheet;
use crate::bem::mesh::edges::{apex, around};
use crate::bem::mesh::geometry::{Simplex, closest_on_segment};
use rustc_hash::FxHashSet;

/// A face is a sliver if its width is below this share of its length.
const SLIVER: f64 = 0.15;
/// Only edges below this share of the size of the given triangles are collapsed, so the mesh gets no coarser.
const SHORT: f64 = 0.3;
/// Facets belong to one smooth body if the cosine of their angle is above this: 30°.
const SMOOTH: f64 = 0.866;
/// A collapse may leave the worst face this much worse, as it may take several to clear a knot of slivers.
const SETBACK: f64 = 0.5;
/// A fold is no wider than this share of the size of the given triangles.
const FIN: f64 = 0.1;
const MOST_SWEEPS: usize = 16;

pub(super) fn remove_slivers(draft: &mut Draft<'_>) {
    if !draft.faces.iter().any(|face| face.is_new) {
        return;
    }
    let mut stars = vec![Vec::new(); draft.points.len()];
    for (index, face) in draft.faces.iter().enumerate() {
        face.corners.iter().for_each(|&corner| stars[corner].push(index));
    }
    let mut surgery = Surgery { draft, stars };
    for _ in 0..MOST_SWEEPS {
        if (0..surgery.draft.faces.len()).filter(|&face| surgery.improve(face)).count() == 0 {
            break;
        }
    }
    let faces = std::mem::take(&mut draft.faces);
    draft.replace_faces(faces);
}

/// Where a closed sheet has folded onto itself, narrow faces are left that stand off it.
pub(super) fn trim_fins(draft: &mut Draft<'_>, sheets: &[Sheet]) {
    let may_be_fin = |draft: &Draft<'_>, face: &Face| {
        face.is_new && sheets[face.sheet].is_closed && draft.simplex(face.corners).width() < FIN * face.size
    };
    while draft.faces.iter().any(|face| may_be_fin(draft, face)) {
        let rim = draft.rim().into_iter().map(|(_, face)| face);
        let fins = FxHashSet::from_iter(rim.filter(|&face| may_be_fin(draft, &draft.faces[face])));
        if fins.is_empty() {
            break;
        }
        let others = (0..draft.faces.len()).filter(|face| !fins.contains(face));
        draft.replace_faces(others.map(|face| draft.faces[face]).collect());
    }
}

/// Width over length.
fn quality(simplex: &Simplex) -> f64 {
    simplex.width() / simplex.longest_edge()
}

/// A face that has collapsed keeps its place, with a corner twice, until the end.
struct Surgery<'a, 'mesh> {
    draft: &'a mut Draft<'mesh>,
    /// The faces at each vertex.
    stars: Vec<Vec<usize>>,
}

impl Surgery<'_, '_> {
    fn improve(&mut self, face: usize) -> bool {
        let Face { corners, is_new, .. } = self.draft.faces[face];
        let mut edges = around(corners);
        if !is_new || edges.iter().any(|[a, b]| a == b) || quality(&self.simplex(face)) >= SLIVER {
            return false;
        }
        edges.sort_by(|&a, &b| self.draft.distance(a).total_cmp(&self.draft.distance(b)));
        let mut collapses = edges.into_iter().flat_map(|[a, b]| [[a.max(b), a.min(b)], [a.min(b), a.max(b)]]);
        collapses.any(|edge| self.collapse(edge)) || edges.into_iter().rev().any(|edge| self.flip(edge))
    }

    fn simplex(&self, face: usize) -> Simplex {
        self.draft.simplex(self.draft.faces[face].corners)
    }

    fn has(&self, face: usize, vertex: usize) -> bool {
        self.draft.faces[face].corners.contains(&vertex)
    }

    fn faces_on(&self, [a, b]: [usize; 2]) -> Vec<usize> {
        self.stars[a].iter().copied().filter(|&face| self.has(face, b)).collect()
    }

    fn neighbours(&self, vertex: usize) -> Vec<usize> {
        let corners = self.stars[vertex].iter().flat_map(|&face| self.draft.faces[face].corners);
        let mut all = Vec::from_iter(corners.filter(|&corner| corner != vertex));
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The two faces on an edge, unless it is open, a junction, or the border of a group or a sheet.
    fn plain(&self, edge: [usize; 2]) -> Option<[usize; 2]> {
        let faces: [usize; 2] = self.faces_on(edge).try_into().ok()?;
        let [a, b] = faces.map(|face| self.draft.faces[face]);
        (a.label == b.label && a.sheet == b.sheet).then_some(faces)
    }

    /// How far off the plane of a `face` the surface may get where it takes the place of `others`.
    fn leeway(&self, face: usize, others: &[usize]) -> f64 {
        let (record, normal) = (self.draft.faces[face], self.simplex(face).normal());
        let is_smooth = |&other: &usize| {
            self.draft.faces[other].sheet == record.sheet
                && self.simplex(other).normal().dot(&normal).abs() > SMOOTH
        };
        if others.iter().any(is_smooth) { CRACK * record.size } else { self.draft.flat }
    }

    /// The corners of a `face` with one replaced, and its quality then; none if that turns it over.
    fn reshaped(&self, face: usize, [from, to]: [usize; 2]) -> Option<([usize; 3], f64)> {
        let corners = self.draft.faces[face].corners.map(|corner| if corner == from { to } else { corner });
        let simplex = self.draft.simplex(corners);
        (simplex.normal().dot(&self.simplex(face).normal()) > 0.0).then(|| (corners, quality(&simplex)))
    }

    fn reshape(&mut self, face: usize, corners: [usize; 3]) {
        let record = &mut self.draft.faces[face];
        record.corners.iter().for_each(|&corner| self.stars[corner].retain(|&other| other != face));
        *record = Face { corners, is_new: true, is_pending: true, ..*record };
        if around(corners).iter().all(|[a, b]| a != b) {
            corners.iter().for_each(|&corner| self.stars[corner].push(face));
        }
    }

    fn worst(&self, faces: &[usize]) -> f64 {
        faces.iter().map(|&face| quality(&self.simplex(face))).fold(f64::MAX, f64::min)
    }

    /// Moves the first end of an edge onto the second, if it may.
    fn collapse(&mut self, edge @ [from, to]: [usize; 2]) -> bool {
        let (star, length) = (self.stars[from].clone(), self.draft.distance(edge));
        if star.iter().any(|&face| length > SHORT * self.draft.faces[face].size) {
            return false;
        }
        let (lost, staying): (Vec<usize>, Vec<usize>) = star.iter().partition(|&&face| self.has(face, to));
        // Any other common neighbour would be left with a doubled edge, and a tetrahedron with a doubled
        // face.
        let is_doubled = |&face: &usize| {
            let others = self.draft.faces[face].corners.into_iter().filter(|&corner| corner != from);
            self.stars[to].iter().any(|&neighbour| others.clone().all(|corner| self.has(neighbour, corner)))
        };
        let (neighbours, beyond) = (self.neighbours(from), self.neighbours(to));
        if neighbours.iter().filter(|vertex| beyond.contains(vertex)).count() != lost.len()
            || staying.iter().any(is_doubled)
        {
            return false;
        }
        let keeps_shape = || {
            let stays_put = |&face: &usize| {
                self.simplex(face).height(self.draft.points[to]).abs() <= self.leeway(face, &lost)
            };
            staying.iter().all(stays_put) && self.keeps_lines(edge, &neighbours)
        };
        let least_quality = (SETBACK * self.worst(&star)).min(SLIVER);
        let is_sound =
            |&face: &usize| self.reshaped(face, edge).is_some_and(|reshaped| reshaped.1 >= least_quality);
        if staying.is_empty() || !staying.iter().all(is_sound) || !keeps_shape() {
            return false;
        }
        for face in star {
            self.reshape(
                face,
                self.draft.faces[face].corners.map(|corner| if corner == from { to } else { corner }),
            );
        }
        true
    }

    /// Whether a collapse runs along the line of edges that are not [plain](Self::plain), if it starts on
    /// one.
    fn keeps_lines(&self, [from, to]: [usize; 2], neighbours: &[usize]) -> bool {
        let line =
            Vec::from_iter(neighbours.iter().copied().filter(|&vertex| self.plain([from, vertex]).is_none()));
        let point = self.draft.points[from];
        match line[..] {
            [] => true,
            // A junction is held by the planes of its faces.
            [a, b] if a == to || b == to => {
                [a, b].iter().all(|&end| self.faces_on([from, end]).len() > 2)
                    || (closest_on_segment(self.draft.at([a, b]), point) - point).norm() <= self.draft.flat
            }
            _ => false,
        }
    }

    /// Replaces an edge by the other diagonal of its two faces, if that is better.
    fn flip(&mut self, edge @ [a, b]: [usize; 2]) -> bool {
        let Some(faces @ [first, second]) = self.plain(edge) else { return false };
        let [c, d] = faces.map(|face| apex(self.draft.faces[face].corners, edge));
        let (Some(one), Some(other)) = (self.reshaped(first, [b, d]), self.reshaped(second, [a, c])) else {
            return false;
        };
        let bulge = [(first, d), (second, c)]
            .map(|(face, apex)| self.simplex(face).height(self.draft.points[apex]).abs());
        let is_better = one.1.min(other.1) > 1.01 * self.worst(&faces);
        if !is_better
            || bulge[0].min(bulge[1]) > self.leeway(first, &[second])
            || !self.faces_on([c, d]).is_empty()
        {
            return false;
        }
        self.reshape(first, one.0);
        self.reshape(second, other.0);
        true
    }
}
