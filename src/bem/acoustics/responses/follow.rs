//! Following the sound until it has died away.
//!
//! What still rings at the end of a run is taken from a longer one, whose pulse and steps suit the highest such frequency
//! alone, and so on. Convolution quadrature is stable at any step, so a low resonance costs no more steps than a high one.

use super::response::{CROSSOVER, Field, Response};
use super::ringing::{Judged, Listener, Ringing};
use super::trace::Trace;
use crate::bem::acoustics::band::{Band, low_cut};
use crate::bem::acoustics::flight::{self, Flight};
use crate::bem::acoustics::options::validate;
use crate::bem::acoustics::run::ends_at;
use crate::bem::acoustics::scattering::Scattering;
use crate::bem::mesh::geometry::Point;
use crate::bem::operators::boundary::scaled_points;
use crate::bem::refusal::require;
use crate::{Error, Method, Ranks, Solution, Solver};

/// A run is so many times as long as the one before: at least, if the decay is not known yet, and at most.
const GROWTH: [f64; 3] = [1.5, 2.5, 4.0];
/// Ringing is followed for so many periods at most, which is 60 dB at a quality factor of 1400. Its decay is believed after
/// a tenth of them.
const MOST_PERIODS: f64 = 3000.0;

impl Scattering {
    /// The transfer functions and impulse responses at these `points`, from the [values](crate::Solution::values) of the
    /// `scattered` field that `solver` gave there. For a nonlinear wall they hold for this signal alone.
    ///
    /// Frequencies that still ring at the end of that run are taken from further runs, in this process alone, until they
    /// have died away. Sound that never would is refused; if the solver's end was given, it is cut off there with a warning.
    pub fn response(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
        field: Field,
    ) -> Result<Response, Error> {
        self.response_on_ranks(
            &solver.clone().comm(Ranks::default()),
            scattered,
            points,
            (field, Judged::Apart),
        )
    }

    /// The same with no further runs, which is what stored responses of the first format hold.
    #[doc(hidden)]
    pub fn response_of_one_run(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
        field: Field,
    ) -> Result<Response, Error> {
        let problem = self.clone().low_cut(0.0)?;
        let (band, points, trace) = problem.first_trace(solver, scattered, points)?;
        Response::new(&self.scene, band, None, &[trace], &points, field)
    }

    /// All ranks of the `solver` share the further runs.
    pub(crate) fn response_on_ranks(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
        kind: (Field, Judged),
    ) -> Result<Response, Error> {
        let hear = |problem: &Self, solver: &Solver, density: &Solution| {
            Ok(problem.field_with(solver, density, points, Flight::WHOLLY_DELAYED)?.0.values().into())
        };
        self.follow(solver, scattered, points, kind, hear)
    }

    /// `hear` gives the values at the points from the density of a further run.
    pub(in crate::bem::acoustics) fn follow(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
        (field, judged): (Field, Judged),
        hear: impl Fn(&Self, &Solver, &Solution) -> Result<Vec<f64>, Error>,
    ) -> Result<Response, Error> {
        let (band, places, first) = self.first_trace(solver, scattered, points)?;
        self.check_response(solver, band)?;
        (field == Field::Total).then(|| self.check_total(points)).transpose()?;
        let (mut listener, mut traces) = (Listener::new(&self.scene, &places, band, judged), vec![first]);
        let problem = self.keeping_integrals();
        while let Some(Ringing { highest, worst, growth }) =
            traces.last_mut().and_then(|last| listener.ringing(last))
        {
            let last = &traces[traces.len() - 1];
            let periods = worst * last.length;
            let is_hopeless =
                periods > 0.1 * MOST_PERIODS && periods * growth.unwrap_or(1.0) > 2.0 * MOST_PERIODS;
            if periods > MOST_PERIODS || is_hopeless || (self.scene.is_lossless() && !last.is_cut_short) {
                self.cut_off(
                    solver,
                    &format!(
                        "the sound at the frequency {worst:.4e} does not die away in {MOST_PERIODS} periods"
                    ),
                )?;
                traces.truncate(1);
                break;
            }
            let top = last.top.min(highest / CROSSOVER);
            // Longer steps pay for a longer run.
            let growth = growth.unwrap_or(GROWTH[1]).max(last.top / top).clamp(GROWTH[0], GROWTH[2]);
            // Only a linear scene may be given another signal.
            let (top, length) = if self.scene.is_linear() {
                (top, last.length - last.pulse.length())
            } else {
                (last.top, last.length)
            };
            let (further, run) = problem.further_run(solver, top, growth * length)?;
            let values = hear(&further, &run, &further.density(&run, false, None)?)?;
            traces.push(Trace::new(&further.scene, &run, &values, &places, top));
        }
        Response::new(&self.scene, band, self.cut_of(band), &traces, &places, field)
    }

