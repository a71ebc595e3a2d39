//! What starting corrections ask of a kernel, whether it is given in time or by its transform.

use super::correction::JumpWeights;
use super::moments::Moments;
use super::pulses::{Pulses, end_corrections};
use crate::error::Result;
use crate::kernel::{Evaluator, Inverted};
use crate::plan::settings::Settings;
use crate::plan::{Budget, Stats};
use crate::scheme::Multistep;
use crate::weights::in_time::{Filter, Filters};
use crate::weights::{Far, Job, Limit, WHOLE, powers_at_infinity, unless_it_fails};
use std::sync::Arc;

/// The most scalar kernels whose exact convolutions are worth their cost, unless they were asked for.
const MOST_SOURCES: usize = 1024;
/// The runs that give the exact values reach so many times the frequency of `W_0`. Past this rounding there, a kernel
/// that grows is better served without them.
const FINEST: f64 = 500.0;
const MOST_ROUNDING: f64 = 1e-2;

#[derive(Clone, Copy)]
pub(crate) struct Convolution<'a> {
    pub job: Job<'a>,
    pub evaluator: &'a Evaluator,
    pub filters: Option<&'a Filters>,
}

/// How a kernel begins in time.
#[derive(Default)]
pub(crate) struct Powers {
    /// The fractional powers of `t` that solutions begin with, as far as they are known.
    pub fractional: Vec<f64>,
    /// The leading power of `s`, if it was measured.
    pub leading: Option<f64>,
}

