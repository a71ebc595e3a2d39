//! The transform between real sequences and values at `ζ_l = λ·exp(-iπ(l + ½)/H)`, `l < H`.
//!
//! ```text
//! x_n = λ^(-n)/H · Re Σ_l X(ζ_l)·exp(iπ·n·(l + ½)/H),   X(ζ) = Σ_n x_n·ζ^n
//! ```
//!
//! These points and their conjugates are `2H` equidistant points. Every second one of those is one
//! of each conjugate pair, so a single complex FFT of length `H` does the work.

use crate::algebra::{fourier, powers};
use crate::runtime::interrupt::aside;
use crate::runtime::{Buffer, tabulate};
use num_complex::Complex64;
use rustfft::Fft;
use std::f64::consts::FRAC_PI_2;
use std::sync::{Arc, OnceLock};

#[derive(Clone)]
pub(crate) struct Circle {
    points: usize,
    /// `-ln λ`.
    rate: f64,
    fft: Arc<OnceLock<Arc<dyn Fft<f64>>>>,
}

impl Circle {
    pub(super) fn new(points: usize, rate: f64) -> Self {
        Self { points, rate, fft: Arc::default() }
    }

    /// The same points on another radius.
    pub fn with_rate(&self, rate: f64) -> Self {
        Self { rate, ..self.clone() }
    }

    /// The Taylor coefficients, as far as `out` goes, of the real function with these `values`.
    pub fn to_sequence<'a>(
        &self,
        values: impl Fn(usize) -> Complex64 + Sync,
        out: impl Iterator<Item = &'a mut f64>,
    ) {
        let h = self.points;
        let reordered = |j: usize| if 2 * j < h { values(2 * j).conj() } else { values(2 * h - 1 - 2 * j) };
        let buffer = self.transform(tabulate(h, reordered));
        let scale = 1.0 / h as f64;
        for ((out, sum), twiddle) in out.zip(buffer.iter().cycle()).zip(self.twiddles(self.rate)) {
            *out = (twiddle * sum).re * scale;
        }
    }

    /// The values of the polynomial with the coefficients `sequence`.
    pub fn to_values(&self, sequence: impl Iterator<Item = f64>) -> Vec<Complex64> {
        self.sum_series(sequence, -self.rate)
    }

    /// The adjoint of [`Self::to_sequence`], for the inner product `Re Σ x·conj(y)`.
    pub fn adjoint(&self, sequence: impl Iterator<Item = f64>) -> Vec<Complex64> {
        let scale = 1.0 / self.points as f64;
        self.sum_series(sequence.map(|x| x * scale), self.rate)
    }

    fn sum_series(&self, sequence: impl Iterator<Item = f64>, rate: f64) -> Vec<Complex64> {
        let h = self.points;
        let mut buffer = Buffer::<Complex64>::zeros(h);
        for ((x, twiddle), slot) in sequence.zip(self.twiddles(rate)).zip((0..h).cycle()) {
            buffer[slot] += twiddle * x;
        }
        let buffer = self.transform(buffer);
        (0..h).map(|l| if l % 2 == 0 { buffer[l / 2] } else { buffer[h - 1 - l / 2].conj() }).collect()
    }

    fn transform(&self, mut buffer: Buffer<Complex64>) -> Buffer<Complex64> {
        let fft = Arc::clone(self.fft.get_or_init(|| fourier::forward_plan(self.points)));
        aside(fourier::WORK_PER_POINT * self.points as f64, move || {
            fft.process_with_scratch(&mut buffer, &mut Buffer::zeros(fft.get_inplace_scratch_len()));
            buffer
        })
    }

    /// `exp(n·(rate - iπ/2H))` for `n = 0, 1, …`.
    fn twiddles(&self, rate: f64) -> impl Iterator<Item = Complex64> {
        powers(Complex64::new(rate, -FRAC_PI_2 / self.points as f64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_the_plain_sums_and_give_the_sequence_back() {
        let (circle, sequence, mut back) = (Circle::new(21, 0.05), crate::algebra::noise(40, 1), [0.0; 40]);
        let (values, zeta) =
            (circle.to_values(sequence.iter().copied()), Complex64::new(-0.05, -FRAC_PI_2 / 3.0).exp());
        assert!((values[3] - sequence.iter().rfold(Complex64::ZERO, |sum, x| sum * zeta + x)).norm() < 1e-13);
        circle.to_sequence(|l| values[l], back.iter_mut());
        assert!(back.iter().zip(sequence).all(|(back, x)| (back - x).abs() < 1e-13));
    }
}
