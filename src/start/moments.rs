//! `K(∂t)` applied to the powers `(t/τ)^γ`: exactly, and the error of the quadrature.

use super::convolution::Convolution;
use super::decision::Corrections;
use super::pulses::Pulses;
use crate::algebra::add_scaled;
use crate::algebra::fourier::Convolver;
use crate::error::{Error, Result, require};
use crate::kernel::{Evaluator, Term};
use crate::plan::settings::Settings;
use crate::plan::{Budget, Stats, Subtask};
use crate::runtime::map_all;
use crate::scheme::{Method, Multistep};
use crate::weights::in_time::{Filters, power_errors};
use crate::weights::operators::Slot;
use crate::weights::{Job, Responses};
use std::sync::Arc;

/// The most steps that a correction may couple.
pub(super) const FIRST_STEPS: usize = 10;
/// This method stands in for the exact convolution with a kernel of `s`.
const EXACT: Method = Method::Radau(5);
/// Its error at step `n` falls like `n^(-9)`, so this many first steps are computed again with as many substeps each.
const REFINEMENT: usize = 24;
/// The sequences that are held while errors are worked out: the FFTs', and the Legendre moments of a kernel in time.
const FFT_SEQUENCES: usize = 16;
const LEGENDRE_SEQUENCES: usize = 24;

/// Steps are counted by their stages, if the method has any.
#[derive(Default)]
pub(super) struct Moments {
    /// Where each source, which is a scalar kernel, acts, and its factor there.
    pub slots: Vec<(Slot, f64)>,
    pub pulses: Pulses,
    /// The largest error of Cauchy's formula in the runs that gave them.
    pub misfit: f64,
    /// Per source and exponent. The errors are those that the pulses leave.
    sources: Vec<Vec<PowerErrors>>,
}

/// Of one source and one power, from `t = 0` on: the first exact values, and all errors.
type PowerErrors = (Vec<f64>, Vec<f64>);

impl Moments {
    /// For those `exponents` of the `corrections` that the fit takes.
    pub fn new(
        Convolution { job, evaluator, filters }: Convolution<'_>,
        corrections: &Corrections,
        exponents: &[f64],
        stats: &mut Stats,
    ) -> Result<Self> {
        let (mut moments, mut settings) = (Self::default(), job.settings.since_start());
        if let Some(end) = corrections.end {
            (settings.t_end, settings.steps) = (settings.step() * end as f64, end);
            moments.pulses = Pulses::of_powers(job.scheme, exponents);
        }
        let (job, formula) = (Job { settings: &settings, ..job }, job.kernel.formula());
        let is_integral = |term: &Arc<Term>| {
            term.power < 0.0 && term.factors.is_empty() && term.matrix.is_none() && term.coefficient.im == 0.0
        };
        match (filters, formula.as_ref().and_then(|formula| formula.terms().ok()), job.scheme.multistep()) {
            (Some(filters), ..) => moments.add_filters(job, filters, exponents)?,
            (_, Some(terms @ [_, ..]), Some(method)) if terms.iter().all(is_integral) => {
                moments.add_integrals(&settings, method, evaluator, terms, exponents)?
            }
            _ => moments.add_entries(job, evaluator, exponents, stats)?,
        }
        Ok(moments)
    }

    #[inline]
    pub fn of(&self, slot: &Slot, exponent: usize) -> &(Vec<f64>, Vec<f64>) {
        &self.sources[slot.source as usize][exponent]
    }

    /// For a kernel in time.
    fn add_filters(&mut self, job: Job<'_>, filters: &Filters, exponents: &[f64]) -> Result<()> {
        let Job { settings, scheme, .. } = job;
        let sequences = filters.terms.len() * exponents.len() + FFT_SEQUENCES + LEGENDRE_SEQUENCES;
        settings.resources.afford(
            filters.plan().memory + 8.0 * (settings.steps * scheme.stages()) as f64 * sequences as f64,
        )?;
        for (source, (filter, entries)) in filters.terms.iter().enumerate() {
            let slots = entries.iter().map(|entry| (Slot::new(entry.row, entry.col, source), entry.factor));
            self.slots.extend(slots);
            let weights = filter.weights(settings.steps);
            let powers = power_errors(job, filter, &weights, exponents)?.ok_or_else(|| {
                let reason = "they cannot be had for a product with a kernel in time, or its sum with a K(s); \
                              give the whole kernel in time, or use the auto start";
                Error::invalid("exponents", reason)
            })?;
            self.add_source(&weights, powers);
        }
        Ok(())
    }

