//! Transfer functions and impulse responses, from the field in time.

use super::band::{Band, Spectra, WEAKEST};
use super::fourier::{fade, samples, spectrum};
use super::geometry::Point;
use super::refusal::require;
use super::scene::Scene;
use crate::algebra::peak;
use crate::{Complex64, Error, Solver};
use std::f64::consts::TAU;
use std::fmt;
use std::str::FromStr;

/// The last share of a run is faded out.
const FADED: f64 = 0.1;
/// An impulse response rolls off over this share of its band's ends, and rings for so many periods of the highest frequency.
const ROLL_OFF: f64 = 0.2;
const RINGING: f64 = 12.0;
const MOST_SAMPLES: usize = 1 << 28;

/// Which part of the pressure is meant. Choices parse from `scattered` and `total`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// What the surface adds.
    #[default]
    Scattered,
    /// That and the incident wave.
    Total,
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for Field {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let unknown = || Error::invalid("field", format!("{name:?} is unknown; use scattered or total"));
        [Self::Scattered, Self::Total]
            .into_iter()
            .find(|own| own.to_string().eq_ignore_ascii_case(name))
            .ok_or_else(unknown)
    }
}

/// The pressure at some points over the source's signal, as a function of frequency; see
/// [`Scattering::response`](super::Scattering::response).
///
/// A delay by `t` is the factor `exp(-2πi·f·t)`. The time 0 is when the signal leaves a point source or a
/// vibrating wall, or when a plane wave passes the origin.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    band: Band,
    /// By point, at the multiples of `spacing` from 0 to the band's end.
    spectra: Vec<Vec<Complex64>>,
    spacing: f64,
    /// The times between which anything is heard.
    heard: (f64, f64),
    is_room: bool,
    has_origin: bool,
}

impl Response {
    pub(super) fn new(
        scene: &Scene,
        solver: &Solver,
        band: Band,
        scattered: &[f64],
        points: &[Point],
        field: Field,
    ) -> Result<Self, Error> {
        let (Scene { mesh, pulse, .. }, steps, is_room) = (scene, solver.steps(), scene.fluid().is_some());
        let (t_end, step) = (solver.t_end(), solver.t_end() / steps as f64);
        // The first sound comes straight from the source, or is sent back by the nearest vertex.
        let arrivals =
            || points.iter().map(|&point| pulse.peak(point).0 - pulse.delay).filter(|_| pulse.is_incident());
        let first = arrivals().fold(pulse.passage(mesh).0 - pulse.delay, f64::min);
        let first = if scene.velocities.is_empty() { first } else { first.min(0.0) };
        let last = arrivals().fold(t_end - pulse.delay - pulse.extent().0.max(0.0), f64::max);
        let heard = (first - RINGING / band.high, last + RINGING / band.high);
        let length = 3.0 * (heard.1 - heard.0).max(t_end) / step;
        require(
            length < (MOST_SAMPLES / points.len()) as f64,
            "response",
            "it would be too long; take fewer points or steps",
        )?;
        let signal = Spectra::new(pulse, step, length);
        let spacing = signal.spacing;

        let mut left = 0f64;
        let mut transfer = |(column, &point): (usize, &Point)| {
            let mut trace = Vec::from_iter(scattered.iter().copied().skip(column).step_by(points.len()));
            // A room's mean pressure may stay, or rise for ever. Its second differences die away.
            let differences = if is_room { 2 } else { 0 };
            for _ in 0..differences {
                (1..trace.len()).rev().for_each(|n| trace[n] -= trace[n - 1]);
            }
            let end = (1.0 - FADED) * steps as f64;
            left = left.max(peak(&trace[end as usize..]) / peak(&trace).max(1e-290));
            let faded = trace.iter().enumerate().map(|(n, value)| value * fade(n as f64, end, steps as f64));
            let (time, height) = pulse.peak(point);
            let of_frequency = |(k, (heard, sent)): (usize, (Complex64, &Complex64))| {
                let omega = TAU * spacing * k as f64;
                let heard = heard * Complex64::from_polar(step, omega * pulse.delay);
                let difference = (1.0 - Complex64::cis(-omega * step)).powi(differences);
                // A notch in the signal's spectrum must not blow up the noise.
                let own = heard * sent.conj() / sent.norm().max(0.1 * WEAKEST * signal.peak).powi(2);
                let direct = Complex64::from_polar(height, -omega * (time - pulse.delay));
                (if k == 0 && is_room { Complex64::ZERO } else { own / difference })
                    + f64::from(field == Field::Total) * direct
            };
            let all =
                spectrum(faded, signal.length).into_iter().zip(&signal.values).enumerate().map(of_frequency);
            all.take((band.high / spacing * (1.0 + 1e-12)) as usize + 1).collect()
        };
        let spectra = points.iter().enumerate().map(&mut transfer).collect();
        if left > 0.01 {
            log::warn!(
                "the sound has not died away when the run ends, where it still has {:.0}% of its peak; the response is \
                 cut off there, so resonances narrower than {:.3} are smoothed",
                100.0 * left,
                t_end.recip()
            );
        }
        Ok(Self {
            band,
            spectra,
            spacing,
            heard,
            is_room,
            has_origin: pulse.source().is_some() || !scene.velocities.is_empty(),
        })
    }

