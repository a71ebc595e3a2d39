//! The kernel of an integro-differential equation, as that of a system of twice the size.

use super::formula::{Formula, Node};
use super::operator::Operator;
use super::properties::Properties;
use super::transfer::Kernel;
use super::value::{Form, Value};
use crate::algebra::ZERO;
use crate::error::{CallbackError, Error, Place};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, MatMut, MatRef, Scale};
use num_complex::Complex64;

/// `1/s` on the first `dimension` components, and `K(s)` on as many more.
pub(crate) struct BesideIntegral<'k> {
    pub kernel: &'k dyn Kernel,
    pub dimension: usize,
}

impl BesideIntegral<'_> {
    fn stack(&self, s: Complex64, value: Value) -> Result<Value, CallbackError> {
        let (d, integral) = (self.dimension, s.finv());
        if !matches!(value, Value::Scalar(_)) && value.shape() != (d, d) {
            return Err(
                Error::shape(Place::Kernel(s), format!("{d} rows and columns"), Form::of(&value)).into()
            );
        }
        let for_each_entry = |add: &mut dyn FnMut(usize, usize, Complex64)| {
            (0..d).for_each(|i| add(i, i, integral));
            value.for_each_entry(d, |i, j, entry| add(d + i, d + j, entry));
        };
        Ok(match value {
            Value::Operator(operator) => Value::operator(Stacked { integral, operator }),
            Value::Scalar(_) | Value::Diagonal(_) => {
                let mut diagonal = vec![ZERO; 2 * d];
                for_each_entry(&mut |i, _, entry| diagonal[i] = entry);
                Value::Diagonal(diagonal)
            }
            Value::Dense(_) if d > 16 => {
                let mut matrix = Mat::zeros(2 * d, 2 * d);
                for_each_entry(&mut |i, j, entry| matrix[(i, j)] = entry);
                Value::Dense(matrix)
            }
            _ => {
                let mut triplets = Vec::new();
                for_each_entry(&mut |i, j, entry| triplets.push(Triplet::new(i, j, entry)));
                SparseColMat::try_new_from_triplets(2 * d, 2 * d, &triplets)?.into()
            }
        })
    }
}

impl Kernel for BesideIntegral<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.stack(s, self.kernel.evaluate(s)?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let values = self.kernel.evaluate_many(frequencies).into_iter().zip(frequencies);
        values.map(|(value, &s)| self.stack(s, value?)).collect()
    }

    fn properties(&self) -> Properties {
        let own = self.kernel.properties();
        Properties { memory: None, dense: None, by_rows: false, is_scalar: false, ..own }
    }

    fn formula(&self) -> Option<Formula> {
        let own = Node::Declared(self.kernel.properties(), self.kernel.formula()?);
        Some(Node::BesideIntegral(self.dimension, own.into()).into())
    }
}

struct Stacked {
    integral: Complex64,
    operator: Box<dyn Operator>,
}

impl Operator for Stacked {
    fn shape(&self) -> (usize, usize) {
        (2 * self.operator.shape().0, 2 * self.operator.shape().0)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let ((x_first, x_second), (mut first, second)) =
            (x.split_at_row(x.nrows() / 2), y.split_at_row_mut(x.nrows() / 2));
        first.copy_from(x_first);
        first *= Scale(self.integral);
        self.operator.apply(x_second, second)
    }
}
