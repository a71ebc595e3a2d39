//! The equations of a scene with walls, their march and their field.

use super::kernels::{Dense, OnShells};
use super::load::load;
use super::local::Local;
use super::mean::{self, Conservation};
use super::unknowns::Unknowns;
use crate::bem::acoustics::band::ringing;
use crate::bem::acoustics::formulation::{Cost, Formulation, Radiation, SHELL_TOL, Storage, samples};
use crate::bem::acoustics::integrals::Integrals;
use crate::bem::acoustics::passivity;
use crate::bem::acoustics::passivity::Medium;
use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::geometry::Point;
use crate::bem::operators::boundary::BoundaryOperator;
use crate::bem::operators::layers::scaled_points;
use crate::bem::operators::table::Table;
use crate::bem::quadrature::galerkin::{Basis, Form};
use crate::bem::quadrature::overlap;
use crate::bem::refusal::{require, stopped};
use crate::bem::shells::stored::{Law, StoredPartition, StoredShells};
use crate::{Complex64, Equation, Error, Failure, Kernel, Plan, Signal, Solution, Solver, Term};
use std::cell::RefCell;
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

/// The memory of the potential at the points that are taken together.
const FIELD_BYTES: usize = 400_000_000;
/// A point on the surface is moved this share of a triangle's radius into the fluid.
const CLEARANCE: f64 = 1e-6;
/// The most that shells feed the lowest resonances in a gap, relative to their frequency.
const FED_PER_RADIAN: f64 = 4e-3;

pub(in crate::bem::acoustics) struct Calderon {
    scene: Scene,
    unknowns: Unknowns,
    /// What each unknown has been divided by, so that the diagonal is about 1 on any mesh and for any wall.
    scales: Vec<f64>,
    local: Local,
    form: Form,
    /// That of the mass in a closed room.
    law: Option<Arc<Law>>,
    /// Of the shells, once they have been considered.
    partition: OnceLock<Arc<StoredPartition>>,
}

impl Calderon {
    pub fn new(scene: Scene) -> Result<Self, Error> {
        if let Some(source) = scene.pulse.source() {
            let is_clear =
                scene.surface_at(scene.mesh.scaled(source)).first().is_none_or(|nearest| nearest.1 > 1e-7);
            require(is_clear, "source", "it lies on the surface; move it a little into the fluid")?;
        }
        let unknowns = Unknowns::new(&scene)?;
        mean::check_depth(&scene, &unknowns)?;
        let scales = scales(&scene, &unknowns)?;
        let local = Local::new(&scene, &unknowns, &scales);
        let basis = Arc::new(unknowns.basis(|unknown| scales[unknown], local.unknowns()));
        let form = Form { test: basis.clone(), trial: basis, least_gap: Some(overlap::STABLE) };
        let law = mean::law(&unknowns, &local, &scales).map(Arc::new);
        Ok(Self { scene, unknowns, scales, local, form, law, partition: OnceLock::new() })
    }

