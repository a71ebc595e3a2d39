//! Tests that the kernel is what it was declared to be.
//!
//! Each holds the weights `w_n` of the kernel's probe against evaluations that the table did not use:
//!
//! ```text
//! K(δ(ζ)/τ) = Σ_n w_n·ζ^n
//! ```
//!
//! at `ζ = 0`, which is Cauchy's formula, at the survey's inner points, and near `ζ = 1` if the memory is finite.

use super::axis::{AxisView, resonance};
use super::map::WeightMap;
use super::probes::{Interpolated, TableProbes};
use super::setup::{Job, Setup};
use crate::algebra::Buffer;
use crate::error::{Error, Result};
use crate::kernel::Probe;
use crate::plan::{Budget, Recipe, Scaling};
use crate::scheme::Mode;
use num_complex::Complex64;

/// A check fails when an error is this many times its bound. The probe is random, and so may be small.
const SLACK: f64 = 30.0;
/// The noise that any kernel may have. The plan makes room for it if the survey finds it.
const LEAST_NOISE: f64 = 5e-14;

const ANALYTIC: &str = "if it has a pole or a branch point at Re s > 0, declare a shift past it; if \
                        it is inexact, declare its noise; and check any declared sector or growth";

const ANALYTIC_IF_EXACT: &str = "if it is exact, declare a shift past any pole or branch point at Re s > 0, \
                                 and check any declared sector or growth";
/// Up to this error, a failed check may be the work of noise that can be declared.
const MOST_NOISE: f64 = 5e-5;

/// What the checks learn of a table, under its scaling.
pub(crate) struct Checked {
    pub scaling: Scaling,
    /// The largest Frobenius norm.
    pub size: f64,
    /// An estimate of the absolute noise on the contour.
    pub noise: f64,
    /// The weights of the probe, if the checks formed them. Those of a scalar kernel are its own.
    pub weights: Option<Buffer<f64>>,
}

struct Checks<'a> {
    job: Job<'a>,
    setup: &'a Setup,
    scaling: Scaling,
    probes: &'a TableProbes,
    found: &'a Interpolated,
}

