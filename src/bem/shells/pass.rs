//! One pass over the pairs on the processor, for many times at once:
//!
//! ```text
//! h_i(n) += Σ_j Σ_k A_k[i, j]·y_k,j(n).
//! ```
//!
//! A tile of sources is filtered once, and then meets all targets. Its sources fill the SIMD lanes while the
//! stencils are worked out, and the times fill them while the stencils are applied. Neighbouring targets read
//! much the same shells, which therefore stay in the first-level cache.

use super::far::Stencils;
use super::history::{LINE, MOST_TIMES, Pass, Signals};
use super::near::{Entry, Stored};
use super::pairs::Pairs;
use super::partition::Partition;
use super::patches::{Patch, Patches};
use super::rules::SHORT;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::windows::DEGREES;
use crate::faer::MatMut;
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use pulp::{Arch, Simd, WithSimd};
use std::array::from_fn;
use std::ops::Range;

/// The most lines of times that are summed together.
const MOST_LINES: usize = 4;
/// Silent terms after the last, which a run may reach into.
const MARGIN: usize = DEGREES;
/// The signals from one term to the next. A power of two would put all shells of a source in one set of the cache.
const STRIDE: usize = TILE + 1;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([f32; LINE]);

/// The signals and sums of all threads.
pub(super) fn bytes(partition: &Partition, copies: usize) -> f64 {
    let rows = (partition.terms() + MARGIN) * STRIDE + partition.targets.all.len();
    (threads() * rows * (copies * MOST_TIMES / 2).min(MOST_TIMES) * size_of::<f32>()) as f64
}

impl Pass for Pairs {
    fn span(&self) -> usize {
        let Partition { sources, targets, grid, .. } = &*self.partition;
        let widest = |patches: &Patches| {
            patches.tree.tiles.iter().map(|ball| ball.radius + ball.size).fold(0.0, f64::max)
        };
        (2.0 * (widest(sources) + widest(targets)) / grid.spacing) as usize
            + grid.levels * grid.per_level()
            + DEGREES
            + 2
    }

    fn add_products(&self, signals: &Signals<'_>, out: MatMut<'_, f64>) {
        match signals.times().div_ceil(LINE * signals.times().div_ceil(MOST_LINES * LINE)) {
            1 => add_lines::<1>(self, signals, out),
            2 => add_lines::<2>(self, signals, out),
            3 => add_lines::<3>(self, signals, out),
            _ => add_lines::<MOST_LINES>(self, signals, out),
        }
    }
}

