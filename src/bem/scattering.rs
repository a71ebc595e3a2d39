//! Scattering of a pulse by a sound-soft body or a resistive sheet.

use super::assembly::{Assembly, Candidates, Estimate, SHELL_TOL};
use super::geometry::{Point, Simplex};
use super::layers::{Potential, SingleLayer};
use super::mesh::Mesh;
use super::refusal::require;
use super::shells::Layout;
use super::warnings::warnings;
use super::wave::Pulse;
use super::wave::Wave;
use super::{overlap, passivity};
use crate::kernels::Sum;
use crate::{
    Complex64, Equation, Error, Failure, History, Kernel, Plan, Sampling, Signal, Solution, Solver, Start,
    Term,
};
use std::sync::{Arc, OnceLock};

/// Points whose distances from the body span more diameters would take too many shells.
const MOST_SPAN: f64 = 8.0;

/// A body and the wave that hits it. The scattered field is `S(∂t)·φ`, where the density `φ` has
/// one value per triangle and solves `V(∂t)·φ = -u_inc`.
#[derive(Clone, Debug)]
pub struct Scattering {
    mesh: Mesh,
    pulse: Pulse,
    /// `r` and `q`.
    sheet: Option<(f64, f64)>,
    probes: Vec<Point>,
    assembly: Assembly,
    /// Of the shells, once they have been considered.
    layout: OnceLock<Arc<Layout>>,
}

impl Scattering {
    /// A sound-soft body, or an open screen.
    pub fn new(mesh: Mesh, wave: Wave) -> Result<Self, Error> {
        let (pulse, assembly, layout) = (wave.against(&mesh)?, Assembly::Auto, OnceLock::new());
        Ok(Self { pulse, mesh, sheet: None, probes: Vec::new(), assembly, layout })
    }

    /// Makes the surface a resistive sheet: `(1/c)·∂t V(∂t)·φ + r·φ + q·|φ|·φ = -(1/c)·∂t u_inc`,
    /// with the `linear` resistance `r` and the `quadratic` one `q`.
    pub fn sheet(self, linear: f64, quadratic: f64) -> Result<Self, Error> {
        let sound = [linear, quadratic].iter().all(|value| *value >= 0.0 && value.is_finite());
        require(sound, "sheet resistance", "both parts must be finite and not negative")?;
        Ok(Self { sheet: Some((linear, quadratic)), layout: OnceLock::new(), ..self })
    }

    /// Whether the operators are a table or shells.
    #[must_use]
    pub fn assembly(self, assembly: Assembly) -> Self {
        Self { assembly, ..self }
    }

    /// Says where the field will be wanted, so that [`duration`](Self::duration) and
    /// [`warnings`](Self::warnings) allow for the way there. Points that cannot be used are refused now.
    pub fn heard_at(self, probes: &[[f64; 3]]) -> Result<Self, Error> {
        Potential::new(&self.mesh, self.pulse.speed, probes)?;
        Ok(Self { probes: probes.iter().map(|&probe| probe.into()).collect(), ..self })
    }

    /// The surface.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// The incident wave at a point and a time.
    pub fn incident(&self, point: [f64; 3], t: f64) -> f64 {
        self.pulse.value(self.pulse.peak(point.into()), t)
    }

    /// A time by which the pulse has passed, and its echo is two diameters away and past the
    /// [probes](Self::heard_at).
    pub fn duration(&self) -> f64 {
        let (Pulse { speed, sharpness, .. }, diameter) = (self.pulse, self.mesh.diameter());
        let reach = |probe: &Point| (probe - Point::from(self.mesh.centre())).norm() / speed;
        let tail = (diameter / speed).max(3.0 / sharpness.sqrt());
        let travel =
            self.probes.iter().map(|probe| reach(probe) + tail).fold(2.0 * diameter / speed, f64::max);
        self.pulse.passage(&self.mesh).1.max(0.0) + travel
    }

