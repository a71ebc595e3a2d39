//! The history of one scalar kernel on many components, which lie together step by step.
//!
//! It is the recursion of `fft.rs` for long vectors. Short blocks are dense Toeplitz products with all
//! components at once, and long ones go by FFT. One array holds the steps taken, and after them the sums for
//! the steps to come.
//!
//! Where the weights end, or go on as a sum of exponentials, the blocks stop growing, and the array is a ring of two.
//! The block that leaves it passes into one state `y` for each pole `x`:
//!
//! ```text
//! y ← exp(b·x)·y + Σ_(l=1..b) exp(l·x)·leftᵀ·g_(n-b-l),      h_(n+i) += Re Σ right·exp((b + i)·x)·y.
//! ```

use super::sum::{HistorySum, HistoryWeights};
use super::transform::by_rows;
use crate::algebra::fourier::{RealFft, Scratch, add_products};
use crate::algebra::{ZERO, add_scaled, dot, par_add_product, powers, vectorised, view, view_mut};
use crate::error::Result;
use crate::plan::Stats;
use crate::runtime::Buffer;
use crate::weights::terms::{Pole, ScalarWeights};
use faer::Mat;
use num_complex::Complex64;

/// Steps that are summed directly.
const LEAF: usize = 8;
/// The most values per component in a dense block.
const MOST_DENSE: usize = 256;

pub(super) struct ColumnWeights {
    columns: usize,
    stages: usize,
    blocks: usize,
    /// The lags that are summed directly. For each stage, they lie as the steps that they meet do.
    near: Vec<f64>,
    /// For blocks of `LEAF·2^k` steps.
    levels: Vec<Level>,
    tail: Option<Tail>,
}

enum Level {
    /// From the past of a block to its future.
    Dense(Mat<f64>),
    /// The spectrum for each pair of stages.
    Fourier(RealFft, Vec<Vec<Complex64>>),
}

/// The poles, with a state for the real and one for the imaginary part of each.
struct Tail {
    /// `exp(b·x) - 1`. Adding increments keeps a slow pole exact, where its factor would be rounded.
    changes: Vec<Complex64>,
    /// From a block to the states, and from those to the block after the next.
    inputs: Mat<f64>,
    outputs: Mat<f64>,
}

impl ColumnWeights {
    pub fn new(
        ScalarWeights { near, poles }: &ScalarWeights,
        m: usize,
        columns: usize,
        blocks: usize,
    ) -> Self {
        let weight = |lag: usize, pair: usize| near.get(lag * m * m + pair).copied().unwrap_or(0.0);
        let level = |size: usize| {
            if size * m <= MOST_DENSE {
                let entry = |future, past| weight(size + future / m - past / m, future % m * m + past % m);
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
        let lags = near.len() / (m * m);
        let largest = if poles.is_empty() { (lags - 1).next_power_of_two().max(LEAF) } else { lags / 2 };
        let sizes = (0..).map(|k| LEAF << k).take_while(|&size| size < blocks && size <= largest);
        let direct = |k: usize| weight(LEAF - k / m % LEAF, k / (m * LEAF) * m + k % m);
        Self {
            columns,
            stages: m,
            blocks,
            near: (0..m * m * LEAF).map(direct).collect(),
            levels: sizes.map(level).collect(),
            tail: (!poles.is_empty()).then(|| Tail::new(poles, largest, m)),
        }
    }
}

impl Tail {
    fn new(poles: &[Pole], block: usize, m: usize) -> Self {
        let [mut inputs, mut outputs] = [(); 2].map(|()| Mat::zeros(block * m, 2 * poles.len()));
        for (k, pole) in poles.iter().enumerate() {
            let powers = Vec::from_iter(powers(pole.exponent).take(2 * block));
            for i in 0..block * m {
                let input = powers[block - i / m] * pole.left[i % m];
                let output = powers[block + i / m] * pole.right[i % m];
                (inputs[(i, 2 * k)], inputs[(i, 2 * k + 1)]) = (input.re, input.im);
                (outputs[(i, 2 * k)], outputs[(i, 2 * k + 1)]) = (output.re, -output.im);
            }
        }
        let change = |pole: &Pole| {
            let half = 0.5 * block as f64 * pole.exponent;
            2.0 * half.exp() * half.sinh()
        };
        Self { changes: poles.iter().map(change).collect(), inputs: inputs.transpose().to_owned(), outputs }
    }

    /// Takes a `block` of steps into the `states`, and puts the sums for the block after the next in its place.
    fn exchange(&self, states: &mut [f64], block: &mut [f64], columns: usize) {
        for (pair, change) in states.chunks_exact_mut(2 * columns).zip(&self.changes) {
            let (real, imaginary) = pair.split_at_mut(columns);
            for (re, im) in real.iter_mut().zip(imaginary) {
                let increment = change * Complex64::new(*re, *im);
                (*re, *im) = (*re + increment.re, *im + increment.im);
            }
        }
        add_mapped(states, &self.inputs, block, columns);
        block.fill(0.0);
        add_mapped(block, &self.outputs, states, columns);
    }
}

/// Adds `matrix` times each component of `given` to `out`, as far as that goes.
fn add_mapped(out: &mut [f64], matrix: &Mat<f64>, given: &[f64], columns: usize) {
    let (rows, count) = (matrix.nrows().min(out.len() / columns), matrix.ncols());
    if columns > 1 {
        let matrix = matrix.subrows(0, rows).transpose();
        return par_add_product(view_mut(out, columns, rows), view(given, columns, count), matrix);
    }
    // With so few numbers, faer takes several times as long.
    vectorised(
        #[inline(always)]
        || {
            for (k, &factor) in given[..count].iter().enumerate() {
                add_scaled(out, factor, matrix.col_as_slice(k))
            }
        },
    );
}

impl HistoryWeights for ColumnWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let (ring, states) =
            (LEAF << self.levels.len(), self.tail.as_ref().map_or(0, |tail| tail.inputs.nrows()));
        let steps = Buffer::zeros(ring.min(self.blocks) * self.stages * self.columns);
        Box::new(ColumnSum { weights: self, steps, states: Buffer::zeros(states * self.columns), count: 0 })
    }
}

