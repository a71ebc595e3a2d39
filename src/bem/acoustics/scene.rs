//! A scattering problem as the user has posed it, and where its fluid is.

use super::wall::Wall;
use super::wave::Pulse;
use crate::Error;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::mesh::sides::{Region, Sides};
use crate::bem::mesh::{Mesh, Mirrors, Plane};
use crate::bem::refusal::require;
use std::sync::{Arc, OnceLock};

/// A point counts as on the surface within this share of a triangle's radius.
const ON_SURFACE: f64 = 0.02;

const EDGE_PER_WAVELENGTH: f64 = 0.2;

/// A dent of fewer diameters traps nothing that a mesh resolves.
const FLAT: f64 = 1e-3;

/// The first harmonic of an odd law.
const HARMONIC: f64 = 3.0;

/// Something that holds for a named group, or for the whole surface.
pub(super) type ByGroup<T> = Vec<(Option<String>, T)>;

#[derive(Clone)]
pub(super) struct Scene {
    /// The user's surface, and the whole that it makes with its images.
    pub given: Mesh,
    pub mesh: Mesh,
    pub mirrors: Arc<Mirrors>,
    /// The longest edges are at most this share of a wavelength.
    pub edge_per_wavelength: f64,
    pub pulse: Pulse,
    /// The [passages](Self::passage) of all problems that share its run.
    pub others: Vec<(f64, f64)>,
    /// The root of the sharpness of the user's pulse. It scales the unknowns, for any other pulse too.
    pub typical_rate: f64,
    /// `r` and `q`.
    pub sheet: Option<(f64, f64)>,
    /// The first is for the whole surface. Later ones win.
    pub walls: ByGroup<Wall>,
    /// Whether that first one was given.
    pub has_wall: bool,
    pub velocities: ByGroup<f64>,
    pub probes: Vec<Point>,
    sides: OnceLock<Arc<Sides>>,
    is_stitched: bool,
}

impl Scene {
    pub fn new(mesh: Mesh, pulse: Pulse) -> Self {
        let (walls, velocities, probes) = (vec![(None, Wall::soft())], Vec::new(), Vec::new());
        let (mirrors, whole) = Mirrors::new(&mesh, &[]);
        Self {
            given: mesh,
            mesh: whole,
            mirrors: mirrors.into(),
            edge_per_wavelength: EDGE_PER_WAVELENGTH,
            typical_rate: pulse.sharpness.sqrt(),
            pulse,
            others: Vec::new(),
            sheet: None,
            walls,
            has_wall: false,
            velocities,
            probes,
            sides: OnceLock::new(),
            is_stitched: false,
        }
    }

    pub fn replace_mesh(&mut self, mesh: Mesh) {
        self.given = mesh;
        self.mirror(&self.mirrors.planes.clone());
    }

    pub fn mirror(&mut self, planes: &[Plane]) {
        let (mirrors, whole) = Mirrors::new(&self.given, planes);
        (self.mesh, self.mirrors, self.sides) = (whole, mirrors.into(), OnceLock::new());
    }

    /// Wall `2k` is the front of entry `k` of the walls, and `2k + 1` is its back.
    pub fn wall(&self, number: usize) -> &Wall {
        self.walls[number / 2].1.sides()[number % 2]
    }

    /// When the peak of the incident wave and of each of its images is at a `point`, and its height there.
    pub fn peaks(&self, point: Point) -> impl Iterator<Item = (f64, f64)> {
        self.mirrors.images(point).map(|(image, sign)| {
            let (time, height) = self.pulse.peak(image);
            (time, sign * height)
        })
    }

    pub fn stitch(&mut self) -> Result<(), Error> {
        if !std::mem::replace(&mut self.is_stitched, true) {
            self.replace_mesh(
                self.given.stitched().map_err(|error| Error::invalid("mesh", error.to_string()))?,
            );
        }
        Ok(())
    }

    /// The time in which sound crosses a diameter.
    pub fn crossing(&self) -> f64 {
        self.mesh.diameter() / self.pulse.speed
    }

    /// Whether the single layer alone will do.
    pub fn is_soft(&self) -> bool {
        // A triangle in a soft plane has no flux.
        let is_in = |(index, plane): (usize, &Plane)| {
            plane.sign() < 0.0
                && (0..self.given.triangles().len())
                    .any(|triangle| self.mirrors.plane_of(triangle) == Some(index))
        };
        self.velocities.is_empty()
            && self.walls.iter().all(|(_, wall)| wall.is_soft())
            && !self.mirrors.planes.iter().enumerate().any(is_in)
    }

