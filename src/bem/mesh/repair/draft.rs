//! A surface under repair.

use crate::bem::mesh::classes::Classes;
use crate::bem::mesh::edges::{EdgeUse, by_edge, edge_uses};
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::mesh::labels::Labels;
use crate::bem::mesh::surface::{Mesh, MeshError};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

/// A gap beside an open edge is a crack if it is below this share of the triangles' size. The repair moves no
/// point by much more.
pub(super) const CRACK: f64 = 5e-3;
/// Nor does it move one by more than this share of the width of its own triangles, so narrow parts stay.
pub(super) const NARROW: f64 = 0.2;
/// The most of a face's size that is put down to the noise of a triangle soup.
pub(super) const NOISY: f64 = 0.05;

/// A triangle. Its pieces inherit all but its corners.
#[derive(Clone, Copy)]
pub(super) struct Face {
    pub corners: [usize; 3],
    pub label: usize,
    /// The part of the surface that it came from. Larger sheets have lower numbers, and smaller ones give way
    /// to them.
    pub sheet: usize,
    /// Of the triangle that it came from.
    pub size: f64,
    pub width: f64,
    /// Whether the repair has made it, and may so reshape it.
    pub is_new: bool,
    /// Whether it has yet to be tested against the others.
    pub is_pending: bool,
}

/// The gaps of one kind that were closed.
#[derive(Default)]
pub(super) struct Closed {
    pub count: usize,
    /// How wide, and where.
    pub widest: (f64, Point),
}

impl Closed {
    pub fn add(&mut self, width: f64, place: Point) {
        self.count += 1;
        self.widest = if width > self.widest.0 { (width, place) } else { self.widest };
    }
}

pub(super) struct Draft<'a> {
    pub given: &'a Mesh,
    /// From an origin near the mesh.
    pub points: Vec<Point>,
    pub origin: Point,
    pub faces: Vec<Face>,
    pub cracks: Closed,
    pub pinholes: Closed,
    /// A distance that only the rounding of the repair's own arithmetic can explain.
    pub exact: f64,
    /// One that the arithmetic which made the mesh can.
    pub flat: f64,
    labels: Labels<'a>,
    is_changed: bool,
}

impl<'a> Draft<'a> {
    pub fn new(given: &'a Mesh) -> Self {
        let (labels, label_of) = Labels::new(given);
        let face = |(index, label): (usize, usize)| {
            let (corners, simplex) = (given.triangles[index], given.simplex(index));
            let (size, width) = (simplex.size(), simplex.width());
            Face { corners, label, sheet: 0, size, width, is_new: false, is_pending: true }
        };
        let centre = Point::from(given.centre);
        // Only far coordinates can be shifted and shifted back without any rounding.
        let origin = centre.map(|x| if x.abs() > 2.0 * given.diameter { x } else { 0.0 });
        Self {
            given,
            points: given.points().iter().map(|point| point - origin).collect(),
            origin,
            faces: label_of.into_iter().enumerate().map(face).collect(),
            cracks: Closed::default(),
            pinholes: Closed::default(),
            exact: 1e-13 * given.diameter,
            flat: 1e-9 * given.diameter + 16.0 * f64::EPSILON * centre.amax(),
            labels,
            is_changed: false,
        }
    }

    pub fn finish(self) -> Mesh {
        if !self.is_changed {
            return self.given.clone();
        }
        let points = Vec::from_iter(self.points.iter().map(|point| point + self.origin));
        self.labels.mesh_of(&points, self.faces.iter().map(|face| (face.corners, face.label)))
    }

    pub fn at<const N: usize>(&self, vertices: [usize; N]) -> [Point; N] {
        vertices.map(|vertex| self.points[vertex])
    }

    pub fn simplex(&self, corners: [usize; 3]) -> Simplex {
        Simplex::new(&self.at(corners))
    }

    pub fn middle(&self, edge: [usize; 2]) -> Point {
        0.5 * self.at(edge).iter().sum::<Point>()
    }

    pub fn distance(&self, [a, b]: [usize; 2]) -> f64 {
        (self.points[a] - self.points[b]).norm()
    }

