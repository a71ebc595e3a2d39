//! The past of one part of a kernel. For each component it holds the derivatives or integrals that lead from `G` to
//! `v = ∂t^p G`, and for each pole the state of `y' = pole·y + v`. With `φ_l = w^l/q(w)` as in [`super::radau`], a filter gives
//!
//! ```text
//! Σ_l N_l·1·Σ_k weight_k·φ_l(w_k)·y_k   +   (direct + h·Σ_l N_l·A·Σ_k weight_k·φ_l(w_k))·V
//! ```
//!
//! at the stages: the history, and the diagonal block times the stages `V` of `v`.

use super::radau::{Column, Radau, Square};
use crate::algebra::{dot, vectorised};
use crate::runtime::map_all;
use crate::weights::exponentials::{LANES, Matrix, Part, Series};
use crate::weights::in_time::Tape;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::{Complex64, ComplexFloat};
use std::array::from_fn;

/// The components that a thread takes at a time.
const RUN: usize = 256;

pub(super) struct Bank<'e> {
    pub part: &'e Part<'e>,
    pub series: Series,
    /// One component after the other.
    pub states: Vec<f64>,
    pub chain: Vec<f64>,
    /// For the present step: each `φ_l`, and `R(w) - 1`, at all poles.
    basis: Vec<f64>,
    decay: Vec<f64>,
    pub blocks: Vec<Block>,
    filtered: Vec<f64>,
    /// For a kernel in time, the polynomials of `v` take the place of the states.
    pub tape: Option<Tape>,
}

/// One filter in the present step.
#[derive(Default)]
pub(super) struct Block {
    /// Each `weight·φ_l`, conjugated.
    weighted: Vec<f64>,
    diagonal: Square,
    /// The same, from the stages of `G`.
    pub gain: Square,
    /// The response at the last stage, before the matrix mixes it. Its rounding stays where the matrix cancels the rest.
    unmixed: Vec<f64>,
}

/// A step of this `length`, after one that left `G` at `last`.
#[derive(Clone, Copy)]
pub(super) struct Step<'s> {
    pub rule: &'s Radau,
    pub length: f64,
    pub last: &'s [f64],
}

impl<'e> Bank<'e> {
    /// For a run of this `duration`.
    pub fn new(part: &'e Part<'e>, duration: f64) -> Self {
        let (chain, (series, states, basis, decay, blocks, filtered)) =
            (vec![0.0; part.components.len() * part.derivatives.unsigned_abs() as usize], Default::default());
        let tape = part.curve().map(|curve| Tape::new(curve, part.components.len(), duration));
        Self { part, series, states, chain, basis, decay, blocks, filtered, tape }
    }

    /// Turns to the `series` of another level. The poles that are new have followed their input at once so far.
    pub fn relevel(&mut self, series: Series, last: &[f64]) {
        let (old, new, depth) = (self.series.poles.len(), series.poles.len(), self.depth());
        let mut lags = series.poles.get(old..).unwrap_or(&[]).to_vec();
        match series.is_complex {
            true => {
                cast_slice_mut::<_, Complex64>(&mut lags).iter_mut().for_each(|pole| *pole = -pole.finv())
            }
            false => lags.iter_mut().for_each(|pole| *pole = -pole.recip()),
        }
        // In place, since the states are most of a large run's memory.
        let (states, count) = (&mut self.states, self.part.components.len());
        states.reserve_exact((count * new).saturating_sub(states.len()));
        states.resize(count * new.max(old), 0.0);
        for k in (0..count).map(|k| if new > old { count - 1 - k } else { k }) {
            let input =
                if depth == 0 { last[self.part.components[k]] } else { self.chain[(k + 1) * depth - 1] };
            states.copy_within(k * old..k * old + old.min(new), k * new);
            let added = states[k * new..][..new].iter_mut().skip(old).zip(&lags);
            added.for_each(|(state, lag)| *state = if input == 0.0 { 0.0 } else { lag * input });
        }
        states.truncate(count * new);
        states.shrink_to_fit();
        self.blocks.resize_with(series.filters.len(), Block::default);
        self.series = series;
    }