    /// The frequencies that the signal, the mesh and the step resolve.
    pub fn band(&self) -> Band {
        self.band
    }

    /// Evenly spaced across the band, in cycles per time.
    pub fn frequencies(&self) -> Vec<f64> {
        (self.first()..self.spectra[0].len()).map(|k| k as f64 * self.spacing).collect()
    }

    /// At those frequencies, for each of the points.
    pub fn transfer_functions(&self) -> impl ExactSizeIterator<Item = &[Complex64]> + Clone {
        self.spectra.iter().map(|spectrum| &spectrum[self.first()..])
    }

    fn first(&self) -> usize {
        ((self.band.low / self.spacing).ceil() as usize).max(1).min(self.spectra[0].len())
    }

    /// The time of the first sample of an impulse response at this `sample_rate`. Its filter rings before the first
    /// sound, so that may be negative.
    pub fn start(&self, sample_rate: f64) -> f64 {
        ((if self.has_origin { self.heard.0.min(0.0) } else { self.heard.0 }) * sample_rate).floor()
            / sample_rate
    }

    /// For each point, the samples that a signal is to be convolved with. They fade out over the top fifth of the band,
    /// and in at its low end.
    pub fn impulse_responses(&self, sample_rate: f64) -> Result<Vec<Vec<f64>>, Error> {
        let (Band { low, high, .. }, start) = (self.band, self.start(sample_rate));
        let reason = format!("it must be above {:.6}, twice the highest frequency", 2.0 * high);
        require(sample_rate > 2.0 * high && sample_rate.is_finite(), "sample rate", &reason)?;
        let count = ((self.heard.1 - start) * sample_rate).ceil();
        let reason = "the impulse responses would have more than 2^28 samples; take a lower rate or fewer points, and check the speed";
        require(count < (MOST_SAMPLES / self.spectra.len()) as f64, "sample rate", reason)?;
        let gain = |frequency: f64| {
            // A filter without delay would ring for as long as the run. Butterworth's of order three is causal.
            let x = Complex64::new(0.0, frequency / low);
            let onset = match self.is_room {
                true => x.powi(3) / ((1.0 + x) * (1.0 + x + x * x)),
                false if low > 0.0 => fade(frequency, (1.0 + ROLL_OFF) * low, low).into(),
                false => Complex64::ONE,
            };
            onset * fade(frequency, (1.0 - ROLL_OFF) * high, high) * self.spacing / sample_rate
        };
        let of_point = |spectrum: &Vec<Complex64>| {
            let length = (32 * spectrum.len()).next_power_of_two();
            let fine = samples(
                spectrum.iter().enumerate().map(|(k, own)| own * gain(k as f64 * self.spacing)),
                length,
            );
            let at = |t: f64| {
                let place = t * self.spacing * length as f64;
                let weight =
                    |j: usize| crate::algebra::lagrange(&[-1.0, 0.0, 1.0, 2.0], j, place - place.floor());
                (0..4)
                    .map(|j| {
                        weight(j)
                            * fine[(place.floor() as i64 + j as i64 - 1).rem_euclid(length as i64) as usize]
                    })
                    .sum()
            };
            (0..count as usize)
                .map(|n| start + n as f64 / sample_rate)
                .map(|t| if t < self.heard.0 { 0.0 } else { at(t) })
                .collect()
        };
        Ok(self.spectra.iter().map(of_point).collect())
    }

    /// The bytes of a WAV file with those, in 32-bit floating point: one channel for each point, and times in seconds.
    pub fn wav(&self, sample_rate: u32) -> Result<Vec<u8>, Error> {
        super::wav::bytes(&self.impulse_responses(sample_rate.into())?, sample_rate)
    }
}
