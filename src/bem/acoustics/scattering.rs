//! Scattering and radiation of a pulse: the problem as users pose it.

use super::assembly::Assembly;
use super::band;
use super::calderon::Calderon;
use super::ensemble::Ensemble;
use super::integrals::Integrals;
use super::scene::Scene;
use super::wall::Wall;
use super::wave::{Onset, Wave};
use super::waveform::Waveform;
use crate::Error;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::unit::Unit;
use crate::bem::mesh::{Mesh, Mirrors, Plane, Shape};
use crate::bem::operators::boundary::scaled_points;
use crate::bem::refusal::require;
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

/// In diameters: the shortest edges that a source asks for.
const FINEST: f64 = 1e-4;
/// About a source on a wall, edges are at most the first share of their distance from it, down to so many to a wavelength.
/// That leaves a tenth of a sphere's error.
const SLOPE_AT_A_SOURCE: f64 = 0.45;
const EDGES_AT_A_SOURCE: f64 = 20.0;
/// Without a unit, a scene that sound takes longer to cross, in seconds, is hardly in metres. It would be 150 m wide.
pub(crate) const LONGEST_CROSSING: f64 = 0.44;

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
    pub(super) scene: Scene,
    /// What the scene's pulse is made from.
    pub(super) wave: Wave,
    waveform: Option<Arc<Waveform>>,
    pub(super) max_frequency: Option<f64>,
    pub(super) low_cut: Option<f64>,
    pub(super) assembly: Assembly,
    /// The body that the mesh stands for.
    pub(super) shape: Option<Shape>,
    /// Whether the mesh is one of ever finer ones, whose differences show the error of shells too.
    pub(super) is_being_refined: bool,
    /// While runs follow each other.
    pub(super) integrals: Option<Integrals>,
    /// The problems that it is marched with, their integrals, and its place among them.
    pub(super) ensemble: Option<(Arc<Ensemble>, Integrals, usize)>,
    formulation: OnceLock<Arc<Calderon>>,
}

impl Scattering {
    /// A body or an open screen, which is sound-soft until it is given [walls](Self::wall).
    pub fn new(mesh: Mesh, wave: Wave) -> Result<Self, Error> {
        let pulse = wave.against(&mesh, None, Onset::AtTheBody)?;
        let (scene, assembly, formulation) = (Scene::new(mesh, pulse), Assembly::Auto, OnceLock::new());
        Ok(Self {
            scene,
            wave,
            waveform: None,
            max_frequency: None,
            low_cut: None,
            assembly,
            shape: None,
            is_being_refined: false,
            integrals: None,
            ensemble: None,
            formulation,
        })
    }

    /// A built-in body, whose mesh [`refine_to_accuracy`](Self::refine_to_accuracy) can make finer.
    pub fn of_shape(shape: Shape, wave: Wave) -> Result<Self, Error> {
        Ok(Self { shape: Some(shape), ..Self::new(shape.mesh(Shape::DIVISIONS), wave)? })
    }

    /// Says what the mesh and all points are in. Times are then seconds and the speed is in metres per second, 343 by
    /// default. The `r` in a point source's `1/(4πr)` is in metres, so the field does not depend on the unit.
    pub fn unit(self, unit: Unit) -> Result<Self, Error> {
        require(
            self.max_frequency.is_none(),
            "unit",
            "give it before the maximum frequency, which splits the mesh",
        )?;
        Self { wave: self.wave.in_unit(unit), ..self }.settled()
    }

    /// Up to three endless planes, each across another axis. The mesh lies on one side of them, and may end on them or lie in
    /// them. The result is that of the mesh and the sources together with their mirror images, at the unknowns of the mesh alone.
    ///
    /// Every wave has its image. So a source in a rigid plane, or a plane wave along it, is twice as strong as without it.
    pub fn planes(mut self, planes: &[Plane]) -> Result<Self, Error> {
        Mirrors::check(&self.scene.given, planes)?;
        self.scene.mirror(planes);
        self.settled()
    }

