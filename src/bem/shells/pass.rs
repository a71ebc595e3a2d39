//! One pass over the pairs, for many times at once:
//!
//! ```text
//! h_i(n) += Σ_j Σ_k A_k[i, j]·y_k,j(n).
//! ```
//!
//! A tile of sources is filtered once, and then meets all targets. Its sources fill the SIMD lanes while the
//! stencils are worked out, and the times fill them while the stencils are applied. Neighbouring targets read
//! much the same shells, which therefore stay in the first-level cache.

use super::far::Stencils;
use super::grid::STENCIL;
use super::near::{Tile, Tiles};
use super::partition::Partition;
use crate::bem::numeric::pieces;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::windows::DEGREES;
use crate::bem::shells::history::Signals;
use crate::faer::MatMut;
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use pulp::{Arch, Simd, WithSimd};
use std::array::from_fn;
use std::ops::Range;

/// The times in a cache line.
const LINE: usize = 16;
/// The most lines of times that are summed together.
const MOST_LINES: usize = 4;
/// The most such spans of times that share their stencils.
const MOST_SPANS: usize = 2;
/// Silent terms before and after the wanted ones, which a stencil or a window may reach into.
const MARGIN: usize = DEGREES;
/// The signals from one term to the next. A power of two would put all shells of a source in one set of the cache.
const STRIDE: usize = TILE + 1;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([f32; LINE]);

/// The signals and sums of all threads.
pub(super) fn bytes(partition: &Partition) -> f64 {
    let rows = (partition.terms() + 2 * MARGIN) * STRIDE + partition.targets.len();
    (threads() * rows * MOST_SPANS * size_of::<[Line; MOST_LINES]>()) as f64
}

pub(super) fn add_products(
    partition: &Partition,
    tiles: &Tiles,
    signals: &Signals<'_>,
    mut out: MatMut<'_, f64>,
) {
    for times in pieces(0..signals.times(), MOST_SPANS * MOST_LINES * LINE) {
        let out = out.as_mut().subcols_mut(times.start, times.len());
        match times.len().div_ceil(LINE * times.len().div_ceil(MOST_LINES * LINE)) {
            1 => add_lines::<1>(partition, tiles, signals, times, out),
            2 => add_lines::<2>(partition, tiles, signals, times, out),
            3 => add_lines::<3>(partition, tiles, signals, times, out),
            _ => add_lines::<MOST_LINES>(partition, tiles, signals, times, out),
        }
    }
}

