//! What starting corrections ask of a kernel, whether it is given in time or by its transform.

use super::moments::Moments;
use crate::error::Result;
use crate::in_time::{Filter, Filters};
use crate::kernel::Evaluator;
use crate::settings::Start;
use crate::solution::Stats;
use crate::weights::{Job, Limit};

/// The most scalar kernels whose exact convolutions are worth their cost, unless they were asked for.
const MOST_SOURCES: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Convolution<'a> {
    pub job: Job<'a>,
    pub evaluator: &'a Evaluator,
    pub filters: Option<&'a Filters>,
}

impl Convolution<'_> {
    /// Whether data that jump at `t = 0` are corrected for even without a reaction.
    pub fn corrects_jumps(&self) -> bool {
        let start = &self.job.settings.start;
        *start == Start::Jump || (*start == Start::Auto && self.filters.is_some())
    }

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

    /// `K(∞)`.
    pub fn limit(&self, stats: &mut Stats) -> Result<Limit> {
        let by_values = || Limit::of(self.job.kernel, self.evaluator, self.job.settings.step(), stats);
        self.filters.map_or_else(by_values, Filters::limit)
    }

    /// The fractional powers of `t` that solutions begin with, as far as they are known.
    pub fn fractional_orders(&self) -> Vec<f64> {
        let kernel = self.job.kernel;
        let formula = self.corrects_jumps().then(|| kernel.formula()).flatten();
        formula
            .into_iter()
            .fold(kernel.properties(), |own, formula| formula.with_powers(own))
            .fractional_orders()
    }

    /// Whether Lubich's corrections are there to be had, at a modest cost.
    pub fn has_cheap_moments(&self) -> bool {
        let (outline, scheme) = (&self.evaluator.outline, self.job.scheme);
        let Some(Filters { terms, .. }) = self.filters else {
            return scheme.multistep().is_some() && outline.has_entries() && outline.entries <= MOST_SOURCES;
        };
        let is_fractional = !self.fractional_orders().is_empty();
        // A stage at the start of its step would repeat the one before.
        (scheme.multistep().is_some() || !scheme.offsets().contains(&0.0))
            && terms.len() <= MOST_SOURCES
            && terms.iter().all(|(filter, _)| filter.has_exact_powers(is_fractional))
    }

    pub fn moments(&self, exponents: &[f64], stats: &mut Stats) -> Result<Moments> {
        match self.filters {
            Some(filters) => Moments::of_filters(self.job, filters, exponents),
            None => Moments::of_kernel(self.job.settings, self.job.kernel, self.evaluator, exponents, stats),
        }
    }
}
