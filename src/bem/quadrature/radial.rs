//! The distribution of distances from a point to a triangle, in closed form.
//!
//! In polar coordinates about the point's foot, `dA/r = dθ·dr`, and `r` runs from the height `z` to
//! the distance `R(θ)` of an edge. So the moments of `r` follow from `I_n = ∫ R^n dθ` along each edge.
//! With `d` the edge's distance from the foot, `l` the length along it and `a² = d² + z²`,
//!
//! ```text
//! I_0 = atan(l/d),   I_1 = d·J_-1 + z·atan(z·l/(d·R)),   I_n = d·J_(n-2) + z²·I_(n-2),
//! J_-1 = asinh(l/a),   J_0 = l,   J_n = ∫ R^n dl = (l·R^n + n·a²·J_(n-2))/(n + 1).
//! ```

use super::windows::{DEGREES, Moments, Piece, Window};
use crate::bem::mesh::geometry::{Point, Simplex};
use std::array::from_fn;

type Integrals = [f64; DEGREES + 1];

/// Sums the distributions of weighted points against one triangle.
pub(in crate::bem) struct Radial {
    normal: Point,
    /// Each edge's start, direction, outward normal and length.
    edges: [(Point, Point, Point, f64); 3],
    windows: Vec<Window>,
    ends: Vec<f64>,
    /// Per window, `∫ R^n dθ` over the rays that end in it, less `∫ z^n dθ` over those that start in it.
    sums: Vec<Integrals>,
}

impl Radial {
    /// The `windows` must follow each other from zero to the longest distance.
    pub fn new(triangle: &Simplex, windows: Vec<Window>) -> Self {
        let normal = triangle.normal();
        let edges = triangle.edges().map(|[start, end]| {
            let direction = (end - start).normalize();
            (start, direction, direction.cross(&normal), (end - start).norm())
        });
        let mut ends: Vec<f64> = windows.iter().map(|window| window.span().0).skip(1).collect();
        ends.push(f64::INFINITY);
        Self { normal, edges, sums: vec![[0.0; DEGREES + 1]; windows.len()], windows, ends }
    }

    /// The height of `x` over the plane, and the angle that the triangle fills around its foot.
    pub fn add(&mut self, x: Point, weight: f64) -> (f64, f64) {
        let z = (x - self.edges[0].0).dot(&self.normal).abs();
        let mut angle = 0.0;
        for (start, direction, outward, length) in self.edges {
            let (d, from) = ((start - x).dot(&outward), (start - x).dot(&direction));
            if d.abs() < 1e-15 * length {
                continue;
            }
            let (near, far) = (from.abs().min((from + length).abs()), from.abs().max((from + length).abs()));
            let (sign, d) = (d.signum(), d.abs());
            let at_near = along_edge(near, d, z);
            if from < 0.0 && from + length > 0.0 {
                // Up to its nearer end, the edge is the same on both sides of the foot.
                angle += 2.0 * sign * at_near[0];
                self.sweep((0.0, &[0.0; DEGREES + 1]), (near, &at_near), (d, z), 2.0 * sign * weight);
            }
            let at_far = along_edge(far, d, z);
            angle += sign * (at_far[0] - at_near[0]);
            self.sweep((near, &at_near), (far, &at_far), (d, z), sign * weight);
        }
        let mut term = weight * angle;
        for sum in &mut self.sums[self.ends.partition_point(|&end| end <= z)] {
            *sum -= term;
            term *= z;
        }
        (z, angle)
    }

    /// Shares a stretch of an edge, given by the length and the integrals at its ends, among the windows.
    fn sweep(&mut self, from: (f64, &Integrals), to: (f64, &Integrals), (d, z): (f64, f64), weight: f64) {
        let (foot, mut before) = (d * d + z * z, *from.1);
        let first = self.ends.partition_point(|end| end * end <= foot + from.0 * from.0);
        for (sums, end) in self.sums[first..].iter_mut().zip(&self.ends[first..]) {
            let crossing = (end * end - foot).sqrt();
            let after = if crossing < to.0 { along_edge(crossing, d, z) } else { *to.1 };
            (0..=DEGREES).for_each(|n| sums[n] += weight * (after[n] - before[n]));
            if crossing >= to.0 {
                return;
            }
            before = after;
        }
    }

    pub fn add_pieces(&self, row: usize, out: &mut Vec<Piece>) {
        // The angle of the rays that pass right through a window.
        let mut passing = 0.0;
        let nearest = self.sums.iter().position(|sums| sums[..2] != [0.0; 2]).unwrap_or(0);
        for (&window, sums) in self.windows.iter().zip(&self.sums).skip(nearest).rev() {
            let (start, width) = window.span();
            let mut powers: Moments = from_fn(|k| {
                let (low, high) = (start.powi(k as i32 + 1), (start + width).powi(k as i32 + 1));
                (sums[k + 1] - low * sums[0] + passing * (high - low))
                    / ((k + 1) as f64 * (0.5 * width).powi(k as i32))
            });
            // From the powers of r to those of the window's own coordinate.
            for lowest in 1..DEGREES {
                (lowest..DEGREES)
                    .rev()
                    .for_each(|k| powers[k] -= (2.0 * start / width + 1.0) * powers[k - 1]);
            }
            passing += sums[0];
            if powers[0] != 0.0 {
                out.push(Piece::from_powers(row, window, powers));
            }
        }
    }
}

/// `I_0` to `I_8`, from the foot to the length `l`.
#[inline]
fn along_edge(l: f64, d: f64, z: f64) -> Integrals {
    let foot = d * d + z * z;
    let r = (foot + l * l).sqrt();
    let mut j = [((l + r) / foot.sqrt()).ln(), l];
    let mut i = [0.0; DEGREES + 1];
    (i[0], i[1]) = ((l / d).atan(), d * j[0] + if z == 0.0 { 0.0 } else { z * (z * l / (d * r)).atan() });
    let mut term = l;
    for n in 2..=DEGREES {
        i[n] = d * j[1] + z * z * i[n - 2];
        term *= r;
        j = [j[1], (term + (n - 1) as f64 * foot * j[0]) * (n as f64).recip()];
    }
    i
}