    /// Walls that move for another excitation stand still here.
    pub fn moves(&self) -> bool {
        self.velocities.iter().any(|velocity| velocity.1 != 0.0)
    }

    pub fn is_linear(&self) -> bool {
        self.walls.iter().all(|(_, wall)| wall.is_linear())
            && self.sheet.is_none_or(|(_, quadratic)| quadratic == 0.0)
    }

    /// The angular frequency up to which shells must hold the density. A nonlinear law adds harmonics to the pulse.
    pub fn highest_frequency(&self) -> f64 {
        self.pulse.highest_frequency() * if self.is_linear() { 1.0 } else { HARMONIC }
    }

    /// Whether sound may be held back for long. A convex body cannot do that, unless its walls have a memory.
    pub fn may_trap(&self) -> bool {
        let vertices = Vec::from_iter(self.mesh.vertices().iter().map(|&vertex| self.mesh.scaled(vertex)));
        let parts_vertices = |triangle: &Simplex| {
            let normal = triangle.normal();
            let has_any =
                |side: f64| vertices.iter().any(|x| side * (x - triangle.centre).dot(&normal) > FLAT);
            has_any(1.0) && has_any(-1.0)
        };
        let has_memory = self.sheet.is_some() || self.walls.iter().any(|(_, wall)| wall.has_memory());
        has_memory || self.fluid().is_some() || self.sides().triangles.iter().any(parts_vertices)
    }

    /// The group of this name, or else those whose names differ from it only in case.
    pub fn groups_named(&self, name: &str) -> Result<Vec<String>, Error> {
        let groups = self.mesh.groups();
        let is_meant = |group: &&String| match groups.contains_key(name) {
            true => *group == name,
            false => group.to_lowercase() == name.to_lowercase(),
        };
        let meant = Vec::from_iter(groups.keys().filter(is_meant).cloned());
        let known = match groups.len() {
            0 => "it has no named groups; give it Gmsh physical surfaces, OBJ groups or STL solids".into(),
            _ => format!("its groups are {}", listed(groups.keys())),
        };
        require(!meant.is_empty(), "group", &format!("the mesh has none named {name:?}; {known}"))
            .map(|()| meant)
    }

    /// Once a group has a wall or a velocity, a triangle with neither is more likely forgotten than meant to be soft.
    pub fn check_walls(&self) -> Result<(), Error> {
        if self.has_wall || (self.walls.len() == 1 && self.velocities.is_empty()) {
            return Ok(());
        }
        let (walls, velocities) = (self.by_triangle(&self.walls), self.by_triangle(&self.velocities));
        let mut is_bare =
            Vec::from_iter(walls.iter().zip(&velocities).map(|given| given == (&Some(0), &None)));
        is_bare.truncate(self.given.triangles().len());
        let (count, groups) = (is_bare.iter().filter(|&&lacks| lacks).count(), self.given.groups());
        let bare = groups.iter().filter(|(_, members)| members.iter().any(|&triangle| is_bare[triangle]));
        let names = listed(bare.map(|(name, _)| name));
        groups.values().flatten().for_each(|&triangle| is_bare[triangle] = false);
        let place = match (names.is_empty(), is_bare.contains(&true)) {
            (true, _) => format!("in none of the groups {}", listed(groups.keys())),
            (false, true) => format!("in the groups {names}, or in none"),
            (false, false) => format!("in the groups {names}"),
        };
        let reason = format!(
            "{count} triangles have none, though others have a wall or a velocity; they are {place}. Give those their \
             walls, or give one for the whole surface, as in --wall hard or --wall soft"
        );
        require(count == 0, "wall", &reason)
    }

    /// For each triangle, the last of `all` that holds for it.
    pub fn by_triangle<T>(&self, all: &ByGroup<T>) -> Vec<Option<usize>> {
        let mut chosen = vec![None; self.mesh.triangles().len()];
        for (index, (group, _)) in all.iter().enumerate() {
            match group {
                Some(name) => {
                    self.mesh.groups()[name].iter().for_each(|&triangle| chosen[triangle] = Some(index))
                }
                None => chosen.fill(Some(index)),
            }
        }
        chosen
    }

