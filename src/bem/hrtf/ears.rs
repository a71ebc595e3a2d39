//! Where the ears of a head are.

use crate::Error;
use crate::bem::Mesh;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::mesh::sides::Sides;
use crate::bem::refusal::require;

/// In diameters, how far below the skin a point may be, as landmarks and facets miss each other, and how far above it.
const DEEPEST: f64 = 0.02;
const FARTHEST: f64 = 0.25;

/// Where the pressure is taken.
#[derive(Clone, Debug, PartialEq)]
pub enum Ear {
    /// A point on the skin or close to it. One that is a little below the skin is moved up to it.
    Point([f64; 3]),
    /// One of the mesh's [groups](Mesh::groups), over which the pressure is averaged.
    Group(String),
}

pub(super) struct Skin<'a> {
    mesh: &'a Mesh,
    sides: Sides,
}

impl<'a> Skin<'a> {
    pub fn new(mesh: &'a Mesh) -> Self {
        Self { mesh, sides: Sides::new(mesh) }
    }

    /// Refuses a surface that encloses nothing, and names a place on its rim.
    pub fn check_closed(&self) -> Result<(), Error> {
        let place =
            self.mesh.on_a_rim().map_or(String::new(), |[x, y, z]| format!(" at ({x:.4}, {y:.4}, {z:.4})"));
        let reason = format!("the head is open{place}; close every hole, that of the neck too");
        require(self.sides.dry_cavities(None).next().is_some(), "mesh", &reason)
    }

    pub fn encloses(&self, point: Point) -> bool {
        self.sides.region_at(self.mesh.scaled(point)).is_some()
    }

    fn unscaled(&self, x: Point) -> [f64; 3] {
        (Point::from(self.mesh.centre()) + x * self.mesh.diameter()).into()
    }

    /// Where the line along `y` through the `centre` first meets the skin: on the left, and then on the right.
    pub fn usual_ears(&self, centre: Point) -> Result<Vec<Ear>, Error> {
        let start = self.mesh.scaled(centre);
        let ear = |side: f64| {
            // Beside the axis, since a line through an edge or a vertex may miss all triangles.
            let ray = [start, start + Point::new(1.3e-9, 2.0 * side, 0.7e-9)];
            let hits = self.sides.triangles.iter().filter_map(|triangle| triangle.piercing(ray));
            let hit =
                hits.min_by(|a, b| (side * a.y).total_cmp(&(side * b.y))).filter(|_| self.encloses(centre));
            let reason = "by default they are where the y axis leaves the head, but it starts outside; give the ears, or a centre inside the head";
            hit.map(|hit| Ear::Point(self.unscaled(hit))).ok_or_else(|| Error::invalid("ears", reason))
        };
        [1.0, -1.0].into_iter().map(ear).collect()
    }

    /// Where the ear at a `point` listens.
    pub fn place(&self, point: [f64; 3]) -> Result<[f64; 3], Error> {
        let x = self.mesh.scaled(point);
        let feet = self.sides.triangles.iter().map(|triangle| triangle.closest_point(x));
        let foot = feet.min_by(|a, b| (a - x).norm().total_cmp(&(b - x).norm())).unwrap_or(x);
        let (gap, is_inside) = ((foot - x).norm(), self.encloses(point.into()));
        let reason = format!(
            "the one at {point:?} lies {:.3e} {} the skin; move it onto the skin, and check its unit",
            gap * self.mesh.diameter(),
            if is_inside { "below" } else { "from" }
        );
        require(gap < if is_inside { DEEPEST } else { FARTHEST }, "ears", &reason)?;
        Ok(if is_inside { self.unscaled(foot) } else { point })
    }
}

/// The centroid and the area of some `triangles`.
pub(super) fn patch(mesh: &Mesh, triangles: &[usize]) -> (Point, f64) {
    let simplex =
        |&index: &usize| Simplex::new(&mesh.triangles()[index].map(|corner| mesh.vertices()[corner].into()));
    let area = triangles.iter().map(|index| simplex(index).area()).sum::<f64>();
    (triangles.iter().map(simplex).map(|part| part.centre * (part.area() / area)).sum(), area)
}
