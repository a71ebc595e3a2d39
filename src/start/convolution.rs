//! What the start asks of a kernel, whether it is given in time or by its transform.

use super::decision::KernelFacts;
use crate::algebra::{ONE, peak};
use crate::error::Result;
use crate::kernel::{Evaluator, Inverted, Value};
use crate::plan::Stats;
use crate::weights::in_time::{Filter, Filters};
use crate::weights::{Far, Job, Limit, powers_at_infinity};

/// Up to so many entries, work on each of them costs little beside the march.
const FEW_ENTRIES: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) struct Convolution<'a> {
    pub job: Job<'a>,
    pub evaluator: &'a Evaluator,
    pub filters: Option<&'a Filters>,
}

/// What the kernel leaves of an equation at `t = 0`, which is `limit·G + F = rhs`.
pub(crate) struct Outlook {
    pub limit: Limit,
    pub rhs: Vec<f64>,
    /// The power of `s` that the kernel's size follows.
    pub growth: Option<f64>,
}

impl Outlook {
    pub fn of_limit(limit: Limit, f: &[f64]) -> Self {
        let growth = match limit {
            Limit::Zero => Some(f64::NEG_INFINITY),
            Limit::Finite(_) => Some(0.0),
            Limit::Infinite(growth) => Some(growth),
            Limit::Unknown => None,
        };
        Self { limit, rhs: f.to_vec(), growth }
    }
}

impl Convolution<'_> {
    /// So many values of a kernel of `s`, far beyond the frequencies of the steps, unless it fails there.
    pub fn far(&self, count: usize, stats: &mut Stats) -> Result<Option<Far>> {
        Far::new(self.job.kernel, self.evaluator, self.job.settings.step(), count, stats)
    }

    /// For the data `f(0)`, from `count` values of a kernel of `s`.
    pub fn outlook(&self, f: &[f64], has_reaction: bool, count: usize, stats: &mut Stats) -> Result<Outlook> {
        if let Some(filters) = self.filters {
            return Ok(Outlook::of_limit(filters.limit()?, f));
        }
        let Some(far) = self.far(count, stats)? else {
            return Ok(Outlook::of_limit(Limit::Unknown, f));
        };
        let growth = far.growth();
        let (limit, rhs) = if has_reaction
            || self.evaluator.outline.is_scalar()
            || !(self.has_few_entries() || far.is_mixed())
        {
            (far.into_limit(), f.to_vec())
        } else {
            // Where the limit of a matrix is singular or infinite, `K⁻¹·f` may still have one.
            match (far.solve(f)?, Limit::of_growth(growth)) {
                (Some(integrand), _) if peak(&integrand) > 0.0 => {
                    (Limit::Finite(Value::Scalar(ONE)), integrand)
                }
                (None, None) => return Ok(Outlook::of_limit(Limit::Unknown, f)),
                (_, limit) => (limit.unwrap_or(Limit::Zero), f.to_vec()),
            }
        };
        Ok(Outlook { limit, rhs, growth: Some(growth) })
    }

    /// What the kernel declares, or shows without an evaluation.
    pub fn facts(&self) -> KernelFacts {
        let (Job { settings, scheme, kernel }, outline) = (self.job, &self.evaluator.outline);
        let fractional = kernel.properties().fractional_orders();
        let Some(filters) = self.filters else {
            let is_formed = outline.is_diagonal() || outline.form.rows <= Inverted::MOST_FORMED;
            return KernelFacts {
                fractional,
                has_moments: scheme.multistep().is_some() && self.has_few_entries(),
                has_inverse: is_formed && !outline.properties.by_rows,
                ..KernelFacts::default()
            };
        };
        let is_fractional = !self.known_orders().is_empty();
        let all = |holds: &dyn Fn(&Filter) -> bool| filters.terms.iter().all(|(filter, _)| holds(filter));
        KernelFacts {
            is_in_time: true,
            fractional,
            is_rough: !all(&|filter| matches!(filter, Filter::Curve(curve, _) if curve.is_on_grid())),
            has_spike: filters.has_spike(settings.step()),
            // A stage at the start of its step would repeat the one before.
            has_moments: (scheme.multistep().is_some() || !scheme.offsets().contains(&0.0))
                && filters.terms.len() <= FEW_ENTRIES
                && all(&|filter| filter.has_exact_powers(is_fractional)),
            ..KernelFacts::default()
        }
    }

    /// Adds the fractional powers of the kernel's parts. If it has none and corrections could use them, measures them.
    pub fn find_powers(&self, facts: &mut KernelFacts, stats: &mut Stats) -> Result<()> {
        facts.fractional = self.known_orders();
        if !facts.fractional.is_empty() || facts.is_in_time || !facts.has_moments {
            return Ok(());
        }
        let powers = powers_at_infinity(self.job.kernel, self.evaluator, self.job.settings.step(), stats)?;
        // A power further down than the order of the method does not spoil it.
        let felt = powers.iter().filter(|&&power| powers[0] - power < self.job.scheme.order() as f64);
        facts.fractional = felt.filter(|power| power.fract() != 0.0).map(|power| power.abs()).collect();
        if facts.growth > Some(0.0) && powers.first() > Some(&0.0) {
            // The slope of the kernel's size is the rougher measure.
            facts.growth = Some(powers[0]);
        }
        Ok(())
    }

    fn known_orders(&self) -> Vec<f64> {
        let (declared, formula) = (self.job.kernel.properties(), self.job.kernel.formula());
        formula.map_or(declared, |formula| formula.with_powers(declared)).fractional_orders()
    }

    fn has_few_entries(&self) -> bool {
        self.evaluator.outline.has_entries() && self.evaluator.outline.entries <= FEW_ENTRIES
    }
}