struct ColumnSum<'w> {
    weights: &'w ColumnWeights,
    steps: Buffer<f64>,
    states: Buffer<f64>,
    count: usize,
}

impl ColumnSum<'_> {
    /// The place of the next step in the ring.
    fn place(&self) -> usize {
        self.count & ((LEAF << self.weights.levels.len()) - 1)
    }

    // Inlined, it would make every step pay for its frame.
    #[inline(never)]
    fn apply_block(&mut self) {
        let ColumnWeights { columns, stages: m, blocks, levels, tail, .. } = self.weights;
        let level = ((self.count / LEAF).trailing_zeros() as usize).min(levels.len() - 1);
        let (size, place, width) = (LEAF << level, self.place(), m * columns);
        let (before, after) = self.steps.split_at_mut(if place == 0 { size } else { place } * width);
        let (past, future) =
            if place == 0 { (&*after, before) } else { (&before[(place - size) * width..], after) };
        if level + 1 == levels.len() && self.count > size {
            match tail {
                Some(tail) => tail.exchange(&mut self.states, future, *columns),
                None => future.fill(0.0),
            }
        }
        let ahead = size.min(blocks - self.count) * m;
        match &levels[level] {
            Level::Dense(matrix) => add_mapped(future, matrix, past, *columns),
            Level::Fourier(fft, spectra) => {
                let (past, future) = (view(past, *columns, size * m), view_mut(future, *columns, ahead));
                by_rows(past, future, || toeplitz_product(fft, spectra));
            }
        }
    }
}

impl HistorySum for ColumnSum<'_> {
    fn advance(&mut self, values: &[f64], next: &mut [f64], _: &mut Stats) -> Result<()> {
        let ColumnWeights { columns, stages: m, near, .. } = self.weights;
        let (start, width) = (self.place() * values.len(), values.len());
        self.steps[start..][..width].copy_from_slice(values);
        self.count += 1;
        let direct = self.count % LEAF;
        if direct == 0 {
            self.apply_block();
        }
        let (past, sums) = self.steps[(self.place() - direct) * width..].split_at(direct * width);
        for stage in 0..*m {
            let weights = &near[((stage + 1) * LEAF - direct) * m..][..direct * m];
            if *columns == 1 {
                next[stage] = sums[stage] + dot(weights, past);
                continue;
            }
            let next = &mut next[stage * columns..][..*columns];
            next.copy_from_slice(&sums[stage * columns..][..*columns]);
            for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
                add_scaled(next, weight, &past[k * columns..]);
            }
        }
        Ok(())
    }
}

/// From the steps of one component in a block to its sums in the next.
fn toeplitz_product(fft: &RealFft, spectra: &[Vec<Complex64>]) -> impl FnMut(&[f64], &mut [f64]) {
    let (m, mut scratch) = (spectra.len().isqrt(), Scratch::default());
    let (mut inputs, mut output) = (vec![vec![ZERO; fft.bins()]; m], vec![ZERO; fft.bins()]);
    move |steps, out| {
        for (stage, input) in inputs.iter_mut().enumerate() {
            fft.forward(steps.iter().skip(stage).step_by(m).copied(), input, &mut scratch);
        }
        for (stage, spectra) in spectra.chunks_exact(m).enumerate() {
            output.fill(ZERO);
            spectra
                .iter()
                .zip(&inputs)
                .for_each(|(weights, input)| add_products(&mut output, weights, input));
            let sums = &fft.inverse(&mut output, &mut scratch)[steps.len() / m - 1..];
            out.iter_mut().skip(stage).step_by(m).zip(sums).for_each(|(slot, sum)| *slot = *sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::sum::tests::assert_sums;
    use super::*;
    use crate::algebra::{ONE, noise};

    #[test]
    fn long_and_short_weights_give_the_direct_sum() {
        for (m, columns, steps, lags) in [(1, 1, 70, 70), (1, 3, 70, 3), (2, 2, 60, 12), (5, 1, 70, 70)] {
            let near = noise(lags * m * m, 2);
            let weights = ColumnWeights::new(&near.clone().into(), m, columns, steps);
            assert_sums(&mut *weights.start(), &near, [m, columns, steps]);
        }
    }

    #[test]
    fn a_pole_stands_for_the_weights_past_two_blocks() {
        let pole = Pole { exponent: Complex64::new(-0.01, 0.2), right: vec![ONE], left: vec![Complex64::I] };
        let all = Vec::from_iter((0..150).map(|n| -(pole.exponent * f64::from(n)).exp().im));
        let weights = ScalarWeights { near: all[..32].to_vec(), poles: vec![pole] };
        for columns in [1, 2] {
            assert_sums(&mut *ColumnWeights::new(&weights, 1, columns, 150).start(), &all, [1, columns, 150]);
        }
    }
}
