//! Estimates of the error that Lubich's corrections leave in a Caputo equation.

use crate::plan::settings::Settings;
use crate::start::{Lubich, caputo_exponents};
use crate::stepper::equal::stability::difference_weights;
use crate::stepper::solution::Solution;

/// `I^α t^γ = t^(γ + α)` times this.
fn integral_factor(power: f64, alpha: f64) -> f64 {
    libm::tgamma(power + 1.0) / libm::tgamma(power + alpha + 1.0)
}

/// Per component, the error at the fitted steps.
///
/// The fit misses the first step after it by some amount. Were that all due to the lowest power that
/// it leaves out, the error in `I^α G` would follow in closed form. The rounding in the corrections
/// comes on top.
pub(super) fn start_errors(lubich: &Lubich, orders: &[f64], order: usize, settings: &Settings) -> Vec<f64> {
    let omitted =
        caputo_exponents(orders, order + 2).into_iter().find(|power| !lubich.exponents.contains(power));
    let remainder = lubich.remainder(omitted.unwrap_or(order as f64));
    let (fitted, steps) = (lubich.fitted_steps(), settings.steps as f64);
    let integral = |alpha: f64, n: usize| -> f64 {
        let of_power = |power: f64| integral_factor(power, alpha) * (n as f64).powf(power + alpha);
        remainder.iter().map(|&(power, coefficient)| coefficient * of_power(power)).sum::<f64>().abs()
    };
    let mut known = (f64::NAN, 0.0);
    let of_component = |(i, &alpha): (usize, &f64)| {
        if known.0 != alpha {
            known =
                (alpha, integral(alpha, 1).max(integral(alpha, fitted.max(1))) / integral(0.0, fitted + 1));
        }
        let terms = lubich
            .coefficients_at(i)
            .zip(&lubich.exponents)
            .map(|(coefficient, &power)| coefficient.abs() * steps.powf(power));
        let rounding = f64::EPSILON * terms.sum::<f64>() * settings.t_end.powf(alpha);
        known.1 * settings.step().powf(alpha) * lubich.misfit[i].abs() + rounding
    };
    orders.iter().enumerate().map(of_component).collect()
}

/// Per component, the error at the steps before `end`: a third of the differences of the method's
/// `order`, in the part of `u` that the corrections do not make exact. A few steps stand for all.
pub(super) fn early_errors(
    lubich: &Lubich,
    orders: &[f64],
    order: usize,
    solution: &Solution,
    end: usize,
) -> Vec<f64> {
    let weights = difference_weights(order);
    let starts = std::iter::successors(Some(lubich.fitted_steps().saturating_sub(order - 1).max(1)), |n| {
        Some(n + 1 + n / 2)
    });
    let starts: Vec<usize> = starts.take_while(|n| *n < end && n + order < solution.len()).collect();
    let difference = |n: usize, of: &dyn Fn(usize) -> f64| {
        weights.iter().zip(n..).map(|(weight, n)| weight * of(n)).sum::<f64>()
    };
    // For one α, the differences of each power's integral.
    let mut known = (f64::NAN, Vec::<Vec<f64>>::new());
    let of_component = |(i, &alpha): (usize, &f64)| {
        if known.0 != alpha {
            let of_power = |&power: &f64| {
                let scale =
                    integral_factor(power, alpha) * (solution.t_end / solution.steps as f64).powf(alpha);
                starts.iter().map(|&n| scale * difference(n, &|n| (n as f64).powf(power + alpha))).collect()
            };
            known = (alpha, lubich.exponents.iter().map(of_power).collect());
        }
        let at = |(k, &n): (usize, &usize)| {
            let exact: f64 = lubich
                .coefficients_at(i)
                .zip(&known.1)
                .map(|(coefficient, power)| coefficient * power[k])
                .sum();
            (difference(n, &|n| solution.at(n)[i]) + exact).abs() / 3.0
        };
        starts.iter().enumerate().map(at).fold(0.0, f64::max)
    };
    orders.iter().enumerate().map(of_component).collect()
}
