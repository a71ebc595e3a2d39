//! Tells a pole just right of the imaginary axis from a kernel that is merely large on it.
//!
//! The checks measure errors against the kernel's size on the contour. A long delay is far smaller
//! there than on the axis, and its weights may rise as steadily as those of a pole. On the axis the
//! two differ: a kernel in its class is as large there as its late weights add up to, and one with a
//! pole to the right is much smaller.

use super::map::row_sums;
use super::setup::{Job, Setup};
use crate::algebra::norm;
use crate::error::{Error, Result};
use crate::kernel::Probe;
use crate::plan::{OFF_AXIS, Recipe, Scaling};
use crate::scheme::SpectralPoint;
use num_complex::Complex64;
use std::f64::consts::PI;

/// Differences of the weights hide a slow tail, and leave a weak pole beneath it. They lie this part of the run
/// apart, so that the highest stays within its first quarter.
const SPACINGS: usize = 16;
pub(super) const MOST_DIFFERENCES: i32 = 3;
/// A weak pole grows by at least this exponent within the run, at a rate that varies by less than this share.
const LEAST_RATE: f64 = 3.5;
const UNSTEADINESS: f64 = 0.35;
/// Its differences are so many tolerances, which the table's own errors are not, although they grow as steadily.
const ABOVE_ERRORS: f64 = 10.0;
/// Where the contour aliases them from, its weights add up to more than so many times the kernel's size.
const HARMLESS_ALIAS: f64 = 10.0;

fn differences(recipe: &Recipe, weights: &[f64], order: i32) -> Vec<f64> {
    let (mut weights, back) = (weights.to_vec(), recipe.lags / SPACINGS * recipe.contour.stages.pow(2));
    for _ in 0..order {
        (back..weights.len()).rev().for_each(|n| weights[n] -= weights[n - back]);
    }
    weights
}

/// A pole just right of the axis passes Cauchy's formula, but its weights grow at a steady rate. If it is weak, only
/// their differences of some `order` do, and it counts if its later growth would alias into the run.
pub(super) fn grows_steadily(recipe: &Recipe, weights: &[f64], order: i32, size: f64) -> bool {
    if recipe.lags < 2 * SPACINGS {
        return false;
    }
    let masses = |weights: &[f64], parts: usize| {
        Vec::from_iter(weights.rchunks_exact(recipe.lags / parts * recipe.contour.stages.pow(2)).map(norm))
    };
    if order == 0 {
        let mass = masses(weights, 4);
        let (earlier, later) = (mass[1] / mass[2], mass[0] / mass[1]);
        let steady = earlier > 2.0 && later > 0.9 * earlier && later < 1.5 * earlier;
        return steady && mass[0] > 100.0 * recipe.budget.weights * size;
    }
    // The growth over the whole run, as the last eighths show it.
    let weights = differences(recipe, weights, order);
    let mass = masses(&weights, 8);
    let rates = [0, 1].map(|k| 8.0 * (mass[k] / mass[k + 1]).ln());
    let (rate, share) = (rates[0].midpoint(rates[1]), mass[0] / size);
    let steady = (rates[0] - rate).abs() < UNSTEADINESS * rate && rate > LEAST_RATE;
    steady && share > ABOVE_ERRORS * recipe.budget.weights && {
        // From the norm of the differences to the sum of the weights.
        let gain = masses(&differences(recipe, &weights, 1), 8)[0] / mass[0];
        let summed = share * (recipe.lags as f64 / 8.0).sqrt() / gain.powi(order);
        summed * (rate * 2.0 * recipe.contour.points as f64 / recipe.lags as f64).exp() > HARMLESS_ALIAS
    }
}

pub(super) struct AxisView {
    /// The largest size seen, under the scaling.
    pub size: f64,
    /// Whether the kernel is large enough to have the weights that were found.
    pub explains_weights: bool,
}

