//! Sums and products of two kernels.

use super::combination::{combine, common_form};
use super::formula::{Formula, Node};
use super::properties::Properties;
use super::transfer::{Kernel, Summands, formula_of};
use super::value::{Form, Value};
use crate::algebra::ONE;
use crate::error::{CallbackError, Error};
use num_complex::Complex64;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

type Shared = Arc<dyn Kernel + Send>;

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
        Arc::new(Constant(self))
    }
}

impl Operand for f64 {
    fn into_shared(self) -> Shared {
        Complex64::from(self).into_shared()
    }
}

struct Constant(Complex64);

impl Kernel for Constant {
    fn evaluate(&self, _: Complex64) -> Result<Value, CallbackError> {
        Ok(self.0.into())
    }

    fn properties(&self) -> Properties {
        Properties::scalar().sector(FRAC_PI_2).growth(0.0).memory(0.0)
    }

    fn formula(&self) -> Option<Formula> {
        Some(Node::Constant(Arc::new(self.0.into())).into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Sum,
    Product,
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
    operation: Operation,
    operands: [Shared; 2],
    properties: Properties,
    /// A [`Sum`](crate::kernels::Sum) stays one.
    summands: Option<Summands>,
}

impl Combined {
    /// `a + b`. Beside a matrix, a scalar stands for that multiple of the identity.
    pub fn sum(a: impl Operand, b: impl Operand) -> Self {
        let mut sum = Self::new(Operation::Sum, [a.into_shared(), b.into_shared()]);
        let terms = |kernel: &Shared| match kernel.summands() {
            None if kernel.properties().is_scalar => {
                Some(Summands { terms: vec![(kernel.clone(), Arc::new(1.0.into()))], families: Vec::new() })
            }
            own => own.cloned(),
        };
        if let ([Some(mut all), Some(more)], false) =
            (sum.operands.each_ref().map(terms), sum.properties.is_scalar)
        {
            all.terms.extend(more.terms);
            all.families.extend(more.families);
            sum.summands = Some(all);
        }
        sum
    }

    /// `a·b`: one convolution after the other.
    pub fn product(a: impl Operand, b: impl Operand) -> Self {
        let mut product = Self::new(Operation::Product, [a.into_shared(), b.into_shared()]);
        let scaled = |scalar: &Shared, sum: &Shared| {
            let mut sum = sum
                .summands()
                .filter(|sum| sum.families.is_empty() && scalar.properties().is_scalar)?
                .clone();
            for (own, _) in &mut sum.terms {
                *own = Arc::new(Self::new(Operation::Product, [scalar.clone(), own.clone()]));
            }
            Some(sum)
        };
        let [a, b] = &product.operands;
        product.summands = scaled(a, b).or_else(|| scaled(b, a));
        product
    }

    fn new(operation: Operation, operands: [Shared; 2]) -> Self {
        let [a, b] = operands.each_ref().map(|operand| operand.properties());
        let properties = match operation {
            Operation::Sum => a.plus(b).clear_of_zeros([a, b]),
            Operation::Product => a.times(b),
        };
        Self { operation, operands, properties: properties.shaped_like(a, b), summands: None }
    }

    fn value(&self, s: Complex64, a: Value, b: Value) -> Result<Value, Error> {
        let parts = match (self.operation, a, b) {
            (Operation::Sum, Value::Scalar(a), Value::Scalar(b)) => return Ok(Value::Scalar(a + b)),
            (Operation::Product, Value::Scalar(a), Value::Scalar(b)) => return Ok(Value::Scalar(a * b)),
            (Operation::Sum, a, b) => vec![(ONE, Arc::new(a)), (ONE, Arc::new(b))],
            (_, Value::Scalar(factor), matrix) | (_, matrix, Value::Scalar(factor)) => {
                vec![(factor, Arc::new(matrix))]
            }
            _ => return Err(product_of_matrices()),
        };
        let form = common_form(&Vec::from_iter(parts.iter().map(|(_, matrix)| Form::of(matrix))))?;
        combine(parts, form, s)
    }
}

pub(crate) fn product_of_matrices() -> Error {
    Error::invalid(
        "product",
        "both factors are matrices; make one a scalar, or write their product as one kernel",
    )
}

impl Kernel for Combined {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(self.value(s, self.operands[0].evaluate(s)?, self.operands[1].evaluate(s)?)?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let [a, b] = self.operands.each_ref().map(|operand| operand.evaluate_many(frequencies));
        a.into_iter().zip(b).zip(frequencies).map(|((a, b), &s)| Ok(self.value(s, a?, b?)?)).collect()
    }

    fn properties(&self) -> Properties {
        self.properties
    }

    fn summands(&self) -> Option<&Summands> {
        self.summands.as_ref()
    }

    fn formula(&self) -> Option<Formula> {
        let parts = self.operands.each_ref().map(formula_of);
        Some(
            if self.operation == Operation::Sum { Node::Sum(parts.into()) } else { Node::Product(parts) }
                .into(),
        )
    }
}

impl std::fmt::Debug for Combined {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Combined").field("operation", &self.operation).finish_non_exhaustive()
    }
}

/// Gives these kernels `+`, `-` and `*`, with each other and with numbers.
macro_rules! arithmetic {
    ($($kernel:ty),*) => {$(
        impl<Other: Operand> std::ops::Add<Other> for $kernel {
            type Output = Combined;

            fn add(self, other: Other) -> Self::Output {
                Combined::sum(self, other)
            }
        }

        impl<Other: Operand> std::ops::Sub<Other> for $kernel {
            type Output = Combined;

            fn sub(self, other: Other) -> Self::Output {
                Combined::sum(self, Combined::product(-1.0, other))
            }
        }

        impl<Other: Operand> std::ops::Mul<Other> for $kernel {
            type Output = Combined;

            fn mul(self, other: Other) -> Self::Output {
                Combined::product(self, other)
            }
        }

        impl std::ops::Neg for $kernel {
            type Output = Combined;

            fn neg(self) -> Self::Output {
                Combined::product(-1.0, self)
            }
        }

        impl std::ops::Add<$kernel> for f64 {
            type Output = Combined;

            fn add(self, kernel: $kernel) -> Self::Output {
                Combined::sum(self, kernel)
            }
        }

        impl std::ops::Sub<$kernel> for f64 {
            type Output = Combined;

            fn sub(self, kernel: $kernel) -> Self::Output {
                Combined::sum(self, -kernel)
            }
        }

        impl std::ops::Mul<$kernel> for f64 {
            type Output = Combined;

            fn mul(self, kernel: $kernel) -> Self::Output {
                Combined::product(self, kernel)
            }
        }
    )*};
}
pub(crate) use arithmetic;
