//! The normal form of a kernel: a flat sum of terms, which is multiplied out when kernels are combined.

use super::combination::{BOTH_MATRICES, product};
use super::properties::Properties;
use super::term::{Law, Term, prony_transform};
use super::transfer::{Formula, Kernel, Shared, Summands};
use super::value::Value;
use crate::error::{CallbackError, Error, Result};
use num_complex::Complex64;
use std::sync::Arc;

/// A product of `n` sums of two has `2^n` terms. Past so many it is taken as a plain `K(s)`.
const MOST_TERMS: usize = 1 << 12;

/// Whether equal steps need a table of the `kernel`, which is neither a sum nor given in time.
pub(crate) fn is_known_by_values(kernel: &dyn Kernel) -> bool {
    kernel.formula().is_none_or(|formula| formula.summands.is_none() && !formula.lacks_transform())
}

/// The terms of a `kernel` as they were written, if it is a [`Sum`](crate::kernels::Sum).
pub(crate) fn summands(kernel: &dyn Kernel) -> Option<Summands> {
    kernel.formula()?.summands
}

impl From<Term> for Formula {
    fn from(term: Term) -> Self {
        Self { terms: vec![Arc::new(term)], ..Self::default() }
    }
}

impl Formula {
    /// Of any `kernel`, under its declarations. One that is not made of terms has the `plain` law as its only factor.
    pub(crate) fn of(kernel: &dyn Kernel, plain: Law) -> Self {
        let mut formula = kernel.formula().unwrap_or_default();
        let properties = kernel.properties();
        if formula.terms.is_empty() {
            formula.terms.push(Term::of_law(plain, properties).into());
        }
        formula.declared(properties)
    }

    /// Of a `kernel` that becomes a part of another.
    pub(super) fn of_operand(kernel: &Shared) -> Self {
        let shared = kernel.clone();
        let values = move |frequencies: &[Complex64]| shared.evaluate_many(frequencies).into_iter().collect();
        Self::of(&**kernel, Law::Transform(Arc::new(values)))
    }

    /// With the declarations of the whole kernel handed down to its factors.
    pub(crate) fn declared(mut self, declared: Properties) -> Self {
        if let Err(Error::Invalid { name, reason }) = declared.validate() {
            self.fault = Some((name, reason));
        }
        for term in &mut self.terms {
            for k in 0..term.factors.len() {
                let properties = term.declared(&term.factors[k], declared);
                // Most terms stay shared with the operands, so that a long chain of sums takes little memory.
                if properties != term.factors[k].properties {
                    Arc::make_mut(term).factors[k].properties = properties;
                }
            }
        }
        self
    }

    pub(super) fn add(&mut self, other: Self) {
        self.terms.extend(other.terms);
        self.fault = self.fault.take().or(other.fault);
    }

    pub(super) fn times(&self, other: &Self) -> Self {
        let mut product = Self { fault: self.fault.clone().or(other.fault.clone()), ..Self::default() };
        let operands = [self, other];
        let is_scaling = operands.iter().any(|formula| formula.terms.iter().all(|term| term.is_constant()));
        if operands.iter().all(|formula| formula.terms.iter().any(|term| term.matrix.is_some())) {
            product.fault = Some(("product", BOTH_MATRICES.into()));
        }
        if self.terms.len() * other.terms.len() > MOST_TERMS.max(self.terms.len()).max(other.terms.len()) {
            if let Some(in_time) = operands.into_iter().find(|formula| formula.lacks_transform()) {
                let reason =
                    format!("it multiplies out to over {MOST_TERMS} terms; join some into one kernel");
                (product.terms, product.fault) = (in_time.terms.clone(), Some(("product", reason)));
            }
            return product;
        }
        for a in &self.terms {
            for b in &other.terms {
                let mut term = a.times(b);
                term.is_from_product |= !is_scaling;
                product.terms.push(term.into());
            }
        }
        product
    }

    /// The terms, unless the kernel was put together wrongly.
    pub(crate) fn terms(&self) -> Result<&[Arc<Term>]> {
        self.fault.as_ref().map_or(Ok(&self.terms), |(name, reason)| Err(Error::invalid(name, reason)))
    }

    pub(crate) fn laws_mut(&mut self) -> impl Iterator<Item = &mut Law> {
        self.terms.iter_mut().flat_map(|term| &mut Arc::make_mut(term).factors).map(|factor| &mut factor.law)
    }

