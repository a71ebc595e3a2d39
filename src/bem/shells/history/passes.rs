//! The history of shells: the recursion's blocks, with each term in the largest block that it allows.
//!
//! If the weights of term `k` vanish before the lag `b`, then once `n` steps are done its signal is known for the
//! next `b`. One pass over the matrices of all such terms then serves those steps:
//!
//! ```text
//! h_(n+i) += Σ_k A_k·y_k(n + i),      0 ≤ i < b.
//! ```
//!
//! So each matrix meets each step once, and the late ones are visited only once in many steps.

use super::signals::{Band, Record, Signals};
use crate::Complex64;
use crate::faer::MatMut;
use crate::kernels::Family;
use crate::toolkit::FamilyHistory;
use std::ops::Range;
use std::sync::Arc;

/// The times that a pass serves: at most, and those of one SIMD register.
const MOST_TIMES: usize = 128;
const FEW_TIMES: usize = 16;

/// Terms whose scalars are of like size, and listed by how late they act.
pub(in crate::bem) trait Shelled: Family {
    /// `f_k(s)` for this `term`.
    fn scalar(&self, term: usize, s: Complex64) -> Complex64;

    /// Adds this rank's part of `Σ_k A_k·y_k` over the terms of the `signals` to `out`, which has a column for each time.
    fn add_products(&self, signals: &Signals<'_>, out: MatMut<'_, f64>);

    fn scalars(&self, s: Complex64) -> Vec<Complex64> {
        (0..self.terms()).map(|term| self.scalar(term, s)).collect()
    }
}

/// The weights of each term, for a run of so many `steps`.
pub(super) struct Bands {
    pub shells: Arc<dyn Shelled>,
    pub bands: Vec<Band>,
    pub steps: usize,
    pub stages: usize,
    /// Real numbers per value of the data.
    pub parts: usize,
}

impl Bands {
    /// Writes the products of these `terms` at these `times`, one time after the other, and counts them.
    fn pass(
        &self,
        record: &Record,
        terms: Range<usize>,
        times: &[(usize, usize)],
        out: &mut [f64],
    ) -> [usize; 2] {
        log::trace!("a pass over the terms {terms:?}, for {} times", times.len());
        let rows = self.shells.shape().0;
        for part in 0..self.parts {
            let signals = Signals::new(&self.bands, terms.clone(), record, times, (part, self.parts));
            let mut products = vec![0.0; rows * times.len()];
            let matrix = MatMut::from_column_major_slice_mut(&mut products, rows, times.len());
            self.shells.add_products(&signals, matrix);
            let of_part = out.iter_mut().skip(part).step_by(self.parts);
            of_part.zip(products).for_each(|(sum, product)| *sum = product * signals.unit());
        }
        [self.parts * terms.len() * times.len(), self.parts * terms.len()]
    }
}

/// Terms whose passes serve the same number of steps.
struct Level {
    terms: Range<usize>,
    steps: usize,
    /// From the latest pass.
    sums: Vec<f64>,
}

pub(super) struct Passes {
    weights: Arc<Bands>,
    record: Record,
    levels: Vec<Level>,
}

impl Passes {
    pub fn new(weights: Arc<Bands>) -> Self {
        let Bands { shells, bands, steps, stages, parts } = &*weights;
        let (mut levels, mut onset) = (Vec::<Level>::new(), usize::MAX);
        let acting = bands.iter().rposition(|band| !band.lags.is_empty()).map_or(0, |last| last + 1);
        for (term, band) in bands[..acting].iter().enumerate().rev() {
            onset = if band.lags.is_empty() { onset } else { onset.min(band.lags.start) };
            let steps = steps_per_pass(onset, *stages);
            match levels.last_mut().filter(|level| level.steps == steps) {
                Some(level) => level.terms.start = term,
                None => levels.push(Level { terms: term..term + 1, steps, sums: Vec::new() }),
            }
        }
        Self { record: Record::new(shells.shape().1 * parts, *stages, *steps), levels, weights }
    }
}

impl FamilyHistory for Passes {
    fn push(&mut self, values: &[f64]) {
        self.record.push(values);
    }

    fn next_step(&mut self, out: &mut [f64]) -> [usize; 2] {
        let (n, &Bands { steps: end, stages, .. }, mut work) = (self.record.steps(), &*self.weights, [0; 2]);
        out.fill(0.0);
        for Level { terms, steps, sums } in self.levels.iter_mut().filter(|_| n < end) {
            if n.is_multiple_of(*steps) {
                let steps = n..(n + *steps).min(end);
                let times = Vec::from_iter(
                    steps.clone().flat_map(|step| (0..stages).map(move |stage| (step, stage))),
                );
                sums.resize(steps.len() * out.len(), 0.0);
                let more = self.weights.pass(&self.record, terms.clone(), &times, sums);
                work = [work[0] + more[0], work[1] + more[1]];
            }
            let of_step = sums.iter().skip(n % *steps * out.len());
            out.iter_mut().zip(of_step).for_each(|(out, sum)| *out += sum);
        }
        work
    }

    fn at(&self, times: &[(usize, usize)], out: &mut [f64]) -> [usize; 2] {
        self.weights.pass(&self.record, 0..self.weights.bands.len(), times, out)
    }
}

/// The steps that one pass serves, for terms that first act after `onset` steps.
fn steps_per_pass(onset: usize, stages: usize) -> usize {
    let halved = std::iter::successors(Some(FEW_TIMES / stages), |steps| Some(steps / 2));
    let sizes =
        [MOST_TIMES, 4 * FEW_TIMES, 2 * FEW_TIMES].map(|times| times / stages).into_iter().chain(halved);
    sizes.take_while(|&steps| steps > 0).find(|&steps| steps <= onset).unwrap_or(1)
}
