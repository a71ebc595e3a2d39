//! The user's own operators, which can only be applied. Combinations are formed of their images.

use super::stored::{Report, StoredOperators};
use crate::algebra::{combine, map_all, product};
use crate::error::Result;
use crate::kernel::{Outline, Value};
use crate::solution::Stats;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
struct ApplyOnly {
    rows: usize,
    serial: bool,
    /// Each value with its frequency.
    values: Vec<(Arc<Value>, Complex64)>,
    /// From the real and imaginary parts of the values to the operators, once those are combined.
    mix: Option<Mat<f64>>,
}

pub(super) fn apply_only(outline: &Outline) -> Box<dyn StoredOperators> {
    Box::new(ApplyOnly {
        rows: outline.form.rows,
        serial: outline.properties.serial,
        values: Vec::new(),
        mix: None,
    })
}

impl StoredOperators for ApplyOnly {
    fn count(&self) -> usize {
        self.mix.as_ref().map_or(2 * self.values.len(), Mat::ncols)
    }

    fn store(&mut self, _: usize, frequencies: &[Complex64], values: Vec<Value>) -> Result<()> {
        self.values.extend(values.into_iter().map(Arc::new).zip(frequencies.iter().copied()));
        Ok(())
    }

    /// Values that have no part in any combination are dropped.
    fn combine(&mut self, mix: Mat<f64>, _: &[f64], _: Report<'_>) -> Result<()> {
        let mix = match &self.mix {
            Some(earlier) => product(earlier.as_ref(), mix.as_ref()),
            None => mix,
        };
        let used = Vec::from_iter((0..self.values.len()).filter(|k| mix.subrows(2 * k, 2).norm_max() != 0.0));
        self.values = used.iter().map(|&k| self.values[k].clone()).collect();
        self.mix = Some(Mat::from_fn(2 * used.len(), mix.ncols(), |i, j| mix[(2 * used[i / 2] + i % 2, j)]));
        Ok(())
    }

    fn images(&self, operators: Range<usize>, x: MatRef<'_, f64>, stats: &mut Stats) -> Result<Vec<f64>> {
        stats.operator_reads += self.values.len();
        stats.matvecs += self.values.len() * x.ncols();
        let (x, size) =
            (Mat::from_fn(x.nrows(), x.ncols(), |i, j| Complex64::from(x[(i, j)])), self.rows * x.ncols());
        let mut parts = vec![0.0; 2 * size * self.values.len()];
        let jobs = self.values.iter().zip(parts.chunks_exact_mut(2 * size));
        let results = map_all(jobs, if self.serial { 0 } else { usize::MAX }, |((value, s), out)| {
            let image = value.times(*s, x.as_ref())?;
            for (k, entry) in (0..x.ncols()).flat_map(|j| image.col_as_slice(j)).enumerate() {
                (out[k], out[size + k]) = (entry.re, entry.im);
            }
            Ok(())
        });
        results.into_iter().collect::<Result<()>>()?;
        Ok(match &self.mix {
            Some(_) if parts.is_empty() => vec![0.0; size * operators.len()],
            Some(mix) => combine(&parts, mix.subcols(operators.start, operators.len())),
            None => {
                parts.truncate(operators.end * size);
                parts.drain(..operators.start * size);
                parts
            }
        })
    }

    fn duplicate(&self) -> Box<dyn StoredOperators> {
        Box::new(self.clone())
    }

    fn users_operators(&self) -> Option<usize> {
        Some(self.values.len())
    }
}
