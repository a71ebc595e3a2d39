//! The error of the mesh, by the same run on a finer one.

use super::accuracy::{Refined, difference, with_defaults};
use super::flight::{self, Flight};
use super::scattering::Scattering;
use crate::bem::mesh::{Mesh, Shape};
use crate::bem::refusal::{require, stopped};
use crate::bem::shells::Partition;
use crate::toolkit::{Convergence, Refinable, Verdict, refine};
use crate::{Error, Failure, Solver};

/// The error falls like the square of the edges at least.
const ORDER: f64 = 2.0;
/// Each mesh has so many times the divisions of the one before: enough to tell them apart, and not more than the first
/// estimates can be trusted for.
const FINER: [f64; 2] = [1.3, 2.5];
/// The share of the accuracy that the steps get.
const OF_THE_STEPS: f64 = 0.25;
/// The first mesh has at most this `ω·h/c`, where the pulse has fallen to 1%.
const FIRST_PHASE: f64 = 5.0;
/// A point is close to a shape's surface within this distance.
const SKIN: f64 = 0.05;

/// Its `problem` is on the mesh of the best run.
struct FinerMeshes<'a> {
    problem: &'a mut Scattering,
    solver: Solver,
    accuracy: f64,
    all_at_once: bool,
    /// The error of the steps, which are found on the first mesh.
    of_steps: f64,
}

struct OnMesh {
    divisions: usize,
    refined: Refined,
}

impl Refinable for FinerMeshes<'_> {
    type Run = OnMesh;
    type Stop = Failure;

    fn run(&mut self, &mut divisions: &mut usize, coarse: Option<&OnMesh>) -> Result<OnMesh, Failure> {
        let problem = self.problem.with_divisions(divisions, self.accuracy)?;
        if let Some(coarse) = coarse {
            let flight = Flight::ending_with(&self.solver);
            let heard = problem.listen_with(&coarse.refined.solver, self.all_at_once, flight, 1.0, false)?;
            *self.problem = problem;
            return Ok(OnMesh { divisions, refined: Refined::unchecked(heard) });
        }
        *self.problem = problem;
        let of_steps = (OF_THE_STEPS * self.accuracy).max(self.solver.tolerance());
        let [mut coarse, fine] = self.problem.refine_steps(&self.solver, of_steps, self.all_at_once)?;
        // The last run often shows that the one before it will do, which halves the work on all finer meshes.
        *coarse.density.stats_mut() = fine.density.stats();
        let refined = if coarse.relative_error <= of_steps { coarse } else { fine };
        self.of_steps = refined.relative_error;
        Ok(OnMesh { divisions, refined })
    }

    fn judge(
        &mut self,
        coarse: Option<&mut OnMesh>,
        fine: &mut OnMesh,
        _: &mut Convergence,
    ) -> Result<Verdict, Failure> {
        let (divisions, fine) = (fine.divisions as f64, &mut fine.refined);
        let finer =
            |growth: f64| Verdict::Finer((divisions * growth.clamp(FINER[0], FINER[1])).ceil() as usize);
        let Some(coarse) = coarse else { return Ok(finer(1.0)) };
        let gain = (divisions / coarse.divisions as f64).powf(ORDER) - 1.0;
        let of_mesh = difference(coarse.refined.field.values(), &fine.field, 1) / gain;
        log::info!(
            "with {} triangles the mesh errs by about {of_mesh:.1e}",
            self.problem.mesh().triangles().len()
        );
        fine.density.stats_mut().add_work(coarse.refined.density.stats());
        fine.relative_error = self.of_steps + of_mesh;
        if fine.relative_error <= self.accuracy {
            return Ok(Verdict::Met);
        }
        let growth = (of_mesh / (self.accuracy - self.of_steps).max(0.1 * self.accuracy)).powf(ORDER.recip());
        self.problem.check_reach((divisions * growth) as usize, &fine.solver, self.accuracy)?;
        Ok(finer(growth))
    }

    fn retries(&self, _: &Error) -> usize {
        0
    }

    fn give_up(&mut self, failure: Failure, best: Option<OnMesh>) -> Failure {
        let Some(best) = best else { return failure };
        stopped(failure.error, best.refined.density)
    }
}

impl Scattering {
    /// As [`solve_to_accuracy`](Self::solve_to_accuracy), but the mesh of a built-in [shape](Self::of_shape) is refined too,
    /// so that the field is within `accuracy` of the true body's. The problem keeps the mesh that it ends on.
    pub fn refine_to_accuracy(&mut self, solver: &Solver, accuracy: f64) -> Result<Refined, Failure> {
        let refined = self.refine_mesh(solver, accuracy, false)?;
        self.warn(&refined.solver, Flight::ending_with(solver));
        Ok(refined)
    }

