//! The constrained Delaunay triangulation of a plane region, which may have holes.

use nalgebra::Vector2;
use spade::handles::{FaceHandle, FixedFaceHandle, FixedVertexHandle, InnerTag};
use spade::{
    CdtEdge, ConstrainedDelaunayTriangulation, HasPosition, Point2, Triangulation, mitigate_underflow,
};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// In the plane, in units that keep it near 1.
pub(super) type Spot = Vector2<f64>;

/// A triangle is skinny if its circumradius is this many times its shortest edge: an angle below 14.5°. A
/// stricter bound takes many more triangles around small features.
const SKINNY: f64 = 2.0;
/// A point is too close to an edge of the border if it sees it under an angle with this cosine or less: 120°.
const CROWDING: f64 = -0.5;

struct Vertex {
    position: Point2<f64>,
    number: usize,
}

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        self.position
    }
}

type Face<'a> = FaceHandle<'a, InnerTag, Vertex, (), CdtEdge<()>, ()>;

fn spot_of(position: Point2<f64>) -> Spot {
    Spot::new(position.x, position.y)
}

fn position_of(spot: Spot) -> Point2<f64> {
    mitigate_underflow(Point2::new(spot.x, spot.y))
}

/// The methods that return an option give none if the border is not that of a region, or a spot is not
/// finite.
pub(super) struct Polygon {
    delaunay: ConstrainedDelaunayTriangulation<Vertex>,
    pub spots: Vec<Spot>,
    handles: Vec<FixedVertexHandle>,
    border: Vec<[usize; 2]>,
}

impl Polygon {
    /// The region lies to the left of each edge of the `border`. Of equal spots, the triangles use only one.
    pub fn new(spots: Vec<Spot>, border: Vec<[usize; 2]>) -> Option<Self> {
        let count = spots.len();
        let mut delaunay = ConstrainedDelaunayTriangulation::with_capacity(count, 3 * count, 2 * count);
        // Rows of points, one after the other, would take quadratic time; so scattered samples go first
        // (Amenta, Choi and Rote's biased order). spade's own bulk loading may differ from run to run.
        let round = |number: u64| fastrand::Rng::with_seed(number).u32(..).trailing_zeros() / 2;
        let mut order = Vec::from_iter(0..count);
        order.sort_by_cached_key(|&number| Reverse(round(number as u64)));
        let mut handles = vec![FixedVertexHandle::from_index(0); count];
        for number in order {
            handles[number] =
                delaunay.insert(Vertex { position: position_of(spots[number]), number }).ok()?;
        }
        let mut polygon = Self { delaunay, spots, handles, border: Vec::new() };
        border.iter().all(|&edge| polygon.join(edge) == 1).then_some(Self { border, ..polygon })
    }

    /// Makes a line of edges between two spots, unless it crosses another. Returns how many edges it took.
    pub fn join(&mut self, ends: [usize; 2]) -> usize {
        let [from, to] = ends.map(|end| self.handles[end]);
        if from == to { 0 } else { self.delaunay.try_add_constraint(from, to).len() }
    }

    /// Anticlockwise.
    pub fn triangles(&self) -> Option<Vec<[usize; 3]>> {
        Some(self.faces()?.into_iter().map(|face| corners(self.delaunay.face(face))).collect())
    }

    /// Those inside the border.
    fn faces(&self) -> Option<Vec<FixedFaceHandle<InnerTag>>> {
        let mut is_border = vec![false; self.delaunay.num_undirected_edges()];
        let mut entrances = Vec::with_capacity(2 * self.border.len());
        for &[from, to] in &self.border {
            let edge = self.delaunay.get_edge_from_neighbors(self.handles[from], self.handles[to])?;
            is_border[edge.as_undirected().index()] = true;
            entrances.push(edge);
        }
        let mut is_inside = vec![false; self.delaunay.num_all_faces()];
        while let Some(edge) = entrances.pop() {
            let face = edge.face().as_inner()?;
            if !std::mem::replace(&mut is_inside[face.index()], true) {
                let exits = face.adjacent_edges().into_iter();
                entrances.extend(
                    exits.filter(|exit| !is_border[exit.as_undirected().index()]).map(|exit| exit.rev()),
                );
            }
        }
        Some(self.delaunay.fixed_inner_faces().filter(|face| is_inside[face.index()]).collect())
    }

    /// Adds spots until no edge inside is longer than `longest`, and no triangle is skinny unless the border
    /// makes it so. This is Chew's refinement, with a border that stays as it is.
    pub fn refine(&mut self, longest: f64) -> Option<()> {
        let entry = |face: Face<'_>| {
            let is_bad = long_edge(face, longest).is_some() || is_skinny(face);
            is_bad.then(|| (face.circumcircle().1.to_bits(), face.fix(), corners(face)))
        };
        let faces = self.faces()?.into_iter();
        let mut largest_first =
            BinaryHeap::from_iter(faces.filter_map(|face| entry(self.delaunay.face(face))));
        while let Some((_, face, known)) = largest_first.pop() {
            let face = self.delaunay.face(face);
            let is_gone = !corners(face).iter().all(|corner| known.contains(corner));
            if !is_gone && let Some(spot) = free_circumcentre(face).or_else(|| long_edge(face, longest)) {
                let (vertex, near) =
                    (Vertex { position: position_of(spot), number: self.spots.len() }, face.vertices()[0]);
                let added = self.delaunay.insert_with_hint(vertex, near.fix()).ok()?;
                (added.index() + 1 == self.delaunay.num_vertices()).then_some(())?;
                self.spots.push(spot);
                let edges = self.delaunay.vertex(added).out_edges();
                largest_first.extend(edges.filter_map(|edge| entry(edge.face().as_inner()?)));
            }
        }
        Some(())
    }
}

fn corners(face: Face<'_>) -> [usize; 3] {
    face.vertices().map(|vertex| vertex.data().number)
}

/// The middle of the longest free edge, if that is too long.
fn long_edge(face: Face<'_>, longest: f64) -> Option<Spot> {
    let edges = face.adjacent_edges().into_iter();
    let long = edges.filter(|edge| edge.length_2() > longest * longest && !edge.is_constraint_edge());
    long.max_by(|a, b| a.length_2().total_cmp(&b.length_2()))
        .map(|edge| spot_of(edge.as_undirected().center()))
}

fn is_skinny(face: Face<'_>) -> bool {
    let radius_squared = face.circumcircle().1;
    face.adjacent_edges().iter().any(|edge| radius_squared > SKINNY * SKINNY * edge.length_2())
}

/// None if it lies beyond the border, or too close to it.
fn free_circumcentre(mut face: Face<'_>) -> Option<Spot> {
    let centre = Some(spot_of(face.circumcenter())).filter(|centre| centre.norm().is_finite())?;
    let position = position_of(centre);
    // Circumcircles grow along this walk, so it is short.
    for _ in 0..64 {
        let edges = face.adjacent_edges();
        let is_crowded = edges.iter().filter(|edge| edge.is_constraint_edge()).any(|edge| {
            let [a, b] = edge.positions().map(|end| spot_of(end) - centre);
            a.dot(&b) <= CROWDING * a.norm() * b.norm()
        });
        match edges.into_iter().find(|edge| edge.side_query(position).is_on_right_side()) {
            _ if is_crowded => return None,
            Some(exit) if exit.is_constraint_edge() => return None,
            Some(exit) => face = exit.rev().face().as_inner()?,
            None => return Some(centre),
        }
    }
    None
}