/// Runs the checks, unless they are turned off.
pub(crate) fn check(job: Job<'_>, setup: &Setup, probes: &TableProbes, scaling: Scaling) -> Result<Checked> {
    let recipe = &setup.recipe;
    let (loudest, largest) = probes.peak(WeightMap { recipe, scaling });
    if !job.settings.verify {
        return Ok(Checked { scaling, size: largest, noise: 0.1 * recipe.noise * largest, weights: None });
    }
    let found = probes.interpolate(WeightMap { recipe, scaling });
    let checks = Checks { job, setup, scaling, probes, found: &found };
    let size = largest.max(setup.origin_size(scaling)).max(1e-290);
    let grows = grows_steadily(recipe, &found.weights, size);
    // Aliasing is at most its share times the size on the axis. Until that size is known it needs slack,
    // in which a weak pole could hide.
    let unseen = if grows { 0.0 } else { SLACK * recipe.contour.condition * size };
    if grows || checks.run(size, unseen).is_err() {
        let view = AxisView::new(job, setup, scaling, &found.weights, loudest)?;
        if let Err(complaint) = checks.run(size.max(view.size), unseen) {
            let peak = resonance(job, setup, scaling)?;
            let Some((omega, _)) = peak.filter(|peak| checks.run(peak.1, unseen).is_ok()) else {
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
    Ok(Checked {
        scaling,
        size: largest,
        noise: setup.probes.scaled_noise(scaling),
        weights: Some(found.weights),
    })
}

impl Checks<'_> {
    /// All checks, for a kernel of this `size` that may be as large as `unseen` on the imaginary axis.
    fn run(&self, size: f64, unseen: f64) -> Result<()> {
        let recipe = &self.setup.recipe;
        let noise = recipe.on_contour(0.3 * recipe.budget.noise).max(recipe.noise).max(LEAST_NOISE);
        self.check_values(
            size,
            SLACK * noise.max(recipe.on_contour(recipe.rule.bound)),
            SLACK * noise.max(recipe.rule.bound),
        )?;
        // What the rule misses inside the contour is aliasing too. A tightened table is held to no more
        // than the usual share, as it was tightened for being far larger than its size.
        let usual = Budget::new(recipe.budget.weights).aliasing;
        let aliasing = usual.max(recipe.rule.bound) * (unseen / size).max(2.0);
        let allowed = aliasing + SLACK * noise * recipe.contour.condition;
        if recipe.lags < recipe.blocks {
            self.check_memory(size)?;
        }
        self.check_inner_points(size, allowed)?;
        self.check_first_weight(size, allowed)
    }

    /// The survey's ring, and the rule's spare frequencies.
    fn check_values(&self, size: f64, on_ring: f64, at_spares: f64) -> Result<()> {
        let Setup { recipe, probes: survey, .. } = self.setup;
        if let Some((centre, _)) = survey.inner.first() {
            check_value(centre.s, survey.scaled_noise(self.scaling) / size, on_ring)?;
        }
        for ((&f, found), probe) in recipe.rule.spares.iter().zip(&self.found.spares).zip(&self.probes.spares)
        {
            let s = recipe.contour.frequencies[f];
            check_value(s, (found - self.scaled(s, probe)).norm() / size, at_spares)?;
        }
        Ok(())
    }

    fn check_inner_points(&self, size: f64, allowed: f64) -> Result<()> {
        let Setup { recipe, probes: survey, .. } = self.setup;
        for (point, probe) in survey.inner.iter().filter(|_| recipe.rule.interpolates()) {
            let error = (point.sum(&self.found.weights, |_| 1.0) - self.scaled(point.s, probe)).norm();
            // The sum ends with the run, and so lacks the rest.
            let rest = SLACK * point.power(recipe.lags);
            check_value(point.s, error / size, (allowed + rest) * point.condition)?;
        }
        Ok(())
    }

    /// Cauchy's formula: the mean over the contour is the value at the centre.
    fn check_first_weight(&self, size: f64, allowed: f64) -> Result<()> {
        let (m, modes) = (self.job.scheme.stages(), self.job.scheme.modes());
        let term = |(mode, (s, probe)): (&Mode, &(Complex64, Probe))| {
            (mode.right[m - 1] * mode.left[0] * self.scaled(*s, probe)).re
        };
        let direct: f64 = modes.iter().zip(&self.setup.probes.origin).map(term).sum();
        complain_if((self.found.weights[(m - 1) * m] - direct).abs() / size, allowed, ANALYTIC, || {
            "Cauchy's integral formula fails for it".into()
        })
    }

    /// The kept weights must sum to the kernel at a frequency that feels the whole run.
    fn check_memory(&self, size: f64) -> Result<()> {
        let (point, probe) = &self.setup.probes.low;
        let error = (point.sum(&self.found.weights, |_| 1.0) - self.scaled(point.s, probe)).norm();
        let (size, allowed) =
            (size.max(self.setup.low_size(self.scaling)), SLACK * self.setup.recipe.budget.weights);
        complain_if(error / size, allowed, "declare a longer memory, or none", || {
            "it does not vanish after its declared memory".into()
        })
    }

    fn scaled(&self, s: Complex64, probe: &Probe) -> Complex64 {
        probe.value * self.scaling.factor(s)
    }
}

fn check_value(s: Complex64, error: f64, allowed: f64) -> Result<()> {
    complain_if(error, allowed, ANALYTIC, || {
        format!("its value at s = {s:.4e} does not follow from its other values")
    })
}

/// A pole just right of the axis passes Cauchy's formula, but its weights grow at a steady rate.
fn grows_steadily(recipe: &Recipe, weights: &[f64], size: f64) -> bool {
    if recipe.lags < 32 {
        return false;
    }
    let quarter = recipe.lags / 4 * recipe.contour.stages.pow(2);
    let mass: Vec<f64> =
        weights.chunks_exact(quarter).map(|part| part.iter().map(|w| w * w).sum::<f64>().sqrt()).collect();
    let (earlier, later) = (mass[2] / mass[1], mass[3] / mass[2]);
    let steady = earlier > 2.0 && later > 0.9 * earlier && later < 1.5 * earlier;
    steady && mass[3] > 100.0 * recipe.budget.weights * size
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
    let symptom = format!("{} (relative error {error:.1e}, allowed {allowed:.1e})", symptom());
    if remedy != ANALYTIC || error > MOST_NOISE || error.is_nan() {
        return Err(Error::OutsideClass { symptom, remedy });
    }
    let noise = 10f64.powf((2.0 * error).log10().round());
    Err(Error::OutsideClass {
        symptom: format!(
            "{symptom}; if it is inexact, as multipole and H-matrix operators are, declare noise={noise:.0e}, \
             with a tol of {:.0e} or more",
            10.0 * noise
        ),
        remedy: ANALYTIC_IF_EXACT,
    })
}
