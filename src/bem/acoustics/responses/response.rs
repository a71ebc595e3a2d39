//! Transfer functions and impulse responses, from the field in time.

use super::trace::Trace;
use crate::bem::acoustics::band::Band;
use crate::bem::acoustics::fourier::{between_samples, butterworth, fade, lagrange, samples};
use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::geometry::Point;
use crate::bem::refusal::require;
use crate::{Complex64, Error};
use std::f64::consts::TAU;
use std::fmt;
use std::str::FromStr;

/// A further run takes over from the one before, from its top down to this share of it.
pub(super) const CROSSOVER: f64 = 0.8;
/// The order of the low cut, which leaves little of a room's `1/f²` below it, and the periods for which it rings.
const CUT_ORDER: i32 = 6;
const CUT_RINGING: f64 = 4.0;
/// An impulse response rolls off over this share of its band's ends, and rings for so many periods of the highest frequency.
pub(super) const ROLL_OFF: f64 = 0.2;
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
            .find(|field| field.to_string().eq_ignore_ascii_case(name))
            .ok_or_else(unknown)
    }
}

/// The pressure at some points over the source's signal, as a function of frequency; see
/// [`Scattering::response`](crate::bem::Scattering::response).
///
/// A delay by `t` is the factor `exp(-2πi·f·t)`. The time 0 is when the signal leaves a point source or a
/// vibrating wall, or when a plane wave passes the origin.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    band: Band,
    /// By point, at the multiples of `spacing` from 0 to the band's end.
    pub(super) spectra: Vec<Vec<Complex64>>,
    pub(super) spacing: f64,
    /// The times between which anything is heard.
    pub(super) heard: (f64, f64),
    low_cut: Option<f64>,
    further_steps: usize,
    pub(super) is_room: bool,
    has_origin: bool,
}

impl Response {
    /// Each of the `traces` is used up to its top, in place of those before it.
    pub(super) fn new(
        scene: &Scene,
        band: Band,
        low_cut: Option<f64>,
        traces: &[Trace],
        points: &[Point],
        field: Field,
    ) -> Result<Self, Error> {
        let Scene { mesh, pulse, .. } = scene;
        // The first sound comes straight from the source, or is sent back by the nearest vertex.
        let peaks = || points.iter().flat_map(|&point| scene.peaks(point)).filter(|_| pulse.is_incident());
        let arrivals = || peaks().map(|(time, _)| time - pulse.delay);
        let first = arrivals().fold(pulse.passage(mesh).0 - pulse.delay, f64::min);
        let first = if scene.velocities.is_empty() { first } else { first.min(0.0) };
        let ends = traces.iter().map(|trace| trace.end - trace.pulse.delay - trace.pulse.extent().0.max(0.0));
        let last =
            arrivals().chain(ends).fold(f64::MIN, f64::max) + low_cut.map_or(0.0, |cut| CUT_RINGING / cut);
        let heard = (first - RINGING / band.high, last + RINGING / band.high);
        let longest = traces.iter().map(|trace| trace.end).fold(heard.1 - heard.0, f64::max);
        let length = 3.0 * longest / traces[0].step;
        require(
            length < (MOST_SAMPLES / points.len()) as f64,
            "response",
            "it would be too long; take fewer points or steps",
        )?;
        let spacing = ((length as usize).next_power_of_two().max(256) as f64 * traces[0].step).recip();
        let sent = Vec::from_iter(traces.iter().map(|trace| trace.sent(spacing)));
        let of_point = |(index, &point): (usize, &Point)| {
            let mut spectrum = traces[0].transfer_function(index, &sent[0]);
            // A run that was repeated with the same top has not died away.
            let is_used = |&k: &usize| traces.get(k + 1).is_none_or(|next| next.top < traces[k].top);
            for (trace, sent) in (1..traces.len()).filter(is_used).map(|k| (&traces[k], &sent[k])) {
                for (k, (value, longer)) in
                    spectrum.iter_mut().zip(trace.transfer_function(index, sent)).enumerate()
                {
                    let share = fade(k as f64 * spacing, CROSSOVER * trace.top, trace.top);
                    *value += (longer - *value) * if trace.top < band.high { share } else { 1.0 };
                }
            }
            for (time, height) in scene.peaks(point).filter(|_| field == Field::Total) {
                for (k, value) in spectrum.iter_mut().enumerate() {
                    *value += Complex64::from_polar(height, -TAU * spacing * k as f64 * (time - pulse.delay));
                }
            }
            spectrum
        };
        Ok(Self {
            band,
            spectra: points.iter().enumerate().map(of_point).collect(),
            spacing,
            heard,
            low_cut,
            further_steps: traces[1..].iter().map(|trace| (trace.length / trace.step).round() as usize).sum(),
            is_room: scene.fluid().is_some(),
            has_origin: pulse.source().is_some() || !scene.velocities.is_empty(),
        })
    }

