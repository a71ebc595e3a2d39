//! The pressures and fluxes that a scene has to be solved for.
//!
//! Each is the coefficient of a *function* on the whole surface. Functions that are images of each other share one unknown.

use super::orbits::Orbits;
use crate::Error;
use crate::bem::acoustics::faces::Face;
use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::geometry::Point;
use crate::bem::quadrature::{Basis, Element, Pole, Shape};
use crate::bem::refusal::require;
use std::ops::Range;

/// One triangle.
pub(super) struct Patch {
    /// If one side is wetted, the normal points to it.
    pub element: Element,
    /// Those that are wetted.
    pub sides: Vec<Side>,
    /// Its function.
    pub flux: Option<usize>,
    /// Whether it is rigid and has a flux, with the inside of a body behind it.
    pub is_vent: bool,
    /// The triangle that it is an image of, or itself.
    original: usize,
}

pub(super) struct Side {
    /// Its number among the scene's [faces](Scene::faces).
    pub face: usize,
    /// 1 along the normal, or -1 against it.
    pub sign: f64,
    /// The functions of its corners, unless those have no pressure.
    pub pressures: [Option<usize>; 3],
    /// Its wall, unless that is rigid or soft.
    pub yielding: Option<usize>,
}

#[derive(Default)]
pub(super) struct Unknowns {
    pub patches: Vec<Patch>,
    /// Of each function: its unknown, and the sign with which it has that.
    pub owners: Vec<(usize, f64)>,
    /// Of those that radiate, which come first.
    places: Vec<Point>,
    pub count: usize,
    /// The unknowns before these are pressures, and so are those after them, which lie in rigid planes.
    pub fluxes: Range<usize>,
    /// Their values for the pressure 1 all over a closed room. None in the open, and where a wall is soft.
    pub uniform: Option<Vec<f64>>,
    /// Those of the functions for the pressure 1 on all walls, and for the jump 1 across rigid screens.
    constant: Vec<f64>,
}

impl Unknowns {
    pub fn new(scene: &Scene) -> Result<Self, Error> {
        let mut unknowns = Self::default();
        // A soft surface has no pressures, so it needs no sides, and may overlap itself. Every triangle has a flux, whether it
        // is wetted or not.
        if scene.is_soft() {
            let triangles = scene.mesh.simplices(|corner| scene.mesh.scaled(corner));
            let patches = triangles
                .into_iter()
                .map(|simplex| (Element::triangle(simplex, simplex.normal()), Vec::new(), true));
            unknowns.add_patches(scene, patches);
            return Ok(unknowns);
        }
        let (sides, faces) = (scene.sides(), scene.faces());
        let moves = faces.iter().any(|face| face.is_wetted && face.velocity.is_some());
        let reason = "the fluid touches none of its triangles; a point source, or else the probes, tell where the fluid is";
        require(scene.velocities.is_empty() || moves, "velocity", reason)?;

        let (has_flux, is_on_body) = fluxes(scene, &faces);
        let functions = unknowns.add_pressures(scene, &faces, &has_flux);
        let patch = |triangle: usize| {
            let (simplex, turn) =
                (sides.triangles[triangle], if faces[2 * triangle].is_wetted { 1.0 } else { -1.0 });
            let side = |(sign, face): (f64, usize)| {
                let Face { is_wetted, wall, .. } = faces[face];
                let (pressures, yielding) =
                    (sides.fans[face].map(|fan| functions[fan]), scene.wall(wall).yields().then_some(wall));
                is_wetted.then_some(Side { face, sign, pressures, yielding })
            };
            let wetted = [(turn, 2 * triangle), (-turn, 2 * triangle + 1)].into_iter().filter_map(side);
            (Element::triangle(simplex, turn * simplex.normal()), wetted.collect(), has_flux[triangle])
        };
        unknowns.add_patches(scene, (0..has_flux.len()).map(patch));
        for (patch, is_on_body) in unknowns.patches.iter_mut().zip(is_on_body) {
            let is_rigid = |side: &Side| side.yielding.is_none() && !is_soft(scene, &faces[side.face]);
            patch.is_vent = patch.flux.is_some() && is_on_body && patch.sides.iter().all(is_rigid);
        }
        unknowns.add_level_pressures(scene, &faces);
        let reason = "a rigid screen needs vertices inside its rim, and must not lie in a rigid plane; refine it, as a maximum \
                      frequency does";
        require(unknowns.count > 0, "mesh", reason).map(|()| unknowns)
    }

