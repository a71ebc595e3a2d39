//! The field of one run at some points, and the transfer functions that it shows.

use super::modes::{Mode, modes};
use crate::bem::acoustics::band::{Spectra, WEAKEST};
use crate::bem::acoustics::flight;
use crate::bem::acoustics::fourier::{fade, zoom};
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::wave::Pulse;
use crate::bem::mesh::geometry::Point;
use crate::{Complex64, Solver};
use std::f64::consts::TAU;

/// From this share of a run on, it is faded out.
pub(super) const FADED_FROM: f64 = 0.9;

/// From this share on, it may be the sum of a few modes.
const MODAL_FROM: f64 = 0.3;
/// A mode is heard until it has fallen by so many nepers, which is 60 dB.
const NEPERS: f64 = 6.9;

pub(super) struct Trace {
    pub pulse: Pulse,
    pub step: f64,
    /// The frequency up to which it is used.
    pub top: f64,
    /// How long the surface was followed, and when the last of the values and the modes has ended.
    pub length: f64,
    pub end: f64,
    /// Whether the run has ended before the first echo had passed some point.
    pub is_cut_short: bool,
    /// A room's mean pressure may stay, or rise for ever. Its second differences die away.
    differences: i32,
    points: Vec<Samples>,
}

/// What the run says of one point.
struct Samples {
    /// The time of the first.
    start: f64,
    values: Vec<f64>,
    /// Those that the sound took to get there.
    flight: usize,
    /// What has been taken out of the values, from the [`modal_start`](Self::modal_start) on.
    modes: Vec<Mode>,
}

impl Samples {
    fn modal_start(&self) -> usize {
        self.flight + (MODAL_FROM * self.values.len().saturating_sub(self.flight) as f64) as usize
    }
}

impl Trace {
    /// From the `scattered` field that a `solver` gave.
    pub fn new(scene: &Scene, solver: &Solver, scattered: &[f64], points: &[Point], top: f64) -> Self {
        let (step, silent, rows) =
            (solver.step(), flight::silent_steps(solver), scattered.len() / points.len());
        let (start, differences) =
            (solver.t_start() - silent as f64 * step, if scene.fluid().is_some() { 2 } else { 0 });
        let samples = |(column, &point): (usize, &Point)| {
            let mut values = Vec::from_iter(scattered.iter().copied().skip(column).step_by(points.len()));
            // The run says nothing of the times at which only farther points were heard.
            let (shift, after) = (flight::shift(scene, solver, point), rows - flight::rows(solver));
            values.truncate(rows - after.saturating_sub(shift));
            for _ in 0..differences {
                (1..values.len()).rev().for_each(|n| values[n] -= values[n - 1]);
            }
            Samples { start, flight: silent + shift, values, modes: Vec::new() }
        };
        let points = Vec::from_iter(points.iter().enumerate().map(samples));
        let passed = flight::drawn_in(scene).duration() - scene.crossing() - solver.t_start();
        Self {
            pulse: scene.pulse.clone(),
            step,
            top,
            length: solver.duration(),
            end: start + (rows - 1) as f64 * step,
            is_cut_short: points
                .iter()
                .any(|probe| probe.values.len().saturating_sub(probe.flight) as f64 * step < passed),
            differences,
            points,
        }
    }

    /// The signal's spectrum at the multiples of a `spacing`, up to the top.
    pub fn sent(&self, spacing: f64) -> Spectra {
        Spectra::new(&self.pulse, spacing, (self.top / spacing * (1.0 + 1e-12)) as usize + 1)
    }

    /// Continues the modes at a `point` beyond the end of the run, as far as their frequency `is_wanted`.
    pub fn continue_modes(&mut self, point: usize, is_wanted: impl Fn(f64) -> bool) {
        let (samples, step) = (&mut self.points[point], self.step);
        let first = samples.modal_start();
        samples.modes = modes(&samples.values[first..]);
        samples.modes.retain(|mode| is_wanted(mode.rate.im.abs() / (TAU * step)));
        for mode in &samples.modes {
            samples.values[first..].iter_mut().enumerate().for_each(|(n, value)| *value -= mode.at(n).re);
            self.end = self.end.max(samples.start + (first as f64 + NEPERS / mode.rate.re) * step);
        }
    }

    /// Of the scattered field at a `point`, at the frequencies of what was `sent`.
    pub fn transfer_function(&self, point: usize, sent: &Spectra) -> Vec<Complex64> {
        let samples = &self.points[point];
        let mut heard = self.windowed(samples, sent, |share| fade(share, FADED_FROM, 1.0));
        for (k, heard) in heard.iter_mut().enumerate().filter(|_| !samples.modes.is_empty()) {
            let angle = TAU * sent.spacing * k as f64 * self.step;
            let modal: Complex64 = samples.modes.iter().map(|mode| mode.spectrum(angle)).sum();
            *heard += modal * Complex64::cis(-angle * samples.modal_start() as f64);
        }
        self.over_signal(heard, samples.start, sent)
    }

    /// What a part of the run adds to that, beside the modes. The `window` picks it, as a function of the share of the run.
    pub fn part(&self, point: usize, sent: &Spectra, window: impl Fn(f64) -> f64) -> Vec<Complex64> {
        self.over_signal(self.windowed(&self.points[point], sent, window), self.points[point].start, sent)
    }

    fn windowed(
        &self,
        Samples { values, flight, .. }: &Samples,
        sent: &Spectra,
        window: impl Fn(f64) -> f64,
    ) -> Vec<Complex64> {
        let share =
            |n: usize| (n as f64 - *flight as f64) / (values.len().saturating_sub(flight + 1)).max(1) as f64;
        let windowed = Vec::from_iter(values.iter().enumerate().map(|(n, value)| value * window(share(n))));
        zoom(&windowed, sent.spacing * self.step, sent.values.len())
    }

    /// From the spectrum of the samples that were `heard` from this `start` on.
    fn over_signal(&self, heard: Vec<Complex64>, start: f64, sent: &Spectra) -> Vec<Complex64> {
        let of_frequency = |(k, (heard, signal)): (usize, (Complex64, &Complex64))| {
            let omega = TAU * sent.spacing * k as f64;
            let heard = heard * Complex64::from_polar(self.step, omega * (self.pulse.delay - start));
            let difference = (1.0 - Complex64::cis(-omega * self.step)).powi(self.differences);
            // A notch in the signal's spectrum must not blow up the noise.
            let quotient = heard * signal.conj() / signal.norm().max(0.1 * WEAKEST * sent.peak).powi(2);
            if k == 0 && self.differences > 0 { Complex64::ZERO } else { quotient / difference }
        };
        heard.into_iter().zip(&sent.values).enumerate().map(of_frequency).collect()
    }
}
