//! Tests that the kernel is what it was declared to be.
//!
//! They work on one fixed random functional of the kernel, so they cost scalar work and a few
//! spare evaluations.

use super::axis::{AxisView, resonance};
use super::{Design, Growth, Setup};
use crate::algebra::{Buffer, ZERO, view};
use crate::error::{Error, Result};
use crate::kernel::{Kernel, Value};
use crate::scheme::Scheme;
use crate::settings::Settings;
use num_complex::Complex64;
use std::ops::Range;

/// A check fails when an error is this many times its bound.
const SLACK: f64 = 30.0;
/// The share of the tolerance that aliasing may take of the size on the axis: twice what it is designed to.
const ALIASING: f64 = 2.0 * super::design::SHARE;

const ANALYTIC: &str = "if it has a pole or a branch point at Re s > 0, declare a shift past it; if \
                        it is inexact, declare its noise; and check any declared sector or growth";

/// The functional at each node, and the kernel's size there, with the growth taken out.
#[derive(Default)]
pub(crate) struct Glimpses {
    values: Vec<Complex64>,
    sizes: Vec<f64>,
}

/// Where the spare evaluations go: the weakest points of an interpolant, or else a tiny circle
/// around a node, whose mean must be the node's value.
pub(super) fn spare_frequencies(design: &Design) -> Vec<Complex64> {
    let Design { rule, contour, growth, .. } = design;
    if !rule.spares.is_empty() {
        return rule.spares.iter().map(|&f| contour.frequencies[f]).collect();
    }
    let centre = rule.nodes[0];
    let radius = 2e-5 * (centre.re - growth.shift).abs();
    (0..4).map(|k| centre + Complex64::from_polar(radius, 0.4) * Complex64::I.powi(k)).collect()
}

impl Glimpses {
    /// Takes in the `values` at the next nodes.
    pub fn record(&mut self, setup: &Setup, values: &[Value]) -> Result<()> {
        let nodes = &setup.design.rule.nodes[self.values.len()..];
        for (glimpse, size) in glimpse_all(setup, values, nodes)? {
            self.values.push(glimpse);
            self.sizes.push(size);
        }
        Ok(())
    }

    pub fn largest(&self) -> f64 {
        self.sizes.iter().fold(0.0, |largest, size| size.max(largest))
    }

    /// A factor against the kernel's decay, if it has no growth factor and one would gain within `gains`.
    pub fn decay(&self, setup: &Setup, gains: Range<f64>) -> Option<Growth> {
        let Setup { design, origin, .. } = setup;
        let sizes = design
            .rule
            .nodes
            .iter()
            .copied()
            .zip(self.sizes.iter().copied())
            .chain(origin.iter().map(|seen| (seen.s, seen.size)));
        let worthwhile = design.growth.exponent == 0.0
            && gains.start * setup.origin_size() < 2.0 * self.largest()
            && !gains.is_empty();
        worthwhile.then(|| design.growth.against_decay(sizes, origin[0].s.norm(), gains)).flatten()
    }

    pub fn rescale(&mut self, factors: &[Complex64]) {
        for ((value, size), factor) in self.values.iter_mut().zip(&mut self.sizes).zip(factors) {
            (*value, *size) = (*value * factor, *size * factor.l1_norm());
        }
    }

    /// Runs the checks. Returns an estimate of the absolute error on the contour, and the
    /// functional's weights if the checks formed them.
    pub fn verify(
        &self,
        setup: &Setup,
        settings: &Settings,
        scheme: &Scheme,
        kernel: &dyn Kernel,
    ) -> Result<(f64, Option<Buffer<f64>>)> {
        let design = &setup.design;
        if !settings.verify {
            return Ok((0.1 * design.noise * self.largest(), None));
        }
        let on_contour =
            design.rule.interpolate(view(bytemuck::cast_slice(&self.values), design.planes(), 1));
        let mut weights = Buffer::zeros(design.weight_count());
        design.contour.weights(&on_contour, &mut weights);
        let size = self.largest().max(setup.origin_size()).max(1e-290);
        let (error, s) = self.spare_error(setup, kernel, &on_contour)?;
        log::debug!("the spare evaluations show a relative error of {:.1e}", error / size);
        let grows = grows_steadily(design, &weights, size);
        // Aliasing is at most a share of the tolerance times the size on the axis. Until that size is known
        // it needs slack, and a weak pole could hide in it.
        let slack = if grows { 0.0 } else { SLACK * design.contour.condition * size };
        let check = |size: f64| {
            complain_if(error / size, SLACK * design.accuracy.max(design.noise), ANALYTIC, || {
                format!("its value at s = {s:.4e} does not follow from its other values")
            })?;
            check_first_weight(setup, scheme, &weights, size, design.tol * (slack / size).max(ALIASING))?;
            if design.lags < design.blocks { check_memory(setup, &weights, size) } else { Ok(()) }
        };
        if grows || check(size).is_err() {
            let largest =
                design.rule.nodes[self.sizes.iter().position(|&size| size == self.largest()).unwrap_or(0)];
            let view = AxisView::new(setup, (scheme, settings.step()), kernel, &weights, largest)?;
            if let Err(complaint) = check(size.max(view.size)) {
                let peak = resonance(setup, kernel, settings.step())?;
                let Some((omega, _)) = peak.filter(|peak| check(peak.1).is_ok()) else {
                    return Err(complaint);
                };
                log::warn!(
                    "the kernel has a sharp resonance near s = {omega:.3e}i, and errors are relative to its \
                     height; take more steps to resolve it, or declare a shift if it is a pole at Re s > 0"
                );
            }
            if grows && !view.explains_weights {
                return Err(Error::OutsideClass {
                    symptom: "its weights grow exponentially".into(),
                    remedy: ANALYTIC,
                });
            }
        }
        Ok((error, Some(weights)))
    }

