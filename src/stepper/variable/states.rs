//! The past of one part of a kernel. For each component it holds the derivatives or integrals that lead from `G` to
//! `v = ∂t^p G`, and for each pole the state of `y' = pole·y + v`. With `φ_l = w^l/q(w)` as in [`super::radau`], a filter gives
//!
//! ```text
//! Σ_l N_l·1·Σ_k weight_k·φ_l(w_k)·y_k   +   (direct + h·Σ_l N_l·A·Σ_k weight_k·φ_l(w_k))·V
//! ```
//!
//! at the stages: the history, and the diagonal block times the stages `V` of `v`.

use super::radau::{Column, Radau, Square, column};
use crate::algebra::{add_product, dot, par_add_product, vectorised, view, view_mut};
use crate::runtime::map_all;
use crate::weights::exponentials::{Filter, Matrix, Part, Series};
use crate::weights::in_time::Tape;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::{Complex64, ComplexFloat};

/// The components that a thread takes at a time.
const PER_THREAD: usize = 256;

/// A step of this `length`, after one that left `G` at `last`.
pub(super) struct Step {
    pub rule: &'static Radau,
    pub length: f64,
    pub last: Vec<f64>,
}

#[derive(Default)]
pub(super) struct States {
    pub components: Vec<usize>,
    derivatives: i32,
    pub series: Series,
    /// For a kernel in time, the polynomials of `v` take the place of the states.
    pub tape: Option<Tape>,
    /// One component after the other. The states are conjugated, so that `Re Σ weight·y` is a real dot product.
    states: Vec<f64>,
    chain: Vec<f64>,
    /// For the present step: each `φ_l`, and `R(w) - 1`, at all poles; `V`, and the chain at its end.
    basis: Vec<f64>,
    decay: Vec<f64>,
    inputs: Vec<Column>,
    next_chain: Vec<f64>,
    blocks: Vec<Block>,
    /// Room for the stages of one component after the other.
    stages: Vec<f64>,
}

/// One filter in the present step.
#[derive(Default)]
struct Block {
    /// Each `weight·φ_l`.
    weighted: Vec<f64>,
    /// From `V` to the result, and from the stages of `G`.
    diagonal: Square,
    gain: Square,
    /// The response at the last stage, before the matrix mixes it. Its rounding stays where the matrix cancels the rest.
    unmixed: Vec<f64>,
}

impl States {
    /// For a run of this `duration`.
    pub fn new(part: &Part<'_>, stages: usize, duration: f64) -> Self {
        let (components, derivatives, count) =
            (part.components.clone(), part.derivatives, part.components.len());
        let tape = part.curve().map(|curve| Tape::new(curve, count, duration));
        Self { components, derivatives, tape, stages: vec![0.0; count * stages], ..Self::default() }
    }

    /// Turns to the `series` of another level. The poles that are new have followed their input at once so far.
    pub fn relevel(&mut self, series: Series, last: &[f64]) {
        let (old, new, count) = (self.series.poles.len(), series.poles.len(), self.components.len());
        let (mut lags, depth) =
            (series.poles.get(old..).unwrap_or(&[]).to_vec(), self.derivatives.unsigned_abs() as usize);
        self.chain.resize(count * depth, 0.0);
        match series.is_complex {
            true => cast_slice_mut(&mut lags).iter_mut().for_each(|z: &mut Complex64| *z = -z.conj().finv()),
            false => lags.iter_mut().for_each(|pole| *pole = -pole.recip()),
        }
        // In place, since the states are most of a large run's memory.
        let states = &mut self.states;
        states.reserve_exact((count * new).saturating_sub(states.len()));
        states.resize(count * new.max(old), 0.0);
        for k in (0..count).map(|k| if new > old { count - 1 - k } else { k }) {
            let input = if depth == 0 { last[self.components[k]] } else { self.chain[(k + 1) * depth - 1] };
            states.copy_within(k * old..k * old + old.min(new), k * new);
            let added = states[k * new..][..new].iter_mut().skip(old).zip(&lags);
            added.for_each(|(state, lag)| *state = if input == 0.0 { 0.0 } else { lag * input });
        }
        states.truncate(count * new);
        states.shrink_to_fit();
        self.blocks.resize_with(series.filters.len(), Block::default);
        self.series = series;
    }

