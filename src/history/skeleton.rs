//! The history through the skeleton, on whole vectors or on [coordinates](super::coordinates) in a reduced basis `Q`.
//!
//! Since `E_k·g_n ≈ (E_k·Q)·c_n`, an operator is applied once to each basis vector, and the blocks run on
//! the coordinates.
//!
//! What the basis misses comes back as noise in the later steps, and blurs the next basis vectors so that each
//! serves only briefly. These remainders are tiny, so rough operators give most of their effect. With those, on a
//! small basis of their own, an apply-only kernel needs about a third fewer vectors in the basis proper.

use super::blocks::{Blocks, Products};
use super::coordinates::Coordinates;
use super::images::Images;
use super::sum::{HistorySum, HistoryWeights, Ingredients};
use crate::error::Result;
use crate::plan::resources::Phase;
use crate::plan::settings::History;
use crate::plan::{Budget, REMAINDER_CAPACITY, Stats, rank_limit};
use crate::runtime::ranks::Ranks;
use crate::weights::operators::{Mixed, StoredOperators};
use crate::weights::{Mixes, Skeleton};
use faer::{Mat, MatMut};

/// A basis that saves less than half is worth no warning below so many unknowns, or so many stage values.
const HARMLESS: [usize; 2] = [16, 512];

struct SkeletonWeights {
    skeleton: Skeleton,
    /// The `E_k`.
    operators: Box<dyn StoredOperators>,
    /// Rough copies of them, from fewer of an apply-only kernel's values.
    rough: Option<Box<dyn StoredOperators>>,
    ranks: Ranks,
    dimension: usize,
    steps: usize,
    sketch_products: usize,
    budget: Budget,
    limit: Limit,
    /// A bound on the kernel's norm, if it has one: data divided by this are below the solution.
    kernel_bound: Option<f64>,
    warns: bool,
}

/// The most basis vectors that a march holds.
#[derive(Clone, Copy, PartialEq)]
enum Limit {
    /// Beyond these it goes on with whole vectors.
    Rank(usize),
    /// Apply-only operators cannot do that, so old vectors make room.
    Capacity(usize),
}

/// Combines the table into the skeleton's operators, in its place.
pub(super) fn skeleton(ingredients: Ingredients<'_>) -> Result<Box<dyn HistoryWeights>> {
    let Ingredients { settings, map, mut table, checked, smallest } = ingredients;
    let (recipe, outline) = (map.recipe, &map.recipe.outline);
    let (skeleton, Mixes { exact, rough }) = Skeleton::new(settings, map, &*table, &checked, smallest)?;
    settings.resources.afford(outline.stored(recipe.span.unwrap_or(skeleton.operators() as f64)))?;
    let beside = |others: usize| recipe.basis_capacity(skeleton.operators(), others);
    // A basis that is short of room needs it more than the remainders do.
    let rough = rough.filter(|_| beside(0) >= 4 * REMAINDER_CAPACITY).map(|mix| {
        let mut copy = table.duplicate();
        copy.combine(mix, &[], &|_, _| Ok(())).map(|()| copy)
    });
    let rough = rough.transpose()?;
    let sketch_products = table.users_operators().unwrap_or(0) * skeleton.sketch_vectors;
    let report = |done, total| settings.resources.report(Phase::Compressing, done, total);
    table.combine(exact, &skeleton.slack, &report)?;
    let (budget, limit) = match rank_limit(outline) {
        _ if recipe.history == History::Skeleton => (recipe.budget, Limit::Rank(0)),
        Some(rank) => (recipe.budget, Limit::Rank(rank)),
        None => {
            let capacity = beside(if rough.is_some() { REMAINDER_CAPACITY } else { 0 });
            (recipe.budget.with_rare_pruning(), Limit::Capacity(capacity))
        }
    };
    Ok(Box::new(SkeletonWeights {
        skeleton,
        operators: table,
        rough,
        ranks: settings.resources.ranks.clone(),
        dimension: outline.form.rows,
        steps: recipe.blocks,
        sketch_products,
        budget,
        limit,
        kernel_bound: (map.scaling.exponent <= 0.0).then_some(checked.size),
        // A march that can go on in another way needs no warning.
        warns: !outline.has_entries() && !recipe.hands_over,
    }))
}

