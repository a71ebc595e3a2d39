//! Tests that the kernel is what it was declared to be.
//!
//! Each holds the weights `w_n` of the kernel's probe against evaluations that the table did not use:
//!
//! ```text
//! K(δ(ζ)/τ) = Σ_n w_n·ζ^n
//! ```
//!
//! at `ζ = 0`, which is Cauchy's formula, at the survey's inner points, and near `ζ = 1` if the memory is finite.

use super::axis::{MOST_DIFFERENCES, Probed};
use super::setup::{Setup, largest};
use super::table::TableProbes;
use crate::algebra::TINY;
use crate::error::{Error, Result};
use crate::kernel::Probe;
use crate::plan::{Budget, Scaling, Size};
use crate::runtime::Buffer;
use crate::scheme::SpectralPoint;

/// A check fails when an error is this many times its bound. The probe is random, and so may be small.
const SLACK: f64 = 30.0;
/// The noise that any kernel may have. The plan makes room for it if the survey finds it.
const LEAST_NOISE: f64 = 5e-14;
/// Up to this error, a failed check may be the work of noise that can be declared.
const MOST_NOISE: f64 = 5e-5;

const ANALYTIC: &str = "if it has a pole or a branch point at Re s > 0, declare a shift past it; if \
                        it is inexact, declare its noise; and check any declared sector or growth";
const ANALYTIC_IF_EXACT: &str = "if it is exact, declare a shift past any pole or branch point at Re s > 0, \
                                 and check any declared sector or growth";
/// Where it is not measured, the noise is taken as this share of its bound.
const TYPICAL_NOISE: f64 = 0.1;
/// A sum of weights is complete if it lacks less than this share of their tolerance.
const COMPLETE: f64 = 0.1;
/// Noise within this share of its budget does no harm.
const NOISE_SHARE: f64 = 0.3;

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

impl Setup<'_> {
    /// Runs the checks, unless they are turned off.
    pub fn check(&self, probes: &TableProbes, scaling: Scaling) -> Result<Checked> {
        let (settings, recipe) = (self.job.settings, &self.recipe);
        let sizes = probes.sizes(&recipe.rule.nodes).map(|(s, size)| (s, size * scaling.factor(s).l1_norm()));
        let (loudest, peak) = sizes.fold((recipe.rule.nodes[0], 0.0), |a, b| if b.1 > a.1 { b } else { a });
        if !settings.verify {
            return Ok(Checked {
                scaling,
                size: peak,
                noise: TYPICAL_NOISE * recipe.noise * peak,
                weights: None,
            });
        }
        let (weights, spares) = probes.weights(recipe, scaling);
        let size = peak.max(self.ends(scaling)[1]).max(TINY);
        let probed = Probed { setup: self, scaling, weights: &weights };
        let rising = (0..=MOST_DIFFERENCES).rfind(|&order| probed.grows_steadily(order, size));
        // Aliasing is at most its share times the size on the axis. Until that size is known it needs slack,
        // in which a weak pole could hide.
        let unseen = if rising.is_none() { SLACK * recipe.contour.condition * size } else { 0.0 };
        let run = |size| compare(&probed, &spares, size, unseen);
        if rising.is_some() || run(size).is_err() {
            let (on_axis, is_explained) = probed.on_axis(rising.unwrap_or(0), loudest)?;
            if let Err(complaint) = run(size.max(on_axis)) {
                let (omega, _) = probed.resonance()?.filter(|top| run(top.1).is_ok()).ok_or(complaint)?;
                log::log!(
                    settings.control.doubt(),
                    "the kernel has a sharp resonance near s = {omega:.3e}i, and errors are relative to its \
                     height; take more steps to resolve it, or declare a shift if it is a pole at Re s > 0"
                );
            }
            // The highest differences that rise must be explained, and so must the weights themselves.
            let hides_pole =
                rising > Some(0) && probed.grows_steadily(0, size) && !probed.on_axis(0, loudest)?.1;
            if hides_pole || (rising.is_some() && !is_explained) {
                let symptom = "its weights grow exponentially".into();
                return Err(Error::OutsideClass { symptom, remedy: ANALYTIC });
            }
        }
        Ok(Checked { scaling, size: peak, noise: largest(&[self.noise], scaling), weights: Some(weights) })
    }

    /// The largest error of the probe's `weights` at those inner points where their sum is complete.
    pub fn measured_error(&self, scaling: Scaling, weights: &[f64]) -> f64 {
        let is_complete =
            |point: &SpectralPoint| point.power(self.recipe.lags) < COMPLETE * self.recipe.budget.weights;
        let complete = self.points[1..].iter().filter(|at| self.recipe.can_tighten() && is_complete(&at.0));
        complete.map(|at| misfit(at, scaling, weights) / at.0.condition).fold(0.0, f64::max)
    }
}

