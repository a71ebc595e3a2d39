//! The kernels that the solver makes for itself.

use super::properties::Properties;
use super::transfer::{Formula, Kernel};
use super::value::Value;
use crate::error::CallbackError;
use num_complex::Complex64;

type Values = Vec<Result<Value, CallbackError>>;

/// A kernel from a function of many frequencies at once.
pub(crate) struct Derived<F> {
    values: F,
    properties: Properties,
    formula: Option<Formula>,
}

impl<F: Fn(&[Complex64]) -> Values + Sync> Derived<F> {
    pub fn new(values: F, properties: Properties) -> Self {
        Self { values, properties, formula: None }
    }

    pub(super) fn with_formula(self, formula: Formula) -> Self {
        Self { formula: Some(formula), ..self }
    }
}

impl<F: Fn(&[Complex64]) -> Values + Sync> Kernel for Derived<F> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        (self.values)(&[s]).pop().ok_or("the kernel returned no value")?
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Values {
        (self.values)(frequencies)
    }

    fn properties(&self) -> Properties {
        self.properties
    }

    fn formula(&self) -> Option<Formula> {
        self.formula.clone()
    }
}
