//! Splits faces at points on their edges and inside them.

use super::draft::{Draft, Face};
use crate::bem::mesh::edges::{Edge, around, edge, edges_of};
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::polygon::{Polygon, Spot};
use crate::bem::mesh::surface::MeshError;
use rustc_hash::FxHashMap;

/// A face is laid out at least this high, over its longest edge, and its points at least this far apart along
/// an edge. So even one with no area has a sound triangulation.
const LEAST_HEIGHT: f64 = 1e-4;
const LEAST_STEP: f64 = 1e-10;

/// Where faces are to be split.
#[derive(Default)]
pub(super) struct Marks {
    /// Sorted from the edge's first end, each with its share of the way.
    on_edge: FxHashMap<Edge, Vec<(f64, usize)>>,
    inside: FxHashMap<usize, Vec<usize>>,
    /// Of a face, the pairs of its points that are to be joined by edges.
    seams: FxHashMap<usize, Vec<[usize; 2]>>,
}

impl Marks {
    /// A new vertex in the middle of each edge that `is_long`, and those edges with their middles.
    pub fn halving(
        draft: &mut Draft<'_>,
        is_long: impl Fn(&Draft<'_>, Edge) -> bool,
    ) -> (Self, Vec<(Edge, usize)>) {
        let edges = draft.faces.iter().flat_map(|face| edges_of(face.corners));
        let (mut long, mut marks) =
            (Vec::from_iter(edges.filter(|&edge| is_long(draft, edge))), Self::default());
        long.sort_unstable();
        long.dedup();
        let halve = |edge: Edge| {
            let middle = draft.add_point(draft.middle(edge));
            marks.put_on(draft, edge, middle);
            (edge, middle)
        };
        let middles = long.into_iter().map(halve).collect();
        (marks, middles)
    }

    pub fn is_empty(&self) -> bool {
        self.on_edge.is_empty() && self.inside.is_empty()
    }

    pub fn put_on(&mut self, draft: &Draft<'_>, edge: Edge, vertex: usize) {
        if !self.along(edge).any(|mark| mark == vertex) {
            let [start, end] = draft.at(edge);
            let share = (draft.points[vertex] - start).dot(&(end - start)) / (end - start).norm_squared();
            let marks = self.on_edge.entry(edge).or_default();
            marks.insert(marks.partition_point(|mark| mark.0 < share), (share, vertex));
        }
    }

    pub fn put_in(&mut self, face: usize, vertex: usize) {
        let marks = self.inside.entry(face).or_default();
        if let Err(place) = marks.binary_search(&vertex) {
            marks.insert(place, vertex);
        }
    }

    pub fn join(&mut self, face: usize, ends: [usize; 2]) {
        self.seams.entry(face).or_default().push(ends);
    }

    pub fn inside(&self, face: usize) -> &[usize] {
        self.inside.get(&face).map_or(&[], |marks| marks)
    }

    /// The vertices of an edge in order, with its ends.
    pub fn along(&self, edge: Edge) -> impl Iterator<Item = usize> + Clone {
        let marks = self.on_edge.get(&edge).into_iter().flatten().map(|mark| mark.1);
        [edge[0]].into_iter().chain(marks).chain([edge[1]])
    }

    /// All vertices of a face, sorted.
    pub fn vertices_of(&self, draft: &Draft<'_>, face: usize) -> Vec<usize> {
        let on_edges = edges_of(draft.faces[face].corners).into_iter().flat_map(|edge| self.along(edge));
        let mut all = Vec::from_iter(on_edges.chain(self.inside(face).iter().copied()));
        all.sort_unstable();
        all.dedup();
        all
    }

    pub fn holds(&self, draft: &Draft<'_>, face: usize, vertex: usize) -> bool {
        self.inside(face).binary_search(&vertex).is_ok()
            || edges_of(draft.faces[face].corners)
                .into_iter()
                .any(|edge| self.along(edge).any(|mark| mark == vertex))
    }

    /// Replaces each marked face by its pieces, which are new and pending.
    pub fn split(&self, draft: &mut Draft<'_>) -> Result<(), MeshError> {
        let mut faces = Vec::with_capacity(draft.faces.len());
        for (index, &face) in draft.faces.iter().enumerate() {
            if self.inside.contains_key(&index)
                || edges_of(face.corners).iter().any(|side| self.on_edge.contains_key(side))
            {
                let pieces = self.pieces(draft, index).ok_or_else(|| draft.tangle(&face))?;
                faces.extend(pieces.map(|corners| Face { corners, is_new: true, is_pending: true, ..face }));
            } else {
                faces.push(face);
            }
        }
        draft.replace_faces(faces);
        Ok(())
    }

    /// Points on an edge are laid out on it, wherever they truly are, so that the pieces fit those of the
    /// neighbours.
    fn pieces(&self, draft: &Draft<'_>, face: usize) -> Option<impl Iterator<Item = [usize; 3]>> {
        let mut corners = draft.faces[face].corners;
        let lengths = around(corners).map(|edge| draft.distance(edge));
        corners.rotate_left((0..3).max_by(|&a, &b| lengths[a].total_cmp(&lengths[b]))?);
        let [origin, end, top] = draft.at(corners);
        let along = (end - origin) / (end - origin).norm_squared();
        let foot = (top - origin).dot(&along);
        let rise = top - origin - (end - origin) * foot;
        let height = (rise.norm() * along.norm()).max(LEAST_HEIGHT);
        let laid_out = |point: Point| {
            Spot::new(
                (point - origin).dot(&along),
                height * (point - origin).dot(&rise) / rise.norm_squared(),
            )
        };
        let ends = [Spot::zeros(), Spot::x(), Spot::new(foot, height)];

        let (mut vertices, mut spots) = (Vec::new(), Vec::new());
        for (side, [from, to]) in around(corners).into_iter().enumerate() {
            let mut marks = self.on_edge.get(&edge([from, to])).cloned().unwrap_or_default();
            if from > to {
                marks = marks.into_iter().rev().map(|(share, vertex)| (1.0 - share, vertex)).collect();
            }
            let (mut least, mut most) = (0.0_f64, 1.0 - LEAST_STEP * (marks.len() + 1) as f64);
            for (share, vertex) in [(0.0, from)].into_iter().chain(marks) {
                let share = share.min(most).max(least);
                (least, most) = (share + LEAST_STEP, most + LEAST_STEP);
                vertices.push(vertex);
                spots.push(ends[side].lerp(&ends[(side + 1) % 3], share));
            }
        }
        let border = Vec::from_iter((0..vertices.len()).map(|place| [place, (place + 1) % vertices.len()]));
        let mut numbers = FxHashMap::from_iter(vertices.iter().copied().zip(0..));
        for &vertex in self.inside(face) {
            numbers.entry(vertex).or_insert_with(|| {
                vertices.push(vertex);
                spots.push(laid_out(draft.points[vertex]));
                vertices.len() - 1
            });
        }

        let mut polygon = Polygon::new(spots, border)?;
        let is_outer = |seam: &[usize; 2]| {
            edges_of(corners)
                .into_iter()
                .any(|edge| seam.iter().all(|&end| self.along(edge).any(|mark| mark == end)))
        };
        // Should two seams cross after all, one is left to the next round.
        for seam in self.seams.get(&face).into_iter().flatten().filter(|seam| !is_outer(seam)) {
            polygon.join(seam.map(|end| numbers[&end]));
        }
        Some(polygon.triangles()?.into_iter().map(move |piece| piece.map(|corner| vertices[corner])))
    }
}
