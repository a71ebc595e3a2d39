//! One term of the normal form of a kernel: `coefficient · s^power · factors · matrix`.

use super::properties::{Properties, WIDE_SECTOR};
use super::value::Value;
use crate::algebra::ONE;
use crate::error::CallbackError;
use crate::runtime::Buffer;
use num_complex::Complex64;
use std::sync::Arc;

/// A function of time or of frequency, for many arguments at once.
pub(crate) type Batched<X> = dyn Fn(&[X]) -> Result<Vec<Value>, CallbackError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Term {
    pub coefficient: Complex64,
    pub power: f64,
    /// Without a `matrix`, one of them may have matrices as its values.
    pub factors: Vec<Factor>,
    /// Absent for the identity.
    pub matrix: Option<Arc<Value>>,
    /// Those that it acts on, if not on all. Unless it is a scalar, they follow each other.
    pub components: Option<Arc<[usize]>>,
    /// Whether it comes from a product of two convolutions, which may end in time although its terms do not.
    pub(super) is_from_product: bool,
}

/// A law, with all that is declared for it and for the kernels around it.
#[derive(Clone)]
pub(crate) struct Factor {
    pub law: Law,
    pub properties: Properties,
}

#[derive(Clone)]
pub(crate) enum Law {
    /// `Σ weight·exp(-rate·t)`.
    Prony(Arc<[(Complex64, Complex64)]>),
    InTime(InTime),
    /// Any other `K(s)`.
    Transform(Arc<Batched<Complex64>>),
    /// The `K(s)` of the borrowed kernel whose formula this is, which the formula cannot hold.
    Borrowed,
}

/// `k(t)`, and the power of `t` that it begins with.
#[derive(Clone)]
pub(crate) struct InTime {
    pub source: TimeSource,
    pub singularity: f64,
}

#[derive(Clone)]
pub(crate) enum TimeSource {
    Function(Arc<Batched<f64>>),
    Samples(Arc<Samples>),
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

impl Term {
    /// `s^power`.
    pub(super) fn of_power(power: f64) -> Self {
        Self {
            coefficient: ONE,
            power,
            factors: Vec::new(),
            matrix: None,
            components: None,
            is_from_product: false,
        }
    }

    pub(super) fn of_law(law: Law, properties: Properties) -> Self {
        Self { factors: vec![Factor { law, properties }], ..Self::of_power(0.0) }
    }

    pub(super) fn of_constant(value: &Arc<Value>) -> Self {
        match **value {
            Value::Scalar(coefficient) => Self { coefficient, ..Self::of_power(0.0) },
            _ => Self { matrix: Some(value.clone()), ..Self::of_power(0.0) },
        }
    }

    /// Of two terms on all components, of which at most one has a matrix.
    pub(super) fn times(&self, other: &Self) -> Self {
        Self {
            coefficient: self.coefficient * other.coefficient,
            power: self.power + other.power,
            factors: [&self.factors[..], &other.factors].concat(),
            matrix: self.matrix.clone().or(other.matrix.clone()),
            components: None,
            is_from_product: self.is_from_product || other.is_from_product,
        }
    }

    /// What holds for one of its factors, in a kernel that is `declared` so.
    pub(super) fn declared(&self, factor: &Factor, declared: Properties) -> Properties {
        let Properties { memory, noise, sector, shift, .. } = factor.properties;
        let memories = [memory, declared.memory.filter(|_| !self.is_from_product)];
        Properties {
            memory: memories.into_iter().flatten().reduce(f64::min),
            noise: noise.max(declared.noise),
            sector: sector.max(declared.sector),
            shift: shift.max(declared.shift),
            ..factor.properties
        }
    }

    /// What holds for the product of its power and its factors.
    pub fn properties(&self) -> Properties {
        let of_power = Properties::new().sector(WIDE_SECTOR);
        self.factors.iter().fold(of_power, |product, factor| product.times(factor.properties))
    }

    pub fn is_constant(&self) -> bool {
        self.power == 0.0 && self.factors.is_empty()
    }

    pub fn is_in_time(&self) -> bool {
        self.factors.iter().any(|factor| matches!(factor.law, Law::InTime(_)))
    }

    pub fn is_apply_only(&self) -> bool {
        matches!(self.matrix.as_deref(), Some(Value::Operator(_)))
    }

    /// Whether it is the `1/s` that turns a differential equation on some components into an integral one.
    pub fn is_integral(&self) -> bool {
        self.power == -1.0 && self.factors.is_empty() && self.components.is_some()
    }

    /// The weights and rates of its only factor, if that is a Prony series.
    pub fn prony_series(&self) -> Option<&[(Complex64, Complex64)]> {
        if let [Factor { law: Law::Prony(series), .. }] = &self.factors[..] { Some(series) } else { None }
    }
}

impl Law {
    /// Whether both are copies of one, as multiplying out makes them.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Prony(a), Self::Prony(b)) => Arc::ptr_eq(a, b),
            (Self::Transform(a), Self::Transform(b)) => Arc::ptr_eq(a, b),
            (Self::InTime(a), Self::InTime(b)) if a.singularity == b.singularity => {
                match (&a.source, &b.source) {
                    (TimeSource::Function(a), TimeSource::Function(b)) => Arc::ptr_eq(a, b),
                    (TimeSource::Samples(a), TimeSource::Samples(b)) => Arc::ptr_eq(a, b),
                    _ => false,
                }
            }
            _ => false,
        }
    }
}

/// The transform of a Prony `series`.
pub(crate) fn prony_transform(series: &[(Complex64, Complex64)], s: Complex64) -> Complex64 {
    series.iter().map(|(weight, rate)| weight * (s + rate).finv()).sum()
}

impl std::fmt::Debug for InTime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("InTime").field("singularity", &self.singularity).finish_non_exhaustive()
    }
}