    /// The largest error at the spare frequencies, and where it is.
    fn spare_error(
        &self,
        setup: &Setup,
        kernel: &dyn Kernel,
        on_contour: &[Complex64],
    ) -> Result<(f64, Complex64)> {
        let (spares, frequencies) = (&setup.design.rule.spares, spare_frequencies(&setup.design));
        let seen = probe(setup, kernel, &frequencies)?;
        let errors: Vec<f64> = if spares.is_empty() {
            vec![(seen.iter().map(|seen| seen.0).sum::<Complex64>() / 4.0 - self.values[0]).norm()]
        } else {
            spares.iter().zip(&seen).map(|(&f, seen)| (on_contour[f] - seen.0).norm()).collect()
        };
        Ok(errors
            .into_iter()
            .zip(frequencies)
            .fold((0.0, ZERO), |worst, next| if next.0 > worst.0 { next } else { worst }))
    }
}

/// The functional and the size at more `frequencies`.
pub(super) fn probe(
    setup: &Setup,
    kernel: &dyn Kernel,
    frequencies: &[Complex64],
) -> Result<Vec<(Complex64, f64)>> {
    let mut seen = Vec::new();
    setup.evaluator.stream(
        kernel,
        (frequencies, 0..frequencies.len()),
        setup.evaluator.batch(1),
        |first, values| glimpse_all(setup, &values, &frequencies[first..]).map(|more| seen.extend(more)),
    )?;
    Ok(seen)
}

fn glimpse_all(setup: &Setup, values: &[Value], frequencies: &[Complex64]) -> Result<Vec<(Complex64, f64)>> {
    setup.evaluator.each(values, 1, |k, value| {
        let ((glimpse, size), factor) =
            (value.glimpse(frequencies[k])?, setup.design.growth.factor(frequencies[k]));
        Ok((glimpse * factor, size * factor.l1_norm()))
    })
}

/// Cauchy's formula: the mean over the contour is the value at the centre, up to the relative `aliasing`.
fn check_first_weight(
    setup: &Setup,
    scheme: &Scheme,
    weights: &[f64],
    size: f64,
    aliasing: f64,
) -> Result<()> {
    let m = scheme.stages();
    let modes = scheme.modes();
    let term = |(mode, seen): (&crate::scheme::Mode, &super::setup::Sighting)| {
        mode.right[m - 1] * mode.left[0] * seen.glimpse * setup.design.growth.factor(seen.s)
    };
    let direct: f64 = modes.iter().zip(&setup.origin).map(|pair| term(pair).re).sum();
    let Design { accuracy, noise, contour, .. } = &setup.design;
    let allowed = aliasing + SLACK * accuracy.max(*noise) * contour.condition;
    complain_if((weights[(m - 1) * m] - direct).abs() / size, allowed, ANALYTIC, || {
        "Cauchy's integral formula fails for it".into()
    })
}

/// A pole just right of the axis passes Cauchy's formula, but its weights grow at a steady rate.
fn grows_steadily(design: &Design, weights: &[f64], size: f64) -> bool {
    if design.lags < 32 {
        return false;
    }
    let quarter = design.lags / 4 * design.contour.stages.pow(2);
    let mass: Vec<f64> =
        weights.chunks_exact(quarter).map(|part| part.iter().map(|w| w * w).sum::<f64>().sqrt()).collect();
    let (earlier, later) = (mass[2] / mass[1], mass[3] / mass[2]);
    let steady = earlier > 2.0 && later > 0.9 * earlier && later < 1.5 * earlier;
    steady && mass[3] > 100.0 * design.tol * size
}

/// The kept weights must sum to the kernel at a frequency that feels the whole run.
fn check_memory(setup: &Setup, weights: &[f64], size: f64) -> Result<()> {
    let sum = setup.low_point.sum(weights, |_| 1.0);
    let factor = setup.design.growth.factor(setup.low.s);
    let error = (sum - setup.low.glimpse * factor).norm() / size.max(setup.low.size * factor.norm());
    let remedy = "declare a longer memory, or none";
    complain_if(error, SLACK * setup.design.tol, remedy, || {
        "it does not vanish after its declared memory".into()
    })
}

fn complain_if(
    error: f64,
    allowed: f64,
    remedy: &'static str,
    symptom: impl FnOnce() -> String,
) -> Result<()> {
    if error <= allowed {
        return Ok(());
    }
    Err(Error::OutsideClass {
        symptom: format!("{} (relative error {error:.1e}, allowed {allowed:.1e})", symptom()),
        remedy,
    })
}
