//! The history of shells: the recursion's blocks, with each pair in the largest block that it allows.
//!
//! If the weights of a pair's terms begin at the lag `b`, then once `n` steps are done their signals are known for the
//! next `b`. One pass over all such pairs then serves those steps:
//!
//! ```text
//! h_(n+i) += Σ_k A_k·y_k(n + i),      0 ≤ i < b.
//! ```
//!
//! So each pair meets each step once, and the far ones are visited only once in many steps.

use super::sampling::{LINE, Sampling};
use super::signals::{Band, Record, Signals};
use crate::faer::linalg::matmul::matmul;
use crate::faer::{Accum, Mat, MatMut, Par};
use crate::toolkit::{FamilyHistory, Quadrature, map_all};
use std::ops::Range;
use std::sync::Arc;

/// The stages of the steps that one pass serves, at most. For several channels of data it takes up to twice as many times.
const MOST_STAGES: usize = 8 * LINE;
/// Those of the shorter passes. Each level costs some filters of its own, and lets more pairs take a longer pass.
const LEVELS: [usize; 10] = [MOST_STAGES, 96, 64, 48, 32, 16, 10, 8, 4, 2];
pub(in crate::bem::shells) const MOST_TIMES: usize = 2 * MOST_STAGES;

/// The products with the matrices of shells, which take nearly all of a march's time. This is all that a device has to do.
pub(in crate::bem::shells) trait Pass: Send + Sync {
    /// Pairs are taken in blocks, which span at most so many terms.
    fn span(&self) -> usize;

    /// Adds this rank's part of `Σ_k A_k·y_k` over the blocks that the `signals` want to `out`, which has a column for each time.
    fn add_products(&self, signals: &Signals<'_>, out: MatMut<'_, f64>);
}

/// The weights of each term for one run, and the passes that apply them.
pub(super) struct Schedule {
    pass: Arc<dyn Pass>,
    /// Of one copy of the matrices.
    shape: (usize, usize),
    copies: usize,
    bands: Vec<Band>,
    /// The first terms of the pairs whose passes serve the same steps.
    levels: Vec<(Range<usize>, Sampling)>,
    steps: usize,
    stages: usize,
    /// Real numbers per value of the data.
    parts: usize,
}

impl Schedule {
    pub fn new(
        (pass, copies): (Arc<dyn Pass>, usize),
        shape: (usize, usize),
        bands: Vec<Band>,
        quadrature: &Quadrature<'_>,
    ) -> Self {
        let &Quadrature { steps, stages, parts, is_march, .. } = quadrature;
        let (mut levels, mut onset) = (Vec::<(Range<usize>, usize)>::new(), usize::MAX);
        for (term, band) in bands.iter().enumerate().rev().filter(|_| is_march) {
            onset = if band.lags.is_empty() { onset } else { onset.min(band.onset) };
            let steps = LEVELS
                .iter()
                .map(|times| times / stages)
                .find(|steps| (1..=onset).contains(steps))
                .unwrap_or(1);
            match levels.last_mut().filter(|level| level.1 == steps) {
                Some(level) => level.0.start = term,
                None => levels.extend((onset < usize::MAX).then_some((term..term + 1, steps))),
            }
        }
        let sampled = |(firsts, steps): (Range<usize>, usize)| {
            let reached = &bands[firsts.start..(firsts.end + pass.span()).min(bands.len())];
            (firsts, Sampling::new(reached, steps, stages, copies * parts))
        };
        let levels = map_all(levels, usize::MAX, sampled);
        for (terms, Sampling { steps, times, .. }) in &levels {
            log::debug!("the terms {terms:?} take {} times in {steps} steps", times.len());
        }
        Self { pass, shape, copies, bands, levels, steps, stages, parts }
    }

    /// The numbers at one time.
    fn height(&self) -> usize {
        self.shape.0 * self.copies * self.parts
    }

    /// Writes the products of the pairs with these `firsts` at these `times`, with a column for each, and counts them.
    fn pass(
        &self,
        record: &Record,
        firsts: Range<usize>,
        times: &[(usize, usize)],
        mut out: MatMut<'_, f64>,
    ) -> [usize; 2] {
        let (&Self { shape: (rows, columns), parts, .. }, mut reads) = (self, 0);
        let terms = firsts.start..(firsts.end + self.pass.span()).min(self.bands.len());
        let channels =
            Vec::from_iter((0..self.copies * parts).map(|channel| (channel / parts, channel % parts)));
        for channels in channels.chunks((MOST_TIMES / times.len()).max(1)) {
            let starts = Vec::from_iter(channels.iter().map(|(copy, part)| copy * columns * parts + part));
            let signals =
                Signals::new(&self.bands, [firsts.clone(), terms.clone()], record, times, (&starts, parts));
            // A row's times lie together.
            let mut products = Mat::zeros(signals.times(), rows);
            self.pass.add_products(&signals, products.as_mut().transpose_mut());
            for row in 0..rows {
                for ((copy, part), products) in
                    channels.iter().zip(products.col_as_slice(row).chunks_exact(times.len()))
                {
                    let of_row = out.as_mut().row_mut((copy * rows + row) * parts + part).iter_mut();
                    of_row.zip(products).for_each(|(out, product)| *out = product * signals.unit());
                }
            }
            reads += firsts.len();
        }
        [channels.len() * firsts.len() * times.len(), reads]
    }
}

pub(super) struct Passes {
    schedule: Arc<Schedule>,
    record: Record,
    /// From the latest pass of each level, with a row for each time.
    sums: Vec<Mat<f64>>,
}

impl Passes {
    pub fn new(schedule: Arc<Schedule>) -> Self {
        let Schedule { shape, copies, levels, steps, stages, parts, .. } = &*schedule;
        let sums = levels.iter().map(|level| Mat::zeros(level.1.times.len(), schedule.height())).collect();
        Self { record: Record::new(shape.1 * copies * parts, *stages, *steps), sums, schedule }
    }
}

impl FamilyHistory for Passes {
    fn push(&mut self, values: &[f64]) {
        self.record.push(values);
    }

    fn next_step(&mut self, out: &mut [f64]) -> [usize; 2] {
        let (n, schedule, mut work) = (self.record.steps(), &*self.schedule, [0; 2]);
        out.fill(0.0);
        let (stages, mut out) =
            (schedule.stages, MatMut::from_column_major_slice_mut(out, schedule.height(), schedule.stages));
        for ((terms, sampling), sums) in
            schedule.levels.iter().zip(&mut self.sums).filter(|_| n < schedule.steps)
        {
            if n.is_multiple_of(sampling.steps) {
                let times = Vec::from_iter(sampling.times.iter().map(|&(step, stage)| (n + step, stage)));
                let more = schedule.pass(&self.record, terms.clone(), &times, sums.as_mut().transpose_mut());
                work = [work[0] + more[0], work[1] + more[1]];
            }
            let of_step = sampling.interpolation.subcols(n % sampling.steps * stages, stages);
            matmul(out.as_mut(), Accum::Add, sums.transpose(), of_step, 1.0, Par::Seq);
        }
        work
    }

    fn at(&self, times: &[(usize, usize)], out: &mut [f64]) -> [usize; 2] {
        let out = MatMut::from_column_major_slice_mut(out, self.schedule.height(), times.len());
        self.schedule.pass(&self.record, 0..self.schedule.bands.len(), times, out)
    }
}