fn add_lines<const LINES: usize>(
    partition: &Partition,
    tiles: &Tiles,
    signals: &Signals<'_>,
    times: Range<usize>,
    mut out: MatMut<'_, f64>,
) {
    // Each thread has its own sums, and a share of the sources that does not depend on its speed.
    let (threads, targets) = (threads().min(tiles.of_rank.len()), &partition.targets);
    let shares = map_all(0..threads, usize::MAX, |thread| {
        let mut pass = Pass::<LINES>::new(partition, tiles, signals, times.clone());
        for &index in tiles.of_rank.iter().skip(thread).step_by(threads) {
            poll();
            let column = |lane: usize| {
                partition.sources.owners[(index * TILE + lane).min(partition.sources.len() - 1)]
            };
            if let Some(filter) = signals.of_columns(from_fn(column)) {
                pass.add_tile(index, &filter);
            }
        }
        pass.spans
    });
    for (target, (&row, mass)) in targets.owners.iter().zip(&targets.masses).enumerate() {
        for time in 0..times.len() {
            let (span, line) = (time / (LINES * LINE), time / LINE % LINES);
            let sum: f32 = shares.iter().map(|spans| spans[span].sums[target][line].0[time % LINE]).sum();
            out[(row, time)] += mass * f64::from(sum);
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Term {
    /// It holds the signal of an earlier tile.
    Stale,
    /// It holds zeros, but has not been filtered for this tile.
    Empty,
    Silent,
    Audible,
}

type Filter<'a> = &'a dyn Fn(usize, &mut [[f32; TILE]]) -> bool;

/// As many times as fit in the registers.
struct Span<const LINES: usize> {
    /// The signals of the present tile, term by term and source by source, with a margin.
    signals: Vec<[Line; LINES]>,
    /// Per target.
    sums: Vec<[Line; LINES]>,
}

/// The state of one thread.
struct Pass<'a, const LINES: usize> {
    partition: &'a Partition,
    tiles: &'a Tiles,
    terms: Range<usize>,
    times: Range<usize>,
    spans: Vec<Span<LINES>>,
    states: Vec<Term>,
    filtered: Vec<[f32; TILE]>,
}

impl<'a, const LINES: usize> Pass<'a, LINES> {
    fn new(partition: &'a Partition, tiles: &'a Tiles, signals: &Signals<'_>, times: Range<usize>) -> Self {
        let (terms, zeros) = (signals.terms(), [Line::default(); LINES]);
        let span = |_| Span {
            signals: vec![zeros; (terms.len() + 2 * MARGIN) * STRIDE],
            sums: vec![zeros; partition.targets.len()],
        };
        Self {
            spans: times.clone().step_by(LINES * LINE).map(span).collect(),
            states: vec![Term::Empty; terms.len()],
            filtered: vec![[0.0; TILE]; signals.times()],
            partition,
            tiles,
            terms,
            times,
        }
    }

    fn wanted(&self, terms: Range<usize>) -> Range<usize> {
        terms.start.max(self.terms.start)..terms.end.min(self.terms.end)
    }

    /// Filters those of these `terms` that are not at hand, and tells whether any is audible.
    #[inline]
    fn is_audible(&mut self, terms: Range<usize>, filter: Filter<'_>) -> bool {
        let mut audible = false;
        for index in self.wanted(terms).map({
            let first = self.terms.start;
            move |term| term - first
        }) {
            if matches!(self.states[index], Term::Stale | Term::Empty) {
                self.fill(index, filter);
            }
            audible |= self.states[index] == Term::Audible;
        }
        audible
    }

    fn fill(&mut self, index: usize, filter: Filter<'_>) {
        let spans = self.spans.iter_mut().map(|span| &mut span.signals[(index + MARGIN) * STRIDE..][..TILE]);
        if filter(self.terms.start + index, &mut self.filtered) {
            for (signals, filtered) in spans.zip(self.filtered[self.times.clone()].chunks(LINES * LINE)) {
                for (time, sources) in filtered.iter().enumerate() {
                    signals
                        .iter_mut()
                        .zip(sources)
                        .for_each(|(signal, &y)| signal[time / LINE].0[time % LINE] = y);
                }
            }
            self.states[index] = Term::Audible;
        } else {
            if self.states[index] == Term::Stale {
                spans.for_each(|signals| signals.fill([Line::default(); LINES]));
            }
            self.states[index] = Term::Silent;
        }
    }

    fn add_tile(&mut self, index: usize, filter: Filter<'_>) {
        for state in &mut self.states {
            *state = if matches!(state, Term::Audible | Term::Stale) { Term::Stale } else { Term::Empty };
        }
        let (Partition { grid, sources, targets, .. }, tile) = (self.partition, &self.tiles.sources[index]);
        let (arch, source_ball, wanted) = (Arch::new(), &sources.tree.tiles[index], self.terms.clone());
        if wanted.start < grid.first_shell() {
            let last = tile.entries.iter().map(|entry| entry.slot as usize / TILE + DEGREES).max();
            if self.is_audible(0..last.unwrap_or(0), filter) {
                arch.dispatch(Near { pass: self, tile });
            }
        }
        let terms_at = |ball: &Ball| grid.terms_between(source_ball.distances(ball));
        let is_wanted = |ball: &Ball| {
            let terms = terms_at(ball);
            terms.start < wanted.end && wanted.start < terms.end
        };
        for other in targets.tree.tiles_that(is_wanted) {
            let (ball, all) =
                (&targets.tree.tiles[other], other * TILE..targets.len().min((other + 1) * TILE));
            let terms = terms_at(ball);
            if terms.len() < TILE * STENCIL {
                if self.is_audible(terms, filter) {
                    arch.dispatch(Far { pass: self, tile, targets: all });
                }
                continue;
            }
            // Scattered targets need only a few of the shells between them.
            for target in all {
                let alone = Ball { centre: targets.simplices[target].centre, radius: 0.0, ..*ball };
                if self.is_audible(terms_at(&alone), filter) {
                    arch.dispatch(Far { pass: self, tile, targets: target..target + 1 });
                }
            }
        }
    }
}

/// `sum += factor·signal`.
#[inline(always)]
fn add_scaled<S: Simd, const LINES: usize>(
    simd: S,
    sum: &mut [Line; LINES],
    factor: f32,
    signal: &[Line; LINES],
) {
    let factor = simd.splat_f32s(factor);
    for line in 0..LINES {
        let (sum, signal) = (S::as_mut_simd_f32s(&mut sum[line].0).0, S::as_simd_f32s(&signal[line].0).0);
        for k in 0..LINE / S::F32_LANES {
            sum[k] = simd.mul_add_e_f32s(factor, signal[k], sum[k]);
        }
    }
}

struct Near<'a, 'p, const LINES: usize> {
    pass: &'a mut Pass<'p, LINES>,
    tile: &'a Tile,
}

impl<const LINES: usize> WithSimd for Near<'_, '_, LINES> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Pass { terms, spans, .. } = self.pass;
        for Span { signals, sums } in spans {
            // The entries of one target are summed by themselves first, which rounds less.
            let (mut target, mut total) = (0, [Line::default(); LINES]);
            for entry in &self.tile.entries {
                let term = (entry.slot as usize / TILE + MARGIN).wrapping_sub(terms.start);
                if term < terms.len() + MARGIN {
                    if entry.target != target {
                        add_scaled(simd, &mut sums[target as usize], 1.0, &total);
                        (target, total) = (entry.target, [Line::default(); LINES]);
                    }
                    let first = term * STRIDE + entry.slot as usize % TILE;
                    let (signals, mut sum) =
                        (&signals[first..][..(DEGREES - 1) * STRIDE + 1], [Line::default(); LINES]);
                    for (degree, &coefficient) in entry.coefficients.iter().enumerate() {
                        add_scaled(simd, &mut sum, coefficient, &signals[degree * STRIDE]);
                    }
                    add_scaled(simd, &mut total, 1.0, &sum);
                }
            }
            add_scaled(simd, &mut sums[target as usize], 1.0, &total);
        }
    }
}