    fn depth(&self) -> usize {
        self.part.derivatives.unsigned_abs() as usize
    }

    pub fn prepare(&mut self, rule: &Radau, length: f64) {
        match self.series.is_complex {
            true => vectorised(
                #[inline(always)]
                || self.prepare_in::<Complex64>(rule, length),
            ),
            false => vectorised(
                #[inline(always)]
                || self.prepare_in::<f64>(rule, length),
            ),
        }
    }

    #[inline(always)]
    fn prepare_in<T: ComplexFloat<Real = f64> + From<f64> + Pod>(&mut self, rule: &Radau, length: f64) {
        let (m, n, real) = (rule.stages, self.series.poles.len(), <T as From<f64>>::from);
        self.basis.resize(m * n, 0.0);
        self.decay.resize(n, 0.0);
        let (poles, basis, decay): (&[T], &mut [T], &mut [T]) = (
            cast_slice(&self.series.poles),
            cast_slice_mut(&mut self.basis),
            cast_slice_mut(&mut self.decay),
        );
        let (count, sums) = (poles.len(), rule.ending.times(m, &[1.0; _]));
        for (group, poles) in poles.as_chunks::<{ LANES / 2 }>().0.iter().enumerate() {
            let w = poles.map(|pole| pole * real(length));
            let horner = |coefficients: &[f64]| {
                coefficients
                    .iter()
                    .rev()
                    .fold([T::zero(); _], |sum: [T; LANES / 2], &c| from_fn(|k| sum[k] * w[k] + real(c)))
            };
            let (first, above) = (group * w.len(), horner(&sums[..m]));
            let mut power = horner(&rule.denominator[..=m]).map(|q| T::one() / q);
            decay[first..][..w.len()]
                .copy_from_slice(&from_fn::<_, { LANES / 2 }, _>(|k| above[k] * w[k] * power[k]));
            for l in 0..m {
                basis[l * count + first..][..w.len()].copy_from_slice(&power);
                power = from_fn(|k| power[k] * w[k]);
            }
        }
        for (index, (filter, block)) in self.series.filters.iter().zip(&mut self.blocks).enumerate() {
            block.weighted.resize(m * n, 0.0);
            block.diagonal =
                Square(from_fn(|j| from_fn(|i| if i == j && j < m { filter.direct } else { 0.0 })));
            for (l, driven) in rule.driven.iter().enumerate().filter(|_| n > 0) {
                let (own, weights) = (&mut block.weighted[l * n..][..n], cast_slice::<_, T>(&filter.weights));
                let terms = cast_slice_mut::<_, T>(own).iter_mut().zip(weights).zip(&basis[l * count..]);
                terms.for_each(|((own, &weight), &phi)| *own = (weight * phi).conj());
                let lanes =
                    own.as_chunks::<LANES>().0.iter().fold([0.0; LANES], |sum, x| from_fn(|k| sum[k] + x[k]));
                let sum = length * lanes.iter().step_by(n / count).sum::<f64>();
                block.diagonal =
                    Square(from_fn(|j| from_fn(|i| block.diagonal.0[j][i] + sum * driven.0[j][i])));
            }
            for (curve, (i, &node)) in
                self.series.curves.get(index).into_iter().cycle().zip(rule.nodes.iter().enumerate())
            {
                let moments = Tape::moments_within(curve, length, node, m);
                for (j, column) in block.diagonal.0[..m].iter_mut().enumerate() {
                    column[i] = rule.inner_fit.iter().zip(moments).map(|(row, moment)| row[j] * moment).sum();
                }
            }
            let (link, scale) = if self.part.derivatives > 0 {
                (&rule.inverse, length.recip())
            } else {
                (&rule.matrix, length)
            };
            block.gain = block.diagonal;
            for _ in 0..self.part.derivatives.abs() {
                block.gain.0[..m].iter_mut().for_each(|own| *own = link.times(m, own).map(|x| x * scale));
            }
        }
    }

