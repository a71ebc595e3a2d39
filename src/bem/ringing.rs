//! Following the sound until it has died away.
//!
//! The end of a run shows which frequencies still ring. Those are taken from a longer run, whose pulse and steps suit
//! the highest of them alone, and so on. Convolution quadrature is stable at any step, so a low resonance costs no more
//! steps than a high one.

use super::band::Band;
use super::flight::{self, Flight};
use super::fourier::fade;
use super::geometry::Point;
use super::layers::scaled_points;
use super::refusal::require;
use super::response::{CROSSOVER, Field, Response};
use super::scattering::Scattering;
use super::scene::Scene;
use super::trace::{FADED_FROM, Trace};
use crate::algebra::peak;
use crate::{Error, Method, Ranks, Solver};
use std::ops::Range;

/// A frequency has settled if the end of a run adds less than the first share of its level, plus the second of the
/// probe's highest level. Below that lies the noise of shells.
const SETTLED: f64 = 0.01;
const NOISE: f64 = 5e-4;
/// The end of a run fades in from this share of it on. The like part so much earlier shows how fast it decays.
const END_FROM: f64 = 0.75;
const EARLIER: f64 = 0.35;
/// The lowest resonance inside a solid body has at least so many wavelengths to the diameter.
const LOWEST_INSIDE: f64 = 0.4;
/// The mesh's error excites those, and nothing damps them. They are known by keeping the first share of their strength, and
/// by adding less than the second share of the highest level in a crossing, and the third of their own in the end of a run.
const UNDAMPED: f64 = 0.8;
const FAINT: f64 = 0.01;
const MINOR: f64 = 0.2;
/// A run is so many times as long as the one before: at least, if the decay is not known yet, and at most.
const GROWTH: [f64; 3] = [1.5, 2.5, 4.0];
/// Ringing is followed for so many periods at most, which is 60 dB at a quality factor of 1400. Its decay is believed after
/// a tenth of them.
const MOST_PERIODS: f64 = 3000.0;

/// What has not died away in a run.
struct Ringing {
    frequencies: Vec<Range<f64>>,
    /// The one that is furthest from settling, and how many times as long the run would have to be.
    worst: f64,
    growth: Option<f64>,
}

/// Follows the ringing at the points that the sound gets to.
struct Listener<'a> {
    scene: &'a Scene,
    wet: Vec<usize>,
    /// Their highest levels in the first whole run.
    peaks: Vec<f64>,
    unsettled: Vec<Range<f64>>,
    has_solid: bool,
}

impl<'a> Listener<'a> {
    fn new(scene: &'a Scene, points: &[Point], band: Band) -> Self {
        let fluid = scene.fluid();
        Self {
            scene,
            wet: (0..points.len()).filter(|&k| !scene.is_dry(points[k], fluid)).collect(),
            peaks: Vec::new(),
            unsettled: Vec::from([band.low..band.high]),
            has_solid: scene.sides().dry_cavities(fluid).next().is_some(),
        }
    }