/// All comparisons, for a kernel of this `size` that may be as large as `unseen` on the imaginary axis.
fn compare(
    &Probed { setup, scaling, weights }: &Probed,
    spares: &[Size],
    size: f64,
    unseen: f64,
) -> Result<()> {
    let (recipe, bound, m) = (&setup.recipe, setup.recipe.rule.bound, setup.recipe.contour.stages);
    let noise = recipe.on_contour(NOISE_SHARE * recipe.budget.noise).max(recipe.noise).max(LEAST_NOISE);
    let of_table = noise.max(recipe.probe_error());
    let follows = |(s, error): Size, allowed: f64| {
        let symptom = || format!("its value at s = {s:.4e} does not follow from its other values");
        complain_if(error / size, allowed, ANALYTIC, symptom)
    };
    let on_ring = (setup.noise.0, largest(&[setup.noise], scaling));
    follows(on_ring, SLACK * noise.max(recipe.on_contour(bound)))?;
    spares.iter().try_for_each(|&spare| follows(spare, SLACK * noise.max(bound)))?;
    if recipe.lags < recipe.blocks {
        // The kept weights must sum to the kernel at a frequency that feels the whole run.
        let error = misfit(&setup.points[0], scaling, weights) / size.max(setup.ends(scaling)[0]);
        let symptom = || "it does not vanish after its declared memory".into();
        complain_if(error, SLACK * recipe.budget.weights, "declare a longer memory, or none", symptom)?;
    }

    // What the rule misses inside the contour is aliasing too. A tightened table is held to no more
    // than the usual share, as it was tightened for being far larger than its size.
    let aliasing = Budget::new(recipe.budget.weights).aliasing.max(bound) * (unseen / size).max(2.0);
    let allowed = aliasing + SLACK * of_table * recipe.contour.condition;
    for at @ (point, _) in setup.points[1..].iter().filter(|_| recipe.rule.interpolates()) {
        // The sum ends with the run, and so lacks the rest.
        let rest = SLACK * point.power(recipe.lags);
        follows((point.s, misfit(at, scaling, weights)), (allowed + rest) * point.condition)?;
    }
    let modes = setup.job.scheme.modes().into_iter().zip(&setup.origin);
    let terms =
        modes.map(|(mode, (s, probe))| mode.right[m - 1] * mode.left[0] * probe.value * scaling.factor(*s));
    let error = (weights[(m - 1) * m] - terms.map(|term| term.re).sum::<f64>()).abs();
    complain_if(error / size, allowed, ANALYTIC, || "Cauchy's integral formula fails for it".into())
}

fn misfit((point, probe): &(SpectralPoint, Probe), scaling: Scaling, weights: &[f64]) -> f64 {
    (point.sum(weights, |_| 1.0) - probe.value * scaling.factor(point.s)).norm()
}

fn complain_if(error: f64, allowed: f64, remedy: &'static str, symptom: impl Fn() -> String) -> Result<()> {
    if error <= allowed {
        return Ok(());
    }
    let symptom = format!("{} (relative error {error:.1e}, allowed {allowed:.1e})", symptom());
    if remedy != ANALYTIC || error > MOST_NOISE || error.is_nan() {
        return Err(Error::OutsideClass { symptom, remedy });
    }
    let noise = 10f64.powf((2.0 * error).log10().round());
    let symptom = format!(
        "{symptom}; if it is inexact, as multipole and H-matrix operators are, declare noise={noise:.0e}, \
         with a tol of {:.0e} or more",
        Budget::above(noise)
    );
    Err(Error::OutsideClass { symptom, remedy: ANALYTIC_IF_EXACT })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::DataShape;
    use crate::plan::Purpose;
    use crate::plan::settings::Settings;
    use crate::scheme::{Method, Scheme};
    use crate::weights::Job;
    use num_complex::Complex64;

    #[test]
    fn a_pole_is_refused_right_of_the_axis_and_not_left_of_it() {
        let (settings, scheme) =
            (&Settings::new(Method::Bdf2, 1.0, 64), &Scheme::new(&Method::Bdf2, 0.0).unwrap());
        for pole in [-5.0, 5.0, 30.0] {
            let job = Job { settings, scheme, kernel: &|s: Complex64| 1.0 + 1.0 / (s - pole) };
            let (setup, _) = Setup::new(job, DataShape::of::<f64>(1), Purpose::Forward).unwrap();
            let checked = setup.check(&setup.table(None).unwrap().1, setup.recipe.scaling);
            assert_eq!(matches!(checked, Err(Error::OutsideClass { .. })), pole > 0.0, "{pole}");
        }
    }
}
