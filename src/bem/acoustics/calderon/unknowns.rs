//! The pressures and fluxes that a scene has to be solved for.

use crate::Error;
use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::Classes;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::operators::boundary::elements;
use crate::bem::quadrature::{Basis, Element, Pole, Shape};
use crate::bem::refusal::require;

/// One triangle.
pub(super) struct Patch {
    /// If one side is wetted, the normal points to it.
    pub element: Element,
    /// Among the scene's walls; none for one that is rigid, or soft.
    pub yielding: Option<usize>,
    /// The wetted sides: 1 along the normal or -1 against it, and the pressures of their corners, unless those are zero.
    pub sides: Vec<(f64, [Option<usize>; 3])>,
    pub flux: Option<usize>,
    /// Whether it is rigid and has a flux, with the inside of a body behind it.
    pub is_vent: bool,
}

pub(super) struct Unknowns {
    pub patches: Vec<Patch>,
    /// Those of the pressures come first.
    pub places: Vec<Point>,
    pub pressures: usize,
    /// Their values for the pressure 1 all over a closed room. None in the open, and where a wall is soft.
    pub uniform: Option<Vec<f64>>,
    /// Those for the pressure 1 on all walls, and for the jump 1 across rigid screens.
    constant: Vec<f64>,
}

impl Unknowns {
    pub fn new(scene: &Scene) -> Result<Self, Error> {
        if scene.is_soft() {
            return Ok(Self::of_a_soft_surface(scene));
        }
        let (sides, fluid) = (scene.sides(), scene.fluid());
        let (wetted, walls) = (sides.wetted(fluid), scene.by_triangle(&scene.walls));
        let velocities = scene.by_triangle(&scene.velocities);
        let wall = |triangle: usize| &scene.walls[walls[triangle].unwrap_or(0)].1;
        // A wall that moves is not soft.
        let is_soft = |triangle: usize| wall(triangle).is_soft() && velocities[triangle].is_none();
        let yields = |triangle: usize| !wall(triangle).is_soft() && !wall(triangle).is_hard();
        let is_screen = |triangle: usize| wetted[2 * triangle] && wetted[2 * triangle + 1];
        let is_wetted = |triangle: usize| wetted[2 * triangle] || wetted[2 * triangle + 1];

        let mut moving =
            (0..walls.len()).filter(|&triangle| velocities[triangle].is_some() && is_wetted(triangle));
        let reason = "the fluid touches none of its triangles; a point source, or else the probes, tell where the fluid is";
        require(scene.velocities.is_empty() || moving.clone().next().is_some(), "velocity", reason)?;
        let reason = "it is given on an open surface, which has the fluid on both sides; close the surface, as a box does a loudspeaker";
        require(!moving.any(is_screen), "velocity", reason)?;

        let mut has_flux = Vec::from_iter(
            (0..walls.len()).map(|t| is_wetted(t) && (!wall(t).is_hard() || velocities[t].is_some())),
        );
        // A constant pressure inside a rigid body costs nothing, so errors would be integrated twice. The flux of one
        // triangle, which is zero for the true solution, ties it down.
        let mut is_on_body = vec![false; walls.len()];
        for cavity in sides.dry_cavities(fluid) {
            cavity.iter().for_each(|side| is_on_body[side / 2] = true);
            let outer = cavity.iter().map(|side| side / 2).filter(|&triangle| is_wetted(triangle));
            let roundness =
                |triangle: &usize| sides.triangles[*triangle].area() / sides.triangles[*triangle].radius;
            if !outer.clone().any(|triangle| has_flux[triangle]) {
                outer
                    .max_by(|a, b| roundness(a).total_cmp(&roundness(b)))
                    .into_iter()
                    .for_each(|vent| has_flux[vent] = true);
            }
        }

        // On a rigid screen only the jump of the pressure counts, so one fan about each of its vertices is left at zero.
        let (fans, count) = (&sides.fans, 3 * sides.fans.len());
        let (mut across, mut is_zero, mut is_tied) =
            (Classes::new(count), vec![false; count], vec![false; count]);
        let corners = || {
            (0..wetted.len())
                .filter(|&side| wetted[side])
                .flat_map(|side| (0..3).map(move |corner| (side, corner)))
        };
        for (side, corner) in corners().filter(|(side, _)| is_screen(side / 2)) {
            across.join(fans[side][corner], fans[side ^ 1][corner]);
        }
        for (side, corner) in corners() {
            is_zero[fans[side][corner]] |= is_soft(side / 2);
            is_tied[across.of(fans[side][corner])] |= !is_screen(side / 2) || has_flux[side / 2];
        }
        let (mut numbers, mut places, mut uniform) = (vec![None; count], Vec::new(), Vec::new());
        let (normals, mut constant) = (elements(&scene.mesh), Vec::new());
        for (side, corner) in corners() {
            let fan = fans[side][corner];
            if numbers[fan].is_none() && !is_zero[fan] && (across.of(fan) != fan || is_tied[fan]) {
                numbers[fan] = Some(places.len());
                places.push(sides.triangles[side / 2].corners[corner]);
                uniform.push(f64::from(is_tied[across.of(fan)]));
                let is_front = (sides.triangles[side / 2].normal().dot(&normals[side / 2].normal) > 0.0)
                    == (side % 2 == 0);
                constant.push(if is_front || is_tied[across.of(fan)] { 1.0 } else { -1.0 });
            }
        }

        let pressures = places.len();
        let uniform = (fluid.is_some() && !is_zero.contains(&true)).then_some(uniform);
        let mut patch = |triangle: usize| {
            let (simplex, turn) = (sides.triangles[triangle], if wetted[2 * triangle] { 1.0 } else { -1.0 });
            let wet_sides =
                [(turn, 2 * triangle), (-turn, 2 * triangle + 1)].into_iter().filter(|side| wetted[side.1]);
            places.extend(has_flux[triangle].then_some(simplex.centre));
            Patch {
                element: Element::triangle(simplex, turn * simplex.normal()),
                yielding: walls[triangle].filter(|_| yields(triangle)),
                sides: wet_sides.map(|(sign, side)| (sign, fans[side].map(|fan| numbers[fan]))).collect(),
                flux: has_flux[triangle].then(|| places.len() - 1),
                is_vent: has_flux[triangle]
                    && is_on_body[triangle]
                    && !yields(triangle)
                    && !is_soft(triangle),
            }
        };
        let patches = (0..walls.len()).map(&mut patch).collect();
        let reason = "a rigid screen needs vertices inside its rim; refine it, as a maximum frequency does";
        require(!places.is_empty(), "mesh", reason).map(|()| Self {
            patches,
            places,
            pressures,
            uniform,
            constant,
        })
    }

