//! The history by FFT: all weights, as one spectrum per size of block.
//!
//! The effect of `b` finished steps on the next `b` is a Toeplitz product, and so a cyclic convolution:
//!
//! ```text
//! h_(n+i) += Σ_(j<b) W_(i+j+1)·g_(n-1-j) = IFFT(FFT(W_1, …, W_(2b-1))·FFT(g_(n-b), …, g_(n-1)))_(b-1+i).
//! ```
//!
//! The few steps within the smallest block are summed directly.
//!
//! Source: Hairer, Lubich and Schlichte, *Fast numerical solution of nonlinear Volterra convolution equations*.

use super::sum::{HistorySum, HistoryWeights, Ingredients};
use crate::algebra::fourier::{RealFft, Scratch, add_products, at_least};
use crate::algebra::{ZERO, add_scaled, dot, pieces};
use crate::error::{Error, Result};
use crate::plan::resources::Phase;
use crate::plan::{FftBlocks, Shape, Stats};
use crate::runtime::{Buffer, map_all};
use crate::weights::operators::Slot;
use num_complex::Complex64;

/// The weights that are held while they are transformed.
const WEIGHTS_AT_ONCE: usize = 1 << 21;
/// The numbers that are worth a thread.
const WORK_OF_A_JOB: usize = 1 << 14;

/// Converts the table part by part, freeing each as it goes.
pub(super) fn fft(
    Ingredients { settings, map, table, checked, .. }: Ingredients<'_>,
) -> Result<Box<dyn HistoryWeights>> {
    let (recipe, outline) = (map.recipe, &map.recipe.outline);
    let mut spectra = Spectra::new(
        [outline.form.rows; 2],
        recipe.contour.stages,
        recipe.blocks,
        recipe.lags,
        outline.entries,
    );
    let parts =
        table.into_entries().ok_or_else(|| Error::invalid("history", "fft needs the kernel's entries"))?;
    let (total, known) = (parts.len(), checked.weights.filter(|_| outline.is_scalar()));
    for (done, entries) in parts.enumerate() {
        settings.resources.report(Phase::Compressing, done, total)?;
        let values = entries.by_source();
        match &known {
            Some(weights) => spectra.add(&entries.slots, 1, |_| &weights[..]),
            None => spectra.add(&entries.slots, values.ncols(), |sources| {
                map.weights(values.subcols(sources.start, sources.len()))
            }),
        }
    }
    Ok(Box::new(spectra))
}

/// The weights of some entries of the matrix. Each pair of stages counts as an entry.
struct Group {
    slots: Vec<Slot>,
    /// Per sequence, the weights from lag `near` down to 1.
    near: Vec<f64>,
    /// Per level, one spectrum per sequence and part.
    spectra: Vec<Buffer<Complex64>>,
}

pub(super) struct Spectra {
    rows: usize,
    cols: usize,
    stages: usize,
    blocks: usize,
    lags: usize,
    sizes: FftBlocks,
    /// For each size of block, which is a level.
    ffts: Vec<RealFft>,
    groups: Vec<Group>,
    entries: usize,
}

impl Spectra {
    /// Without weights yet. `entries` decides how long direct sums pay.
    pub fn new([rows, cols]: [usize; 2], stages: usize, blocks: usize, lags: usize, entries: usize) -> Self {
        let sizes = FftBlocks::new(stages, blocks, lags, entries);
        let ffts = sizes.shapes.iter().map(|shape| RealFft::at_least(shape.lags())).collect();
        Self { rows, cols, stages, blocks, lags, sizes, ffts, groups: Vec::new(), entries: 0 }
    }

