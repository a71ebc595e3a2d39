//! Scattering.

use crate::acoustics::{BandParts, Response, Wall, Waveform, band_parts};
use crate::errors::detached;
use crate::mesh::Mesh;
use crate::patterns::FarField;
use crate::progress::detach;
use crate::results::{Outcome, PlanParts, plan_parts};
use crate::signals::{HAS_FAILED, keep, take_raised};
use crate::solver::Solver;
use parcq::Failure;
use parcq::bem::{self, Excitation, Wave};
use pyo3::prelude::*;
use std::sync::atomic::Ordering::Relaxed;

#[derive(FromPyObject)]
struct WaveParts {
    direction: Option<[f64; 3]>,
    source: Option<[f64; 3]>,
    speed: Option<f64>,
    delay: Option<f64>,
    sharpness: Option<f64>,
}

impl WaveParts {
    fn wave(&self) -> Wave {
        let wave =
            self.source.map(Wave::point).or(self.direction.map(Wave::plane)).unwrap_or_else(Wave::none);
        let wave = self.delay.into_iter().fold(self.speed.into_iter().fold(wave, Wave::speed), Wave::delay);
        self.sharpness.into_iter().fold(wave, Wave::sharpness)
    }
}

/// Walls and velocities name their group, unless they are for the whole surface.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Acoustics {
    walls: Vec<(Option<String>, Py<Wall>)>,
    velocities: Vec<(Option<String>, f64)>,
    signal: Option<Py<Waveform>>,
    max_frequency: Option<f64>,
    unit: Option<String>,
    low_cut: Option<f64>,
    planes: Vec<String>,
    edges_per_wavelength: Option<f64>,
}

/// A direction, a source, and velocities as above.
type ExcitationParts = (Option<[f64; 3]>, Option<[f64; 3]>, Vec<(Option<String>, f64)>);

fn excitation((direction, source, velocities): ExcitationParts) -> Excitation {
    let wave = source
        .map(Excitation::source)
        .or(direction.map(Excitation::direction))
        .unwrap_or_else(Excitation::none);
    velocities.into_iter().fold(wave, |excitation, (group, size)| match group {
        Some(group) => excitation.velocity_on(&group, size),
        None => excitation.velocity(size),
    })
}

#[derive(FromPyObject)]
enum Body {
    Mesh(Py<Mesh>),
    Shape(String),
}

type Solved<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>, Option<f64>, Option<Scattering>);

#[pyclass(frozen)]
pub struct Scattering {
    problem: bem::Scattering,
    probes: Vec<[f64; 3]>,
}

#[pymethods]
impl Scattering {
    #[new]
    fn new(
        py: Python<'_>,
        body: Body,
        wave: WaveParts,
        sheet: Option<[f64; 2]>,
        probes: Vec<[f64; 3]>,
        assembly: &str,
        more: Acoustics,
    ) -> PyResult<Self> {
        let pose = || {
            let mut problem = match &body {
                Body::Mesh(mesh) => bem::Scattering::new(mesh.get().0.clone(), wave.wave()),
                Body::Shape(name) => bem::Scattering::of_shape(name.parse()?, wave.wave()),
            }?;
            problem = more.unit.iter().try_fold(problem, |problem, unit| problem.unit(unit.parse()?))?;
            problem = more
                .low_cut
                .into_iter()
                .try_fold(problem.assembly(assembly.parse()?), bem::Scattering::low_cut)?;
            for (group, wall) in &more.walls {
                let wall = wall.get().0.clone();
                problem =
                    if let Some(group) = group { problem.wall_on(group, wall) } else { problem.wall(wall) }?;
            }
            for &(ref group, size) in &more.velocities {
                problem = if let Some(group) = group {
                    problem.velocity_on(group, size)
                } else {
                    problem.velocity(size)
                }?;
            }
            problem = problem
                .planes(&more.planes.iter().map(|plane| plane.parse()).collect::<Result<Vec<_>, _>>()?)?;
            problem = more
                .edges_per_wavelength
                .into_iter()
                .try_fold(problem, bem::Scattering::edges_per_wavelength)?;
            problem = sheet.into_iter().try_fold(problem, |problem, [r, q]| problem.sheet(r, q))?;
            problem = more
                .signal
                .iter()
                .try_fold(problem, |problem, signal| problem.signal(signal.get().0.clone()))?;
            problem = more.max_frequency.into_iter().try_fold(problem, bem::Scattering::max_frequency)?;
            if probes.is_empty() { Ok(problem) } else { problem.heard_at(&probes) }
        };
        Ok(Self { problem: detached(py, pose)?, probes })
    }

    fn excited_by(&self, py: Python<'_>, excitations: Vec<ExcitationParts>) -> PyResult<Vec<Self>> {
        let excitations = Vec::from_iter(excitations.into_iter().map(excitation));
        let problems = detached(py, || self.problem.excited_by(&excitations))?;
        Ok(problems.into_iter().map(|problem| Self { problem, probes: self.probes.clone() }).collect())
    }

