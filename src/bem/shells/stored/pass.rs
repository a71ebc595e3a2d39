//! One pass over the stored coefficients, for many times at once:
//!
//! ```text
//! h_i(n) += Σ_j Σ_k A_k[i, j]·y_k,j(n).
//! ```
//!
//! A tile of columns is filtered once, and then meets all rows, with the times in the SIMD lanes.

#![allow(
    clippy::needless_range_loop,
    reason = "loops of fixed length over indices unroll into SIMD registers"
)]

use super::coefficients::Coefficients;
use super::far::Block;
use super::partition::{STENCIL, StoredPartition};
use crate::bem::numeric::{pieces, vectorised};
use crate::bem::quadrature::tree::TILE;
use crate::bem::shells::history::Signals;
use crate::faer::MatMut;
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use std::array::from_fn;
use std::ops::Range;

/// The most times that are summed together.
const MOST_TIMES: usize = 64;

/// A signal or a sum at `N` times.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Times<const N: usize>([f32; N]);

/// The signals and sums of all threads.
pub(super) fn bytes(partition: &StoredPartition) -> f64 {
    let rows = (partition.terms() + 2 * STENCIL) * TILE + partition.rows.unknowns.len();
    (threads() * rows * size_of::<Times<MOST_TIMES>>()) as f64
}

pub(super) fn add_products(
    partition: &StoredPartition,
    all: &Coefficients,
    signals: &Signals<'_>,
    mut out: MatMut<'_, f64>,
) {
    for times in pieces(0..signals.times(), MOST_TIMES) {
        let out = out.as_mut().subcols_mut(times.start, times.len());
        match times.len() {
            ..=8 => add_times::<8>(partition, all, signals, times, out),
            9..=16 => add_times::<16>(partition, all, signals, times, out),
            17..=32 => add_times::<32>(partition, all, signals, times, out),
            _ => add_times::<MOST_TIMES>(partition, all, signals, times, out),
        }
    }
}

fn add_times<const N: usize>(
    partition: &StoredPartition,
    all: &Coefficients,
    signals: &Signals<'_>,
    times: Range<usize>,
    mut out: MatMut<'_, f64>,
) {
    // Each thread has its own sums, and a share of the columns that does not depend on its speed.
    let (StoredPartition { rows, columns, .. }, threads) = (partition, threads().min(all.near.len()));
    let shares = map_all(0..threads, usize::MAX, |thread| {
        let mut pass = Pass {
            terms: signals.terms(),
            signals: vec![Times([0.0; N]); (signals.terms().len() + 2 * STENCIL) * TILE],
            is_audible: vec![None; signals.terms().len()],
            filtered: vec![[0.0; TILE]; signals.times()],
            sums: vec![Times([0.0; N]); rows.tiles() * TILE],
            times: times.clone(),
        };
        // Any tile may meet the mirror image of a block that this rank has.
        let acting = (0..columns.tiles())
            .filter(|&tile| partition.form.is_symmetric() || all.owners[tile] == all.ranks.rank());
        for tile in acting.skip(thread).step_by(threads) {
            poll();
            let column = |lane: usize| columns.unknowns[(tile * TILE + lane).min(columns.unknowns.len() - 1)];
            if let Some(filter) = signals.of_columns(from_fn(column)) {
                pass.add_tile(partition, all, tile, &filter);
            }
        }
        pass.sums
    });
    for (position, &row) in rows.unknowns.iter().enumerate() {
        for time in 0..times.len() {
            out[(row, time)] += shares.iter().map(|sums| f64::from(sums[position].0[time])).sum::<f64>();
        }
    }
}

type Filter<'a> = &'a dyn Fn(usize, &mut [[f32; TILE]]) -> bool;

/// The state of one thread.
struct Pass<const N: usize> {
    terms: Range<usize>,
    times: Range<usize>,
    /// Of the present tile, column by column: the wanted terms, between two stencils of silent ones.
    signals: Vec<Times<N>>,
    /// Per wanted term, once it has been filtered for this tile.
    is_audible: Vec<Option<bool>>,
    filtered: Vec<[f32; TILE]>,
    /// By position.
    sums: Vec<Times<N>>,
}

