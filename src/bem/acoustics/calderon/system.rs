//! The equations of a scene, their cost and their march.

use super::kernels::{Dense, OnShells};
use super::load::load;
use super::local::Local;
use super::mean::{self, Conservation};
use super::sheet;
use super::unknowns::{Side, Unknowns};
use crate::bem::acoustics::band::ringing;
use crate::bem::acoustics::integrals::Integrals;
use crate::bem::acoustics::passivity::{self, Losses, Medium};
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::storage::{Cost, SHELL_TOL, Storage, samples};
use crate::bem::operators::table::Table;
use crate::bem::quadrature::{Basis, Form};
use crate::bem::refusal::{require, stopped};
use crate::bem::shells::{Law, Partition, Shells, damping};
use crate::{Complex64, Equation, Error, Failure, Kernel, Plan, Prepared, Signal, Solution, Solver, Term};
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

/// The scenes that are marched together at most. More would only take memory, as these fill the lanes of every pass.
const MOST_TOGETHER: usize = 6;
/// Of near coefficients in a pass, without dipoles and with them. Both are fitted to timings against the table.
const WORK_PER_RUN: [f64; 2] = [500.0, 200.0];

pub(in crate::bem::acoustics) struct Calderon {
    pub(super) scene: Scene,
    pub(super) unknowns: Unknowns,
    /// What each unknown has been divided by, so that the diagonal is about 1 on any mesh and for any wall.
    scales: Vec<f64>,
    local: Local,
    form: Form,
    /// That of the mass in a closed room.
    law: Option<Arc<Law>>,
    /// Of the shells, once they have been considered.
    partition: OnceLock<Arc<Partition>>,
}

impl Calderon {
    pub fn new(scene: Scene) -> Result<Self, Error> {
        let unknowns = Unknowns::new(&scene)?;
        mean::check_depth(&scene, &unknowns)?;
        let scales = scales(&scene, &unknowns)?;
        let local = Local::new(&scene, &unknowns, &scales);
        let basis = Arc::new(unknowns.basis(&scales, local.unknowns()));
        let form = Form { test: basis.clone(), trial: basis, least_gap: Some(sheet::least_gap(&scene)) };
        let law = mean::law(&unknowns, &local, &scales).map(Arc::new);
        Ok(Self { scene, unknowns, scales, local, form, law, partition: OnceLock::new() })
    }

    /// The numbers of a density.
    pub fn unknowns(&self) -> usize {
        self.scales.len()
    }

    /// The gain and the power of `s` that the layers have.
    fn factor(&self) -> (f64, i32) {
        (1.0, self.scene.sheet.is_some().into())
    }

