//! The signals that the matrices of shells act on: the data, filtered by each term's scalar,
//!
//! ```text
//! y_k(n) = Σ_j w_k(n - j)·g_j.
//! ```
//!
//! They are worked out on demand, for a few columns at a time, and never stored. Only the band of lags on
//! which a term's weights matter is summed.

use crate::bem::numeric::peak;
use crate::bem::quadrature::tree::TILE;
use pulp::{Arch, Simd, WithSimd};
use std::ops::Range;

/// The columns that are filtered together.
const COLUMNS: usize = TILE;
/// Signals this far below the data's peak are silent, and data this far below it are zero.
const SILENT: f32 = 1e-9;
const NEGLIGIBLE: f32 = 1e-12;
/// The share of a term's largest weight that its precursor adds up to. That much may meet data which are only guessed. It
/// concerns the outermost spline of the nearest pair in a block, at the last step of a pass, so the field hardly changes.
const PRECURSOR: f64 = 0.03;
/// The least scale, so that zeros can be divided by theirs.
const TINY: f64 = 1e-290;
/// So many independent sums hide the latency of a multiply-add.
const SUMS: usize = 4;

/// One number for each of the columns that are filtered together.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Row([f32; COLUMNS]);

/// The weights of one term that matter.
pub(super) struct Band {
    pub lags: Range<usize>,
    /// The first lag past the faint precursor that convolution quadrature gives to a delay.
    pub onset: usize,
    /// Per output stage, from the last lag to the first, one weight per input stage.
    weights: Vec<f32>,
    stages: usize,
    size: f64,
}

impl Band {
    /// From the weights of all lags, laid out as by a contour. Each end may lose the sum `cutoff`.
    pub fn new(weights: &[f64], stages: usize, cutoff: f64) -> Self {
        let pairs = stages * stages;
        let sizes = weights.chunks_exact(pairs).map(peak);
        let lost = |sum: &mut f64, size: f64| Some(*sum + size).inspect(|&next| *sum = next);
        let below = |limit: f64| sizes.clone().scan(0.0, lost).take_while(|&sum| sum <= limit).count();
        let (first, onset) = (below(cutoff), below(cutoff.max(PRECURSOR * peak(weights))));
        let late = sizes.clone().rev().scan(0.0, lost).take_while(|&sum| sum <= cutoff).count();
        let lags = first..(sizes.len() - late).max(first);
        // A power of two scales without rounding.
        let size = peak(weights).max(TINY).log2().ceil().exp2();
        // What is cut off or rounded away goes to the next weight, so that still data meet no error. An equation
        // that integrates them twice would drift with it.
        let of_stage = |stage: usize| {
            let at = |lags: Range<usize>| {
                lags.flat_map(move |lag| &weights[lag * pairs + stage * stages..][..stages])
            };
            let (mut carry, mut kept) = (at(0..first).sum::<f64>() / size, Vec::new());
            for weight in at(lags.clone()) {
                kept.push((carry + weight / size) as f32);
                carry += weight / size - f64::from(kept[kept.len() - 1]);
            }
            let rest = carry + at(lags.end..sizes.len()).sum::<f64>() / size;
            kept.last_mut().into_iter().for_each(|last| *last += rest as f32);
            kept.rchunks_exact(stages).flatten().copied().collect::<Vec<_>>()
        };
        Self { weights: (0..stages).flat_map(of_stage).collect(), lags, onset, stages, size }
    }

    /// Of the signal at two `stages` that are so many steps `apart`, under white noise and over the square of its size.
    pub fn covariance(&self, apart: usize, stages: [usize; 2]) -> f64 {
        let [early, late] = stages.map(|stage| {
            &self.weights[stage * self.lags.len() * self.stages..][..self.lags.len() * self.stages]
        });
        early.iter().skip(apart * self.stages).zip(late).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
    }
}

/// The data so far, column by column. Each step has its own scale, so that single precision holds any range.
pub(super) struct Record {
    values: Vec<f32>,
    scales: Vec<f64>,
    stages: usize,
    /// The room of one column.
    length: usize,
}

impl Record {
    pub fn new(columns: usize, stages: usize, blocks: usize) -> Self {
        let length = stages * blocks;
        Self { values: vec![0.0; columns * length], scales: Vec::new(), stages, length }
    }

    pub fn steps(&self) -> usize {
        self.scales.len()
    }

