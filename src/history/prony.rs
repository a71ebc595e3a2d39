//! The history of a Prony series, by its [recursions](Recursions).

use super::sum::{HistorySum, HistoryWeights};
use crate::error::Result;
use crate::plan::Stats;
use crate::weights::in_time::{Lanes, Recursions};
use num_complex::Complex64;

/// On so many components.
pub(super) struct Prony {
    pub recursions: Recursions,
    pub columns: usize,
}

impl HistoryWeights for Prony {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let Self { recursions, columns } = self;
        if let Some(lanes) = recursions.lanes().filter(|_| *columns == 1) {
            return Box::new(ScalarStates { lanes, terms: recursions.count(), next: 0.0 });
        }
        let (real, complex) = (recursions.real.rest(*columns), recursions.complex.rest(*columns));
        Box::new(States { recursions, real, complex, next: vec![0.0; recursions.stages() * columns] })
    }
}

struct States<'w> {
    recursions: &'w Recursions,
    real: Vec<f64>,
    complex: Vec<Complex64>,
    next: Vec<f64>,
}

impl HistorySum for States<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out.copy_from_slice(&self.next);
    }

    fn scalar_influence(&self, _: &mut Stats) -> f64 {
        self.next[0]
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        stats.matvecs += self.recursions.count();
        self.next.fill(0.0);
        self.recursions.real.advance(&mut self.real, values, &mut self.next);
        self.recursions.complex.advance(&mut self.complex, values, &mut self.next);
        Ok(())
    }
}

/// For one unknown, one stage and real rates.
struct ScalarStates {
    lanes: Lanes,
    terms: usize,
    next: f64,
}

impl HistorySum for ScalarStates {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out[0] = self.next;
    }

    fn scalar_influence(&self, _: &mut Stats) -> f64 {
        self.next
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        stats.matvecs += self.terms;
        self.next = self.lanes.advance(values[0]);
        Ok(())
    }
}
