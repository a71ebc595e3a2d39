//! Scattering and radiation of a pulse: the problem as users pose and solve it.

use super::assembly::{Assembly, Estimate, choose};
use super::band::{self, Band, EDGE_PER_WAVELENGTH};
use super::calderon::Calderon;
use super::formulation::{Formulation, Radiation, Storage};
use super::geometry::Point;
use super::layers::scaled_points;
use super::mesh::Mesh;
use super::refusal::require;
use super::response::{Field, Response};
use super::scene::Scene;
use super::soft::Soft;
use super::wall::Wall;
use super::warnings::warnings;
use super::wave::{Onset, Pulse, Wave};
use super::waveform::Waveform;
use crate::origin::Origin;
use crate::solution::march_together;
use crate::{Error, Failure, History, Method, Plan, Solution, Solver, Start};
use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

/// Points whose distances from the body span more diameters would take too many shells.
const MOST_SPAN: f64 = 8.0;

/// A surface, its walls, and the wave that hits it. A point source inside a closed surface makes that a room.
///
/// A solve gives the *density*, from which the [field](Self::field) follows. If all walls are soft, it has one value
/// `φ` per triangle, and solves `V(∂t)·φ = -u_inc`. Otherwise it holds pressures at vertices, and then normal
/// derivatives on triangles; [`surface_pressure`](Self::surface_pressure) reads it.
///
/// ```
/// use parcq::bem::{Field, Mesh, Scattering, Wall, Wave};
///
/// // A rigid sphere nearly doubles the pressure on its front, if the wave is short enough.
/// let front = [[-1.0, 0.0, 0.0]];
/// let problem = Scattering::new(Mesh::sphere(3), Wave::plane([1.0, 0.0, 0.0]))?;
/// let problem = problem.wall(Wall::hard())?.heard_at(&front)?.max_frequency(0.4)?;
/// let solver = problem.solver(None, None)?;
/// let scattered = problem.field(&solver, &problem.solve(&solver)?, &front)?;
/// let response = problem.response(&solver, scattered.values(), &front, Field::Total)?;
/// assert!(response.transfer_functions().flatten().last().is_some_and(|gain| (gain.norm() - 1.7).abs() < 0.1));
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone)]
pub struct Scattering {
    scene: Scene,
    /// What the scene's pulse is made from.
    wave: Wave,
    waveform: Option<Arc<Waveform>>,
    max_frequency: Option<f64>,
    assembly: Assembly,
    formulation: OnceLock<Arc<dyn Formulation>>,
}

impl Scattering {
    /// A body or an open screen, which is sound-soft until it is given [walls](Self::wall).
    pub fn new(mesh: Mesh, wave: Wave) -> Result<Self, Error> {
        let pulse = wave.against(&mesh, None, Onset::AtTheBody)?;
        let (scene, assembly, formulation) = (Scene::new(mesh, pulse), Assembly::Auto, OnceLock::new());
        Ok(Self { scene, wave, waveform: None, max_frequency: None, assembly, formulation })
    }

    /// Makes the surface a resistive sheet: `(1/c)·∂t V(∂t)·φ + r·φ + q·|φ|·φ = -(1/c)·∂t u_inc`,
    /// with the `linear` resistance `r` and the `quadratic` one `q`.
    pub fn sheet(mut self, linear: f64, quadratic: f64) -> Result<Self, Error> {
        let sound = [linear, quadratic].iter().all(|value| *value >= 0.0 && value.is_finite());
        require(sound, "sheet resistance", "both parts must be finite and not negative")?;
        self.scene.sheet = Some((linear, quadratic));
        self.settled()
    }

    /// The wall of all triangles that no [group](Self::wall_on) gives one. An open surface has it on both sides.
    ///
    /// Any wall but the soft one splits the triangles that a neighbour's corner lies on, so see [`mesh`](Self::mesh).
    pub fn wall(mut self, wall: Wall) -> Result<Self, Error> {
        self.scene.walls[0].1 = wall;
        self.settled()
    }

    /// The wall of one of the mesh's [groups](Mesh::groups). Where groups overlap, the later one wins.
    pub fn wall_on(mut self, group: &str, wall: Wall) -> Result<Self, Error> {
        self.scene.check_group(group)?;
        self.scene.walls.push((Some(group.into()), wall));
        self.settled()
    }

    /// Moves the whole of a closed surface into the fluid, at `amplitude` times the signal. That is a pressure: `ρc`
    /// times the velocity. Soft walls that move become rigid, and others still absorb.
    ///
    /// With [`Wave::none`], the fluid is the room that all [probes](Self::heard_at) are in, or else the outside.
    pub fn velocity(mut self, amplitude: f64) -> Result<Self, Error> {
        self.scene.velocities.retain(|own| own.0.is_some());
        self.scene.velocities.insert(0, (None, amplitude));
        self.settled()
    }

