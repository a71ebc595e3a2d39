//! The kernel of an integro-differential equation, as that of a system of twice the size.

use super::operator::Action;
use super::properties::Properties;
use super::term::{Law, Term};
use super::transfer::{Computation, Formula, Kernel};
use super::value::{Form, Kind, Value};
use crate::error::{CallbackError, Error, Place};
use faer::{Scale, concat};
use num_complex::Complex64;
use std::sync::Arc;

/// Up to this size, a dense block is stored as sparse: three quarters of the whole would be zeros.
const SMALL_BLOCK: usize = 16;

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
        let kind = match value {
            Value::Operator(operator) => {
                return Ok(Value::composed((2 * d, 2 * d), None, move |action, x| {
                    let lower =
                        if action == Action::Apply { action.of(&*operator, x.subrows(d, d))? } else { None };
                    Ok(lower.map(|lower| concat![[Scale(integral) * x.subrows(0, d)], [lower]]))
                }));
            }
            Value::Scalar(_) | Value::Diagonal(_) => Kind::Diagonal,
            Value::Dense(_) if d > SMALL_BLOCK => Kind::Dense,
            _ => Kind::Sparse,
        };
        Ok(Value::from_entries(Form { kind, rows: 2 * d, cols: 2 * d }, |add| {
            (0..d).for_each(|i| add(i, i, integral));
            value.for_each_entry(d, |i, j, entry| add(d + i, d + j, entry));
        })?)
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
        Properties { memory: None, dense: None, by_rows: false, is_scalar: false, ..self.kernel.properties() }
    }

    fn formula(&self) -> Option<Formula> {
        let (mut formula, d) = (Formula::of(self.kernel, Law::Borrowed), self.dimension);
        let [first, second] = [0..d, d..2 * d].map(|components| Some(Arc::from_iter(components)));
        formula.terms.iter_mut().for_each(|term| Arc::make_mut(term).components = second.clone());
        formula.add(Term { components: first, ..Term::of_power(-1.0) }.into());
        Some(Formula { summands: None, ..formula })
    }

    fn take_part(&self, computation: &Arc<Computation>) {
        self.kernel.take_part(computation);
    }

    fn inner_block(&self) -> Option<&dyn Kernel> {
        Some(self.kernel)
    }
}