impl AxisView {
    /// From eight evaluations: around the frequency of the late `weights`' differences of this `order`, and beside
    /// the node where the kernel is `largest`.
    pub fn new(
        setup: &Setup,
        scaling: Scaling,
        weights: &[f64],
        order: i32,
        largest: Complex64,
    ) -> Result<Self> {
        let Setup { job: Job { settings, scheme, .. }, recipe, .. } = setup;
        let (contour, m, lags) = (&recipe.contour, recipe.contour.stages, recipe.lags as f64);
        let (weights, step) = (&differences(recipe, weights, order), settings.step());
        let late = |n: usize| f64::from(2 * n >= recipe.lags) * (2.0 * PI * n as f64 / lags).sin().powi(2);
        let windowed = row_sums(weights, m).enumerate().map(|(n, weight)| weight * late(n));
        let spectrum = contour.circle.with_rate(0.0).to_values(windowed);
        let loudest = spectrum.iter().map(Complex64::norm_sqr).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let angle = contour.angle(loudest.map_or(0, |(point, _)| point));
        let near = |k: i32| Complex64::new(-OFF_AXIS / lags.max(2.0), -angle - 2.0 * f64::from(k) / lags);
        let points =
            Vec::from_iter((-3..=3).map(|k| SpectralPoint::new(scheme, step, recipe.drift, near(k))));
        let beside_largest = Complex64::new(scaling.shift + OFF_AXIS / (lags * step), largest.im);
        let seen = scaled_probes(setup, scaling, points.iter().map(|point| point.s).chain([beside_largest]))?;
        let beyond_early = points.iter().zip(&seen).zip(-3..).map(|((point, seen), k)| {
            let of_differences = (1.0 - (near(k) * (recipe.lags / SPACINGS) as f64).exp()).powi(order);
            (seen.value * of_differences - point.sum(weights, |n| f64::from(4 * n < recipe.lags))).norm()
        });
        let low = setup.points[0].1.value * scaling.factor(setup.points[0].0.s);
        // Elsewhere on the axis, the early weights can account for no more than their mass.
        let mass: f64 = weights[..recipe.lags.div_ceil(4) * m * m].iter().map(|weight| weight.abs()).sum();
        let elsewhere = if order == 0 { seen[points.len()].value.norm().max(low.norm()) - mass } else { 0.0 };
        Ok(Self {
            size: seen.iter().fold(setup.ends(scaling)[0], |size, seen| size.max(seen.size)),
            explains_weights: beyond_early.fold(elsewhere, f64::max)
                >= 0.3 * points[3].sum(weights, late).norm(),
        })
    }
}

/// The kernel's highest resonance, as its angular frequency and size, from about 40 evaluations.
///
/// One that the steps do not resolve hardly shows on the contour, but still bounds the error of
/// interpolation. A kernel that rises without end, or fails out there, has none.
pub(super) fn resonance(setup: &Setup, scaling: Scaling) -> Result<Option<(f64, f64)>> {
    const SPACING: f64 = 1.4;
    let step = setup.job.settings.step();
    let abscissa = scaling.shift + OFF_AXIS / (setup.recipe.lags as f64 * step);
    let at = |omega: f64| match scaled_probes(setup, scaling, [Complex64::new(abscissa, omega)]) {
        Err(Error::NotFinite { .. }) => Ok((omega, f64::NAN)),
        seen => seen.map(|seen| (omega, seen[0].size)),
    };
    let (mut peak, mut last) = ((0.0, 0.0), (0.0, 0.0));
    for k in -7..17 {
        let before = std::mem::replace(&mut last, at(SPACING.powi(k) / step)?);
        peak = if last.1 < peak.1 { peak } else { last };
        // A multipole operator gets dearer with the frequency, so it is followed only while it rises.
        if last.1.is_nan() || (k > 0 && last.1 <= before.1 && !setup.recipe.outline.has_entries()) {
            break;
        }
    }
    if peak.0 == last.0 {
        return Ok(None);
    }
    for halvings in 1..=8 {
        let ratio = SPACING.powf(0.5f64.powi(halvings));
        let beside = [at(peak.0 / ratio)?, at(peak.0 * ratio)?];
        peak = beside.into_iter().fold(peak, |peak, next| if next.1 > peak.1 { next } else { peak });
    }
    Ok(Some(peak))
}

fn scaled_probes(
    setup: &Setup,
    scaling: Scaling,
    at: impl IntoIterator<Item = Complex64>,
) -> Result<Vec<Probe>> {
    let frequencies = Vec::from_iter(at);
    let probes = setup.evaluator.probe(setup.job.kernel, &frequencies)?;
    Ok(probes.into_iter().zip(frequencies).map(|(probe, s)| probe.times(scaling.factor(s))).collect())
}
