//! Finds where pairs of faces touch or cross.
//!
//! Simpler contacts come first, for all pairs: a corner at a corner, a corner on an edge or a face, an edge
//! across an edge, and an edge through a face. Parts that have a point in common are not tested further, so
//! neighbouring pairs cannot disagree about a contact that lies between two kinds.

use super::draft::Draft;
use super::seams::mark_seams;
use super::slack::{Pair, Slack};
use super::split::Marks;
use crate::bem::mesh::edges::{Edge, edges_of};
use crate::bem::mesh::geometry::{Point, closest_approach, closest_on_segment};

/// Whether a plane is found that parts two faces, but for the corners that they share. That settles nearly
/// all pairs of a sound mesh, and quickly.
pub(super) fn are_apart(draft: &Draft<'_>, pair: &Pair) -> bool {
    let [mut a, mut b] = pair.faces.map(|face| draft.faces[face].corners);
    let mut shared = 0;
    for place in 0..3 {
        if let Some(other) = b.iter().position(|&corner| corner == a[place]) {
            a.swap(place, shared);
            b.swap(other, shared);
            shared += 1;
        }
    }
    let ([a, b], slack) =
        ([a, b].map(|corners| draft.at(corners).map(|corner| corner - draft.points[a[0]])), pair.widest());
    let parts = |axis: Point| {
        let (low, high) = (a.map(|corner| corner.dot(&axis)), b.map(|corner| corner.dot(&axis)));
        let least = |low: &[f64], high: &[f64]| {
            high.iter().fold(f64::MAX, |a, &b| a.min(b)) - low.iter().fold(f64::MIN, |a, &b| a.max(b))
        };
        let gap = least(&low[shared..], &high).min(least(&low, &high[shared..]));
        axis.norm_squared() > 0.0 && gap > 0.0 && gap * gap > slack * slack * axis.norm_squared()
    };
    let normal = |[p, q, r]: [Point; 3]| (q - p).cross(&(r - p));
    match shared {
        0 => {
            let beside =
                |corners: [Point; 3], k: usize| (corners[(k + 1) % 3] - corners[k]).cross(&normal(corners));
            parts(b.iter().sum::<Point>() - a.iter().sum::<Point>())
                || (0..3).any(|k| parts(beside(a, k)) || parts(-beside(b, k)))
                || [normal(a), normal(b)].into_iter().any(|axis| parts(axis) || parts(-axis))
        }
        1 => {
            let [a, b] = [a, b].map(|corners| [corners[1].normalize(), corners[2].normalize()]);
            parts(b[0] + b[1] - a[0] - a[1]) || b.iter().any(|b| a.iter().any(|a| parts(b - a)))
        }
        2 => parts((normal(b).normalize() - normal(a).normalize()).cross(&a[1])),
        _ => draft.simplex(draft.faces[pair.faces[0]].corners).width() > slack,
    }
}

/// The corners that are to be one.
pub(super) fn coincident(draft: &mut Draft<'_>, slack: &Slack<'_>, pairs: &[Pair]) -> Vec<[usize; 2]> {
    let mut found = Vec::new();
    for pair in pairs {
        let [first, second] = pair.faces.map(|face| draft.faces[face].corners);
        let size = draft.faces[pair.faces[0]].size.min(draft.faces[pair.faces[1]].size);
        for (a, b) in first.into_iter().flat_map(|a| second.map(|b| (a, b))).filter(|(a, b)| a != b) {
            let is_on_edge = |(vertex, end, corners): (usize, usize, [usize; 3])| {
                let (point, mut edges) = (draft.points[vertex], edges_of(corners).into_iter());
                let touches =
                    |edge: Edge| (closest_on_segment(draft.at(edge), point) - point).norm() <= pair.slack;
                edges.any(|edge| edge.contains(&end) && !edge.contains(&vertex) && touches(edge))
            };
            let gap = draft.distance([a, b]);
            if gap <= pair.widest() && gap <= slack.between(draft, pair, &[&[a], &[b]]) {
                found.push([a, b]);
                note_gap(draft, pair, gap, a);
            } else if gap < slack.knot * size && [(a, b, second), (b, a, first)].into_iter().any(is_on_edge) {
                found.push([a, b]);
            }
        }
    }
    found
}

fn note_gap(draft: &mut Draft<'_>, pair: &Pair, gap: f64, vertex: usize) {
    if gap > pair.least_crack {
        draft.cracks.add(gap, draft.points[vertex]);
    }
}

/// The contacts of faces that have no [coincident] corners.
pub(super) struct Contacts<'a, 'mesh> {
    draft: &'a mut Draft<'mesh>,
    slack: &'a Slack<'a>,
    marks: Marks,
    /// Of each vertex.
    sheets: Vec<usize>,
    /// Vertices, and the faces into whose planes they are to move.
    moves: Vec<(usize, usize)>,
}

impl<'a, 'mesh> Contacts<'a, 'mesh> {
    /// Adds their new points to the `draft`. Returns the marks, and the vertices that are to move, with their
    /// places.
    pub fn find(
        draft: &'a mut Draft<'mesh>,
        slack: &'a Slack<'a>,
        pairs: &[Pair],
    ) -> (Marks, Vec<(usize, Point)>) {
        let mut contacts =
            Self { sheets: draft.sheets(), draft, slack, marks: Marks::default(), moves: Vec::new() };
        let both_ways =
            || pairs.iter().flat_map(|pair| [(pair, pair.faces), (pair, [pair.faces[1], pair.faces[0]])]);
        both_ways().for_each(|(pair, faces)| contacts.corners_on(pair, faces));
        pairs.iter().for_each(|pair| contacts.edges_across(pair));
        both_ways().for_each(|(pair, faces)| contacts.edges_through(pair, faces));
        mark_seams(contacts.draft, &mut contacts.marks, pairs);
        let places = contacts.places();
        (contacts.marks, places)
    }

