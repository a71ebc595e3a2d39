//! The diagonal block `W_0`, on all stages of a step.
//!
//! With the eigenvalues `z` of `δ(0)`, their eigenvectors `v` and duals `v*`, one of each conjugate pair,
//!
//! ```text
//! W_0⁻¹ = Σ Re(v·v* ⊗ K(z/τ)⁻¹).
//! ```

use super::factors::{Block, Lu, SMALL_REAL, by_modes, coupled_stages, field_of, project};
use super::projection::EarlierSolves;
use crate::algebra::{ZERO, dot, small};
use crate::error::{Error, Result};
use crate::kernel::{Balance, Inverse, Value};
use crate::plan::Stats;
use crate::scheme::Mode;
use crate::weights::in_time::Filters;
use num_complex::Complex64;

pub(crate) struct Diagonal {
    pub size: usize,
    pub dimension: usize,
    /// Whether the kernel acts on each component by itself.
    pub is_diagonal: bool,
    /// The stages decouple along the eigenvectors of the method: one solve per conjugate pair.
    modes: Vec<Mode>,
    inverses: Vec<Inverse>,
    /// The unknowns of a mode. A kernel in time has one mode for all stages.
    width: usize,
    /// The whole block by rows, if it is small.
    pub matrix: Option<Vec<f64>>,
    factors: Option<Lu<f64>>,
    /// Its entries, if it is a diagonal matrix; otherwise empty.
    entries: Vec<f64>,
}

impl Diagonal {
    /// From the kernel's `values` at the `modes`' frequencies.
    pub fn new(modes: Vec<Mode>, values: Vec<Value>, step: f64, dimension: usize) -> Result<Self> {
        let size = dimension * modes[0].left.len();
        let is_diagonal = matches!(values[0], Value::Scalar(_) | Value::Diagonal(_));
        let matrix = (size <= SMALL_REAL && !matches!(values[0], Value::Operator(_))).then(|| {
            let mut matrix = vec![0.0; size * size];
            for (mode, value) in modes.iter().zip(&values) {
                for_each_weight(mode, value, dimension, |i, j, weight| matrix[i * size + j] += weight);
            }
            matrix
        });
        let factors = matrix.as_ref().and_then(|matrix| {
            let mut lu = Lu::default();
            lu.factorise(size, |entries| entries.copy_from_slice(matrix)).then_some(lu)
        });
        let mut entries = vec![0.0; if is_diagonal && size == dimension { size } else { 0 }];
        if !entries.is_empty() {
            for_each_weight(&modes[0], &values[0], dimension, |i, _, weight| entries[i] += weight);
        }
        let invert = |(mode, value): (&Mode, Value)| {
            Inverse::new(value, mode.eigenvalue / step, dimension, field_of(mode))
        };
        let inverses = modes.iter().zip(values).map(invert).collect::<Result<_>>()?;
        Ok(Self { size, dimension, is_diagonal, modes, inverses, width: dimension, matrix, factors, entries })
    }

    /// Of a kernel in time, whose stages do not decouple.
    pub fn of_filters(filters: &Filters, step: f64) -> Result<Self> {
        let is_diagonal =
            filters.terms.iter().flat_map(|(_, entries)| entries).all(|entry| entry.row == entry.col);
        let whole = Self::of_matrix(filters.first_weight()?, filters.stages * filters.rows, step.recip())?;
        Ok(Self { dimension: filters.rows, is_diagonal, ..whole })
    }

    /// A real matrix as a whole block. `frequency` names it in errors.
    pub fn of_matrix(value: Value, dimension: usize, frequency: f64) -> Result<Self> {
        Self::new(vec![Mode::single(frequency.into())], vec![value], 1.0, dimension)
    }

    /// Whether no mode is a dense matrix or an operator.
    pub(super) fn is_sparse(&self) -> bool {
        let is_sparse =
            |value| matches!(value, Some(&(Value::Scalar(_) | Value::Diagonal(_) | Value::Sparse(_))));
        self.inverses.iter().all(|inverse| is_sparse(inverse.value()))
    }

    /// Calls `visit(row, column, weight)` for the whole block, which must be small or sparse.
    pub(super) fn for_each_weight(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let Some(matrix) = &self.matrix else {
            let values = self.modes.iter().zip(self.inverses.iter().filter_map(Inverse::value));
            return values.for_each(|(mode, value)| for_each_weight(mode, value, self.width, &mut visit));
        };
        for (i, row) in matrix.chunks_exact(self.size).enumerate() {
            row.iter()
                .enumerate()
                .filter(|(_, weight)| **weight != 0.0)
                .for_each(|(j, &weight)| visit(i, j, weight));
        }
    }

    /// Finds the least singular value of the modes that have no direct solve. Returns the products spent.
    pub fn measure_smallest(&mut self) -> Result<usize> {
        self.inverses.iter_mut().map(Inverse::measure_smallest).sum()
    }

    /// Each mode's frequency and least singular value, under any `balance`.
    pub fn smallest(&self, balance: Option<&Balance>) -> Result<Vec<(Complex64, f64)>> {
        let of = |inverse: &Inverse| {
            balance.map_or(Ok(inverse.smallest), |balance| inverse.smallest_under(balance))
        };
        self.inverses.iter().map(|inverse| Ok((inverse.frequency, of(inverse)?))).collect()
    }

    pub fn is_invertible(&self) -> bool {
        self.inverses.iter().all(|inverse| inverse.smallest > 0.0)
    }