    /// The same for one of the mesh's [groups](Mesh::groups), such as the cone of a loudspeaker.
    pub fn velocity_on(mut self, group: &str, amplitude: f64) -> Result<Self, Error> {
        self.scene.check_group(group)?;
        self.scene.velocities.push((Some(group.into()), amplitude));
        self.settled()
    }

    /// A signal in place of the Gaussian. By default its time 0 leaves a source at `t = 0`, or just reaches the body
    /// then as a plane wave.
    pub fn signal(self, signal: Waveform) -> Result<Self, Error> {
        require(
            !self.wave.has_sharpness(),
            "pulse sharpness",
            "a signal of your own has none; give only one of them",
        )?;
        Self { waveform: Some(signal.into()), ..self }.settled()
    }

    /// Sets the problem up for frequencies up to this one, in cycles per time. Edges longer than a fifth of its
    /// wavelength are divided, the Gaussian gets the width for it unless it has one, and a signal of your own
    /// loses what lies above it. [`solver`](Self::solver) then gives the run that goes with that.
    pub fn max_frequency(mut self, frequency: f64) -> Result<Self, Error> {
        require((1e-30..1e30).contains(&frequency), "maximum frequency", "it must be a positive number")?;
        self.scene.stitch();
        let refined = self.scene.mesh.refined(EDGE_PER_WAVELENGTH * self.scene.pulse.speed / frequency);
        self.scene
            .replace_mesh(refined.map_err(|error| Error::invalid("maximum frequency", error.to_string()))?);
        Self { max_frequency: Some(frequency), ..self }.settled()
    }

    /// Whether the operators are a table or shells.
    #[must_use]
    pub fn assembly(self, assembly: Assembly) -> Self {
        Self { assembly, ..self }
    }

    /// Says where the field will be wanted, so that [`duration`](Self::duration) and
    /// [`warnings`](Self::warnings) allow for the way there. Points that cannot be used are refused now.
    pub fn heard_at(mut self, probes: &[[f64; 3]]) -> Result<Self, Error> {
        scaled_points(&self.scene.mesh, probes)?;
        self.scene.probes = probes.iter().map(|&probe| probe.into()).collect();
        self.settled()
    }

    /// Checks the choices so far against each other, and works out what follows from them.
    fn settled(mut self) -> Result<Self, Error> {
        let scene = &mut self.scene;
        require(
            scene.velocities.iter().all(|own| own.1.abs() < 1e30),
            "velocity",
            "it must be a finite number",
        )?;
        let reason = "a resistive sheet is the whole surface, so it takes no walls or velocities";
        require(scene.sheet.is_none() || scene.is_soft(), "sheet", reason)?;
        if !scene.is_soft() {
            scene.stitch();
        }
        let (mut wave, mut waveform) = (self.wave, self.waveform.clone());
        if let Some(frequency) = self.max_frequency {
            wave = if wave.has_sharpness() { wave } else { wave.sharpness(band::sharpness(frequency)) };
            let filtered = waveform.as_ref().map(|own| own.below(frequency)).transpose()?;
            waveform = filtered.flatten().map(Arc::new).or(waveform);
        }
        // A room's probes may be nearer to the source than its walls are.
        let is_heard_early = !scene.velocities.is_empty() || (!scene.is_soft() && scene.fluid().is_some());
        scene.pulse = wave.against(
            &scene.mesh,
            waveform,
            if is_heard_early { Onset::AtTheSource } else { Onset::AtTheBody },
        )?;
        Ok(Self { formulation: OnceLock::new(), ..self })
    }

    /// The surface, with the triangles that the problem has split.
    pub fn mesh(&self) -> &Mesh {
        &self.scene.mesh
    }

    /// Whether the density is that of a single layer, with one value per triangle.
    pub fn is_soft(&self) -> bool {
        self.scene.is_soft()
    }

    /// When the Gaussian's peak, or a signal's time 0, passes the origin or leaves a source.
    pub fn delay(&self) -> f64 {
        self.scene.pulse.delay
    }

    /// The incident wave at a point and a time.
    pub fn incident(&self, point: [f64; 3], t: f64) -> f64 {
        self.scene.pulse.value(self.scene.pulse.peak(point.into()), t)
    }

    /// A time by which the pulse has passed, and its echo is two diameters away and past the
    /// [probes](Self::heard_at).
    pub fn duration(&self) -> f64 {
        let Scene { mesh, pulse, probes, velocities, .. } = &self.scene;
        let (Pulse { speed, sharpness, .. }, diameter) = (pulse, mesh.diameter());
        let reach = |probe: &Point| (probe - Point::from(mesh.centre())).norm() / speed;
        let tail = (diameter / speed).max(3.0 / sharpness.sqrt());
        let travel = probes.iter().map(|probe| reach(probe) + tail).fold(2.0 * diameter / speed, f64::max);
        let passed = pulse.passage(mesh).1.max(if velocities.is_empty() { f64::MIN } else { pulse.delay });
        (passed + pulse.length()).max(0.0) + travel
    }