    /// Each filter, with its gain in the present step.
    pub fn filters(&self) -> impl Iterator<Item = (&Filter, &Square)> {
        self.series.filters.iter().zip(self.blocks.iter().map(|block| &block.gain))
    }

    pub fn prepare(&mut self, step @ &Step { rule, length, .. }: &Step) {
        let (m, n) = (rule.stages, self.series.poles.len());
        vectorised(
            #[inline(always)]
            || {
                if self.series.is_complex {
                    self.tabulate::<Complex64>(step)
                } else {
                    self.tabulate::<f64>(step)
                }
            },
        );
        let link = if self.derivatives > 0 { rule.inverse / length } else { rule.matrix * length };
        for (index, (filter, block)) in self.series.filters.iter().zip(&mut self.blocks).enumerate() {
            let mut sums = Column::zeros();
            let basis = view(&self.basis, n, m).transpose();
            add_product(view_mut(sums.as_mut_slice(), m, 1), basis, view(&filter.weights, n, 1));
            block.diagonal = Square::from_diagonal_element(filter.direct);
            (0..m).for_each(|l| block.diagonal += rule.of_input[l] * (length * sums[l]));
            if let Some(curve) = self.series.curves.get(index) {
                for (i, &node) in rule.nodes.iter().enumerate() {
                    let moments = column(&Tape::moments_within(curve, length, node, m)[..m], 1, 0);
                    block.diagonal.set_row(i, &moments.tr_mul(&rule.inner_fit));
                }
            }
            block.gain = (0..self.derivatives.abs()).fold(block.diagonal, |gain, _| gain * link);
        }
    }

    /// All that depends on both the step and the poles, which are numbers of this kind.
    #[inline(always)]
    fn tabulate<T: ComplexFloat<Real = f64> + From<f64> + Pod>(&mut self, &Step { rule, length, .. }: &Step) {
        let (poles, real) = (cast_slice::<_, T>(&self.series.poles), <T as From<f64>>::from);
        self.decay.resize(self.series.poles.len(), 0.0);
        self.basis.resize(rule.stages * self.decay.len(), 0.0);
        let mut powers = cast_slice_mut::<_, T>(&mut self.basis).chunks_exact_mut(poles.len().max(1));
        let Some(mut lower) = powers.next() else { return };
        let [above, below]: [[f64; _]; 2] = [rule.to_end.column_sum().into(), rule.denominator.into()];
        for ((phi, decay), pole) in lower.iter_mut().zip(cast_slice_mut(&mut self.decay)).zip(poles) {
            let (w, mut p, mut q) = (pole.conj() * real(length), T::zero(), T::zero());
            for l in (0..below.len()).rev() {
                (p, q) = (p * w + real(above[l]), q * w + real(below[l]));
            }
            *phi = T::one() / q;
            *decay = p * w * *phi;
        }
        for power in powers {
            for ((phi, lower), pole) in power.iter_mut().zip(&*lower).zip(poles) {
                *phi = *lower * (pole.conj() * real(length));
            }
            lower = power;
        }
        for (filter, block) in self.series.filters.iter().zip(&mut self.blocks) {
            block.weighted.clone_from(&self.basis);
            for weighted in cast_slice_mut::<_, T>(&mut block.weighted).chunks_exact_mut(poles.len()) {
                for (phi, &weight) in weighted.iter_mut().zip(cast_slice::<_, T>(&filter.weights)) {
                    *phi = weight * phi.conj();
                }
            }
        }
    }