    fn cut_of(&self, band: Band) -> Option<f64> {
        low_cut(&self.scene, self.low_cut, band.high)
    }

    /// Refuses before the run what no response could come of.
    pub(crate) fn check_response(&self, solver: &Solver, band: Band) -> Result<(), Error> {
        let reason = format!("it must lie below the top of the band, {:.4e}", band.high);
        require(self.cut_of(band).is_none_or(|cut| cut < band.high), "low cut", &reason)?;
        let is_endless = self.scene.is_lossless() && self.has_default_end(solver);
        if is_endless {
            self.cut_off(solver, "no wall of this room absorbs, so its sound never dies away")
        } else {
            Ok(())
        }
    }

    /// Runs to an accuracy, and the command's with given steps, last for the duration by default.
    fn has_default_end(&self, solver: &Solver) -> bool {
        self.ends_with_echo(solver) || ends_at(solver, self.duration())
    }

    /// Only an end that the user has chosen may cut off what rings on for this `reason`.
    fn cut_off(&self, solver: &Solver, reason: &str) -> Result<(), Error> {
        let remedy = format!(
            "{reason}; let the walls absorb, or give the time at which to cut the response off, as --t-end or t_end"
        );
        require(!self.has_default_end(solver), "response", &remedy)?;
        log::warn!(
            "{reason}; it has not died away at the end that was given, so resonances narrower than {:.3} are smoothed",
            solver.duration().recip()
        );
        Ok(())
    }

    fn first_trace(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
    ) -> Result<(Band, Vec<Point>, Trace), Error> {
        scaled_points(&self.scene.mesh, points)?;
        validate(solver)?;
        let (rows, of_run) = (scattered.len() / points.len(), flight::rows(solver));
        let places = Vec::from_iter(points.iter().map(|&point| Point::from(point)));
        let most = places.iter().map(|&point| flight::shift(&self.scene, solver, point)).max().unwrap_or(0);
        let is_whole =
            (of_run..=of_run + most).contains(&rows) && scattered.len().is_multiple_of(points.len());
        let reason = "a response needs its finite values at these points, at every step of this solver";
        require(is_whole && scattered.iter().all(|value| value.is_finite()), "field", reason)?;
        let band =
            self.band_with(solver, if rows > of_run { Flight::WHOLLY_DELAYED } else { self.flight(solver) })?;
        let trace = Trace::new(&self.scene, solver, scattered, &places, band.high);
        Ok((band, places, trace))
    }

    /// One for the frequencies up to `top`, which has this `length` at least and the options of the `first`.
    fn further_run(&self, first: &Solver, top: f64, length: f64) -> Result<(Self, Solver), Error> {
        let problem = if self.scene.is_linear() { self.with_gaussian(top)? } else { self.clone() };
        let end = problem.end_of_echo()?.max(flight::silence(&problem.scene, f64::INFINITY) + length);
        let solver =
            problem.without_flight(&first.clone().with_method(Method::Radau(5)), Some(top), end, true)?;
        log::info!(
            "the frequencies up to {top:.3e} get a further run of {} steps, until {end:.3e}",
            solver.steps()
        );
        Ok((problem, solver))
    }
}
