//! Tests that the kernel is what it was declared to be.
//!
//! Each holds the weights `w_n` of the kernel's probe against evaluations that the table did not use:
//!
//! ```text
//! K(δ(ζ)/τ) = Σ_n w_n·ζ^n
//! ```
//!
//! at `ζ = 0`, which is Cauchy's formula, at the survey's inner points, and near `ζ = 1` if the memory is finite.

use super::axis::{AxisView, Differences, resonance};
use super::map::WeightMap;
use super::probes::{Interpolated, TableProbes};
use super::setup::{Job, Setup};
use crate::algebra::norm;
use crate::error::{Error, Result};
use crate::kernel::Probe;
use crate::plan::{Budget, Recipe, Scaling};
use crate::runtime::Buffer;
use crate::scheme::Mode;
use num_complex::Complex64;

/// A check fails when an error is this many times its bound. The probe is random, and so may be small.
const SLACK: f64 = 30.0;
/// The noise that any kernel may have. The plan makes room for it if the survey finds it.
const LEAST_NOISE: f64 = 5e-14;

/// A weak pole grows by at least this exponent within the run, at a rate that varies by less than this share.
const LEAST_RATE: f64 = 3.5;
const UNSTEADINESS: f64 = 0.35;
/// Its differences are so many tolerances, which the table's own errors are not, although they grow as steadily.
const ABOVE_ERRORS: f64 = 10.0;
/// Where the contour aliases them from, its weights add up to more than so many times the kernel's size.
const HARMLESS_ALIAS: f64 = 10.0;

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
    // The weights themselves, and their highest differences.
    let mut rising = Vec::from_iter(
        Differences::all(recipe.lags).filter(|&own| grows_steadily(recipe, &found.weights, own, size)),
    );
    let highest = rising.pop();
    rising.retain(|own| own.order == 0);
    let grows = highest.is_some();
    // Aliasing is at most its share times the size on the axis. Until that size is known it needs slack,
    // in which a weak pole could hide.
    let unseen = if grows { 0.0 } else { SLACK * recipe.contour.condition * size };
    if grows || checks.run(size, unseen).is_err() {
        let look = |differences| AxisView::new(job, setup, scaling, (&found.weights, differences), loudest);
        let view = look(highest.unwrap_or_default())?;
        if let Err(complaint) = checks.run(size.max(view.size), unseen) {
            let peak = resonance(job, setup, scaling)?;
            let Some((omega, _)) = peak.filter(|peak| checks.run(peak.1, unseen).is_ok()) else {
                return Err(complaint);
            };
            log::log!(
                job.settings.control.doubt(),
                "the kernel has a sharp resonance near s = {omega:.3e}i, and errors are relative to its \
                 height; take more steps to resolve it, or declare a shift if it is a pole at Re s > 0"
            );
        }
        let is_explained = rising.pop().map(look).transpose()?.is_none_or(|own| own.explains_weights);
        if grows && !(view.explains_weights && is_explained) {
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

/// A pole just right of the axis passes Cauchy's formula, but its weights grow at a steady rate. If it is weak, only
/// their `differences` do, and it counts if its later growth would alias into the run.
fn grows_steadily(recipe: &Recipe, weights: &[f64], differences: Differences, size: f64) -> bool {
    if recipe.lags < 32 {
        return false;
    }
    let per_lag = recipe.contour.stages.pow(2);
    let weights = differences.of(weights, per_lag);
    let masses =
        |parts: usize| Vec::from_iter(weights.rchunks_exact(recipe.lags / parts * per_lag).map(norm));
    if differences.order == 0 {
        let mass = masses(4);
        let (earlier, later) = (mass[1] / mass[2], mass[0] / mass[1]);
        let steady = earlier > 2.0 && later > 0.9 * earlier && later < 1.5 * earlier;
        return steady && mass[0] > 100.0 * recipe.budget.weights * size;
    }
    // The growth over the whole run, as the last eighths show it.
    let mass = masses(8);
    let rates = [0, 1].map(|k| 8.0 * (mass[k] / mass[k + 1]).ln());
    let (rate, share) = (rates[0].midpoint(rates[1]), mass[0] / size);
    let steady = rates.iter().all(|own| (own - rate).abs() < UNSTEADINESS * rate);
    // From the norm of the differences to the sum of the weights.
    let further = differences.first().of(&weights, per_lag);
    let gain = norm(&further[further.len() - recipe.lags / 8 * per_lag..]) / mass[0];
    let summed = share * (recipe.lags as f64 / 8.0).sqrt() / gain.powi(differences.order);
    let aliased = summed * (rate * 2.0 * recipe.contour.points as f64 / recipe.lags as f64).exp();
    steady && rate > LEAST_RATE && share > ABOVE_ERRORS * recipe.budget.weights && aliased > HARMLESS_ALIAS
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
