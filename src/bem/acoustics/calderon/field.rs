//! What a density tells: the field at some points, and the pressure on the surface.

use super::system::Calderon;
use super::unknowns::Patch;
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::storage::{Radiation, Storage};
use crate::bem::mesh::geometry::Point;
use crate::bem::operators::boundary::{BoundaryOperator, scaled_points};
use crate::bem::quadrature::{Basis, Form};
use crate::{Error, Solution};
use std::cell::RefCell;
use std::sync::Arc;

/// The memory of the table of the points that are taken together, and that of each of its entries.
const TABLE_BYTES: usize = 400_000_000;
const BYTES_PER_ENTRY: usize = 400;
/// A point on the surface is moved this share of a triangle's radius into the fluid.
const CLEARANCE: f64 = 1e-6;

impl Calderon {
    /// The scattered field at `points`.
    pub fn field(&self, radiation: Radiation<'_>, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let (Scene { mesh, pulse, .. }, fluid) = (&self.scene, self.scene.fluid());
        let moved = |x| if self.scene.is_soft() { x } else { self.in_the_fluid(x, fluid) };
        let points = Vec::from_iter(scaled_points(mesh, points)?.into_iter().map(moved));
        let trial = Arc::new(self.unknowns.basis(|unknown| self.unit(unknown), self.unknowns()));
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
        let on_the_table = (TABLE_BYTES / (BYTES_PER_ENTRY * self.unknowns())).max(64);
        let mut parts = points
            .chunks(if radiation.storage == Storage::Shells { points.len() } else { on_the_table })
            .map(part);
        let first = parts.next().expect("there is at least one point");
        parts.fold(first, |whole, part| Ok(beside(&whole?, &part?)))
    }

    /// The field jumps at the surface, so a point on it, or just behind it, is moved to the fluid's side.
    fn in_the_fluid(&self, x: Point, fluid: Option<usize>) -> Point {
        let wetted =
            self.scene.surface_at(x).into_iter().find(|near| !self.unknowns.patches[near.0].sides.is_empty());
        let Some((triangle, distance)) = wetted else { return x };
        let element = &self.unknowns.patches[triangle].element;
        if distance > CLEARANCE * element.simplex.radius && self.scene.sides().region_at(x) == fluid {
            return x;
        }
        element.simplex.closest_point(x).lerp(&element.simplex.centre, 1e3 * CLEARANCE)
            + element.normal * (CLEARANCE * element.simplex.radius)
    }

    /// At the corners of each triangle, for the density at one time. That of a sheet follows only after an integral in time.
    pub fn surface_pressure(&self, density: &[f64]) -> Vec<[f64; 3]> {
        let (mesh, oriented) = (&self.scene.mesh, self.scene.mesh.oriented());
        let of_triangle = |(index, patch): (usize, &Patch)| {
            let [a, b, c] = oriented.triangles()[index].map(|vertex| Point::from(mesh.vertices()[vertex]));
            let turn = if patch.sides.len() == 2 {
                (b - a).cross(&(c - a)).dot(&patch.element.normal).signum()
            } else {
                1.0
            };
            mesh.triangles()[index].map(|vertex| {
                let corner = mesh.sorted_corners(index).iter().take_while(|&&other| other != vertex).count();
                patch
                    .sides
                    .iter()
                    .filter_map(|(sign, pressures)| Some(turn * sign * density[pressures[corner]?]))
                    .sum()
            })
        };
        self.unknowns.patches.iter().enumerate().map(of_triangle).collect()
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