    /// The size of a typical singular value, for each of the stages that a mode holds.
    pub fn typical(&self) -> f64 {
        let least = self.inverses.iter().map(|inverse| inverse.size).fold(f64::INFINITY, f64::min);
        least / (self.width / self.dimension) as f64
    }

    /// The reciprocal of a block of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        self.factors.as_ref().and_then(|lu| small::reciprocal(&lu.entries))
    }

    pub fn singular(&self) -> Error {
        Error::Singular { frequency: self.inverses[0].frequency }
    }

    #[inline]
    pub fn apply(&self, x: &[f64], y: &mut [f64], stats: &mut Stats) -> Result<()> {
        stats.solve_matvecs += self.modes.len();
        if !self.entries.is_empty() {
            y.iter_mut().zip(x).zip(&self.entries).for_each(|((y, x), entry)| *y = entry * x);
            return Ok(());
        } else if let Some(matrix) = &self.matrix {
            y.iter_mut().zip(matrix.chunks_exact(self.size)).for_each(|(y, row)| *y = dot(row, x));
            return Ok(());
        }
        y.copy_from_slice(x);
        by_modes(&self.modes, y, &mut Vec::new(), |k, part| self.inverses[k].apply(&Vec::from(&*part), part))
    }

    /// Applies the inverse, or the best approximation of it at hand.
    pub(super) fn precondition(&self, x: &mut [f64], stats: &mut Stats) -> Result<()> {
        stats.solves += self.modes.len();
        by_modes(&self.modes, x, &mut Vec::new(), |k, part| match &self.inverses[k] {
            inverse if inverse.smallest > 0.0 => inverse.precondition(part),
            _ => Ok(()),
        })
    }

    /// Room for the solves of a march, for each mode that needs iterations.
    pub fn no_solves_yet(&self) -> Vec<Option<EarlierSolves>> {
        self.inverses
            .iter()
            .map(|inverse| (!inverse.is_direct()).then(|| EarlierSolves::new(self.width)))
            .collect()
    }

    /// Replaces `x` by the solution. An iterative solve goes to `tolerance`, from the `earlier` ones or else from `guess`.
    #[inline]
    pub fn solve(
        &self,
        x: &mut [f64],
        (earlier, guess): (&mut [Option<EarlierSolves>], &[f64]),
        tolerance: f64,
        stats: &mut Stats,
    ) -> Result<()> {
        stats.solves += self.modes.len();
        if let Some(lu) = &self.factors {
            lu.solve(x);
            return Ok(());
        }
        by_modes(&self.modes, x, &mut Vec::new(), |k, part| {
            let inverse = &self.inverses[k];
            stats.solve_matvecs += match earlier.get_mut(k) {
                Some(Some(earlier)) => earlier.solve(inverse, part, tolerance)?,
                _ if inverse.is_direct() => inverse.solve(part, Vec::new(), tolerance)?,
                _ => {
                    let mut start = vec![ZERO; self.width];
                    project(&self.modes[k], guess, &mut start);
                    inverse.solve(part, start, tolerance)?
                }
            };
            Ok(())
        })
    }
}

/// For a block that is small or sparse. A small one keeps its stages together, so that each has its own slopes.
impl Block for Diagonal {
    #[inline]
    fn modes(&self) -> &[Mode] {
        if self.matrix.is_some() { coupled_stages() } else { &self.modes }
    }

    fn width(&self) -> usize {
        if self.matrix.is_some() { self.size } else { self.width }
    }

    fn is_dense(&self) -> bool {
        false
    }

    fn for_each_entry(&self, index: usize, mut visit: impl FnMut(usize, usize, Complex64)) {
        match (&self.matrix, self.inverses[index].value()) {
            (None, Some(value)) => value.for_each_entry(self.width, visit),
            _ => self.for_each_weight(|i, j, weight| visit(i, j, weight.into())),
        }
    }
}

/// Calls `visit(row, column, weight)` for what one `mode` adds to the block, if its `value` has so many rows.
fn for_each_weight(mode: &Mode, value: &Value, rows: usize, mut visit: impl FnMut(usize, usize, f64)) {
    for (a, right) in mode.right.iter().enumerate() {
        for (b, left) in mode.left.iter().enumerate() {
            value.for_each_entry(rows, |i, j, entry| {
                visit(a * rows + i, b * rows + j, (right * left * entry).re)
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::noise;
    use crate::scheme::{Method, Scheme};

    #[test]
    fn the_block_of_an_integral_is_the_matrix_of_the_method() {
        let scheme = Scheme::new(&Method::Radau(3), 0.0).unwrap();
        let Scheme::RungeKutta(method) = &scheme else { unreachable!() };
        for (d, is_scalar) in [(2, true), (30, true), (30, false)] {
            let value = |z: Complex64| if is_scalar { Value::Scalar(z) } else { Value::Diagonal(vec![z; d]) };
            let values = scheme.modes().iter().map(|mode| value(mode.eigenvalue.inv())).collect();
            let block = Diagonal::new(scheme.modes(), values, 1.0, d).unwrap();
            let (x, mut y, stats) = (noise(3 * d, 1), vec![0.0; 3 * d], &mut Stats::default());
            block.apply(&x, &mut y, stats).unwrap();
            let expected =
                |k: usize| (0..3).map(|b| method.matrix()[(k / d, b)] * x[b * d + k % d]).sum::<f64>();
            assert!((0..3 * d).all(|k| (y[k] - expected(k)).abs() < 1e-13));
            block.solve(&mut y, (&mut [], &[]), 1e-14, stats).unwrap();
            assert!((0..3 * d).all(|k| (y[k] - x[k]).abs() < 1e-12));
        }
    }
}
