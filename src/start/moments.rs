//! `K(∂t)` applied to the powers `(t/τ)^γ`: exactly, and the error of the quadrature. For `K = s^(-α)`,
//!
//! ```text
//! exact_n = τ^α·n^(γ + α)·Γ(γ + 1)/Γ(γ + α + 1).
//! ```
//!
//! Source: Lubich, *Discretized fractional calculus*.

use super::pulses::Pulses;
use crate::algebra::fourier::Convolver;
use crate::error::{Error, Result, require};
use crate::kernel::{Evaluator, Kernel};
use crate::plan::settings::Settings;
use crate::plan::{Stats, Subtask};
use crate::runtime::map_all;
use crate::scheme::{Method, Multistep};
use crate::weights::in_time::{Filters, power_errors};
use crate::weights::operators::Slot;
use crate::weights::{Job, Responses};

/// The most steps that a correction may couple.
pub(crate) const FIRST_STEPS: usize = 10;

/// Radau IIA stands in for the exact convolution. Its error at step `n` falls like `n^(-9)`, so the
/// first `REFINEMENT` steps are computed again with that many substeps each.
const STAGES: usize = 5;
const REFINEMENT: usize = 24;

/// Steps are counted by their stages, if the method has any.
pub(crate) struct Moments {
    /// Where each source acts, and its factor there.
    pub slots: Vec<(Slot, f64)>,
    pub(crate) pulses: Option<Pulses>,
    /// The largest error of Cauchy's formula in the runs that gave them.
    pub(crate) misfit: f64,
    exponents: usize,
    /// Per source and exponent: the exact values at the first steps, and the errors at all steps.
    exact: Vec<Vec<f64>>,
    errors: Vec<Vec<f64>>,
}

impl Moments {
    pub fn exact(&self, step: usize, exponent: usize, slot: &Slot) -> f64 {
        self.exact[slot.source as usize * self.exponents + exponent][step]
    }

    #[inline]
    pub fn error(&self, step: usize, exponent: usize, slot: &Slot) -> f64 {
        self.errors[slot.source as usize * self.exponents + exponent][step]
    }

    /// For a kernel in time.
    pub fn of_filters(
        Job { settings, scheme, .. }: Job<'_>,
        filters: &Filters,
        exponents: &[f64],
    ) -> Result<Self> {
        let each = 8.0 * (settings.steps * scheme.stages()) as f64;
        settings
            .afford(filters.plan().memory + each * (filters.terms.len() * exponents.len() + 40) as f64)?;
        let (mut slots, mut all) = (Vec::new(), Vec::new());
        for (source, (filter, entries)) in filters.terms.iter().enumerate() {
            slots.extend(entries.iter().map(|entry| (Slot::new(entry.row, entry.col, source), entry.factor)));
            all.extend(power_errors(settings, scheme, filter, exponents)?.ok_or_else(|| {
                let reason = "they cannot be had for a product with a kernel in time, or its sum with a K(s); \
                              give the whole kernel in time, or use the auto start";
                Error::invalid("exponents", reason)
            })?);
        }
        let (exact, errors) = all.into_iter().unzip();
        Ok(Self { slots, exponents: exponents.len(), exact, errors, pulses: None, misfit: 0.0 })
    }

    /// The same beside `pulses`.
    pub(crate) fn of_recursions(
        job: Job<'_>,
        filters: &Filters,
        exponents: &[f64],
        pulses: Pulses,
    ) -> Result<Self> {
        let weights = filters.terms.iter().map(|(filter, _)| filter.weights(job.settings.steps));
        Ok(Self::of_filters(job, filters, exponents)?.beside(pulses, weights))
    }

    /// With the errors that the `pulses` leave, given the `weights` of each source.
    fn beside(mut self, pulses: Pulses, weights: impl Iterator<Item = impl AsRef<[f64]>>) -> Self {
        for (weights, errors) in weights.zip(self.errors.chunks_mut(self.exponents.max(1))) {
            errors
                .iter_mut()
                .enumerate()
                .for_each(|(k, errors)| pulses.subtract(k, weights.as_ref(), errors));
        }
        Self { pulses: Some(pulses), ..self }
    }

    /// For the kernel `s^(-order)` on each component, in closed form.
    pub fn of_powers(
        settings: &Settings,
        method: &Multistep,
        orders: &[f64],
        exponents: &[f64],
    ) -> Result<Self> {
        let (count, step) = (settings.steps + 1, settings.step());
        let mut distinct = orders.to_vec();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        settings.afford(8.0 * count as f64 * (distinct.len() * (exponents.len() + 1) + 16) as f64)?;
        let slots = orders
            .iter()
            .enumerate()
            .map(|(i, order)| Slot::new(i, i, distinct.partition_point(|other| other < order)))
            .collect();
        let of_order =
            |&order: &f64| method.power_weights(-order, count).into_iter().map(move |w| w * step.powf(order));
        let weights: Vec<f64> = distinct.iter().flat_map(of_order).collect();
        Ok(Self::new(slots, &weights, count, exponents, |k, source| {
            let (exponent, order) = (exponents[k], distinct[source]);
            let scale =
                libm::tgamma(exponent + 1.0) / libm::tgamma(exponent + order + 1.0) * step.powf(order);
            (0..count).map(|n| scale * (n as f64).powf(exponent + order)).collect()
        }))
    }

