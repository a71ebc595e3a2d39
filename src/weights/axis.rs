//! A look at the kernel next to the imaginary axis, for when a check has failed.
//!
//! The checks measure errors against the kernel's size on the contour. A long delay is far smaller
//! there than on the axis, and its weights may rise as steadily as those of a pole. On the axis the
//! two differ: a kernel in its class is as large there as its late weights add up to, and one with a
//! pole to the right is much smaller.

use super::Setup;
use super::check::probe;
use super::setup::LowPoint;
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::scheme::Scheme;
use num_complex::Complex64;
use std::f64::consts::PI;

pub(super) struct AxisView {
    /// The largest size seen, with the growth taken out.
    pub size: f64,
    /// Whether the kernel is large enough to have the weights that were found.
    pub explains_weights: bool,
}

impl AxisView {
    /// From eight evaluations: around the frequency of the late `weights`, and beside the node
    /// where the kernel is `largest`.
    pub fn new(
        setup: &Setup,
        (scheme, step): (&Scheme, f64),
        kernel: &dyn Kernel,
        weights: &[f64],
        largest: Complex64,
    ) -> Result<Self> {
        let (design, contour) = (&setup.design, &setup.design.contour);
        let (m, lags) = (contour.stages, design.lags as f64);
        let late =
            |n: usize| if 2 * n < design.lags { 0.0 } else { (2.0 * PI * n as f64 / lags).sin().powi(2) };
        let last_rows = weights.chunks_exact(m * m).map(|block| block[m * (m - 1)..].iter().sum::<f64>());
        let undamped =
            last_rows.enumerate().map(|(n, weight)| weight * late(n) * (contour.rate * n as f64).exp());
        let spectrum = contour.circle.to_values(undamped);
        let loudest =
            (0..spectrum.len()).max_by(|&a, &b| spectrum[a].norm_sqr().total_cmp(&spectrum[b].norm_sqr()));
        let angle = contour.angle(loudest.unwrap_or(0));
        let near = |k: i32| {
            let log_zeta = Complex64::new(-0.25 / lags.max(2.0), -angle - 2.0 * f64::from(k) / lags);
            LowPoint::new(scheme, log_zeta, design.drift, step)
        };
        let (points, mut frequencies): (Vec<LowPoint>, Vec<Complex64>) = (-3..=3).map(near).unzip();
        frequencies.push(Complex64::new(design.growth.shift + 0.25 / (lags * step), largest.im));
        let seen = probe(setup, kernel, &frequencies)?;
        let early = |n: usize| f64::from(4 * n < design.lags);
        let beyond_early =
            points.iter().zip(&seen).map(|(point, seen)| (seen.0 - point.sum(weights, early)).norm());
        let factor = design.growth.factor(setup.low.s).norm();
        // Elsewhere on the axis, the early weights can account for no more than their mass.
        let mass: f64 = weights[..design.lags.div_ceil(4) * m * m].iter().map(|weight| weight.abs()).sum();
        let elsewhere = seen[points.len()].0.norm().max(factor * setup.low.glimpse.norm()) - mass;
        Ok(Self {
            size: seen.iter().fold(factor * setup.low.size, |size, seen| size.max(seen.1)),
            explains_weights: beyond_early.fold(elsewhere, f64::max)
                >= 0.3 * points[3].sum(weights, late).norm(),
        })
    }
}

/// The kernel's highest resonance, as its angular frequency and size, from up to 40 evaluations.
///
/// One that the steps do not resolve hardly shows on the contour, but still bounds the error of
/// interpolation. A kernel that rises without end, or fails out there, has none.
pub(super) fn resonance(setup: &Setup, kernel: &dyn Kernel, step: f64) -> Result<Option<(f64, f64)>> {
    const SPACING: f64 = 1.4;
    let design = &setup.design;
    let abscissa = design.growth.shift + 0.25 / (design.lags as f64 * step);
    let highest = |omegas: &[f64]| -> Result<Option<(f64, f64)>> {
        let frequencies: Vec<Complex64> =
            omegas.iter().map(|&omega| Complex64::new(abscissa, omega)).collect();
        match probe(setup, kernel, &frequencies) {
            Err(Error::NotFinite { .. }) => Ok(None),
            seen => Ok(omegas
                .iter()
                .zip(seen?)
                .map(|(&omega, seen)| (omega, seen.1))
                .max_by(|a, b| a.1.total_cmp(&b.1))),
        }
    };
    let scan: Vec<f64> = (-7..17).map(|k| SPACING.powi(k) / step).collect();
    let Some(mut peak) = highest(&scan)?.filter(|peak| peak.0 < scan[scan.len() - 1]) else {
        return Ok(None);
    };
    for halvings in 1..=8 {
        let ratio = SPACING.powf(0.5f64.powi(halvings));
        peak = highest(&[peak.0 / ratio, peak.0 * ratio])?.filter(|beside| beside.1 > peak.1).unwrap_or(peak);
    }
    Ok(Some(peak))
}
