//! The kernel of a Caputo equation in its integral form.

use super::derived::Derived;
use super::properties::{Properties, WIDE_SECTOR};
use super::ready::Power;
use super::term::Term;
use super::transfer::{Formula, Kernel, Summands, evaluate_in_parallel};
use super::value::Value;
use num_complex::Complex64;
use std::sync::Arc;

/// `s^(-α)`, with one order for all components or one for each. As a sum, a scalar kernel takes the history that suits
/// a system that `is_large`.
pub(crate) fn integrals(orders: &[f64], is_large: bool) -> impl Kernel + use<> {
    let (mut formula, mut orders) = (Formula::default(), orders.to_vec());
    if orders.iter().all(|&order| order == orders[0]) {
        orders.truncate(1);
        let terms = vec![(Arc::new(Power::new(-orders[0])) as _, Arc::new(1.0.into()))];
        formula.summands = is_large.then(|| Summands { terms, families: Vec::new() });
    }
    let mut sorted = Vec::from_iter(0..orders.len());
    sorted.sort_by(|&i, &j| orders[i].total_cmp(&orders[j]));
    for alike in sorted.chunk_by(|&i, &j| orders[i] == orders[j]) {
        let components = (orders.len() > 1).then(|| alike.into());
        formula.add(Term { components, ..Term::of_power(-orders[alike[0]]) }.into());
    }
    let of_logarithm = move |logarithm: Complex64| match orders[..] {
        [order] => Value::Scalar((-order * logarithm).exp()),
        _ => Value::Diagonal(orders.iter().map(|order| (-order * logarithm).exp()).collect()),
    };
    let values = move |all: &[Complex64]| evaluate_in_parallel(&|s| Ok(of_logarithm(s.ln())), all, true);
    Derived::new(values, Properties::new().sector(WIDE_SECTOR).growth(0.0)).with_formula(formula)
}
