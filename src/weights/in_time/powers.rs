//! A filter applied to the powers `(t/τ)^γ`: exactly, and the error of its weights. Starting corrections need both.
//!
//! For a curve, with its [moments](Curve::moments) `μ` and the Legendre series `ν_l` of the power on step `l`,
//!
//! ```text
//! exact_n = Σ_q Σ_l μ_(n-l,q)·ν_(l,q).
//! ```
//!
//! A short series will do, since on each step the kernel or the power is smooth, except in the first few sums. Those are
//! integrated directly. A whole power needs no FFT: its sums follow from one step to the next by the binomial theorem.

use super::curve::{Curve, Pieces};
use super::exponentials::series_at;
use super::filter::Filter;
use super::gauss::{MOST_MOMENTS, legendre_series};
use super::panels::Sampler;
use super::sequences::{add_convolution, of_pair};
use crate::algebra::dot;
use crate::error::Result;
use crate::kernel::Value;
use crate::plan::settings::Settings;
use crate::runtime::map_all;
use crate::scheme::Scheme;
use num_complex::Complex64;
use std::sync::Arc;

const SERIES: usize = 7;
/// The steps whose exact values are integrated directly, and are kept.
const FIRST_STEPS: usize = 12;

/// For one power, at `t = 0` and then at each stage of each step: the first exact values, and all errors.
pub(crate) type PowerErrors = (Vec<f64>, Vec<f64>);

/// For each of the `exponents`; `None` if the filter's exact values are unknown.
pub(crate) fn power_errors(
    settings: &Settings,
    scheme: &Scheme,
    filter: &Filter,
    exponents: &[f64],
) -> Result<Option<Vec<PowerErrors>>> {
    let (step, steps) = (settings.step(), settings.steps);
    let curve = match filter {
        _ if !filter.has_exact_powers(exponents.iter().any(|exponent| exponent.fract() != 0.0)) => {
            return Ok(None);
        }
        Filter::Curve(curve, _) => Some(curve.clone()),
        Filter::Exponentials(own) => Some(curve_of(settings, own.terms.clone())?),
        Filter::Power(..) | Filter::Other(_) => None,
    };
    // The steps of a multistep method end at its points.
    let offsets = if scheme.multistep().is_some() { &[1.0] } else { scheme.offsets() };
    let (m, weights) = (offsets.len(), filter.weights(steps));
    let weights = &weights[..weights.len().min(steps * m * m)];
    let whole = |exponent: &f64| (exponent.fract() == 0.0).then_some(*exponent as usize + 1);
    let count = exponents
        .iter()
        .map(|exponent| whole(exponent).unwrap_or(SERIES))
        .max()
        .unwrap_or(1)
        .min(MOST_MOMENTS);
    let mut all =
        vec![(vec![0.0; 1 + steps.min(FIRST_STEPS) * m], vec![0.0; 1 + steps * m]); exponents.len()];
    for (i, &offset) in offsets.iter().enumerate() {
        let moments = curve.as_ref().map(|curve| {
            let mut moments = curve.moments(step, offset, steps, count);
            if curve.is_derivative {
                curve.differentiate(step, offset, 0, count, &mut moments);
            }
            moments
        });
        let row = Row { step, steps, offsets, stage: i, weights };
        map_all(all.iter_mut().zip(exponents), 16 * steps, |((exact, errors), exponent)| {
            let (first, own) = match (curve.as_ref().zip(moments.as_ref()), whole(exponent), filter) {
                (Some((_, moments)), Some(terms), _) => row.of_whole_power(moments, terms),
                (Some((curve, moments)), None, _) => {
                    row.less_weights(row.of_curve(curve, moments, *exponent), *exponent)
                }
                (None, _, Filter::Power(order, _)) => {
                    row.less_weights(row.of_power(*order, *exponent), *exponent)
                }
                _ => Default::default(),
            };
            exact.iter_mut().skip(1 + i).step_by(m).zip(first).for_each(|(slot, value)| *slot = value);
            errors.iter_mut().skip(1 + i).step_by(m).zip(own).for_each(|(slot, value)| *slot = value);
        });
    }
    Ok(Some(all))
}

fn curve_of(settings: &Settings, terms: Vec<(Complex64, Complex64)>) -> Result<Curve> {
    let function =
        move |times: &[f64]| Ok(times.iter().map(|&t| Value::from(series_at(&terms, t).re)).collect());
    let panels =
        Sampler { settings, function: &function, singularity: 0.0, noise: 0.0 }.panels(settings.t_end)?;
    Ok(Curve {
        pieces: Pieces::Panels(Arc::new(panels)),
        source: 0,
        singularity: 0.0,
        end: settings.t_end,
        is_derivative: false,
    })
}

/// One stage of all steps.
struct Row<'a> {
    step: f64,
    steps: usize,
    offsets: &'a [f64],
    stage: usize,
    weights: &'a [f64],
}

