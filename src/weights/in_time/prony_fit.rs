//! A short Prony series that reproduces a kernel in time, so that a long run needs no FFT.

use super::curve::{Curve, Pieces};
use super::panels::POINTS;
use crate::algebra::prony::{Terms, rates, weighted};
use crate::algebra::{TINY, peak};

/// Shorter runs gain less than the search costs.
pub(super) const FEWEST_STEPS: usize = 1 << 16;
/// The numbers of samples that are tried.
const SAMPLES: [usize; 2] = [128, 1024];
/// The errors of a recursion grow with the kernel, so that may grow only by this factor after its first eighth.
const MOST_GROWTH: f64 = 20.0;
/// Singular values count down to this share of the goal, since a fit errs by far more than the first that it drops.
const RANK_SHARE: f64 = 3e-4;
/// Terms that cancel magnify the rounding in each step. They may add up to so many times the first value, or the peak.
const MOST_MASS: [f64; 2] = [1e3, 10.0];
/// A term is resolved by a step, or by a short Taylor series, over which it changes by this share.
const SLOW: f64 = 0.02;

/// Weights and rates whose sum has a real part within this `share` of the `curve`'s size, wherever that is known.
pub(super) fn fit(curve: &Curve, step: f64, share: f64) -> Option<Terms> {
    SAMPLES.into_iter().find_map(|count| {
        let times = Vec::from_iter((0..=count).map(|k| curve.end * (k as f64 / count as f64)));
        let values = Vec::from_iter(times.iter().map(|&t| curve.at(t)));
        let is_bounded = peak(&values) <= MOST_GROWTH * peak(&values[..count / 8]);
        let size = is_bounded.then(|| values.iter().map(|value| value.abs()).sum::<f64>() / count as f64)?;
        let terms = weighted(&rates(&values, times[1], RANK_SHARE * share)?, &times, &values);
        let (mass, goal) = (terms.iter().map(|(weight, _)| weight.norm()).sum::<f64>(), share * size);
        let is_sound = mass <= (MOST_MASS[0] * values[0].abs()).max(MOST_MASS[1] * peak(&values))
            && terms.iter().all(|(_, rate)| rate.norm() * step < SLOW);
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
        (SLOW / terms.iter().fold(TINY, |fastest, (_, rate)| rate.norm().max(fastest)), 0);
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