    /// Takes a step's values, one stage after the other.
    pub fn push(&mut self, values: &[f64]) {
        let (scale, first) = (peak(values).max(TINY), self.steps() * self.stages);
        let columns = values.len() / self.stages;
        for (column, past) in self.values.chunks_exact_mut(self.length).enumerate() {
            for (stage, kept) in past[first..][..self.stages].iter_mut().enumerate() {
                let value = (values[stage * columns + column] / scale) as f32;
                *kept = if value.abs() > NEGLIGIBLE { value } else { 0.0 };
            }
        }
        self.scales.push(scale);
    }
}

/// The filtered data of some terms of shells, at some times.
///
/// They are in single precision, and scaled so that their peak is about 1.
pub(in crate::bem::shells) struct Signals<'a> {
    bands: &'a [Band],
    /// The pairs whose first terms lie in `firsts` are wanted, and reach into these `terms`.
    pub firsts: Range<usize>,
    pub terms: Range<usize>,
    record: &'a Record,
    /// The step and the stage of each time.
    times: &'a [(usize, usize)],
    /// Where each channel begins among the record's columns, and how far apart its own are: two if the data are complex.
    channels: (&'a [usize], usize),
    /// The steps that have a part in these signals.
    steps: Range<usize>,
    largest_datum: f64,
    largest_weight: f64,
}

impl<'a> Signals<'a> {
    pub(super) fn new(
        bands: &'a [Band],
        [firsts, terms]: [Range<usize>; 2],
        record: &'a Record,
        times: &'a [(usize, usize)],
        channels: (&'a [usize], usize),
    ) -> Self {
        let (lags, steps) = (bands[terms.clone()].iter().map(|band| &band.lags), times.iter().map(|t| t.0));
        let (shortest, longest) =
            (lags.clone().map(|lags| lags.start).min(), lags.map(|lags| lags.end).max());
        let end = (steps.clone().max().unwrap_or(0) + 1).saturating_sub(shortest.unwrap_or(0));
        let start = (steps.min().unwrap_or(0) + 1).saturating_sub(longest.unwrap_or(0));
        let end = if record.steps() == 0 { 0 } else { end };
        let largest_datum = peak(&record.scales).max(TINY);
        let largest_weight = bands.iter().map(|band| band.size).fold(0.0, f64::max);
        Self {
            bands,
            firsts,
            terms,
            record,
            times,
            channels,
            steps: start.min(end)..end,
            largest_datum,
            largest_weight,
        }
    }

    /// What the signals have been divided by.
    pub(super) fn unit(&self) -> f64 {
        self.largest_datum * self.largest_weight
    }

    /// The number of times. Those of each channel follow the last one's.
    pub fn times(&self) -> usize {
        self.times.len() * self.channels.0.len()
    }

    /// The filter for these `columns` times their weights, or `None` if they are silent in all terms. Given a term, it writes the
    /// columns' signals at each time and returns true, or returns false if they are silent.
    pub fn of_columns(
        &self,
        columns: [(usize, f32); COLUMNS],
    ) -> Option<impl Fn(usize, &mut [[f32; COLUMNS]]) -> bool> {
        let Record { values, scales, stages, length } = self.record;
        // A precursor may reach past the latest datum, which then stands for those to come.
        let samples = (self.steps.start * stages..self.steps.end * stages)
            .map(|sample| sample.min(scales.len() * stages - 1));
        let factor = |sample: usize| {
            Some((scales[sample / stages] / self.largest_datum) as f32).filter(|&factor| factor > NEGLIGIBLE)
        };
        let samples = Vec::from_iter(samples.map(|sample| (sample, factor(sample).unwrap_or(0.0))));
        let of_channel = |first: &usize| {
            let mut rows = vec![Row::default(); samples.len()];
            for (lane, (column, weight)) in columns.into_iter().enumerate() {
                let past = &values[(first + column * self.channels.1) * length..][..*length];
                rows.iter_mut()
                    .zip(&samples)
                    .for_each(|(row, &(sample, factor))| row.0[lane] = past[sample] * factor * weight);
            }
            rows
        };
        let channels = Vec::from_iter(self.channels.0.iter().map(of_channel));
        let audible = |row: &Row| row.0.iter().any(|value| value.abs() > SILENT);
        let onset = self.steps.start
            + channels.iter().filter_map(|rows| rows.iter().position(audible)).min()? / stages;
        let arch = Arch::new();
        Some(move |term: usize, out: &mut [[f32; COLUMNS]]| {
            let all = channels.iter().zip(out.chunks_exact_mut(self.times.len()));
            all.fold(false, |audible, (rows, out)| {
                arch.dispatch(Filter { signals: self, term, rows, onset, out }) | audible
            })
        })
    }
}

struct Filter<'a> {
    signals: &'a Signals<'a>,
    term: usize,
    rows: &'a [Row],
    /// The first step that is not silent.
    onset: usize,
    out: &'a mut [[f32; COLUMNS]],
}

