//! Which history each scalar of a sum, or of a kernel in time, takes.

use super::columns::ColumnWeights;
use super::fft::Spectra;
use super::sum::{HistorySum, HistoryWeights};
use super::terms::{Matrix, Term, TermWeights};
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::kernel::{FamilyWeights, Field, Value};
use crate::plan::Stats;
use crate::weights::SumSetup;
use crate::weights::in_time::{Entry, Filter, Filters, Recursions, States, bounded};
use crate::weights::operators::Slot;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Up to this many entries of a term in time go into the spectra one by one.
const FEW_ENTRIES: usize = 4;
/// Up to this many rows and columns, a product entry by entry beats one of matrices.
const SMALL: usize = 8;

impl HistoryWeights for Recursions {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let mut states = States::default();
        Box::new(move |values: &[f64], next: &mut [f64], stats: &mut Stats| {
            stats.matvecs += self.count();
            self.advance(&mut states, values, next);
            Ok(())
        })
    }
}

impl HistoryWeights for FamilyWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let mut history = self();
        Box::new(move |values: &[f64], next: &mut [f64], stats: &mut Stats| {
            history.push(values);
            let [matvecs, operator_reads] = history.next_step(next);
            stats.add_work(Stats { matvecs, operator_reads, ..Stats::default() });
            Ok(())
        })
    }
}

impl Term {
    fn new(filter: impl HistoryWeights + 'static, drift: f64, matrix: Matrix) -> Self {
        Self { filters: vec![Box::new(filter)], drift, matrix }
    }
}

impl TermWeights {
    /// Without the families, and with each weight `delay` lags later. After a delay of one, the history holds the newest
    /// step's part too. Each term is on one rank.
    pub fn of_sum(setup: &SumSetup<'_>, delay: usize) -> Result<Self> {
        let (recipe, m) = (&setup.recipe, setup.job.scheme.stages());
        let (form, blocks, drift) = (recipe.outline.form, recipe.blocks + delay, recipe.drift);
        let (mut terms, mut products) = (Vec::new(), 0);
        for (index, matrix) in setup.matrices.iter().enumerate() {
            let mut parts = setup.scalar_weights(index)?;
            for part in parts.iter_mut().filter(|_| delay > 0) {
                part.near.iter_mut().for_each(|weight| *weight *= (-drift * delay as f64).exp());
                part.near.splice(0..0, vec![0.0; delay * m * m]);
            }
            // A constant has no past.
            if parts[0].near.len() == m * m {
                continue;
            }
            let matrix = matrix_of(setup, matrix, parts.len() == 1);
            products += usize::from(!matches!(matrix, Matrix::Identity(1.0)));
            if setup.job.settings.resources.ranks.owns(index) {
                let filter =
                    |part| Box::new(ColumnWeights::new(part, m, matrix.columns(form.cols), blocks)) as _;
                terms.push(Term { filters: parts.iter().map(filter).collect(), drift, matrix });
            }
        }
        Ok(Self { terms, stages: m, rows: form.rows, blocks, products, stored: setup.count() })
    }

    /// With the families of that sum, for a march.
    pub(super) fn with_families(mut self, setup: &SumSetup<'_>) -> Result<Self> {
        for family in setup.family_weights(true)? {
            self.terms.push(Term::new(family, setup.recipe.drift, Matrix::Identity(1.0)));
        }
        Ok(self)
    }

    /// Of a kernel in time.
    pub fn of_filters(filters: &Filters) -> Self {
        let &Filters { rows, cols, stages: m, blocks, drift, .. } = filters;
        let (mut terms, mut places) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (filter, entries) in &filters.terms {
            let is_unit = |(k, entry): (usize, &Entry)| (entry.row, entry.col, entry.factor) == (k, k, 1.0);
            let is_identity = [rows, cols] == [entries.len(); 2] && entries.iter().enumerate().all(is_unit);
            let matrix = if is_identity { Matrix::Identity(1.0) } else { Matrix::of_entries(entries) };
            let (columns, weights) = (matrix.columns(cols), filter.stored());
            if let Filter::Exponentials(recursions) = &**filter {
                terms.push(Term::new(recursions.clone(), 0.0, matrix));
            } else if weights.len() == blocks * m * m && entries.len() <= FEW_ENTRIES {
                for entry in entries {
                    places.entry((entry.row, entry.col)).or_default().push((weights, entry.factor));
                }
            } else if weights.len() > m * m {
                let weights = bounded(weights.to_vec(), drift, m).into();
                terms.push(Term::new(ColumnWeights::new(&weights, m, columns, blocks), drift, matrix));
            }
        }
        if !places.is_empty() {
            let slots = places.keys().enumerate().map(|(source, &(row, col))| Slot::new(row, col, source));
            let (slots, sources) = (Vec::from_iter(slots), Vec::from_iter(places.into_values()));
            let mut spectra = Spectra::new([rows, cols], m, blocks, blocks, sources.len());
            spectra.add(&slots, sources.len(), |some| {
                let mut sums = vec![0.0; some.len() * blocks * m * m];
                for (sum, terms) in sums.chunks_exact_mut(blocks * m * m).zip(&sources[some]) {
                    terms.iter().for_each(|&(weights, factor)| add_scaled(sum, factor, weights));
                    bounded(sum, drift, m);
                }
                sums
            });
            terms.push(Term::new(spectra, drift, Matrix::Identity(1.0)));
        }
        Self { terms, stages: m, rows, blocks, products: 0, stored: filters.terms.len() }
    }
}

/// The cheapest form of a sum's `matrix`, whose scalar may be real.
fn matrix_of(setup: &SumSetup<'_>, matrix: &Arc<Value>, has_real_scalar: bool) -> Matrix {
    let (field, form) = (setup.field, setup.recipe.outline.form);
    let is_small = form.rows.max(form.cols) <= SMALL && !matches!(**matrix, Value::Operator(_));
    match **matrix {
        Value::Scalar(factor) if has_real_scalar && factor.im == 0.0 => Matrix::Identity(factor.re),
        _ if has_real_scalar && field == Field::Real && is_small => {
            let mut entries = Vec::new();
            matrix.for_each_entry(form.cols, |row, col, entry| {
                entries.extend((entry.re != 0.0).then_some(Entry { row, col, factor: entry.re }))
            });
            Matrix::of_entries(&entries)
        }
        _ => {
            let frequency = setup.recipe.scaling.corner.into();
            Matrix::Value { matrix: matrix.clone(), columns: form.cols, field, frequency }
        }
    }
}