    /// Adds the entries `slots`, whose `sources` have the given `weights`.
    pub fn add<W: AsRef<[f64]>>(
        &mut self,
        slots: &[Slot],
        sources: usize,
        weights: impl Fn(std::ops::Range<usize>) -> W,
    ) {
        let [m, rows, cols] = [self.stages, self.rows, self.cols].map(|size| size as u32);
        let pairs = (m * m) as usize;
        let staged = |slot: &Slot| {
            let Slot { row, col, source } = *slot;
            (0..m * m).map(move |k| Slot {
                row: k / m * rows + row,
                col: k % m * cols + col,
                source: source * m * m + k,
            })
        };
        let levels = || self.sizes.shapes.iter().zip(&self.ffts);
        let spectra = levels().map(|(shape, fft)| Buffer::zeros(sources * pairs * shape.parts * fft.bins()));
        let spectra = spectra.collect();
        let mut group = Group { slots: slots.iter().flat_map(staged).collect(), near: Vec::new(), spectra };
        for part in pieces(0..sources, (WEIGHTS_AT_ONCE / (self.lags * pairs)).max(1)) {
            let weights = weights(part.clone());
            let weights = weights.as_ref();
            let sequence = |k: usize| {
                weights[k / pairs * self.lags * pairs..][..self.lags * pairs]
                    .iter()
                    .skip(pairs + k % pairs)
                    .step_by(pairs)
            };
            (0..part.len() * pairs).for_each(|k| group.near.extend(sequence(k).take(self.sizes.near).rev()));
            let mut jobs = Vec::new();
            for (level @ (shape, fft), spectra) in levels().zip(&mut group.spectra).rev() {
                let (count, bins) = (pairs * shape.parts, fft.bins());
                let run = (WORK_OF_A_JOB / bins).max(1);
                let runs = spectra[part.start * count * bins..part.end * count * bins].chunks_mut(run * bins);
                jobs.extend(runs.enumerate().map(|(index, spectra)| (level, run * index, spectra)));
            }
            map_all(jobs, 8 * weights.len(), |((shape, fft), first, spectra)| {
                let (mut scratch, scale) = (Scratch::default(), 1.0 / fft.size() as f64);
                for (k, spectrum) in (first..).zip(spectra.chunks_exact_mut(fft.bins())) {
                    let lags =
                        sequence(k / shape.parts).skip(k % shape.parts * shape.size).take(shape.lags());
                    fft.forward(lags.map(|weight| weight * scale), spectrum, &mut scratch);
                }
            });
        }
        self.entries += group.slots.len();
        self.groups.push(group);
    }
}

impl HistoryWeights for Spectra {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let [past, future] =
            [self.cols, self.rows].map(|size| Buffer::zeros(size * self.stages * self.blocks));
        let inputs = (0..=self.ffts.len()).map(|_| Buffer::default()).collect();
        let (outputs, scratch) = (vec![Vec::new(); self.groups.len()], Scratch::default());
        Box::new(FftSum { spectra: self, past, future, count: 0, in_leaf: 0, inputs, outputs, scratch })
    }

    fn stats(&self) -> Stats {
        Stats { stored_operators: self.sizes.operators(), ..Stats::default() }
    }
}

/// The state of one march. Each component's steps lie together.
struct FftSum<'p> {
    spectra: &'p Spectra,
    past: Buffer<f64>,
    future: Buffer<f64>,
    /// Steps so far, and those of them in the current leaf.
    count: usize,
    in_leaf: usize,
    /// The spectra of the latest blocks, per level. Levels that keep only one share the last.
    inputs: Vec<Buffer<Complex64>>,
    outputs: Vec<Vec<Complex64>>,
    scratch: Scratch,
}