    /// Reasons to distrust a run with `solver`. The solves log them too.
    pub fn warnings(&self, solver: &Solver) -> Vec<String> {
        warnings(&self.mesh, &self.pulse, &self.probes, solver)
    }

    /// What [`solve`](Self::solve) will cost.
    pub fn plan(&self, solver: &Solver) -> Result<Plan, Error> {
        Ok(self.estimate(solver)?.plan)
    }

    /// The same, with the assembly that it will take, its accuracy and its work.
    pub fn estimate(&self, solver: &Solver) -> Result<Estimate, Error> {
        let (layer, triangles) = (&self.kernel()?, self.mesh.triangles().len());
        Candidates { layer, layout: &|| self.layout(layer), solver, triangles }.choose(self.assembly)
    }

    /// What [`solve_all_at_once`](Self::solve_all_at_once) will cost.
    pub fn plan_all_at_once(&self, solver: &Solver) -> Result<Plan, Error> {
        solver.plan_all_at_once::<f64>(&self.linear_kernel()?, self.mesh.triangles().len())
    }

    /// Marches the density. One that grows, which no body's can, ends in [`Error::Growth`].
    pub fn solve(&self, solver: &Solver) -> Result<Solution, Failure> {
        let (mut density, stop) = match self.march(solver) {
            Ok(density) => (density, None),
            Err(Failure { error, finished }) => (*finished, Some(error)),
        };
        match passivity::check(&self.mesh, &self.pulse, &mut density).err().or(stop) {
            None => Ok(density),
            Some(error) => Err(Failure { error, finished: Box::new(density) }),
        }
    }

    fn march(&self, solver: &Solver) -> Result<Solution, Failure> {
        let (kernel, solver) = (self.kernel()?, solver.plain("scattering"));
        self.warn(&solver);
        let Estimate { assembly: Assembly::Shells, accuracy, plan, .. } = self.estimate(&solver)? else {
            return self.march_with(&kernel, solver);
        };
        if accuracy > solver.choices().0 && solver.affords(plan.bytes) {
            let why =
                if self.assembly == Assembly::Auto { "the table does not fit in memory, so " } else { "" };
            log::warn!(
                "{why}this run is on shells, whose field is accurate to about {accuracy:.0e} of its peak"
            );
        }
        if solver.is_conservative() {
            log::warn!(
                "this method does not damp, so shells may differ from the table by as much as the error of its \
                 steps; a Radau method keeps their stated accuracy"
            );
        }
        self.march_with(&kernel.on(self.layout(&kernel)?), solver.tol(SHELL_TOL))
    }

