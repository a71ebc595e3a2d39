//! Where the fluid of a scene is, and what it meets on each side of each triangle.

use super::scene::Scene;
use crate::Error;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::sides::Region;
use crate::bem::operators::boundary::elements;
use crate::bem::refusal::require;

/// A point on the surface is moved this share of a triangle's radius into the fluid.
const CLEARANCE: f64 = 1e-6;

/// One [side](crate::bem::mesh::sides) of a triangle.
#[derive(Clone, Copy)]
pub(super) struct Face {
    pub is_wetted: bool,
    /// Whether the normal of the [oriented](crate::bem::Mesh::oriented) mesh points to it.
    pub is_front: bool,
    /// Whether it lies behind a plane.
    pub is_image: bool,
    /// For [`Scene::wall`].
    pub wall: usize,
    /// Into the fluid before it.
    pub velocity: Option<f64>,
}

impl Scene {
    /// The two of each triangle.
    pub fn faces(&self) -> Vec<Face> {
        let (sides, normals, mirrors) = (self.sides(), elements(&self.mesh), &*self.mirrors);
        let (wetted, walls, velocities) =
            (sides.wetted(self.fluid()), self.by_triangle(&self.walls), self.by_triangle(&self.velocities));
        let face = |side: usize| {
            let (triangle, normal) = (side / 2, sides.normal(side));
            let (is_front, entry) =
                (normal.dot(&normals[triangle].normal) > 0.0, walls[triangle].unwrap_or(0));
            let is_image = match mirrors.plane_of(triangle) {
                _ if mirrors.triangles.original(triangle) != triangle => true,
                Some(plane) if mirrors.sides[plane] == 0.0 => !is_front,
                Some(plane) => mirrors.sides[plane] * normal[mirrors.planes[plane].axis] < 0.0,
                None => false,
            };
            // A screen moves as a whole, towards its front.
            let is_behind = !is_front && wetted[side ^ 1] && mirrors.plane_of(triangle).is_none();
            let velocity = velocities[triangle].map(|entry| self.velocities[entry].1);
            Face {
                is_wetted: wetted[side],
                is_front,
                is_image,
                wall: 2 * entry + usize::from(!is_front && self.walls[entry].1.is_two_sided()),
                velocity: velocity.map(|velocity| if is_behind { -velocity } else { velocity }),
            }
        };
        let mut faces = Vec::from_iter((0..wetted.len()).map(face));
        let mut settled = Vec::from_iter((0..faces.len()).filter(|&side| !faces[side].is_image));
        for (index, plane) in mirrors.planes.iter().enumerate() {
            for side in settled.clone() {
                let (Face { wall, velocity, .. }, image) = (faces[side], self.side_across(index, side));
                faces[image] =
                    Face { wall, velocity: velocity.map(|velocity| plane.sign() * velocity), ..faces[image] };
                settled.push(image);
            }
        }
        faces
    }

    /// The image of a `side` in the plane that has this `index`.
    pub fn side_across(&self, index: usize, side: usize) -> usize {
        let (image, mut normal) =
            (2 * self.mirrors.triangles.across(index, side / 2), self.sides().normal(side));
        normal[self.mirrors.planes[index].axis] *= -1.0;
        image + usize::from(normal.dot(&self.sides().normal(image)) < 0.0)
    }

    /// Whether any wall does.
    pub fn absorbs(&self) -> bool {
        self.sheet.is_some()
            || self.faces().iter().any(|face| face.is_wetted && self.wall(face.wall).yields())
    }

    /// Whether this is a room in which nothing absorbs.
    pub fn is_lossless(&self) -> bool {
        self.fluid().is_some() && !self.absorbs()
    }

    /// Whether a triangle that moves has fluid on both sides, and hides neither behind a plane.
    #[cfg(feature = "cli")]
    pub fn moves_a_screen(&self) -> bool {
        let radiates = |face: &Face| face.is_wetted && !face.is_image && face.velocity.is_some();
        self.moves() && self.faces().chunks_exact(2).any(|both| both.iter().all(radiates))
    }

    /// The field jumps at the surface. So this moves a point that is on it, or just behind it, to the fluid's side. Both are in
    /// diameters.
    pub fn way_into_fluid(&self) -> impl Fn(Point) -> Point {
        let fluid: Option<Region> = (!self.is_soft()).then(|| self.fluid());
        let wetted = fluid.map(|fluid| self.sides().wetted(fluid));
        move |x| {
            let Some(wetted) = &wetted else { return x };
            let sides = self
                .surface_at(x)
                .into_iter()
                .flat_map(|(t, distance)| [(2 * t, distance), (2 * t + 1, distance)]);
            let Some((side, distance)) = sides.into_iter().find(|near| wetted[near.0]) else { return x };
            let triangle = &self.sides().triangles[side / 2];
            if distance > 0.5 * CLEARANCE * triangle.radius && Some(self.sides().region_at(x)) == fluid {
                return x;
            }
            triangle.closest_point(x).lerp(&triangle.centre, 1e3 * CLEARANCE)
                + self.sides().normal(side) * (CLEARANCE * triangle.radius)
        }
    }

    /// Refuses a `source` that does not tell where the fluid is, and planes that the fluid does not touch.
    pub fn check_fluid(&self, source: Option<Point>) -> Result<(), Error> {
        let mirrors = &*self.mirrors;
        for (plane, side) in mirrors.planes.iter().zip(&mirrors.sides) {
            let is_behind =
                source.is_some_and(|source| side * plane.height(source) < -1e-6 * self.given.diameter());
            require(
                !is_behind,
                "source",
                &format!("it lies behind the plane {plane}; move it to the mesh's side"),
            )?;
        }
        if self.is_soft() || (source.is_none() && mirrors.planes.is_empty()) {
            return Ok(());
        }
        let wetted = self.sides().wetted(self.fluid());
        for (index, plane) in mirrors.planes.iter().enumerate() {
            let reason = format!(
                "the room is closed off from {plane}; leave out the plane, or the room's triangles in it"
            );
            require(
                (0..wetted.len()).all(|side| wetted[side] == wetted[self.side_across(index, side)]),
                "plane",
                &reason,
            )?;
        }
        let is_between = |&(triangle, distance): &(usize, f64)| {
            let is_on = distance <= 0.5 * CLEARANCE * self.sides().triangles[triangle].radius;
            is_on && wetted[2 * triangle] && wetted[2 * triangle + 1] && !mirrors.is_in_rigid_plane(triangle)
        };
        let is_on_screen =
            source.is_some_and(|source| self.surface_at(self.mesh.scaled(source)).iter().any(is_between));
        let reason = "it lies on an open surface, which has the fluid on both sides; move it a little towards one of them";
        require(!is_on_screen, "source", reason)
    }
}
