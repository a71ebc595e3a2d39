//! Small operations on slices of numbers.

use faer::ColRef;
use num_complex::Complex64;
use std::array::from_fn;
use std::ops::Range;

pub(crate) const ZERO: Complex64 = Complex64::new(0.0, 0.0);
pub(crate) const ONE: Complex64 = Complex64::new(1.0, 0.0);
/// Just above underflow, so that it can be divided by.
pub(crate) const TINY: f64 = 1e-290;
/// Times and lengths that differ by this share of a step are the same, but for rounding.
pub(crate) const SLACK: f64 = 1e-9;

/// Splits `range` into pieces of at most `size`.
pub(crate) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Seeded noise of unit variance.
pub(crate) fn noise(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (0..count).map(|_| (rng.f64() - 0.5) * 12f64.sqrt()).collect()
}

pub(crate) fn norm(x: &[f64]) -> f64 {
    ColRef::from_slice(x).norm_l2()
}

/// The largest magnitude; NaN counts as infinite.
#[inline]
pub(crate) fn peak(x: &[f64]) -> f64 {
    // Unlike `max`, these two comparisons are one instruction each.
    let larger = |peak: f64, x: &f64| {
        let size = if x.abs() < f64::INFINITY { x.abs() } else { f64::INFINITY };
        if size > peak { size } else { peak }
    };
    let (groups, rest) = x.as_chunks::<8>();
    let of_groups = || groups.iter().fold([0.0; 8], |peaks, x| from_fn(|k| larger(peaks[k], &x[k])));
    rest.iter().fold(if groups.is_empty() { 0.0 } else { of_groups().iter().fold(0.0, larger) }, larger)
}

#[inline]
pub(crate) fn all_finite(x: &[f64]) -> bool {
    x.iter().fold(true, |finite, x| finite & x.is_finite())
}

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a4, a_rest), (b4, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a4.iter().zip(b4) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1], sums[2] + a[2] * b[2], sums[3] + a[3] * b[3]];
    }
    let start = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    a_rest.iter().zip(b_rest).fold(start, |sum, (a, b)| sum + a * b)
}

/// `y += factor·x`.
#[inline]
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// The `j`-th Lagrange polynomial of `nodes`, at `x`.
pub(crate) fn lagrange(nodes: &[f64], j: usize, x: f64) -> f64 {
    let others = nodes.iter().enumerate().filter(|&(k, _)| k != j);
    others.map(|(_, node)| (x - node) / (nodes[j] - node)).product()
}

/// `exp(n·exponent)` for `n = 0, 1, …`.
pub(crate) fn powers(exponent: Complex64) -> impl Iterator<Item = Complex64> {
    /// Each product adds a rounding error, so a power is formed anew after so many.
    const IN_A_ROW: usize = 16;
    let (ratio, mut power) = (exponent.exp(), ONE);
    (0usize..).map(move |n| {
        power = if n % IN_A_ROW == 0 { (exponent * n as f64).exp() } else { power * ratio };
        power
    })
}

/// Runs a closure that is marked `#[inline(always)]`, compiled for the widest registers that the processor has. The bound
/// matters: a closure that is given straight to pulp is called through a shim, which is compiled for the baseline.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}