    /// Whether a `gap` between two `parts` is closed. One that is about as near to their `ends` is left to
    /// those.
    fn closes(&self, pair: &Pair, parts: &[&[usize]], gap: f64, ends: impl Fn() -> f64) -> bool {
        if gap <= pair.slack {
            return ends() > pair.slack;
        }
        gap <= pair.widest() && gap <= self.slack.between(self.draft, pair, parts) && ends() > 2.0 * gap
    }

    fn touch(&mut self, pair: &Pair, vertex: usize, face: usize, gap: f64) {
        note_gap(self.draft, pair, gap, vertex);
        if gap > self.draft.exact && self.draft.faces[face].sheet <= self.sheets[vertex] {
            self.moves.push((vertex, face));
        }
    }

    /// The corners of one face that lie on the edges of the other, or inside it.
    fn corners_on(&mut self, pair: &Pair, [face, other]: [usize; 2]) {
        let corners = self.draft.faces[other].corners;
        let is_free = |vertex: &usize| face == other || !corners.contains(vertex);
        for vertex in self.draft.faces[face].corners.into_iter().filter(is_free) {
            let (point, mut is_placed) = (self.draft.points[vertex], face == other);
            for edge in edges_of(corners).into_iter().filter(|edge| !edge.contains(&vertex)) {
                let ends = self.draft.at(edge);
                let gap = (closest_on_segment(ends, point) - point).norm();
                if self.closes(pair, &[&[vertex], &edge], gap, || nearest(ends, point)) {
                    self.marks.put_on(self.draft, edge, vertex);
                    self.touch(pair, vertex, other, gap);
                    is_placed = true;
                }
            }
            let simplex = self.draft.simplex(corners);
            let gap = simplex.height(point).abs();
            if !is_placed
                && self.closes(pair, &[&[vertex]], gap, || f64::MAX)
                && self.draft.covers(other, point)
            {
                self.marks.put_in(other, vertex);
                self.touch(pair, vertex, other, gap);
            }
        }
    }

    fn edges_across(&mut self, pair: &Pair) {
        let mut faces = pair.faces;
        faces.sort_by_key(|&face| self.draft.faces[face].sheet);
        let [fixed, yielding] = faces.map(|face| edges_of(self.draft.faces[face].corners));
        for (a, b) in fixed.into_iter().flat_map(|a| yielding.map(|b| (a, b))) {
            if a.iter().any(|end| b.contains(end)) {
                continue;
            }
            let (x, y) = closest_approach(self.draft.at(a), self.draft.at(b));
            let (gap, ends) =
                ((x - y).norm(), || nearest(self.draft.at(a), x).min(nearest(self.draft.at(b), y)));
            let have_met = || self.marks.along(a).any(|mark| self.marks.along(b).any(|other| mark == other));
            if self.closes(pair, &[&a, &b], gap, ends) && !have_met() {
                let vertex = self.vertex_on(&[a, b], y, pair.slack, faces[1]);
                self.touch(pair, vertex, faces[0], gap);
            }
        }
    }

    /// The edges of one face that pass through the other.
    fn edges_through(&mut self, pair: &Pair, [face, other]: [usize; 2]) {
        let corners = self.draft.faces[other].corners;
        let (simplex, is_free) =
            (self.draft.simplex(corners), |edge: &Edge| !edge.iter().any(|end| corners.contains(end)));
        for edge in edges_of(self.draft.faces[face].corners).into_iter().filter(is_free) {
            let [start, end] = self.draft.at(edge);
            let (from, to) = (simplex.height(start), simplex.height(end));
            let point = start + (end - start) * (from / (from - to));
            if from * to < 0.0
                && self.draft.covers(other, point)
                && !self.marks.along(edge).any(|vertex| self.marks.holds(self.draft, other, vertex))
            {
                let vertex = self.vertex_on(&[edge], point, pair.slack, face);
                self.marks.put_in(other, vertex);
            }
        }
    }

    /// Puts a vertex on these `edges` at a `point` of a `face`: a new one, unless they have one within
    /// `slack` of it.
    fn vertex_on(&mut self, edges: &[Edge], point: Point, slack: f64, face: usize) -> usize {
        let known =
            edges.iter().flat_map(|&edge| self.marks.along(edge).filter(move |mark| !edge.contains(mark)));
        let near = known.into_iter().find(|&mark| (self.draft.points[mark] - point).norm() <= slack);
        let vertex = near.unwrap_or_else(|| {
            self.sheets.push(self.draft.faces[face].sheet);
            self.draft.add_point(point)
        });
        edges.iter().for_each(|&edge| self.marks.put_on(self.draft, edge, vertex));
        vertex
    }

    /// Vertices move into the planes that they touch, so that large flat faces stay flat.
    fn places(&mut self) -> Vec<(usize, Point)> {
        self.moves.sort_unstable();
        self.moves.dedup();
        let place = |moves: &[(usize, usize)]| {
            let planes =
                moves.iter().map(|movement| self.draft.simplex(self.draft.faces[movement.1].corners));
            let planes = planes.filter(|plane| plane.width() > self.draft.flat);
            // Projections in turn close in on the line or the point that oblique planes have in common.
            let sweeps = std::iter::repeat_n(planes, 8).flatten();
            let (vertex, _) = moves[0];
            (vertex, sweeps.fold(self.draft.points[vertex], |x, plane| x - plane.normal() * plane.height(x)))
        };
        self.moves.chunk_by(|a, b| a.0 == b.0).map(place).collect()
    }
}

fn nearest([start, end]: [Point; 2], point: Point) -> f64 {
    (start - point).norm().min((end - point).norm())
}
