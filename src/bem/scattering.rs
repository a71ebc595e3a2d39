//! Scattering of a pulse by a sound-soft body or a resistive sheet.

use super::geometry::{Point, Simplex};
use super::wave::Pulse;
use super::{Mesh, Potential, SingleLayer, Wave, require};
use crate::{
    Complex64, Equation, Error, Failure, History, Plan, Sampling, Signal, Solution, Solver, Start, Term,
};

/// A body and the wave that hits it. The scattered field is `S(∂t)·φ`, where the density `φ` has
/// one value per triangle and solves `V(∂t)·φ = -u_inc`.
#[derive(Clone, Debug)]
pub struct Scattering {
    mesh: Mesh,
    pulse: Pulse,
    /// `r` and `q`.
    sheet: Option<(f64, f64)>,
}

impl Scattering {
    /// A sound-soft body, or an open screen.
    pub fn new(mesh: Mesh, wave: Wave) -> Result<Self, Error> {
        Ok(Self { pulse: wave.against(&mesh)?, mesh, sheet: None })
    }

    /// Makes the surface a resistive sheet: `(1/c)·∂t V(∂t)·φ + r·φ + q·|φ|·φ = -(1/c)·∂t u_inc`,
    /// with the `linear` resistance `r` and the `quadratic` one `q`.
    pub fn sheet(self, linear: f64, quadratic: f64) -> Result<Self, Error> {
        let sound = [linear, quadratic].iter().all(|value| *value >= 0.0 && value.is_finite());
        require(sound, "sheet resistance", "both parts must be finite and not negative")?;
        Ok(Self { sheet: Some((linear, quadratic)), ..self })
    }

    /// The surface.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// The incident wave at a point and a time.
    pub fn incident(&self, point: [f64; 3], t: f64) -> f64 {
        self.pulse.value(self.pulse.peak(point.into()), t)
    }

    /// A time by which the pulse has passed, and its echo is two diameters away.
    pub fn duration(&self) -> f64 {
        self.pulse.passage(&self.mesh).1.max(0.0) + 2.0 * self.mesh.diameter() / self.pulse.speed
    }

    /// Reasons to distrust a run with `solver`. The solves log them too.
    pub fn warnings(&self, solver: &Solver) -> Vec<String> {
        let Pulse { sharpness, speed, .. } = self.pulse;
        let (arrival, clear) = (self.pulse.passage(&self.mesh).0, 3.7 / sharpness.sqrt());
        // Here the pulse's spectrum has fallen to 1%.
        let highest = 4.3 * sharpness.sqrt();
        let triangles = self.mesh.simplices(|corner| corner);
        let width =
            triangles.iter().map(|triangle| 1.6 * triangle.radius).sum::<f64>() / triangles.len() as f64;
        let steps = (highest * solver.t_end()).ceil();
        let warnings = [
            (
                arrival < clear,
                format!(
                    "the pulse already touches the body at t = 0; add at least {:.3e} to its delay",
                    clear - arrival
                ),
            ),
            (
                arrival - clear > solver.t_end(),
                format!("the pulse reaches the body only at t = {arrival:.3e}, after the run has ended"),
            ),
            (
                steps > 1.5 * solver.steps() as f64,
                format!(
                    "the step cannot resolve the pulse; take at least {steps} steps, or a less sharp pulse"
                ),
            ),
            (
                highest * width / speed > 5.0,
                format!(
                    "the mesh cannot resolve the pulse; use edges below {:.3e}, or a less sharp pulse",
                    3.0 * speed / highest
                ),
            ),
        ];
        warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }

    /// What [`solve`](Self::solve) will cost.
    pub fn plan(&self, solver: &Solver) -> Result<Plan, Error> {
        solver.plan::<f64>(&self.kernel()?, self.mesh.triangles().len())
    }

    /// Marches the density.
    pub fn solve(&self, solver: &Solver) -> Result<Solution, Failure> {
        let (kernel, solver) = (self.kernel()?, solver.clone().start(Start::Plain));
        self.warn(&solver);
        let (prepared, rhs) = (solver.prepare(&kernel, self.mesh.triangles().len())?, self.rhs());
        let Some((linear, quadratic)) = self.sheet else { return prepared.solve(rhs) };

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
        require(
            self.sheet.is_none(),
            "sheet",
            "a resistive sheet has to be marched, and cannot be solved all at once",
        )?;
        self.warn(solver);
        solver.solve_all_at_once(&self.kernel()?, Signal::function(self.rhs()))
    }

    /// The scattered field at `points`. The `density` is what `solver` gave, or the finished part of it.
    pub fn field(&self, solver: &Solver, density: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        require(density.len() > 1, "density", "it holds no finished step")?;
        let solver = if density.len() <= solver.steps() {
            solver.clone().truncated(density.len() - 1)
        } else {
            solver.clone()
        };
        // The potential is cheap to evaluate, and local interpolation is the cheaper to apply.
        solver
            .sampling(Sampling::Chebyshev)
            .convolve(&Potential::new(&self.mesh, self.pulse.speed, points)?, density)
    }

    fn warn(&self, solver: &Solver) {
        self.warnings(solver).iter().for_each(|warning| log::warn!("{warning}"));
    }

    fn kernel(&self) -> Result<SingleLayer, Error> {
        SingleLayer::new(&self.mesh, self.pulse.speed)
            .map(|layer| if self.sheet.is_some() { layer.differentiated() } else { layer })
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