    /// A solver whose steps resolve the signal, or all up to the [maximum frequency](Self::max_frequency), with the
    /// tolerance 1e-3. By default its `method` is `radau5`, and it runs until the sound has died away. For a room that
    /// is an estimate of the time for 60 dB, and at most 100 crossings.
    pub fn solver(&self, method: Option<Method>, t_end: Option<f64>) -> Result<Solver, Error> {
        let frequency = self.max_frequency.unwrap_or(self.scene.pulse.highest_frequency() / TAU);
        let passed = self.duration() + 3.0 / self.scene.pulse.sharpness.sqrt();
        let t_end =
            t_end.map_or_else(|| band::ringing(&self.scene, frequency).map(|time| passed + time), Ok)?;
        require((1e-100..=1e100).contains(&t_end), "t_end", "it must be a positive time")?;
        band::solver(&self.scene, self.max_frequency, method.unwrap_or(Method::Radau(5)), t_end)
    }

    /// The frequencies that a run with `solver` resolves.
    pub fn band(&self, solver: &Solver) -> Result<Band, Error> {
        solver.clone().truncated(solver.steps().min(1)).sample_times()?;
        band::band(&self.scene, solver, self.max_frequency)
    }

    /// Reasons to distrust a run with `solver`. The solves log them too.
    pub fn warnings(&self, solver: &Solver) -> Vec<String> {
        warnings(&self.scene, solver)
    }

    /// What [`solve`](Self::solve) will cost.
    pub fn plan(&self, solver: &Solver) -> Result<Plan, Error> {
        Ok(self.estimate(solver)?.plan)
    }

    /// The same, with the assembly that it will take, its accuracy and its work.
    pub fn estimate(&self, solver: &Solver) -> Result<Estimate, Error> {
        solver
            .ranks()
            .together(|| choose(self.formulation()?, solver, self.assembly, self.accuracy_needed(solver)))
    }

    /// Of shells. A mesh that is just fine enough for a frequency errs by more than they do.
    pub(crate) fn accuracy_needed(&self, solver: &Solver) -> f64 {
        if self.max_frequency.is_some() && solver.tolerance() >= band::TOL { 1.0 } else { solver.tolerance() }
    }

    /// What [`solve_all_at_once`](Self::solve_all_at_once) will cost.
    pub fn plan_all_at_once(&self, solver: &Solver) -> Result<Plan, Error> {
        solver.ranks().together(|| self.on_the_table()?.plan_all_at_once(solver))
    }

    /// Marches the density. One that grows, which no body's can, ends in [`Error::Growth`].
    pub fn solve(&self, solver: &Solver) -> Result<Solution, Failure> {
        march_together(solver.ranks(), Origin::ZERO, || {
            solver.settings.control.require_equal_steps()?;
            self.formulation()?;
            self.warn(solver);
            self.march_and_check(solver)
        })
    }

    pub(super) fn march_and_check(&self, solver: &Solver) -> Result<Solution, Failure> {
        let formulation = self.formulation()?;
        let (mut density, stop) = match self.march(formulation, &solver.plain("scattering")?) {
            Ok(density) => (density, None),
            Err(Failure { error, finished }) => (*finished, Some(error)),
        };
        match formulation.check_growth(&mut density).err().or(stop) {
            None => Ok(density),
            Some(error) => Err(Failure { error, finished: Box::new(density) }),
        }
    }

