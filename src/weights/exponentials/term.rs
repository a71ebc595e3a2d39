//! A term of a kernel's normal form, on the real unknowns of a system.

use super::matrix::Matrix;
use crate::algebra::number::real_entries;
use crate::error::{Error, Place, Result};
use crate::kernel::{Field, KernelRef, Term, Value, product_of_matrices};
use faer::Mat;
use num_complex::Complex64;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct RealTerm<'k> {
    pub term: Arc<Term>,
    pub kernel: Arc<dyn KernelRef + 'k>,
    pub field: Field,
    /// The real unknowns that it acts on.
    pub components: Vec<usize>,
}

impl<'k> RealTerm<'k> {
    /// In a system of `dimension` numbers of this `field`.
    pub fn new(term: &Arc<Term>, kernel: &Arc<dyn KernelRef + 'k>, dimension: usize, field: Field) -> Self {
        let parts = field.parts();
        let components = match &term.components {
            Some(numbers) => numbers.iter().flat_map(|i| i * parts..(i + 1) * parts).collect(),
            None => (0..dimension * parts).collect(),
        };
        Self { term: term.clone(), kernel: kernel.clone(), field, components }
    }

    /// Without its coefficient and its matrix.
    pub fn values(&self, frequencies: &[Complex64]) -> Result<Vec<Value>> {
        self.term
            .values(self.kernel.kernel(), frequencies)
            .map_err(Error::callback(Place::Kernel(frequencies[0])))
    }

    /// The real form of those two times `unit·value`. In a real problem the imaginary parts of all terms cancel, so they
    /// are dropped.
    pub fn matrix(&self, unit: Complex64, value: &Value) -> Result<Arc<Matrix>> {
        let (factor, value) = match (value, self.term.matrix.as_deref()) {
            (Value::Scalar(scalar), Some(matrix)) => (unit * (self.term.coefficient * scalar), matrix),
            (_, Some(_)) => return Err(product_of_matrices()),
            (_, None) => (unit * self.term.coefficient, value),
        };
        let (size, parts) = (self.components.len(), self.field.parts());
        let mut matrix = match value {
            Value::Scalar(scalar) if parts == 1 || (factor * scalar).im == 0.0 => {
                return Ok(Arc::new(Matrix::Identity((factor * scalar).re)));
            }
            Value::Dense(_) => Matrix::Dense(Mat::zeros(size, size)),
            _ => Matrix::Sparse(Vec::new()),
        };
        value.for_each_entry(size / parts, |i, j, entry| {
            real_entries(i, j, factor * entry, parts).for_each(|(i, j, entry)| match &mut matrix {
                Matrix::Dense(matrix) => matrix[(i, j)] = entry,
                Matrix::Sparse(entries) if entry != 0.0 => entries.push((i as u32, j as u32, entry)),
                _ => {}
            })
        });
        Ok(Arc::new(matrix))
    }
}