    /// Sets `V` for these `changes` of `G`, of which there may be none. The first derivative is that of the changes themselves,
    /// which a sum with the last value would round.
    fn set_inputs(&mut self, Step { rule, length, last }: &Step, changes: &[f64]) {
        let depth = self.derivatives.unsigned_abs() as usize;
        self.next_chain.resize(self.chain.len(), 0.0);
        self.inputs.resize(self.components.len(), Column::zeros());
        for (k, (&i, x)) in self.components.iter().zip(&mut self.inputs).enumerate() {
            let mut rises = column(changes, last.len(), i);
            *x = rises.add_scalar(last[i]);
            for link in k * depth..(k + 1) * depth {
                *x = match self.derivatives > 0 {
                    true => rule.inverse * rises / *length,
                    false => (rule.matrix * *x * *length).add_scalar(self.chain[link]),
                };
                (rises, self.next_chain[link]) = (x.add_scalar(-self.chain[link]), x[rule.stages - 1]);
            }
        }
    }

    /// Adds the part's result at the stages, if `G` were to stay as it is.
    pub fn add_response(&mut self, step @ &Step { rule, length, .. }: &Step, out: &mut [f64]) {
        let (m, n, count) = (rule.stages, self.series.poles.len(), self.components.len());
        self.set_inputs(step, &[]);
        for (index, (filter, block)) in self.series.filters.iter().zip(&mut self.blocks).enumerate() {
            let respond = |(share, stages): (usize, &mut [f64])| {
                for (k, stages) in (share * PER_THREAD..).zip(stages.chunks_exact_mut(m)) {
                    let moments = moments(&block.weighted, &self.states[k * n..][..n]);
                    store(rule.of_state * moments + block.diagonal * self.inputs[k], stages);
                }
            };
            map_all(self.stages.chunks_mut(m * PER_THREAD).enumerate(), m * self.states.len(), respond);
            if let Some(tape) = &self.tape {
                for (j, node) in rule.nodes.iter().enumerate() {
                    let mut past = vec![0.0; count];
                    tape.add_convolution(&self.series.curves[index], node * length, &mut past);
                    self.stages[j..].iter_mut().step_by(m).zip(&past).for_each(|(sum, past)| *sum += past);
                }
            }
            filter.matrix.add_product(&self.components, m, &self.stages, out);
            if !matches!(*filter.matrix, Matrix::Identity(_)) && n + self.chain.len() > 0 {
                block.unmixed = self.stages.chunks_exact(m).map(|stages| stages[m - 1]).collect();
            }
        }
    }

    /// Adds what these `changes` of `G` do to that, and if `is_rounded`, what the rounding of the response does.
    pub fn add_gain(&mut self, step: &Step, changes: &[f64], is_rounded: bool, out: &mut [f64]) {
        let (m, d) = (step.rule.stages, step.last.len());
        for (filter, block) in self.series.filters.iter().zip(&self.blocks) {
            for (stages, &i) in self.stages.chunks_exact_mut(m).zip(&self.components) {
                store(block.gain * column(changes, d, i), stages);
            }
            if is_rounded && !block.unmixed.is_empty() {
                let rounding = |k: usize| sign(k + out.len()) * f64::EPSILON * block.unmixed[k / m];
                self.stages.iter_mut().enumerate().for_each(|(k, stage)| *stage += rounding(k));
            }
            filter.matrix.add_product(&self.components, m, &self.stages, out);
        }
    }

