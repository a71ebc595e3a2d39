//! Reverberation times by octave, from Schroeder's backward integral of the squared response, as in ISO 3382.

use super::response::{ROLL_OFF, Response};
use crate::bem::acoustics::fourier::{butterworth, fade, samples};
use crate::bem::mesh::unit::LOWEST_AUDIBLE;
use crate::bem::refusal::require;
use crate::{Complex64, Error};
use std::f64::consts::SQRT_2;

/// That of the low-pass from which the octave filter is made, which meets class 1 of IEC 61260.
const ORDER: i32 = 3;
/// The decibels of the decay between which each time is fitted.
const EARLY: [f64; 2] = [0.1, 10.1];
const LATE: [f64; 2] = [5.0, 35.0];
/// A decay has been cut off if its next 10 dB take less than this share of the time that they should.
const ABRUPT: f64 = 0.2;

/// How long a room takes to fall by 60 dB; see [`Response::reverberation`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reverberation {
    /// The middles of the octaves that lie wholly in the band: 1000 times the powers of two.
    pub frequencies: Vec<f64>,
    /// By octave and point, from the decay between 5 and 35 dB.
    pub t30: Vec<Vec<f64>>,
    /// The early decay times, from the first 10 dB.
    pub edt: Vec<Vec<f64>>,
}

impl Response {
    /// T30 and EDT of a room, at each point and in each octave of the band.
    pub fn reverberation(&self) -> Result<Reverberation, Error> {
        let frequencies = self.band().octaves(self.is_room)?;
        let (mut t30, mut edt) = (Vec::new(), Vec::new());
        for &middle in &frequencies {
            let times = self.spectra.iter().map(|spectrum| self.decay_times(spectrum, middle));
            let reason = format!(
                "the response ends before the octave at {middle} has fallen by 45 dB; leave out its end, or give a later one"
            );
            let times =
                times.collect::<Option<(Vec<_>, Vec<_>)>>().ok_or(Error::invalid("reverberation", reason))?;
            t30.push(times.0);
            edt.push(times.1);
        }
        Ok(Reverberation { frequencies, t30, edt })
    }

    fn decay_times(&self, spectrum: &[Complex64], middle: f64) -> Option<(f64, f64)> {
        let (length, high) = ((16 * spectrum.len()).next_power_of_two(), self.band().high);
        let filtered = |(k, value): (usize, &Complex64)| {
            let frequency = k as f64 * self.spacing;
            let filter = butterworth(SQRT_2 * (frequency / middle - middle / frequency), ORDER);
            let start = Complex64::cis(std::f64::consts::TAU * frequency * self.heard.0);
            if k == 0 {
                Complex64::ZERO
            } else {
                value * filter * start * fade(frequency, (1.0 - ROLL_OFF) * high, high)
            }
        };
        // The period is three times what is heard, so the filter has rung out long before its end.
        let mut energies = samples(spectrum.iter().enumerate().map(filtered), length);
        energies.truncate(2 * length / 3);
        let whole = energies.iter_mut().rfold(0.0, |later, energy| {
            *energy = later + *energy * *energy;
            *energy
        });
        let decay = Vec::from_iter(energies.iter().map(|energy| 10.0 * (whole / energy).log10()));
        let index = |level: f64| decay.partition_point(|&fallen| fallen < level);
        let [late, early] = [LATE, EARLY].map(|[from, to]| 60.0 / slope(&decay[index(from)..index(to)]));
        let is_whole =
            (index(LATE[1] + 10.0) - index(LATE[1])) as f64 > ABRUPT * late / 6.0 && early.is_finite();
        is_whole.then(|| [late, early].map(|samples| samples / (length as f64 * self.spacing)).into())
    }
}

impl crate::bem::acoustics::band::Band {
    /// The middles of those that lie wholly in it, if it is a room's.
    pub(crate) fn octaves(self, is_room: bool) -> Result<Vec<f64>, Error> {
        require(is_room, "reverberation", "only a room has one; put the source inside a closed surface")?;
        let low = if self.high >= LOWEST_AUDIBLE { self.low.max(LOWEST_AUDIBLE) } else { self.low };
        let middles = (-100..100).map(|k| 1000.0 * f64::from(k).exp2());
        let inside =
            Vec::from_iter(middles.filter(|middle| low * SQRT_2 <= *middle && middle * SQRT_2 <= self.high));
        let reason = "the band holds no whole octave; raise the maximum frequency";
        require(!inside.is_empty(), "reverberation", reason).map(|()| inside)
    }
}

/// Of the line that fits these `values` best, per sample.
fn slope(values: &[f64]) -> f64 {
    let offsets = (0..values.len()).map(|n| n as f64 - 0.5 * (values.len() as f64 - 1.0));
    offsets.clone().zip(values).map(|(offset, value)| offset * value).sum::<f64>()
        / offsets.map(|x| x * x).sum::<f64>()
}
