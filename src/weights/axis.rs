//! A look at the kernel next to the imaginary axis, for when a check has failed.
//!
//! The checks measure errors against the kernel's size on the contour. A long delay is far smaller
//! there than on the axis, and its weights may rise as steadily as those of a pole. On the axis the
//! two differ: a kernel in its class is as large there as its late weights add up to, and one with a
//! pole to the right is much smaller.

use super::setup::{Job, Setup};
use crate::error::{Error, Result};
use crate::kernel::Probe;
use crate::plan::{OFF_AXIS, Scaling};
use crate::scheme::SpectralPoint;
use num_complex::Complex64;
use std::borrow::Cow;
use std::f64::consts::PI;

/// Differences of the weights, a sixteenth of the run apart. They hide a slow tail, and leave a weak pole beneath it.
#[derive(Clone, Copy, Default)]
pub(super) struct Differences {
    pub order: i32,
    lag: usize,
}

impl Differences {
    /// All that are worth taking of so many `lags`. The highest stays within their first quarter.
    pub fn all(lags: usize) -> impl Iterator<Item = Self> {
        (0..=3).map(move |order| Self { order, lag: lags / 16 })
    }

    /// The first differences, at the same distance.
    pub fn first(self) -> Self {
        Self { order: 1, ..self }
    }

    /// Of `weights` with so many numbers `per_lag`.
    pub fn of<'w>(&self, weights: &'w [f64], per_lag: usize) -> Cow<'w, [f64]> {
        let (mut weights, back) = (Cow::Borrowed(weights), self.lag * per_lag);
        for _ in 0..self.order {
            let own = weights.to_mut();
            (back..own.len()).rev().for_each(|n| own[n] -= own[n - back]);
        }
        weights
    }

    /// What they multiply the kernel by.
    fn factor(&self, log_zeta: Complex64) -> Complex64 {
        (1.0 - (log_zeta * self.lag as f64).exp()).powi(self.order)
    }
}

pub(super) struct AxisView {
    /// The largest size seen, under the scaling.
    pub size: f64,
    /// Whether the kernel is large enough to have the weights that were found.
    pub explains_weights: bool,
}

impl AxisView {
    /// From eight evaluations: around the frequency of these `differences` of the late `weights`, and beside the
    /// node where the kernel is `largest`.
    pub fn new(
        job: Job<'_>,
        setup: &Setup,
        scaling: Scaling,
        (weights, differences): (&[f64], Differences),
        largest: Complex64,
    ) -> Result<Self> {
        let (recipe, contour, step) = (&setup.recipe, &setup.recipe.contour, job.settings.step());
        let (m, lags) = (contour.stages, recipe.lags as f64);
        let weights = &differences.of(weights, m * m)[..];
        let late =
            |n: usize| if 2 * n < recipe.lags { 0.0 } else { (2.0 * PI * n as f64 / lags).sin().powi(2) };
        let last_rows = weights.chunks_exact(m * m).map(|block| block[m * (m - 1)..].iter().sum::<f64>());
        let undamped =
            last_rows.enumerate().map(|(n, weight)| weight * late(n) * (contour.rate * n as f64).exp());
        let spectrum = contour.bounded_circle.to_values(undamped);
        let loudest =
            (0..spectrum.len()).max_by(|&a, &b| spectrum[a].norm_sqr().total_cmp(&spectrum[b].norm_sqr()));
        let angle = contour.angle(loudest.unwrap_or(0));
        let near = |k: i32| Complex64::new(-OFF_AXIS / lags.max(2.0), -angle - 2.0 * f64::from(k) / lags);
        let points =
            Vec::from_iter((-3..=3).map(|k| SpectralPoint::new(job.scheme, step, recipe.drift, near(k))));
        let beside_largest = Complex64::new(scaling.shift + OFF_AXIS / (lags * step), largest.im);
        let frequencies: Vec<Complex64> =
            points.iter().map(|point| point.s).chain([beside_largest]).collect();
        let seen = scaled_probes(job, setup, scaling, &frequencies)?;
        let early = |n: usize| f64::from(4 * n < recipe.lags);
        let beyond_early = points.iter().zip(&seen).zip(-3..).map(|((point, seen), k)| {
            (seen.value * differences.factor(near(k)) - point.sum(weights, early)).norm()
        });
        let low = setup.probes.low.1.times(scaling.factor(setup.probes.low.0.s));
        // Elsewhere on the axis, the early weights can account for no more than their mass.
        let mass: f64 = weights[..recipe.lags.div_ceil(4) * m * m].iter().map(|weight| weight.abs()).sum();
        let elsewhere = match differences.order {
            0 => seen[points.len()].value.norm().max(low.value.norm()) - mass,
            _ => 0.0,
        };
        Ok(Self {
            size: seen.iter().fold(setup.low_size(scaling), |size, seen| size.max(seen.size)),
            explains_weights: beyond_early.fold(elsewhere, f64::max)
                >= 0.3 * points[3].sum(weights, late).norm(),
        })
    }
}

/// The kernel's highest resonance, as its angular frequency and size, from about 40 evaluations.
///
/// One that the steps do not resolve hardly shows on the contour, but still bounds the error of
/// interpolation. A kernel that rises without end, or fails out there, has none.
pub(super) fn resonance(job: Job<'_>, setup: &Setup, scaling: Scaling) -> Result<Option<(f64, f64)>> {
    const SPACING: f64 = 1.4;
    let step = job.settings.step();
    let abscissa = scaling.shift + OFF_AXIS / (setup.recipe.lags as f64 * step);
    let highest = |omegas: &[f64]| -> Result<Option<(f64, f64)>> {
        let frequencies: Vec<Complex64> =
            omegas.iter().map(|&omega| Complex64::new(abscissa, omega)).collect();
        match scaled_probes(job, setup, scaling, &frequencies) {
            Err(Error::NotFinite { .. }) => Ok(None),
            seen => Ok(omegas
                .iter()
                .zip(seen?)
                .map(|(&omega, seen)| (omega, seen.size))
                .max_by(|a, b| a.1.total_cmp(&b.1))),
        }
    };
    let mut scan: Vec<f64> = (-7..17).map(|k| SPACING.powi(k) / step).collect();
    if !setup.recipe.outline.has_entries() {
        // A multipole operator gets dearer with the frequency, so it is followed only while it rises.
        let mut last = 0.0;
        for k in scan.partition_point(|omega| omega * step < 1.0)..scan.len() {
            let size = highest(&scan[k..=k])?.map_or(0.0, |seen| seen.1);
            if size <= std::mem::replace(&mut last, size) {
                scan.truncate(k + 1);
                break;
            }
        }
    }
    let Some(mut peak) = highest(&scan)?.filter(|peak| peak.0 < scan[scan.len() - 1]) else {
        return Ok(None);
    };
    for halvings in 1..=8 {
        let ratio = SPACING.powf(0.5f64.powi(halvings));
        peak = highest(&[peak.0 / ratio, peak.0 * ratio])?.filter(|beside| beside.1 > peak.1).unwrap_or(peak);
    }
    Ok(Some(peak))
}

fn scaled_probes(
    job: Job<'_>,
    setup: &Setup,
    scaling: Scaling,
    frequencies: &[Complex64],
) -> Result<Vec<Probe>> {
    let probes = setup.evaluator.probe(job.kernel, frequencies)?;
    Ok(probes.into_iter().zip(frequencies).map(|(probe, &s)| probe.times(scaling.factor(s))).collect())
}