    fn march(&self, formulation: &dyn Formulation, solver: &Solver) -> Result<Solution, Failure> {
        let Estimate { assembly: Assembly::Shells, accuracy, plan, .. } = self.estimate(solver)? else {
            return formulation.march(solver, Storage::Table);
        };
        if accuracy > self.accuracy_needed(solver) && solver.affords(plan.bytes) {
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
        formulation.march(solver, Storage::Shells)
    }

    /// The density of a linear problem, in the memory of a few matrices and with a factorisation
    /// per evaluation.
    pub fn solve_all_at_once(&self, solver: &Solver) -> Result<Solution, Error> {
        let formulation = solver.ranks().together(|| self.on_the_table())?;
        self.warn(solver);
        let mut density = match formulation.solve_all_at_once(&solver.plain("scattering")?) {
            // The inverse of a passive kernel leaves its class only where a march would grow.
            Err(Error::OutsideClass { symptom, .. }) => {
                let cause =
                    format!("the inverse of V fails a check, as {symptom}; march it, to learn the place");
                return Err(Error::Growth { step: 0, time: 0.0, cause });
            }
            density => density?,
        };
        formulation.check_growth(&mut density).map(|()| density)
    }

    /// The scattered field at `points`. The `density` is what `solver` gave, or the finished part of it. A point on a
    /// wall, or behind it by less than 2% of a triangle's radius, is taken on the fluid's side.
    pub fn field(&self, solver: &Solver, density: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        solver.ranks().together(|| self.radiate(solver, density, points, None))
    }

    /// The same at the grid points `steps` alone, which on shells is the cheaper for many points.
    pub fn field_at(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        steps: &[usize],
    ) -> Result<Solution, Error> {
        solver.ranks().together(|| self.radiate(solver, density, points, Some(steps)))
    }

    fn radiate(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        steps: Option<&[usize]>,
    ) -> Result<Solution, Error> {
        require(density.len() > 1, "density", "it holds no finished step")?;
        solver.ranks().require_same(|| format!("{} probes, probes at {points:?}", points.len()))?;
        let solver = if density.len() <= solver.steps() {
            solver.clone().truncated(density.len() - 1)
        } else {
            solver.clone()
        };
        let distances = scaled_points(self.mesh(), points)?.into_iter().map(|point| point.norm());
        let span = distances.clone().fold(0.0, f64::max) - distances.fold(f64::MAX, f64::min);
        let from_shells = self.assembly == Assembly::Shells || density.history == History::Sum;
        let storage = if from_shells && span < MOST_SPAN { Storage::Shells } else { Storage::Table };
        let solver = &solver.history(History::Auto).start(Start::Plain);
        self.formulation()?.field(Radiation { solver, density, storage, steps, advance: 0.0 }, points)
    }

    /// The total field, from the `scattered` one at these `points`.
    pub fn total(&self, scattered: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        require(
            !points.is_empty() && scattered.dimension() == points.len(),
            "probes",
            "give the points that the field is at",
        )?;
        Ok(scattered.mapped(points.len(), |t, scattered, out| {
            out.iter_mut().enumerate().for_each(|(k, out)| *out = scattered[k] + self.incident(points[k], t));
        }))
    }

    /// The transfer functions and impulse responses at these `points`, from the [values](Solution::values) of the
    /// `scattered` field that `solver` gave there. For a nonlinear wall they hold for this signal alone.
    pub fn response(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
        field: Field,
    ) -> Result<Response, Error> {
        scaled_points(self.mesh(), points)?;
        let is_whole = scattered.len() / points.len() == solver.steps().saturating_add(1)
            && scattered.len().is_multiple_of(points.len());
        let reason = "a response needs its finite values at these points, at every step of this solver";
        require(is_whole && scattered.iter().all(|value| value.is_finite()), "field", reason)?;
        let points = Vec::from_iter(points.iter().map(|&point| Point::from(point)));
        Response::new(&self.scene, solver, self.band(solver)?, scattered, &points, field)
    }

    /// The total pressure at the corners of each triangle of the [mesh](Self::mesh), from the `density` at one time. On
    /// an open surface it is the jump, towards the side of the [normal](Mesh::oriented). A sheet has none.
    pub fn surface_pressure(&self, density: &[f64]) -> Result<Vec<[f64; 3]>, Error> {
        let formulation = self.formulation()?;
        require(
            density.len() == formulation.unknowns(),
            "density",
            "it is not of this problem, at one time",
        )?;
        Ok(formulation.surface_pressure(density))
    }

    pub(super) fn probes(&self) -> Vec<[f64; 3]> {
        self.scene.probes.iter().map(|&probe| probe.into()).collect()
    }

    pub(super) fn warn(&self, solver: &Solver) {
        self.warnings(solver).iter().for_each(|warning| log::warn!("{warning}"));
    }

    fn on_the_table(&self) -> Result<&dyn Formulation, Error> {
        let reason = "shells have to be marched, and cannot be solved all at once";
        require(self.assembly != Assembly::Shells, "assembly", reason).and_then(|()| self.formulation())
    }

    fn formulation(&self) -> Result<&dyn Formulation, Error> {
        if let Some(formulation) = self.formulation.get() {
            return Ok(&**formulation);
        }
        let scene = self.scene.clone();
        let has_source = scene.pulse.is_incident() || !scene.velocities.is_empty();
        require(has_source, "wave", "nothing makes a sound; give an incident wave or a velocity")?;
        let made: Arc<dyn Formulation> =
            if scene.is_soft() { Arc::new(Soft::new(scene)) } else { Arc::new(Calderon::new(scene)?) };
        Ok(&**self.formulation.get_or_init(|| made))
    }
}

impl std::fmt::Debug for Scattering {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Scene { mesh, pulse, walls, .. } = &self.scene;
        let mut fields = f.debug_struct("Scattering");
        fields.field("triangles", &mesh.triangles().len()).field("pulse", pulse).field("walls", walls);
        fields.field("assembly", &self.assembly).finish_non_exhaustive()
    }
}
