//! Polynomials as coefficients in rising powers.

use crate::algebra::{ONE, ZERO};
use num_complex::Complex64;
use std::ops::Add;

/// An iteration ends once it moves the roots by less than these shares. That leaves all the simple roots at about
/// the cube of the first, and a single root at the square of the second.
pub const ALL_SETTLED: f64 = 1e-4;
pub const ONE_SETTLED: f64 = 1e-6;
const MOST_ITERATIONS: usize = 200;

/// The value and the derivative at `z`.
#[inline]
pub fn evaluate<T: Copy>(coefficients: &[T], z: Complex64) -> (Complex64, Complex64)
where
    Complex64: Add<T, Output = Complex64>,
{
    let (mut value, mut slope) = (ZERO, ZERO);
    for &coefficient in coefficients.iter().rev() {
        (value, slope) = (value * z + coefficient, Add::<Complex64>::add(slope * z, value));
    }
    (value, slope)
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

/// Multiplies a `series` by `p/q`.
pub fn filter(p: &[f64], q: &[f64], series: &mut [f64]) {
    for n in (0..series.len()).rev().take_while(|_| p != [1.0]) {
        series[n] = p.iter().zip(series[..=n].iter().rev()).map(|(p, c)| p * c).sum();
    }
    let inverse = q[0].recip();
    for n in 0..series.len() {
        series[n] =
            inverse * (1..q.len().min(n + 1)).rev().fold(series[n], |rest, k| rest - q[k] * series[n - k]);
    }
}

/// The first `count` Taylor coefficients of `p/q`.
pub fn divide(p: &[f64], q: &[f64], count: usize) -> Vec<f64> {
    let mut series = Vec::from_iter((0..count).map(|n| p.get(n).copied().unwrap_or(0.0)));
    filter(&[1.0], q, &mut series);
    series
}

/// Moves guesses onto the roots by Aberth's iteration, which for a single guess is Newton's. Close guesses keep their order.
pub fn refine_roots(coefficients: &[Complex64], roots: &mut [Complex64], share: f64) {
    for _ in 0..MOST_ITERATIONS {
        let mut settled = true;
        for k in 0..roots.len() {
            let (value, slope) = evaluate(coefficients, roots[k]);
            // The repulsion Σ 1/(z_k - z_j) stays a fraction, since divisions are slow.
            let (mut above, mut below) = (ZERO, ONE);
            for j in (0..roots.len()).filter(|&j| j != k) {
                let gap = roots[k] - roots[j];
                (above, below) = (above * gap + below, below * gap);
            }
            let update = value * below / (slope * below - value * above);
            if update.is_finite() {
                roots[k] -= update;
                settled &= update.norm_sqr() <= share * share * roots[k].norm_sqr();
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
    refine_roots(&coefficients, &mut roots, ONE_SETTLED);
    roots.iter().map(|root| root.norm()).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_and_series_of_a_product_of_known_factors() {
        // (1 - z/2)·(1 + z²/9)
        let p = [1.0, -0.5, 1.0 / 9.0, -0.5 / 9.0];
        assert!((nearest_root(&p) - 2.0).abs() < 1e-14);
        let mut root = [Complex64::new(0.2, 2.7)];
        refine_roots(&p.map(Complex64::from), &mut root, ONE_SETTLED);
        assert!((root[0] - Complex64::new(0.0, 3.0)).norm() < 1e-11);
        assert_eq!(divide(&p, &[1.0, -0.5], 4), [1.0, 0.0, 1.0 / 9.0, 0.0]);
        assert_eq!(reflect(&[0.0, 0.0, 1.0]), [1.0, -2.0, 1.0]);
    }
}
