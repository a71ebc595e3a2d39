//! The convolution with a sum of fixed matrices or a kernel in time, step by step: `Σ_k A_k·(f_k(∂t)·g)`.

use super::start::{Beginning, Data};
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::history::TermWeights;
use crate::plan::resources::Phase;
use crate::plan::{MOST_TIMES, Stats};
use crate::runtime::interrupt::poll;
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Job, SumSetup};

/// About so many numbers are made between two reports.
const REPORT_EVERY: usize = 4096;

/// At the given `steps`, or at all.
pub(super) fn convolve_terms(
    job: Job<'_>,
    setup: &SumSetup<'_>,
    data: &mut Data<'_>,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    let (recipe, form, m) = (&setup.recipe, setup.recipe.outline.form, job.scheme.stages());
    let wanted = Wanted::new(job, form.rows, steps);
    let unwanted = form.rows as f64 * (recipe.blocks - wanted.count()) as f64;
    let of_data = form.cols as f64 * recipe.blocks as f64;
    job.settings.resources.afford(recipe.bytes(job.scheme) + 8.0 * m as f64 * (of_data - unwanted))?;
    let (initial, mut samples) = data.read(job)?;
    let beginning = Beginning::new(job, &setup.evaluator, None, initial, &mut samples)?;

    let mut stats = Stats { stored_operators: setup.count(), ..Stats::default() };
    let mut stages = wanted.stages(&TermWeights::of_sum(setup, 1)?, None, &samples, &mut stats)?;
    wanted.add_families(setup, &samples, &mut stages, &mut stats)?;
    job.settings.resources.ranks.sum(&mut stages);
    Ok(wanted.solution(stages, Stats { evaluations: setup.evaluator.count(), ..stats }, &beginning))
}

/// The same for a kernel in time.
pub(super) fn convolve_filters(
    job: Job<'_>,
    filters: &Filters,
    data: &mut Data<'_>,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    job.settings.resources.afford(filters.bytes(true))?;
    let (evaluator, wanted) = (filters.evaluator(job, data.shape)?, Wanted::new(job, filters.rows, steps));
    let (initial, mut samples) = data.read(job)?;
    let beginning = Beginning::new(job, &evaluator, Some(filters), initial, &mut samples)?;

    let (mut first, mut stats) = (Vec::new(), filters.stats());
    filters.for_first_weight(|row, col, weight| first.push((row, col, weight)));
    let stages = wanted.stages(&TermWeights::of_filters(filters), Some(&first), &samples, &mut stats)?;
    Ok(wanted.solution(stages, stats, &beginning))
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
            let mut blocks =
                Vec::from_iter(steps.iter().filter_map(|&step| job.scheme.blocks(step).checked_sub(1)));
            blocks.sort_unstable();
            blocks.dedup();
            blocks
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

    fn solution(&self, stages: Vec<f64>, stats: Stats, beginning: &Beginning) -> Solution {
        let (Job { settings, scheme, .. }, rows) = (self.job, self.rows);
        let mut solution = Solution::on_grid(settings, scheme, rows);
        if let Some((steps, blocks)) = self.steps.zip(self.blocks.as_ref()) {
            solution.values = vec![0.0; steps.len() * rows];
            for (&step, value) in steps.iter().zip(solution.values.chunks_exact_mut(rows)) {
                let Ok(index) = blocks.binary_search(&scheme.blocks(step).wrapping_sub(1)) else { continue };
                let block = stages[index * scheme.stages() * rows..].chunks_exact(rows);
                scheme
                    .output()
                    .1
                    .iter()
                    .zip(block)
                    .for_each(|(&weight, stage)| add_scaled(value, weight, stage));
            }
            solution.label(steps);
        } else {
            solution.take_stages(scheme, stages);
            self.steps.into_iter().for_each(|steps| solution.choose(steps));
        }
        solution.stats = stats;
        beginning.correct(&mut solution);
        solution
    }
}
