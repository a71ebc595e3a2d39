//! Linear multistep methods, by their generating function. For `Σ α_j·y_(n-j) = τ·Σ β_j·y'_(n-j)`,
//!
//! ```text
//! δ(ζ) = Σ α_j·ζ^j / Σ β_j·ζ^j,      which for BDF of order p is Σ_(k=1..p) (1 - ζ)^k/k.
//! ```
//!
//! Source: Lubich, *Convolution quadrature and discretized operational calculus I*.

use super::polynomial::{divide, evaluate, filter, nearest_root, reflect};
use crate::algebra::{add_scaled, all_finite};
use crate::error::{Result, require};
use num_complex::Complex64;

/// Of a user's method: the most coefficients, and the highest order that is recognised.
const MOST_COEFFICIENTS: usize = 16;
const HIGHEST_ORDER: usize = 11;
/// Rounding in those coefficients moves the series of `δ` by up to the first of these, and a double root by the second.
const SERIES_SLACK: f64 = 1e-10;
const ROOT_SLACK: f64 = 1e-6;

/// `δ` in powers of `x = 1 - ζ`, which keeps low frequencies accurate to the last bit.
pub(crate) struct Multistep {
    numerator: Vec<f64>,
    denominator: Vec<f64>,
    pub order: usize,
}

impl Multistep {
    pub(super) fn bdf(order: usize) -> Self {
        let numerator = (0..=order).map(|k| if k == 0 { 0.0 } else { 1.0 / k as f64 }).collect();
        Self { numerator, denominator: vec![1.0], order }
    }

    pub(super) fn trapezoidal() -> Self {
        Self { numerator: vec![0.0, 1.0], denominator: vec![1.0, -0.5], order: 2 }
    }

    pub(super) fn custom(numerator: &[f64], denominator: &[f64]) -> Result<Self> {
        let check = |holds, reason: &str| require(holds, "generating function", || reason.into());
        let sound = |p: &[f64]| (1..=MOST_COEFFICIENTS).contains(&p.len()) && all_finite(p);
        check(sound(numerator) && sound(denominator), "give 1 to 16 finite coefficients each")?;
        check(numerator[0] * denominator[0] > 0.0, "δ(0) must be positive; explicit methods do not work")?;
        check(
            nearest_root(numerator).min(nearest_root(denominator)) > 1.0 - ROOT_SLACK,
            "δ has a zero or a pole inside the unit circle, so the method is unstable",
        )?;
        let (mut numerator, denominator) = (reflect(numerator), reflect(denominator));
        let series = divide(&numerator, &denominator, HIGHEST_ORDER + 1);
        let logarithm = Self::bdf(HIGHEST_ORDER).numerator;
        let matching =
            series.iter().zip(&logarithm).take_while(|&(a, b)| (a - b).abs() < SERIES_SLACK).count();
        check(
            matching >= 2 && all_finite(&series),
            "it is not consistent: δ(1) = 0 and δ'(1) = -1 must hold",
        )?;
        numerator[0] = 0.0;
        Ok(Self { numerator, denominator, order: matching - 1 })
    }

    /// `δ` at `ζ = 1 - x`.
    #[inline]
    pub(super) fn symbol(&self, x: Complex64) -> Complex64 {
        evaluate(&self.numerator, x).0 / evaluate(&self.denominator, x).0
    }

    /// `δ` and `dδ/dx`.
    pub(super) fn symbol_and_slope(&self, x: Complex64) -> (Complex64, Complex64) {
        let ((p, p_slope), (q, q_slope)) = (evaluate(&self.numerator, x), evaluate(&self.denominator, x));
        (p / q, (p_slope - p / q * q_slope) / q)
    }

    pub(super) fn degree(&self) -> usize {
        self.numerator.len() - 1
    }

    /// The numerator and the denominator of `δ` in powers of `1 - ζ`, padded to one length.
    pub fn polynomials(&self) -> (Vec<f64>, Vec<f64>) {
        let (mut numerator, mut denominator) = (self.numerator.clone(), self.denominator.clone());
        numerator.resize(numerator.len().max(denominator.len()), 0.0);
        denominator.resize(numerator.len(), 0.0);
        (numerator, denominator)
    }

    /// Multiplies the series with these `weights` by `(1 - ζ)/δ(ζ)`.
    pub fn divide_by_quotient(&self, weights: &mut [f64]) {
        filter(&reflect(&self.denominator), &reflect(&self.numerator[1..]), weights);
    }

    /// The weights of `δ(ζ)`, up to so many `lags`.
    pub(super) fn symbol_weights(&self, lags: usize) -> Vec<f64> {
        self.series(&self.numerator, lags)
    }

    /// Up to `count` Taylor coefficients in `ζ` of `numerator` over the denominator of `δ`, without trailing zeros.
    fn series(&self, numerator: &[f64], count: usize) -> Vec<f64> {
        let count = if self.denominator.len() == 1 { count.min(numerator.len()) } else { count };
        divide(&reflect(numerator), &reflect(&self.denominator), count)
    }

    pub(super) fn pole_radius(&self) -> f64 {
        nearest_root(&reflect(&self.denominator))
    }

    /// What to add to the samples of a unit jump at `t = 0` so that the method integrates it
    /// exactly: the series of `ζ·δ/(1 - ζ)² - 1/(1 - ζ)`.
    pub fn jump_correction(&self, count: usize) -> Vec<f64> {
        // With δ = p/q and x = 1 - ζ, that is (p/x - p - q)/(x·q).
        let (p, q) = self.polynomials();
        let mut excess = [&p[1..], &[0.0]].concat();
        add_scaled(&mut excess, -1.0, &p);
        add_scaled(&mut excess, -1.0, &q);
        excess.push(0.0);
        self.series(&excess[1..], count)
    }

    /// The first Taylor coefficients of `y = δ(ζ)^exponent`. With `δ = p/q` it obeys `p·q·y' = exponent·(p'·q - p·q')·y`.
    pub fn power_weights(&self, exponent: f64, count: usize) -> Vec<f64> {
        let (p, q) = (reflect(&self.numerator), reflect(&self.denominator));
        let mut series = vec![(p[0] / q[0]).powf(exponent)];
        for n in 1..count {
            let mut sum = 0.0;
            for (j, q) in q.iter().enumerate().take(n + 1) {
                for (i, p) in p.iter().enumerate().take(n + 1 - j).skip(usize::from(j == 0)) {
                    let earlier = n - i - j;
                    sum += (exponent * (i as f64 - j as f64) - earlier as f64) * p * q * series[earlier];
                }
            }
            series.push(sum / (n as f64 * p[0] * q[0]));
        }
        series
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bdf2_is_recognised_and_has_its_known_series() {
        let method = Multistep::custom(&[1.5, -2.0, 0.5], &[1.0]).unwrap();
        assert_eq!((method.order, method.jump_correction(9)), (2, vec![-1.0, 0.5, 0.0]));
        let root = method.power_weights(0.5, 4);
        let square = |n: usize| (0..=n).map(|k| root[k] * root[n - k]).sum::<f64>();
        assert!([1.5, -2.0, 0.5, 0.0].iter().enumerate().all(|(n, exact)| (square(n) - exact).abs() < 1e-15));
    }

    #[test]
    fn the_trapezoidal_rule_integrates_twice_by_its_known_weights() {
        let weights = Multistep::trapezoidal().power_weights(-2.0, 9);
        assert!(weights.iter().zip(0..).all(|(weight, n)| (weight - f64::from(n).max(0.25)).abs() < 1e-14));
    }
}
