//! The convolution with a sum of fixed matrices or a kernel in time, step by step: `Σ_k A_k·(f_k(∂t)·g)`.

use super::start::{Data, Run};
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::history::TermWeights;
use crate::plan::resources::Phase;
use crate::plan::{MOST_TIMES, Stats};
use crate::runtime::interrupt::poll;
use crate::start::Convolution;
use crate::stepper::equal::gains_of;
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, SumSetup};
use std::collections::BTreeSet;

/// About so many numbers are made between two reports.
const REPORT_EVERY: usize = 4096;

/// At the given `steps`, or at all.
pub(super) fn convolve_terms(setup: &SumSetup, data: &mut Data, steps: Option<&[usize]>) -> Result<Run> {
    let (&SumSetup { job, ref evaluator, ref recipe, sizes: gains, .. }, form) =
        (setup, setup.recipe.outline.form);
    let wanted = Wanted::new(job, form.rows, steps);
    let unwanted = form.rows as f64 * (recipe.blocks - wanted.count()) as f64;
    let beside = form.cols as f64 * recipe.blocks as f64 - unwanted;
    job.settings.resources.afford(recipe.bytes(job.scheme) + 8.0 * job.scheme.stages() as f64 * beside)?;
    let solution = data.convolve(Convolution { job, evaluator, filters: None }, |samples| {
        let mut stats = Stats { stored_operators: setup.count(), ..Stats::default() };
        let mut stages = wanted.stages(&TermWeights::of_sum(setup, 1)?, None, samples, &mut stats)?;
        wanted.add_families(setup, samples, &mut stages, &mut stats)?;
        job.settings.resources.ranks.sum(&mut stages);
        Ok(wanted.solution(stages, Stats { evaluations: evaluator.count(), ..stats }))
    })?;
    Ok(Run { solution, gains, tol: recipe.scalar_tol, largest: gains[0], measured: 0.0, drift: recipe.drift })
}

/// The same for a kernel in time.
pub(super) fn convolve_filters(
    job: Job,
    filters: &Filters,
    data: &mut Data,
    steps: Option<&[usize]>,
) -> Result<Run> {
    job.settings.resources.afford(filters.bytes(true))?;
    let (evaluator, wanted) = (&filters.evaluator(job, data.shape)?, Wanted::new(job, filters.rows, steps));
    let solution = data.convolve(Convolution { job, evaluator, filters: Some(filters) }, |samples| {
        let (first, mut stats) = (filters.first_entries(), filters.stats());
        let stages = wanted.stages(&TermWeights::of_filters(filters), Some(&first), samples, &mut stats)?;
        Ok(wanted.solution(stages, stats))
    })?;
    Ok(Run { solution, gains: gains_of(filters), tol: 0.0, largest: 0.0, measured: 0.0, drift: 0.0 })
}

/// The part of a result that has to be made.
struct Wanted<'a> {
    job: Job<'a>,
    rows: usize,
    steps: Option<&'a [usize]>,
    /// In order, unless all are needed.
    blocks: Option<Vec<usize>>,
}

impl<'a> Wanted<'a> {
    fn new(job: Job<'a>, rows: usize, steps: Option<&'a [usize]>) -> Self {
        // A grid value needs its own block alone, unless the method carries the one before.
        let blocks = steps.filter(|_| job.scheme.output().0 == 0.0).map(|steps| {
            let blocks = steps.iter().filter_map(|&step| job.scheme.blocks(step).checked_sub(1));
            Vec::from_iter(BTreeSet::from_iter(blocks))
        });
        Self { job, rows, steps, blocks }
    }

    fn count(&self) -> usize {
        self.blocks.as_ref().map_or(self.job.scheme.blocks(self.job.settings.steps), Vec::len)
    }

    fn block(&self, index: usize) -> usize {
        self.blocks.as_ref().map_or(index, |blocks| blocks[index])
    }

    /// The stage values of those blocks. The entries of `W_0` come `first`, unless the `terms` are delayed and hold it.
    fn stages(
        &self,
        terms: &TermWeights,
        first: Option<&[(usize, usize, f64)]>,
        samples: &[f64],
        stats: &mut Stats,
    ) -> Result<Vec<f64>> {
        let Job { settings, scheme, .. } = self.job;
        let (blocks, size) = (scheme.blocks(settings.steps), scheme.stages() * self.rows);
        let (mut signals, mut stages) = (terms.signals(), vec![0.0; self.count() * size]);
        let (width, mut taken, mut until_report) = (samples.len() / blocks, 0, 0usize);
        for (index, out) in stages.chunks_exact_mut(size).enumerate() {
            let block = self.block(index);
            while taken < block + usize::from(first.is_none()) {
                if until_report == 0 {
                    settings.resources.report(Phase::Marching, taken, blocks)?;
                    poll();
                    until_report = REPORT_EVERY;
                }
                until_report = until_report.saturating_sub(size * width);
                signals.push(&samples[taken * width..][..width], stats)?;
                taken += 1;
            }
            signals.add_products(out, stats)?;
            for &(row, col, weight) in first.unwrap_or_default() {
                out[row] += weight * samples[block * width + col];
            }
        }
        Ok(stages)
    }

    /// Adds the families of a sum to those `stages` that the result needs.
    fn add_families(
        &self,
        setup: &SumSetup<'_>,
        samples: &[f64],
        stages: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let (Job { settings, scheme, .. }, recipe, rows) = (self.job, &setup.recipe, self.rows);
        let (m, growth) = (scheme.stages(), |block: usize| (recipe.drift * block as f64).exp());
        for weights in setup.family_weights(false)? {
            // Its weights are bounded, so the data are scaled down as fast as a shift lets them grow.
            let mut history = weights();
            for (block, values) in samples.chunks_exact(m * recipe.outline.form.cols).enumerate() {
                let growth = growth(block);
                history.push(&Vec::from_iter(values.iter().map(|value| value / growth)));
            }
            let is_needed = |place: &usize| self.blocks.is_none() || scheme.output().1[place % m] != 0.0;
            let places = Vec::from_iter((0..self.count() * m).filter(is_needed));
            for (pass, some) in places.chunks(MOST_TIMES).enumerate() {
                settings.resources.report(Phase::Evaluating, pass * MOST_TIMES, places.len())?;
                let times = Vec::from_iter(some.iter().map(|place| (self.block(place / m), place % m)));
                let mut sums = vec![0.0; rows * times.len()];
                let [matvecs, operator_reads] = history.at(&times, &mut sums);
                stats.add_work(Stats { matvecs, operator_reads, ..Stats::default() });
                for ((place, time), sum) in some.iter().zip(&times).zip(sums.chunks_exact(rows)) {
                    add_scaled(&mut stages[place * rows..], growth(time.0), sum);
                }
            }
        }
        Ok(())
    }

    fn solution(&self, stages: Vec<f64>, stats: Stats) -> Solution {
        let Job { settings, scheme, .. } = self.job;
        let mut solution = Solution::on_grid(settings, scheme, self.rows);
        solution.take_stages(scheme, stages);
        if let Some(steps) = self.steps {
            // The blocks at hand have passed for those of a shorter run.
            let point = |&step: &usize| match &self.blocks {
                Some(blocks) => {
                    blocks.partition_point(|&block| block < scheme.blocks(step)) - scheme.blocks(0)
                }
                None => step,
            };
            solution.choose(&Vec::from_iter(steps.iter().map(point)));
            solution.label(steps);
        }
        solution.stats = stats;
        solution
    }
}