    /// One that has the `sign` times the unknown of its `orbit`, which is new if it has none yet. It radiates if it has a `place`.
    fn add_function(&mut self, place: Option<Point>, orbit: &mut Option<usize>, sign: f64) -> usize {
        let unknown = *orbit.get_or_insert(self.count);
        self.count = self.count.max(unknown + 1);
        self.owners.push((unknown, sign));
        self.places.extend(place);
        self.owners.len() - 1
    }

    /// Returns the function of each fan that has one.
    fn add_pressures(&mut self, scene: &Scene, faces: &[Face], has_flux: &[bool]) -> Vec<Option<usize>> {
        let (sides, mirrors) = (scene.sides(), &*scene.mirrors);
        let (fans, count) = (&sides.fans, 3 * sides.fans.len());
        let corners = || {
            (0..faces.len())
                .filter(|&side| faces[side].is_wetted)
                .flat_map(|side| (0..3).map(move |corner| (side, corner)))
        };
        let is_screen = |side: usize| faces[side ^ 1].is_wetted;
        // On a rigid screen only the jump of the pressure counts. So the fans about each of its vertices may rise together, and
        // one of them is left at zero.
        let (mut images, mut together) = (Orbits::new(count), Orbits::new(count));
        for (side, corner) in corners() {
            is_screen(side).then(|| together.join(fans[side][corner], fans[side ^ 1][corner], 1.0));
            for (index, plane) in mirrors.planes.iter().enumerate() {
                let (image, vertex) =
                    (scene.side_across(index, side), scene.mesh.sorted_corners(side / 2)[corner]);
                let is_other = |&other: &usize| other != mirrors.vertices.across(index, vertex);
                let place = scene.mesh.sorted_corners(image / 2).into_iter().take_while(is_other).count();
                for orbits in [&mut images, &mut together] {
                    orbits.join(fans[side][corner], fans[image][place], plane.sign());
                }
            }
        }
        let (mut is_zero, mut is_tied) = (vec![false; count], vec![false; count]);
        for (side, corner) in corners() {
            is_zero[fans[side][corner]] |= is_soft(scene, &faces[side]);
            is_tied[together.of(fans[side][corner]).0] |=
                !is_screen(side) || (has_flux[side / 2] && !mirrors.is_in_rigid_plane(side / 2));
        }
        let (mut functions, mut of_orbits, mut uniform) = (vec![None; count], vec![None; count], Vec::new());
        for (side, corner) in corners().filter(|(side, _)| !mirrors.is_in_rigid_plane(side / 2)) {
            let fan = fans[side][corner];
            let ((orbit, sign), (first, rise)) = (images.of(fan), together.of(fan));
            let is_left = orbit == first && rise != 0.0 && !is_tied[first];
            if functions[fan].is_none() && !is_zero[fan] && sign != 0.0 && !is_left {
                let place = sides.triangles[side / 2].corners[corner];
                functions[fan] = Some(self.add_function(Some(place), &mut of_orbits[orbit], sign));
                uniform.resize(self.count, f64::from(is_tied[first]));
                self.constant.push(if faces[side].is_front || is_tied[first] { 1.0 } else { -1.0 });
            }
        }
        let leaks = is_zero.contains(&true) || mirrors.planes.iter().any(|plane| plane.sign() < 0.0);
        self.uniform = (scene.fluid().is_some() && !leaks).then_some(uniform);
        functions
    }

    /// From each triangle's element and sides, and whether it has a flux.
    fn add_patches(&mut self, scene: &Scene, patches: impl Iterator<Item = (Element, Vec<Side>, bool)>) {
        let (mirrors, count) = (&*scene.mirrors, scene.mesh.triangles().len());
        let (mut images, mut of_orbits) = (Orbits::new(count), vec![None; count]);
        for (index, plane) in mirrors.planes.iter().enumerate() {
            (0..count).for_each(|triangle| {
                images.join(triangle, mirrors.triangles.across(index, triangle), plane.sign())
            });
        }
        let first = self.count;
        for (triangle, (element, sides, has_flux)) in patches.enumerate() {
            let (original, sign) = images.of(triangle);
            let flux = (has_flux && sign != 0.0)
                .then(|| self.add_function(Some(element.simplex.centre), &mut of_orbits[original], sign));
            self.patches.push(Patch { element, sides, flux, is_vent: false, original });
        }
        self.fluxes = first..self.count;
    }

