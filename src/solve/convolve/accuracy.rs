//! A convolution whose errors are small against its result.
//!
//! The errors of the weights are relative to `‖K‖·‖g‖`, and only the result shows how far it lies below that. If it is
//! far below, closer weights follow. If rounding may be as large as the result, a second run measures it.

use super::pass::Pass;
use super::start::{Data, largest_norm};
use super::terms::{convolve_filters, convolve_terms};
use crate::algebra::peak;
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::plan::sampling::Sampling;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Purpose, Size};
use crate::scheme::Scheme;
use crate::stepper::data::time_of;
use crate::stepper::equal::{DRAWS, Digits, Gains, LOST, ROUNDING, grown_peak, jittered, perturb};
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, SumSetup};

/// The usual error of the weights, in tolerances. So a result may lie this far below `‖K‖·‖g‖` and keep the promise.
const USUAL_ERROR: f64 = 0.05;
const COVERED: f64 = 2.5 / USUAL_ERROR;
/// A random functional of a matrix is seldom smaller than its norm by more than this.
const UNLUCKY_PROBE: f64 = 4.0;
/// What closer weights aim at, which leaves room for a result that then turns out smaller still.
const AIMED_AT: f64 = 10.0;
/// A result so far below what the kernel makes of slow data is zero, and needs no digits of its own.
const AS_GOOD_AS_ZERO: f64 = 1e-4;

pub(super) struct Call<'a> {
    pub scheme: &'a Scheme,
    pub kernel: &'a dyn Kernel,
    pub purpose: Purpose,
    /// All, if none are given.
    pub steps: Option<&'a [usize]>,
}

/// A result, and what its errors follow.
struct Run {
    solution: Solution,
    gains: Gains,
    /// The tolerance of its weights.
    tol: f64,
    drift: f64,
}

impl Call<'_> {
    pub fn within_tolerance(&self, asked: &Settings, data: &mut Data<'_>) -> Result<Solution> {
        let (mut settings, noise) = (asked.clone(), self.kernel.properties().noise);
        let mut run = self.run(&settings, data)?;
        let (width, least) = (data.width(), Budget::least_tolerance(noise));
        let size = largest_norm(&data.samples, width);
        // The paper's meshes do not follow the tolerance.
        while run.tol > 2.0 * least && !matches!(settings.sampling, Sampling::Paper { .. }) {
            let result = largest_norm(&run.solution.values, run.solution.width);
            let excess = run.tol * run.gains.largest * size / (asked.tol * result);
            if excess <= COVERED || excess.is_nan() {
                break;
            }
            log::info!("the result is far smaller than the kernel times the data; taking closer weights");
            let spent = { run.solution }.stats;
            settings.tol = (settings.tol * AIMED_AT / excess).max(least);
            run = self.run(&settings, data)?;
            run.solution.stats.add_work(spent);
        }

        let Run { mut solution, gains, tol, drift } = run;
        let (size, steepness) = (peak(&data.samples), gains.fall().recip());
        // An undamped method reaches far higher frequencies than that of W_0.
        let beyond_first = if self.scheme.is_conservative() { steepness.max(1.0) } else { 1.0 };
        let by_derivatives = ROUNDING * gains.first * beyond_first * size;
        let by_growth = if drift > 0.0 { tol.max(ROUNDING) * grown_peak(&solution, drift) } else { 0.0 };
        let harmless = AS_GOOD_AS_ZERO * gains.low * size;
        if by_derivatives.max(by_growth) <= (LOST * peak(&solution.values)).max(harmless) {
            return Ok(solution);
        }
        log::info!("errors may be as large as the result; convolving again to measure them");
        for draw in 0..DRAWS {
            perturb(&mut data.samples, draw);
            let second = self.run(&jittered(&settings, noise, draw), data)?.solution;
            solution.stats.add_work(second.stats);
            match Digits::of(&solution, &second, harmless) {
                Digits::Kept => break,
                Digits::InDoubt => {}
                Digits::Lost(_) if by_growth > by_derivatives => return Err(lost_to_shift(drift, &settings)),
                Digits::Lost(_) => return Err(lost_to_derivatives(&settings)),
            }
        }
        Ok(solution)
    }

    fn run(&self, settings: &Settings, data: &mut Data<'_>) -> Result<Run> {
        let (job, steps) = (Job { settings, scheme: self.scheme, kernel: self.kernel }, self.steps);
        let run = if let Some(filters) = Filters::new(job, data.shape)? {
            let solution = convolve_filters(job, &filters, data, steps)?;
            Run { solution, gains: Gains::of_filters(&filters), tol: 0.0, drift: 0.0 }
        } else if let Some(setup) = SumSetup::new(job, data.shape, self.purpose)? {
            let (solution, [low, first]) = (convolve_terms(job, &setup, data, steps)?, setup.sizes);
            let gains = Gains { low, first, largest: low };
            Run { solution, gains, tol: setup.recipe.scalar_tol, drift: setup.recipe.drift }
        } else {
            let pass = Pass::new(job, data, self.purpose, steps.map(<[usize]>::len))?;
            let (pass, mut solution) = pass.run(|pass, probes| match steps {
                Some(steps) => pass.few_times(steps, probes),
                None => pass.all_times(probes),
            })?;
            pass.beginning.correct(&mut solution);
            Run { solution, gains: gains_of(&pass), tol: settings.tol, drift: pass.setup.recipe.drift }
        };
        let Solution { values, width, .. } = &run.solution;
        if let Some(index) = values.iter().position(|value| !value.is_finite()) {
            let step = steps.map_or(index / width, |steps| steps[index / width]);
            return Err(Error::Overflow { step, time: time_of(settings, step, 0.0) });
        }
        settings.resources.ranks.confirm(values.iter().copied());
        Ok(run)
    }
}

fn lost_to_shift(drift: f64, settings: &Settings) -> Error {
    let reason = format!(
        "the declared shift magnifies errors by {:.0e} within the run, which leaves the result no correct digit; \
         shorten the run, or declare no more of a shift than the kernel needs",
        (drift * settings.steps as f64).exp()
    );
    Error::invalid("t_end", reason)
}

fn lost_to_derivatives(settings: &Settings) -> Error {
    let reason = format!(
        "the kernel differentiates the data, and with {} steps their rounding leaves no correct digit; take fewer \
         steps, or differentiate the data by hand",
        settings.steps
    );
    Error::invalid("steps", reason)
}

fn gains_of(Pass { setup, spectrum, settings, .. }: &Pass<'_>) -> Gains {
    let (recipe, sizes) = (&setup.recipe, setup.sizes());
    // The sizes are Frobenius norms, but for a scalar.
    let columns = if recipe.outline.is_scalar() { 1.0 } else { (recipe.outline.form.cols as f64).sqrt() };
    let scaled = |&(s, size): &Size| size * recipe.scaling.factor(s).norm();
    let whole = sizes.iter().map(scaled).fold(sizes[0].1, f64::max);
    // Noise, and what the data lose, meet the whole kernel.
    let shares =
        recipe.noise / recipe.on_contour(settings.tol) + spectrum.loss(recipe) / (USUAL_ERROR * settings.tol);
    let largest = whole.min(UNLUCKY_PROBE * setup.late_size() + shares * whole);
    let [low, first, largest] = [sizes[0].1, sizes[sizes.len() - 1].1, largest].map(|size| size / columns);
    Gains { low, first, largest }
}
