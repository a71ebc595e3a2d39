//! The classical recursion with operators that can only be applied.
//!
//! Each [block](crate::plan::Recursion) is a convolution, and so a product on its own contour:
//!
//! ```text
//! Σ_n h_n·ζ^n = (K·P)(δ(ζ)/τ) · Σ_j g_j·ζ^j,      for the steps j behind the cut and n ahead of it.
//! ```
//!
//! The operators of short blocks are kept, and the others made anew each time. One array holds the steps
//! taken, and after them the sums for the steps to come.

use super::sum::{HistorySum, Source};
use super::transform::Transform;
use crate::algebra::{view, view_mut};
use crate::error::Result;
use crate::kernel::{Batch, Value};
use crate::plan::{Block, Recursion, Stats};
use crate::runtime::Buffer;
use crate::runtime::interrupt::poll;
use crate::weights::{Job, WeightMap};
use num_complex::Complex64;
use std::sync::{Mutex, PoisonError};

/// How far the products of a march that starts on another history may exceed those of the recursion alone.
const MOST_EXCESS: f64 = 1.25;

pub(super) struct Contours {
    recursion: Recursion,
    /// For each level, with the number of values that it keeps.
    transforms: Vec<(Transform, usize)>,
    dimension: usize,
    steps: usize,
    /// The numbers in one step.
    size: usize,
}

impl Contours {
    pub fn new(job: Job<'_>, map: WeightMap<'_>, recursion: &Recursion, room: usize) -> Result<Self> {
        let (dimension, steps) = (map.recipe.outline.form.rows, map.recipe.blocks);
        let transforms = recursion.levels.iter().map(|level| Transform::new(job, map, level));
        let transforms =
            transforms.collect::<Result<Vec<_>>>()?.into_iter().zip(recursion.kept(room)).collect();
        Ok(Self {
            recursion: recursion.clone(),
            transforms,
            dimension,
            steps,
            size: dimension * job.scheme.stages(),
        })
    }

    /// The sum before the first step. It leaves the work to a `first` one for as long as that is cheaper.
    pub fn start<'w>(
        &'w self,
        source: Source<'w>,
        first: Option<Box<dyn HistorySum + 'w>>,
    ) -> Box<dyn HistorySum + 'w> {
        Box::new(ClassicalSum {
            contours: self,
            source,
            first,
            spent: 0,
            dearest_step: 0,
            kept: self.transforms.iter().map(|_| Kept::default()).collect(),
            steps: Buffer::zeros(self.size * self.steps),
            count: 0,
        })
    }
}

/// The kernel at the first `count` frequencies of a level, as far as this rank has it.
#[derive(Default)]
struct Kept {
    count: usize,
    nodes: Vec<usize>,
    values: Vec<Value>,
}

struct ClassicalSum<'w> {
    contours: &'w Contours,
    source: Source<'w>,
    first: Option<Box<dyn HistorySum + 'w>>,
    /// The products of the first sum: in all, and the most in one step.
    spent: usize,
    dearest_step: usize,
    kept: Vec<Kept>,
    steps: Buffer<f64>,
    count: usize,
}

impl HistorySum for ClassicalSum<'_> {
    fn advance(&mut self, values: &[f64], next: &mut [f64], stats: &mut Stats) -> Result<()> {
        self.steps[self.count * values.len()..][..values.len()].copy_from_slice(values);
        self.count += 1;
        let (recursion, n) = (&self.contours.recursion, self.count);
        let mut due = recursion.acting_on(n);
        if let Some(first) = &mut self.first {
            let (classical, steps_left) = (recursion.products_from(n), self.contours.steps - n);
            // The last steps are left to it, as the blocks that are overdue would cost more.
            if self.spent as f64 + classical <= MOST_EXCESS * recursion.products() as f64
                || (self.dearest_step * steps_left) as f64 <= classical
            {
                let before = stats.matvecs;
                first.advance(values, next, stats)?;
                self.spent += stats.matvecs - before;
                self.dearest_step = self.dearest_step.max(stats.matvecs - before);
                return Ok(());
            }
            log::info!(
                "the reduced basis has taken {} products; going on classically from step {n}",
                self.spent
            );
            (self.first, stats.rank) = (None, 0);
        } else {
            due.retain(|block| block.ahead.start == n);
        }
        due.iter().try_for_each(|block| self.add(block, stats))?;
        next.copy_from_slice(&self.steps[n * next.len()..][..next.len()]);
        Ok(())
    }

    fn allow_for_jump(&mut self, initial: f64, peak: &mut dyn FnMut(f64) -> f64) {
        self.first.iter_mut().for_each(|first| first.allow_for_jump(initial, peak));
    }
}