    /// The steps of all further runs that it took for the sound to die away.
    pub fn further_steps(&self) -> usize {
        self.further_steps
    }

    /// All that it holds, for Python's pickles.
    #[doc(hidden)]
    pub fn numbers(&self) -> Vec<f64> {
        let (Band { low, high, signal, mesh, step }, (first, last)) = (self.band, self.heard);
        let sizes = [low, high, signal, mesh, step, self.spacing, first, last, self.low_cut.unwrap_or(0.0)];
        let counts = [self.further_steps, self.is_room.into(), self.has_origin.into(), self.spectra[0].len()];
        let values = self.spectra.iter().flatten().flat_map(|value| [value.re, value.im]);
        sizes.into_iter().chain(counts.map(|count| count as f64)).chain(values).collect()
    }

    /// From its [`numbers`](Self::numbers).
    #[doc(hidden)]
    pub fn from_numbers(numbers: &[f64]) -> Result<Self, Error> {
        let (head, values) = numbers.split_first_chunk().unwrap_or((&[0.0; 13], &[]));
        let [
            low,
            high,
            signal,
            mesh,
            step,
            spacing,
            first,
            last,
            cut,
            further_steps,
            is_room,
            has_origin,
            count,
        ] = *head;
        let is_whole = count >= 1.0 && !values.is_empty() && values.len() as f64 % (2.0 * count) == 0.0;
        require(is_whole, "response", "what was stored of it is damaged")?;
        Ok(Self {
            band: Band { low, high, signal, mesh, step },
            spectra: bytemuck::cast_slice(values).chunks(count as usize).map(Vec::from).collect(),
            spacing,
            heard: (first, last),
            low_cut: (cut > 0.0).then_some(cut),
            further_steps: further_steps as usize,
            is_room: is_room > 0.0,
            has_origin: has_origin > 0.0,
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

    /// By frequency and point, at any `frequencies` of the band.
    pub fn at(&self, frequencies: &[f64]) -> Result<Vec<Vec<Complex64>>, Error> {
        self.band.check_holds(frequencies)?;
        // A room has no value at zero.
        let value = |spectrum: &[Complex64], frequency: f64| {
            between_samples(&spectrum[1..], frequency / self.spacing - 1.0)
        };
        Ok(frequencies
            .iter()
            .map(|&frequency| self.spectra.iter().map(|spectrum| value(spectrum, frequency)).collect())
            .collect())
    }

    /// The time after which nothing is heard.
    pub(in crate::bem) fn end(&self) -> f64 {
        self.heard.1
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
    /// and in at its low end or at the [low cut](crate::bem::Scattering::low_cut).
    pub fn impulse_responses(&self, sample_rate: f64) -> Result<Vec<Vec<f64>>, Error> {
        let (Band { low, high, .. }, start) = (self.band, self.start(sample_rate));
        let reason = format!("it must be above {:.6}, twice the highest frequency", 2.0 * high);
        require(sample_rate > 2.0 * high && sample_rate.is_finite(), "sample rate", &reason)?;
        let count = ((self.heard.1 - start) * sample_rate).ceil();
        let reason = "the impulse responses would have more than 2^28 samples; take a lower rate or fewer points, and check the speed";
        require(count < (MOST_SAMPLES / self.spectra.len()) as f64, "sample rate", reason)?;
        let gain = |frequency: f64| {
            let onset = match (self.low_cut, self.is_room) {
                (Some(cut), _) => high_pass(frequency / cut.max(low), CUT_ORDER),
                // The least order that tames the rise of 1/f².
                (None, true) => high_pass(frequency / low, 3),
                (None, false) if low > 0.0 => fade(frequency, (1.0 + ROLL_OFF) * low, low).into(),
                (None, false) => Complex64::ONE,
            };
            onset * fade(frequency, (1.0 - ROLL_OFF) * high, high) * self.spacing / sample_rate
        };
        let of_point = |spectrum: &Vec<Complex64>| {
            let length = (32 * spectrum.len()).next_power_of_two();
            let fine = samples(
                spectrum.iter().enumerate().map(|(k, value)| value * gain(k as f64 * self.spacing)),
                length,
            );
            let at = |t: f64| {
                let place = t * self.spacing * length as f64;
                let weight = |j: usize| lagrange(j, 4, 1.0 + place - place.floor());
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
        crate::bem::acoustics::files::wav::bytes(&self.impulse_responses(sample_rate.into())?, sample_rate)
    }
}

/// At this multiple `x` of its corner. A filter without delay would ring for as long as the run.
fn high_pass(x: f64, order: i32) -> Complex64 {
    Complex64::new(0.0, x).powi(order) * butterworth(x, order)
}