    /// A triangle in a rigid plane has no jump, so its pressure is constant like its flux. A linear one could take values that
    /// no flux sees.
    fn add_level_pressures(&mut self, scene: &Scene, faces: &[Face]) {
        let mut of_fluxes = vec![None; self.count];
        for triangle in (0..self.patches.len()).filter(|&triangle| scene.mirrors.is_in_rigid_plane(triangle))
        {
            let flux = self.patches[triangle].flux.filter(|_| !is_soft(scene, &faces[2 * triangle]));
            let pressure = flux.map(|flux| {
                let (unknown, sign) = self.owners[flux];
                self.add_function(None, &mut of_fluxes[unknown], sign)
            });
            self.patches[triangle].sides.iter_mut().for_each(|side| side.pressures = [pressure; 3]);
        }
        if let Some(uniform) = &mut self.uniform {
            uniform.resize(self.fluxes.end, 0.0);
            uniform.resize(self.count, 1.0);
        }
    }

    /// The unknown of a `function`, and what multiplies that in it if the unknowns have these `scales`.
    pub fn scaled(&self, function: usize, scales: &[f64]) -> (usize, f64) {
        let (unknown, sign) = self.owners[function];
        (unknown, sign * scales[unknown])
    }

    /// The fluxes as monopoles and the jumps of the pressure as dipoles, with their `scales`, among this many `unknowns`.
    pub fn basis(&self, scales: &[f64], unknowns: usize) -> Basis {
        let scale = |function: usize| self.scaled(function, scales).1;
        let shapes = |patch: &Patch| {
            let monopole =
                |function: usize| Shape { function, pole: Pole::Mono, corner: None, scale: scale(function) };
            let mut shapes = Vec::from_iter(patch.flux.map(monopole));
            for corner in 0..3 {
                // On a screen's rim, and in a rigid plane, both sides have the same pressure.
                let pressure = |side: &Side| side.pressures[corner].map(|function| self.owners[function]);
                if !matches!(&patch.sides[..], [front, back] if pressure(front) == pressure(back)) {
                    shapes.extend(patch.sides.iter().filter_map(|side| {
                        let function = side.pressures[corner]?;
                        Some(Shape {
                            function,
                            pole: Pole::Di,
                            corner: Some(corner),
                            scale: side.sign * scale(function),
                        })
                    }));
                }
            }
            shapes
        };
        Basis {
            elements: self.patches.iter().map(|patch| patch.element).collect(),
            shapes: self.patches.iter().map(shapes).collect(),
            originals: self.patches.iter().map(|patch| patch.original).collect(),
            places: self.places.clone(),
            owners: self.owners[..self.places.len()].iter().map(|owner| owner.0).collect(),
            unknowns,
            uniform: (0..self.places.len())
                .map(|k| self.constant.get(k).map_or(0.0, |value| value / scale(k)))
                .collect(),
        }
    }
}

/// A wall that moves is not soft.
fn is_soft(scene: &Scene, face: &Face) -> bool {
    scene.wall(face.wall).is_soft() && face.velocity.is_none()
}

/// Whether each triangle has a flux, and whether a body is behind it.
fn fluxes(scene: &Scene, faces: &[Face]) -> (Vec<bool>, Vec<bool>) {
    let (sides, mirrors) = (scene.sides(), &*scene.mirrors);
    let has_flux = |(triangle, both): (usize, &[Face])| {
        // What one side of a rigid screen pushes out, the other takes in.
        let displaces = !both.iter().all(|face| face.is_wetted) || mirrors.plane_of(triangle).is_some();
        let lets_through = |face: &Face| {
            scene.wall(face.wall).yields() || is_soft(scene, face) || (displaces && face.velocity.is_some())
        };
        both.iter().any(|face| face.is_wetted && lets_through(face))
    };
    let mut has_flux = Vec::from_iter(faces.chunks_exact(2).enumerate().map(has_flux));
    // A constant pressure inside a rigid body costs nothing, so errors would be integrated twice. The flux of one
    // triangle, which is zero for the true solution, ties it down.
    let mut is_on_body = vec![false; has_flux.len()];
    for cavity in sides.dry_cavities(scene.fluid()) {
        cavity.iter().for_each(|side| is_on_body[side / 2] = true);
        let outer = cavity
            .iter()
            .filter(|&side| faces[side ^ 1].is_wetted)
            .map(|side| mirrors.triangles.original(side / 2));
        let roundness =
            |triangle: &usize| sides.triangles[*triangle].area() / sides.triangles[*triangle].radius;
        if !outer.clone().any(|triangle| has_flux[triangle]) {
            outer
                .max_by(|a, b| roundness(a).total_cmp(&roundness(b)))
                .into_iter()
                .for_each(|vent| has_flux[vent] = true);
        }
    }
    ((0..has_flux.len()).map(|triangle| has_flux[mirrors.triangles.original(triangle)]).collect(), is_on_body)
}
