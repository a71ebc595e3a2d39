//! Gmsh's element types, and the surface that a set of elements has.

use super::builder::Place;
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// Points, lines, and elements with no geometry of their own.
    Other,
    Triangle,
    Quadrangle,
    Tetrahedron,
    Pyramid,
    Prism,
    Hexahedron,
    /// The flat piece between a quadrangle and two triangles.
    Trihedron,
}

use Shape::*;

/// Runs of type numbers: the first, their shape, and the nodes of each. Zero nodes stand for a
/// polygon or polyhedron, which gives its count and lists the corners of its simplices.
#[rustfmt::skip]
const TYPES: [(u64, Shape, &[u16]); 46] = [
    (1, Other, &[2]), (2, Triangle, &[3]), (3, Quadrangle, &[4]), (4, Tetrahedron, &[4]), (5, Hexahedron, &[8]),
    (6, Prism, &[6]), (7, Pyramid, &[5]), (8, Other, &[3]), (9, Triangle, &[6]), (10, Quadrangle, &[9]),
    (11, Tetrahedron, &[10]), (12, Hexahedron, &[27]), (13, Prism, &[18]), (14, Pyramid, &[14]), (15, Other, &[1]),
    (16, Quadrangle, &[8]), (17, Hexahedron, &[20]), (18, Prism, &[15]), (19, Pyramid, &[13]),
    (20, Triangle, &[9, 10, 12, 15, 15, 21]), (26, Other, &[4, 5, 6]), (29, Tetrahedron, &[20, 35, 56, 22, 28]),
    (34, Triangle, &[0]), (35, Tetrahedron, &[0]), (36, Quadrangle, &[16, 25, 36, 12, 16, 20]),
    (42, Triangle, &[28, 36, 45, 55, 66]), (47, Quadrangle, &[49, 64, 81, 100, 121]),
    (52, Triangle, &[18, 21, 24, 27, 30]), (57, Quadrangle, &[24, 28, 32, 36, 40]), (62, Other, &[7, 8, 9, 10, 11, 2]),
    (68, Triangle, &[3, 0]), (70, Other, &[2]), (71, Tetrahedron, &[84, 120, 165, 220, 286]),
    (79, Tetrahedron, &[34, 40, 46, 52, 58]), (84, Other, &[1; 6]), (90, Prism, &[40, 75]),
    (92, Hexahedron, &[64, 125, 216, 343, 512, 729, 1000]), (99, Hexahedron, &[32, 44, 56, 68, 80, 92, 104]),
    (106, Prism, &[126, 196, 288, 405, 550, 24, 33, 42, 51, 60, 69, 78]),
    (118, Pyramid, &[30, 55, 91, 140, 204, 285, 385]), (125, Pyramid, &[21, 29, 37, 45, 53, 61, 69]),
    (132, Other, &[1, 1, 2, 3, 4]), (137, Tetrahedron, &[16]), (138, Triangle, &[4]), (139, Tetrahedron, &[5]),
    (140, Trihedron, &[4]),
];

/// The shape of a type, and its nodes. Every order lists the corners first.
pub(super) fn element_type(kind: u64) -> Option<(Shape, usize)> {
    let (first, shape, nodes) = TYPES.iter().rfind(|(first, ..)| *first <= kind)?;
    Some((*shape, (*nodes.get(usize::try_from(kind - first).ok()?)?).into()))
}

impl Shape {
    pub fn corners(self) -> usize {
        match self {
            Other => 0,
            Triangle => 3,
            Quadrangle | Tetrahedron | Trihedron => 4,
            Pyramid => 5,
            Prism => 6,
            Hexahedron => 8,
        }
    }

    /// The faces of a volume, by its corners.
    fn faces(self) -> &'static [&'static [usize]] {
        match self {
            Other | Triangle | Quadrangle => &[],
            Tetrahedron => &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[1, 2, 3]],
            Pyramid => &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
            Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
            Hexahedron => {
                &[&[0, 3, 2, 1], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]]
            }
            Trihedron => &[&[0, 3, 2, 1], &[0, 1, 3], &[1, 2, 3]],
        }
    }
}

/// The corners of a face, and where the file has it.
type Face = (Vec<u64>, Place);

#[derive(Default)]
pub(super) struct Elements {
    faces: Vec<Face>,
    /// The faces of all volumes, and how many volumes have each.
    walls: Vec<Face>,
    sides: HashMap<Vec<u64>, usize>,
    volumes: HashSet<Vec<u64>>,
    /// What each face belongs to: in MSH 4 its entity, and in MSH 2 the physical groups that it is repeated for.
    owners: HashMap<Vec<u64>, Vec<u64>>,
}

fn key(corners: &[u64]) -> Vec<u64> {
    let mut key = corners.to_vec();
    key.sort_unstable();
    key.dedup();
    key
}

impl Elements {
    pub fn add(&mut self, shape: Shape, corners: &[u64], owner: Option<u64>, place: Place) {
        if matches!(shape, Triangle | Quadrangle) {
            let owners = self.owners.entry(key(corners)).or_default();
            owners.extend(owner);
            if owner.is_none_or(|owner| owners[0] == owner) {
                self.faces.push((corners.to_vec(), place));
            }
        } else if shape != Other && self.volumes.insert(key(corners)) {
            for face in shape.faces() {
                let face: Vec<u64> = face.iter().map(|&k| corners[k]).collect();
                *self.sides.entry(key(&face)).or_default() += 1;
                self.walls.push((face, place));
            }
        }
    }

    /// The surface elements that are not inside a volume, then the rest of the volumes' boundary, each
    /// with its owners.
    pub fn surface(mut self) -> impl Iterator<Item = (Face, Vec<u64>)> {
        let listed = self.faces.len();
        self.faces.retain(|(corners, _)| self.sides.get(&key(corners)).is_none_or(|&sides| sides == 1));
        if self.faces.len() < listed {
            log::warn!(
                "dropped {} surface elements inside the volume, such as the walls between partitions",
                listed - self.faces.len()
            );
        }
        self.faces.iter().for_each(|(corners, _)| _ = self.sides.remove(&key(corners)));
        self.walls.retain(|(corners, _)| self.sides.get(&key(corners)) == Some(&1) && key(corners).len() > 2);
        self.faces.into_iter().chain(self.walls).map(move |face| {
            let owners = self.owners.get(&key(&face.0)).cloned().unwrap_or_default();
            (face, owners)
        })
    }
}