fn add_lines<const LINES: usize>(pairs: &Pairs, signals: &Signals<'_>, mut out: MatMut<'_, f64>) {
    let partition @ Partition { sources, targets, .. } = &*pairs.partition;
    let counts = |&tile: &usize| partition.weight(&sources.all[tile * TILE]) > 0.0;
    let counted = Vec::from_iter(pairs.of_rank.iter().copied().filter(counts));
    // Each thread has its own sums, and a share of the sources that does not depend on its speed.
    let threads = threads().min(counted.len());
    let shares = map_all(0..threads, usize::MAX, |thread| {
        let mut sweep = Sweep::<LINES>::new(pairs, signals);
        for &tile in counted.iter().skip(thread).step_by(threads) {
            poll();
            let column = |source: &Patch| (source.unknown, partition.weight(source));
            if let Some(filter) = signals.of_columns(from_fn(|lane| column(&sources.all[tile * TILE + lane])))
            {
                sweep.add_tile(tile, &filter);
            }
        }
        sweep.spans
    });
    for spans in &shares {
        for (span, Span { sums, .. }) in spans.iter().enumerate() {
            for (sums, target) in sums.iter().zip(&targets.all) {
                let of_span = out.as_mut().row_mut(target.unknown).iter_mut().skip(span * LINES * LINE);
                of_span
                    .zip(sums.iter().flat_map(|line| line.0))
                    .for_each(|(out, sum)| *out += f64::from(sum));
            }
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
struct Sweep<'a, const LINES: usize> {
    pairs: &'a Pairs,
    firsts: Range<usize>,
    terms: Range<usize>,
    spans: Vec<Span<LINES>>,
    states: Vec<Term>,
    filtered: Vec<[f32; TILE]>,
    room: Box<[Stencils; TILE]>,
}

impl<'a, const LINES: usize> Sweep<'a, LINES> {
    fn new(pairs: &'a Pairs, signals: &Signals<'_>) -> Self {
        let (terms, zeros) = (signals.terms.clone(), [Line::default(); LINES]);
        let span = |_| Span {
            signals: vec![zeros; (terms.len() + MARGIN) * STRIDE],
            sums: vec![zeros; pairs.partition.targets.all.len()],
        };
        Self {
            spans: (0..signals.times()).step_by(LINES * LINE).map(span).collect(),
            states: vec![Term::Empty; terms.len()],
            filtered: vec![[0.0; TILE]; signals.times()],
            room: Box::default(),
            pairs,
            firsts: signals.firsts.clone(),
            terms,
        }
    }

    /// Filters those of these `terms` that are not at hand, and tells whether any is audible.
    #[inline]
    fn is_audible(&mut self, terms: Range<usize>, filter: Filter<'_>) -> bool {
        let mut audible = false;
        for index in terms.start - self.terms.start..terms.end.min(self.terms.end) - self.terms.start {
            if matches!(self.states[index], Term::Stale | Term::Empty) {
                self.fill(index, filter);
            }
            audible |= self.states[index] == Term::Audible;
        }
        audible
    }

    fn fill(&mut self, index: usize, filter: Filter<'_>) {
        let spans = self.spans.iter_mut().map(|span| &mut span.signals[index * STRIDE..][..TILE]);
        if filter(self.terms.start + index, &mut self.filtered) {
            for (signals, filtered) in spans.zip(self.filtered.chunks(LINES * LINE)) {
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
        let (pairs, wanted) = (self.pairs, self.firsts.clone());
        let Partition { grid, sources, targets, .. } = &*pairs.partition;
        let (source_ball, Stored { entries, runs }) = (&sources.tree.tiles[index], &pairs.near[index]);
        for (first, run) in runs.iter().filter(|run| wanted.contains(&run.0)) {
            if self.is_audible(*first..first + DEGREES, filter) {
                Arch::new().dispatch(Near {
                    spans: &mut self.spans,
                    run: first - self.terms.start,
                    entries: &entries[run.clone()],
                });
            }
        }
        let terms_at = |ball: &Ball| grid.terms_between(source_ball.distances(ball));
        let is_wanted = |ball: &Ball| {
            let terms = terms_at(ball);
            terms.start < wanted.end && wanted.start < terms.end
        };
        for other in targets.tree.tiles_that(is_wanted) {
            let (ball, all) = (&targets.tree.tiles[other], targets.tiles[other].1.clone());
            let terms = terms_at(ball);
            // A block belongs to the pass that has its first term.
            if !wanted.contains(&terms.start) {
                continue;
            }
            if terms.len() < TILE * grid.stencil {
                if self.is_audible(terms, filter) {
                    self.add_far(index, all);
                }
                continue;
            }
            // Scattered targets need only a few of the shells between them.
            for target in all {
                let alone = Ball { centre: targets.all[target].centre, radius: 0.0, ..*ball };
                let own = terms_at(&alone);
                if self.is_audible(own.start.max(terms.start)..own.end, filter) {
                    self.add_far(index, target..target + 1);
                }
            }
        }
    }

    /// For some `targets` of one tile.
    fn add_far(&mut self, tile: usize, targets: Range<usize>) {
        let Self { pairs, terms, spans, room, .. } = self;
        let all = pairs.stencils(tile, targets.clone(), room);
        match pairs.partition.grid.stencil {
            SHORT => Arch::new().dispatch(Far::<LINES, SHORT> { spans, terms, targets, all }),
            _ => Arch::new().dispatch(Far::<LINES, DEGREES> { spans, terms, targets, all }),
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

/// Some `entries` whose terms are one `run`.
struct Near<'a, const LINES: usize> {
    spans: &'a mut [Span<LINES>],
    run: usize,
    entries: &'a [Entry],
}

impl<const LINES: usize> WithSimd for Near<'_, LINES> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for Span { signals, sums } in self.spans {
            let signals = &signals[self.run * STRIDE..][..DEGREES * STRIDE];
            for entry in self.entries {
                let mut sum = [Line::default(); LINES];
                for (degree, &coefficient) in entry.coefficients.iter().enumerate() {
                    add_scaled(simd, &mut sum, coefficient, &signals[degree * STRIDE + entry.lane()]);
                }
                add_scaled(simd, &mut sums[entry.target as usize], 1.0, &sum);
            }
        }
    }
}

struct Far<'a, const LINES: usize, const STENCIL: usize> {
    spans: &'a mut [Span<LINES>],
    terms: &'a Range<usize>,
    targets: Range<usize>,
    all: &'a mut [Stencils],
}

impl<const LINES: usize, const STENCIL: usize> WithSimd for Far<'_, LINES, STENCIL> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { spans, terms, targets, all } = self;
        let (first, last) = (terms.start as u32, terms.len() as u32);
        for stencils in &mut *all {
            for lane in 0..TILE {
                // The terms of near pairs mean nothing, and may lie anywhere.
                let term = stencils.terms[lane].wrapping_sub(first).min(last);
                stencils.terms[lane] = term.wrapping_mul(STRIDE as u32).wrapping_add(lane as u32);
            }
        }
        for Span { signals, sums } in spans {
            // Half of the sources at a time stay in the first-level cache.
            for lanes in [0, TILE / 2].map(|first| first..first + TILE / 2) {
                for (sum, stencils) in sums[targets.clone()].iter_mut().zip(&*all) {
                    add_stencils::<S, LINES, STENCIL>(simd, sum, stencils, lanes.clone(), signals);
                }
            }
        }
    }
}

#[inline(always)]
fn add_stencils<S: Simd, const LINES: usize, const STENCIL: usize>(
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
        let signals = &signals[terms[lane] as usize..][..(STENCIL - 1) * STRIDE + 1];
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