impl Row<'_> {
    fn position(&self, n: usize) -> f64 {
        n as f64 + self.offsets[self.stage]
    }

    /// `∂t^order t^γ = Γ(γ + 1)/Γ(γ + 1 - order)·t^(γ - order)`.
    fn of_power(&self, order: f64, exponent: f64) -> Vec<f64> {
        let below = libm::tgamma(exponent + 1.0 - order);
        let scale = if below.is_finite() {
            libm::tgamma(exponent + 1.0) / below * self.step.powf(-order)
        } else {
            0.0
        };
        (0..self.steps).map(|n| scale * self.position(n).powf(exponent - order)).collect()
    }

    fn of_curve(&self, curve: &Curve, moments: &[f64], exponent: f64) -> Vec<f64> {
        let (count, mut exact) = (moments.len() / self.steps, vec![0.0; self.steps]);
        let series = |l: usize| {
            let degree = if l < 64 { 32 } else { 8 };
            legendre_series(SERIES, degree, |theta| (l as f64 + theta).powf(exponent))
        };
        // Far from zero, the higher terms of a series are below rounding.
        let mut powers = vec![Vec::new(); SERIES];
        for l in 0..self.steps {
            let own = if l == 0 { first_series(exponent) } else { series(l) };
            powers
                .iter_mut()
                .zip(own)
                .enumerate()
                .filter(|(q, _)| *q < 3 || l < 4096)
                .for_each(|(_, (all, c))| all.push(c));
        }
        for (q, powers) in powers.iter().enumerate() {
            let own = Vec::from_iter(moments.iter().skip(q).step_by(count).copied());
            add_convolution(&mut exact, 1.0, &own, |l| powers.get(l).copied().unwrap_or(0.0));
        }
        for (n, exact) in exact.iter_mut().enumerate().take(FIRST_STEPS) {
            // The parts halve towards the end, where the power is singular.
            let (end, mut cursor) = (self.position(n) * self.step, curve.cursor(0.0));
            *exact = 0.0;
            for left in (0..46).map(|k| end * 0.5f64.powi(k)) {
                cursor.integrate(end - left, 0.5 * left, 20, |delays, weights| {
                    *exact += dot(&weights, &delays.map(|delay| ((left - delay) / self.step).powf(exponent)));
                });
            }
        }
        exact
    }

    fn less_weights(&self, mut exact: Vec<f64>, exponent: f64) -> PowerErrors {
        let first = exact[..self.steps.min(FIRST_STEPS)].to_vec();
        for (j, offset) in self.offsets.iter().enumerate() {
            let weights = of_pair(self.weights, self.offsets.len(), self.stage, j);
            add_convolution(&mut exact, -1.0, &weights, |l| (l as f64 + offset).powf(exponent));
        }
        (first, exact)
    }

    /// For the power `terms - 1`. The sums are those of the differences, so that nothing large cancels.
    fn of_whole_power(&self, moments: &[f64], terms: usize) -> PowerErrors {
        let (m, count) = (self.offsets.len(), moments.len() / self.steps);
        let series =
            Vec::from_iter((0..terms).map(|j| legendre_series(terms, j, |theta| theta.powi(j as i32))));
        let powers =
            Vec::from_iter((0..terms).flat_map(|j| self.offsets.iter().map(move |c| c.powi(j as i32))));
        let sums = |steps: usize, weights: &[f64]| {
            let mut sums = [0.0; MOST_MOMENTS];
            let next = |(n, own): (usize, &[f64])| {
                (1..terms).for_each(|low| (low..terms).rev().for_each(|j| sums[j] += sums[j - 1]));
                let row = weights.get((n * m + self.stage) * m..).unwrap_or_default();
                for j in 0..terms {
                    let integral: f64 = own.iter().zip(&series[j][..=j]).map(|(a, b)| a * b).sum();
                    sums[j] +=
                        integral - row.iter().zip(&powers[j * m..][..m]).map(|(a, b)| a * b).sum::<f64>();
                }
                sums[terms - 1]
            };
            moments.chunks_exact(count).take(steps).enumerate().map(next).collect()
        };
        (sums(FIRST_STEPS, &[]), sums(self.steps, self.weights))
    }
}

/// The Legendre series of `θ^γ`, with `∫ θ^γ·P_q(2θ - 1) = γ(γ - 1)···(γ - q + 1)/((γ + 1)···(γ + q + 1))`.
fn first_series(exponent: f64) -> [f64; MOST_MOMENTS] {
    let mut integral = 1.0 / (exponent + 1.0);
    std::array::from_fn(|q| {
        let own = (2 * q + 1) as f64 * integral;
        integral *= (exponent - q as f64) / (exponent + q as f64 + 2.0);
        own
    })
}
