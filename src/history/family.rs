//! The history of a [`Family`](crate::kernel::Family), which sums it by itself.

use super::sum::{HistorySum, HistoryWeights};
use crate::error::Result;
use crate::kernel::{FamilyHistory, FamilyWeights};
use crate::plan::Stats;

impl HistoryWeights for FamilyWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        Box::new(FamilySum { history: self(), next: Vec::new() })
    }
}

struct FamilySum {
    history: Box<dyn FamilyHistory>,
    /// Empty before the first step.
    next: Vec<f64>,
}

impl HistorySum for FamilySum {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        if self.next.is_empty() { out.fill(0.0) } else { out.copy_from_slice(&self.next) }
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        self.history.push(values);
        self.next.resize(values.len(), 0.0);
        let [matvecs, operator_reads] = self.history.next_step(&mut self.next);
        stats.add_work(Stats { matvecs, operator_reads, ..Stats::default() });
        Ok(())
    }
}
