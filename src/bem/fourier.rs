//! Real samples and their spectra.

use crate::Complex64;
use realfft::RealFftPlanner;

/// `Σ_n x_n·exp(-2πi·k·n/length)` for `k` up to `length/2`. Samples beyond the `length` wrap around.
pub(super) fn spectrum(samples: impl IntoIterator<Item = f64>, length: usize) -> Vec<Complex64> {
    let plan = RealFftPlanner::new().plan_fft_forward(length);
    let (mut input, mut output) = (plan.make_input_vec(), plan.make_output_vec());
    samples.into_iter().enumerate().for_each(|(n, sample)| input[n % length] += sample);
    plan.process(&mut input, &mut output).expect("the plan made both vectors");
    output
}

/// `Σ_k X_k·exp(2πi·k·n/length)` over both signs of `k`, for `n` below the `length`.
pub(super) fn samples(spectrum: impl IntoIterator<Item = Complex64>, length: usize) -> Vec<f64> {
    let plan = RealFftPlanner::new().plan_fft_inverse(length);
    let (mut input, mut output) = (plan.make_input_vec(), plan.make_output_vec());
    input[..length / 2].iter_mut().zip(spectrum).for_each(|(input, own)| *input = own);
    input[0].im = 0.0;
    plan.process(&mut input, &mut output).expect("the plan made both vectors, and their ends are real");
    output
}

/// Falls smoothly from 1 at `from` to 0 at `to`.
pub(super) fn fade(x: f64, from: f64, to: f64) -> f64 {
    0.5 + 0.5 * (std::f64::consts::PI * ((x - from) / (to - from)).clamp(0.0, 1.0)).cos()
}
