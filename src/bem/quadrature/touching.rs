//! Pairs of triangles that share a corner, an edge, or everything.
//!
//! In relative coordinates the pair is a cone over a few faces. Along each ray the measure is a
//! polynomial, `ξ^a·(1 - ξ)^b` with `a + b = 2` once the `1/r` is cancelled, and each face is a pair of
//! disjoint simplices. The rays are integrated exactly, so `V(s)` is right however large `|s|·h` is.

use crate::bem::mesh::geometry::{Point, Simplex};

pub(super) fn touch(a: &Simplex, b: &Simplex) -> bool {
    a.corners.iter().any(|corner| b.corners.contains(corner))
}

/// The measure along a ray by powers of `ξ`, for one, two and three common corners.
pub(super) const PROFILES: [[f64; 3]; 3] = [[0.0, 0.0, 1.0], [0.0, 1.0, -1.0], [1.0, -2.0, 1.0]];

/// A face of the cone: a part of each triangle, which may be halved `depth` times.
pub(super) struct Face {
    pub one: Simplex,
    pub other: Simplex,
    /// Whether `one` is the part of the second triangle.
    pub is_swapped: bool,
    pub measure: f64,
    pub depth: usize,
}

/// The common corners, and the faces. Of a triangle with itself, each also stands for its mirror image.
pub(super) fn faces(a: &Simplex, b: &Simplex) -> (Vec<Point>, Vec<Face>) {
    let shared = |triangle: &Simplex, other: &Simplex| -> (Vec<Point>, Vec<Point>) {
        triangle.corners.iter().partition(|corner| other.corners.contains(corner))
    };
    let ((common, only_a), (_, only_b)) = (shared(a, b), shared(b, a));
    let face = |one: &[Point], other: &[Point], is_swapped: bool, measure: f64, depth: usize| Face {
        one: Simplex::new(one),
        other: Simplex::new(other),
        is_swapped,
        measure,
        depth,
    };
    let faces = match (&common[..], &only_a[..], &only_b[..]) {
        (&[p, q], &[u], &[v]) => vec![
            face(&[q, u], &[p, v], false, 1.0, 16),
            face(&[q, v], &[p, u], true, 1.0, 16),
            face(&[v], &a.corners, true, 0.5, 20),
            face(&[u], &b.corners, false, 0.5, 20),
        ],
        (&[_], opposite_a, opposite_b) => {
            vec![face(opposite_a, &b.corners, false, 0.5, 10), face(opposite_b, &a.corners, true, 0.5, 10)]
        }
        _ => (0..3).map(|k| face(&[a.corners[k]], &a.edges()[(k + 1) % 3], false, 1.0, 64)).collect(),
    };
    (common, faces)
}