    /// Among the frequencies that earlier runs have left unsettled.
    fn ringing(&mut self, trace: &Trace) -> Option<Ringing> {
        if trace.is_cut_short {
            return Some(Ringing {
                frequencies: self.unsettled.clone(),
                worst: trace.top,
                growth: Some(1.0),
            });
        }
        let (sent, crossing, is_first) =
            (trace.sent(0.25 / trace.length), self.scene.crossing(), self.peaks.is_empty());
        let end = |share: f64| fade(share, FADED_FROM, 1.0) - fade(share, END_FROM, FADED_FROM);
        let crossings = 0.5 * (1.0 - END_FROM) * trace.length / crossing;
        let is_room = self.scene.fluid().is_some();
        let (mut rings, mut worst, mut energies) = (vec![false; sent.values.len()], (0.0, 1.0), [0.0; 2]);
        for (index, &point) in self.wet.iter().enumerate() {
            let sizes = |values: Vec<crate::Complex64>| Vec::from_iter(values.iter().map(|own| own.norm()));
            let levels = sizes(trace.transfer_function(point, &sent));
            let [late, early] =
                [0.0, EARLIER].map(|by| sizes(trace.part(point, &sent, |share| end(share + by))));
            if is_first {
                // A room's level rises without bound below its resonances, which is no measure of the noise.
                let weight = |k: usize| {
                    if is_room { (2.0 * k as f64 * sent.spacing * crossing).min(1.0).powi(2) } else { 1.0 }
                };
                self.peaks
                    .push(peak(&Vec::from_iter(levels.iter().enumerate().map(|(k, own)| own * weight(k)))));
            }
            let highest = self.peaks[index];
            for k in 1..levels.len() {
                let (frequency, excess) =
                    (k as f64 * sent.spacing, late[k] / (SETTLED * levels[k] + NOISE * highest));
                let is_spurious = self.has_solid
                    && frequency * crossing > LOWEST_INSIDE
                    && late[k] > UNDAMPED * early[k]
                    && late[k] < (FAINT * highest * crossings).min(MINOR * levels[k]);
                if excess > 1.0 && !is_spurious && self.unsettled.iter().any(|own| own.contains(&frequency)) {
                    rings[k] = true;
                    worst = if excess > worst.1 { (frequency, excess) } else { worst };
                    energies = [
                        energies[0] + (early[k] / highest).powi(2),
                        energies[1] + (late[k] / highest).powi(2),
                    ];
                }
            }
        }
        let numbered = Vec::from_iter((0..rings.len()).filter(|&k| rings[k]));
        let around = |run: &[usize]| {
            (run[0] - 1) as f64 * sent.spacing..(run[run.len() - 1] + 1) as f64 * sent.spacing
        };
        self.unsettled = numbered.chunk_by(|a, b| a + 1 == *b).map(around).collect();
        let decay = 0.5 * (energies[0] / energies[1]).ln().max(0.0) / EARLIER;
        // The earlier part of a body's first run holds the echo itself.
        let growth = (is_room || !is_first).then(|| 1.0 + (3.0 * worst.1).ln() / decay / END_FROM);
        log::info!(
            "{:.3e} into the run, {:.3e} is {:.1} times above what counts as settled",
            trace.length,
            worst.0,
            worst.1
        );
        (!numbered.is_empty()).then(|| Ringing {
            frequencies: self.unsettled.clone(),
            worst: worst.0,
            growth,
        })
    }
}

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
        self.response_on_ranks(&solver.clone().comm(Ranks::default()), scattered, points, field)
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
        field: Field,
    ) -> Result<Response, Error> {
        let (band, places, first) = self.first_trace(solver, scattered, points)?;
        self.check_response(solver, band)?;
        let (mut listener, mut traces) = (Listener::new(&self.scene, &places, band), vec![first]);
        while let Some(Ringing { frequencies, worst, growth }) = listener.ringing(&traces[traces.len() - 1]) {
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
            let top = last.top.min(frequencies[frequencies.len() - 1].end / CROSSOVER);
            // Longer steps pay for a longer run.
            let growth = growth.unwrap_or(GROWTH[1]).max(last.top / top).clamp(GROWTH[0], GROWTH[2]);
            // Only a linear scene may be given another signal.
            let (top, length) = if self.scene.is_linear() {
                (top, last.length - last.pulse.length())
            } else {
                (last.top, last.length)
            };
            traces.push(self.further_trace(solver, points, top, growth * length)?);
        }
        Response::new(&self.scene, band, self.cut_of(band), &traces, &places, field)
    }

    fn cut_of(&self, band: Band) -> Option<f64> {
        super::band::low_cut(&self.scene, self.low_cut, band.high)
    }

    /// Refuses before the run what no response could come of.
    pub(crate) fn check_response(&self, solver: &Solver, band: Band) -> Result<(), Error> {
        let reason = format!("it must lie below the top of the band, {:.4e}", band.high);
        require(self.cut_of(band).is_none_or(|cut| cut < band.high), "low cut", &reason)?;
        let is_endless = self.scene.is_lossless() && self.has_own_end(solver);
        if is_endless {
            self.cut_off(solver, "no wall of this room absorbs, so its sound never dies away")
        } else {
            Ok(())
        }
    }

    /// Only an end that the user has chosen may cut off what rings on for this `reason`.
    fn cut_off(&self, solver: &Solver, reason: &str) -> Result<(), Error> {
        let remedy = format!(
            "{reason}; let the walls absorb, or give the time at which to cut the response off, as --t-end or t_end"
        );
        require(!self.has_own_end(solver), "response", &remedy)?;
        log::warn!(
            "{reason}; it has not died away at the end that was given, so resonances narrower than {:.3} are smoothed",
            solver.length().recip()
        );
        Ok(())
    }

    fn first_trace(
        &self,
        solver: &Solver,
        scattered: &[f64],
        points: &[[f64; 3]],
    ) -> Result<(Band, Vec<Point>, Trace), Error> {
        scaled_points(self.mesh(), points)?;
        solver.clone().truncated(solver.steps().min(1)).sample_times()?;
        let (rows, of_run) =
            (scattered.len() / points.len(), flight::silent_steps(solver) + solver.steps() + 1);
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

    /// Of a run for the frequencies up to `top`, which has this `length` at least and the options of the `first`.
    fn further_trace(
        &self,
        first: &Solver,
        points: &[[f64; 3]],
        top: f64,
        length: f64,
    ) -> Result<Trace, Error> {
        let problem = if self.scene.is_linear() { self.with_gaussian(top)? } else { self.clone() };
        let end = problem.own_end()?.max(flight::silence(&problem.scene, f64::INFINITY) + length);
        let solver =
            problem.without_flight(&first.clone().with_method(Method::Radau(5)), Some(top), end, true)?;
        log::info!(
            "the frequencies up to {top:.3e} get a further run of {} steps, until {end:.3e}",
            solver.steps()
        );
        let density = problem.density(&solver, false, None)?;
        let (field, _) = problem.field_with(&solver, &density, points, Flight::WHOLLY_DELAYED)?;
        let places = Vec::from_iter(points.iter().map(|&point| Point::from(point)));
        Ok(Trace::new(&problem.scene, &solver, field.values(), &places, top))
    }
}
