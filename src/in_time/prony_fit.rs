//! A short Prony series that reproduces a kernel in time, so that a long run needs no FFT.
//!
//! Equally spaced values of `Σ weight·exp(-rate·t)` fill a Hankel matrix whose rank is the number of terms. Its row space
//! `V` is mapped to itself by a shift of one sample, and the eigenvalues of that map are `exp(-rate·h)`.

use super::curve::{Curve, Pieces};
use super::panels::POINTS;
use crate::algebra::{map_all, peak};
use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

type Terms = Vec<(Complex64, Complex64)>;

/// Shorter runs gain less than the search costs.
pub(super) const FEWEST_STEPS: usize = 1 << 16;
/// The numbers of samples that are tried, and the lags among them.
const SAMPLES: [usize; 2] = [128, 1024];
const LAGS: usize = 40;
/// The most terms. A conjugate pair is kept as one, and counts as three.
const MOST_COST: usize = 24;

/// Weights and rates whose sum has a real part within this `share` of the `curve`'s size, wherever that is known.
pub(super) fn fit(curve: &Curve, step: f64, share: f64) -> Option<Terms> {
    SAMPLES.into_iter().find_map(|count| {
        let times = Vec::from_iter((0..=count).map(|k| curve.end * (k as f64 / count as f64)));
        let values = values_at(curve, &times);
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

fn values_at(curve: &Curve, times: &[f64]) -> Vec<f64> {
    times.iter().map(|&t| curve.cursor(t).value_and_slope(t)[0]).collect()
}

/// One of each conjugate pair, for the singular values above this `share` of the largest.
fn rates(values: &[f64], spacing: f64, share: f64) -> Option<Vec<Complex64>> {
    // The columns lie several samples apart, so that they span a third of the run and tell slow rates apart.
    let stride = (values.len() / (3 * LAGS)).max(1);
    let hankel = Mat::from_fn(values.len() - LAGS * stride, LAGS + 1, |i, j| values[i + j * stride]);
    let svd = hankel.thin_svd().ok()?;
    let sizes = svd.S().column_vector();
    let rank = sizes.iter().take_while(|&&size| size > share.max(2e-15) * sizes[0]).count();
    let space = svd.U().subcols(0, Some(rank).filter(|rank| (1..=MOST_COST).contains(rank))?);
    let rows = space.nrows() - 1;
    let factors = space.subrows(0, rows).qr().solve_lstsq(space.subrows(1, rows)).eigenvalues().ok()?;
    let rates = Vec::from_iter(factors.iter().filter(|z| z.im >= 0.0).map(|z| -z.ln() / spacing));
    let cost: usize = rates.iter().map(|rate| if rate.im == 0.0 { 1 } else { 3 }).sum();
    (cost <= MOST_COST && rates.iter().all(|rate| rate.is_finite())).then_some(rates)
}

/// By least squares.
fn weighted(rates: &[Complex64], times: &[f64], values: &[f64]) -> Terms {
    let units =
        |rate: &Complex64| [Complex64::ONE, Complex64::I].into_iter().take(1 + usize::from(rate.im != 0.0));
    let columns =
        Vec::from_iter(rates.iter().enumerate().flat_map(|(k, rate)| units(rate).map(move |unit| (k, unit))));
    let matrix = Mat::from_fn(times.len(), columns.len(), |i, j| {
        (columns[j].1 * (-rates[columns[j].0] * times[i]).exp()).re
    });
    let parts = matrix.qr().solve_lstsq(Mat::from_fn(values.len(), 1, |i, _| values[i]));
    let mut terms = Vec::from_iter(rates.iter().map(|&rate| (Complex64::ZERO, rate)));
    columns.iter().zip(parts.col(0).iter()).for_each(|(&(k, unit), part)| terms[k].0 += unit * part);
    terms
}

fn reproduces_curve(terms: &Terms, curve: &Curve, goal: f64) -> bool {
    match &curve.pieces {
        Pieces::Panels(all) => all.panels.iter().all(|panel| {
            let inside =
                |k: usize| panel.start + (panel.end - panel.start) * ((k as f64 + 0.5) / POINTS as f64);
            let times: [f64; POINTS] = std::array::from_fn(inside);
            let values = values_at(curve, &times);
            reproduces(terms, &times, |k| values[k], goal)
        }),
        Pieces::Samples(samples) | Pieces::Grid(samples) => {
            const RUN: usize = 1 << 14;
            let (times, numbers) =
                (&samples.times[..samples.times.partition_point(|&t| t <= curve.end)], &*samples.numbers);
            let of_run = |(run, times)| {
                reproduces(terms, times, |k| numbers[(run * RUN + k) * samples.width() + curve.source], goal)
            };
            let mut runs = times.chunks(RUN).enumerate();
            runs.next().is_none_or(of_run)
                && map_all(runs, 8 * times.len(), of_run).into_iter().all(|holds| holds)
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
        let own = first..first + times[first..].partition_point(|&t| t - start <= reach);
        let series =
            |t: f64| taylor.iter().rev().fold(0.0, |sum, coefficient| sum * (t - start) + coefficient);
        if !own.clone().all(|k| (series(times[k]) - value(k)).abs() <= goal) {
            return false;
        }
        first = own.end;
    }
    true
}
