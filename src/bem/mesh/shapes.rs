//! Built-in bodies.

use super::builder::{Builder, Place};
use super::geometry::{Point, Simplex};
use super::surface::Mesh;
use crate::Error;
use std::f64::consts::{PI, SQRT_2};
use std::str::FromStr;

/// A built-in body. Choices parse from `cube` and `sphere`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// The cube `[0, 1]³`.
    Cube,
    /// The unit sphere about the origin.
    Sphere,
}

impl Shape {
    /// Enough for the default pulse.
    pub(crate) const DIVISIONS: usize = 6;
    /// Keeps both shapes under a million triangles.
    pub(crate) const MOST_DIVISIONS: usize = 200;

    /// That of [`Mesh::cube`] or [`Mesh::sphere`].
    pub fn mesh(self, divisions: usize) -> Mesh {
        if self == Self::Cube { Mesh::cube(divisions) } else { Mesh::sphere(divisions) }
    }

    /// As many triangles, placed so that the field is closer to the true body's. The cube's crowd towards its edges, where
    /// the density is singular, and the sphere is blown up to its true volume.
    pub(in crate::bem) fn fitted(self, divisions: usize) -> Mesh {
        let mut mesh = self.mesh(divisions);
        let cone = |triangle: &Simplex| triangle.area() * triangle.normal().dot(&triangle.centre).abs() / 3.0;
        let scale = (4.0 / 3.0 * PI / mesh.simplices(|corner| corner).iter().map(cone).sum::<f64>()).cbrt();
        for x in mesh.vertices.iter_mut().flatten() {
            *x = if self == Self::Cube { 0.5 - 0.5 * (PI * *x).cos() } else { scale * *x };
        }
        mesh
    }

    /// The longest edge of such a mesh, times its divisions.
    pub(in crate::bem) fn fitted_edge(self) -> f64 {
        if self == Self::Cube { PI / SQRT_2 } else { 1.33 }
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match &*name.to_lowercase() {
            "cube" => Ok(Self::Cube),
            "sphere" => Ok(Self::Sphere),
            _ => Err(Error::invalid(
                "shape",
                format!("{name:?} is unknown; use cube or sphere, or read a mesh"),
            )),
        }
    }
}

impl Mesh {
    /// The cube `[0, 1]³`, with `12·divisions²` triangles. `divisions` is clamped to 1 to 200.
    pub fn cube(divisions: usize) -> Self {
        let unit = |axis: usize| Point::ith(axis % 3, 1.0);
        let faces = (0..12).map(|k| {
            let (origin, u, v) = (unit(k) * (k / 3 % 2) as f64, unit(k + 1), unit(k + 2));
            [origin, origin + if k < 6 { u } else { v }, origin + u + v]
        });
        subdivide(faces, divisions, |point| point)
    }

    /// The unit sphere about the origin, with `20·divisions²` triangles. `divisions` is clamped to 1 to 200.
    pub fn sphere(divisions: usize) -> Self {
        let golden = 0.5 * (1.0 + 5f64.sqrt());
        let sign = |bit: usize| 1.0 - 2.0 * (bit % 2) as f64;
        let corner =
            |k: usize| Point::ith(k % 3, sign(k / 3)) + Point::ith((k + 1) % 3, golden * sign(k / 6));
        let triples =
            (0..12).flat_map(|a| (0..a).flat_map(move |b| (0..b).map(move |c| [a, b, c].map(corner))));
        // The faces of the icosahedron are the triples whose edges all have length 2.
        let faces = triples.filter(|[a, b, c]| [a - b, b - c, c - a].iter().all(|edge| edge.norm() < 2.1));
        subdivide(faces, divisions, |point| point.normalize())
    }
}

fn subdivide(
    faces: impl Iterator<Item = [Point; 3]>,
    divisions: usize,
    project: impl Fn(Point) -> Point,
) -> Mesh {
    let n = divisions.clamp(1, Shape::MOST_DIVISIONS);
    let build = || {
        let mut builder = Builder::default();
        for [a, b, c] in faces {
            let at = |(i, j): (usize, usize)| {
                project((a * (n - i - j) as f64 + b * i as f64 + c * j as f64) / n as f64).into()
            };
            for (i, j) in (0..n).flat_map(|i| (0..n - i).map(move |j| (i, j))) {
                builder.add(&[(i, j), (i + 1, j), (i, j + 1)].map(at), Place::Triangle(0))?;
                if i + j + 1 < n {
                    builder.add(&[(i + 1, j), (i + 1, j + 1), (i, j + 1)].map(at), Place::Triangle(0))?;
                }
            }
        }
        builder.finish()
    };
    build().expect("the built-in shapes are sound")
}