    /// Adds the part's result at the stages, if `G` were to stay as it is.
    pub fn add_response(&mut self, step: Step<'_>, out: &mut [f64]) {
        let (m, n, depth, part) = (step.rule.stages, self.series.poles.len(), self.depth(), self.part);
        self.filtered.resize(m * part.components.len(), 0.0);
        for (index, (filter, block)) in self.series.filters.iter().zip(&mut self.blocks).enumerate() {
            map_all(
                self.filtered.chunks_mut(m * RUN).enumerate(),
                m * self.states.len(),
                |(run, filtered)| {
                    vectorised(
                        #[inline(always)]
                        || {
                            for (k, filtered) in (run * RUN..).zip(filtered.chunks_exact_mut(m)) {
                                let (states, chain) =
                                    (&self.states[k * n..][..n], &self.chain[k * depth..][..depth]);
                                let mut moments = Column::default();
                                (0..m).for_each(|l| {
                                    moments[l] = wide_dot(&block.weighted[l * n..][..n], states)
                                });
                                let last = step.last[part.components[k]];
                                let input = (0..depth).fold([last; _], |x, level| {
                                    link(step, part.derivatives, (level, chain), &x, &Column::default())
                                });
                                let (past, own) =
                                    (step.rule.carried.times(m, &moments), block.diagonal.times(m, &input));
                                filtered.iter_mut().enumerate().for_each(|(j, out)| *out = past[j] + own[j]);
                            }
                        },
                    )
                },
            );
            if let Some(tape) = &self.tape {
                let mut past = vec![0.0; part.components.len()];
                for (j, node) in step.rule.nodes.iter().enumerate() {
                    past.fill(0.0);
                    tape.add_convolution(&self.series.curves[index], node * step.length, &mut past);
                    self.filtered[j..].iter_mut().step_by(m).zip(&past).for_each(|(own, past)| *own += past);
                }
            }
            filter.matrix.add_product(&part.components, m, &self.filtered, out);
            if !matches!(*filter.matrix, Matrix::Identity(_)) && n + depth > 0 {
                block.unmixed.clear();
                block.unmixed.extend(self.filtered.chunks_exact(m).map(|own| own[m - 1]));
            }
        }
    }

    /// Adds what these `changes` of `G` do to that, and if `is_rounded`, what the rounding of the response does.
    pub fn add_gain(&mut self, m: usize, changes: &[f64], is_rounded: bool, out: &mut [f64]) {
        for (filter, block) in self.series.filters.iter().zip(&self.blocks) {
            for (&i, filtered) in self.part.components.iter().zip(self.filtered.chunks_exact_mut(m)) {
                let own = block.gain.times(m, &column(m, changes, i));
                filtered.iter_mut().zip(own).for_each(|(out, own)| *out = own);
            }
            if is_rounded && !block.unmixed.is_empty() {
                let rounding = |k: usize| sign(k + out.len()) * f64::EPSILON * block.unmixed[k / m];
                self.filtered.iter_mut().enumerate().for_each(|(k, own)| *own += rounding(k));
            }
            filter.matrix.add_product(&self.part.components, m, &self.filtered, out);
        }
    }

