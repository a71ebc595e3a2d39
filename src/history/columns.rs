//! The history of one scalar kernel on many components, which lie together step by step.
//!
//! It is the recursion of `fft.rs` for long vectors. Short blocks are dense Toeplitz products with all
//! components at once, and long ones go by FFT. One array holds the steps taken, and after them the sums for
//! the steps to come.

use super::sum::{HistorySum, HistoryWeights};
use crate::algebra::fourier::{RealFft, Scratch, add_products};
use crate::algebra::{ZERO, add_scaled, par_add_product, row_blocks, view, view_mut};
use crate::error::Result;
use crate::plan::Stats;
use crate::runtime::{Buffer, map_all};
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;

/// Steps that are summed directly.
const LEAF: usize = 8;
/// The most values per component in a dense block.
const MOST_DENSE: usize = 256;
/// The components that fill a cache line.
const STRIP: usize = 8;

pub(crate) struct ColumnWeights {
    columns: usize,
    stages: usize,
    blocks: usize,
    /// The lags that are summed directly, from 1 on.
    near: Vec<f64>,
    /// For blocks of `LEAF·2^k` steps. Empty if no other lags have weights.
    levels: Vec<Level>,
}

enum Level {
    /// From the past of a block in the rows to its future in the columns.
    Dense(Mat<f64>),
    /// The spectrum for each pair of stages.
    Fourier(RealFft, Vec<Vec<Complex64>>),
}

impl ColumnWeights {
    /// From the `weights` of lags 0, 1, …, laid out as by a contour. Later ones are zero.
    pub fn new(weights: &[f64], stages: usize, columns: usize, blocks: usize) -> Self {
        let (m, lags) = (stages, weights.len() / (stages * stages));
        let weight = |lag: usize, pair: usize| weights.get(lag * m * m + pair).copied().unwrap_or(0.0);
        let level = |size: usize| {
            if size * m <= MOST_DENSE {
                let entry = |past, future| weight(size + future / m - past / m, future % m * m + past % m);
                return Level::Dense(Mat::from_fn(size * m, size * m, entry));
            }
            let fft = RealFft::at_least(2 * size - 1);
            let spectrum = |pair: usize| {
                let mut spectrum = vec![ZERO; fft.bins()];
                let sequence = (1..2 * size).map(|lag| weight(lag, pair) / fft.size() as f64);
                fft.forward(sequence, &mut spectrum, &mut Scratch::default());
                spectrum
            };
            let spectra = (0..m * m).map(spectrum).collect();
            Level::Fourier(fft, spectra)
        };
        let is_short = lags <= 2 * LEAF;
        let sizes = (0..).map(|k| LEAF << k).take_while(|&size| size < blocks && !is_short);
        let near = weights[m * m..m * m * if is_short { lags } else { LEAF }].to_vec();
        Self { columns, stages, blocks, near, levels: sizes.map(level).collect() }
    }
}

impl HistoryWeights for ColumnWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let steps = if self.levels.is_empty() { self.near.len() / self.stages.pow(2) } else { self.blocks };
        Box::new(ColumnSum {
            weights: self,
            steps: Buffer::zeros(steps * self.stages * self.columns),
            count: 0,
        })
    }

    fn stats(&self) -> Stats {
        Stats::default()
    }
}

struct ColumnSum<'w> {
    weights: &'w ColumnWeights,
    /// Without levels, a ring of the latest steps.
    steps: Buffer<f64>,
    count: usize,
}

impl HistorySum for ColumnSum<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        let ColumnWeights { columns, stages: m, near, levels, .. } = self.weights;
        let (n, size) = (self.count, out.len());
        let step = |index: usize| &self.steps[index * size % self.steps.len()..][..size];
        let direct = if levels.is_empty() { n } else { n % LEAF };
        if levels.is_empty() {
            out.fill(0.0)
        } else {
            out.copy_from_slice(step(n))
        }
        for (back, weights) in near.chunks_exact(m * m).enumerate().take(direct).rev() {
            for (out, row) in out.chunks_exact_mut(*columns).zip(weights.chunks_exact(*m)) {
                let stages = step(n - 1 - back).chunks_exact(*columns);
                row.iter().zip(stages).for_each(|(&weight, stage)| add_scaled(out, weight, stage));
            }
        }
    }

    fn push(&mut self, values: &[f64], _: &mut Stats) -> Result<()> {
        let ColumnWeights { columns, stages: m, blocks, levels, .. } = self.weights;
        if let Some(start) = (self.count * values.len()).checked_rem(self.steps.len()) {
            self.steps[start..][..values.len()].copy_from_slice(values);
        }
        self.count += 1;
        let n = self.count;
        if levels.is_empty() || !n.is_multiple_of(LEAF) || n >= *blocks {
            return Ok(());
        }
        let level = (n / LEAF).trailing_zeros() as usize;
        let (size, (past, future)) = (LEAF << level, self.steps.split_at_mut(n * values.len()));
        let past = view(&past[(n - size) * values.len()..], *columns, size * m);
        let future = view_mut(future, *columns, size.min(blocks - n) * m);
        match &levels[level] {
            Level::Dense(matrix) => {
                let ahead = future.ncols();
                par_add_product(future, past, matrix.subcols(0, ahead));
            }
            Level::Fourier(fft, spectra) => {
                map_all(row_blocks(future, 16 * STRIP), 16 * size * values.len(), |(rows, future)| {
                    add_by_fft(fft, spectra, past.subrows(rows.start, rows.len()), future)
                });
            }
        }
        Ok(())
    }
}

fn add_by_fft(fft: &RealFft, spectra: &[Vec<Complex64>], past: MatRef<'_, f64>, future: MatMut<'_, f64>) {
    let (m, mut scratch) = (spectra.len().isqrt(), Scratch::default());
    let (mut inputs, mut output) = (vec![vec![ZERO; fft.bins()]; m], vec![ZERO; fft.bins()]);
    for (rows, mut future) in row_blocks(future, STRIP) {
        // Each component's steps lie together here, and its sums then take their place.
        let mut strip = past.subrows(rows.start, rows.len()).transpose().to_owned();
        for component in 0..rows.len() {
            let own = strip.col_as_slice_mut(component);
            for (stage, input) in inputs.iter_mut().enumerate() {
                fft.forward(own.iter().skip(stage).step_by(m).copied(), input, &mut scratch);
            }
            for (stage, spectra) in spectra.chunks_exact(m).enumerate() {
                output.fill(ZERO);
                spectra
                    .iter()
                    .zip(&inputs)
                    .for_each(|(weights, input)| add_products(&mut output, weights, input));
                let sums = &fft.inverse(&mut output, &mut scratch)[own.len() / m - 1..];
                own.iter_mut().skip(stage).step_by(m).zip(sums).for_each(|(own, sum)| *own = *sum);
            }
        }
        for time in 0..future.ncols() {
            (0..rows.len()).for_each(|component| future[(component, time)] += strip[(time, component)]);
        }
    }
}