    /// Without the warnings.
    pub(crate) fn refine_mesh(
        &mut self,
        solver: &Solver,
        accuracy: f64,
        all_at_once: bool,
    ) -> Result<Refined, Failure> {
        let divisions = self.first_divisions()?;
        let solver = solver.clone().tol(with_defaults(solver, accuracy)?.tolerance());
        let mut meshes = FinerMeshes { problem: self, solver, accuracy, all_at_once, of_steps: 0.0 };
        Ok(refine(&mut meshes, divisions)?.1.refined)
    }

    /// On the mesh of that refinement which has so many `triangles`, or else on the first.
    #[cfg(feature = "cli")]
    pub(crate) fn on_mesh_of(&self, triangles: Option<usize>, accuracy: f64) -> Result<Self, Error> {
        let faces = self.built_in()?.mesh(1).triangles().len();
        self.with_divisions(
            triangles.map_or_else(|| self.first_divisions(), |count| Ok((count / faces).isqrt()))?,
            accuracy,
        )
    }

    fn built_in(&self) -> Result<Shape, Error> {
        let reason = "only a built-in shape can be meshed again; solve to an accuracy on this mesh, and check it with halved edges";
        self.shape.ok_or_else(|| Error::invalid("mesh", reason))
    }

    fn first_divisions(&self) -> Result<usize, Error> {
        let pulse = &self.scene.pulse;
        let per_speed = self
            .max_frequency
            .map_or(FIRST_PHASE / pulse.highest_frequency(), |top| self.scene.edge_per_wavelength / top);
        Ok(((self.built_in()?.fitted_edge() / (per_speed * pulse.speed)).ceil() as usize)
            .max(Shape::DIVISIONS))
    }

    fn with_divisions(&self, divisions: usize, accuracy: f64) -> Result<Self, Error> {
        let shape = self.built_in()?;
        let reason = format!(
            "the mesh would need about {divisions} divisions for it; ask for less, or give --divisions or a mesh of your own, \
             on which it covers the steps alone"
        );
        require(divisions <= Shape::MOST_DIVISIONS, "accuracy", &reason)?;
        // The fitted sphere reaches a little beyond the true one, and would swallow a point on it.
        let mut points = self.scene.probes.iter().copied().chain(self.scene.pulse.source());
        let is_touched = shape == Shape::Sphere && points.any(|point| (point.norm() - 1.0).abs() < SKIN);
        let mut problem = self.on(if is_touched { shape.mesh(divisions) } else { shape.fitted(divisions) });
        problem.is_being_refined = accuracy > 2.0 * Partition::ACCURACY;
        Ok(problem)
    }

    /// Refuses an `accuracy` whose mesh of so many `divisions` cannot be solved on.
    fn check_reach(&self, divisions: usize, solver: &Solver, accuracy: f64) -> Result<(), Error> {
        let problem = self.with_divisions(divisions, accuracy)?;
        let problem = if problem.is_being_refined {
            problem
        } else {
            problem.assembly(super::assembly::Assembly::Table)
        };
        let reason = format!(
            "the mesh would need about {} triangles for it, which do not fit in memory; ask for less, or give --divisions \
             or a mesh of your own, on which it covers the steps alone",
            problem.mesh().triangles().len()
        );
        require(problem.afford(solver).is_ok(), "accuracy", &reason)
    }

    /// Repeats a run with the edges of all triangles halved, and gives the largest change of its `scattered`
    /// [values](crate::Solution::values) at the [probes](Self::heard_at), relative to a probe's peak. The error of the mesh is
    /// about 4/3 of that on smooth bodies, and twice it on screens. The facets stay flat, so it does not show how well
    /// they follow a curved body.
    pub fn check_mesh(&self, solver: &Solver, scattered: &[f64]) -> Result<f64, Error> {
        self.on_finer(None)?.change_of(solver, scattered, false)
    }

    /// On a `finer` mesh of the same body, or else with halved edges.
    pub(crate) fn on_finer(&self, finer: Option<Mesh>) -> Result<Self, Error> {
        let finer = finer.map_or_else(|| self.mesh().halved(), Ok);
        let mut problem = self.on(finer.map_err(|error| Error::invalid("mesh", error.to_string()))?);
        problem.is_being_refined = true;
        Ok(problem)
    }

    /// By how much the run on this mesh differs from the one that gave the `scattered` values.
    pub(crate) fn change_of(
        &self,
        solver: &Solver,
        scattered: &[f64],
        all_at_once: bool,
    ) -> Result<f64, Error> {
        let (points, step) = (self.scene.probes.len(), solver.step());
        require(points > 0, "probes", "the mesh is checked by their field; say where it is heard")?;
        let (rows, of_run) = (scattered.len() / points, flight::rows(solver));
        let until = solver.t_end() + rows.saturating_sub(of_run) as f64 * step;
        let flight = if rows > of_run { Flight::Delayed { until } } else { Flight::Stepped };
        let fine = self.listen_with(solver, all_at_once, flight, 1.0, false)?.field;
        require(
            fine.values().len() == scattered.len(),
            "field",
            "give its values at the probes, at every step of this solver",
        )?;
        Ok(difference(scattered, &fine, 1))
    }
}