    fn dense(&self, kept: &Integrals) -> Dense<'_> {
        Dense {
            table: kept.get_or(|| Table::new(self.form.clone(), self.scene.crossing(), 1.0)),
            local: &self.local,
            conservation: self.law.as_deref().map(Conservation::new),
        }
    }

    fn partition(&self) -> Result<Arc<StoredPartition>, Error> {
        if let Some(partition) = self.partition.get() {
            return Ok(partition.clone());
        }
        let partition = StoredPartition::new(self.form.clone())?;
        Ok(self.partition.get_or_init(|| partition.into()).clone())
    }

    /// Whether the shells have to damp the resonances in gaps, as the steps do not.
    fn damps_gaps(&self, solver: &Solver) -> Result<bool, Error> {
        Ok(!passivity::damps(solver, self.partition()?.unresolved() / self.scene.crossing(), FED_PER_RADIAN))
    }

    fn on_shells(&self, solver: &Solver, kept: &Integrals) -> Result<OnShells, Error> {
        let partition = self.partition()?;
        let shells =
            kept.get_or(|| StoredShells::new(partition, self.scene.crossing(), 1.0).on(solver.ranks()));
        let shells =
            StoredShells::clone(&shells).damping_gaps(self.damps_gaps(solver)?).conserving(self.law.clone());
        OnShells::new(shells, self.local.terms.clone())
    }

    /// Resonances that nothing damps add up the table's error over the crossings, and a room's mean pressure does so twice.
    fn tightened(&self, solver: &Solver) -> Solver {
        let (tol, crossings) = (solver.tolerance(), (solver.duration() / self.scene.crossing()).max(1.0));
        let gain = if self.scene.fluid().is_some() { crossings * crossings } else { crossings };
        solver.clone().tol(if (1e-10..=1e-3).contains(&tol) { (tol / gain).max(1e-10) } else { tol })
    }

    fn load(&self) -> impl Fn(f64) -> Vec<f64> {
        load(&self.scene, &self.unknowns, &self.form.test, &self.scales)
    }

    fn march_with(&self, kernel: &impl Kernel, solver: &Solver) -> Result<Solution, Failure> {
        let mut equation = Equation::new(self.load());
        if !self.local.is_linear() {
            let integrand = Term::new(|_, x: &[f64], out: &mut [f64]| self.local.integrand(x, out));
            let reaction = Term::new(|_, x: &[f64], out: &mut [f64]| self.local.reaction(x, out));
            equation = equation.integrand(integrand.uncoupled()).reaction(reaction.uncoupled());
        }
        match solver.solve_equation(kernel, equation) {
            Ok(solution) => Ok(self.density(&solution)),
            Err(Failure { error, finished, .. }) => Err(stopped(error, self.density(&finished))),
        }
    }

    /// From diameters to the mesh's length, for a flux.
    fn unit(&self, unknown: usize) -> f64 {
        if unknown < self.unknowns.pressures { 1.0 } else { self.scene.mesh.diameter() }
    }

    fn density(&self, solution: &Solution) -> Solution {
        solution.mapped(self.scales.len(), |_, scaled, out| {
            out.iter_mut().enumerate().for_each(|(k, out)| *out = scaled[k] * self.scales[k] / self.unit(k));
        })
    }

    fn linear_kernel(&self) -> Result<Dense<'_>, Error> {
        let reason = "a nonlinear wall has to be marched, and cannot be solved all at once";
        require(self.local.is_linear(), "wall", reason).map(|()| self.dense(&Integrals::default()))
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

/// One over the roots of rough values for the diagonal.
fn scales(scene: &Scene, unknowns: &Unknowns) -> Result<Vec<f64>, Error> {
    let s = Complex64::new(1.0, 1.0) * scene.typical_rate;
    let admittances =
        scene.walls.iter().map(|entry| entry.1.admittance_at(s)).collect::<Result<Vec<_>, _>>()?;
    let mut diagonal = vec![0.0; unknowns.places.len()];
    for patch in &unknowns.patches {
        let element = &patch.element;
        let single = 0.2 * element.area.powi(2) / element.simplex.radius;
        patch.flux.into_iter().for_each(|flux| diagonal[flux] = single);
        let admittance = 0.5 + patch.yielding.map_or(0.0, |wall| admittances[wall].norm());
        for (_, pressures) in &patch.sides {
            for (pressure, gradient) in pressures.iter().zip(element.gradients) {
                let part = 0.5 * single * gradient.norm_squared()
                    + admittance * s.re * scene.crossing() * element.area / 6.0;
                pressure.iter().for_each(|&pressure| diagonal[pressure] += part);
            }
        }
    }
    let reason = "it is NaN or infinite at the frequencies of the pulse";
    require(diagonal.iter().all(|entry| entry.is_finite()), "admittance", reason)?;
    Ok(diagonal.iter().map(|entry| entry.sqrt().recip()).collect())
}

impl Formulation for Calderon {
    fn unknowns(&self) -> usize {
        self.scales.len()
    }

