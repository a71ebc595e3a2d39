//! Planes, and the surface that a mesh makes together with its images in them.

use super::edges::edges_of;
use super::geometry::Point;
use super::surface::Mesh;
use crate::Error;
use crate::bem::refusal::require;
use std::fmt;
use std::str::FromStr;

const AXES: [&str; 3] = ["x", "y", "z"];
/// A vertex is on a plane within this share of its shortest edge, as a crack of that width would be closed.
const ON_PLANE: f64 = 5e-3;

/// An endless wall across one of the axes: a ground, a baffle or a plane of symmetry.
///
/// Planes parse from `z=0` or `z=0:hard`, which are rigid, and from `z=0:soft`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Plane {
    pub(in crate::bem) axis: usize,
    position: f64,
    is_soft: bool,
}

impl Plane {
    /// The rigid plane on which `x` has this value.
    pub fn x(position: f64) -> Self {
        Self { axis: 0, position, is_soft: false }
    }

    /// The same for `y`.
    pub fn y(position: f64) -> Self {
        Self { axis: 1, ..Self::x(position) }
    }

    /// The same for `z`.
    pub fn z(position: f64) -> Self {
        Self { axis: 2, ..Self::x(position) }
    }

    /// With no pressure on it, as on the surface of water.
    pub fn soft(self) -> Self {
        Self { is_soft: true, ..self }
    }

    /// The field of an image, over that of its original.
    pub(in crate::bem) fn sign(self) -> f64 {
        if self.is_soft { -1.0 } else { 1.0 }
    }

    pub(in crate::bem) fn height(self, point: Point) -> f64 {
        point[self.axis] - self.position
    }

    pub(in crate::bem) fn image(self, mut point: Point) -> Point {
        point[self.axis] = self.position - self.height(point);
        point
    }
}

impl fmt::Display for Plane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}{}", AXES[self.axis], self.position, if self.is_soft { ":soft" } else { "" })
    }
}

impl FromStr for Plane {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = |text: &str| {
            let (place, wall) = text.split_once(':').unwrap_or((text, "hard"));
            let (axis, position) = place.split_once('=')?;
            Some(Self {
                axis: AXES.iter().position(|name| *name == axis.trim())?,
                position: position.trim().parse().ok()?,
                is_soft: ["hard", "soft"].iter().position(|name| *name == wall.trim())? == 1,
            })
        };
        let unknown = format!("{text:?} is unknown; use x, y or z and a number, as in z=0 or z=0:soft");
        parse(&text.to_ascii_lowercase()).ok_or_else(|| Error::invalid("plane", unknown))
    }
}

/// The images of some vertices or triangles, which come first themselves. An image is named by a bit for each plane. What lies
/// in a plane is its own image there.
#[derive(Default)]
pub(in crate::bem) struct Images {
    /// Of each image, its original and its bits.
    origins: Vec<(usize, usize)>,
    /// Of each original, its images by their bits.
    numbers: Vec<[usize; 8]>,
}

impl Images {
    /// From the bits of the `planes` that each original lies `within`.
    fn new(within: &[usize], planes: usize) -> Self {
        let mut images = Self { origins: Vec::new(), numbers: vec![[0; 8]; within.len()] };
        for bits in 0..1 << planes {
            for (original, (within, numbers)) in within.iter().zip(&mut images.numbers).enumerate() {
                numbers[bits] =
                    if bits & within == 0 { images.origins.len() } else { numbers[bits & !within] };
                images.origins.extend((bits & within == 0).then_some((original, bits)));
            }
        }
        images
    }

    pub fn original(&self, image: usize) -> usize {
        self.origins[image].0
    }

    pub fn across(&self, plane: usize, image: usize) -> usize {
        let (original, bits) = self.origins[image];
        self.numbers[original][bits ^ (1 << plane)]
    }
}

#[derive(Default)]
pub(in crate::bem) struct Mirrors {
    pub planes: Vec<Plane>,
    /// The sign of the mesh's height over each; 0 if it lies in it.
    pub sides: Vec<f64>,
    pub vertices: Images,
    pub triangles: Images,
}

impl Mirrors {
    /// Refuses `planes` that the `mesh` cannot be mirrored in.
    pub fn check(mesh: &Mesh, planes: &[Plane]) -> Result<(), Error> {
        for (index, &plane) in planes.iter().enumerate() {
            let is_near = plane.height(mesh.centre.into()).abs() < 1e3 * mesh.diameter;
            require(
                is_near,
                "plane",
                &format!("{plane} must lie within 1000 diameters of the mesh; check the unit"),
            )?;
            let reason = format!(
                "{plane} is parallel to another, which makes endless images; mesh one of them as a wall"
            );
            require(planes[..index].iter().all(|other| other.axis != plane.axis), "plane", &reason)?;
            let heights = mesh.heights_over(plane);
            let (low, high) = heights.iter().fold((0f64, 0f64), |(low, high), &h| (low.min(h), high.max(h)));
            let reason = format!(
                "the mesh reaches across {plane}, from {:.4e} to {:.4e}; cut it off there, or move the plane to its end",
                plane.position + low,
                plane.position + high
            );
            require(low == 0.0 || high == 0.0, "plane", &reason)?;
        }
        Ok(())
    }

