//! How a kernel is put together, for those whose weights need no contour.

use super::properties::Properties;
use super::value::Value;
use crate::error::{CallbackError, Error};
use crate::runtime::Buffer;
use num_complex::Complex64;
use std::sync::Arc;

/// What a kernel in time, or a combination of kernels, is made of.
#[derive(Clone)]
pub struct Formula(pub(crate) Arc<Node>);

/// A function of time or of frequency, for many arguments at once.
pub(crate) type Batched<X> = dyn Fn(&[X]) -> Result<Vec<Value>, CallbackError> + Send + Sync;

pub(crate) enum Node {
    /// `k(t)`, and the power of `t` that it begins with.
    Function(Arc<Batched<f64>>, f64),
    Samples(Arc<Samples>, f64),
    /// `Σ weight·exp(-rate·t)`.
    Exponentials(Vec<(Complex64, Complex64)>),
    Power(f64),
    Constant(Arc<Value>),
    /// Any other `K(s)`.
    Transform(Arc<Batched<Complex64>>),
    Declared(Properties, Formula),
    Sum(Vec<Formula>),
    Product([Formula; 2]),
    /// `1/s` on so many components, and a kernel on as many more.
    BesideIntegral(usize, Formula),
}

/// Measured values of a kernel.
pub(crate) struct Samples {
    pub times: Buffer<f64>,
    /// At each time, the entries by rows, each with so many real `parts`.
    pub numbers: Buffer<f64>,
    pub parts: usize,
    /// Absent for a scalar.
    pub shape: Option<(usize, usize)>,
}

impl Samples {
    /// The real numbers at one time.
    pub fn width(&self) -> usize {
        self.parts * self.shape.map_or(1, |(rows, cols)| rows * cols)
    }
}

impl From<Node> for Formula {
    fn from(node: Node) -> Self {
        Self(Arc::new(node))
    }
}

impl Formula {
    fn any(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(&self.0)
            || match &*self.0 {
                Node::Declared(_, inner) | Node::BesideIntegral(_, inner) => inner.any(test),
                Node::Sum(terms) => terms.iter().any(|term| term.any(test)),
                Node::Product(factors) => factors.iter().any(|factor| factor.any(test)),
                _ => false,
            }
    }

    /// Adds the fractional powers among its parts to the `properties`.
    pub(crate) fn with_powers(&self, properties: Properties) -> Properties {
        match &*self.0 {
            Node::Power(exponent) => properties.fractional(exponent.abs()),
            Node::Declared(_, inner) | Node::BesideIntegral(_, inner) => inner.with_powers(properties),
            Node::Sum(parts) => parts.iter().fold(properties, |own, part| part.with_powers(own)),
            Node::Product([a, b]) => b.with_powers(a.with_powers(properties)),
            _ => properties,
        }
    }

    /// Whether a part is known only in time, so that there is no `K(s)`.
    pub(crate) fn lacks_transform(&self) -> bool {
        self.any(&|node| matches!(node, Node::Function(..) | Node::Samples(..)))
    }

    pub(crate) fn is_constant(&self) -> bool {
        !self.any(&|node| {
            !matches!(node, Node::Constant(_) | Node::Declared(..) | Node::Sum(_) | Node::Product(_))
        })
    }

    /// Whether it is a Prony series, give or take a constant.
    pub(crate) fn is_exponential(&self) -> bool {
        let is_other = |node: &Node| match node {
            Node::Function(..) | Node::Samples(..) | Node::Power(_) | Node::Transform(_) => true,
            Node::Constant(matrix) => matches!(**matrix, Value::Operator(_)),
            Node::Product(factors) => !factors.iter().any(Self::is_constant),
            _ => false,
        };
        !self.any(&is_other) && self.any(&|node| matches!(node, Node::Exponentials(_)))
    }
}

impl std::fmt::Debug for Formula {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Formula").finish_non_exhaustive()
    }
}

/// The answer of a kernel in time that is asked for `K(s)`.
pub(super) fn no_transform() -> CallbackError {
    let reason = "it is given in time, and has no value at a frequency; use it in a solve or a convolution, by \
                  itself or in a sum or product, or give K(s)";
    Error::invalid("kernel", reason).into()
}