    pub fn sides(&self) -> &Sides {
        self.sides.get_or_init(|| Sides::new(&self.mesh).into())
    }

    /// That of a point source. Without an incident wave, or with a source on a wall, it is the room that all probes are in,
    /// if there is one.
    pub fn fluid(&self) -> Region {
        let region = |&point: &Point| self.sides().region_at(self.mesh.scaled(point));
        let is_clear = |point: &&Point| self.surface_at(self.mesh.scaled(**point)).is_empty();
        let source = self.pulse.source();
        if self.pulse.is_incident() && source.iter().all(|source| is_clear(&source)) {
            return source.as_ref().and_then(region);
        }
        let mut regions = self.probes.iter().filter(is_clear).map(region);
        let common = regions.next().filter(|&first| first.is_none() || regions.all(|other| other == first));
        common.unwrap_or_else(|| source.as_ref().and_then(region))
    }

    /// The triangles that `x`, in diameters, all but lies on, with their distances. The nearest comes first.
    pub fn surface_at(&self, x: Point) -> Vec<(usize, f64)> {
        let around = self
            .sides()
            .triangles
            .iter()
            .enumerate()
            .filter(|(_, triangle)| (triangle.centre - x).norm() < 1.1 * triangle.radius);
        let distances =
            around.map(|(index, triangle)| (index, (triangle.closest_point(x) - x).norm(), triangle.radius));
        let mut near = Vec::from_iter(
            distances.filter(|near| near.1 < ON_SURFACE * near.2).map(|near| (near.0, near.1)),
        );
        near.sort_by(|a, b| a.1.total_cmp(&b.1));
        near
    }

    /// A triangle that the fluid touches has about half a vertex unless it is soft, and an unknown of its own unless it is
    /// rigid. The rim of a screen has none.
    pub fn least_unknowns(&self) -> usize {
        if self.is_soft() {
            return self.given.triangles().len();
        }
        let (wetted, mut walls) = (self.sides().wetted(self.fluid()), self.by_triangle(&self.walls));
        walls.truncate(self.given.triangles().len());
        let halves = |(wetted, wall): (&[bool], &Option<usize>)| {
            let wall = &self.walls[wall.unwrap_or(0)].1;
            usize::from(wetted.contains(&true))
                * (usize::from(!wall.is_soft()) + 2 * usize::from(!wall.is_hard()))
        };
        let rim = self.given.vertices().len().saturating_sub(walls.len() / 2);
        (wetted.chunks_exact(2).zip(&walls).map(halves).sum::<usize>() / 2).saturating_sub(rim)
    }

    /// When the signal's time 0 first meets the surface.
    pub fn arrival(&self) -> f64 {
        self.passage().0
    }

    /// The same, and when it leaves.
    pub fn passage(&self) -> (f64, f64) {
        let ((first, last), pulse) = (self.pulse.passage(&self.mesh), &self.pulse);
        if self.moves() { (first.min(pulse.delay), last.max(pulse.delay)) } else { (first, last) }
    }

    /// Of all pulses in the run together.
    pub fn common_passage(&self) -> (f64, f64) {
        self.others.iter().fold(self.passage(), |all, other| (all.0.min(other.0), all.1.max(other.1)))
    }

    /// A time by which the pulse has passed, and its echo is two diameters away and past the probes.
    pub fn duration(&self) -> f64 {
        let Self { mesh, pulse, probes, .. } = self;
        let reach = |probe: &Point| (probe - Point::from(mesh.centre())).norm() / pulse.speed;
        let tail = self.crossing().max(3.0 / pulse.sharpness.sqrt());
        let travel = probes.iter().map(|probe| reach(probe) + tail).fold(2.0 * self.crossing(), f64::max);
        (self.common_passage().1 + pulse.length()).max(0.0) + travel
    }

    /// Whether a `point` is on the wrong side of the surface, given the `fluid`. A resistive sheet lets sound through.
    pub fn is_dry(&self, point: Point, fluid: Region) -> bool {
        let x = self.mesh.scaled(point);
        self.sheet.is_none() && self.sides().region_at(x) != fluid && self.surface_at(x).is_empty()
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

/// The first few hundred `names`, quoted.
fn listed<'a>(mut names: impl Iterator<Item = &'a String>) -> String {
    let shown = Vec::from_iter(names.by_ref().take(200).map(|name| format!("{name:?}"))).join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
