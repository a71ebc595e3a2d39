//! A triangulated surface.

use super::edges::{EdgeUse, by_edge, edge_uses};
use super::geometry::{Point, Simplex};
use std::collections::BTreeMap;

/// Why a mesh cannot be used: the place, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct MeshError(pub(super) String);

/// A surface of flat triangles, closed or open, in any orientation. Two are equal if their vertices and triangles are,
/// whatever their groups.
#[derive(Clone, Debug)]
pub struct Mesh {
    pub(super) vertices: Vec<[f64; 3]>,
    pub(super) triangles: Vec<[usize; 3]>,
    pub(super) centre: [f64; 3],
    pub(super) diameter: f64,
    /// The triangles of each, in rising order.
    pub(super) groups: BTreeMap<String, Vec<usize>>,
}

impl PartialEq for Mesh {
    fn eq(&self, other: &Self) -> bool {
        self.vertices == other.vertices && self.triangles == other.triangles
    }
}

impl Mesh {
    /// The vertices.
    pub fn vertices(&self) -> &[[f64; 3]] {
        &self.vertices
    }

    /// The triangles, in the order of the unknowns.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.triangles
    }

    /// The area of each triangle.
    pub fn areas(&self) -> Vec<f64> {
        self.simplices(|corner| corner).iter().map(Simplex::area).collect()
    }

    /// The centre of the bounding box.
    pub fn centre(&self) -> [f64; 3] {
        self.centre
    }

    /// The diameter of the smallest ball about [`centre`](Self::centre) that holds the surface.
    pub fn diameter(&self) -> f64 {
        self.diameter
    }

    /// The named groups, each with its triangles: Gmsh's physical surfaces, the groups, objects and materials of
    /// an OBJ file, or the solids of an STL file. A triangle may be in several.
    pub fn groups(&self) -> &BTreeMap<String, Vec<usize>> {
        &self.groups
    }

    /// Names some `triangles`, in place of any group of that name.
    pub fn with_group(mut self, name: &str, triangles: &[usize]) -> Result<Self, MeshError> {
        let (mut members, count) = (triangles.to_vec(), self.triangles.len());
        members.sort_unstable();
        members.dedup();
        if members.last().is_none_or(|&last| last >= count) {
            return Err(MeshError(format!(
                "the group {name:?} needs at least one triangle, each below {count}"
            )));
        }
        self.groups.insert(name.into(), members);
        Ok(self)
    }

    pub(super) fn point(&self, vertex: usize) -> Point {
        self.vertices[vertex].into()
    }

    pub(super) fn points(&self) -> Vec<Point> {
        self.vertices.iter().map(|&vertex| vertex.into()).collect()
    }

    /// With its corners in their own order.
    pub(super) fn simplex(&self, triangle: usize) -> Simplex {
        Simplex::new(&self.triangles[triangle].map(|corner| self.point(corner)))
    }

    /// Sorted, so that the uses of each edge follow each other.
    pub(in crate::bem) fn edge_uses(&self) -> Vec<EdgeUse> {
        edge_uses(self.triangles.iter().copied(), self.vertices.len())
    }

    /// A vertex of an edge that only one triangle has.
    pub(in crate::bem) fn on_a_rim(&self) -> Option<[f64; 3]> {
        by_edge(&self.edge_uses()).find(|uses| uses.len() == 1).map(|uses| self.vertices[uses[0].0[0]])
    }

    /// How far apart points can be that were one before they were saved in single precision, or with seven digits.
    pub(super) fn rounding(&self) -> f64 {
        2e-6 * self.diameter
    }

    /// The vertices of triangle `index`, in an order that depends on the geometry alone, so that neither
    /// orientation nor numbering changes a quadrature.
    pub(in crate::bem) fn sorted_corners(&self, index: usize) -> [usize; 3] {
        let height =
            |k: &usize| Point::from(self.vertices[*k]).dot(&Point::new(1.0, 0.618_033_9, 0.271_828_1));
        let mut corners = self.triangles[index];
        corners.sort_by(|a, b| height(a).total_cmp(&height(b)));
        corners
    }

    /// A point in diameters, from the centre.
    pub(in crate::bem) fn scaled(&self, point: impl Into<Point>) -> Point {
        (point.into() - Point::from(self.centre)) / self.diameter
    }

    /// The triangles after `transform`, with [sorted corners](Self::sorted_corners).
    pub(in crate::bem) fn simplices(&self, transform: impl Fn(Point) -> Point) -> Vec<Simplex> {
        let corners = |index: usize| self.sorted_corners(index).map(|k| transform(self.vertices[k].into()));
        (0..self.triangles.len()).map(|index| Simplex::new(&corners(index))).collect()
    }
}
