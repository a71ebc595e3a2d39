//! The history through the skeleton, on [coordinates](super::coordinates) in a reduced basis `Q`.
//!
//! Since `E_k·g_n ≈ (E_k·Q)·c_n`, an operator is applied once to each basis vector, and the blocks run on
//! the coordinates.
//!
//! What the basis misses comes back as noise in the later steps, and blurs the next basis vectors so that each
//! serves only briefly. These remainders are tiny, so rough operators give most of their effect. With those, on a
//! small basis of their own, an apply-only kernel needs about a third fewer vectors in the basis proper.

use super::coordinates::Coordinates;
use super::images::Images;
use super::skeleton::{SkeletonSum, SkeletonWeights};
use super::sum::{HistorySum, HistoryWeights, Ingredients};
use crate::error::Result;
use crate::plan::{Budget, REMAINDER_CAPACITY, Stats, rank_limit};
use crate::weights::operators::StoredOperators;
use faer::Mat;

pub(super) fn reduced_basis(ingredients: Ingredients<'_>) -> Result<Box<dyn HistoryWeights>> {
    let (recipe, scaling) = (ingredients.map.recipe, ingredients.map.scaling);
    let kernel_bound = (scaling.exponent <= 0.0).then_some(ingredients.checked.size);
    let mut skeleton = SkeletonWeights::new(ingredients)?;
    let (budget, limit) = match rank_limit(&recipe.outline) {
        Some(rank) => (recipe.budget, Limit::Rank(rank)),
        None => {
            let beside = |others: usize| recipe.basis_capacity(skeleton.skeleton.operators(), others);
            // A basis that is short of room needs it more than the remainders do.
            skeleton.rough.take_if(|_| beside(0) < 4 * REMAINDER_CAPACITY);
            let capacity = beside(if skeleton.rough.is_some() { REMAINDER_CAPACITY } else { 0 });
            (recipe.budget.with_rare_pruning(), Limit::Capacity(capacity))
        }
    };
    // A march that can go on in another way needs no warning.
    let warns = !recipe.outline.has_entries() && !recipe.hands_over;
    Ok(Box::new(ReducedWeights { skeleton, budget, limit, kernel_bound, warns }))
}

struct ReducedWeights {
    skeleton: SkeletonWeights,
    budget: Budget,
    limit: Limit,
    /// A bound on the kernel's norm, if it has one: data divided by this are below the solution.
    kernel_bound: Option<f64>,
    warns: bool,
}

/// The most basis vectors that a march holds.
#[derive(Clone, Copy)]
enum Limit {
    /// Beyond these it goes on with whole vectors.
    Rank(usize),
    /// Apply-only operators cannot do that, so old vectors make room.
    Capacity(usize),
}

impl HistoryWeights for ReducedWeights {
    fn start<'w>(&'w self) -> Box<dyn HistorySum + 'w> {
        let weights = &self.skeleton;
        let basis = |operators: &'w dyn StoredOperators, capacity| {
            Coordinates::new(
                Images::new(&weights.ranks, operators, weights.dimension, capacity),
                weights.columns(),
                &self.budget,
            )
        };
        let capacity = if let Limit::Capacity(capacity) = self.limit { Some(capacity) } else { None };
        Box::new(ReducedSum {
            weights: self,
            coordinates: Some(basis(&*weights.operators, capacity)),
            remainders: weights.rough.as_deref().map(|rough| basis(rough, Some(REMAINDER_CAPACITY))),
            whole: SkeletonSum { weights, blocks: weights.blocks(), past: Mat::new() },
            warns: self.warns,
        })
    }

    fn stats(&self) -> Stats {
        self.skeleton.stats()
    }
}

/// A march on coordinates, which may go on with `whole` vectors.
struct ReducedSum<'w> {
    weights: &'w ReducedWeights,
    coordinates: Option<Coordinates<'w>>,
    remainders: Option<Coordinates<'w>>,
    whole: SkeletonSum<'w>,
    /// Whether a high rank is still to be warned of.
    warns: bool,
}

impl HistorySum for ReducedSum<'_> {
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        self.whole.influence(out, stats);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let Some(coordinates) = &mut self.coordinates else { return self.whole.push(values, stats) };
        let (weights, blocks) = (self.whole.weights, &mut self.whole.blocks);
        let (d, stages) = (weights.dimension, weights.skeleton.stages);
        coordinates.make_room(stages, blocks, stats)?;
        self.remainders.iter_mut().try_for_each(|remainders| remainders.make_room(stages, blocks, stats))?;
        for vector in values.chunks_exact(d) {
            coordinates.record(vector, stats)?;
            if let Some(remainders) = &mut self.remainders {
                remainders.record_remainder(coordinates, vector, stats)?;
            }
        }
        let (rank, taken) = (coordinates.rank(), coordinates.taken);
        if matches!(self.weights.limit, Limit::Rank(limit) if rank > limit) {
            log::info!("the solution's rank passed {rank} of {d}; going on with whole vectors");
            self.whole.past = coordinates.expand();
            (self.coordinates, stats.rank) = (None, 0);
            return self.whole.push(values, stats);
        }
        if self.warns && (2 * rank > d.max(16) || 2 * taken > weights.columns().max(512)) {
            self.warns = false;
            log::warn!(
                "the solution has needed {taken} basis vectors, and data of full rank cost each stored operator \
                 a product for each step or unknown; if the operators are cheap to make, declare them so \
                 (costly=False in Python), and the classical recursion takes over"
            );
        }
        stats.rank = rank;
        blocks.advance();
        self.remainders.iter_mut().chain([coordinates]).try_for_each(|basis| basis.add_block(blocks, stats))
    }

    /// A pulse whose tail is cut off at `t = 0` sends out sharp waves, of high rank and no weight. The basis
    /// may miss as much as that jump has changed anyway, within the tolerance of the data's peak.
    fn allow_for_jump(&mut self, initial: f64, peak: &mut dyn FnMut(f64) -> f64) {
        if let Some(coordinates) = &mut self.coordinates
            && let ReducedWeights { kernel_bound: Some(bound), skeleton, budget, .. } = self.weights
            && initial > 0.0
        {
            let changed = initial * (skeleton.dimension as f64).sqrt();
            let enough = changed / budget.reduced_basis;
            coordinates.least_scale = enough.min(peak(enough)) / bound;
        }
    }
}