    /// Takes the step, in which `G` has these `changes`.
    pub fn advance(&mut self, step: Step<'_>, changes: &[f64]) {
        let (m, n, depth, part) = (step.rule.stages, self.series.poles.len(), self.depth(), self.part);
        if let Some(tape) = &mut self.tape {
            let mut coefficients = vec![0.0; m * part.components.len()];
            for (k, &i) in part.components.iter().enumerate() {
                let (change, chain) = (column(m, changes, i), &self.chain[k * depth..][..depth]);
                let stages = change.map(|change| step.last[i] + change);
                let input = (0..depth)
                    .fold(stages, |x, level| link(step, part.derivatives, (level, chain), &x, &change));
                let own = coefficients[k..].iter_mut().step_by(part.components.len());
                own.zip(&step.rule.inner_fit).for_each(|(own, row)| *own = dot(row, &input[..m]));
            }
            tape.push(step.length, coefficients);
        }
        let (work, mut states, mut chain) =
            (m * self.states.len(), &mut self.states[..], &mut self.chain[..]);
        let runs = part.components.chunks(RUN).map(|own| {
            (own, states.split_off_mut(..own.len() * n), chain.split_off_mut(..own.len() * depth))
        });
        map_all(runs, work, |(components, states, chain)| {
            let (states, chain) = (states.unwrap_or_default(), chain.unwrap_or_default());
            vectorised(
                #[inline(always)]
                || {
                    for (k, &i) in components.iter().enumerate() {
                        let (states, chain) = (&mut states[k * n..][..n], &mut chain[k * depth..][..depth]);
                        let change = column(m, changes, i);
                        let mut input = change.map(|change| step.last[i] + change);
                        let mut ends = [0.0; MOST_LINKS];
                        for (level, end) in ends[..depth].iter_mut().enumerate() {
                            input = link(step, part.derivatives, (level, chain), &input, &change);
                            *end = input[m - 1];
                        }
                        chain.iter_mut().zip(ends).for_each(|(own, end)| *own = end);
                        let pushes = step.rule.ending.times(m, &input).map(|push| push * step.length);
                        let groups = states
                            .as_chunks_mut::<LANES>()
                            .0
                            .iter_mut()
                            .zip(self.decay.as_chunks::<LANES>().0);
                        for (group, (y, decay)) in groups.enumerate() {
                            // As an increment, so that the rounding of a slow decay does not add up over the steps.
                            let mut rise: [f64; LANES] = match self.series.is_complex {
                                true => from_fn(|k| {
                                    decay[k & !1] * y[k] + [-1.0, 1.0][k & 1] * decay[k | 1] * y[k ^ 1]
                                }),
                                false => from_fn(|k| decay[k] * y[k]),
                            };
                            for (l, push) in pushes[..m].iter().enumerate() {
                                let basis = &self.basis[l * n + group * LANES..][..LANES];
                                rise = from_fn(|k| rise[k] + push * basis[k]);
                            }
                            *y = from_fn(|k| y[k] + rise[k]);
                        }
                    }
                },
            )
        });
    }
}

/// The most derivatives or integrals of a part.
pub(super) const MOST_LINKS: usize = 12;

/// The next derivative or integral of the stages `x`, which are those of this `level` of the `chain`. The first derivative
/// is that of the `change` itself, which a sum with the last value would round.
#[inline(always)]
fn link(
    step: Step<'_>,
    derivatives: i32,
    (level, chain): (usize, &[f64]),
    x: &Column,
    change: &Column,
) -> Column {
    let Step { rule, length, .. } = step;
    if derivatives < 0 {
        return rule.matrix.times(rule.stages, x).map(|sum| chain[level] + length * sum);
    }
    let rises = if level == 0 { *change } else { x.map(|x| x - chain[level - 1]) };
    rule.inverse.times(rule.stages, &rises).map(|sum| sum / length)
}

/// Fixed signs for rounding errors, which share no pattern with a mesh.
#[inline]
pub(super) fn sign(k: usize) -> f64 {
    let mixed = (k as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 63 == 0 { 1.0 } else { -1.0 }
}

/// The `m` stages of component `i`.
#[inline(always)]
pub(super) fn column(m: usize, stages: &[f64], i: usize) -> Column {
    let (d, mut own) = (stages.len() / m, Column::default());
    own[..m].iter_mut().enumerate().for_each(|(j, own)| *own = stages[j * d + i]);
    own
}

#[inline(always)]
fn wide_dot(a: &[f64], b: &[f64]) -> f64 {
    let pairs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    let s = pairs.fold([0.0; LANES], |sum, (a, b)| from_fn(|k| sum[k] + a[k] * b[k]));
    ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))
}
