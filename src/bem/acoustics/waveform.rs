//! The user's own signal, in place of the Gaussian.

use super::files::columns;
use super::files::header;
use super::files::wav;
use super::fourier::{fade, samples, spectrum};
use crate::Error;
use crate::bem::numeric::peak;
use crate::bem::refusal::require;
use crate::bem::text;
use std::path::Path;

const MOST_SAMPLES: usize = 1 << 24;
/// The periods of its cutoff by which a filter lengthens a signal at each end.
const RINGING: f64 = 15.0;

/// A signal in time: the cubic spline through some samples, and silence before and after them.
///
/// ```
/// use parcq::bem::Waveform;
///
/// let times = Vec::from_iter((0..=100).map(|n| f64::from(n) / 100.0));
/// let burst = Waveform::new(&times, &Vec::from_iter(times.iter().map(|t| (std::f64::consts::TAU * t).sin().powi(3))))?;
/// assert!((burst.value(0.245) - 0.99852).abs() < 1e-5);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Waveform {
    times: Vec<f64>,
    values: Vec<f64>,
    /// The second derivatives.
    bends: Vec<f64>,
}

impl Waveform {
    /// From `values` at rising `times`, which need not be evenly spaced. An end that is not zero falls to zero within
    /// one more sample.
    pub fn new(times: &[f64], values: &[f64]) -> Result<Self, Error> {
        let reason = format!("give as many times as values, from 2 to {MOST_SAMPLES}");
        require(times.len() == values.len() && (2..=MOST_SAMPLES).contains(&times.len()), "signal", &reason)?;
        let is_sound = times.iter().chain(values).all(|x| x.abs() < 1e30);
        require(is_sound, "signal", "a time or a value is NaN, infinite or beyond 1e30")?;
        require(peak(values) > 1e-30, "signal", "it is silent")?;
        if let Some(k) = (1..times.len()).find(|&k| times[k] <= times[k - 1] + 1e-30) {
            let reason = format!(
                "the time {} follows {}; sort the times, and save all their digits",
                times[k],
                times[k - 1]
            );
            return Err(Error::invalid("signal", reason));
        }
        let (mut times, mut values, quiet) = (times.to_vec(), values.to_vec(), 1e-6 * peak(values));
        if values[0].abs() > quiet {
            times.insert(0, 2.0 * times[0] - times[1]);
            values.insert(0, 0.0);
        }
        if values[values.len() - 1].abs() > quiet {
            times.push(2.0 * times[times.len() - 1] - times[times.len() - 2]);
            values.push(0.0);
        }
        Ok(Self { bends: bends(&times, &values), times, values })
    }

