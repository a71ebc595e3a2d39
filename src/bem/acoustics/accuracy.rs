//! Scattering to a given error of the time steps, by ever finer ones.

use super::band;
use super::flight::{self, Flight};
use super::radiation::Heard;
use super::scattering::Scattering;
use super::warnings::coarseness;
use crate::bem::numeric::peak;
use crate::bem::refusal::{require, stopped};
use crate::toolkit::{Convergence, Difference, Refinable, Verdict, refine};
use crate::{Engine, Error, Failure, Method, Solution, Solver};

/// A probe is held to its own peak, or to this share of the highest.
const QUIETEST: f64 = 0.01;
/// A jump of so many times the accuracy shows in the field however the body smooths it.
const HOPELESS_JUMP: f64 = 10.0;
/// A mesh that is so many times too coarse for the signal gets nearly all of it wrong.
const HOPELESS_MESH: f64 = 10.0;
/// Steps that fail may just be too long, until so many runs have failed.
const MOST_FAILURES: usize = 3;

/// Two runs that differ by less than this share of the peak are alike for the most part.
const ALIKE: f64 = 0.3;

/// The last run of [`Scattering::solve_to_accuracy`]. Its solutions name the [engine](Solution::engine) `Refined`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refined {
    /// With the steps that it took.
    pub solver: Solver,
    /// Its counts are those of all runs. It leaves out the time in which sound is only on its way.
    pub density: Solution,
    /// The scattered field at the probes.
    pub field: Solution,
    /// The error that is left in that field, relative to a probe's peak, as the accuracy is.
    pub relative_error: f64,
}

impl Refined {
    /// The same in the field's units, as [`Solution::error_estimate`] is: that share of the highest peak.
    pub fn error_estimate(&self) -> f64 {
        self.relative_error * peak(self.field.values())
    }

    pub(super) fn unchecked(Heard { solver, density, field }: Heard) -> Self {
        let [density, field] = [density, field].map(|solution| solution.with_engine(Engine::Refined));
        Self { solver, density, field, relative_error: f64::INFINITY }
    }
}

