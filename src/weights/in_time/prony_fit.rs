//! A short Prony series that reproduces a kernel in time, so that a long run needs no FFT.

use super::curve::{Curve, Pieces};
use super::panels::POINTS;
use crate::algebra::peak;
use crate::algebra::prony::{Terms, rates, weighted};

/// Shorter runs gain less than the search costs.
pub(super) const FEWEST_STEPS: usize = 1 << 16;
/// The numbers of samples that are tried.
const SAMPLES: [usize; 2] = [128, 1024];

/// Weights and rates whose sum has a real part within this `share` of the `curve`'s size, wherever that is known.
pub(super) fn fit(curve: &Curve, step: f64, share: f64) -> Option<Terms> {
    SAMPLES.into_iter().find_map(|count| {
        let times = Vec::from_iter((0..=count).map(|k| curve.end * (k as f64 / count as f64)));
        let values = Vec::from_iter(times.iter().map(|&t| curve.at(t)));
        // The errors of a recursion would grow with the kernel.
        let is_bounded = peak(&values) <= 20.0 * peak(&values[..count / 8]);
        let size = is_bounded.then(|| values.iter().map(|value| value.abs()).sum::<f64>() / count as f64)?;
        let terms = weighted(&rates(&values, times[1], 3e-4 * share)?, &times, &values);
        let (mass, goal) = (terms.iter().map(|(weight, _)| weight.norm()).sum::<f64>(), share * size);
        // Terms that cancel would magnify the rounding in each step.
        let is_sound = mass <= (1e3 * values[0].abs()).max(10.0 * peak(&values))
            && terms.iter().all(|(_, rate)| rate.norm() * step < 0.02);
        (is_sound && reproduces(&terms, &times, |k| values[k], goal) && reproduces_curve(&terms, curve, goal))
            .then_some(terms)
    })
}

fn reproduces_curve(terms: &Terms, curve: &Curve, goal: f64) -> bool {
    match &curve.pieces {
        Pieces::Panels(all) => all.panels.iter().all(|panel| {
            let inside =
                |k: usize| panel.start + (panel.end - panel.start) * ((k as f64 + 0.5) / POINTS as f64);
            let times: [f64; POINTS] = std::array::from_fn(inside);
            reproduces(terms, &times, |k| curve.at(times[k]), goal)
        }),
        Pieces::Samples(samples) => {
            let (count, width) = (samples.times.partition_point(|&t| t <= curve.end), samples.width());
            let numbers = &samples.numbers[curve.source..];
            reproduces(terms, &samples.times[..count], |k| numbers[k * width], goal)
        }
    }
}

/// At rising `times`. One Taylor polynomial of the series serves all that lie close together.
fn reproduces(terms: &Terms, times: &[f64], value: impl Fn(usize) -> f64, goal: f64) -> bool {
    let (reach, mut first) =
        (0.02 / terms.iter().fold(1e-290, |fastest, (_, rate)| rate.norm().max(fastest)), 0);
    while let Some(&start) = times.get(first) {
        let mut taylor = [0.0; 8];
        for (weight, rate) in terms {
            let mut term = weight * (-rate * start).exp();
            for (k, coefficient) in taylor.iter_mut().enumerate() {
                *coefficient += term.re;
                term *= -rate / (k + 1) as f64;
            }
        }
        let close = first..first + times[first..].partition_point(|&t| t - start <= reach);
        let series =
            |t: f64| taylor.iter().rev().fold(0.0, |sum, coefficient| sum * (t - start) + coefficient);
        if !close.clone().all(|k| (series(times[k]) - value(k)).abs() <= goal) {
            return false;
        }
        first = close.end;
    }
    true
}