    fn cost(&self, solver: &Solver, storage: Storage) -> Result<Cost, Error> {
        let (n, d) = (self.local.unknowns() as f64, self.form.test.live().count() as f64);
        let touching = 4e7 * d;
        if storage == Storage::Table {
            let (kernel, tight) = (self.dense(&Integrals::default()), self.tightened(solver));
            let plan = tight.plan::<f64>(&Medium::new(&kernel, &self.scene, &tight), n as usize)?;
            let (samples, stages) = samples(solver)?;
            let evaluations = plan.evaluations as f64 * (60.0 * kernel.table.pieces() + 900.0 * n * n);
            let work =
                touching + 5e4 * d * d + evaluations + 5.0 * stages * n.powi(3) + 120.0 * samples * n * n;
            return Ok(Cost { plan, accuracy: solver.tolerance(), work });
        }
        let (partition, plan) = (
            self.partition()?,
            solver
                .clone()
                .tol(SHELL_TOL)
                .plan::<f64>(&self.on_shells(solver, &Integrals::default())?, n as usize)?,
        );
        let per_sample = 30.0 * n * n + 1e5 * n + 500.0 * n * partition.terms() as f64;
        let work =
            touching + 5e4 * partition.near_pairs as f64 + 5e3 * d * d + samples(solver)?.0 * per_sample;
        let (highest, crossing) = (self.scene.pulse.highest_frequency(), self.scene.crossing());
        let accuracy = partition.accuracy(highest * crossing, self.damps_gaps(solver)?);
        // A room adds the error up for as long as its sound takes to fall by one neper.
        let heard = ringing(&self.scene, highest / TAU)?.min(7.0 * solver.duration()) / 7.0;
        Ok(Cost { plan, accuracy: (accuracy * (heard / crossing).max(1.0)).min(1.0), work })
    }

    fn march(&self, solver: &Solver, storage: Storage, kept: &Integrals) -> Result<Solution, Failure> {
        match storage {
            Storage::Table => {
                self.law.iter().try_for_each(|law| {
                    mean::check_rounding(law, &self.scene, &self.local, solver.duration())
                })?;
                let tight = self.tightened(solver);
                self.march_with(&Medium::new(&self.dense(kept), &self.scene, &tight), &tight)
            }
            Storage::Shells => {
                self.march_with(&self.on_shells(solver, kept)?, &solver.clone().tol(SHELL_TOL))
            }
        }
    }

    fn plan_all_at_once(&self, solver: &Solver) -> Result<Plan, Error> {
        solver.plan_all_at_once::<f64>(
            &Medium::new(&self.linear_kernel()?, &self.scene, solver),
            self.unknowns(),
        )
    }

    fn solve_all_at_once(&self, solver: &Solver) -> Result<Solution, Error> {
        let kernel = self.linear_kernel()?;
        let kernel = Medium::new(&kernel, &self.scene, solver);
        Ok(self.density(&solver.solve_all_at_once(&kernel, Signal::function(self.load()))?))
    }

    fn check_growth(&self, density: &mut Solution) -> Result<(), Error> {
        let weights = Vec::from_iter((0..self.unknowns()).map(|k| self.unit(k) / self.scales[k]));
        let triangle_of = |unknown: usize| {
            self.form
                .test
                .shapes
                .iter()
                .position(|shapes| shapes.iter().any(|shape| shape.unknown == unknown))
        };
        passivity::check_changes(&self.scene.mesh, &self.scene.pulse, density, &weights, triangle_of)
    }

    fn field(&self, radiation: Radiation<'_>, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let (Scene { mesh, pulse, .. }, fluid) = (&self.scene, self.scene.fluid());
        let points =
            Vec::from_iter(scaled_points(mesh, points)?.into_iter().map(|x| self.in_the_fluid(x, fluid)));
        let trial = Arc::new(self.unknowns.basis(|unknown| self.unit(unknown), self.unknowns()));
        let per_point = self.unknowns() * if radiation.storage == Storage::Shells { 40 } else { 400 };
        let part = |points: &[Point]| {
            let form = Form {
                test: Basis::of_points(points.to_vec()).into(),
                trial: trial.clone(),
                least_gap: None,
            };
            let potential =
                BoundaryOperator::of(form, mesh, pulse.speed, 1.0, 1.0)?.advanced(radiation.advance);
            radiation.through(&potential, || potential.shells())
        };
        let mut parts = points.chunks((FIELD_BYTES / per_point).max(64)).map(part);
        let first = parts.next().expect("there is at least one point");
        parts.fold(first, |whole, part| Ok(beside(&whole?, &part?)))
    }

    fn surface_pressure(&self, density: &[f64]) -> Vec<[f64; 3]> {
        let (mesh, oriented) = (&self.scene.mesh, self.scene.mesh.oriented());
        let of_triangle = |(index, patch): (usize, &super::unknowns::Patch)| {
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
