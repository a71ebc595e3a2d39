//! A scattering problem as the user has posed it, and where its fluid is.

use super::geometry::Point;
use super::mesh::Mesh;
use super::sides::{Region, Sides};
use super::wall::Wall;
use super::wave::Pulse;
use crate::Error;
use std::sync::{Arc, OnceLock};

/// A point counts as on the surface within this share of a triangle's radius.
const ON_SURFACE: f64 = 0.02;

/// Something that holds for a named group, or for the whole surface.
pub(super) type ByGroup<T> = Vec<(Option<String>, T)>;

#[derive(Clone)]
pub(super) struct Scene {
    pub mesh: Mesh,
    pub pulse: Pulse,
    /// `r` and `q`.
    pub sheet: Option<(f64, f64)>,
    /// The first is for the whole surface. Later ones win.
    pub walls: ByGroup<Wall>,
    pub velocities: ByGroup<f64>,
    pub probes: Vec<Point>,
    sides: OnceLock<Arc<Sides>>,
    is_stitched: bool,
}

impl Scene {
    pub fn new(mesh: Mesh, pulse: Pulse) -> Self {
        let (walls, velocities, probes) = (vec![(None, Wall::soft())], Vec::new(), Vec::new());
        Self {
            mesh,
            pulse,
            sheet: None,
            walls,
            velocities,
            probes,
            sides: OnceLock::new(),
            is_stitched: false,
        }
    }

    pub fn replace_mesh(&mut self, mesh: Mesh) {
        (self.mesh, self.sides) = (mesh, OnceLock::new());
    }

    pub fn stitch(&mut self) {
        if !std::mem::replace(&mut self.is_stitched, true) {
            self.replace_mesh(self.mesh.clone().stitched());
        }
    }

    /// The time in which sound crosses a diameter.
    pub fn crossing(&self) -> f64 {
        self.mesh.diameter() / self.pulse.speed
    }

    /// Whether the single layer alone will do.
    pub fn is_soft(&self) -> bool {
        self.velocities.is_empty() && self.walls.iter().all(|(_, wall)| wall.is_soft())
    }

    /// Refuses a name that the mesh has not.
    pub fn check_group(&self, name: &str) -> Result<(), Error> {
        let groups = self.mesh.groups();
        let names = Vec::from_iter(groups.keys().take(200).map(|name| format!("{name:?}"))).join(", ");
        let known = match groups.len() {
            0 => "it has no named groups; give it Gmsh physical surfaces, OBJ groups or STL solids".into(),
            1..=200 => format!("its groups are {names}"),
            count => format!("the first of its {count} groups are {names}"),
        };
        let unknown = || Error::invalid("group", format!("the mesh has none named {name:?}; {known}"));
        groups.get(name).map(drop).ok_or_else(unknown)
    }

    /// For each triangle, the last of `all` that holds for it.
    pub fn by_triangle<T>(&self, all: &ByGroup<T>) -> Vec<Option<usize>> {
        let mut chosen = vec![None; self.mesh.triangles().len()];
        for (index, (group, _)) in all.iter().enumerate() {
            match group {
                Some(name) => self.mesh.groups()[name].iter().for_each(|&own| chosen[own] = Some(index)),
                None => chosen.fill(Some(index)),
            }
        }
        chosen
    }

    pub fn sides(&self) -> &Sides {
        self.sides.get_or_init(|| Sides::new(&self.mesh).into())
    }

    /// That of a point source. Without an incident wave, it is the room that all probes are in, if there is one.
    pub fn fluid(&self) -> Region {
        let region = |&point: &Point| self.sides().region_at(self.mesh.scaled(point));
        if self.pulse.is_incident() {
            return self.pulse.source().as_ref().and_then(region);
        }
        let mut regions = self
            .probes
            .iter()
            .filter(|&&probe| self.surface_at(self.mesh.scaled(probe)).is_empty())
            .map(region);
        regions.next().flatten().filter(|&room| regions.all(|other| other == Some(room)))
    }

    /// The triangles that `x`, in diameters, all but lies on, with their distances. The nearest comes first.
    pub fn surface_at(&self, x: Point) -> Vec<(usize, f64)> {
        let around = self
            .sides()
            .triangles
            .iter()
            .enumerate()
            .filter(|(_, own)| (own.centre - x).norm() < 1.1 * own.radius);
        let distances = around.map(|(index, own)| (index, (own.closest_point(x) - x).norm(), own.radius));
        let mut near =
            Vec::from_iter(distances.filter(|own| own.1 < ON_SURFACE * own.2).map(|own| (own.0, own.1)));
        near.sort_by(|a, b| a.1.total_cmp(&b.1));
        near
    }

    /// The longest way from the surface to a probe, or across the surface.
    pub fn longest_path(&self) -> f64 {
        let nearest = |probe: &Point| {
            self.mesh
                .vertices()
                .iter()
                .map(|&vertex| (probe - Point::from(vertex)).norm())
                .fold(f64::MAX, f64::min)
        };
        self.probes.iter().map(nearest).fold(self.mesh.diameter(), f64::max)
    }
}
