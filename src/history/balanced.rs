//! The history of a family with a [`Balance`]. The rows `eᵀ·A_k` make one number per term of each step, and so does the
//! mean of the data. Their own history is therefore cheap in double precision.

use super::sum::{HistorySum, HistoryWeights};
use crate::algebra::{add_product, add_scaled, product, view, view_mut};
use crate::error::Result;
use crate::kernel::Balance;
use crate::plan::Stats;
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
        let past = vec![0.0; self.weights.nrows() + self.stages];
        let of_means = Mat::zeros(self.balance.test.len(), self.stages);
        Box::new(BalancedSum {
            weights: self,
            family: self.family.start(),
            future: past.clone(),
            past,
            of_means,
        })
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
    /// The means of the data, from the latest step back, and their part in `h` at each stage.
    past: Vec<f64>,
    of_means: Mat<f64>,
}

impl BalancedSum<'_> {
    fn push_sums(&mut self, values: &[f64]) {
        let BalancedWeights { balance, weights, stages, .. } = self.weights;
        let by_term = product(balance.sums.as_ref(), view(values, balance.test.len(), *stages));
        let by_term = Vec::from_iter(by_term.col_iter().flat_map(|stage| stage.iter().copied()));
        self.future.copy_within(*stages.., 0);
        add_product(
            view_mut(&mut self.future[..weights.nrows()], weights.nrows(), 1),
            weights.as_ref(),
            view(&by_term, by_term.len(), 1),
        );
    }

    /// Leaves the `values` without them.
    fn push_means(&mut self, values: &mut [f64]) {
        let BalancedWeights { balance, weights, stages, .. } = self.weights;
        let (m, terms) = (*stages, balance.sums.nrows());
        self.past.rotate_right(m);
        for (mean, stage) in self.past.iter_mut().zip(values.chunks_exact_mut(balance.test.len())) {
            *mean = balance.take_mean(stage);
        }
        let filtered = Mat::from_fn(terms, m, |term, a| {
            let of_stage = |b: usize| {
                let lags =
                    weights.col_as_slice(b * terms + term).chunks_exact(m).zip(self.past.chunks_exact(m));
                lags.map(|(weights, means)| weights[a] * means[b]).sum::<f64>()
            };
            (0..m).map(of_stage).sum::<f64>()
        });
        self.of_means = product(balance.sums.transpose(), filtered.as_ref());
    }
}

impl HistorySum for BalancedSum<'_> {
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        let balance = &self.weights.balance;
        self.family.influence(out, stats);
        for (stage, out) in out.chunks_exact_mut(balance.test.len()).enumerate() {
            add_scaled(out, 1.0, self.of_means.col_as_slice(stage));
            balance.impose(self.future[stage], out);
        }
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let mut rest = values.to_vec();
        self.push_sums(values);
        self.push_means(&mut rest);
        self.family.push(&rest, stats)
    }
}