    fn dense(&self, kept: &Integrals) -> Dense<'_> {
        Dense {
            table: kept.get_or(|| Table::new(self.form.clone(), self.scene.crossing(), self.factor())),
            local: &self.local,
            conservation: self.law.as_deref().map(Conservation::new),
        }
    }

    fn partition(&self) -> Result<Arc<Partition>, Error> {
        if let Some(partition) = self.partition.get() {
            return Ok(partition.clone());
        }
        let partition = Partition::new(
            self.form.clone(),
            Some(self.scene.highest_frequency() * self.scene.crossing()),
            0.0,
        )?;
        Ok(self.partition.get_or_init(|| partition.into()).clone())
    }

    fn on_shells(&self, solver: &Solver, kept: &Integrals, copies: usize) -> Result<OnShells, Error> {
        let (partition, ranks) = (self.partition()?, solver.ranks());
        let (share, losses) =
            (damping::share(&partition, solver, self.scene.crossing()), Losses::new(&self.scene, solver));
        let shells = kept.get_or(|| {
            Shells::new(partition, self.scene.crossing(), self.factor(), self.law.clone()).on(ranks)
        });
        OnShells::new(
            Shells::clone(&shells).damped(share, losses).on(ranks),
            self.local.terms.clone(),
            copies,
        )
    }

    fn plan_on_shells(&self, solver: &Solver, copies: usize) -> Result<Plan, Error> {
        let kernel = self.on_shells(solver, &Integrals::default(), copies)?;
        solver.clone().tol(SHELL_TOL).plan::<f64>(&kernel, copies * self.local.unknowns())
    }

    /// Resonances that nothing damps add up the table's error over the crossings, and a room's mean pressure does so twice.
    fn tightened(&self, solver: &Solver) -> Solver {
        let (tol, crossings) = (solver.tolerance(), (solver.duration() / self.scene.crossing()).max(1.0));
        let gain = if self.scene.fluid().is_some() { crossings * crossings } else { crossings };
        solver.clone().tol(if (1e-10..=1e-3).contains(&tol) && !self.scene.is_soft() {
            (tol / gain).max(1e-10)
        } else {
            tol
        })
    }

    fn load<'a>(&'a self, scene: &'a Scene) -> impl Fn(f64) -> Vec<f64> {
        load(scene, &self.unknowns, &self.form.test, &self.scales)
    }

    fn equation<'a>(&'a self, scenes: &[&'a Scene]) -> Equation<'a> {
        let loads = Vec::from_iter(scenes.iter().map(|scene| self.load(scene)));
        let equation = Equation::new(move |t| Vec::from_iter(loads.iter().flat_map(|load| load(t))));
        if self.local.is_linear() {
            return equation;
        }
        let integrand = Term::new(|_, x: &[f64], out: &mut [f64]| self.local.integrand(x, out));
        let reaction = Term::new(|_, x: &[f64], out: &mut [f64]| self.local.reaction(x, out));
        equation.integrand(integrand.uncoupled()).reaction(reaction.uncoupled())
    }

    /// With a `kernel` that has a copy for each of the `scenes`.
    fn march_together(
        &self,
        kernel: &impl Kernel,
        solver: &Solver,
        scenes: &[&Scene],
    ) -> Result<Vec<Solution>, Failure> {
        let solution =
            solver.solve_equation(kernel, self.equation(scenes)).map_err(|failure| self.stopped(failure))?;
        Ok((0..scenes.len()).map(|copy| self.density(&solution, copy)).collect())
    }

    /// On one set of weights. A later scene that fails is left to its own run.
    fn march_in_turn(
        &self,
        kernel: &impl Kernel,
        solver: &Solver,
        scenes: &[&Scene],
    ) -> Result<Vec<Solution>, Failure> {
        if scenes.len() == 1 && self.scene.sheet.is_none() {
            return self.march_together(kernel, solver, scenes);
        }
        let (prepared, mut densities): (Prepared<'_>, Vec<Solution>) =
            (solver.prepare(kernel, self.local.unknowns())?, Vec::new());
        for &scene in scenes {
            let outcome = match scene.sheet {
                Some(law) => {
                    sheet::march((&prepared, solver), (scene, &self.form.test), law, self.load(scene))
                }
                None => prepared.solve_equation(self.equation(&[scene])),
            };
            match outcome {
                Ok(solution) => densities.push(self.density(&solution, 0)),
                Err(failure) if densities.is_empty() => return Err(self.stopped(failure)),
                Err(Failure { error: error @ Error::Interrupted, .. }) => {
                    return Err(stopped(error, densities.swap_remove(0)));
                }
                Err(_) => break,
            }
        }
        Ok(densities)
    }

    fn stopped(&self, Failure { error, finished, .. }: Failure) -> Failure {
        stopped(error, self.density(&finished, 0))
    }

    /// From diameters to the mesh's length, for a flux.
    pub(super) fn unit(&self, unknown: usize) -> f64 {
        if self.unknowns.fluxes.contains(&unknown) { self.scene.mesh.diameter() } else { 1.0 }
    }

    fn density(&self, solution: &Solution, copy: usize) -> Solution {
        let factors = Vec::from_iter(self.scales.iter().enumerate().map(|(k, scale)| scale / self.unit(k)));
        solution.mapped(factors.len(), |_, scaled, out| {
            let scaled = scaled[copy * factors.len()..].iter().zip(&factors);
            out.iter_mut().zip(scaled).for_each(|(out, (scaled, factor))| *out = scaled * factor);
        })
    }

    fn linear_kernel(&self) -> Result<Dense<'_>, Error> {
        let reason = "a resistive sheet has to be marched, and cannot be solved all at once";
        require(self.scene.sheet.is_none(), "sheet", reason)?;
        let reason = "a nonlinear wall has to be marched, and cannot be solved all at once";
        require(self.local.is_linear(), "wall", reason).map(|()| self.dense(&Integrals::default()))
    }

    pub fn cost(&self, solver: &Solver, storage: Storage) -> Result<Cost, Error> {
        let parts = self.scene.mirrors.parts() as f64;
        let (n, d, (samples, stages)) =
            (self.local.unknowns() as f64, self.form.test.live().count() as f64, samples(solver)?);
        let touching = 2e7 * d;
        if storage == Storage::Table {
            let (kernel, tight) = (self.dense(&Integrals::default()), self.tightened(solver));
            let plan = tight.plan::<f64>(&Medium::new(&kernel, &self.scene, &tight), n as usize)?;
            let evaluations = plan.evaluations as f64 * (60.0 * kernel.table.pieces() + 900.0 * n * n);
            let work = (touching + 2.5e4 * d * d) / parts
                + evaluations
                + 5.0 * stages * n.powi(3)
                + 120.0 * samples * n * n;
            return Ok(Cost { plan, accuracy: solver.tolerance(), work });
        }
        let (partition, plan) = (self.partition()?, self.plan_on_shells(solver, 1)?);
        let per_run = WORK_PER_RUN[usize::from(partition.has_dipoles)];
        let per_sample = 1.5 * partition.far_work()
            + per_run * (partition.near_runs / parts + n * partition.terms() as f64);
        let work = touching + 5e4 * partition.near_pairs as f64 + samples * per_sample;
        let (highest, crossing) = (self.scene.pulse.highest_frequency(), self.scene.crossing());
        // A room adds the error of dipoles up for as long as its sound takes to fall by one neper.
        let heard = if self.scene.is_soft() {
            0.0
        } else {
            ringing(&self.scene, highest / TAU)?.min(7.0 * solver.duration()) / 7.0
        };
        let accuracy = partition.accuracy(highest * crossing, damping::share(&partition, solver, crossing));
        Ok(Cost { plan, accuracy: (accuracy * (heard / crossing).max(1.0)).min(1.0), work })
    }

    /// The densities of the first of some `scenes` that differ only in their sources, and of as many more as pay and fit.
    pub fn march(
        &self,
        solver: &Solver,
        storage: Storage,
        kept: &Integrals,
        scenes: &[&Scene],
    ) -> Result<Vec<Solution>, Failure> {
        if storage == Storage::Table {
            self.law
                .iter()
                .try_for_each(|law| mean::check_rounding(law, &self.scene, &self.local, solver.duration()))?;
            let tight = self.tightened(solver);
            let bytes =
                |count: usize| Ok::<_, Error>(16.0 * (count * self.unknowns()) as f64 * samples(solver)?.0);
            let fits = |&count: &usize| {
                bytes(count)
                    .and_then(|bytes| solver.afford(bytes, self.cost(solver, storage)?.plan.bytes as f64))
                    .is_ok()
            };
            let count = (2..=scenes.len()).rev().find(fits).unwrap_or(1);
            return self.march_in_turn(
                &Medium::new(&self.dense(kept), &self.scene, &tight),
                &tight,
                &scenes[..count],
            );
        }
        let fits = |&count: &usize| {
            self.plan_on_shells(solver, count).and_then(|plan| solver.afford_plan(&plan)).is_ok()
        };
        let scenes = &scenes[..(2..=scenes.len().min(MOST_TOGETHER)).rev().find(fits).unwrap_or(1)];
        let solver = &solver.clone().tol(SHELL_TOL);
        match self.local.is_linear() && self.scene.sheet.is_none() {
            true => self.march_together(&self.on_shells(solver, kept, scenes.len())?, solver, scenes),
            false => self.march_in_turn(&self.on_shells(solver, kept, 1)?, solver, scenes),
        }
    }

    pub fn plan_all_at_once(&self, solver: &Solver) -> Result<Plan, Error> {
        solver.plan_all_at_once::<f64>(
            &Medium::new(&self.linear_kernel()?, &self.scene, solver),
            self.unknowns(),
        )
    }

    pub fn solve_all_at_once(&self, solver: &Solver) -> Result<Solution, Error> {
        let kernel = self.linear_kernel()?;
        let kernel = Medium::new(&kernel, &self.scene, solver);
        Ok(self.density(&solver.solve_all_at_once(&kernel, Signal::function(self.load(&self.scene)))?, 0))
    }

    /// Refuses a density that grows, and cuts it off where it starts to.
    pub fn check_growth(&self, density: &mut Solution) -> Result<(), Error> {
        if self.scene.is_soft() {
            return passivity::check(&self.scene.given, &self.scene.pulse, density);
        }
        let weights = Vec::from_iter((0..self.unknowns()).map(|k| self.unit(k) / self.scales[k]));
        let triangle_of = |unknown: usize| {
            let Basis { shapes, owners, .. } = &*self.form.test;
            shapes.iter().position(|shapes| shapes.iter().any(|shape| owners[shape.function] == unknown))
        };
        passivity::check_changes(&self.scene.mesh, &self.scene.pulse, density, &weights, triangle_of)
    }
}