    /// Adds the fractional powers of its terms to the `properties`.
    pub(crate) fn with_powers(&self, properties: Properties) -> Properties {
        self.terms.iter().fold(properties, |properties, term| properties.fractional(term.power.abs()))
    }

    /// Whether a part is known only in time, so that there is no `K(s)`.
    pub(crate) fn lacks_transform(&self) -> bool {
        self.terms.iter().any(|term| term.is_in_time())
    }

    /// Whether it is a Prony series, give or take a constant.
    pub(crate) fn is_exponential(&self) -> bool {
        let is_series = |term: &Arc<Term>| term.power == 0.0 && term.prony_series().is_some();
        let recurs = |term: &Arc<Term>| is_series(term) || term.is_constant() || term.is_integral();
        self.terms.iter().any(is_series)
            && self.terms.iter().all(|term| recurs(term) && !term.is_apply_only())
    }
}

impl Term {
    /// The product of its power and its factors, as a term of this `kernel`.
    pub fn values(
        &self,
        kernel: &dyn Kernel,
        frequencies: &[Complex64],
    ) -> Result<Vec<Value>, CallbackError> {
        let mut values = Vec::from_iter(frequencies.iter().map(|s| Value::Scalar(s.powf(self.power))));
        for factor in &self.factors {
            let more = match &factor.law {
                Law::Prony(series) => {
                    frequencies.iter().map(|&s| prony_transform(series, s).into()).collect()
                }
                Law::InTime(_) => return Err(no_transform()),
                Law::Transform(function) => function(frequencies)?,
                Law::Borrowed => {
                    let values = kernel.inner_block().unwrap_or(kernel).evaluate_many(frequencies);
                    values.into_iter().collect::<Result<_, _>>()?
                }
            };
            let pairs = values.into_iter().zip(more).zip(frequencies);
            values = pairs.map(|((a, b), &s)| product(a, b, s)).collect::<Result<_>>()?;
        }
        Ok(values)
    }
}

impl std::fmt::Debug for Formula {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Formula").field("terms", &self.terms.len()).finish_non_exhaustive()
    }
}

/// The answer of a kernel in time that is asked for `K(s)`.
pub(super) fn no_transform() -> CallbackError {
    let reason = "it is given in time, and has no value at a frequency; use it in a solve or a convolution, by \
                  itself or in a sum or product, or give K(s)";
    Error::invalid("kernel", reason).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::ready::{Combined, Delay, Power, Prony, TimeDomain};

    #[test]
    fn the_terms_add_up_to_the_kernel() {
        let series = Prony::new(&[1.0, 2.0], &[0.5, 3.0]).unwrap();
        let kernel = (Power::new(0.5) + 2.0 * series - 1.0) * (Delay::new(0.3) + Power::new(-1.0));
        let (formula, s) = (Formula::of(&kernel, Law::Borrowed), Complex64::new(0.7, 2.0));
        let number = |value: &Value| if let Value::Scalar(z) = value { *z } else { panic!("{value:?}") };
        let terms = formula.terms().unwrap();
        let values =
            terms.iter().map(|term| term.coefficient * number(&term.values(&kernel, &[s]).unwrap()[0]));
        assert_eq!(terms.len(), 6);
        assert!((values.sum::<Complex64>() - number(&kernel.evaluate(s).unwrap())).norm() < 1e-14);
    }

    #[test]
    fn a_memory_cuts_off_a_multiple_but_no_term_of_a_product() {
        let decay = TimeDomain::new(|t| (-t).exp());
        let memory = |kernel: Combined| {
            let formula = Formula::of(&kernel.declare(Properties::new().memory(1.0)), Law::Borrowed);
            formula.terms().unwrap()[0].factors[0].properties.memory
        };
        assert_eq!(memory(3.0 * decay.clone()), Some(1.0));
        assert_eq!(memory(decay * (1.0 - (-1f64).exp() * Delay::new(1.0))), None);
    }

    #[test]
    fn a_long_product_stays_small_or_is_refused() {
        let echoes = |first| (0..40).fold(first, |product: Combined, _| product * (1.0 + Delay::new(1.0)));
        let count = |kernel: Combined| Formula::of(&kernel, Law::Borrowed).terms().map(<[_]>::len);
        assert!(count(echoes(Power::new(1.0) + 1.0)).unwrap() <= MOST_TERMS);
        assert!(count(echoes(TimeDomain::new(|t| t) + 1.0)).is_err());
    }
}