    /// Reads a WAV file of one channel, whose times are seconds and whose full scale is 1, or two columns of times and
    /// values, saved in any way that [`read_probes`](crate::bem::read_probes) takes. A header must name the time, and its
    /// unit, as in `time [ms]`, is converted to seconds. The format is told from the content.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let parse = |bytes: Vec<u8>| match bytes.first_chunk() {
            Some(b"RIFF") => wav::samples(&bytes, MOST_SAMPLES),
            Some(b"fLaC" | b"OggS" | b"FORM" | b"RF64" | b"RIFX" | [b'I', b'D', b'3', 0..=4]) => {
                Err("this kind of sound file cannot be read; convert it to a plain WAV file".into())
            }
            _ => columns::read(&bytes, &header::SIGNAL, Some(1.0)),
        };
        let rows = text::load(path, "shorten it")
            .map_err(|error| format!("cannot be read: {error}"))
            .and_then(parse);
        let signal = rows.and_then(|rows| {
            let (times, values): (Vec<_>, Vec<_>) =
                rows.into_iter().map(|[time, value]| (time, value)).unzip();
            Self::new(&times, &values).map_err(|error| match error {
                Error::Invalid { reason, .. } => reason,
                other => other.to_string(),
            })
        });
        signal.map_err(|cause| Error::invalid("signal", format!("{}: {cause}", path.display())))
    }

    /// The times of the samples, with any that were added at the ends.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The values at those times.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The signal at the time `t`.
    pub fn value(&self, t: f64) -> f64 {
        self.value_and_slope(t).0
    }

    pub(super) fn value_and_slope(&self, t: f64) -> (f64, f64) {
        let Self { times, values, bends } = self;
        let k = times.partition_point(|&time| time <= t);
        if k == 0 || k == times.len() {
            return (0.0, 0.0);
        }
        let h = times[k] - times[k - 1];
        let (a, b) = ((times[k] - t) / h, (t - times[k - 1]) / h);
        let bend = (a * a - 1.0) * a * bends[k - 1] + (b * b - 1.0) * b * bends[k];
        let turn = (3.0 * b * b - 1.0) * bends[k] - (3.0 * a * a - 1.0) * bends[k - 1];
        (
            a * values[k - 1] + b * values[k] + bend * h * h / 6.0,
            (values[k] - values[k - 1]) / h + turn * h / 6.0,
        )
    }

    /// The first and the last time.
    pub(super) fn extent(&self) -> (f64, f64) {
        (self.times[0], self.times[self.times.len() - 1])
    }

    pub(super) fn peak(&self) -> f64 {
        peak(&self.values)
    }

    /// The mean time between two samples.
    pub(super) fn spacing(&self) -> f64 {
        (self.extent().1 - self.extent().0) / (self.times.len() - 1) as f64
    }

    /// `∫f'²/∫f²`, which for `exp(-a·t²)` is `a`. The fall after the last sample does not count.
    pub(super) fn sharpness(&self) -> f64 {
        let intervals = self.times.windows(2).zip(self.values.windows(2)).take((self.times.len() - 2).max(1));
        let (slopes, values) = intervals.fold((0.0, 0.0), |(slopes, values), (t, f)| {
            let h = t[1] - t[0];
            (slopes + (f[1] - f[0]).powi(2) / h, values + 0.5 * (f[0] * f[0] + f[1] * f[1]) * h)
        });
        slopes / values
    }

    /// Without what lies above the frequency `cutoff`, unless that is next to nothing. The filter is flat up to
    /// there, and delays nothing.
    pub(super) fn below(&self, cutoff: f64) -> Result<Option<Self>, Error> {
        let ((start, end), step) = (self.extent(), self.spacing().min(0.04 / cutoff));
        let margin = (RINGING / cutoff / step).ceil();
        let count = (end - start) / step + 2.0 * margin + 1.0;
        require(count < MOST_SAMPLES as f64, "signal", "it is too long to be filtered; shorten it")?;
        let (time, length) =
            (|n: usize| start + (n as f64 - margin) * step, (count as usize).next_power_of_two());
        let whole = spectrum((0..count as usize).map(|n| self.value(time(n))), length);
        let gain = |k: usize| fade(k as f64 / (length as f64 * step), cutoff, 1.25 * cutoff) / length as f64;
        let filtered =
            samples(whole.iter().enumerate().map(|(k, coefficient)| coefficient * gain(k)), length);
        let times = Vec::from_iter((0..count as usize).map(time));
        let lost =
            times.iter().zip(&filtered).map(|(&t, kept)| (kept - self.value(t)).abs()).fold(0.0, f64::max);
        if lost < 1e-3 * self.peak() {
            return Ok(None);
        }
        let ends = |n: usize| fade(n.min(times.len() - 1 - n) as f64, 0.5 * margin, 0.0);
        Self::new(&times, &Vec::from_iter((0..times.len()).map(|n| filtered[n] * ends(n)))).map(Some)
    }
}

/// Of the spline with no bend at its ends, by elimination along its tridiagonal system.
fn bends(times: &[f64], values: &[f64]) -> Vec<f64> {
    let (mut bends, mut ratios) = (vec![0.0; times.len()], vec![0.0; times.len()]);
    for k in 1..times.len() - 1 {
        let (before, after) = (times[k] - times[k - 1], times[k + 1] - times[k]);
        let jump = (values[k + 1] - values[k]) / after - (values[k] - values[k - 1]) / before;
        let pivot = 2.0 * (before + after) - before * ratios[k - 1];
        (ratios[k], bends[k]) = (after / pivot, (6.0 * jump - before * bends[k - 1]) / pivot);
    }
    (1..times.len() - 1).rev().for_each(|k| bends[k] -= ratios[k] * bends[k + 1]);
    bends
}

impl std::fmt::Debug for Waveform {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Waveform").field("samples", &self.times.len()).finish_non_exhaustive()
    }
}
