//! FFT plans and sizes.

use super::vector::{add_scaled, dot, vectorised};
use crate::runtime::Buffer;
use crate::runtime::interrupt::aside;
use bytemuck::Pod;
use num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};
use std::cell::RefCell;
use std::sync::Arc;

/// Plans up to this size stay cached: in a short run, planning would cost more than the run.
const CACHED_SIZE: usize = 1 << 13;
/// The multiplications that take as long as one point of a large plan or transform, which waits for memory.
pub(crate) const WORK_PER_POINT: f64 = 250.0;

thread_local! {
    static COMPLEX: RefCell<FftPlanner<f64>> = RefCell::new(FftPlanner::new());
    static REAL: RefCell<RealFftPlanner<f64>> = RefCell::new(RealFftPlanner::new());
}

/// The smallest `2^a·3^b·5^c` of at least `n`, with few odd factors.
pub(crate) fn fast_size(n: usize) -> usize {
    let sizes = [1, 3, 5, 9, 15, 27, 45, 81].map(|odd| odd * n.div_ceil(odd).next_power_of_two());
    sizes.into_iter().fold(usize::MAX, usize::min)
}

pub(crate) fn forward_plan(size: usize) -> Arc<dyn Fft<f64>> {
    if size <= CACHED_SIZE {
        COMPLEX.with_borrow_mut(|planner| planner.plan_fft_forward(size))
    } else {
        aside(WORK_PER_POINT * size as f64, move || FftPlanner::new().plan_fft_forward(size))
    }
}

/// A real transform and its unnormalised inverse.
pub(crate) struct RealFft {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

/// Buffers for a [`RealFft`], which grow as needed.
#[derive(Default)]
pub(crate) struct Scratch {
    real: Buffer<f64>,
    complex: Buffer<Complex64>,
}

impl RealFft {
    /// A fast transform of at least `size` points.
    pub fn at_least(size: usize) -> Self {
        let size = Self::size_for(size);
        let plan = move |planner: &mut RealFftPlanner<f64>| Self {
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
        };
        if size <= CACHED_SIZE {
            REAL.with_borrow_mut(plan)
        } else {
            aside(WORK_PER_POINT * size as f64, move || plan(&mut RealFftPlanner::new()))
        }
    }

    pub fn size_for(least: usize) -> usize {
        2 * fast_size(least.div_ceil(2))
    }

    pub fn size(&self) -> usize {
        self.forward.len()
    }

    pub fn bins(&self) -> usize {
        self.size() / 2 + 1
    }

    /// The spectrum of `signal`, padded with zeros.
    pub fn forward(
        &self,
        signal: impl Iterator<Item = f64>,
        spectrum: &mut [Complex64],
        scratch: &mut Scratch,
    ) {
        let real = at_least(&mut scratch.real, self.size());
        let given = real.iter_mut().zip(signal).map(|(slot, x)| *slot = x).count();
        real[given..].fill(0.0);
        let work = at_least(&mut scratch.complex, self.forward.get_scratch_len());
        self.forward.process_with_scratch(real, spectrum, work).expect("the lengths fit");
    }

    /// The signal of `spectrum`, times the size. Destroys `spectrum`.
    pub fn inverse<'s>(&self, spectrum: &mut [Complex64], scratch: &'s mut Scratch) -> &'s [f64] {
        let real = at_least(&mut scratch.real, self.size());
        (spectrum[0].im, spectrum[self.bins() - 1].im) = (0.0, 0.0);
        let work = at_least(&mut scratch.complex, self.inverse.get_scratch_len());
        self.inverse.process_with_scratch(spectrum, real, work).expect("the lengths fit");
        real
    }
}

/// The first `length` entries of `buffer`, which is replaced if it is too short.
pub(crate) fn at_least<T: Pod>(buffer: &mut Buffer<T>, length: usize) -> &mut [T] {
    if buffer.len() < length {
        *buffer = Buffer::zeros(length);
    }
    &mut buffer[..length]
}

/// `sum += a·b`, entry by entry.
#[inline]
pub(crate) fn add_products(sum: &mut [Complex64], a: &[Complex64], b: &[Complex64]) {
    let (a, b) = (&a[..sum.len()], &b[..sum.len()]);
    vectorised(
        #[inline(always)]
        || {
            for k in 0..sum.len() {
                sum[k] += a[k] * b[k];
            }
        },
    );
}

/// Convolves with one sequence, whose plan and spectrum serve many others.
pub(crate) struct Convolver<'a> {
    sequence: &'a [f64],
    transformed: Option<(RealFft, Buffer<Complex64>)>,
}

impl<'a> Convolver<'a> {
    /// The first terms may be far smaller than the rounding of the FFT, so they are summed directly.
    const DIRECT: usize = 64;

    pub fn new(sequence: &'a [f64]) -> Self {
        let transformed = (sequence.len() > Self::DIRECT).then(|| {
            let fft = RealFft::at_least(2 * sequence.len());
            let (mut spectrum, scale) = (Buffer::zeros(fft.bins()), 1.0 / fft.size() as f64);
            fft.forward(sequence.iter().map(|x| x * scale), &mut spectrum, &mut Scratch::default());
            (fft, spectrum)
        });
        Self { sequence, transformed }
    }

    /// Adds `factor` times the convolution with `other` to `out`, which is as long as the sequence.
    pub fn add_to(&self, out: &mut [f64], factor: f64, other: impl Fn(usize) -> f64) {
        let (first, later) = out.split_at_mut(self.sequence.len().min(Self::DIRECT));
        let head: Vec<f64> = (0..first.len()).rev().map(&other).collect();
        for (n, out) in first.iter_mut().enumerate() {
            *out += factor * dot(&head[head.len() - 1 - n..], self.sequence);
        }
        if let Some((fft, factors)) = &self.transformed {
            let (mut spectrum, mut scratch) = (Buffer::zeros(fft.bins()), Scratch::default());
            fft.forward((0..self.sequence.len()).map(other), &mut spectrum, &mut scratch);
            spectrum.iter_mut().zip(factors.iter()).for_each(|(value, factor)| *value *= factor);
            add_scaled(later, factor, &fft.inverse(&mut spectrum, &mut scratch)[Self::DIRECT..]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::noise;

    #[test]
    fn a_convolution_is_the_direct_sum() {
        let (a, b, mut found) = (noise(150, 1), noise(150, 2), [1.0; 150]);
        Convolver::new(&a).add_to(&mut found, 2.0, |n| b[n]);
        for (n, found) in found.iter().enumerate() {
            assert!((found - 1.0 - 2.0 * (0..=n).map(|k| a[k] * b[n - k]).sum::<f64>()).abs() < 1e-12);
        }
    }
}
