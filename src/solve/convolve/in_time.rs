//! The convolution with a kernel in time, step by step.

use super::start::{Beginning, Data};
use crate::algebra::number::Number;
use crate::error::Result;
use crate::history::{PastWeights, Source};
use crate::plan::settings::Phase;
use crate::stepper::solution::Solution;
use crate::weights::Job;
use crate::weights::in_time::Filters;

/// At the given `steps`, or at all.
pub(super) fn convolve_filters<T: Number>(
    job: Job<'_>,
    filters: &Filters,
    data: &mut Data<'_, T>,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    let (Job { settings, scheme, kernel }, &Filters { rows, cols, stages: m, blocks, .. }) = (job, filters);
    settings.afford(filters.plan().memory)?;
    let evaluator = &filters.evaluator(job, data.shape)?;
    let (initial, mut samples) = data.read(job)?;
    let beginning = Beginning::new(job, evaluator, Some(filters), initial, &mut samples)?;

    let (weights, mut first, size) = (PastWeights::of_filters(filters), Vec::new(), rows.max(cols));
    filters.for_first_weight(|row, col, weight| first.push((row, col, weight)));
    let (mut past, mut solution) =
        (weights.start(Source { kernel, evaluator }), Solution::on_grid(settings, scheme, rows));
    solution.stats = filters.stats();
    let (mut stages, mut padded, mut sums) =
        (vec![0.0; blocks * m * rows], vec![0.0; m * size], vec![0.0; m * size]);
    for (block, (data, out)) in
        samples.chunks_exact(m * cols).zip(stages.chunks_exact_mut(m * rows)).enumerate()
    {
        if block % (1 + 4096 / first.len().max(1)) == 0 {
            settings.report(Phase::Marching, block, blocks)?;
        }
        past.influence(&mut sums, &mut solution.stats);
        for stage in 0..m {
            out[stage * rows..][..rows].copy_from_slice(&sums[stage * size..][..rows]);
            padded[stage * size..][..cols].copy_from_slice(&data[stage * cols..][..cols]);
        }
        first.iter().for_each(|&(row, col, weight)| out[row] += weight * data[col]);
        past.push(&padded, &[], &mut solution.stats)?;
    }
    solution.take_stages(scheme, stages);
    steps.into_iter().for_each(|steps| solution.choose(steps));
    beginning.correct(&mut solution);
    Ok(solution)
}
