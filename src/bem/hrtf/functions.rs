//! The transfer functions of a head, and their impulse responses.

use crate::bem::acoustics::fourier::{between_samples, fade, samples, turn};
use crate::bem::mesh::geometry::Point;
use crate::bem::refusal::require;
use crate::{Complex64, Error};
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// Impulse responses fade out from the top of the band to this multiple of it, or over this share of what their rate holds.
const FADED_AT: f64 = 1.5;
const LEAST_FADE: f64 = 0.08;
/// That fade rings before the first sound for so many periods of its width.
const LEAD: f64 = 2.0;
/// The usual length, which is doubled until less than the first share of the energy is cut off. A given length may cut off
/// the second.
const LENGTH: usize = 256;
const CUT_OFF: [f64; 2] = [1e-5, 1e-2];
const MOST_SAMPLES: f64 = 2.7e8;

/// The pressure at the ears of a head, over that which the same source gives at its centre without it; see
/// [`hrtf`](crate::bem::hrtf()). A delay by `t` is the factor `exp(-2πi·f·t)`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hrtf {
    pub(super) frequencies: Vec<f64>,
    pub(super) values: Vec<[f64; 2]>,
    pub(super) directions: Vec<[f64; 3]>,
    pub(super) ears: Vec<[f64; 3]>,
    pub(super) centre: [f64; 3],
    pub(super) distance: f64,
    pub(super) speed: f64,
}

impl Hrtf {
    /// In hertz: the multiples of the first, up to the maximum frequency.
    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    /// Unit vectors from the centre towards the sources.
    pub fn directions(&self) -> &[[f64; 3]] {
        &self.directions
    }

    /// Their offsets from the centre, in metres. A group has that of its centroid.
    pub fn ears(&self) -> &[[f64; 3]] {
        &self.ears
    }

    /// In the mesh's coordinates.
    pub fn centre(&self) -> [f64; 3] {
        self.centre
    }

    /// Of the sources from the centre, in metres.
    pub fn distance(&self) -> f64 {
        self.distance
    }

    /// By frequency, direction and ear.
    pub fn transfer_functions(&self) -> Vec<Vec<Vec<Complex64>>> {
        self.nested(bytemuck::cast_slice(&self.values))
    }

    /// The same at any `frequencies` from 0 to the maximum.
    pub fn at(&self, frequencies: &[f64]) -> Result<Vec<Vec<Vec<Complex64>>>, Error> {
        let reason = format!("they must be from 0 to the maximum frequency, {}", self.top());
        require(
            frequencies.iter().all(|frequency| (0.0..=self.top()).contains(frequency)),
            "frequencies",
            &reason,
        )?;
        let spectra = Vec::from_iter(self.spectra());
        let row = |&frequency: &f64| spectra.iter().map(move |spectrum| self.value(spectrum, frequency));
        Ok(self.nested(&Vec::from_iter(frequencies.iter().flat_map(row))))
    }

    /// The whole samples, in seconds, by which the impulse responses are late. They then start before the nearer ear hears anything.
    pub fn delay(&self, sample_rate: f64) -> Result<f64, Error> {
        check_sample_rate(sample_rate, self.top())?;
        let ((from, to), reach) =
            (self.fade(sample_rate), self.ears.iter().map(|&ear| Point::from(ear).norm()));
        Ok(((reach.fold(0.0, f64::max) / self.speed + LEAD / (to - from)) * sample_rate).ceil() / sample_rate)
    }

