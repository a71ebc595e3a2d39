//! What a density tells: the field at some points, and the pressure on the surface.

use super::system::Calderon;
use super::unknowns::{Patch, Side};
use super::vent::vents;
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::storage::{Radiation, Storage};
use crate::bem::mesh::geometry::Point;
use crate::bem::numeric::dot;
use crate::bem::operators::boundary::{BoundaryOperator, scaled_points};
use crate::bem::quadrature::windows::mean_delay;
use crate::bem::quadrature::{Basis, Form};
use crate::{Complex64, Error, Solution};
use std::cell::RefCell;
use std::sync::Arc;

/// The memory of the table of the points that are taken together, and that of each of its entries.
const TABLE_BYTES: usize = 400_000_000;
const BYTES_PER_ENTRY: usize = 400;

impl Calderon {
    /// The scattered field at `points`.
    pub fn field(&self, radiation: Radiation<'_>, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let Scene { mesh, pulse, .. } = &self.scene;
        let points =
            Vec::from_iter(scaled_points(mesh, points)?.into_iter().map(self.scene.way_into_fluid()));
        let units = Vec::from_iter((0..self.unknowns()).map(|unknown| self.unit(unknown)));
        let trial = Arc::new(self.unknowns.basis(&units, self.unknowns()));
        let part = |points: &[Point]| {
            let form = Form {
                test: Basis::of_points(points.to_vec()).into(),
                trial: trial.clone(),
                least_gap: None,
            };
            let potential =
                BoundaryOperator::of(form, mesh, pulse.speed, 1.0, f64::from(!self.scene.is_soft()))?
                    .advanced(radiation.advance);
            radiation.through(&potential, || potential.shells_up_to(Some(self.scene.highest_frequency())))
        };
        let on_the_table = (TABLE_BYTES / (BYTES_PER_ENTRY * trial.places.len())).max(64);
        let mut parts = points
            .chunks(if radiation.storage == Storage::Shells { points.len() } else { on_the_table })
            .map(part);
        let first = parts.next().expect("there is at least one point");
        parts.fold(first, |whole, part| Ok(beside(&whole?, &part?)))
    }

    /// At the corners of each triangle, for the density at one time. That of a sheet follows only after an integral in time.
    pub fn surface_pressure(&self, density: &[f64]) -> Vec<[f64; 3]> {
        let (mesh, faces) =
            (&self.scene.mesh, if self.scene.is_soft() { Vec::new() } else { self.scene.faces() });
        let of_triangle = |(index, patch): (usize, &Patch)| {
            let sides = Vec::from_iter(patch.sides.iter().filter(|side| !faces[side.face].is_image));
            mesh.triangles()[index].map(|vertex| {
                let corner = mesh.sorted_corners(index).iter().take_while(|&&other| other != vertex).count();
                let pressure = |side: &&Side| {
                    let (unknown, sign) = self.unknowns.owners[side.pressures[corner]?];
                    Some(
                        density[unknown]
                            * if sides.len() == 2 && !faces[side.face].is_front { -sign } else { sign },
                    )
                };
                sides.iter().filter_map(pressure).sum()
            })
        };
        self.unknowns
            .patches
            .iter()
            .enumerate()
            .take(self.scene.given.triangles().len())
            .map(of_triangle)
            .collect()
    }

    /// Unless the walls are at rest.
    pub fn motion(&self) -> Option<Motion> {
        let faces = self.scene.moves().then(|| self.scene.faces())?;
        let mut motion =
            Motion { weights: [(); 2].map(|()| vec![0.0; self.unknowns()]), square: 0.0, of_vents: 0.0 };
        let velocity = |face: usize| faces[face].velocity.filter(|_| !faces[face].is_image);
        for Patch { element, sides, .. } in &self.unknowns.patches {
            for (index, (side, velocity)) in
                sides.iter().filter_map(|side| Some((side, velocity(side.face)?))).enumerate()
            {
                motion.square += f64::from(index == 0) * velocity * velocity * element.area;
                for (unknown, sign) in
                    side.pressures.iter().flatten().map(|&function| self.unknowns.owners[function])
                {
                    motion.weights[0][unknown] += sign * velocity * element.area / 3.0;
                }
            }
        }
        for (flux, weight, face) in vents(&self.unknowns) {
            let ((unknown, sign), velocity) = (self.unknowns.owners[flux], velocity(face).unwrap_or(0.0));
            motion.weights[1][unknown] += sign * weight * velocity * self.unit(unknown);
            motion.of_vents += weight * velocity * velocity;
        }
        Some(motion).filter(|motion| motion.square > 0.0)
    }
}

/// The walls that move with the velocity `v`, in diameters. A screen has the pressures of both sides, and its area once.
pub(in crate::bem::acoustics) struct Motion {
    /// Of the unknowns in `∫ p·v dS`, and in the [vents'](super::vent) `∫ g·λ·v dS`.
    weights: [Vec<f64>; 2],
    /// `∫ v² dS`, and the vents' `∫ g·v² dS`.
    pub square: f64,
    of_vents: f64,
}

impl Motion {
    /// Those two integrals of a `density`, over the `square`.
    pub fn means(&self, density: &[f64]) -> [f64; 2] {
        self.weights.each_ref().map(|weights| dot(weights, density) / self.square)
    }

    /// From the transfer functions of the means, at `s` times a crossing. The unknown pressure is a jump, so it lacks the
    /// false field inside a body, which the vents' resistance tells.
    pub fn impedance(&self, [pressure, flux]: [Complex64; 2], s: Complex64) -> Complex64 {
        pressure - mean_delay(s) * (flux - s * self.of_vents / self.square)
    }
}

/// The components of two fields at the same times.
fn beside(first: &Solution, second: &Solution) -> Solution {
    let rows = RefCell::new(
        [second.values(), second.stages()].into_iter().flat_map(|all| all.chunks_exact(second.dimension())),
    );
    let mut both = first.mapped(first.dimension() + second.dimension(), |_, given, out| {
        let row = given.iter().chain(rows.borrow_mut().next().unwrap_or_default());
        out.iter_mut().zip(row).for_each(|(out, value)| *out = *value);
    });
    both.stats_mut().add_work(second.stats());
    both
}
