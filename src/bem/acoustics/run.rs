//! One run of a scattering problem: its steps, its cost and its density.

use super::assembly::{Assembly, Estimate, afford_least, choose};
use super::band::{self, Band};
use super::calderon::Calderon;
use super::flight::{self, Flight};
use super::options::{from_rest, validate};
use super::scattering::Scattering;
use super::storage::Storage;
use super::warnings::warnings;
use crate::bem::refusal::{require, stopped};
use crate::{Error, Failure, Method, Plan, Solution, Solver};
use std::f64::consts::TAU;

/// With fewer triangles a plan takes a fraction of a second, and tells the memory better than a bound.
const QUICKLY_PLANNED: usize = 20_000;

impl Scattering {
    /// A solver whose steps resolve the signal, or all up to the [maximum frequency](Self::max_frequency), with the
    /// tolerance 1e-3. By default its `method` is `radau5`.
    ///
    /// Without a `t_end`, it runs until the echo has left the surface. For a room that is an estimate of the time for
    /// 60 dB, and at most 100 crossings. The flight of sound then takes no steps: the run starts when a far source is
    /// about to be heard on the surface, and the [field](Self::field) goes on until it has passed the last point.
    pub fn solver(&self, method: Option<Method>, t_end: Option<f64>) -> Result<Solver, Error> {
        let solver = Solver::new(method.unwrap_or(Method::Radau(5)), 1.0, 1).tol(band::TOL);
        let Some(t_end) = t_end else {
            return self.without_flight(&solver, self.max_frequency, self.end_of_echo()?, false);
        };
        require((1e-100..=1e100).contains(&t_end), "t_end", "it must be a positive time")?;
        Ok(solver.between(
            0.0,
            t_end,
            band::steps(&self.scene, self.max_frequency, solver.method(), t_end, false)?,
        ))
    }

    /// The `solver` with the steps for a `maximum` frequency, from when the surface stirs until the `end`.
    pub(super) fn without_flight(
        &self,
        solver: &Solver,
        maximum: Option<f64>,
        end: f64,
        rings: bool,
    ) -> Result<Solver, Error> {
        let length = end - flight::silence(&self.scene, end);
        let steps = band::steps(&flight::drawn_in(&self.scene), maximum, solver.method(), length, rings)?;
        Ok(flight::after_silence(
            &self.scene,
            &solver.between(0.0, end, (steps as f64 * (end / length)).ceil() as usize),
        ))
    }

    /// When the echo has left the surface, or has died away in a room.
    pub(super) fn end_of_echo(&self) -> Result<f64, Error> {
        let pulse = &self.scene.pulse;
        let ringing =
            band::ringing(&self.scene, self.max_frequency.unwrap_or(pulse.highest_frequency() / TAU))?;
        Ok(flight::drawn_in(&self.scene).duration() + 3.0 / pulse.sharpness.sqrt() + ringing)
    }

    /// When that has reached all probes.
    #[cfg(feature = "cli")]
    pub(crate) fn end_at_probes(&self) -> Result<f64, Error> {
        Ok(self.end_of_echo()? + flight::longest(&self.scene))
    }

    /// Whether the `solver` ends where the problem would have it, and not where the user wants the field to end.
    pub(super) fn ends_with_echo(&self, solver: &Solver) -> bool {
        self.end_of_echo().is_ok_and(|end| ends_at(solver, end))
    }

    /// How a run with `solver` gets the sound to far points.
    pub(crate) fn flight(&self, solver: &Solver) -> Flight {
        if flight::longest(&self.scene) > 0.0 && self.ends_with_echo(solver) {
            Flight::WHOLLY_DELAYED
        } else {
            Flight::Stepped
        }
    }

    /// The frequencies that a run with `solver` resolves.
    pub fn band(&self, solver: &Solver) -> Result<Band, Error> {
        self.band_with(solver, self.flight(solver))
    }

    pub(crate) fn band_with(&self, solver: &Solver, flight: Flight) -> Result<Band, Error> {
        validate(solver)?;
        band::band(&flight.stepped(&self.scene), solver, self.max_frequency, self.low_cut)
    }

    /// Reasons to distrust a run with `solver`. The solves log them too.
    pub fn warnings(&self, solver: &Solver) -> Vec<String> {
        warnings(&self.scene, solver, self.flight(solver))
    }

    pub(crate) fn warn(&self, solver: &Solver, flight: Flight) {
        warnings(&self.scene, solver, flight).iter().for_each(|warning| log::warn!("{warning}"));
    }

    /// Refuses a run whose triangles alone show that it cannot fit, which takes far less time than a plan.
    pub(crate) fn afford(&self, solver: &Solver) -> Result<(), Error> {
        if self.mesh().triangles().len() < QUICKLY_PLANNED {
            return Ok(());
        }
        afford_least(&self.scene, solver, self.assembly)
    }

    /// What [`solve`](Self::solve) will cost.
    pub fn plan(&self, solver: &Solver) -> Result<Plan, Error> {
        Ok(self.estimate(solver)?.plan)
    }

    /// The same, with the assembly that it will take, its accuracy and its work.
    pub fn estimate(&self, solver: &Solver) -> Result<Estimate, Error> {
        solver.ranks().together(|| {
            validate(solver)?;
            choose(self.formulation()?, solver, self.assembly, self.accuracy_needed(solver))
        })
    }

