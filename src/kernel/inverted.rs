//! The kernel `K⁻¹`.

use super::division::{Division, declarations};
use super::inverse::Inverse;
use super::operator::Operator;
use super::outline::Field;
use super::properties::Properties;
use super::transfer::{Effort, Kernel, evaluate_in_turn};
use super::value::Value;
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::ranks::Ranks;
use crate::runtime::threads;
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// The kernel `K(s)⁻¹`, which turns a convolution into an all-at-once solve.
pub(crate) struct Inverted<'k> {
    kernel: &'k dyn Kernel,
    ranks: &'k Ranks,
    /// Those of this rank.
    pub solves: Arc<AtomicUsize>,
    /// That of the first value. It is at a low frequency, where a kernel tends to be worst conditioned.
    effort: OnceLock<Effort>,
}

impl<'k> Inverted<'k> {
    pub fn new(kernel: &'k dyn Kernel, ranks: &'k Ranks) -> Self {
        Self { kernel, ranks, solves: Arc::default(), effort: OnceLock::new() }
    }

    fn factorise(&self, value: Value, s: Complex64) -> Result<Inverse> {
        let (rows, has_entries) = (value.shape().0, value.frobenius_norm().is_some());
        let inverse = Inverse::new(value, s, rows, Field::Complex)?;
        if self.effort.get().is_none() {
            // The user's own solve may be inexact, which is for the user to declare.
            let rounding = if has_entries { inverse.rounding()? } else { 0.0 };
            self.effort.get_or_init(|| Effort { rounding, iterates: !inverse.is_direct() });
        }
        Ok(inverse)
    }

    /// What a solve leaves of a value, and the residual at which GMRES stays below that.
    const NOISE: f64 = 1e-13;
    const RESIDUAL: f64 = 0.1 * Self::NOISE;
    /// The inverse of a matrix with up to so many rows is formed, as starting corrections need its entries.
    pub const MOST_FORMED: usize = 32;

    /// Whether all ranks invert each value together, as none has it whole.
    fn is_collective(&self) -> bool {
        self.ranks.are_several() && declarations(self.kernel).by_rows
    }

    fn invert(&self, value: Value, s: Complex64) -> Result<Value> {
        let (rows, cols) = value.shape();
        if rows != cols {
            return Err(Error::shape(Place::Kernel(s), "a square matrix", format!("{value:?}")));
        } else if !value.is_finite() {
            return Err(Error::NotFinite { place: Place::Kernel(s) });
        }
        let inverted = match value {
            Value::Scalar(scalar) => Value::Scalar(scalar.finv()),
            Value::Diagonal(diagonal) => Value::Diagonal(diagonal.iter().map(|entry| entry.finv()).collect()),
            Value::Dense(_) | Value::Sparse(_) if rows <= Self::MOST_FORMED => self
                .factorise(value, s)?
                .solutions(Mat::identity(rows, rows).as_ref(), Self::RESIDUAL)?
                .into(),
            value => Value::operator(Solves {
                inverse: self.factorise(value, s)?,
                rows,
                count: self.solves.clone(),
            }),
        };
        if inverted.is_finite() { Ok(inverted) } else { Err(Error::Singular { frequency: s }) }
    }
}

/// A value whose products are solves.
struct Solves {
    inverse: Inverse,
    rows: usize,
    count: Arc<AtomicUsize>,
}

impl Operator for Solves {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.rows)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.apply_within(x, y, 0.0)
    }

    fn apply_within(
        &self,
        x: MatRef<'_, Complex64>,
        mut y: MatMut<'_, Complex64>,
        error: f64,
    ) -> Result<(), CallbackError> {
        self.count.fetch_add(x.ncols(), Relaxed);
        y.copy_from(self.inverse.solutions(x, error.clamp(Inverted::RESIDUAL, 1.0))?);
        Ok(())
    }
}

impl Kernel for Inverted<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        if !self.is_collective() {
            return Ok(self.invert(self.kernel.evaluate(s)?, s)?);
        }
        let division = Division::new(self.ranks, &self.kernel.properties(), 1);
        Ok(self.invert(division.fetch_for_all(self.kernel, &[s], None)?.remove(0), s)?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        if self.is_collective() {
            return evaluate_in_turn(&|s| self.evaluate(s), frequencies);
        }
        let values = self.kernel.evaluate_many(frequencies).into_iter().zip(frequencies);
        values.map(|(value, &s)| Ok(self.invert(value?, s)?)).collect()
    }

    fn effort(&self) -> Effort {
        self.effort.get().copied().unwrap_or_default()
    }

    fn properties(&self) -> Properties {
        let direct = declarations(self.kernel);
        // A value, its factors, and two copies while they are made.
        let value_bytes =
            direct.dense.map_or(0, |(rows, cols)| (64 * rows as u64).saturating_mul(cols as u64));
        let values = value_bytes.saturating_mul(threads() as u64);
        Properties {
            growth: direct.growth.filter(|&growth| growth < 0.0).map(|growth| -growth),
            memory: None,
            noise: direct.noise.max(Self::NOISE),
            symmetric: false,
            dense: None,
            by_rows: false,
            collective: self.is_collective(),
            workspace: direct.workspace.saturating_add(values),
            split_workspace: direct.split_workspace.saturating_add(if direct.by_rows { values } else { 0 }),
            ..direct
        }
    }
}
