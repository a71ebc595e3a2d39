//! The history through the skeleton, on whole vectors.

use super::blocks::{Blocks, Products};
use super::sum::{HistorySum, HistoryWeights, Ingredients};
use crate::error::Result;
use crate::plan::Stats;
use crate::plan::resources::Phase;
use crate::runtime::ranks::Ranks;
use crate::weights::operators::{Mixed, StoredOperators};
use crate::weights::{Mixes, Skeleton};
use faer::{Mat, MatMut};

pub(super) fn skeleton(ingredients: Ingredients<'_>) -> Result<Box<dyn HistoryWeights>> {
    Ok(Box::new(SkeletonWeights::new(ingredients)?))
}

pub(super) struct SkeletonWeights {
    pub skeleton: Skeleton,
    /// The `E_k`.
    pub operators: Box<dyn StoredOperators>,
    /// Rough copies of them, from fewer of an apply-only kernel's values.
    pub rough: Option<Box<dyn StoredOperators>>,
    pub ranks: Ranks,
    pub dimension: usize,
    steps: usize,
    sketch_products: usize,
}

impl SkeletonWeights {
    /// Combines the table into the skeleton's operators, in its place.
    pub fn new(Ingredients { settings, map, mut table, checked, smallest }: Ingredients<'_>) -> Result<Self> {
        let (outline, (skeleton, Mixes { exact, rough })) =
            (&map.recipe.outline, Skeleton::new(settings, map, &*table, &checked, smallest)?);
        let sketch_products = table.users_operators().unwrap_or(0) * skeleton.sketch_vectors;
        settings.resources.afford(outline.stored(skeleton.operators() as f64))?;
        let copy = |mix| {
            let mut copy = table.duplicate();
            copy.combine(mix, &[], &|_, _| Ok(())).map(|()| copy)
        };
        let rough = rough.map(copy).transpose()?;
        table.combine(exact, &skeleton.slack, &|done, total| {
            settings.resources.report(Phase::Compressing, done, total)
        })?;
        Ok(Self {
            skeleton,
            operators: table,
            rough,
            ranks: settings.resources.ranks.clone(),
            dimension: outline.form.rows,
            steps: map.recipe.blocks,
            sketch_products,
        })
    }

    pub fn blocks(&self) -> Blocks<'_> {
        Blocks::new(&self.skeleton, self.dimension, self.steps)
    }

    /// The stage values of a whole march.
    pub fn columns(&self) -> usize {
        self.steps * self.skeleton.stages
    }
}

impl HistoryWeights for SkeletonWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        Box::new(SkeletonSum {
            weights: self,
            blocks: self.blocks(),
            past: Mat::zeros(self.dimension, self.columns()),
        })
    }

    fn stats(&self) -> Stats {
        let stored_operators = self.operators.users_operators().unwrap_or(self.operators.count());
        Stats { stored_operators, matvecs: self.sketch_products, ..Stats::default() }
    }
}

impl Products for &SkeletonWeights {
    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, stats: &mut Stats) -> Result<()> {
        self.operators.add_products(batch, y, stats)
    }
}

pub(super) struct SkeletonSum<'w> {
    pub weights: &'w SkeletonWeights,
    pub blocks: Blocks<'w>,
    /// One column per stage value.
    pub past: Mat<f64>,
}

impl HistorySum for SkeletonSum<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        self.blocks.influence(out);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let first = self.blocks.count * self.weights.skeleton.stages;
        for (column, vector) in (first..).zip(values.chunks_exact(self.weights.dimension)) {
            self.past.col_as_slice_mut(column).copy_from_slice(vector);
        }
        self.blocks.advance();
        self.blocks.apply(self.blocks.count, self.past.as_ref(), &mut self.weights, stats)
    }
}
