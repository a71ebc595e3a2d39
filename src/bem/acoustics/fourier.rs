//! Real samples and their spectra.

use crate::Complex64;
use realfft::RealFftPlanner;
use rustfft::FftPlanner;
use std::f64::consts::PI;

/// The samples from which a spectrum is interpolated.
const STENCIL: usize = 6;

/// `Σ_n x_n·exp(-2πi·k·n/length)` for `k` up to `length/2`. Samples beyond the `length` wrap around.
pub(super) fn spectrum(samples: impl IntoIterator<Item = f64>, length: usize) -> Vec<Complex64> {
    let plan = RealFftPlanner::new().plan_fft_forward(length);
    let (mut input, mut output) = (plan.make_input_vec(), plan.make_output_vec());
    samples.into_iter().enumerate().for_each(|(n, sample)| input[n % length] += sample);
    plan.process(&mut input, &mut output).expect("the plan made both vectors");
    output
}

/// `Σ_k X_k·exp(2πi·k·n/length)` over both signs of `k`, for `n` below the `length`.
pub(in crate::bem) fn samples(spectrum: impl IntoIterator<Item = Complex64>, length: usize) -> Vec<f64> {
    let plan = RealFftPlanner::new().plan_fft_inverse(length);
    let (mut input, mut output) = (plan.make_input_vec(), plan.make_output_vec());
    input[..length / 2].iter_mut().zip(spectrum).for_each(|(input, value)| *input = value);
    input[0].im = 0.0;
    plan.process(&mut input, &mut output).expect("the plan made both vectors, and their ends are real");
    output
}

/// `Σ_n x_n·exp(-2πi·k·n·ratio)` for `k` below `count`. Since `2kn = k² + n² - (k - n)²`, that is a convolution with a
/// chirp (Bluestein).
pub(super) fn zoom(samples: &[f64], ratio: f64, count: usize) -> Vec<Complex64> {
    let (length, mut planner) = ((samples.len() + count).next_power_of_two(), FftPlanner::new());
    let chirp = |n: usize| Complex64::cis(PI * ((n as f64).powi(2) * ratio % 2.0));
    let mut filter = Vec::from_iter((0..length).map(|n| chirp(if n < count { n } else { length - n })));
    let mut signal = Vec::from_iter(samples.iter().enumerate().map(|(n, sample)| sample * chirp(n).conj()));
    signal.resize(length, Complex64::ZERO);
    let forward = planner.plan_fft_forward(length);
    forward.process(&mut filter);
    forward.process(&mut signal);
    signal.iter_mut().zip(filter).for_each(|(value, filter)| *value *= filter / length as f64);
    planner.plan_fft_inverse(length).process(&mut signal);
    (0..count).map(|k| signal[k] * chirp(k).conj()).collect()
}

/// Falls smoothly from 1 at `from` to 0 at `to`.
pub(in crate::bem) fn fade(x: f64, from: f64, to: f64) -> f64 {
    0.5 + 0.5 * (PI * ((x - from) / (to - from)).clamp(0.0, 1.0)).cos()
}

/// The mean angle from each sample of a `spectrum` to the next, which is that of its delay.
pub(in crate::bem) fn turn(spectrum: &[Complex64]) -> f64 {
    spectrum.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<Complex64>().arg()
}

/// A finely sampled `spectrum` at a `place` that is counted in samples. Without its delay it is smooth, so that a polynomial
/// also holds one sample beyond its ends.
pub(in crate::bem) fn between_samples(spectrum: &[Complex64], place: f64) -> Complex64 {
    let first =
        ((place + 1.0) as usize).saturating_sub(STENCIL / 2).min(spectrum.len().saturating_sub(STENCIL));
    let (near, x) = (&spectrum[first..spectrum.len().min(first + STENCIL)], place - first as f64);
    let turn = turn(near);
    let term = |(j, value): (usize, &Complex64)| {
        value * Complex64::from_polar(lagrange(j, near.len(), x), turn * (x - j as f64))
    };
    near.iter().enumerate().map(term).sum()
}

/// The weight of sample `j`, of `count` from 0 on, in the polynomial through them at `x`.
pub(super) fn lagrange(j: usize, count: usize, x: f64) -> f64 {
    (0..count).filter(|&k| k != j).map(|k| (x - k as f64) / (j as f64 - k as f64)).product()
}

/// Butterworth's low-pass at this multiple `x` of its corner. It is causal.
pub(super) fn butterworth(x: f64, order: i32) -> Complex64 {
    let pole = |k: i32| Complex64::cis(PI * f64::from(2 * k + order + 1) / f64::from(2 * order));
    (0..order).map(|k| (Complex64::new(0.0, x) - pole(k)).inv()).product()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_echoes_are_interpolated_up_to_a_sample_beyond_the_ends() {
        let spectrum = |k: f64| Complex64::cis(-1.9 * k) + 0.5 * Complex64::cis(-2.1 * k);
        let samples = Vec::from_iter((0..20).map(|k| spectrum(f64::from(k))));
        for (place, bound) in [(-1.0, 1e-3), (0.4, 1e-4), (7.5, 1e-4), (19.0, 1e-4), (19.9, 1e-3)] {
            assert!((between_samples(&samples, place) - spectrum(place)).norm() < bound, "{place}");
        }
    }

    #[test]
    fn a_zoom_is_the_plain_sum() {
        let samples = Vec::from_iter((0..37).map(|n| f64::from(n * n % 11) - 4.0));
        for (ratio, count) in [(0.013, 5), (1e-4, 300), (0.31, 27)] {
            for (k, zoomed) in zoom(&samples, ratio, count).into_iter().enumerate() {
                let term =
                    |(n, sample): (usize, &f64)| sample * Complex64::cis(-2.0 * PI * ratio * (k * n) as f64);
                assert!((zoomed - samples.iter().enumerate().map(term).sum::<Complex64>()).norm() < 1e-9);
            }
        }
    }
}