    /// Makes the surface a resistive sheet: `(1/c)·∂t V(∂t)·φ + r·φ + q·|φ|·φ = -(1/c)·∂t u_inc`,
    /// with the `linear` resistance `r` and the `quadratic` one `q`.
    pub fn sheet(mut self, linear: f64, quadratic: f64) -> Result<Self, Error> {
        let sound = [linear, quadratic].iter().all(|value| *value >= 0.0 && value.is_finite());
        require(sound, "sheet resistance", "both parts must be finite and not negative")?;
        self.scene.sheet = Some((linear, quadratic));
        self.settled()
    }

    /// The wall of all triangles that no [group](Self::wall_on) gives one. An open surface has it on both sides,
    /// unless it is [two-sided](Wall::two_sided).
    ///
    /// Any wall but the soft one splits the triangles that a neighbour's corner lies on, so see [`mesh`](Self::mesh).
    pub fn wall(mut self, wall: Wall) -> Result<Self, Error> {
        (self.scene.walls[0].1, self.scene.has_wall) = (wall, true);
        self.settled()
    }

    /// The wall of one of the mesh's [groups](Mesh::groups), whose name may be in any case. Where groups overlap, the
    /// later one wins. Each other triangle then needs a wall or a velocity too, if only that of [`wall`](Self::wall).
    pub fn wall_on(mut self, group: &str, wall: Wall) -> Result<Self, Error> {
        let groups = self.scene.groups_named(group)?;
        self.scene.walls.extend(groups.into_iter().map(|group| (Some(group), wall.clone())));
        self.settled()
    }

    /// Moves the whole surface into the fluid, at `amplitude` times the signal. That is a pressure: `ρc` times the velocity.
    /// An open surface moves along its [normal](Mesh::oriented). Soft walls that move become rigid, and others still absorb.
    ///
    /// With [`Wave::none`], the fluid is the room that all [probes](Self::heard_at) are in, or else the outside.
    pub fn velocity(mut self, amplitude: f64) -> Result<Self, Error> {
        self.scene.velocities.retain(|velocity| velocity.0.is_some());
        self.scene.velocities.insert(0, (None, amplitude));
        self.settled()
    }

    /// The same for one of the mesh's [groups](Mesh::groups), such as the cone of a loudspeaker.
    pub fn velocity_on(mut self, group: &str, amplitude: f64) -> Result<Self, Error> {
        let groups = self.scene.groups_named(group)?;
        self.scene.velocities.extend(groups.into_iter().map(|group| (Some(group), amplitude)));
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
        self.scene.stitch()?;
        let refined =
            self.scene.given.refined(self.scene.edge_per_wavelength * self.scene.pulse.speed / frequency);
        self.scene
            .replace_mesh(refined.map_err(|error| Error::invalid("maximum frequency", error.to_string()))?);
        Self { max_frequency: Some(frequency), ..self }.graded()?.settled()
    }

    /// How many edges a wavelength must hold at the top of the [band](Self::band), and so at a
    /// [maximum frequency](Self::max_frequency): 5 by default, and at least 3. The mesh's error falls like the square of this.
    pub fn edges_per_wavelength(mut self, edges: f64) -> Result<Self, Error> {
        require((3.0..=1e6).contains(&edges), "edges per wavelength", "it must be a number from 3 on")?;
        let reason = "give it before the maximum frequency, which splits the mesh";
        require(self.max_frequency.is_none(), "edges per wavelength", reason)?;
        self.scene.edge_per_wavelength = edges.recip();
        self.settled()
    }

    /// Cuts impulse responses off below this frequency, or not at all if it is 0. By default those of a room are cut
    /// at 10 Hz, if their band reaches what can be heard.
    pub fn low_cut(self, frequency: f64) -> Result<Self, Error> {
        require((0.0..1e30).contains(&frequency), "low cut", "it must be a frequency, or 0 for none")?;
        Ok(Self { low_cut: Some(frequency), ..self })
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
        self.graded()?.settled()
    }