    /// Of shells. A mesh that is just fine enough for a frequency errs by more than they do.
    pub(crate) fn accuracy_needed(&self, solver: &Solver) -> f64 {
        if self.is_for_a_band(solver) || self.is_being_refined { 1.0 } else { solver.tolerance() }
    }

    pub(super) fn is_for_a_band(&self, solver: &Solver) -> bool {
        self.max_frequency.is_some() && solver.tolerance() >= band::TOL
    }

    /// What [`solve_all_at_once`](Self::solve_all_at_once) will cost.
    pub fn plan_all_at_once(&self, solver: &Solver) -> Result<Plan, Error> {
        solver
            .ranks()
            .together(|| validate(solver).and_then(|()| self.on_the_table()?.plan_all_at_once(solver)))
    }

    /// Marches the density on the `solver`'s equal steps, and keeps them all. Options that ask for anything else are
    /// refused. A density that grows, which no body's can, ends in [`Error::Growth`].
    pub fn solve(&self, solver: &Solver) -> Result<Solution, Failure> {
        self.density(solver, false, Some(self.flight(solver)))
    }

    /// Marched, or solved `all_at_once`. With a `flight`, it logs the warnings for that.
    pub(super) fn density(
        &self,
        solver: &Solver,
        all_at_once: bool,
        flight: Option<Flight>,
    ) -> Result<Solution, Failure> {
        solver.ranks().march_together(|| {
            validate(solver)?;
            self.afford(solver)?;
            self.formulation()?;
            flight.into_iter().for_each(|flight| self.warn(solver, flight));
            if all_at_once { Ok(self.invert_and_check(solver)?) } else { self.march_and_check(solver) }
        })
    }

    fn march_and_check(&self, solver: &Solver) -> Result<Solution, Failure> {
        let formulation = self.formulation()?;
        let (mut density, stop) = match self.march(formulation, &from_rest(solver)) {
            Ok(density) => (density, None),
            Err(Failure { error, finished, .. }) => (*finished, Some(error)),
        };
        match formulation.check_growth(&mut density).err().or(stop) {
            None => Ok(density),
            Some(error) => Err(stopped(error, density)),
        }
    }

    fn march(&self, formulation: &Calderon, solver: &Solver) -> Result<Solution, Failure> {
        let kept = self.kept_integrals();
        let march = |storage: Storage| {
            let Some((ensemble, _, index)) = &self.ensemble else {
                return Ok(formulation.march(solver, storage, &kept, &[&self.scene])?.swap_remove(0));
            };
            let grid =
                (solver.method(), solver.t_start(), solver.t_end(), solver.steps(), solver.tolerance());
            let run = format!("{:?}", (grid, solver.choices(), storage, solver.ranks().size()));
            ensemble.density(*index, run, |scenes| formulation.march(solver, storage, &kept, scenes))
        };
        let Estimate { assembly: Assembly::Shells, accuracy, plan, .. } = self.estimate(solver)? else {
            return march(Storage::Table);
        };
        if accuracy > self.accuracy_needed(solver) && solver.afford_plan(&plan).is_ok() {
            let why =
                if self.assembly == Assembly::Auto { "the table does not fit in memory, so " } else { "" };
            log::warn!(
                "{why}this run is on shells, whose field is accurate to about {accuracy:.0e} of its peak"
            );
        }
        if solver.method().is_conservative() {
            log::warn!(
                "this method does not damp, so shells may differ from the table by as much as the error of its \
                 steps; a Radau method keeps their stated accuracy"
            );
        }
        march(Storage::Shells)
    }

    /// The density of a linear problem, in the memory of a few matrices and with a factorisation
    /// per evaluation.
    pub fn solve_all_at_once(&self, solver: &Solver) -> Result<Solution, Error> {
        Ok(self.density(solver, true, Some(self.flight(solver)))?)
    }

    fn invert_and_check(&self, solver: &Solver) -> Result<Solution, Error> {
        let formulation = self.on_the_table()?;
        let mut density = match formulation.solve_all_at_once(&from_rest(solver)) {
            // The inverse of a passive kernel leaves its class only where a march would grow.
            Err(Error::OutsideClass { symptom, .. }) => {
                let cause =
                    format!("the inverse of V fails a check, as {symptom}; march it, to learn the place");
                return Err(Error::growth(0, 0.0, cause));
            }
            density => density?,
        };
        formulation.check_growth(&mut density).map(|()| density)
    }

    /// The total pressure at the corners of each triangle of the [mesh](Self::mesh), from the `density` at one time. On
    /// an open surface it is the jump, towards the side of the [normal](crate::bem::Mesh::oriented). A sheet has none.
    pub fn surface_pressure(&self, density: &[f64]) -> Result<Vec<[f64; 3]>, Error> {
        let formulation = self.formulation()?;
        require(
            density.len() == formulation.unknowns(),
            "density",
            "it is not of this problem, at one time",
        )?;
        Ok(formulation.surface_pressure(density))
    }

    fn on_the_table(&self) -> Result<&Calderon, Error> {
        let reason = "shells have to be marched, and cannot be solved all at once";
        require(self.assembly != Assembly::Shells, "assembly", reason).and_then(|()| self.formulation())
    }
}

/// But for rounding.
pub(super) fn ends_at(solver: &Solver, end: f64) -> bool {
    (end / solver.t_end() - 1.0).abs() < 1e-12
}
