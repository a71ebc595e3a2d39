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
use super::filtered::filtered;
use super::reduced::reduced_basis;
use super::shifted::shifted;
use super::skeleton::skeleton;
use super::sum::{HistorySum, HistoryWeights, Ingredients, Source};
use super::terms::terms;
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::kernel::Outline;
use crate::plan::settings::History;
use crate::plan::{Budget, Scaling, Stats};
use crate::weights::in_time::Filters;
use crate::weights::operators::{Slot, StoredOperators};
use crate::weights::{Checked, Job, SumSetup, WeightMap};

/// The weights for `n ≥ 1` of `K·P`, and of `P`.
pub(crate) struct PastWeights {
    kernel: KernelWeights,
    /// With `P_0⁻¹`, by rows.
    scaling: Option<(Box<dyn HistoryWeights>, Vec<f64>)>,
    drift: f64,
    /// The numbers in one step.
    size: usize,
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
                let is_shared = first.is_some() && job.settings.operator_limit.is_some();
                let room = if is_shared { room - recipe.rule.nodes.len() } else { room };
                KernelWeights::Classical(Contours::new(job, map, recursion, room)?, first)
            }
        };
        Ok(Self::scaled(job, kernel, scaling, &recipe.outline, recipe.drift, job.settings.tol))
    }

    /// From the terms of a sum.
    pub fn of_sum(job: Job<'_>, setup: &SumSetup<'_>) -> Result<Self> {
        let (kernel, recipe) = (terms(setup, job.scheme.stages())?, &setup.recipe);
        let kernel = KernelWeights::Stored(kernel);
        Ok(Self::scaled(job, kernel, recipe.scaling, &recipe.outline, recipe.drift, recipe.scalar_tol))
    }

    /// Of a kernel in time.
    pub fn of_filters(filters: &Filters) -> Self {
        let (kernel, size) = (KernelWeights::Stored(filtered(filters)), filters.stages * filters.rows);
        Self { kernel, scaling: None, drift: 0.0, size }
    }

    /// With the weights of the `scaling`, to the tolerance `tol`.
    fn scaled(
        Job { settings, scheme, .. }: Job<'_>,
        kernel: KernelWeights,
        scaling: Scaling,
        outline: &Outline,
        drift: f64,
        tol: f64,
    ) -> Self {
        let (m, step, blocks) = (scheme.stages(), settings.step(), scheme.blocks(settings.steps));
        let d = outline.form.rows;
        let scaling = (!scaling.is_identity()).then(|| {
            let weights = scaling.weights(scheme, step, blocks, drift, &Budget::new(tol));
            // Beside apply-only operators the copies of the past are most of the memory, and this keeps one or none.
            let sum: Box<dyn HistoryWeights> = if outline.has_entries() {
                let mut spectra = Spectra::new(d, m, blocks, weights.len() / (m * m), 1);
                spectra.add(&Vec::from_iter((0..d).map(|i| Slot::new(i, i, 0))), 1, |_| &weights);
                Box::new(spectra)
            } else {
                Box::new(ColumnWeights::new(&weights, m, d, blocks))
            };
            (sum, scaling.inverse_first_weight(scheme, step))
        });
        Self { kernel, scaling, drift, size: m * d }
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
        let scaling = self.scaling.as_ref().map(|(weights, inverse)| ScalingSum {
            sum: shifted(weights.start(), self.drift),
            inverse,
            buffer: vec![0.0; self.size],
        });
        Past { kernel: shifted(kernel, self.drift), scaling }
    }
}

/// The past of one march.
pub(crate) struct Past<'w> {
    kernel: Box<dyn HistorySum + 'w>,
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
        if let Some(ScalingSum { sum, inverse, buffer }) = &mut self.scaling {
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

    /// The influence on a step of one number, without a scaling.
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
