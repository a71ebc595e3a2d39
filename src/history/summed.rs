//! A history of which each rank has a part: that of its own entries of the weights.

use super::sum::{HistorySum, HistoryWeights};
use crate::error::Result;
use crate::plan::Stats;
use crate::runtime::ranks::Ranks;

pub(super) fn summed(ranks: &Ranks, part: Box<dyn HistoryWeights>) -> Box<dyn HistoryWeights> {
    if ranks.are_several() { Box::new(Summed { ranks: ranks.clone(), part }) } else { part }
}

struct Summed<Part> {
    ranks: Ranks,
    part: Part,
}

impl HistoryWeights for Summed<Box<dyn HistoryWeights>> {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        Box::new(Summed { ranks: self.ranks.clone(), part: self.part.start() })
    }

    fn stats(&self) -> Stats {
        self.part.stats()
    }
}

impl HistorySum for Summed<Box<dyn HistorySum + '_>> {
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        self.part.influence(out, stats);
        self.ranks.sum(out);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        self.part.push(values, stats)
    }
}