impl Scattering {
    /// Refines the steps until the field at each [probe](Self::heard_at) is within `accuracy` of its peak. That is the error
    /// in time, and the mesh's own comes on top. The flight from a far source or to a far probe takes no steps.
    ///
    /// An [adaptive](Solver::adaptive) `solver` leaves the first steps and, unless they are set, the method and `tol` to the
    /// problem. Otherwise its steps are the first guess.
    ///
    /// ```
    /// use parcq::Solver;
    /// use parcq::bem::{Mesh, Scattering, Wave};
    ///
    /// let problem = Scattering::new(Mesh::cube(1), Wave::plane([1.0, 0.0, 0.0]))?.heard_at(&[[-1.0, 0.5, 0.5]])?;
    /// let refined = problem.solve_to_accuracy(&Solver::adaptive(problem.duration()), 1e-3)?;
    /// assert!(refined.relative_error <= 1e-3 && refined.field.len() == refined.solver.steps() + 1);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn solve_to_accuracy(&self, solver: &Solver, accuracy: f64) -> Result<Refined, Failure> {
        let [_, refined] = self.refine_steps(solver, accuracy, false)?;
        self.warn(&refined.solver, Flight::ending_with(solver));
        Ok(refined)
    }

    /// The last two runs, without the warnings.
    pub(crate) fn refine_steps(
        &self,
        solver: &Solver,
        accuracy: f64,
        all_at_once: bool,
    ) -> Result<[Refined; 2], Failure> {
        let (guess, flight) = (self.first_guess(solver, accuracy)?, Flight::ending_with(solver));
        require(
            !self.scene.probes.is_empty(),
            "probes",
            "the accuracy is that of their field; say where it is heard",
        )?;
        self.check_onset(accuracy)?;
        let (problem, steps) = (self.keeping_integrals(), guess.steps() / 2);
        let (coarse, fine) =
            refine(&mut FinerSteps { problem, guess, accuracy, all_at_once, flight }, steps)?;
        Ok([coarse.expect("an estimate takes two runs"), fine])
    }

    /// A signal that is cut off at `t = 0` jumps there, and no steps resolve that.
    fn check_onset(&self, accuracy: f64) -> Result<(), Error> {
        let (pulse, arrival) = (&self.scene.pulse, self.scene.arrival());
        let ((start, end), spacing) = (pulse.extent(), pulse.detail());
        let lost = (0..).map(|n| (-arrival).min(end) - f64::from(n) * spacing).take_while(|&t| t > start);
        let jump = lost.map(|t| pulse.signal(t).0.abs()).fold(0.0, f64::max) / pulse.loudest();
        let reason = format!(
            "the pulse already touches the body at t = 0, so no steps reach an accuracy; add at least {:.3e} to its delay, \
             or give the steps",
            pulse.lead() - arrival
        );
        require(jump <= HOPELESS_JUMP * accuracy, "pulse delay", &reason)
    }

    /// The run that [`solve_to_accuracy`](Self::solve_to_accuracy) expects to end with. It begins with half the steps.
    pub(crate) fn first_guess(&self, solver: &Solver, accuracy: f64) -> Result<Solver, Error> {
        let (solver, t_end) = (with_defaults(solver, accuracy)?, solver.t_end());
        require((1e-100..=1e100).contains(&t_end), "t_end", "it must be a positive time")?;
        require(solver.t_start() == 0.0, "t0", "a solve to an accuracy finds its own start; leave it out")?;
        let reason = "the mesh cannot resolve it by far, so more steps would be in vain; give a maximum frequency, which filters \
                      the signal and splits the mesh, and check the unit";
        require(self.shape.is_some() || coarseness(&self.scene) < HOPELESS_MESH, "signal", reason)?;
        let (near, silence) = (flight::drawn_in(&self.scene), flight::silence(&self.scene, t_end));
        let end = (t_end - flight::longest(&self.scene)).max(near.duration().min(t_end));
        let whole = match solver.steps() {
            0 => {
                band::steps(&near, self.max_frequency, solver.method(), end - silence, false)? as f64 * t_end
                    / (end - silence)
            }
            given => given as f64,
        };
        // All of the time lies on one grid, of which the surface is followed for a part.
        let coarse = solver.between(0.0, t_end, (0.5 * whole).ceil().max(8.0) as usize);
        let steps = ((end / coarse.step()).ceil() as usize).min(coarse.steps());
        let coarse = if steps < coarse.steps() { coarse.truncated(steps) } else { coarse };
        let coarse = flight::after_silence(&self.scene, &coarse);
        Ok(coarse.clone().with_steps(2 * coarse.steps()))
    }

    /// The field at the probes of the `finished` density of a solve with this `solver`, to any `accuracy`, that has failed.
    #[doc(hidden)]
    pub fn field_so_far(
        &self,
        solver: &Solver,
        accuracy: Option<f64>,
        finished: &Solution,
    ) -> Result<Solution, Error> {
        require(finished.len() > 1, "density", "it holds no finished step")?;
        let flight = if accuracy.is_some() { Flight::ending_with(solver) } else { self.flight(solver) };
        let solver =
            accuracy.map_or_else(|| Ok(solver.clone()), |accuracy| with_defaults(solver, accuracy))?;
        let (t0, end, steps) = finished.grid();
        let (solver, probes) = (solver.between(t0, end, steps), self.probes());
        let mut field = self.field_with(&solver, finished, &probes, flight)?.0;
        // It goes as far as it is known at all probes.
        let shifts = self.scene.probes.iter().map(|&probe| flight::shift(&self.scene, &solver, probe));
        field.truncate(flight::silent_steps(&solver) + finished.len() + shifts.min().unwrap_or(0));
        Ok(field.with_engine(finished.engine()))
    }
}