impl HistoryWeights for SkeletonWeights {
    fn start<'w>(&'w self) -> Box<dyn HistorySum + 'w> {
        let (columns, is_whole) = (self.steps * self.skeleton.stages, self.limit == Limit::Rank(0));
        let basis = |operators: &'w dyn StoredOperators, capacity| {
            Coordinates::new(
                Images::new(&self.ranks, operators, self.dimension, capacity),
                columns,
                &self.budget,
            )
        };
        let capacity = if let Limit::Capacity(capacity) = self.limit { Some(capacity) } else { None };
        Box::new(SkeletonSum {
            weights: self,
            blocks: Blocks::new(&self.skeleton, self.dimension, self.steps),
            coordinates: (!is_whole).then(|| basis(&*self.operators, capacity)),
            remainders: self.rough.as_deref().map(|rough| basis(rough, Some(REMAINDER_CAPACITY))),
            whole: if is_whole { Mat::zeros(self.dimension, columns) } else { Mat::new() },
            warns: self.warns,
        })
    }

    fn stats(&self) -> Stats {
        let stored_operators = self.operators.joint_operators().unwrap_or(self.operators.count());
        Stats { stored_operators, matvecs: self.sketch_products, ..Stats::default() }
    }
}

impl Products for &SkeletonWeights {
    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, stats: &mut Stats) -> Result<()> {
        self.operators.add_products(batch, y, stats)
    }
}

struct SkeletonSum<'w> {
    weights: &'w SkeletonWeights,
    blocks: Blocks<'w>,
    coordinates: Option<Coordinates<'w>>,
    remainders: Option<Coordinates<'w>>,
    /// The past where it has no coordinates, with one column per stage value.
    whole: Mat<f64>,
    /// Whether a high rank is still to be warned of.
    warns: bool,
}

impl SkeletonSum<'_> {
    /// Takes the `values` into the basis, if there is one, and gives that up if it passes its limit.
    fn record(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let (Some(coordinates), blocks) = (&mut self.coordinates, &mut self.blocks) else { return Ok(()) };
        let (d, stages) = (self.weights.dimension, self.weights.skeleton.stages);
        coordinates.make_room(stages, blocks, stats)?;
        self.remainders.iter_mut().try_for_each(|remainders| remainders.make_room(stages, blocks, stats))?;
        for vector in values.chunks_exact(d) {
            coordinates.record(vector, stats)?;
            if let Some(remainders) = &mut self.remainders {
                remainders.record_remainder(coordinates, vector, stats)?;
            }
        }
        let (rank, taken) = (coordinates.rank(), coordinates.taken);
        stats.rank = rank;
        if matches!(self.weights.limit, Limit::Rank(limit) if rank > limit) {
            log::info!("the solution's rank passed {rank} of {d}; going on with whole vectors");
            self.whole = coordinates.expand();
            (self.coordinates, stats.rank) = (None, 0);
        } else if self.warns
            && (2 * rank > d.max(HARMLESS[0]) || 2 * taken > (self.weights.steps * stages).max(HARMLESS[1]))
        {
            self.warns = false;
            log::warn!(
                "the solution has needed {taken} basis vectors, and data of full rank cost each stored operator \
                 a product for each step or unknown; if the operators are cheap to make, declare them so \
                 (costly=False in Python), and the classical recursion takes over"
            );
        }
        Ok(())
    }
}

impl HistorySum for SkeletonSum<'_> {
    fn advance(&mut self, values: &[f64], next: &mut [f64], stats: &mut Stats) -> Result<()> {
        self.record(values, stats)?;
        let (first, blocks) = (self.blocks.count * self.weights.skeleton.stages, &mut self.blocks);
        blocks.advance();
        for basis in self.remainders.iter_mut().chain(&mut self.coordinates) {
            basis.add_block(blocks, stats)?;
        }
        if self.coordinates.is_none() {
            for (column, vector) in (first..).zip(values.chunks_exact(self.weights.dimension)) {
                self.whole.col_as_slice_mut(column).copy_from_slice(vector);
            }
            blocks.apply(blocks.count, self.whole.as_ref(), &mut self.weights, stats)?;
        }
        blocks.influence(next);
        Ok(())
    }

    /// A pulse whose tail is cut off at `t = 0` sends out sharp waves, of high rank and no weight. The basis
    /// may miss as much as that jump has changed anyway, within the tolerance of the data's peak.
    fn allow_for_jump(&mut self, initial: f64, peak: &mut dyn FnMut(f64) -> f64) {
        if let Some(coordinates) = &mut self.coordinates
            && let SkeletonWeights { kernel_bound: Some(bound), dimension, budget, .. } = self.weights
            && initial > 0.0
        {
            let changed = initial * (*dimension as f64).sqrt();
            let enough = changed / budget.reduced_basis;
            coordinates.least_scale = enough.min(peak(enough)) / bound;
        }
    }
}
