//! A sound-soft body or a resistive sheet: the single layer alone, on constant elements.

use super::formulation::{Cost, Formulation, Radiation, SHELL_TOL, Storage, samples};
use super::integrals::Integrals;
use super::passivity;
use super::passivity::Medium;
use super::scene::Scene;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::operators::layers::{Potential, SingleLayer};
use crate::bem::quadrature::overlap;
use crate::bem::refusal::require;
use crate::bem::shells::Partition;
use crate::{
    Complex64, Equation, Error, Failure, History, Kernel, Plan, Sampling, Signal, Solution, Solver, Term,
};
use std::sync::{Arc, OnceLock};

pub(super) struct Soft {
    scene: Scene,
    /// Of the shells, once they have been considered.
    partition: OnceLock<Arc<Partition>>,
}

impl Soft {
    pub fn new(scene: Scene) -> Self {
        Self { scene, partition: OnceLock::new() }
    }

    fn march_with(&self, kernel: &impl Kernel, solver: Solver) -> Result<Solution, Failure> {
        let Scene { mesh, pulse, sheet, .. } = &self.scene;
        let Some((linear, quadratic)) = *sheet else { return solver.solve(kernel, self.rhs()) };
        // The density is per length of the mesh.
        let quadratic = quadratic / pulse.metres;
        let (prepared, rhs) = (solver.prepare(kernel, self.unknowns())?, self.rhs());

        // The scheme's own derivative, so that the sheet tends to the discrete sound-soft body.
        let differentiator = solver.sampling(Sampling::Standard).history(History::Fft);
        let derivative =
            differentiator.solve(&|s: Complex64| pulse.speed / s, rhs).map_err(|failure| failure.error)?;
        let areas = mesh.areas();
        let on_triangles = |law: fn(f64, f64, f64) -> f64| {
            let areas = &areas;
            move |_: f64, density: &[f64], out: &mut [f64]| {
                out.iter_mut()
                    .zip(density)
                    .zip(areas)
                    .for_each(|((out, &density), area)| *out = area * law(linear, quadratic, density));
            }
        };
        let resistance = Term::new(on_triangles(|r, q, x| (r + q * x.abs()) * x))
            .diagonal_jacobian(on_triangles(|r, q, x| r + 2.0 * q * x.abs()));
        prepared.solve_equation(Equation::new(&derivative).reaction(resistance))
    }

    fn partition(&self, layer: &SingleLayer) -> Result<Arc<Partition>, Error> {
        if let Some(partition) = self.partition.get() {
            return Ok(partition.clone());
        }
        let partition = layer.partition(Some(self.scene.pulse.highest_frequency()))?;
        Ok(self.partition.get_or_init(|| partition).clone())
    }

    fn linear_kernel(&self) -> Result<SingleLayer, Error> {
        let reason = "a resistive sheet has to be marched, and cannot be solved all at once";
        require(self.scene.sheet.is_none(), "sheet", reason).and_then(|()| self.kernel())
    }

    fn kernel(&self) -> Result<SingleLayer, Error> {
        let layer = SingleLayer::new(&self.scene.mesh, self.scene.pulse.speed)?;
        Ok(match self.scene.sheet {
            // Resistance damps opposite densities by itself, and both of two such sheets count.
            Some((linear, _)) if linear > 0.05 => layer.differentiated().with_least_gap(overlap::POSITIVE),
            Some(_) => layer.differentiated().with_least_gap(overlap::STABLE),
            None => layer.with_least_gap(overlap::STABLE),
        })
    }

    /// Minus the incident wave, integrated over each triangle.
    fn rhs(&self) -> impl Fn(f64) -> Vec<f64> {
        let (pulse, triangles) = (&self.scene.pulse, self.scene.mesh.simplices(|corner| corner));
        let peaks = |triangle: &Simplex| -> Vec<(f64, f64)> {
            let weighted = |(point, weight): (Point, f64)| {
                let (time, height) = pulse.peak(point);
                (time, -height * weight * triangle.area())
            };
            triangle.nodes(4).map(weighted).collect()
        };
        let peaks: Vec<_> = triangles.iter().map(peaks).collect();
        move |t| peaks.iter().map(|peaks| peaks.iter().map(|&peak| pulse.value(peak, t)).sum()).collect()
    }
}

impl Formulation for Soft {
    fn unknowns(&self) -> usize {
        self.scene.mesh.triangles().len()
    }

    fn cost(&self, solver: &Solver, storage: Storage) -> Result<Cost, Error> {
        let (layer, d) = (self.kernel()?, self.unknowns() as f64);
        if storage == Storage::Table {
            let plan = solver.plan::<f64>(&Medium::new(&layer, &self.scene, solver), self.unknowns())?;
            let (samples, stages) = samples(solver)?;
            let (integrals, factors) = (2.5e4 * d * d + 5e7 * d, 5.0 * stages * d.powi(3));
            let work = integrals + factors + d * d * (900.0 * plan.evaluations as f64 + 120.0 * samples);
            return Ok(Cost { plan, accuracy: solver.tolerance(), work });
        }
        let partition = self.partition(&layer)?;
        let plan =
            solver.clone().tol(SHELL_TOL).plan::<f64>(&layer.on(partition.clone()), self.unknowns())?;
        let ((samples, stages), near) = (samples(solver)?, partition.near_pairs as f64);
        let per_sample = 10.0 * partition.pairs()
            + 1e3 * near * (1.0 + 1.0 / stages)
            + 500.0 * d * partition.terms() as f64;
        Ok(Cost { plan, accuracy: partition.accuracy, work: 5e7 * d + 5e4 * near + samples * per_sample })
    }

    fn march(&self, solver: &Solver, storage: Storage, kept: &Integrals) -> Result<Solution, Failure> {
        let kernel = self.kernel()?;
        match storage {
            Storage::Table => {
                self.march_with(&Medium::new(kept.get_or(|| kernel), &self.scene, solver), solver.clone())
            }
            Storage::Shells => {
                let partition = self.partition(&kernel)?;
                self.march_with(&*kept.get_or(|| kernel.on(partition)), solver.clone().tol(SHELL_TOL))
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
        solver.solve_all_at_once(
            &Medium::new(&self.linear_kernel()?, &self.scene, solver),
            Signal::function(self.rhs()),
        )
    }

    fn check_growth(&self, density: &mut Solution) -> Result<(), Error> {
        passivity::check(&self.scene.mesh, &self.scene.pulse, density)
    }

    fn field(&self, radiation: Radiation<'_>, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let Scene { mesh, pulse, .. } = &self.scene;
        let potential = Potential::new(mesh, pulse.speed, points)?.advanced(radiation.advance);
        radiation.through(&potential, || potential.shells(Some(pulse.highest_frequency())))
    }

    /// A sheet's is `r·φ + q·|φ|·φ` only after an integral in time, which one density does not tell.
    fn surface_pressure(&self, density: &[f64]) -> Vec<[f64; 3]> {
        vec![[0.0; 3]; density.len()]
    }
}
