//! The history of a sum of fixed matrices. Each term filters the past by its scalar, and applies its matrix once:
//!
//! ```text
//! h_n = Σ_k A_k·y_k(n),      y_k(n) = Σ_(j<n) w_k(n - j)·g_j.
//! ```
//!
//! Each term is on one rank.

use super::balanced::BalancedWeights;
use super::columns::ColumnWeights;
use super::family::FamilyWeights;
use super::sum::{HistorySum, HistoryWeights};
use super::summed::summed;
use crate::algebra::{ZERO, add_scaled, view, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Value};
use crate::plan::Stats;
use crate::runtime::ranks::Ranks;
use crate::weights::SumSetup;
use num_complex::Complex64;
use std::sync::Arc;

/// The terms of a sum, without its families.
pub(crate) struct TermWeights {
    /// Those of this rank: the real part of each scalar's weights, and any imaginary one.
    terms: Vec<(Vec<ColumnWeights>, Arc<Value>)>,
    /// Of all ranks.
    count: usize,
    field: Field,
    stages: usize,
    /// Real numbers per stage of the data.
    columns: usize,
    /// Names a failed product.
    frequency: Complex64,
}

impl TermWeights {
    /// With each weight `delay` lags later. After a delay of one, the history holds the newest step's own part too.
    pub fn new(setup: &SumSetup<'_>, stages: usize, delay: usize) -> Result<Self> {
        let (recipe, pairs) = (&setup.recipe, stages * stages);
        let columns = recipe.outline.form.cols;
        let bounded = |weights: Vec<f64>| {
            let delayed = std::iter::repeat_n(0.0, delay * pairs).chain(weights).enumerate();
            let weights =
                Vec::from_iter(delayed.map(|(k, w)| w * (-recipe.drift * (k / pairs) as f64).exp()));
            ColumnWeights::new(&weights, stages, columns, recipe.blocks + delay)
        };
        let mut terms = Vec::new();
        for (index, (_, matrix)) in setup.summands.terms.iter().enumerate() {
            let weights = setup.scalar_weights(index)?;
            if setup.ranks().owns(index) {
                terms.push((weights.into_iter().map(bounded).collect(), matrix.clone()));
            }
        }
        let (field, frequency) = (setup.evaluator.data().field, recipe.scaling.corner.into());
        Ok(Self { terms, count: setup.summands.terms.len(), field, stages, columns, frequency })
    }

    pub fn filters(&self) -> Filters<'_> {
        let sums =
            self.terms.iter().map(|(parts, _)| parts.iter().map(ColumnWeights::start).collect()).collect();
        let size = self.stages * self.columns;
        Filters {
            weights: self,
            sums,
            filtered: vec![0.0; size],
            signal: vec![ZERO; size / self.field.parts()],
        }
    }
}

/// The filtered past of each term.
pub(crate) struct Filters<'w> {
    weights: &'w TermWeights,
    sums: Vec<Vec<Box<dyn HistorySum + 'w>>>,
    filtered: Vec<f64>,
    signal: Vec<Complex64>,
}

impl Filters<'_> {
    pub fn push(&mut self, values: &[f64]) -> Result<()> {
        self.sums.iter_mut().flatten().try_for_each(|sum| sum.push(values, &mut Stats::default()))
    }

    /// Adds this rank's part of `Σ_k A_k·y_k` to `out`.
    pub fn add_products(&mut self, out: &mut [f64], stats: &mut Stats) -> Result<()> {
        let TermWeights { terms, count, field, stages, frequency, .. } = self.weights;
        let mut image = vec![ZERO; out.len() / field.parts()];
        let (rows, cols) = (image.len() / stages, self.signal.len() / stages);
        for (sums, (_, matrix)) in self.sums.iter().zip(terms) {
            self.signal.fill(ZERO);
            for (sum, unit) in sums.iter().zip([Complex64::ONE, Complex64::I]) {
                sum.influence(&mut self.filtered, stats);
                let (signal, filtered) = (self.signal.iter_mut(), &self.filtered[..]);
                match field {
                    Field::Real => signal.zip(filtered).for_each(|(y, part)| *y += unit * part),
                    Field::Complex => {
                        let parts: &[Complex64] = bytemuck::cast_slice(filtered);
                        signal.zip(parts).for_each(|(y, part)| *y += unit * part);
                    }
                }
            }
            matrix.apply(
                *frequency,
                view(&self.signal, cols, *stages),
                view_mut(&mut image, rows, *stages),
            )?;
            match field {
                Field::Real => out.iter_mut().zip(&image).for_each(|(out, image)| *out += image.re),
                Field::Complex => add_scaled(out, 1.0, bytemuck::cast_slice(&image)),
            }
        }
        stats.matvecs += stages * count;
        stats.operator_reads += count;
        Ok(())
    }
}

/// The families of a sum, with their weights from the lag `first` on.
pub(crate) fn families(setup: &SumSetup<'_>, stages: usize, first: usize) -> Result<Vec<FamilyWeights>> {
    let (blocks, parts) = (setup.recipe.blocks, setup.evaluator.data().field.parts());
    let mut all = Vec::new();
    for family in &setup.summands.families {
        all.push(FamilyWeights {
            family: family.clone(),
            by_terms: if family.clone().split(setup.ranks()).is_some() {
                Ranks::default()
            } else {
                setup.ranks().clone()
            },
            bands: setup.bands(&**family, first)?,
            stages,
            blocks,
            parts,
        });
    }
    Ok(all)
}

pub(super) fn terms(setup: &SumSetup<'_>, stages: usize) -> Result<Box<dyn HistoryWeights>> {
    let balanced = |own: FamilyWeights| -> Result<Box<dyn HistoryWeights>> {
        let Some(balance) = own.family.balance() else { return Ok(Box::new(own)) };
        let weights = setup.weights_of_balance(&*own.family)?;
        Ok(Box::new(BalancedWeights { family: Box::new(own), balance, weights, stages }))
    };
    let terms = TermWeights::new(setup, stages, 0)?;
    let families = families(setup, stages, 1)?.into_iter().map(balanced).collect::<Result<_>>()?;
    Ok(summed(setup.ranks(), Box::new(SumWeights { terms, families, blocks: setup.recipe.blocks })))
}

struct SumWeights {
    terms: TermWeights,
    families: Vec<Box<dyn HistoryWeights>>,
    blocks: usize,
}

impl HistoryWeights for SumWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        Box::new(TermSum {
            filters: self.terms.filters(),
            families: self.families.iter().map(|family| family.start()).collect(),
            next: vec![0.0; self.terms.stages * self.terms.columns],
            left: self.blocks,
        })
    }

    fn stats(&self) -> Stats {
        let in_families: usize = self.families.iter().map(|family| family.stats().stored_operators).sum();
        Stats { stored_operators: self.terms.count + in_families, ..Stats::default() }
    }
}

struct TermSum<'w> {
    filters: Filters<'w>,
    families: Vec<Box<dyn HistorySum + 'w>>,
    /// The sum for the next step. A product may fail, so it is made as the last one is taken.
    next: Vec<f64>,
    left: usize,
}

impl HistorySum for TermSum<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out.copy_from_slice(&self.next);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        self.left -= 1;
        if self.left == 0 {
            return Ok(());
        }
        self.next.fill(0.0);
        for family in &mut self.families {
            family.push(values, stats)?;
            family.influence(&mut self.filters.filtered, stats);
            add_scaled(&mut self.next, 1.0, &self.filters.filtered);
        }
        self.filters.push(values)?;
        self.filters.add_products(&mut self.next, stats)
    }
}