    /// By sample, direction and ear. Their spectra are the transfer functions with the [`delay`](Self::delay). Above the maximum
    /// frequency those are continued at their last level, and faded out. By default the `length` is 256, or the least power of
    /// two that holds the responses.
    pub fn impulse_responses(
        &self,
        sample_rate: f64,
        length: Option<usize>,
    ) -> Result<Vec<Vec<Vec<f64>>>, Error> {
        let ((from, to), delay) = (self.fade(sample_rate), self.delay(sample_rate)?);
        let least = (sample_rate * (self.frequencies[0].recip() + 2.0 * delay))
            .max(2.0 * length.unwrap_or(LENGTH) as f64);
        let reason = "the impulse responses would have too many samples; take a lower rate, a shorter length or fewer directions";
        require(least * ((self.directions.len() * self.ears.len()) as f64) < MOST_SAMPLES, "length", reason)?;
        let period = (least as usize).next_power_of_two();
        let response = |spectrum: Vec<Complex64>| {
            // The phase goes on as it ends, since a kink would ring before the first sample.
            let (last, turn) =
                (spectrum[spectrum.len() - 1], turn(&spectrum[15 * (spectrum.len() - 1) / 16..]));
            let value = |frequency: f64| {
                let value = match frequency - self.top() {
                    above if above > 0.0 => last * Complex64::cis(turn * above / self.frequencies[0]),
                    _ => self.value(&spectrum, frequency),
                };
                value
                    * Complex64::from_polar(
                        fade(frequency, from, to) / period as f64,
                        -TAU * frequency * delay,
                    )
            };
            samples((0..period / 2).map(|k| value(k as f64 * sample_rate / period as f64)), period)
        };
        let responses = Vec::from_iter(self.spectra().map(response));
        let energy = |from: usize| {
            responses.iter().flat_map(|response| &response[from..period / 2]).map(|x| x * x).sum::<f64>()
        };
        let holds = |length: usize, share: f64| length >= period / 2 || energy(length) <= share * energy(0);
        let needed = (0..)
            .map(|doublings| LENGTH << doublings)
            .find(|&length| holds(length, CUT_OFF[0]))
            .unwrap_or(LENGTH);
        let length = length.unwrap_or(needed);
        let reason = format!(
            "{length} samples would cut off a part of the responses that can be heard; {needed} hold them"
        );
        require(holds(length, CUT_OFF[1]), "length", &reason)?;
        Ok(self.nested(&Vec::from_iter(
            (0..length).flat_map(|n| responses.iter().map(move |response| response[n])),
        )))
    }

    fn top(&self) -> f64 {
        self.frequencies[self.frequencies.len() - 1]
    }

    /// The frequencies between which impulse responses are faded out.
    fn fade(&self, sample_rate: f64) -> (f64, f64) {
        let nyquist = 0.5 * sample_rate;
        (self.top().min((1.0 - LEAST_FADE) * nyquist), (FADED_AT * self.top()).min(nyquist))
    }

    /// Of each direction and ear.
    fn spectra(&self) -> impl Iterator<Item = Vec<Complex64>> {
        let (values, count): (&[Complex64], _) =
            (bytemuck::cast_slice(&self.values), self.directions.len() * self.ears.len());
        (0..count).map(move |first| values[first..].iter().step_by(count).copied().collect())
    }

    fn value(&self, spectrum: &[Complex64], frequency: f64) -> Complex64 {
        between_samples(spectrum, frequency / self.frequencies[0] - 1.0)
    }

    /// By row, direction and ear.
    fn nested<T: Clone>(&self, values: &[T]) -> Vec<Vec<Vec<T>>> {
        let rows = values.chunks_exact(self.directions.len() * self.ears.len());
        rows.map(|row| row.chunks_exact(self.ears.len()).map(Vec::from).collect()).collect()
    }
}

pub(crate) fn check_sample_rate(sample_rate: f64, max_frequency: f64) -> Result<(), Error> {
    let reason = format!("it must be at least {}, twice the maximum frequency", 2.0 * max_frequency);
    require(sample_rate >= 2.0 * max_frequency && sample_rate.is_finite(), "sample rate", &reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ear_canal_that_rings_below_the_top_keeps_its_level_up_to_there() {
        let gain = |frequency: f64| {
            Complex64::new(1.0 - (frequency / 3060.0).powi(2), frequency / 3060.0 / 25.0).inv()
        };
        let frequencies = Vec::from_iter((1..=400).map(|k| 10.0 * f64::from(k)));
        let values = frequencies.iter().map(|&frequency| gain(frequency)).map(|z| [z.re, z.im]).collect();
        let (directions, ears) = (vec![[0.0, 1.0, 0.0]], vec![[0.0, 0.07, 0.0]]);
        let hrtf =
            Hrtf { frequencies, values, directions, ears, centre: [0.0; 3], distance: 1.0, speed: 343.0 };
        let response = hrtf.impulse_responses(48e3, Some(4096)).unwrap().concat().concat();
        for frequency in [100.0, 3060.0, 3700.0, 3920.0] {
            let term = |(n, x): (usize, &f64)| x * Complex64::cis(-TAU * frequency * n as f64 / 48e3);
            let ratio = response.iter().enumerate().map(term).sum::<Complex64>() / gain(frequency);
            assert!((ratio.norm() - 1.0).abs() < 0.02, "{frequency}: {ratio}");
        }
    }
}
