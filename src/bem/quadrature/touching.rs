//! Pairs of triangles that share a corner, an edge, or everything.
//!
//! In relative coordinates the pair is a cone over a few faces. Along each ray the measure is a
//! polynomial, `ξ^a·(1 - ξ)^b` with `a + b = 2` once the `1/r` is cancelled, and each face is a pair of
//! disjoint simplices. The rays are integrated exactly, so `V(s)` is right however large `|s|·h` is.

use super::distances::Distances;
use super::windows::{DEGREES, Moments, Piece, add_powers, ladder};
use crate::bem::mesh::geometry::{Point, Simplex, gauss};
use std::sync::LazyLock;

/// Exact for a quadratic times a window's polynomials.
static RAY_RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(DEGREES / 2 + 1));

pub(in crate::bem) fn touch(a: &Simplex, b: &Simplex) -> bool {
    a.corners.iter().any(|corner| b.corners.contains(corner))
}

/// The measure along a ray by powers of `ξ`, for one, two and three common corners.
pub(in crate::bem) const PROFILES: [[f64; 3]; 3] = [[0.0, 0.0, 1.0], [0.0, 1.0, -1.0], [1.0, -2.0, 1.0]];

/// A face of the cone: a part of each triangle, which may be halved `depth` times.
pub(in crate::bem) struct Face {
    pub one: Simplex,
    pub other: Simplex,
    /// Whether `one` is the part of the second triangle.
    pub is_swapped: bool,
    pub measure: f64,
    pub depth: usize,
}

/// The common corners, and the faces. Of a triangle with itself, each also stands for its mirror image.
pub(in crate::bem) fn faces(a: &Simplex, b: &Simplex) -> (Vec<Point>, Vec<Face>) {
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

/// Appends the windows of `∫∫ δ(r - |x - y|)/|x - y|`, times `factor`, unless the two are so thin or
/// so folded that the faces are close too.
pub(in crate::bem) fn add_pieces(
    a: &Simplex,
    b: &Simplex,
    factor: f64,
    row: usize,
    samples: &mut Distances,
    out: &mut Vec<Piece>,
) -> bool {
    let (common, all) = faces(a, b);
    let weight = 4.0 * a.area() * b.area() * factor;
    samples.clear();
    let apart =
        all.iter().all(|face| samples.add(&face.one, &face.other, None, weight * face.measure, face.depth));
    if apart {
        project_rays(samples, PROFILES[common.len() - 1], row, out);
    }
    apart
}

/// Each sample `ρ` of a face spreads its mass over `r = ξ·ρ` by the `profile`, a quadratic in `ξ`.
fn project_rays(faces: &Distances, profile: [f64; 3], row: usize, out: &mut Vec<Piece>) {
    let windows = ladder(faces.range());
    let spans: Vec<(f64, f64)> = windows.iter().map(|window| window.span()).collect();
    let mut powers = vec![[0.0; DEGREES]; windows.len()];
    // Per window, the summed quadratic in r of the rays that end in it.
    let mut ending = vec![[0.0; 3]; windows.len()];
    for (length, mass) in faces.iter() {
        let last = spans.partition_point(|span| span.0 < length).saturating_sub(1);
        let quadratic = [0, 1, 2].map(|k| mass * profile[k] / length.powi(k as i32 + 1));
        integrate(quadratic, spans[last], length, &mut powers[last]);
        ending[last] = [0, 1, 2].map(|k| ending[last][k] + quadratic[k]);
    }
    let mut passing = [0.0; 3];
    for (index, &(start, width)) in spans.iter().enumerate().rev() {
        integrate(passing, (start, width), start + width, &mut powers[index]);
        passing = [0, 1, 2].map(|k| passing[k] + ending[index][k]);
        out.push(Piece::from_powers(row, windows[index], powers[index]));
    }
}

/// Adds the power moments of `quadratic`, from the window's start to `end`.
fn integrate(quadratic: [f64; 3], (start, width): (f64, f64), end: f64, powers: &mut Moments) {
    for &(node, weight) in RAY_RULE.iter() {
        let r = start + node * (end - start);
        let mass = weight * (end - start) * (quadratic[0] + r * (quadratic[1] + r * quadratic[2]));
        add_powers(powers, (start, width), r, mass);
    }
}
