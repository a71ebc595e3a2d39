//! The past's part in each step's equation, whichever history computes it.
//!
//! With a scaling `P`, the equation marched is `(K·P)·G + P·(F - f) = 0`. Its step `n`, divided by `P_0`, is
//!
//! ```text
//! W_0·G_n + F_n - f_n + influence = 0,      influence = P_0⁻¹·Σ_(j<n) ((K·P)_(n-j)·G_j + P_(n-j)·(F_j - f_j)).
//! ```

use super::classical::Contours;
use super::columns::ColumnWeights;
use super::fft::{Spectra, fft};
use super::skeleton::skeleton;
use super::sum::{HistorySum, HistoryWeights, Ingredients, Source, shifted, unbalanced};
use super::terms::TermWeights;
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::plan::settings::History;
use crate::plan::{Budget, Scaling, Stats};
use crate::runtime::ranks::Ranks;
use crate::weights::operators::{Slot, StoredOperators};
use crate::weights::terms::ScalarWeights;
use crate::weights::{Checked, Job, Setup, SumSetup, WeightMap};

/// Up to this many components, a long scaling is faster with each component's steps together.
const FEW_COLUMNS: usize = 8;

/// The weights for `n ≥ 1` of `K·P`, and of `P`.
pub(crate) struct PastWeights {
    kernel: KernelWeights,
    /// What the kernel's weights lack of their growth.
    drift: f64,
    /// The ranks whose sums add up to the kernel's, if each has a part of the weights.
    ranks: Option<Ranks>,
    scaling: Option<ScalingWeights>,
    /// The steps of a run, and the numbers in each.
    blocks: usize,
    size: usize,
}

struct ScalingWeights {
    bounded: Box<dyn HistoryWeights>,
    drift: f64,
    /// `P_0⁻¹`, by rows.
    inverse: Vec<f64>,
}

enum KernelWeights {
    Stored(Box<dyn HistoryWeights>),
    /// The classical recursion evaluates the kernel as it goes. It may take over from stored weights.
    Classical(Contours, Option<Box<dyn HistoryWeights>>),
}

impl PastWeights {
    /// From a `checked` table. `smallest` estimates the least singular value of `K·P`.
    pub fn new(
        &Setup { job, ref evaluator, .. }: &Setup<'_>,
        map: WeightMap<'_>,
        table: Box<dyn StoredOperators>,
        checked: Checked,
        smallest: f64,
    ) -> Result<Self> {
        let WeightMap { recipe, scaling } = map;
        let build = if matches!(recipe.history, History::Skeleton | History::Thin) { skeleton } else { fft };
        let stored = || {
            let weights = build(Ingredients { settings: job.settings, map, table, checked, smallest });
            weights.map(|weights| unbalanced(weights, evaluator.balance.clone()))
        };
        let kernel = match recipe.recursion.as_ref().zip(recipe.classical_room()) {
            None => KernelWeights::Stored(stored()?),
            Some((recursion, room)) => {
                let first = recipe.keeps_table().then(stored).transpose()?;
                // The table stays for other marches, so it counts against a limit.
                let is_shared = first.is_some() && job.settings.resources.operator_limit.is_some();
                let room = if is_shared { room - recipe.rule.nodes.len() } else { room };
                KernelWeights::Classical(Contours::new(job, map, recursion, room)?, first)
            }
        };
        let (Job { settings, scheme, .. }, drift, rows) = (job, recipe.drift, recipe.outline.form.rows);
        let is_in_parts = recipe.history == History::Fft && recipe.recursion.is_none();
        let scaling = (!scaling.is_identity()).then(|| {
            let budget = Budget::new(settings.tol);
            let weights = scaling.weights(scheme, settings.step(), recipe.blocks, drift, &budget);
            ScalingWeights::new(job, scaling, &weights.into(), drift, rows)
        });
        let ranks = several(job).filter(|_| is_in_parts);
        Ok(Self { kernel, drift, ranks, scaling, blocks: recipe.blocks, size: scheme.stages() * rows })
    }

    /// From the terms of a sum.
    pub fn of_sum(setup: &SumSetup<'_>) -> Result<Self> {
        let (terms, recipe) = (TermWeights::of_sum(setup, 0)?.with_families(setup)?, &setup.recipe);
        let scaling = setup.scaling_weights().map(|weights| {
            ScalingWeights::new(setup.job, recipe.scaling, &weights, recipe.drift, recipe.outline.form.rows)
        });
        Ok(Self { ranks: several(setup.job), scaling, ..Self::of_terms(terms) })
    }

    pub fn of_terms(terms: TermWeights) -> Self {
        let (blocks, size) = (terms.blocks, terms.stages * terms.rows);
        let kernel = KernelWeights::Stored(Box::new(terms));
        Self { kernel, drift: 0.0, ranks: None, scaling: None, blocks, size }
    }

