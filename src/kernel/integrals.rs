//! The kernel of a Caputo equation in its integral form.

use super::properties::{Properties, WIDE_SECTOR};
use super::ready::{Power, Sum};
use super::term::Term;
use super::transfer::{Formula, Kernel, evaluate_cheap};
use super::value::Value;
use crate::error::CallbackError;
use num_complex::Complex64;
use std::sync::Arc;

/// `s^(-α)`, with one order for all components or one for each.
pub(crate) struct Integrals {
    orders: Vec<f64>,
    formula: Formula,
}

impl Integrals {
    /// As a sum, a scalar kernel takes the history that suits a system that `is_large`.
    pub fn new(orders: &[f64], is_large: bool) -> Self {
        if orders.iter().all(|&order| order == orders[0]) {
            let sum = Sum::new().term(Power::new(-orders[0]), 1.0);
            let summands = sum.formula().filter(|_| is_large).and_then(|formula| formula.summands);
            let formula = Formula { summands, ..Term::of_power(-orders[0]).into() };
            return Self { orders: vec![orders[0]], formula };
        }
        let mut sorted = Vec::from_iter(0..orders.len());
        sorted.sort_by(|&i, &j| orders[i].total_cmp(&orders[j]));
        let term = |components: &[usize]| {
            Arc::new(Term { components: Some(components.into()), ..Term::of_power(-orders[components[0]]) })
        };
        let terms = sorted.chunk_by(|&i, &j| orders[i] == orders[j]).map(term).collect();
        Self { orders: orders.to_vec(), formula: Formula { terms, ..Formula::EMPTY } }
    }
}

impl Kernel for Integrals {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        let logarithm = s.ln();
        Ok(match self.orders[..] {
            [order] => Value::Scalar((-order * logarithm).exp()),
            _ => Value::Diagonal(self.orders.iter().map(|order| (-order * logarithm).exp()).collect()),
        })
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        evaluate_cheap(self, frequencies)
    }

    fn properties(&self) -> Properties {
        Properties::new().sector(WIDE_SECTOR).growth(0.0)
    }

    fn formula(&self) -> Option<Formula> {
        Some(self.formula.clone())
    }
}
