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
/// A kernel in its class has at least this share of its late weights on the axis.
const EXPLAINED: f64 = 0.3;
/// Frequencies at this ratio show the flanks of any resonance.
const SCAN_RATIO: f64 = 1.4;
/// Weights grow exponentially if one ratio of their masses is within these factors of the one before.
const STEADY: [f64; 2] = [0.9, 1.5];
/// That counts from so many times their tolerance.
const CLEAR_MASS: f64 = 100.0;
/// The scan goes through these powers of its ratio, in units of the step's frequency.
const SCAN_POWERS: std::ops::Range<i32> = -7..17;

/// The probe of `K·P` as a scalar kernel of its own.
pub(super) struct Probed<'a> {
    pub setup: &'a Setup<'a>,
    pub scaling: Scaling,
    pub weights: &'a [f64],
}

impl Probed<'_> {
    fn differences(&self, order: i32) -> Vec<f64> {
        let Recipe { lags, contour, .. } = &self.setup.recipe;
        let (mut weights, back) = (self.weights.to_vec(), lags / SPACINGS * contour.stages.pow(2));
        for _ in 0..order {
            (back..weights.len()).rev().for_each(|n| weights[n] -= weights[n - back]);
        }
        weights
    }

    /// A pole just right of the axis passes Cauchy's formula, but its weights grow at a steady rate. If it is weak, only
    /// their differences of some `order` do, and it counts if its later growth would alias into the run.
    pub fn grows_steadily(&self, order: i32, size: f64) -> bool {
        let recipe @ Recipe { lags, contour, .. } = &self.setup.recipe;
        let last = |weights: &[f64], parts: usize| {
            Vec::from_iter(weights.rchunks_exact(lags / parts * contour.stages.pow(2)).take(3).map(norm))
        };
        if *lags < 2 * SPACINGS {
            return false;
        } else if order == 0 {
            let mass = last(self.weights, 4);
            let (earlier, later) = (mass[1] / mass[2], mass[0] / mass[1]);
            let steady = earlier > 2.0 && later > STEADY[0] * earlier && later < STEADY[1] * earlier;
            return steady && mass[0] > CLEAR_MASS * recipe.probe_tolerance() * size;
        }
        // The growth over the whole run, as the last eighths show it.
        let mass = last(&self.differences(order), 8);
        let rates = [0, 1].map(|k| 8.0 * (mass[k] / mass[k + 1]).ln());
        let (rate, share) = (rates[0].midpoint(rates[1]), mass[0] / size);
        let steady = (rates[0] - rate).abs() < UNSTEADINESS * rate && rate > LEAST_RATE;
        // From the norm of the differences to the sum of the weights.
        let gain = || last(&self.differences(order + 1), 8)[0] / mass[0];
        let summed = || share * (*lags as f64 / 8.0).sqrt() / gain().powi(order);
        let until_aliased = (rate * 2.0 * contour.points as f64 / *lags as f64).exp();
        steady && share > ABOVE_ERRORS * recipe.probe_tolerance() && summed() * until_aliased > HARMLESS_ALIAS
    }

    /// The largest size that eight evaluations show, and whether that explains the late differences of this `order`.
    /// They lie around the frequency of those, and beside the node where the kernel is `largest`.
    pub fn on_axis(&self, order: i32, largest: Complex64) -> Result<(f64, bool)> {
        let Setup { job: Job { settings, scheme, .. }, recipe, .. } = self.setup;
        let (contour, weights, lags) = (&recipe.contour, &self.differences(order), recipe.lags as f64);
        let late = |n: usize| f64::from(2 * n >= recipe.lags) * (2.0 * PI * n as f64 / lags).sin().powi(2);
        let windowed = row_sums(weights, contour.stages).enumerate().map(|(n, weight)| weight * late(n));
        let spectrum = contour.circle.with_rate(0.0).to_values(windowed);
        let loudest = spectrum.iter().map(Complex64::norm_sqr).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let angle = contour.angle(loudest.map_or(0, |(point, _)| point));
        let (mut size, mut explained, mut needed) = (self.setup.ends(self.scaling)[0], 0f64, 0.0);
        for k in -3..=3 {
            let log_zeta = Complex64::new(-OFF_AXIS / lags.max(2.0), -angle - 2.0 * f64::from(k) / lags);
            let point = SpectralPoint::new(scheme, settings.step(), recipe.drift, log_zeta);
            let seen = self.at(point.s)?;
            let of_differences = (1.0 - (log_zeta * (recipe.lags / SPACINGS) as f64).exp()).powi(order);
            let early = point.sum(weights, |n| f64::from(4 * n < recipe.lags));
            (size, explained) =
                (size.max(seen.size), explained.max((seen.value * of_differences - early).norm()));
            needed = if k == 0 { EXPLAINED * point.sum(weights, late).norm() } else { needed };
        }
        let (beside, (low, at_low)) = (self.beside_axis(largest.im)?, &self.setup.points[0]);
        // Elsewhere on the axis, the early weights can account for no more than their mass.
        let early = weights[..recipe.lags.div_ceil(4) * contour.stages.pow(2)].iter().map(|x| x.abs());
        let elsewhere = beside.value.norm().max((at_low.value * self.scaling.factor(low.s)).norm());
        let is_explained = explained >= needed || (order == 0 && elsewhere - early.sum::<f64>() >= needed);
        Ok((size.max(beside.size), is_explained))
    }

    /// The kernel's highest resonance, as its angular frequency and size, from about 40 evaluations.
    ///
    /// One that the steps do not resolve hardly shows on the contour, but still bounds the error of
    /// interpolation. A kernel that rises without end, or fails out there, has none.
    pub fn resonance(&self) -> Result<Option<(f64, f64)>> {
        let at = |omega: f64| match self.beside_axis(omega) {
            Err(Error::NotFinite { .. }) => Ok((omega, f64::NAN)),
            seen => seen.map(|seen| (omega, seen.size)),
        };
        let (mut peak, mut last) = ((0.0, 0.0), (0.0, 0.0));
        for k in SCAN_POWERS {
            let before =
                std::mem::replace(&mut last, at(SCAN_RATIO.powi(k) / self.setup.job.settings.step())?);
            peak = if last.1 < peak.1 { peak } else { last };
            // A multipole operator gets dearer with the frequency, so it is followed only while it rises.
            if last.1.is_nan() || (k > 0 && last.1 <= before.1 && !self.setup.recipe.outline.has_entries()) {
                break;
            }
        }
        if peak.0 == last.0 {
            return Ok(None);
        }
        for ratio in (1..=8).map(|halvings| SCAN_RATIO.powf(0.5f64.powi(halvings))) {
            let beside = [at(peak.0 / ratio)?, at(peak.0 * ratio)?];
            peak = beside.into_iter().fold(peak, |peak, next| if next.1 > peak.1 { next } else { peak });
        }
        Ok(Some(peak))
    }

    fn beside_axis(&self, omega: f64) -> Result<Probe> {
        let duration = self.setup.recipe.lags as f64 * self.setup.job.settings.step();
        self.at(Complex64::new(self.scaling.shift + OFF_AXIS / duration, omega))
    }

    fn at(&self, s: Complex64) -> Result<Probe> {
        Ok(self.setup.evaluator.probe(self.setup.job.kernel, &[s])?[0].times(self.scaling.factor(s)))
    }
}