    /// For any kernel with entries, from more evaluations: `K(∂t)·t^γ = Γ(γ + 1)·(K·s^(-γ))(∂t)·1`.
    pub(crate) fn of_kernel(
        own: &Settings,
        kernel: &dyn Kernel,
        evaluator: &Evaluator,
        exponents: &[f64],
        pulses: Option<Pulses>,
        stats: &mut Stats,
    ) -> Result<Self> {
        let (steps, step) = (own.steps, own.step());
        own.afford(24.0 * (evaluator.outline.entries * (exponents.len() + 1)) as f64 * steps as f64)?;
        let tol = Subtask::Moments.tolerance(own.tol).max(10.0 * evaluator.outline.properties.noise);
        let mut misfit = 0f64;
        let mut respond = |method: Method, t_end: f64, steps: usize| {
            let settings = Settings { method, t_end, steps, tol, ..own.clone() };
            Responses::new(&settings, kernel, evaluator.data()).inspect(|responses| {
                stats.evaluations += responses.setup.evaluator.count();
                misfit = misfit.max(responses.misfit());
            })
        };
        // Per exponent and source, the response to a unit step at each grid point.
        let to_unit_step = |responses: Responses| -> Vec<Vec<Vec<f64>>> {
            let add = |sum: &mut f64, term: f64| Some(*sum + term).inspect(|&next| *sum = next);
            let accumulate = |terms: Vec<f64>| [0.0].into_iter().chain(terms).scan(0.0, add).collect();
            exponents
                .iter()
                .map(|exponent| responses.of_power(-exponent).into_iter().map(accumulate).collect())
                .collect()
        };
        let fine =
            to_unit_step(respond(Method::Radau(STAGES), step * REFINEMENT as f64, REFINEMENT * REFINEMENT)?);
        let coarse = match steps {
            ..=REFINEMENT => Vec::new(),
            _ => to_unit_step(respond(Method::Radau(STAGES), own.t_end, steps)?),
        };
        let responses = respond(own.method.clone(), own.t_end, steps)?;
        let (weights, slots) = (responses.of_power(0.0).concat(), responses.slots);
        let same_pattern =
            coarse.iter().chain(&fine).all(|sources| sources.len() * (steps + 1) == weights.len());
        require(same_pattern, "kernel", || {
            "its sparsity pattern changes with the frequency; store explicit zeros".into()
        })?;
        let moments = Self::new(slots, &weights, steps + 1, exponents, |k, source| {
            let scale = libm::tgamma(exponents[k] + 1.0) / step.powf(exponents[k]);
            let at = |n: usize| {
                if n <= REFINEMENT { fine[k][source][n * REFINEMENT] } else { coarse[k][source][n] }
            };
            (0..=steps).map(|n| scale * at(n)).collect()
        });
        Ok(pulses
            .into_iter()
            .fold(Self { misfit, ..moments }, |own, pulses| own.beside(pulses, weights.chunks(steps + 1))))
    }

    /// From `count` weights per source, and the exact values for each exponent and source.
    fn new(
        slots: Vec<Slot>,
        weights: &[f64],
        count: usize,
        exponents: &[f64],
        exact: impl Fn(usize, usize) -> Vec<f64> + Sync,
    ) -> Self {
        let work = 32 * count * exponents.len();
        let of_source = |(source, weights)| {
            let convolver = Convolver::new(weights);
            map_all(exponents.iter().enumerate(), work, |(k, &exponent)| {
                let mut values = exact(k, source);
                let first = values[..count.min(FIRST_STEPS + 1)].to_vec();
                convolver.add_to(&mut values, -1.0, |n| if n == 0 { 0.0 } else { (n as f64).powf(exponent) });
                (first, values)
            })
        };
        // The threads share the sources, or else the exponents of the only one.
        let sources = weights.chunks_exact(count).enumerate();
        let both = map_all(sources, work * (weights.len() / count - 1), of_source);
        let (exact, errors) = both.into_iter().flatten().unzip();
        Self {
            slots: slots.into_iter().map(|slot| (slot, 1.0)).collect(),
            exponents: exponents.len(),
            exact,
            errors,
            pulses: None,
            misfit: 0.0,
        }
    }
}