impl Convolution<'_> {
    /// Whether the kernel may jump, or change within a step. A mere correction of the data's jump would then be first order.
    pub fn may_be_rough(&self) -> bool {
        let is_smooth = |filter: &Filter| matches!(filter, Filter::Curve(curve, _) if curve.is_on_grid());
        self.filters.is_some_and(|filters| !filters.terms.iter().all(|(filter, _)| is_smooth(filter)))
    }

    /// Whether the start should allow for a part of the kernel that is faster than the steps.
    pub fn has_spike(&self) -> bool {
        let Job { settings, scheme, .. } = self.job;
        let may_allow = settings.start.is_automatic() && settings.steps > 2 && scheme.multistep().is_some();
        may_allow && self.filters.is_some_and(|filters| filters.has_spike(settings.step()))
    }

    /// So many values far beyond the frequencies of the steps, unless the kernel is in time or fails there.
    pub fn far(&self, count: usize, stats: &mut Stats) -> Result<Option<Far>> {
        match self.filters {
            Some(_) => Ok(None),
            None => Far::new(self.job.kernel, self.evaluator, (self.job.settings.step(), count), stats),
        }
    }

    /// `K(∞)`, given those.
    pub fn limit(&self, far: Option<Far>) -> Result<Limit> {
        self.filters.map_or_else(|| Ok(far.map_or(Limit::Unknown, Far::into_limit)), Filters::limit)
    }

    /// Those that the kernel declares.
    pub fn declared_powers(&self) -> Powers {
        Powers { fractional: self.job.kernel.properties().fractional_orders(), leading: None }
    }

    /// Those of its parts too.
    fn known_orders(&self) -> Vec<f64> {
        let (own, formula) = (self.job.kernel.properties(), self.job.kernel.formula());
        formula.map_or(own, |formula| formula.with_powers(own)).fractional_orders()
    }

    /// All that can be had. Where none are known and corrections could use them, they are measured.
    pub fn powers(&self, stats: &mut Stats) -> Result<Powers> {
        let (Job { settings, scheme, kernel }, fractional) = (self.job, self.known_orders());
        if !fractional.is_empty() || self.filters.is_some() || !self.has_cheap_moments() {
            return Ok(Powers { fractional, leading: None });
        }
        let powers = powers_at_infinity(kernel, self.evaluator, settings.step(), stats)?;
        // A power further down than the order of the method does not spoil it.
        let felt = powers.iter().filter(|&&power| powers[0] - power < scheme.order() as f64);
        let fractional = felt.filter(|power| power.fract() != 0.0).map(|power| power.abs()).collect();
        Ok(Powers { fractional, leading: powers.first().copied() })
    }

    /// The correction of the first samples for a jump at `t = 0`, where Lubich's is not to be had.
    pub fn jump_weights(&self, method: &Multistep, is_linear: bool) -> JumpWeights {
        let (weights, scales) = match is_linear && self.filters.is_none() {
            // The transform of the samples must vanish where the symbol is infinite, or the correction never ends.
            true if self.job.scheme.is_conservative() => (vec![-0.5], false),
            true if method.order > 2 => (end_corrections(method.order), true),
            _ => (method.jump_correction(self.job.settings.steps + 1), false),
        };
        JumpWeights { weights, scales }
    }

    /// Whether Lubich's corrections are there to be had, at a modest cost.
    pub fn has_cheap_moments(&self) -> bool {
        let (outline, scheme) = (&self.evaluator.outline, self.job.scheme);
        let Some(Filters { terms, .. }) = self.filters else {
            return scheme.multistep().is_some() && outline.has_entries() && outline.entries <= MOST_SOURCES;
        };
        let is_fractional = !self.known_orders().is_empty();
        // A stage at the start of its step would repeat the one before.
        (scheme.multistep().is_some() || !scheme.offsets().contains(&0.0))
            && terms.len() <= MOST_SOURCES
            && terms.iter().all(|(filter, _)| filter.has_exact_powers(is_fractional))
    }

    /// Whether the data of a convolution need Lubich's corrections to keep the order of the `method` from the first step
    /// on, if its kernel has this `growth` and may be `rough`.
    pub fn wants_moments(&self, method: &Multistep, growth: f64, rough: bool) -> bool {
        let rounding = f64::EPSILON * (FINEST * self.job.settings.steps as f64).powf(growth);
        let is_rough = rough || (growth - growth.round()).abs() > WHOLE;
        self.has_cheap_moments() && (method.order > 2 || growth > 0.0 || is_rough) && rounding < MOST_ROUNDING
    }

    /// The corrections of the data in `K(∂t)·u = f`, taken as the convolution with `K⁻¹`. They need not know the
    /// powers of `t` in `u`. There are none if the inverse cannot be formed, or has a pole right of the axis.
    pub fn inverse_moments(&self, exponents: &[f64], stats: &mut Stats) -> Result<Option<Moments>> {
        let (Job { settings, kernel, .. }, outline) = (self.job, &self.evaluator.outline);
        let is_formed = outline.is_diagonal() || outline.form.rows <= Inverted::MOST_FORMED;
        if self.filters.is_some() || !is_formed || outline.properties.by_rows {
            return Ok(None);
        }
        let kernel = &Inverted { kernel, ranks: &settings.ranks, solves: Arc::default() };
        let moments =
            Convolution { job: Job { kernel, ..self.job }, ..*self }.short_moments(exponents, stats);
        // Each step adds up what the weights before it have aliased.
        let allowed =
            (settings.tol / settings.steps as f64).max(Budget::least_tolerance(outline.properties.noise));
        Ok(unless_it_fails(moments)?.filter(|moments| moments.misfit < allowed))
    }

    /// With corrections at all steps.
    pub fn moments(&self, exponents: &[f64], stats: &mut Stats) -> Result<Moments> {
        match self.filters {
            Some(filters) => Moments::of_filters(self.job, filters, exponents),
            None => {
                Moments::of_kernel(self.job.settings, self.job.kernel, self.evaluator, exponents, None, stats)
            }
        }
    }

    /// The same, but in a long run [pulses](super::pulses) may stand in for the later corrections.
    pub fn short_moments(&self, exponents: &[f64], stats: &mut Stats) -> Result<Moments> {
        let Some(pulses) = Pulses::new(self.job, self.filters, exponents) else {
            return self.moments(exponents, stats);
        };
        let Job { settings, kernel, .. } = self.job;
        let t_end = settings.step() * pulses.corrected as f64;
        let settings = &Settings { t_end, steps: pulses.corrected, ..settings.clone() };
        match self.filters {
            Some(filters) => Moments::of_recursions(Job { settings, ..self.job }, filters, exponents, pulses),
            None => Moments::of_kernel(settings, kernel, self.evaluator, exponents, Some(pulses), stats),
        }
    }
}
