//! A fractional integral of an order `α` between 0 and 1, which has real poles. The trapezoidal rule in `ln x` for
//!
//! ```text
//! s^(-α) = sin(πα)/π · ∫_0^∞ x^(-α)/(s + x) dx
//! ```
//!
//! errs by `exp(-π²/δ)` on the imaginary axis, with the spacing `δ`. Both of its tails are geometric series.
//!
//! Source: Guglielmi and Hairer, *A fast and memoryless numerical method for solving fractional differential equations*.

use super::matrix::Matrix;
use super::series::{Filter, Series, Target};
use std::f64::consts::{LN_10, PI};
use std::sync::Arc;

/// For the constant in the error of the trapezoidal rule.
const SPARE_NEPERS: f64 = 1.5;

pub(super) fn fractional_integral(order: f64, matrix: &Arc<Matrix>, target: Target, level: usize) -> Series {
    let (digits, rest) = (target.digits(), 1.0 - order);
    let spacing = PI * PI / (digits + SPARE_NEPERS);
    let mass = spacing * (PI * order.min(rest)).sin() / PI;
    // In ln(x·duration). The slow tail errs by x^(2 + rest), and the fast one by (x·step)^(-1 - α).
    let slowest = -digits / (2.0 + rest) + 0.5;
    let fastest = level as f64 * LN_10 + digits / (1.0 + order) + 1.0;
    let count = ((fastest - slowest) / spacing).ceil() as usize + 1;
    let lowest = slowest - target.duration.ln();
    let node = |k: usize| lowest + k as f64 * spacing;

    // The poles 0 and x_(-1) keep the first two moments of all that are slower than x_0.
    let tail = |power: f64| mass * (power * lowest).exp() / (power * spacing).exp_m1();
    let below = (lowest - spacing).exp();
    let moment = tail(1.0 + rest) / below;
    let (mut poles, mut weights) = (vec![0.0, -below], vec![tail(rest) - moment, moment]);
    poles.extend((0..count).map(|k| -node(k).exp()));
    weights.extend((0..count).map(|k| mass * (rest * node(k)).exp()));
    let direct = mass * (-order * node(count)).exp() / -(-order * spacing).exp_m1();
    Series { poles, filters: vec![Filter { weights, direct, matrix: matrix.clone() }], ..Series::default() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use num_complex::Complex64;

    #[test]
    fn the_series_follows_the_power_on_its_band() {
        let matrix = Arc::new(Matrix::Identity(1.0));
        for order in [1e-6, 0.05, 0.5, 0.9, 1.0 - 1e-6] {
            for (error, level) in [(1e-6, 1), (1e-9, 30), (1e-13, 8)] {
                let series = fractional_integral(order, &matrix, Target { duration: 7.0, error }, level);
                let Filter { weights, direct, .. } = &series.filters[0];
                for k in 0..=100 {
                    let s = Complex64::new(1.0, 10f64.powf(level as f64 * f64::from(k) / 100.0)) / 7.0;
                    let sum: Complex64 =
                        series.poles.iter().zip(weights).map(|(pole, w)| w / (s - pole)).sum();
                    let miss = ((sum + direct) * s.powf(order) - 1.0).norm();
                    assert!(miss < 3.0 * error, "{order}, {error:e}, {s}: {miss:e}");
                }
            }
        }
    }
}
