//! The table: the kernel's values at all nodes.

use super::operators::{StoredOperators, empty_table};
use super::probes::TableProbes;
use super::setup::{Job, Setup};
use crate::error::Result;
use crate::kernel::Batch;
use crate::plan::TABLE_BATCH;
use crate::plan::resources::Phase;

pub(crate) struct Table {
    pub operators: Box<dyn StoredOperators>,
    pub probes: TableProbes,
}

impl Table {
    pub fn evaluate(job: Job<'_>, setup: &Setup) -> Result<Self> {
        let mut operators = empty_table(
            &job.settings.resources.ranks,
            &setup.recipe.outline,
            setup.recipe.table_size(),
            &setup.patterns,
        );
        let mut probes = TableProbes::default();
        let nodes = &setup.recipe.rule.nodes;
        let [fewest, batch] = [1, TABLE_BATCH].map(|per_thread| setup.recipe.outline.batch(per_thread));
        log::info!("evaluating the kernel at {} frequencies", nodes.len());
        job.settings.resources.report(Phase::Evaluating, 0, nodes.len())?;
        let mut store = |batch: Batch| {
            let done = batch.round.end;
            probes.record(setup, &batch)?;
            if setup.recipe.keeps_table() {
                operators.store(batch, nodes)?;
            }
            job.settings.resources.report(Phase::Evaluating, done, nodes.len())
        };
        // A run's memory peaks as the table fills up, so the last values come fewer at a time.
        let ranks = setup.evaluator.nodes_at_once();
        let last = if batch > fewest {
            nodes.len().saturating_sub(batch * ranks).next_multiple_of(ranks)
        } else {
            0
        };
        setup.evaluator.stream(job.kernel, nodes, 0..last, batch, &mut store)?;
        setup.evaluator.stream(job.kernel, nodes, last..nodes.len(), fewest, store)?;
        probes.finish(job, setup)?;
        Ok(Self { operators, probes })
    }
}
