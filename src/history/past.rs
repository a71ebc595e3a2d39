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
use super::reduced::reduced_basis;
use super::shifted::shifted;
use super::skeleton::skeleton;
use super::sum::{HistorySum, HistoryWeights, Ingredients, Source};
use super::terms::TermWeights;
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::plan::settings::History;
use crate::plan::{Budget, Scaling, Stats};
use crate::runtime::ranks::Ranks;
use crate::weights::operators::{Slot, StoredOperators};
use crate::weights::terms::ScalarWeights;
use crate::weights::{Checked, Job, SumSetup, WeightMap};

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
        job: Job<'_>,
        map: WeightMap<'_>,
        table: Box<dyn StoredOperators>,
        checked: Checked,
        smallest: f64,
    ) -> Result<Self> {
        let WeightMap { recipe, scaling } = map;
        let build = match recipe.history {
            History::Auto | History::Sum | History::Exponentials | History::Fft => fft,
            History::Skeleton => skeleton,
            History::Thin => reduced_basis,
        };
        let stored = || build(Ingredients { settings: job.settings, map, table, checked, smallest });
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
        Ok(Self { kernel, drift, ranks: several(job).filter(|_| is_in_parts), scaling })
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
        Self { kernel: KernelWeights::Stored(Box::new(terms)), drift: 0.0, ranks: None, scaling: None }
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
        let scaling = self.scaling.as_ref().map(|ScalingWeights { bounded, drift, inverse }| ScalingSum {
            sum: shifted(bounded.start(), *drift),
            inverse,
            buffer: Vec::new(),
        });
        Past { kernel: shifted(kernel, self.drift), ranks: self.ranks.as_ref(), scaling }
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
    kernel: Box<dyn HistorySum + 'w>,
    ranks: Option<&'w Ranks>,
    scaling: Option<ScalingSum<'w>>,
}

struct ScalingSum<'w> {
    sum: Box<dyn HistorySum + 'w>,
    inverse: &'w [f64],
    buffer: Vec<f64>,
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

    #[inline]
    pub fn influence(&mut self, out: &mut [f64], stats: &mut Stats) {
        self.kernel.influence(out, stats);
        self.ranks.inspect(|ranks| ranks.sum(out));
        if let Some(ScalingSum { sum, inverse, buffer }) = &mut self.scaling {
            buffer.resize(out.len(), 0.0);
            sum.influence(buffer, &mut Stats::default());
            add_scaled(buffer, 1.0, out);
            out.fill(0.0);
            let m = inverse.len().isqrt();
            let d = out.len() / m;
            for (out, row) in out.chunks_exact_mut(d).zip(inverse.chunks_exact(m)) {
                row.iter()
                    .zip(buffer.chunks_exact(d))
                    .for_each(|(&weight, stage)| add_scaled(out, weight, stage));
            }
        }
    }

    /// The influence on a step of one number, without a scaling and on one rank.
    #[inline]
    pub fn scalar_influence(&self, stats: &mut Stats) -> f64 {
        self.kernel.scalar_influence(stats)
    }

    /// Records a step's `G`, and its `F - f`.
    #[inline]
    pub fn push(&mut self, integrand: &[f64], rest: &[f64], stats: &mut Stats) -> Result<()> {
        if let Some(scaling) = &mut self.scaling {
            scaling.sum.push(rest, &mut Stats::default())?;
        }
        self.kernel.push(integrand, stats)
    }
}
