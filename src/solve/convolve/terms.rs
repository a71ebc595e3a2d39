//! The convolution with a sum of fixed matrices, in time: `Σ_k A_k·(f_k(∂t)·g)`.

use super::start::{Beginning, Data};
use crate::algebra::add_scaled;
use crate::algebra::number::Number;
use crate::error::Result;
use crate::history::{TermWeights, families};
use crate::plan::MOST_TIMES;
use crate::plan::settings::Phase;
use crate::stepper::solution::Solution;
use crate::weights::{Job, SumSetup};

/// At the given `steps`, or at all.
pub(super) fn convolve_terms<T: Number>(
    job: Job<'_>,
    setup: &SumSetup<'_>,
    data: &mut Data<'_, T>,
    steps: Option<&[usize]>,
) -> Result<Solution> {
    let (Job { settings, scheme, .. }, recipe) = (job, &setup.recipe);
    let (form, m, (carry, output)) = (recipe.outline.form, scheme.stages(), scheme.output());
    // A grid value needs its own block alone, unless the method carries the one before.
    let alone = steps.filter(|_| carry == 0.0);
    let mut blocks = match alone {
        Some(steps) => steps.iter().filter_map(|&step| scheme.blocks(step).checked_sub(1)).collect(),
        None => Vec::from_iter(0..recipe.blocks),
    };
    blocks.sort_unstable();
    blocks.dedup();
    let unwanted = 8.0 * (form.rows * m) as f64 * (recipe.blocks - blocks.len()) as f64;
    settings
        .afford(recipe.bytes(scheme) + (8.0 * (form.cols * m) as f64 * recipe.blocks as f64 - unwanted))?;

    let (initial, mut samples) = data.read(job)?;
    let beginning = Beginning::new(job, &setup.evaluator, None, initial, &mut samples)?;
    if recipe.drift > 0.0 {
        for (block, values) in samples.to_mut().chunks_exact_mut(m * form.cols).enumerate() {
            let growth = (recipe.drift * block as f64).exp();
            values.iter_mut().for_each(|value| *value /= growth);
        }
    }
    let mut solution = Solution::on_grid(settings, scheme, form.rows);
    let wanted = Vec::from_iter((0..m).filter(|&stage| alone.is_none() || output[stage] != 0.0));
    let stages = Stages { job, setup, samples: &samples, blocks: &blocks }.at(&wanted, &mut solution)?;
    solution.stats.evaluations = setup.evaluator.count();

    if let Some(steps) = alone {
        for &step in steps {
            let mut value = vec![0.0; form.rows];
            if let Ok(index) = blocks.binary_search(&scheme.blocks(step).wrapping_sub(1)) {
                let own = stages[index * m * form.rows..].chunks_exact(form.rows);
                output.iter().zip(own).for_each(|(&weight, stage)| add_scaled(&mut value, weight, stage));
            }
            solution.values.extend(value);
        }
        solution.label(steps);
    } else {
        solution.take_stages(scheme, stages);
        steps.into_iter().for_each(|steps| solution.choose(steps));
    }
    beginning.correct(&mut solution);
    Ok(solution)
}

/// The result's stage values in some blocks.
struct Stages<'a> {
    job: Job<'a>,
    setup: &'a SumSetup<'a>,
    /// Scaled down as fast as a shift lets the weights grow.
    samples: &'a [f64],
    blocks: &'a [usize],
}

impl Stages<'_> {
    /// Only the `wanted` stages are sure to be complete. The `solution` gets the counts.
    fn at(&self, wanted: &[usize], solution: &mut Solution) -> Result<Vec<f64>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.setup.recipe);
        let (rows, m, stats) = (recipe.outline.form.rows, scheme.stages(), &mut solution.stats);
        let data = self.samples.chunks_exact(m * recipe.outline.form.cols);
        let mut stages = vec![0.0; self.blocks.len() * m * rows];

        let terms = TermWeights::new(self.setup, m, 1)?;
        let (mut filters, mut rest) = (terms.filters(), data.clone());
        for (&block, out) in self.blocks.iter().zip(stages.chunks_exact_mut(m * rows)) {
            crate::runtime::interrupt::poll();
            let missing = block + 1 + rest.len() - recipe.blocks;
            rest.by_ref().take(missing).try_for_each(|values| filters.push(values))?;
            filters.add_products(out, stats)?;
            // The terms' weights are one lag late.
            out.iter_mut().for_each(|value| *value *= recipe.drift.exp());
        }

        let places = (0..self.blocks.len()).flat_map(|index| wanted.iter().map(move |&stage| (index, stage)));
        let places: Vec<(usize, usize)> = places.collect();
        for family in families(self.setup, m, 0)? {
            let mut record = family.empty_record();
            data.clone().for_each(|values| record.push(values));
            for (pass, own) in places.chunks(MOST_TIMES).enumerate() {
                settings.report(Phase::Evaluating, pass * MOST_TIMES, places.len())?;
                let times = Vec::from_iter(own.iter().map(|&(index, stage)| (self.blocks[index], stage)));
                let sums = family.pass(&record, 0..family.bands.len(), &times, stats);
                for (&(index, stage), sum) in own.iter().zip(sums.chunks_exact(rows)) {
                    add_scaled(&mut stages[(index * m + stage) * rows..], 1.0, sum);
                }
            }
        }
        settings.ranks.sum(&mut stages);
        for (&block, out) in self.blocks.iter().zip(stages.chunks_exact_mut(m * rows)) {
            let growth = (recipe.drift * block as f64).exp();
            out.iter_mut().for_each(|value| *value *= growth);
        }
        stats.stored_operators = self.setup.summands.count();
        Ok(stages)
    }
}
