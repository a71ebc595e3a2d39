//! Scattering.

use crate::errors::{detached, to_python};
use crate::mesh::Mesh;
use crate::results::{Outcome, PlanParts, plan_parts};
use crate::signals::{keep, take_raised};
use crate::solver::Solver;
use parcq::Failure;
use parcq::bem::{self, Wave};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct WaveParts {
    direction: Option<[f64; 3]>,
    source: Option<[f64; 3]>,
    speed: f64,
    delay: Option<f64>,
    sharpness: Option<f64>,
}

#[pyclass(frozen)]
pub struct Scattering {
    problem: bem::Scattering,
    probes: Vec<[f64; 3]>,
}

#[pymethods]
impl Scattering {
    #[new]
    fn new(
        mesh: &Mesh,
        parts: WaveParts,
        sheet: Option<[f64; 2]>,
        probes: Vec<[f64; 3]>,
        assembly: &str,
    ) -> PyResult<Self> {
        let wave = parts
            .source
            .map_or(Wave::plane(parts.direction.unwrap_or_default()), Wave::point)
            .speed(parts.speed);
        let wave = parts
            .sharpness
            .into_iter()
            .fold(parts.delay.into_iter().fold(wave, Wave::delay), Wave::sharpness);
        let problem = bem::Scattering::new(mesh.0.clone(), wave)
            .and_then(|problem| Ok(problem.assembly(assembly.parse()?)))
            .and_then(|problem| sheet.into_iter().try_fold(problem, |problem, [r, q]| problem.sheet(r, q)));
        Ok(Self {
            problem: problem.and_then(|problem| problem.heard_at(&probes)).map_err(to_python)?,
            probes,
        })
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

    /// The density, and the field at the probes as far as the density goes.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        solver: &Solver,
        all_at_once: bool,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let density = py.detach(|| match all_at_once {
            true => self.problem.solve_all_at_once(&solver.0).map_err(Failure::from),
            false => self.problem.solve(&solver.0),
        });
        // Set aside, Ctrl-C lets the finished steps through. A second one stops those too.
        let raised = take_raised();
        let finished = density.as_ref().unwrap_or_else(|failure| &failure.finished);
        let field = py.detach(|| self.problem.field(&solver.0, finished, &self.probes));
        let field = Outcome::from(field.map_err(Failure::from)).into_tuple(py)?;
        raised.into_iter().for_each(keep);
        Ok((Outcome::from(density).into_tuple(py)?, field))
    }
}
