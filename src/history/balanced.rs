//! The history of a family with a [`Balance`]. The rows `eᵀ·A_k` make one number per term of each step, so their own
//! history is cheap in double precision.

use super::sum::{HistorySum, HistoryWeights};
use crate::algebra::{add_product, product, view, view_mut};
use crate::error::Result;
use crate::kernel::Balance;
use crate::solution::Stats;
use faer::Mat;
use std::sync::Arc;

pub(super) struct BalancedWeights {
    pub family: Box<dyn HistoryWeights>,
    pub balance: Arc<Balance>,
    /// A row for each lag from 1 on and each stage, and a column for each stage and each term.
    pub weights: Mat<f64>,
    pub stages: usize,
}

impl HistoryWeights for BalancedWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let future = vec![0.0; self.weights.nrows() + self.stages];
        Box::new(BalancedSum { weights: self, family: self.family.start(), future })
    }

    fn stats(&self) -> Stats {
        self.family.stats()
    }
}

struct BalancedSum<'w> {
    weights: &'w BalancedWeights,
    family: Box<dyn HistorySum + 'w>,
    /// `eᵀ·h` at the stages of the steps to come, as far as the past has a part in it.
    future: Vec<f64>,
}

impl HistorySum for BalancedSum<'_> {
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        let balance = &self.weights.balance;
        self.family.influence(out, stats);
        for (out, &sum) in out.chunks_exact_mut(balance.test.len()).zip(&self.future) {
            balance.impose(sum, out);
        }
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let BalancedWeights { balance, weights, stages, .. } = self.weights;
        let by_term = product(balance.sums.as_ref(), view(values, balance.test.len(), *stages));
        let by_term = Vec::from_iter(by_term.col_iter().flat_map(|stage| stage.iter().copied()));
        self.future.copy_within(*stages.., 0);
        add_product(
            view_mut(&mut self.future[..weights.nrows()], weights.nrows(), 1),
            weights.as_ref(),
            view(&by_term, by_term.len(), 1),
        );
        self.family.push(values, stats)
    }
}
