//! Sums and products of two kernels.

use super::combination::{product, sum};
use super::derived::Derived;
use super::properties::Properties;
use super::term::Term;
use super::transfer::{Computation, Formula, Kernel, Shared, Summands};
use super::value::Value;
use crate::error::{CallbackError, Error};
use num_complex::Complex64;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

/// A kernel or a number, as a part of a [`Combined`].
pub trait Operand {
    #[doc(hidden)]
    fn into_shared(self) -> Shared;
}

impl<K: Kernel + Send + 'static> Operand for K {
    fn into_shared(self) -> Shared {
        Arc::new(self)
    }
}

impl Operand for Complex64 {
    fn into_shared(self) -> Shared {
        let properties = Properties::scalar().sector(FRAC_PI_2).growth(0.0).memory(0.0);
        let constant = Derived::new(move |all| all.iter().map(|_| Ok(self.into())).collect(), properties);
        Arc::new(constant.with_formula(Term { coefficient: self, ..Term::of_power(0.0) }.into()))
    }
}

impl Operand for f64 {
    fn into_shared(self) -> Shared {
        Complex64::from(self).into_shared()
    }
}

/// The sum or the product of two kernels, with the declarations that follow from theirs.
///
/// The ready kernels make one with `+`, `-` and `*`. In a product, one factor must be a scalar.
///
/// ```
/// use parcq::{Method, Solver, kernels::Power};
///
/// // u' + 2u + 5·∫u = t
/// let kernel = Power::new(1.0) + 2.0 + 5.0 * Power::new(-1.0);
/// let solution = Solver::new(Method::Radau(3), 20.0, 200).solve(&kernel, |t| t)?;
/// assert!((solution.last()[0] - 0.2).abs() < 1e-7);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Combined {
    /// Makes its value at a frequency from those of the operands.
    operation: fn(Value, Value, Complex64) -> Result<Value, Error>,
    operands: [Shared; 2],
    properties: Properties,
    formula: Formula,
}

impl Combined {
    /// `a + b`. Beside a matrix, a scalar stands for that multiple of the identity.
    pub fn sum(a: impl Operand, b: impl Operand) -> Self {
        Self::of_sum([a.into_shared(), b.into_shared()])
    }

    /// `a·b`: one convolution after the other.
    pub fn product(a: impl Operand, b: impl Operand) -> Self {
        Self::of_product([a.into_shared(), b.into_shared()])
    }

    pub(super) fn difference(a: impl Operand, b: impl Operand) -> Self {
        Self::sum(a, Self::product(-1.0, b))
    }

    fn of_sum(operands: [Shared; 2]) -> Self {
        let [a, b] = operands.each_ref().map(|operand| operand.properties());
        let properties = a.plus(b).clear_of_zeros([a, b]).shaped_like(a, b);
        // A `Sum` stays one beside another, or beside a scalar.
        let [mut formula, mut other] = operands.each_ref().map(|operand| {
            let mut formula = Formula::of_operand(operand);
            if formula.summands.is_none() && operand.properties().is_scalar && !properties.is_scalar {
                let terms = vec![(operand.clone(), Arc::new(1.0.into()))];
                formula.summands = Some(Summands { terms, families: Vec::new() });
            }
            formula
        });
        formula.summands = formula.summands.zip(other.summands.take()).map(|(mut all, more)| {
            all.terms.extend(more.terms);
            all.families.extend(more.families);
            all
        });
        formula.add(other);
        Self { operation: sum, operands, properties, formula }
    }

    fn of_product(operands: [Shared; 2]) -> Self {
        let [a, b] = operands.each_ref().map(|operand| operand.properties());
        let [left, right] = operands.each_ref().map(Formula::of_operand);
        let mut formula = left.times(&right);
        // A `Sum` stays one under a scalar.
        let scaled = |scalar: &Shared, summands: Option<Summands>| {
            let mut summands =
                summands.filter(|sum| sum.families.is_empty() && scalar.properties().is_scalar)?;
            for (factor, _) in &mut summands.terms {
                *factor = Arc::new(Self::of_product([scalar.clone(), factor.clone()]));
            }
            Some(summands)
        };
        formula.summands =
            scaled(&operands[0], right.summands).or_else(|| scaled(&operands[1], left.summands));
        Self { operation: product, operands, properties: a.times(b).shaped_like(a, b), formula }
    }
}

impl Kernel for Combined {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok((self.operation)(self.operands[0].evaluate(s)?, self.operands[1].evaluate(s)?, s)?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let [a, b] = self.operands.each_ref().map(|operand| operand.evaluate_many(frequencies));
        a.into_iter().zip(b).zip(frequencies).map(|((a, b), &s)| Ok((self.operation)(a?, b?, s)?)).collect()
    }

    fn properties(&self) -> Properties {
        self.properties
    }

    fn formula(&self) -> Option<Formula> {
        Some(self.formula.clone())
    }

    fn take_part(&self, computation: &Arc<Computation>) {
        self.operands.iter().for_each(|operand| operand.take_part(computation));
    }
}

/// The `kernel`, plus the identity if it `has_identity`, known by its values alone and declared on this `sector`.
pub(crate) fn beside_identity(kernel: &dyn Kernel, has_identity: bool, sector: f64) -> impl Kernel {
    let values = move |frequencies: &[Complex64]| {
        let values = kernel.evaluate_many(frequencies).into_iter().zip(frequencies);
        values.map(|(value, &s)| if has_identity { Ok(sum(value?, 1.0.into(), s)?) } else { value }).collect()
    };
    let declared = kernel.properties().sector(sector);
    Derived::new(values, if has_identity { declared.without_growth() } else { declared })
}

impl std::fmt::Debug for Combined {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Combined").field("formula", &self.formula).finish_non_exhaustive()
    }
}

/// Gives these kernels `+`, `-` and `*`, with each other and with numbers.
macro_rules! arithmetic {
    (@both_ways $kernel:ty, $operator:ident, $method:ident, $combine:ident) => {
        impl<Other: Operand> std::ops::$operator<Other> for $kernel {
            type Output = Combined;

            fn $method(self, other: Other) -> Combined {
                Combined::$combine(self, other)
            }
        }

        impl std::ops::$operator<$kernel> for f64 {
            type Output = Combined;

            fn $method(self, kernel: $kernel) -> Combined {
                Combined::$combine(self, kernel)
            }
        }
    };
    ($($kernel:ty),*) => {$(
        arithmetic!(@both_ways $kernel, Add, add, sum);
        arithmetic!(@both_ways $kernel, Sub, sub, difference);
        arithmetic!(@both_ways $kernel, Mul, mul, product);

        impl std::ops::Neg for $kernel {
            type Output = Combined;

            fn neg(self) -> Combined {
                Combined::product(-1.0, self)
            }
        }
    )*};
}
pub(super) use arithmetic;