    /// It has no pressures, so it needs no sides, and may overlap itself. Every triangle has a flux, whether it is wetted or not.
    fn of_a_soft_surface(scene: &Scene) -> Self {
        let triangles = scene.mesh.simplices(|corner| scene.mesh.scaled(corner));
        let patch = |(index, simplex): (usize, &Simplex)| Patch {
            element: Element::triangle(*simplex, simplex.normal()),
            yielding: None,
            sides: Vec::new(),
            flux: Some(index),
            is_vent: false,
        };
        let (patches, places) = (
            triangles.iter().enumerate().map(patch).collect(),
            triangles.iter().map(|simplex| simplex.centre).collect(),
        );
        Self { patches, places, pressures: 0, uniform: None, constant: Vec::new() }
    }

    /// The fluxes as monopoles and the jumps of the pressure as dipoles, each times its `scale`, among this many `unknowns`.
    pub fn basis(&self, scale: impl Fn(usize) -> f64, unknowns: usize) -> Basis {
        let shapes = |patch: &Patch| {
            let monopole =
                |unknown: usize| Shape { unknown, pole: Pole::Mono, corner: None, scale: scale(unknown) };
            let mut shapes = Vec::from_iter(patch.flux.map(monopole));
            for corner in 0..3 {
                // On a screen's rim both sides have the same pressure.
                if !matches!(patch.sides[..], [(_, front), (_, back)] if front[corner] == back[corner]) {
                    shapes.extend(patch.sides.iter().filter_map(|&(sign, pressures)| {
                        let unknown = pressures[corner]?;
                        Some(Shape {
                            unknown,
                            pole: Pole::Di,
                            corner: Some(corner),
                            scale: sign * scale(unknown),
                        })
                    }));
                }
            }
            shapes
        };
        Basis {
            elements: self.patches.iter().map(|patch| patch.element).collect(),
            shapes: self.patches.iter().map(shapes).collect(),
            places: self.places.clone(),
            unknowns,
            uniform: (0..self.places.len())
                .map(|k| self.constant.get(k).map_or(0.0, |value| value / scale(k)))
                .collect(),
        }
    }
}