    /// A wall mirrors a source beside it. A probe within an edge of them hears the shape of that image, so a mesh that is
    /// split for a frequency must follow it.
    pub(super) fn graded(mut self) -> Result<Self, Error> {
        let Scene { given: mesh, pulse, probes, .. } = &self.scene;
        let (Some(frequency), Some(source)) = (self.max_frequency, pulse.source()) else { return Ok(self) };
        let edge = self.scene.edge_per_wavelength * pulse.speed / frequency;
        let gap = probes.iter().map(|probe| (probe - source).norm()).fold(f64::INFINITY, f64::min);
        if gap < edge.min(mesh.diameter()) {
            self.grade(source, 1.0, (0.5 * gap).max(FINEST * mesh.diameter()))?;
        }
        let is_on_wall = !self.scene.surface_at(self.scene.mesh.scaled(source)).is_empty();
        if is_on_wall { self.graded_about(source) } else { Ok(self) }
    }

    /// For a source on a wall at this `place`. Most of its error would come from the few triangles about it.
    pub(in crate::bem) fn graded_about(mut self, place: Point) -> Result<Self, Error> {
        let Some(frequency) = self.max_frequency else { return Ok(self) };
        let finest = self.scene.pulse.speed / (EDGES_AT_A_SOURCE * frequency);
        self.grade(place, SLOPE_AT_A_SOURCE, finest).map(|()| self)
    }

    fn grade(&mut self, focus: Point, slope: f64, finest: f64) -> Result<(), Error> {
        let graded = self.scene.given.graded_towards(focus, slope, finest);
        self.scene.replace_mesh(graded.map_err(|error| Error::invalid("mesh", error.to_string()))?);
        Ok(())
    }

    /// Checks the choices so far against each other, and works out what follows from them.
    pub(super) fn settled(mut self) -> Result<Self, Error> {
        let scene = &mut self.scene;
        require(
            scene.velocities.iter().all(|velocity| velocity.1.abs() < 1e30),
            "velocity",
            "it must be a finite number",
        )?;
        let reason = "a resistive sheet is the whole surface, so it takes no walls or velocities";
        require(scene.sheet.is_none() || scene.is_soft(), "sheet", reason)?;
        if !scene.is_soft() {
            scene.stitch()?;
        }
        let (mut wave, mut waveform) = (self.wave, self.waveform.clone());
        if let Some(frequency) = self.max_frequency {
            wave = if wave.has_sharpness() { wave } else { wave.sharpness(band::sharpness(frequency)) };
            let filtered = waveform.as_ref().map(|signal| signal.below(frequency)).transpose()?;
            waveform = filtered.flatten().map(Arc::new).or(waveform);
        }
        // Where the fluid is depends on the source as it was given.
        scene.pulse = wave.against(&scene.mesh, None, Onset::AtTheBody)?;
        if let Some(source) = scene.pulse.source().map(|source| scene.mesh.scaled(source)) {
            let shift = (scene.way_into_fluid()(source) - source) * scene.mesh.diameter();
            wave = wave.shifted(shift);
        }
        // A room's probes may be nearer to the source than its walls are.
        let is_heard_early = scene.moves() || (!scene.is_soft() && scene.fluid().is_some());
        scene.pulse = wave.against(
            &scene.mesh,
            waveform,
            if is_heard_early { Onset::AtTheSource } else { Onset::AtTheBody },
        )?;
        scene.typical_rate = scene.pulse.sharpness.sqrt();
        scene.others.clear();
        Ok(Self { formulation: OnceLock::new(), ensemble: None, ..self })
    }

    /// The same pulse on another `mesh` of the same body.
    pub(super) fn on(&self, mesh: Mesh) -> Self {
        let mut other =
            Self { formulation: OnceLock::new(), integrals: None, ensemble: None, ..self.clone() };
        other.scene.replace_mesh(mesh);
        other
    }