impl<const N: usize> Pass<N> {
    /// Filters those of these `terms` that are wanted and not at hand, and tells whether any is audible.
    #[inline]
    fn listen(&mut self, terms: Range<usize>, filter: Filter<'_>) -> bool {
        let mut audible = false;
        for term in terms.start.max(self.terms.start)..terms.end.min(self.terms.end) {
            audible |= self.is_audible[term - self.terms.start].unwrap_or_else(|| self.fill(term, filter));
        }
        audible
    }

    fn fill(&mut self, term: usize, filter: Filter<'_>) -> bool {
        let (audible, index) = (filter(term, &mut self.filtered), term - self.terms.start);
        for (lane, signals) in self.signals.chunks_exact_mut(self.terms.len() + 2 * STENCIL).enumerate() {
            for (signal, filtered) in
                signals[index + STENCIL].0.iter_mut().zip(&self.filtered[self.times.clone()])
            {
                *signal = if audible { filtered[lane] } else { 0.0 };
            }
        }
        *self.is_audible[index].insert(audible)
    }

    fn add_tile(&mut self, partition: &StoredPartition, all: &Coefficients, tile: usize, filter: Filter<'_>) {
        self.is_audible.fill(None);
        if self.terms.start < partition.first_shell() {
            let mut is_used = vec![false; partition.first_shell() / STENCIL];
            all.near[tile].iter().for_each(|entry| is_used[usize::from(entry.term) / STENCIL] = true);
            for (window, is_used) in is_used.iter_mut().enumerate() {
                *is_used = *is_used && self.listen(window * STENCIL..(window + 1) * STENCIL, filter);
            }
            vectorised(
                #[inline(always)]
                || {
                    for entry in
                        all.near[tile].iter().filter(|entry| is_used[usize::from(entry.term) / STENCIL])
                    {
                        let product = self.product(entry.lane.into(), entry.term, &entry.coefficients);
                        add(&mut self.sums[entry.row as usize], &product);
                    }
                },
            );
        }
        for other in 0..partition.rows.tiles() {
            let kept = other.checked_sub(partition.first_row(tile));
            let block =
                kept.map_or_else(|| all.far[other].get(tile - other), |index| all.far[tile].get(index));
            if let Some(block) = block.filter(|block| self.listen(block.terms.clone(), filter)) {
                vectorised(
                    #[inline(always)]
                    || self.add_block(block, other, kept.is_none()),
                );
            }
        }
    }

    #[inline(always)]
    fn add_block(&mut self, block: &Block, other: usize, is_mirrored: bool) {
        for row in 0..TILE {
            let mut sum = Times([0.0; N]);
            for lane in 0..TILE {
                let (a, b) = if is_mirrored { (row, lane) } else { (lane, row) };
                add(&mut sum, &self.product(lane, block.firsts[a][b], &block.coefficients[a][b]));
            }
            add(&mut self.sums[other * TILE + row], &sum);
        }
    }

    /// Of a column's signals from the term `first` on.
    #[inline(always)]
    fn product(&self, lane: usize, first: u16, coefficients: &[f32; STENCIL]) -> Times<N> {
        let index =
            (usize::from(first) + STENCIL).saturating_sub(self.terms.start).min(self.terms.len() + STENCIL);
        let (signals, mut sum) =
            (&self.signals[lane * (self.terms.len() + 2 * STENCIL) + index..][..STENCIL], [0.0; N]);
        for k in 0..STENCIL {
            for time in 0..N {
                sum[time] = coefficients[k].mul_add(signals[k].0[time], sum[time]);
            }
        }
        Times(sum)
    }
}

#[inline(always)]
fn add<const N: usize>(sum: &mut Times<N>, term: &Times<N>) {
    for time in 0..N {
        sum.0[time] += term.0[time];
    }
}