    /// The operators stored, and the products that it took to make them.
    pub fn stats(&self) -> Stats {
        match &self.kernel {
            KernelWeights::Stored(stored) | KernelWeights::Classical(_, Some(stored)) => stored.stats(),
            KernelWeights::Classical(_, None) => Stats::default(),
        }
    }

    pub fn start<'w>(&'w self, source: Source<'w>) -> Past<'w> {
        let kernel = match &self.kernel {
            KernelWeights::Stored(stored) => stored.start(),
            KernelWeights::Classical(contours, first) => {
                contours.start(source, first.as_ref().map(|first| first.start()))
            }
        };
        let scaling = self.scaling.as_ref().map(|scaling| shifted(scaling.bounded.start(), scaling.drift));
        let (kernel, next) = (shifted(kernel, self.drift), vec![0.0; self.size]);
        Past { weights: self, kernel, scaling, next, of_scaling: Vec::new(), left: self.blocks }
    }
}

fn several(job: Job<'_>) -> Option<Ranks> {
    job.settings.resources.ranks.are_several().then(|| job.settings.resources.ranks.clone())
}

impl ScalingWeights {
    /// From the bounded `weights` of the `scaling`, for so many `columns`.
    fn new(job: Job<'_>, scaling: Scaling, weights: &ScalarWeights, drift: f64, columns: usize) -> Self {
        let Job { settings, scheme, .. } = job;
        let (m, blocks) = (scheme.stages(), scheme.blocks(settings.steps));
        let is_long = weights.poles.is_empty() && weights.near.len() == blocks * m * m;
        let bounded: Box<dyn HistoryWeights> = if is_long && columns <= FEW_COLUMNS {
            let mut spectra = Spectra::new([columns; 2], m, blocks, blocks, 1);
            spectra.add(&Vec::from_iter((0..columns).map(|i| Slot::new(i, i, 0))), 1, |_| &weights.near);
            Box::new(spectra)
        } else {
            Box::new(ColumnWeights::new(weights, m, columns, blocks))
        };
        Self { bounded, drift, inverse: scaling.inverse_first_weight(scheme, settings.step()) }
    }
}

/// The past of one march.
pub(crate) struct Past<'w> {
    weights: &'w PastWeights,
    kernel: Box<dyn HistorySum + 'w>,
    scaling: Option<Box<dyn HistorySum + 'w>>,
    /// The influence on the next step, and room for the scaling's part in it.
    next: Vec<f64>,
    of_scaling: Vec<f64>,
    /// The steps to come.
    left: usize,
}

impl Past<'_> {
    /// Says that the data of a linear equation jump to the norm `initial` at `t = 0`. `peak` may be asked
    /// for their largest norm, which need not be exact beyond its argument.
    pub fn allow_for_jump(&mut self, initial: f64, mut peak: impl FnMut(f64) -> f64) {
        self.kernel.allow_for_jump(initial, &mut peak);
    }

    /// Whether [`Self::push`] looks at `F - f`.
    pub fn is_scaled(&self) -> bool {
        self.scaling.is_some()
    }

    /// That on the next step.
    #[inline]
    pub fn influence(&self) -> &[f64] {
        &self.next
    }

    /// Records a step's `G`, and its `F - f`.
    #[inline(always)]
    pub fn push(&mut self, integrand: &[f64], rest: &[f64], stats: &mut Stats) -> Result<()> {
        self.left -= 1;
        if self.left == 0 {
            return Ok(());
        }
        self.kernel.advance(integrand, &mut self.next, stats)?;
        if self.weights.ranks.is_none() && self.scaling.is_none() { Ok(()) } else { self.complete(rest) }
    }

    /// Adds the parts of the other ranks and of the scaling.
    fn complete(&mut self, rest: &[f64]) -> Result<()> {
        let (next, whole) = (&mut self.next, &mut self.of_scaling);
        self.weights.ranks.iter().for_each(|ranks| ranks.sum(next));
        if let Some((sum, ScalingWeights { inverse, .. })) =
            self.scaling.as_mut().zip(self.weights.scaling.as_ref())
        {
            whole.resize(next.len(), 0.0);
            sum.advance(rest, whole, &mut Stats::default())?;
            add_scaled(whole, 1.0, next);
            next.fill(0.0);
            let (m, d) = (inverse.len().isqrt(), next.len() / inverse.len().isqrt());
            for (pair, &weight) in inverse.iter().enumerate() {
                add_scaled(&mut next[pair / m * d..][..d], weight, &whole[pair % m * d..]);
            }
        }
        Ok(())
    }
}