impl ClassicalSum<'_> {
    /// Adds the effect of a `block` to those of its steps that are still to come.
    fn add(&mut self, Block { behind, ahead, level }: &Block, stats: &mut Stats) -> Result<()> {
        let (Contours { transforms, dimension: d, size, .. }, n) = (self.contours, self.count);
        let past = &self.steps[behind.start * size..behind.end * size];
        if past.iter().all(|&value| value == 0.0) {
            return Ok(());
        }
        let transform = &transforms[*level].0;
        let mut spectrum = transform.forward(view(past, *d, past.len() / d));
        self.multiply(*level, &mut spectrum, stats)?;
        let future = &mut self.steps[n * size..ahead.end * size];
        transform.add_inverse(&spectrum, n - behind.start, view_mut(future, *d, future.len() / d));
        Ok(())
    }

    /// Applies the kernel at each frequency of a `level` to its part of the `spectrum`.
    fn multiply(&mut self, level: usize, spectrum: &mut [f64], stats: &mut Stats) -> Result<()> {
        let ((transform, room), Source { kernel, evaluator }) =
            (&self.contours.transforms[level], self.source);
        let (frequencies, d, kept) =
            (transform.frequencies(), self.contours.dimension, &mut self.kept[level]);
        // Each with whether this rank has multiplied it.
        let parts = Vec::from_iter(spectrum.chunks_exact_mut(2 * d).map(|part| Mutex::new((part, false))));
        let apply = |nodes: &(dyn Fn(usize) -> usize + Sync), values: &[Value]| {
            let one = |k: usize, value: &Value| {
                poll();
                let (part, is_done) = &mut *parts[nodes(k)].lock().unwrap_or_else(PoisonError::into_inner);
                let x = Vec::from_iter((0..d).map(|i| Complex64::new(part[i], part[d + i])));
                let image = value.times(frequencies[nodes(k)], view(&x, d, 1))?;
                image.col(0).iter().enumerate().for_each(|(i, y)| (part[i], part[d + i]) = (y.re, y.im));
                *is_done = true;
                Ok(())
            };
            evaluator.each(values, 1, one).map(drop)
        };
        stats.evaluations += (frequencies.len() - kept.count) * evaluator.outline.calls_per_value;
        stats.stored_operators += room - kept.count;
        stats.matvecs += frequencies.len();
        stats.operator_reads += frequencies.len();
        let batch = evaluator.outline.batch(1);
        evaluator.stream(
            kernel,
            frequencies,
            kept.count..*room,
            batch,
            |Batch { round, first, values, .. }| {
                kept.nodes.extend(first..first + values.len());
                kept.values.extend(values);
                kept.count = round.end;
                Ok(())
            },
        )?;
        apply(&|k| kept.nodes[k], &kept.values)?;
        evaluator.stream(kernel, frequencies, *room..frequencies.len(), batch, |batch| {
            apply(&|k| batch.first + k, &batch.values)
        })?;
        let parts = parts.into_iter().map(|part| part.into_inner().unwrap_or_else(PoisonError::into_inner));
        parts.filter(|(_, is_done)| !is_done).for_each(|(part, _)| part.fill(0.0));
        evaluator.add_up(spectrum);
        Ok(())
    }
}