    /// For `terms` that are fractional integrals, in closed form.
    fn add_integrals(
        &mut self,
        settings: &Settings,
        method: &Multistep,
        evaluator: &Evaluator,
        terms: &[Arc<Term>],
        exponents: &[f64],
    ) -> Result<()> {
        let (count, step, parts) = (settings.steps + 1, settings.step(), evaluator.data().field.parts());
        settings
            .resources
            .afford(8.0 * count as f64 * (terms.len() * (exponents.len() + 1) + FFT_SEQUENCES) as f64)?;
        let (all, mut weights) = (Vec::from_iter(0..evaluator.outline.form.cols / parts), Vec::new());
        for (source, term) in terms.iter().enumerate() {
            let rows =
                term.components.as_deref().unwrap_or(&all).iter().flat_map(|i| i * parts..(i + 1) * parts);
            self.slots.extend(
                rows.map(|i| (Slot::new(i, i, source), term.coefficient.re * step.powf(-term.power))),
            );
            weights.push(method.power_weights(term.power, count));
        }
        self.add_sources(&weights, exponents, |source, k| {
            let (order, exponent) = (-terms[source].power, exponents[k]);
            let scale = libm::tgamma(exponent + 1.0) / libm::tgamma(exponent + order + 1.0);
            (0..count).map(|n| scale * (n as f64).powf(exponent + order)).collect()
        });
        Ok(())
    }

    /// For any kernel with entries, from more evaluations: `K(∂t)·t^γ = Γ(γ + 1)·(K·s^(-γ))(∂t)·1`.
    fn add_entries(
        &mut self,
        Job { settings, kernel, .. }: Job<'_>,
        evaluator: &Evaluator,
        exponents: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let (steps, step, outline) = (settings.steps, settings.step(), &evaluator.outline);
        settings.resources.afford(24.0 * (outline.entries * (exponents.len() + 1)) as f64 * steps as f64)?;
        let tol = Subtask::Moments.tolerance(settings.tol).max(Budget::above(outline.properties.noise));
        // Per exponent and source, the weights of `K·s^(-γ)` in a run of this length.
        let mut run = |method: Method, t_end: f64, steps: usize, exponents: &[f64]| -> Result<_> {
            let settings = Settings { method, t_end, steps, tol, ..settings.clone() };
            let responses = Responses::new(&settings, kernel, evaluator.data())?;
            stats.evaluations += responses.evaluations();
            self.misfit = self.misfit.max(responses.misfit());
            let weights = Vec::from_iter(exponents.iter().map(|exponent| responses.of_power(-exponent)));
            self.slots = responses.pattern.slots.into_iter().map(|slot| (slot, 1.0)).collect();
            Ok(weights)
        };
        let fine = run(EXACT, step * REFINEMENT as f64, REFINEMENT * REFINEMENT, exponents)?;
        let coarse =
            if steps > REFINEMENT { run(EXACT, settings.t_end, steps, exponents)? } else { Vec::new() };
        let weights = run(settings.method.clone(), settings.t_end, steps, &[0.0])?.remove(0);
        require(coarse.iter().chain(&fine).all(|sources| sources.len() == weights.len()), "kernel", || {
            "its sparsity pattern changes with the frequency; store explicit zeros".into()
        })?;
        self.add_sources(&weights, exponents, |source, k| {
            let scale = libm::tgamma(exponents[k] + 1.0) / step.powf(exponents[k]);
            let first = partial_sums(&fine[k][source]).step_by(REFINEMENT);
            let later = coarse.get(k).into_iter().flat_map(|sources| partial_sums(&sources[source]));
            first.chain(later.skip(REFINEMENT + 1)).take(steps + 1).map(|sum| scale * sum).collect()
        });
        Ok(())
    }

    /// From the `weights` of a multistep method for each source, and the `exact` values for a source and an exponent.
    fn add_sources(
        &mut self,
        weights: &[Vec<f64>],
        exponents: &[f64],
        exact: impl Fn(usize, usize) -> Vec<f64> + Sync,
    ) {
        let work = 32 * weights[0].len() * exponents.len();
        let of_source = |(source, weights): (usize, &Vec<f64>)| {
            let convolver = Convolver::new(weights);
            map_all(exponents.iter().enumerate(), work, |(k, &exponent)| {
                let mut errors = exact(source, k);
                let exact = errors[..errors.len().min(FIRST_STEPS + 1)].to_vec();
                convolver.add_to(&mut errors, -1.0, |n| if n == 0 { 0.0 } else { (n as f64).powf(exponent) });
                (exact, errors)
            })
        };
        // The threads share the sources, or else the exponents of the only one.
        let sources = map_all(weights.iter().enumerate(), work * (weights.len() - 1), of_source);
        weights.iter().zip(sources).for_each(|(weights, powers)| self.add_source(weights, powers));
    }

    fn add_source(&mut self, weights: &[f64], mut powers: Vec<PowerErrors>) {
        for ((_, errors), heights) in powers.iter_mut().zip(&self.pulses.heights) {
            (1..heights.len()).for_each(|step| add_scaled(&mut errors[step..], -heights[step], weights));
        }
        self.sources.push(powers);
    }
}

/// From the empty one on.
fn partial_sums(terms: &[f64]) -> impl Iterator<Item = f64> {
    [0.0].iter().chain(terms).scan(0.0, |sum, term| {
        *sum += term;
        Some(*sum)
    })
}