    /// Whether a point lies over a face, and is not on an edge to rounding.
    pub fn covers(&self, face: usize, point: Point) -> bool {
        let simplex = self.simplex(self.faces[face].corners);
        let (normal, margin) = (simplex.normal(), 0.1 * self.exact);
        let is_left = |[a, b]: [Point; 2]| (b - a).cross(&(point - a)).dot(&normal) > margin * (b - a).norm();
        simplex.edges().into_iter().all(is_left)
    }

    pub fn add_point(&mut self, point: Point) -> usize {
        self.points.push(point);
        self.points.len() - 1
    }

    pub fn edge_uses(&self) -> Vec<EdgeUse> {
        edge_uses(self.faces.iter().map(|face| face.corners), self.points.len())
    }

    /// The edges that only one face has, sorted.
    pub fn rim(&self) -> Vec<EdgeUse> {
        by_edge(&self.edge_uses()).filter(|uses| uses.len() == 1).map(|uses| uses[0]).collect()
    }

    /// For each vertex, `start` folded with its faces.
    pub fn at_vertices<T: Copy>(&self, start: T, fold: impl Fn(T, &Face) -> T) -> Vec<T> {
        let mut values = vec![start; self.points.len()];
        for face in &self.faces {
            face.corners.iter().for_each(|&corner| values[corner] = fold(values[corner], face));
        }
        values
    }

    /// Of each vertex, the largest sheet that it is on.
    pub fn sheets(&self) -> Vec<usize> {
        self.at_vertices(usize::MAX, |sheet, face| sheet.min(face.sheet))
    }

    /// Makes one vertex of each of these `pairs`, where the one on the largest sheet is.
    pub fn merge(&mut self, pairs: &[[usize; 2]]) {
        let (mut classes, mut sheets) = (Classes::new(self.points.len()), self.sheets());
        pairs.iter().for_each(|&[a, b]| classes.join(a, b));
        let mut is_touched = vec![false; self.points.len()];
        for vertex in 0..self.points.len() {
            let first = classes.of(vertex);
            is_touched[first] |= first != vertex;
            if sheets[vertex] < sheets[first] {
                (sheets[first], self.points[first]) = (sheets[vertex], self.points[vertex]);
            }
        }
        let mut faces = std::mem::take(&mut self.faces);
        for face in &mut faces {
            face.corners = face.corners.map(|corner| classes.of(corner));
            face.is_pending |= face.corners.iter().any(|&corner| is_touched[corner]);
        }
        self.replace_faces(faces);
    }

    /// Drops those that have lost a corner. A pending one that doubles another only adds its groups to that.
    pub fn replace_faces(&mut self, faces: Vec<Face>) {
        (self.faces, self.is_changed) = (faces, true);
        let is_touched = self.at_vertices(false, |any, face| any || face.is_pending);
        let (mut kept, mut known) = (Vec::<Face>::with_capacity(self.faces.len()), FxHashMap::default());
        for &face in &self.faces {
            let mut key = face.corners;
            key.sort_unstable();
            if key[0] == key[1] || key[1] == key[2] {
                continue;
            }
            match key.iter().all(|&corner| is_touched[corner]).then(|| known.entry(key)) {
                Some(Entry::Occupied(first)) => {
                    let first: &mut Face = &mut kept[*first.get()];
                    first.label = self.labels.union(first.label, face.label);
                    first.sheet = first.sheet.min(face.sheet);
                    continue;
                }
                Some(Entry::Vacant(entry)) => _ = entry.insert(kept.len()),
                None => {}
            }
            kept.push(face);
        }
        self.faces = kept;
    }

    /// A point as the user knows it.
    pub fn place(&self, point: Point) -> String {
        let given = point + self.origin;
        format!("({:.6}, {:.6}, {:.6})", given.x, given.y, given.z)
    }

    pub fn tangle(&self, near: &Face) -> MeshError {
        MeshError(format!(
            "triangles cross or all but coincide near {}, and cannot be cut into one surface; unite the \
             bodies in the CAD program, or move them clearly apart or into each other",
            self.place(self.simplex(near.corners).centre)
        ))
    }
}