struct FinerSteps {
    problem: Scattering,
    guess: Solver,
    accuracy: f64,
    all_at_once: bool,
    flight: Flight,
}

impl Refinable for FinerSteps {
    type Run = Refined;
    type Stop = Failure;

    fn run(&mut self, steps: &mut usize, coarse: Option<&Refined>) -> Result<Refined, Failure> {
        // Only the first run finds out how long near probes ring, so that all end alike.
        let (solver, quiet) = coarse.map_or((&self.guess, self.accuracy), |coarse| (&coarse.solver, 1.0));
        let solver = solver.clone().with_steps(*steps);
        let heard = self.problem.listen_with(&solver, self.all_at_once, self.flight, quiet, false)?;
        *steps = heard.solver.steps();
        Ok(Refined::unchecked(heard))
    }

    fn judge(
        &mut self,
        coarse: Option<&mut Refined>,
        fine: &mut Refined,
        convergence: &mut Convergence,
    ) -> Result<Verdict, Failure> {
        let (steps, accuracy) = (fine.solver.steps(), self.accuracy);
        if let Some(coarse) = coarse {
            let share = difference(coarse.field.values(), &fine.field, steps / coarse.solver.steps());
            let difference = Difference { excess: share / accuracy, is_resolved: share < ALIKE };
            convergence.add(coarse.solver.steps(), steps, difference);
            coarse.relative_error = share + accuracy * convergence.excess();
            fine.relative_error = (accuracy * convergence.excess()).max(0.1 * fine.solver.tolerance());
            fine.density.stats_mut().add_work(coarse.density.stats());
            log::info!("with {steps} steps the estimated error is {:.1e}", fine.relative_error);
        }
        if fine.relative_error <= accuracy {
            return Ok(Verdict::Met);
        }
        let bytes_per_step = 16.0 * fine.density.stages().len() as f64 / steps as f64;
        let next = convergence.next_steps(steps, |steps| fine.solver.afford(bytes_per_step * steps, 0.0));
        Ok(next.map_or_else(Verdict::OutOfReach, Verdict::Finer))
    }

    fn retries(&self, error: &Error) -> usize {
        if matches!(error, Error::Newton { .. }) { MOST_FAILURES } else { 0 }
    }

    fn give_up(&mut self, failure: Failure, best: Option<Refined>) -> Failure {
        let finished = match (&failure.error, best) {
            (Error::Accuracy { .. } | Error::Interrupted, Some(best)) => best.density,
            _ => failure.finished.with_engine(Engine::Refined),
        };
        stopped(failure.error, finished)
    }
}

/// With the method and the tolerance for an `accuracy`.
pub(super) fn with_defaults(solver: &Solver, accuracy: f64) -> Result<Solver, Error> {
    require((1e-10..=0.1).contains(&accuracy), "accuracy", "it must lie between 1e-10 and 0.1")?;
    let choices = solver.choices();
    let tol = choices.tol.unwrap_or((0.1 * accuracy).min(1e-3));
    require(tol <= accuracy, "tol", "it must not exceed the accuracy; leave it out")?;
    Ok(solver.clone().with_method(choices.method.unwrap_or(Method::Radau(5))).tol(tol))
}

/// The largest difference of the `coarse` values from a field with `ratio` times the steps, relative to a probe's peak.
pub(super) fn difference(coarse: &[f64], fine: &Solution, ratio: usize) -> f64 {
    let (probes, highest) = (fine.dimension(), peak(fine.values()));
    let of_probe = |k: usize| {
        let size = fine.iter().fold(QUIETEST * highest, |size, (_, row)| size.max(row[k].abs()));
        let pairs = coarse.chunks_exact(probes).zip(fine.iter().step_by(ratio));
        pairs.fold(0f64, |gap, (coarse, (_, fine))| gap.max((coarse[k] - fine[k]).abs())) / size.max(1e-300)
    };
    (0..probes).map(of_probe).fold(0.0, f64::max)
}