/// One over the roots of rough values for the diagonal.
fn scales(scene: &Scene, unknowns: &Unknowns) -> Result<Vec<f64>, Error> {
    let s = Complex64::new(1.0, 1.0) * scene.typical_rate;
    let admittances = (0..2 * scene.walls.len())
        .map(|wall| scene.wall(wall).admittance_at(s))
        .collect::<Result<Vec<_>, _>>()?;
    let mut diagonal = vec![0.0; unknowns.count];
    for patch in &unknowns.patches {
        let element = &patch.element;
        let single = 0.2 * element.area.powi(2) / element.simplex.radius;
        patch.flux.into_iter().for_each(|flux| diagonal[unknowns.owners[flux].0] += single);
        for Side { pressures, yielding, .. } in &patch.sides {
            let admittance = 0.5 + yielding.map_or(0.0, |wall| admittances[wall].norm());
            for (pressure, gradient) in pressures.iter().zip(element.gradients) {
                let part = 0.5 * single * gradient.norm_squared()
                    + admittance * s.re * scene.crossing() * element.area / 6.0;
                pressure.iter().for_each(|&pressure| diagonal[unknowns.owners[pressure].0] += part);
            }
        }
    }
    let reason = "it is NaN or infinite at the frequencies of the pulse";
    require(diagonal.iter().all(|entry| entry.is_finite()), "admittance", reason)?;
    Ok(diagonal.iter().map(|entry| entry.sqrt().recip()).collect())
}
