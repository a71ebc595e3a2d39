//! The history of a sum of fixed matrices. Each term filters the past by its scalar, and applies its matrix once:
//!
//! ```text
//! h_n = Σ_k A_k·y_k(n),      y_k(n) = Σ_(j<n) w_k(n - j)·g_j.
//! ```

use super::sum::{HistorySum, HistoryWeights, shifted};
use crate::algebra::{ONE, ZERO, add_scaled, view, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Value};
use crate::plan::Stats;
use crate::weights::in_time::Entry;
use num_complex::Complex64;
use std::sync::Arc;

pub(crate) struct TermWeights {
    /// Those of this rank.
    pub(super) terms: Vec<Term>,
    pub(super) stages: usize,
    /// The real numbers in a stage of the result.
    pub(super) rows: usize,
    pub(super) blocks: usize,
    /// The matrices that all ranks apply in a step, and those that they store.
    pub(super) products: usize,
    pub(super) stored: usize,
}

pub(super) struct Term {
    /// For the real part of the scalar, and any imaginary one. Their weights are bounded: less the `drift`.
    pub filters: Vec<Box<dyn HistoryWeights>>,
    pub drift: f64,
    pub matrix: Matrix,
}

pub(super) enum Matrix {
    /// This multiple of the identity. Its filter may be a whole matrix by itself.
    Identity(f64),
    /// Only the `columns` that have entries are filtered, and the entries count among those.
    Entries { columns: Vec<usize>, entries: Vec<Entry> },
    /// On `columns` real numbers of this `field`. The `frequency` names a failed product.
    Value { matrix: Arc<Value>, columns: usize, field: Field, frequency: Complex64 },
}

impl Matrix {
    pub fn of_entries(entries: &[Entry]) -> Self {
        let mut columns = Vec::from_iter(entries.iter().map(|entry| entry.col));
        columns.sort_unstable();
        columns.dedup();
        let among = |entry: &Entry| Entry { col: columns.partition_point(|&col| col < entry.col), ..*entry };
        Self::Entries { entries: entries.iter().map(among).collect(), columns }
    }

    /// How many of `all` columns its filter takes.
    pub fn columns(&self, all: usize) -> usize {
        if let Self::Entries { columns, .. } = self { columns.len() } else { all }
    }
}

impl TermWeights {
    pub fn signals<'w>(&'w self) -> Signals<'w> {
        let start = |term: &'w Term| {
            let width = if let Matrix::Value { columns, .. } = term.matrix {
                columns
            } else {
                term.matrix.columns(self.rows)
            };
            term.start().map(|sum| (sum, vec![0.0; self.stages * width])).collect()
        };
        let sums = self.terms.iter().map(start).collect();
        Signals { weights: self, sums, real: Vec::new(), signal: Vec::new(), image: Vec::new() }
    }
}

impl Term {
    pub fn start(&self) -> impl Iterator<Item = Box<dyn HistorySum + '_>> {
        self.filters.iter().map(|filter| shifted(filter.start(), self.drift))
    }
}

/// The sum of one filter, and its value at the next step.
type Filtered<'w> = (Box<dyn HistorySum + 'w>, Vec<f64>);

/// The filtered past of each term.
pub(crate) struct Signals<'w> {
    weights: &'w TermWeights,
    sums: Vec<Vec<Filtered<'w>>>,
    /// Room for one term's numbers.
    real: Vec<f64>,
    signal: Vec<Complex64>,
    image: Vec<Complex64>,
}

impl Signals<'_> {
    pub fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        for (sums, term) in self.sums.iter_mut().zip(&self.weights.terms) {
            let values = if let Matrix::Entries { columns, .. } = &term.matrix {
                self.real.clear();
                for stage in values.chunks_exact(values.len() / self.weights.stages) {
                    self.real.extend(columns.iter().map(|&col| stage[col]));
                }
                &self.real
            } else {
                values
            };
            sums.iter_mut().try_for_each(|(sum, next)| sum.advance(values, next, stats))?;
        }
        Ok(())
    }

    /// Adds this rank's part of `Σ_k A_k·y_k` to `out`.
    pub fn add_products(&mut self, out: &mut [f64], stats: &mut Stats) -> Result<()> {
        let &TermWeights { ref terms, stages: m, rows, products, .. } = self.weights;
        for (sums, term) in self.sums.iter().zip(terms) {
            let real = &sums[0].1;
            match &term.matrix {
                Matrix::Identity(factor) => add_scaled(out, *factor, real),
                Matrix::Entries { columns, entries } => {
                    for stage in 0..m {
                        let (out, signal) = (&mut out[stage * rows..], &real[stage * columns.len()..]);
                        entries.iter().for_each(|entry| out[entry.row] += entry.factor * signal[entry.col]);
                    }
                }
                Matrix::Value { matrix, columns, field, frequency } => {
                    let (signal, image, parts) = (&mut self.signal, &mut self.image, field.parts());
                    signal.clear();
                    signal.resize(real.len() / parts, ZERO);
                    for ((_, real), unit) in sums.iter().zip([ONE, Complex64::I]) {
                        match field {
                            Field::Real => {
                                signal.iter_mut().zip(real).for_each(|(y, part)| *y += unit * part)
                            }
                            Field::Complex => {
                                let complex: &[Complex64] = bytemuck::cast_slice(real);
                                signal.iter_mut().zip(complex).for_each(|(y, part)| *y += unit * part);
                            }
                        }
                    }
                    image.resize(out.len() / parts, ZERO);
                    matrix.apply(
                        *frequency,
                        view(signal, columns / parts, m),
                        view_mut(image, rows / parts, m),
                    )?;
                    match field {
                        Field::Real => out.iter_mut().zip(&*image).for_each(|(out, image)| *out += image.re),
                        Field::Complex => add_scaled(out, 1.0, bytemuck::cast_slice(image)),
                    }
                }
            }
        }
        stats.matvecs += m * products;
        stats.operator_reads += products;
        Ok(())
    }
}

impl HistoryWeights for TermWeights {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        if let [term @ Term { matrix: Matrix::Identity(1.0), .. }] = &self.terms[..]
            && self.products == 0
            && let Some(sum) = term.start().next()
        {
            return sum;
        }
        let mut signals = self.signals();
        Box::new(move |values: &[f64], next: &mut [f64], stats: &mut Stats| {
            next.fill(0.0);
            signals.push(values, stats)?;
            signals.add_products(next, stats)
        })
    }

    fn stats(&self) -> Stats {
        Stats { stored_operators: self.stored, ..Stats::default() }
    }
}
