//! The history through the skeleton, on [coordinates](super::coordinates) in a reduced basis `Q`.
//!
//! Since `E_k·g_n ≈ (E_k·Q)·c_n`, an operator is applied once to each basis vector, and the blocks run on
//! the coordinates.

use super::coordinates::Coordinates;
use super::images::Images;
use super::skeleton::{SkeletonSum, SkeletonWeights};
use super::sum::{HistorySum, HistoryWeights, Ingredients};
use crate::error::Result;
use crate::plan::{Budget, rank_limit};
use crate::solution::Stats;
use faer::Mat;

pub(super) fn reduced_basis(ingredients: Ingredients<'_>) -> Result<Box<dyn HistoryWeights>> {
    let (recipe, scaling) = (ingredients.map.recipe, ingredients.map.scaling);
    let kernel_bound = (scaling.exponent <= 0.0).then_some(ingredients.checked.size);
    let skeleton = SkeletonWeights::new(ingredients)?;
    let overflow = match rank_limit(&recipe.outline) {
        Some(limit) => Overflow::WholeVectors(limit),
        None => Overflow::Retire(recipe.basis_capacity(skeleton.skeleton.operators())),
    };
    // A march that can go on in another way needs no warning.
    let warns = !recipe.outline.has_entries() && !recipe.hands_over;
    let budget = if recipe.outline.has_entries() { recipe.budget } else { recipe.budget.with_rare_pruning() };
    Ok(Box::new(ReducedWeights { skeleton, budget, overflow, kernel_bound, warns }))
}

struct ReducedWeights {
    skeleton: SkeletonWeights,
    budget: Budget,
    overflow: Overflow,
    /// A bound on the kernel's norm, if it has one: data divided by this are below the solution.
    kernel_bound: Option<f64>,
    warns: bool,
}

/// What a march does rather than hold more than so many basis vectors.
#[derive(Clone, Copy)]
enum Overflow {
    WholeVectors(usize),
    /// Apply-only operators cannot take whole vectors, so a third of the basis makes room.
    Retire(usize),
}

impl HistoryWeights for ReducedWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let weights = &self.skeleton;
        let capacity = if let Overflow::Retire(capacity) = self.overflow { Some(capacity) } else { None };
        let images = Images::new(&*weights.operators, weights.dimension, capacity);
        Box::new(ReducedSum {
            weights: self,
            coordinates: Some(Coordinates::new(images, weights.columns(), &self.budget)),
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
        let (SkeletonWeights { skeleton, dimension: d, .. }, blocks) =
            (self.whole.weights, &mut self.whole.blocks);
        if let Overflow::Retire(capacity) = self.weights.overflow
            && (coordinates.rank() + skeleton.stages).min(*d) > capacity
        {
            coordinates.retire((2 * capacity / 3).min(capacity - skeleton.stages), blocks, stats)?;
        }
        values.chunks_exact(*d).try_for_each(|vector| coordinates.record(vector, stats))?;
        let (rank, columns) = (coordinates.rank(), self.whole.weights.columns());
        match self.weights.overflow {
            Overflow::WholeVectors(limit) if rank > limit => {
                log::info!("the solution's rank passed {rank} of {d}; going on with whole vectors");
                self.whole.past = coordinates.expand();
                (self.coordinates, stats.rank) = (None, 0);
                return self.whole.push(values, stats);
            }
            _ if self.warns && (2 * rank > 16.max(*d) || 2 * coordinates.taken > columns.max(512)) => {
                self.warns = false;
                log::warn!(
                    "the solution has needed {} basis vectors, and data of full rank cost each stored operator \
                     a product for each step or unknown; if the operators are cheap to make, declare them so \
                     (costly=False in Python), and the classical recursion takes over",
                    coordinates.taken
                );
            }
            _ => {}
        }
        stats.rank = rank;
        coordinates.advance(blocks, stats)
    }

    /// A pulse whose tail is cut off at `t = 0` sends out sharp waves, of high rank and no weight. The basis
    /// may miss as much as that jump has changed anyway, within the tolerance of the data's peak.
    fn allow_for_jump(&mut self, initial: f64, peak: &mut dyn FnMut() -> f64) {
        if let Some(coordinates) = &mut self.coordinates
            && let ReducedWeights { kernel_bound: Some(bound), skeleton, budget, .. } = self.weights
            && initial > 0.0
        {
            let changed = initial * (skeleton.dimension as f64).sqrt();
            coordinates.least_scale = (changed / budget.reduced_basis).min(peak()) / bound;
        }
    }
}
