//! The user's own operators, which can only be applied. Combinations are formed of their images.
//!
//! Each stays on the rank that made it.

use super::stored::{Report, StoredOperators};
use crate::algebra::{combine, entries_of};
use crate::error::Result;
use crate::kernel::{Batch, Value};
use crate::plan::Stats;
use crate::runtime::map_all;
use crate::runtime::ranks::Ranks;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct ApplyOnly {
    ranks: Ranks,
    rows: usize,
    serial: bool,
    /// Each value with its frequency, if this rank has it.
    values: Vec<Option<(Arc<Value>, Complex64)>>,
    /// From the real and imaginary parts of the values to the operators, once those are combined.
    mix: Option<Mat<f64>>,
}

impl ApplyOnly {
    pub fn new(ranks: &Ranks, rows: usize, serial: bool) -> Self {
        Self { ranks: ranks.clone(), rows, serial, values: Vec::new(), mix: None }
    }
}

/// The rows of a `mix` for the real and imaginary parts of some `values`.
fn rows_of(mix: MatRef<'_, f64>, values: &[usize]) -> Mat<f64> {
    Mat::from_fn(2 * values.len(), mix.ncols(), |i, j| mix[(2 * values[i / 2] + i % 2, j)])
}

impl StoredOperators for ApplyOnly {
    fn count(&self) -> usize {
        self.mix.as_ref().map_or(2 * self.values.len(), Mat::ncols)
    }

    fn store(&mut self, Batch { round, first, values, .. }: Batch, nodes: &[Complex64]) -> Result<()> {
        self.values.resize(first, None);
        self.values.extend(values.into_iter().map(Arc::new).zip(nodes[first..].iter().copied()).map(Some));
        self.values.resize(round.end, None);
        Ok(())
    }

    /// Values that have no part in any combination are dropped.
    fn combine(&mut self, mix: Mat<f64>, _: &[f64], _: Report<'_>) -> Result<()> {
        self.ranks.confirm(entries_of(mix.as_ref()));
        let used = Vec::from_iter((0..self.values.len()).filter(|k| mix.subrows(2 * k, 2).norm_max() != 0.0));
        self.values = used.iter().map(|&k| self.values[k].clone()).collect();
        self.mix = Some(rows_of(mix.as_ref(), &used));
        Ok(())
    }

    fn images(&self, operators: Range<usize>, x: MatRef<'_, f64>, stats: &mut Stats) -> Result<Vec<f64>> {
        stats.operator_reads += self.values.len();
        stats.matvecs += self.values.len() * x.ncols();
        self.ranks.confirm(entries_of(x));
        let x = Mat::from_fn(x.nrows(), x.ncols(), |i, j| Complex64::from(x[(i, j)]));
        // The parts that go into a mix are this rank's alone.
        let listed = (0..self.values.len()).filter(|&k| self.mix.is_none() || self.values[k].is_some());
        let (listed, size) = (Vec::from_iter(listed), self.rows * x.ncols());
        let mut parts = vec![0.0; 2 * size * listed.len()];
        let places = listed.iter().zip(parts.chunks_exact_mut(2 * size));
        let jobs = places.filter_map(|(&k, out)| Some((self.values[k].as_ref()?, out)));
        let results = map_all(jobs, if self.serial { 0 } else { usize::MAX }, |((value, s), out)| {
            let image = value.times(*s, x.as_ref())?;
            for (k, entry) in (0..x.ncols()).flat_map(|j| image.col_as_slice(j)).enumerate() {
                (out[k], out[size + k]) = (entry.re, entry.im);
            }
            Ok(())
        });
        results.into_iter().collect::<Result<()>>()?;
        let mut images = match &self.mix {
            Some(_) if parts.is_empty() => vec![0.0; size * operators.len()],
            Some(mix) => {
                combine(&parts, rows_of(mix.subcols(operators.start, operators.len()), &listed).as_ref())
            }
            None if operators.len() == self.count() => parts,
            None => parts[operators.start * size..operators.end * size].to_vec(),
        };
        self.ranks.sum(&mut images);
        Ok(images)
    }

    fn duplicate(&self) -> Box<dyn StoredOperators> {
        Box::new(self.clone())
    }

    fn users_operators(&self) -> Option<usize> {
        Some(self.values.len())
    }
}
