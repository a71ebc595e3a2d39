//! The history of a [`Family`]: the recursion's blocks, with each term in the largest block that it allows.
//!
//! If the weights of term `k` vanish before the lag `b`, then once `n` steps are done its signal is known for the
//! next `b`. One pass over the matrices of all such terms then serves those steps:
//!
//! ```text
//! h_(n+i) += Σ_k A_k·y_k(n + i),      0 ≤ i < b.
//! ```
//!
//! So each matrix meets each step once, and the late ones are visited only once in many steps.

use super::sum::{HistorySum, HistoryWeights};
use crate::algebra::{add_scaled, view_mut};
use crate::error::Result;
use crate::kernel::{Band, Family, Record, Signals};
use crate::plan::{Stats, steps_per_pass};
use crate::runtime::ranks::Ranks;
use std::ops::Range;
use std::sync::Arc;

pub(crate) struct FamilyWeights {
    pub family: Arc<dyn Family>,
    /// The ranks that share out its terms, unless its matrices are split.
    pub by_terms: Ranks,
    pub bands: Vec<Band>,
    pub stages: usize,
    pub blocks: usize,
    /// Real numbers per value of the data.
    pub parts: usize,
}

impl FamilyWeights {
    pub fn empty_record(&self) -> Record {
        Record::new(self.family.shape().1 * self.parts, self.stages, self.blocks)
    }

    /// This rank's part in the products of these `terms` at these `times`, each a step and a stage, one time after the other.
    pub fn pass(
        &self,
        record: &Record,
        terms: Range<usize>,
        times: &[(usize, usize)],
        stats: &mut Stats,
    ) -> Vec<f64> {
        log::trace!("a pass over the terms {terms:?}, for {} times", times.len());
        let rows = self.family.shape().0;
        let mut sums = vec![0.0; rows * self.parts * times.len()];
        stats.matvecs += self.parts * terms.len() * times.len();
        stats.operator_reads += self.parts * terms.len();
        let terms = self.by_terms.own_run(terms);
        for part in (0..self.parts).filter(|_| !terms.is_empty()) {
            let signals = Signals::new(&self.bands, terms.clone(), record, times, (part, self.parts));
            let mut products = vec![0.0; rows * times.len()];
            self.family.add_products(&signals, view_mut(&mut products, rows, times.len()));
            let of_part = sums.iter_mut().skip(part).step_by(self.parts);
            of_part.zip(products).for_each(|(sum, product)| *sum = product * signals.unit());
        }
        sums
    }
}

impl HistoryWeights for FamilyWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let (mut levels, mut onset) = (Vec::<Level>::new(), usize::MAX);
        let acting = self.bands.iter().rposition(|band| !band.lags.is_empty()).map_or(0, |last| last + 1);
        for (term, band) in self.bands[..acting].iter().enumerate().rev() {
            onset = if band.lags.is_empty() { onset } else { onset.min(band.lags.start) };
            let steps = steps_per_pass(onset, self.stages);
            match levels.last_mut().filter(|level| level.steps == steps) {
                Some(level) => level.terms.start = term,
                None => levels.push(Level { terms: term..term + 1, steps, sums: Vec::new() }),
            }
        }
        Box::new(FamilySum { weights: self, record: self.empty_record(), levels })
    }

    fn stats(&self) -> Stats {
        Stats { stored_operators: self.bands.len(), ..Stats::default() }
    }
}

/// Terms whose passes serve the same number of steps.
struct Level {
    terms: Range<usize>,
    steps: usize,
    /// From the latest pass.
    sums: Vec<f64>,
}

struct FamilySum<'w> {
    weights: &'w FamilyWeights,
    record: Record,
    levels: Vec<Level>,
}

impl HistorySum for FamilySum<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out.fill(0.0);
        for Level { steps, sums, .. } in self.levels.iter().filter(|level| !level.sums.is_empty()) {
            add_scaled(out, 1.0, &sums[self.record.steps() % steps * out.len()..]);
        }
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        self.record.push(values);
        let (n, FamilyWeights { stages, blocks, .. }) = (self.record.steps(), self.weights);
        for level in self.levels.iter_mut().filter(|level| n.is_multiple_of(level.steps) && n < *blocks) {
            let steps = n..(n + level.steps).min(*blocks);
            let times = Vec::from_iter(steps.flat_map(|step| (0..*stages).map(move |stage| (step, stage))));
            level.sums = self.weights.pass(&self.record, level.terms.clone(), &times, stats);
        }
        Ok(())
    }
}
