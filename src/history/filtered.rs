//! The history of a kernel in time, `h_n = Σ_k A_k·y_k(n)`, with each `y_k` by recursion or by FFT.

use super::columns::ColumnWeights;
use super::fft::Spectra;
use super::shifted::shifted;
use super::sum::{HistorySum, HistoryWeights};
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::plan::Stats;
use crate::weights::in_time::{Entry, Filter, Filters, Lanes, Recursions};
use crate::weights::operators::Slot;
use num_complex::Complex64;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// Up to this many entries of a term go into the spectra one by one.
const FEW_ENTRIES: usize = 4;

/// A rectangular kernel is padded to a square.
pub(super) fn filtered(filters: &Filters) -> Box<dyn HistoryWeights> {
    let &Filters { stages: m, blocks, drift, .. } = filters;
    let (size, mut parts) = (filters.rows.max(filters.cols), Vec::new());
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for (filter, entries) in &filters.terms {
        let is_identity = entries.len() == size
            && entries.iter().enumerate().all(|(k, own)| (own.row, own.col, own.factor) == (k, k, 1.0));
        let matrix = (!is_identity).then(|| entries.clone());
        match (&**filter, filter.stored()) {
            (Filter::Exponentials(own), _) => {
                parts.push(Part { weights: Box::new(OnColumns(own.clone(), size)), matrix, drift: 0.0 })
            }
            (_, weights) if weights.len() == m * m => {}
            (_, weights) if weights.len() == blocks * m * m && entries.len() <= FEW_ENTRIES => {
                for entry in entries {
                    places.entry((entry.row, entry.col)).or_default().push((weights, entry.factor));
                }
            }
            (_, weights) => {
                let weights = Box::new(ColumnWeights::new(&bounded(weights, 1.0, drift, m), m, size, blocks));
                parts.push(Part { weights, matrix, drift });
            }
        }
    }
    if !places.is_empty() {
        let (slots, sources): (Vec<_>, Vec<_>) = places
            .into_iter()
            .zip(0..)
            .map(|(((row, col), terms), source)| (Slot::new(row, col, source), terms))
            .unzip();
        let total = |terms: &[(_, f64)]| {
            let mut sum = bounded(terms[0].0, terms[0].1, drift, m);
            terms[1..].iter().for_each(|&(weights, factor)| {
                add_scaled(sum.to_mut(), 1.0, &bounded(weights, factor, drift, m))
            });
            sum
        };
        let mut spectra = Spectra::new(size, m, blocks, blocks, sources.len());
        spectra.add(&slots, sources.len(), |some| match &sources[some] {
            [terms] => total(terms),
            some => Vec::from_iter(some.iter().map(|terms| total(terms))).concat().into(),
        });
        parts.push(Part { weights: Box::new(spectra), matrix: None, drift });
    }
    Box::new(Parts { parts, size, stages: m, blocks })
}

/// The `weights` times a `factor`, and scaled down as fast as they grow.
fn bounded(weights: &[f64], factor: f64, drift: f64, m: usize) -> Cow<'_, [f64]> {
    match drift {
        0.0 if factor == 1.0 => weights.into(),
        0.0 => weights.iter().map(|weight| factor * weight).collect(),
        _ => weights
            .iter()
            .enumerate()
            .map(|(k, weight)| factor * weight * (-drift * (k / (m * m)) as f64).exp())
            .collect(),
    }
}

struct Part {
    weights: Box<dyn HistoryWeights>,
    /// Absent for the identity.
    matrix: Option<Vec<Entry>>,
    drift: f64,
}

struct Parts {
    parts: Vec<Part>,
    size: usize,
    stages: usize,
    blocks: usize,
}

impl HistoryWeights for Parts {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let mut sums =
            Vec::from_iter(self.parts.iter().map(|part| shifted(part.weights.start(), part.drift)));
        if let [Part { matrix: None, .. }] = self.parts[..] {
            return sums.remove(0);
        }
        let [filtered, next] = [(); 2].map(|()| vec![0.0; self.stages * self.size]);
        Box::new(PartSums { weights: self, sums, filtered, next, count: 0 })
    }

    fn stats(&self) -> Stats {
        Stats::default()
    }
}

struct PartSums<'w> {
    weights: &'w Parts,
    sums: Vec<Box<dyn HistorySum + 'w>>,
    filtered: Vec<f64>,
    next: Vec<f64>,
    count: usize,
}

impl HistorySum for PartSums<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out.copy_from_slice(&self.next);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let Parts { parts, size, blocks, .. } = self.weights;
        self.count += 1;
        if self.count == *blocks {
            return Ok(());
        }
        self.next.fill(0.0);
        for (sum, part) in self.sums.iter_mut().zip(parts) {
            sum.push(values, stats)?;
            sum.influence(&mut self.filtered, stats);
            let Some(matrix) = &part.matrix else {
                add_scaled(&mut self.next, 1.0, &self.filtered);
                continue;
            };
            for (next, filtered) in self.next.chunks_exact_mut(*size).zip(self.filtered.chunks_exact(*size)) {
                matrix.iter().for_each(|entry| next[entry.row] += entry.factor * filtered[entry.col]);
            }
        }
        Ok(())
    }
}

/// A Prony series on so many components.
struct OnColumns(Recursions, usize);

impl HistoryWeights for OnColumns {
    fn start(&self) -> Box<dyn HistorySum + '_> {
        let (recursions, columns) = (&self.0, self.1);
        if let Some(lanes) = recursions.lanes().filter(|_| columns == 1) {
            return Box::new(ScalarStates { lanes, terms: recursions.count(), next: 0.0 });
        }
        let (real, complex) = (recursions.real.rest(columns), recursions.complex.rest(columns));
        Box::new(States { recursions, real, complex, next: vec![0.0; recursions.stages() * columns] })
    }

    fn stats(&self) -> Stats {
        Stats::default()
    }
}

struct States<'w> {
    recursions: &'w Recursions,
    real: Vec<f64>,
    complex: Vec<Complex64>,
    next: Vec<f64>,
}

impl HistorySum for States<'_> {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out.copy_from_slice(&self.next);
    }

    fn scalar_influence(&self, _: &mut Stats) -> f64 {
        self.next[0]
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        stats.matvecs += self.recursions.count();
        self.next.fill(0.0);
        self.recursions.real.advance(&mut self.real, values, &mut self.next);
        self.recursions.complex.advance(&mut self.complex, values, &mut self.next);
        Ok(())
    }
}

/// For one unknown, one stage and real rates.
struct ScalarStates {
    lanes: Lanes,
    terms: usize,
    next: f64,
}

impl HistorySum for ScalarStates {
    fn influence(&self, out: &mut [f64], _: &mut Stats) {
        out[0] = self.next;
    }

    fn scalar_influence(&self, _: &mut Stats) -> f64 {
        self.next
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        stats.matvecs += self.terms;
        self.next = self.lanes.advance(values[0]);
        Ok(())
    }
}