    fn check(&self, py: Python<'_>) -> PyResult<()> {
        detached(py, || self.problem.check())
    }

    fn mesh(&self) -> Mesh {
        Mesh(self.problem.mesh().clone())
    }

    fn delay(&self) -> f64 {
        self.problem.delay()
    }

    fn speed(&self) -> f64 {
        self.problem.speed()
    }

    /// The method, the start, the end, the steps and the tolerance.
    fn solver(
        &self,
        py: Python<'_>,
        method: Option<&str>,
        t_end: Option<f64>,
    ) -> PyResult<(String, f64, f64, usize, f64)> {
        let solver = detached(py, || self.problem.solver(method.map(str::parse).transpose()?, t_end))?;
        Ok((
            solver.method().to_string(),
            solver.t_start(),
            solver.t_end(),
            solver.steps(),
            solver.tolerance(),
        ))
    }

    fn band(&self, py: Python<'_>, solver: &Solver) -> PyResult<BandParts> {
        detached(py, || self.problem.band(&solver.0)).map(band_parts)
    }

    /// At the probes, one time after the other.
    fn incident(&self, py: Python<'_>, times: Vec<f64>) -> PyResult<Vec<f64>> {
        detached(py, || self.problem.check_total(&self.probes))?;
        Ok(times
            .iter()
            .flat_map(|&t| self.probes.iter().map(move |&probe| self.problem.incident(probe, t)))
            .collect())
    }

    fn response(
        &self,
        py: Python<'_>,
        solver: &Solver,
        scattered: Vec<f64>,
        field: &str,
        runs_on: bool,
    ) -> PyResult<Response> {
        let respond = if runs_on { bem::Scattering::response } else { bem::Scattering::response_of_one_run };
        detached(py, || respond(&self.problem, &solver.0, &scattered, &self.probes, field.parse()?))
            .map(Response)
    }

    fn far_field(&self, py: Python<'_>, solver: &Solver, frequencies: Vec<f64>) -> PyResult<FarField> {
        detached(py, || self.problem.far_field(&solver.0, &frequencies)).map(FarField)
    }

    fn check_mesh(&self, py: Python<'_>, solver: &Solver, scattered: Vec<f64>) -> PyResult<f64> {
        detached(py, || self.problem.check_mesh(&solver.0, &scattered))
    }

    fn surface_pressure(&self, py: Python<'_>, density: Vec<f64>) -> PyResult<Vec<[f64; 3]>> {
        detached(py, || self.problem.surface_pressure(&density))
    }

    fn duration(&self) -> f64 {
        self.problem.duration()
    }

    fn plan(&self, py: Python<'_>, solver: &Solver, all_at_once: bool) -> PyResult<PlanParts> {
        let plan = if all_at_once { bem::Scattering::plan_all_at_once } else { bem::Scattering::plan };
        detached(py, || plan(&self.problem, &solver.0)).map(plan_parts)
    }

    /// The assembly, the plan, the accuracy and the work.
    fn estimate(&self, py: Python<'_>, solver: &Solver) -> PyResult<(String, PlanParts, f64, f64)> {
        let estimate = detached(py, || self.problem.estimate(&solver.0))?;
        Ok((estimate.assembly.to_string(), plan_parts(estimate.plan), estimate.accuracy, estimate.work))
    }

    /// The density, the field at the probes as far as the density goes, the estimate if an `accuracy` was asked for, and
    /// the problem on its last mesh if that `covers_mesh`.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        solver: &Solver,
        all_at_once: bool,
        accuracy: Option<f64>,
        covers_mesh: bool,
    ) -> PyResult<Solved<'py>> {
        let (solver, mut problem, mut reached) = (&solver.0, self.problem.clone(), None);
        let density = detach(py, || {
            let refined = match accuracy {
                Some(accuracy) if covers_mesh => problem.refine_to_accuracy(solver, accuracy)?,
                Some(accuracy) => problem.solve_to_accuracy(solver, accuracy)?,
                None => {
                    let heard = self.problem.listen(solver, all_at_once)?;
                    reached = Some((heard.field, None));
                    return Ok(heard.density);
                }
            };
            let estimate = refined.error_estimate();
            reached = Some((refined.field, Some(estimate)));
            Ok::<_, Failure>(refined.density)
        });
        HAS_FAILED.store(density.is_err(), Relaxed);
        // Set aside, Ctrl-C lets the finished steps through. A second one stops those too.
        let (raised, (field, estimate)) = (take_raised(), reached.unzip());
        let finished = density.as_ref().unwrap_or_else(|failure| &failure.finished);
        let field = detach(py, || field.map_or_else(|| problem.field_so_far(solver, accuracy, finished), Ok));
        let field = Outcome::from(field.map_err(Failure::from)).into_tuple(py)?;
        raised.into_iter().for_each(keep);
        let last = covers_mesh.then(|| Self { problem, probes: self.probes.clone() });
        Ok((Outcome::from(density).into_tuple(py)?, field, estimate.flatten(), last))
    }
}
