//! Polynomials as coefficients in rising powers.

use crate::algebra::{ONE, ZERO};
use num_complex::Complex64;
use std::ops::Add;

/// The value and the derivative at `z`.
#[inline]
pub fn evaluate<T: Copy>(coefficients: &[T], z: Complex64) -> (Complex64, Complex64)
where
    Complex64: Add<T, Output = Complex64>,
{
    let step = |(value, slope): (Complex64, Complex64), &c: &T| {
        (value * z + c, Add::<Complex64>::add(slope * z, value))
    };
    coefficients.iter().rev().fold((ZERO, ZERO), step)
}

/// The coefficients of `p(1 - x)`.
pub fn reflect(p: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; p.len()];
    for &coefficient in p.iter().rev() {
        (1..p.len()).rev().for_each(|k| result[k] -= result[k - 1]);
        result[0] += coefficient;
    }
    result
}

pub fn multiply(p: &[f64], q: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; p.len() + q.len() - 1];
    for (k, &coefficient) in p.iter().enumerate() {
        crate::algebra::add_scaled(&mut result[k..], coefficient, q);
    }
    result
}

/// The first `count` Taylor coefficients of `p/q`.
pub fn divide(p: &[f64], q: &[f64], count: usize) -> Vec<f64> {
    let mut series = Vec::with_capacity(count);
    for n in 0..count {
        let known: f64 = q[1..].iter().zip(series.iter().rev()).map(|(q, c)| q * c).sum();
        series.push((p.get(n).unwrap_or(&0.0) - known) / q[0]);
    }
    series
}

/// Moves guesses onto the roots by Aberth's iteration. Close guesses keep their order.
pub fn refine_roots(coefficients: &[Complex64], roots: &mut [Complex64]) {
    for _ in 0..200 {
        let mut settled = true;
        for k in 0..roots.len() {
            let (value, slope) = evaluate(coefficients, roots[k]);
            // The repulsion Σ 1/(z_k - z_j) stays a fraction, since divisions are slow.
            let gaps = (0..roots.len()).filter(|&j| j != k).map(|j| roots[k] - roots[j]);
            let (above, below) =
                gaps.fold((ZERO, ONE), |(above, below), gap| (above * gap + below, below * gap));
            let update = value * below / (slope * below - value * above);
            if update.is_finite() {
                roots[k] -= update;
                settled &= update.norm_sqr() <= 1e-12 * roots[k].norm_sqr();
            }
        }
        if settled {
            return;
        }
    }
}

/// Distinct starting points for [`refine_roots`], with no symmetry to get stuck on.
pub fn guesses(count: usize) -> Vec<Complex64> {
    let angle = |k| 0.4 + std::f64::consts::TAU * k as f64 / count as f64;
    (0..count).map(|k| Complex64::from_polar(count as f64, angle(k))).collect()
}

/// The smallest modulus of a root.
pub fn nearest_root(p: &[f64]) -> f64 {
    let degree = p.iter().rposition(|&c| c != 0.0).unwrap_or(0);
    let coefficients: Vec<Complex64> = p[..=degree].iter().map(Complex64::from).collect();
    let mut roots = guesses(degree);
    refine_roots(&coefficients, &mut roots);
    roots.iter().map(|root| root.norm()).fold(f64::INFINITY, f64::min)
}