    /// Takes the step, in which `G` has these `changes`.
    pub fn advance(&mut self, step @ &Step { rule, length, .. }: &Step, changes: &[f64]) {
        let (m, n, count) = (rule.stages, self.series.poles.len(), self.components.len());
        self.set_inputs(step, changes);
        std::mem::swap(&mut self.chain, &mut self.next_chain);
        if let Some(tape) = &mut self.tape {
            let fits = Vec::from_iter(self.inputs.iter().map(|input| rule.inner_fit * input));
            tape.push(length, (0..m).flat_map(|l| fits.iter().map(move |fit| fit[l])).collect());
        }
        // As an increment, so that the rounding of a slow decay does not add up over the steps.
        for y in self.states.chunks_exact_mut(n.max(1)) {
            match self.series.is_complex {
                true => add_decay::<Complex64>(y, &self.decay),
                false => add_decay::<f64>(y, &self.decay),
            }
        }
        for (stages, input) in self.stages.chunks_exact_mut(m).zip(&self.inputs) {
            store(rule.to_end * input * length, stages);
        }
        let (basis, pushes) = (view(&self.basis, n, m), view(&self.stages, m, count));
        par_add_product(view_mut(&mut self.states, n, count), basis, pushes);
    }
}

/// The product of each row of `weighted` with the `states` of one component. It goes by eight partial sums: the one running sum
/// of a matrix product rounds several times as much, which a first-kind equation magnifies.
fn moments(weighted: &[f64], states: &[f64]) -> Column {
    let (mut moments, (groups, rest)) = (Column::zeros(), states.as_chunks::<8>());
    vectorised(
        #[inline(always)]
        || {
            for (l, row) in weighted.chunks_exact(states.len().max(1)).enumerate() {
                let ((weights, last), mut sums) = (row.as_chunks::<8>(), [0.0; 8]);
                for (weights, group) in weights.iter().zip(groups) {
                    (0..8).for_each(|k| sums[k] += weights[k] * group[k]);
                }
                moments[l] = dot(last, rest) + dot(&sums, &[1.0; 8]);
            }
        },
    );
    moments
}

#[inline(always)]
fn store(column: Column, stages: &mut [f64]) {
    stages.copy_from_slice(&column.as_slice()[..stages.len()]);
}

fn add_decay<T: ComplexFloat + Pod>(states: &mut [f64], decay: &[f64]) {
    let pairs = cast_slice_mut::<_, T>(states).iter_mut().zip(cast_slice::<_, T>(decay));
    pairs.for_each(|(y, &decay)| *y = *y + decay * *y);
}

/// Fixed signs for rounding errors, which share no pattern with a mesh.
#[inline]
pub(super) fn sign(k: usize) -> f64 {
    let mixed = (k as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 63 == 0 { 1.0 } else { -1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last stage of the second step of 0.1, for `G = 1` and one pole with the weight 1.
    fn second_step(pole: &[f64], derivatives: i32) -> f64 {
        let (weights, matrix) = ([1.0, 0.0][..pole.len()].to_vec(), Matrix::Identity(1.0).into());
        let (is_complex, filters) = (pole.len() == 2, vec![Filter { weights, direct: 0.0, matrix }]);
        let mut states =
            States { components: vec![0], derivatives, stages: vec![0.0; 4], ..States::default() };
        states.relevel(Series { is_complex, poles: pole.to_vec(), filters, ..Series::default() }, &[0.0]);
        let (mut step, mut out) = (Step { rule: Radau::with(4), length: 0.1, last: vec![0.0] }, [0.0; 4]);
        states.prepare(&step);
        states.advance(&step, &[1.0; 4]);
        step.last[0] = 0.25;
        states.add_response(&step, &mut out);
        states.add_gain(&step, &[0.75; 4], false, &mut out);
        out[3]
    }

    #[test]
    fn a_pole_answers_a_constant_with_its_exponential() {
        for (pole, z) in [(&[-1.0][..], Complex64::new(-1.0, 0.0)), (&[-1.0, 2.0], Complex64::new(-1.0, 2.0))]
        {
            let once = ((0.2 * z).exp() - 1.0) / z;
            assert!((second_step(pole, 0) - once.re).abs() < 1e-10);
            assert!((second_step(pole, -1) - ((once - 0.2) / z).re).abs() < 1e-10);
        }
    }
}