impl WithSimd for Filter<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Signals { bands, record, times, steps, largest_weight, .. } = self.signals;
        let (Band { lags, weights, size, .. }, m) = (&bands[self.term], record.stages);
        let (gain, mut loudest) = ((size / largest_weight) as f32, [0f32; COLUMNS]);
        for (out, &(step, stage)) in self.out.iter_mut().zip(*times) {
            let from = (step + 1).saturating_sub(lags.end).max(self.onset);
            let to = (step + 1).saturating_sub(lags.start).min(steps.end);
            *out = [0.0; COLUMNS];
            if from >= to {
                continue;
            }
            let rows = &self.rows[(from - steps.start) * m..(to - steps.start) * m];
            let weights = &weights[(stage * lags.len() + from + lags.end - 1 - step) * m..][..rows.len()];
            let mut sums = [Row::default(); SUMS];
            let ((weights, last_weights), (rows, last_rows)) =
                (weights.as_chunks::<SUMS>(), rows.as_chunks::<SUMS>());
            for (weights, rows) in weights.iter().zip(rows) {
                for k in 0..SUMS {
                    add_scaled(simd, &mut sums[k], weights[k], &rows[k]);
                }
            }
            for (&weight, row) in last_weights.iter().zip(last_rows) {
                add_scaled(simd, &mut sums[0], weight, row);
            }
            for k in 0..COLUMNS {
                out[k] = gain * ((sums[0].0[k] + sums[1].0[k]) + (sums[2].0[k] + sums[3].0[k]));
                loudest[k] = if out[k].abs() > loudest[k] { out[k].abs() } else { loudest[k] };
            }
        }
        loudest.iter().any(|&size| size > SILENT)
    }
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, sum: &mut Row, factor: f32, row: &Row) {
    let (factor, sum, row) =
        (simd.splat_f32s(factor), S::as_mut_simd_f32s(&mut sum.0).0, S::as_simd_f32s(&row.0).0);
    for k in 0..COLUMNS / S::F32_LANES {
        sum[k] = simd.mul_add_e_f32s(factor, row[k], sum[k]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signals_are_the_convolutions_of_the_data() {
        let (stages, steps) = (2, 12);
        // Each lag has a row for each stage of the result. The first two lags are zero, and are cut off.
        let weights =
            Vec::from_iter((0..4 * steps).map(|k| if k < 8 { 0.0 } else { 1e5 * (k as f64).sin() }));
        let datum =
            |step: usize, stage: usize, column: usize| 1e-40 * ((7 * step + 3 * stage + column) as f64).cos();
        let (bands, mut record) = ([Band::new(&weights, stages, 0.0)], Record::new(COLUMNS, stages, steps));
        for step in 0..steps {
            record
                .push(&Vec::from_iter((0..stages * COLUMNS).map(|k| datum(step, k / COLUMNS, k % COLUMNS))));
        }
        let (times, mut out) = ([(1, 1), (6, 0), (11, 1)], [[0.0; COLUMNS]; 3]);
        let signals = Signals::new(&bands, [0..1, 0..1], &record, &times, (&[0], 1));
        assert!(
            bands[0].lags == (2..steps)
                && signals.of_columns(std::array::from_fn(|j| (j, 1.0))).unwrap()(0, &mut out)
        );
        for ((step, stage), out) in times.into_iter().zip(out) {
            let term = |k: usize| weights[4 * (k / 2) + 2 * stage + k % 2] * datum(step - k / 2, k % 2, 5);
            let exact: f64 = (0..stages * (step + 1)).map(term).sum();
            assert!((f64::from(out[5]) - exact / signals.unit()).abs() < 1e-6, "step {step}");
        }
    }
}