    /// The same scene with the Gaussian for a maximum `frequency` that the mesh resolves.
    pub(super) fn with_gaussian(&self, frequency: f64) -> Result<Self, Error> {
        let wave = self.wave.widened(band::sharpness(frequency));
        let mut other = Self { wave, waveform: None, ..self.clone() }.settled()?;
        other.scene.typical_rate = self.scene.typical_rate;
        Ok(other)
    }

    /// The same problem, whose runs share their integrals for as long as it lives.
    pub(crate) fn keeping_integrals(&self) -> Self {
        Self { integrals: Some(self.kept_integrals()), ..self.clone() }
    }

    pub(super) fn kept_integrals(&self) -> Integrals {
        self.integrals
            .clone()
            .or(self.ensemble.as_ref().map(|ensemble| ensemble.1.clone()))
            .unwrap_or_default()
    }

    /// Refuses a problem that lacks something. Each solve does this first.
    pub fn check(&self) -> Result<(), Error> {
        let scene = &self.scene;
        self.check_source()?;
        if scene.walls.iter().any(|(_, wall)| wall.is_in_hertz()) && !self.wave.has_unit() {
            let reason = "a wall is given in hertz, and the mesh may not be in metres; say what it is in, \
                          as in --unit m or unit=\"mm\"";
            require(self.wave.has_speed() && scene.crossing() < LONGEST_CROSSING, "unit", reason)?;
        }
        scene.check_walls()?;
        scene.check_fluid(self.wave.source())
    }

    pub(super) fn check_source(&self) -> Result<(), Error> {
        let has_source = self.scene.pulse.is_incident() || !self.scene.velocities.is_empty();
        require(has_source, "wave", "nothing makes a sound; give an incident wave or a velocity")
    }

    /// Whether the fluid is inside a closed surface.
    #[cfg(feature = "cli")]
    pub(crate) fn is_room(&self) -> bool {
        self.scene.fluid().is_some()
    }

    /// The speed of sound, in the mesh's length per time.
    pub fn speed(&self) -> f64 {
        self.scene.pulse.speed
    }

    /// The surface, with the triangles that the problem has split.
    #[expect(
        clippy::misnamed_getters,
        reason = "the images in planes are no part of the mesh that users see"
    )]
    pub fn mesh(&self) -> &Mesh {
        &self.scene.given
    }

    /// The triangles of the [mesh](Self::mesh) in a `group`, whose name may be in any case.
    pub(in crate::bem) fn triangles_of(&self, group: &str) -> Result<Vec<usize>, Error> {
        let groups = self.scene.groups_named(group)?;
        Ok(BTreeSet::from_iter(groups.iter().flat_map(|name| &self.mesh().groups()[name]).copied())
            .into_iter()
            .collect())
    }

    /// Whether the density is that of a single layer, with one value per triangle.
    #[cfg(feature = "cli")]
    pub(crate) fn is_soft(&self) -> bool {
        self.scene.is_soft()
    }

    /// When the Gaussian's peak, or a signal's time 0, passes the origin or leaves a source.
    pub fn delay(&self) -> f64 {
        self.scene.pulse.delay
    }

    /// The incident wave at a point and a time, with its reflections in any [planes](Self::planes).
    pub fn incident(&self, point: [f64; 3], t: f64) -> f64 {
        self.scene.peaks(point.into()).map(|peak| self.scene.pulse.value(peak, t)).sum()
    }

    /// A time by which the pulse has passed, and its echo is two diameters away and past the
    /// [probes](Self::heard_at).
    pub fn duration(&self) -> f64 {
        self.scene.duration()
    }

    /// Whether a part of an open surface moves.
    #[cfg(feature = "cli")]
    pub(crate) fn moves_a_screen(&self) -> bool {
        self.scene.moves_a_screen()
    }

    pub(super) fn probes(&self) -> Vec<[f64; 3]> {
        self.scene.probes.iter().map(|&probe| probe.into()).collect()
    }

    pub(super) fn formulation(&self) -> Result<&Calderon, Error> {
        if let Some(formulation) = self.formulation.get() {
            return Ok(&**formulation);
        }
        self.check()?;
        let made = Arc::new(Calderon::new(self.scene.clone())?);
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