/// Some `targets` of one tile.
struct Far<'a, 'p, const LINES: usize> {
    pass: &'a mut Pass<'p, LINES>,
    tile: &'a Tile,
    targets: Range<usize>,
}

impl<const LINES: usize> WithSimd for Far<'_, '_, LINES> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Pass { partition, tiles, terms, spans, .. } = self.pass;
        let (masks, mut all) = (self.tile.masks(self.targets.start / TILE), <[Stencils; TILE]>::default());
        let (first, last) = (terms.start as i32 - MARGIN as i32, (terms.len() + MARGIN) as i32);
        let targets =
            (&partition.targets.simplices[self.targets.clone()], &tiles.shapes[self.targets.clone()]);
        let all = &mut all[..self.targets.len()];
        self.tile.far.stencils(&partition.grid, targets, &masks[self.targets.start % TILE..], all);
        for stencils in &mut *all {
            for lane in 0..TILE {
                let term = stencils.terms[lane].wrapping_sub(first).max(0).min(last);
                stencils.terms[lane] = term.wrapping_mul(STRIDE as i32).wrapping_add(lane as i32);
            }
        }
        for Span { signals, sums } in spans {
            // Half of the sources at a time stay in the first-level cache.
            for lanes in [0, TILE / 2].map(|first| first..first + TILE / 2) {
                for (sum, stencils) in sums[self.targets.clone()].iter_mut().zip(&*all) {
                    add_stencils(simd, sum, stencils, lanes.clone(), signals);
                }
            }
        }
    }
}

#[inline(always)]
fn add_stencils<S: Simd, const LINES: usize>(
    simd: S,
    sum: &mut [Line; LINES],
    Stencils { coefficients, terms }: &Stencils,
    lanes: Range<usize>,
    signals: &[[Line; LINES]],
) {
    // About eight independent registers hide the latency of a multiply-add.
    let count = (8 * S::F32_LANES / (LINES * LINE)).clamp(1, 3);
    // They start from zero, so that only one addition rounds at the size of the whole sum.
    let mut parts = [[Line::default(); LINES]; 3];
    for lane in lanes {
        let signals = &signals[terms[lane] as u32 as usize..][..(STENCIL - 1) * STRIDE + 1];
        for shell in 0..STENCIL {
            add_scaled(simd, &mut parts[shell % count], coefficients[shell][lane], &signals[shell * STRIDE]);
        }
    }
    let [total, others @ ..] = &mut parts;
    for part in &others[..count - 1] {
        add_scaled(simd, total, 1.0, part);
    }
    add_scaled(simd, sum, 1.0, total);
}