    /// With the whole surface, in which the images follow the `mesh`'s own vertices and triangles, and share their groups.
    pub fn new(mesh: &Mesh, planes: &[Plane]) -> (Self, Mesh) {
        let (mut points, mut within, mut sides) = (mesh.points(), vec![0; mesh.vertices.len()], Vec::new());
        for (index, plane) in planes.iter().enumerate() {
            let heights = mesh.heights_over(*plane);
            let side = Some(heights.iter().sum::<f64>()).filter(|&sum| sum != 0.0).map_or(0.0, f64::signum);
            for vertex in (0..points.len()).filter(|&vertex| side * heights[vertex] <= 0.0) {
                points[vertex][plane.axis] = plane.position;
                within[vertex] |= 1 << index;
            }
            sides.push(side);
        }
        let of_triangles =
            Vec::from_iter(mesh.triangles.iter().map(|&[a, b, c]| within[a] & within[b] & within[c]));
        let [vertices, triangles] = [within, of_triangles].map(|within| Images::new(&within, planes.len()));

        let mirrors = Self { planes: planes.into(), sides, vertices, triangles };
        let Self { vertices, triangles, .. } = &mirrors;
        let points = Vec::from_iter(
            vertices.origins.iter().map(|&(vertex, bits)| mirrors.image(points[vertex], bits).0),
        );
        let corners = |&(triangle, bits): &(usize, usize)| {
            let [a, b, c] = mesh.triangles[triangle].map(|corner| vertices.numbers[corner][bits]);
            if bits.count_ones() % 2 == 0 { [a, b, c] } else { [a, c, b] }
        };
        let members = |members: &[usize]| {
            let is_member = |&image: &usize| members.binary_search(&triangles.original(image)).is_ok();
            (0..triangles.origins.len()).filter(is_member).collect()
        };
        let mut centre = Point::from(mesh.centre);
        planes.iter().for_each(|plane| centre[plane.axis] = plane.position);
        let whole = match planes {
            [] => mesh.clone(),
            _ => Mesh {
                vertices: points.iter().map(|&point| point.into()).collect(),
                triangles: triangles.origins.iter().map(corners).collect(),
                centre: centre.into(),
                diameter: 2.0 * points.iter().map(|point| (point - centre).norm()).fold(0.0, f64::max),
                groups: mesh.groups.iter().map(|(name, given)| (name.clone(), members(given))).collect(),
            },
        };
        (mirrors, whole)
    }

    /// The parts into which the planes divide space.
    pub fn parts(&self) -> usize {
        1 << self.planes.len()
    }

    /// A `point` and its images, each with the sign that a field has there.
    pub fn images(&self, point: Point) -> impl Iterator<Item = (Point, f64)> {
        (0..self.parts()).map(move |bits| self.image(point, bits))
    }

    fn image(&self, point: Point, bits: usize) -> (Point, f64) {
        let crossed = self.planes.iter().enumerate().filter(|(index, _)| bits >> index & 1 == 1);
        crossed.fold((point, 1.0), |(point, sign), (_, plane)| (plane.image(point), sign * plane.sign()))
    }

    /// The number of the plane that a `triangle` lies in.
    pub fn plane_of(&self, triangle: usize) -> Option<usize> {
        (0..self.planes.len()).find(|&plane| self.triangles.across(plane, triangle) == triangle)
    }

    pub fn is_in_rigid_plane(&self, triangle: usize) -> bool {
        self.plane_of(triangle).is_some_and(|plane| !self.planes[plane].is_soft)
    }
}

impl Mesh {
    /// Of each vertex, and zero for those that are on the `plane`.
    fn heights_over(&self, plane: Plane) -> Vec<f64> {
        let mut shortest = vec![f64::MAX; self.vertices.len()];
        for ends in self.triangles.iter().copied().flat_map(edges_of) {
            let length = (self.point(ends[0]) - self.point(ends[1])).norm();
            ends.into_iter().for_each(|end| shortest[end] = shortest[end].min(length));
        }
        let height = |(point, shortest): (Point, f64)| {
            Some(plane.height(point)).filter(|height| height.abs() > ON_PLANE * shortest).unwrap_or(0.0)
        };
        self.points().into_iter().zip(shortest).map(height).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cube_in_a_corner_shares_the_faces_that_it_stands_on() {
        let planes = [Plane::x(1e-9), Plane::z(1.0).soft()];
        let (mirrors, whole) = Mirrors::new(&Mesh::cube(1), &planes);
        assert_eq!((whole.vertices.len(), whole.triangles.len()), (18, 4 * 12 - 2 * 4));
        assert_eq!(mirrors.sides, [1.0, -1.0]);
        assert!((whole.diameter - 3.0).abs() < 1e-8);
        for (index, plane) in planes.iter().enumerate() {
            for triangle in 0..whole.triangles.len() {
                let image = whole.simplex(mirrors.triangles.across(index, triangle));
                assert!((plane.image(whole.simplex(triangle).centre) - image.centre).norm() < 1e-12);
            }
        }
    }
}