    fn march_with(&self, kernel: &impl Kernel, solver: Solver) -> Result<Solution, Failure> {
        let Some((linear, quadratic)) = self.sheet else { return solver.solve(kernel, self.rhs()) };
        let (prepared, rhs) = (solver.prepare(kernel, self.mesh.triangles().len())?, self.rhs());

        // The scheme's own derivative, so that the sheet tends to the discrete sound-soft body.
        let differentiator = solver.sampling(Sampling::Standard).history(History::Fft);
        let derivative = differentiator
            .solve(&|s: Complex64| self.pulse.speed / s, rhs)
            .map_err(|failure| failure.error)?;
        let areas = self.mesh.areas();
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

    /// The density of a sound-soft body, in the memory of a few matrices and with a factorisation
    /// per evaluation.
    pub fn solve_all_at_once(&self, solver: &Solver) -> Result<Solution, Error> {
        let kernel = self.linear_kernel()?;
        self.warn(solver);
        let mut density =
            match solver.plain("scattering").solve_all_at_once(&kernel, Signal::function(self.rhs())) {
                // The inverse of a passive kernel leaves its class only where a march would grow.
                Err(Error::OutsideClass { symptom, .. }) => {
                    let cause =
                        format!("the inverse of V fails a check, as {symptom}; march it, to learn the place");
                    return Err(Error::Growth { step: 0, time: 0.0, cause });
                }
                density => density?,
            };
        passivity::check(&self.mesh, &self.pulse, &mut density).map(|()| density)
    }

    /// The scattered field at `points`. The `density` is what `solver` gave, or the finished part of it.
    pub fn field(&self, solver: &Solver, density: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let (solver, potential) = self.potential(solver, density, points)?;
        match self.shells_of(&potential, density, points)? {
            Some(shells) => solver.tol(SHELL_TOL).sampling(Sampling::Auto).convolve(&shells, density),
            None => solver.convolve(&potential, density),
        }
    }

    /// The same at the grid points `steps` alone, which on shells is the cheaper for many points.
    pub fn field_at(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        steps: &[usize],
    ) -> Result<Solution, Error> {
        let (solver, potential) = self.potential(solver, density, points)?;
        match self.shells_of(&potential, density, points)? {
            Some(shells) => {
                solver.tol(SHELL_TOL).sampling(Sampling::Auto).convolve_at(&shells, density, steps)
            }
            None => solver.convolve_at(&potential, density, steps),
        }
    }

    /// The exact potential at `points`, and the solver for it.
    fn potential(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
    ) -> Result<(Solver, Potential), Error> {
        require(density.len() > 1, "density", "it holds no finished step")?;
        let solver = if density.len() <= solver.steps() {
            solver.clone().truncated(density.len() - 1)
        } else {
            solver.clone()
        };
        // The potential is cheap to evaluate, and local interpolation is the cheaper to apply.
        let solver = solver.history(History::Auto).start(Start::Plain).sampling(Sampling::Chebyshev);
        Ok((solver, Potential::new(&self.mesh, self.pulse.speed, points)?))
    }

    /// The `potential` as shells, if the `density` came from shells.
    fn shells_of(
        &self,
        potential: &Potential,
        density: &Solution,
        points: &[[f64; 3]],
    ) -> Result<Option<Sum>, Error> {
        let distances =
            points.iter().map(|&point| (Point::from(point) - Point::from(self.mesh.centre())).norm());
        let span = distances.clone().fold(0.0, f64::max) - distances.fold(f64::MAX, f64::min);
        let wanted = self.assembly == Assembly::Shells || density.history == History::Sum;
        let highest = Some(self.pulse.highest_frequency());
        (wanted && span < MOST_SPAN * self.mesh.diameter()).then(|| potential.shells(highest)).transpose()
    }

    fn warn(&self, solver: &Solver) {
        self.warnings(solver).iter().for_each(|warning| log::warn!("{warning}"));
    }

    fn layout(&self, layer: &SingleLayer) -> Result<Arc<Layout>, Error> {
        if let Some(layout) = self.layout.get() {
            return Ok(layout.clone());
        }
        let layout = layer.layout(Some(self.pulse.highest_frequency()))?;
        Ok(self.layout.get_or_init(|| layout).clone())
    }

    fn linear_kernel(&self) -> Result<SingleLayer, Error> {
        let reason = "shells have to be marched, and cannot be solved all at once";
        require(self.assembly != Assembly::Shells, "assembly", reason)?;
        let reason = "a resistive sheet has to be marched, and cannot be solved all at once";
        require(self.sheet.is_none(), "sheet", reason).and_then(|()| self.kernel())
    }

    fn kernel(&self) -> Result<SingleLayer, Error> {
        let layer = SingleLayer::new(&self.mesh, self.pulse.speed)?;
        Ok(match self.sheet {
            // Resistance damps opposite densities by itself, and both of two such sheets count.
            Some((linear, _)) if linear > 0.05 => layer.differentiated().with_least_gap(overlap::POSITIVE),
            Some(_) => layer.differentiated().with_least_gap(overlap::STABLE),
            None => layer.with_least_gap(overlap::STABLE),
        })
    }

    /// Minus the incident wave, integrated over each triangle.
    fn rhs(&self) -> impl Fn(f64) -> Vec<f64> {
        let (pulse, triangles) = (self.pulse, self.mesh.simplices(|corner| corner));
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