impl FftSum<'_> {
    // Inlined, it would make every step pay for its frame.
    #[inline(never)]
    fn apply_block(&mut self, index: usize, stats: &mut Stats) {
        let Spectra { rows, blocks, groups, entries, stages, sizes, ffts, .. } = self.spectra;
        let (Shape { size, behind, ahead, parts }, fft) = (&sizes.shapes[index], &ffts[index]);
        let (n, bins) = (self.count, fft.bins());
        // Finished blocks of this size that no larger block has covered.
        let finished = if index + 1 == ffts.len() { n / size } else { n / size % sizes.radix };
        let length = self.past.len() / blocks * bins;
        let inputs = at_least(&mut self.inputs[if *parts == 1 { ffts.len() } else { index }], parts * length);
        let newest = inputs[(finished - 1) % parts * length..].chunks_exact_mut(bins);
        for (past, spectrum) in self.past.chunks_exact(*blocks).zip(newest) {
            fft.forward(past[n - behind..n].iter().copied(), spectrum, &mut self.scratch);
        }
        let (inputs, used) = (&*inputs, finished.min(*parts));
        stats.matvecs += used * bins * stages * stages;
        stats.operator_reads += 2 * used * bins * stages * stages;
        let multiply = |(group, output): (&Group, &mut Vec<Complex64>)| {
            output.clear();
            output.resize(rows * stages * bins, ZERO);
            for back in 0..used {
                let (spectra, inputs) =
                    (&group.spectra[index][back * bins..], &inputs[(finished - 1 - back) % parts * length..]);
                for slot in &group.slots {
                    let (weights, input) = (
                        &spectra[slot.source as usize * parts * bins..],
                        &inputs[slot.col as usize * bins..],
                    );
                    add_products(&mut output[slot.row as usize * bins..][..bins], weights, input);
                }
            }
        };
        map_all(
            groups.iter().zip(&mut self.outputs),
            if groups.len() > 1 { entries * bins } else { 0 },
            multiply,
        );
        let Some((sum, others)) = self.outputs.split_first_mut() else { return };
        others.iter().for_each(|other| sum.iter_mut().zip(other).for_each(|(sum, other)| *sum += other));
        for (future, spectrum) in self.future.chunks_exact_mut(*blocks).zip(sum.chunks_exact_mut(bins)) {
            add_scaled(
                &mut future[n..],
                1.0,
                &fft.inverse(spectrum, &mut self.scratch)[behind - 1..][..*ahead],
            );
        }
    }

    /// The sums for the next step, with those steps of its leaf that no block has covered.
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        let Spectra { blocks, sizes: FftBlocks { near, .. }, groups, entries, stages, .. } = self.spectra;
        let (n, length) = (self.count, self.in_leaf.min(*near));
        let (past, future) = (&*self.past, &*self.future);
        out.iter_mut().enumerate().for_each(|(row, out)| *out = future[row * blocks + n]);
        if length == 0 {
            return;
        }
        stats.matvecs += length * stages * stages;
        stats.operator_reads += length * stages * stages;
        if let ([out], 1, 1) = (&mut *out, entries, self.spectra.cols) {
            return *out += dot(&groups[0].near[near - length..], &past[n - length..]);
        }
        let add_group = |group: &Group, out: &mut [f64]| {
            for slot in &group.slots {
                let weights = &group.near[(slot.source as usize + 1) * near - length..][..length];
                out[slot.row as usize] += dot(weights, &past[slot.col as usize * blocks + n - length..]);
            }
        };
        if *entries < WORK_OF_A_JOB {
            return groups.iter().for_each(|group| add_group(group, out));
        }
        let size = out.len();
        let shares = map_all(groups, usize::MAX, |group| {
            let mut share = vec![0.0; size];
            add_group(group, &mut share);
            share
        });
        shares.iter().for_each(|share| add_scaled(out, 1.0, share));
    }
}

impl HistorySum for FftSum<'_> {
    fn advance(&mut self, values: &[f64], next: &mut [f64], stats: &mut Stats) -> Result<()> {
        let Spectra { blocks, sizes: FftBlocks { leaf, radix, .. }, ffts, .. } = self.spectra;
        values.iter().enumerate().for_each(|(col, &value)| self.past[col * blocks + self.count] = value);
        self.count += 1;
        self.in_leaf += 1;
        if self.in_leaf == *leaf {
            self.in_leaf = 0;
            if let Some(largest) = ffts.len().checked_sub(1) {
                let level = (self.count / leaf).trailing_zeros() / radix.ilog2();
                self.apply_block(largest.min(level as usize), stats);
            }
        }
        self.influence(next, stats);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::sum::tests::assert_sums;
    use super::*;
    use crate::algebra::noise;

    #[test]
    fn the_blocks_add_up_to_the_direct_sum() {
        for (m, steps, lags, entries) in [(1, 150, 150, 1), (2, 50, 50, 9999), (1, 90, 20, 9999)] {
            let (weights, mut spectra) =
                (noise(lags * m * m, 2), Spectra::new([2, 2], m, steps, lags, entries));
            spectra.add(&[Slot::new(0, 0, 0), Slot::new(1, 1, 0)], 1, |_| &weights);
            assert_sums(&mut *spectra.start(), &weights, [m, 2, steps]);
        }
    }
}
