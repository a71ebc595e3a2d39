//! A formula, multiplied out into a sum of products.

use super::table::Function;
use crate::algebra::ONE;
use crate::error::{Error, Result};
use crate::kernel::{Formula, Node, Properties, Value, WIDE_SECTOR, product_of_matrices};
use num_complex::Complex64;
use std::sync::Arc;

/// `factor·s^power·matrix`, times all of the `laws`.
#[derive(Clone)]
pub(super) struct Term<'k> {
    pub factor: Complex64,
    pub power: f64,
    pub matrix: Option<Arc<Value>>,
    pub laws: Vec<(Factor<'k>, Properties)>,
}

#[derive(Clone)]
pub(super) enum Factor<'k> {
    /// Weights and rates.
    Exponentials(Vec<(Complex64, Complex64)>),
    Transform(Function<'k>),
    /// A function of time, or samples.
    InTime(Formula),
}

impl<'k> Term<'k> {
    const ONE: Self = Self { factor: ONE, power: 0.0, matrix: None, laws: Vec::new() };

    pub fn of_law(law: Factor<'k>, properties: Properties) -> Self {
        Self { laws: vec![(law, properties)], ..Self::ONE }
    }

    fn times(&self, other: &Self) -> Result<Self> {
        if self.matrix.is_some() && other.matrix.is_some() {
            return Err(product_of_matrices());
        }
        Ok(Self {
            factor: self.factor * other.factor,
            power: self.power + other.power,
            matrix: self.matrix.clone().or(other.matrix.clone()),
            laws: [&self.laws[..], &other.laws].concat(),
        })
    }

    /// What holds for the product of its power and its laws.
    pub fn properties(&self) -> Properties {
        let of_power = Properties::new().sector(WIDE_SECTOR);
        self.laws.iter().fold(of_power, |all, (_, own)| all.times(*own))
    }

    pub fn is_in_time(&self) -> bool {
        self.laws.iter().any(|(law, _)| matches!(law, Factor::InTime(_)))
    }

    /// That product.
    pub fn function(&self) -> Function<'k> {
        let (laws, power) = (self.laws.clone(), self.power);
        Arc::new(move |frequencies| {
            let mut values = Vec::from_iter(frequencies.iter().map(|s| Value::Scalar(s.powf(power))));
            for (law, _) in &laws {
                let more = match law {
                    Factor::Transform(function) => function(frequencies)?,
                    Factor::InTime(_) => return Err("a kernel in time has no transform".into()),
                    Factor::Exponentials(terms) => {
                        let at = |s: &Complex64| {
                            terms.iter().map(|(weight, rate)| weight * (s + rate).finv()).sum()
                        };
                        frequencies.iter().map(|s| Value::Scalar(at(s))).collect()
                    }
                };
                values = values.into_iter().zip(more).map(|(a, b)| product(a, b)).collect::<Result<_>>()?;
            }
            Ok(values)
        })
    }
}

fn product(a: Value, b: Value) -> Result<Value, Error> {
    let ((Value::Scalar(factor), mut value) | (mut value, Value::Scalar(factor))) = (a, b) else {
        return Err(product_of_matrices());
    };
    let scale = |entries: &mut [Complex64]| entries.iter_mut().for_each(|entry| *entry *= factor);
    match &mut value {
        _ if factor == ONE => {}
        Value::Scalar(own) => *own *= factor,
        Value::Diagonal(entries) => scale(entries),
        Value::Dense(matrix) => (0..matrix.ncols()).for_each(|j| scale(matrix.col_as_slice_mut(j))),
        Value::Sparse(matrix) => scale(matrix.val_mut()),
        // No table takes these.
        Value::Operator(_) => {}
    }
    Ok(value)
}

/// `declared` holds what the kernels around the `formula` declare for it. `None` if it has no such form.
pub(super) fn multiply_out<'k>(formula: &Formula, declared: Properties) -> Result<Option<Vec<Term<'k>>>> {
    Ok(Some(match &*formula.0 {
        Node::BesideIntegral(..) => return Ok(None),
        Node::Function(..) | Node::Samples(..) => {
            vec![Term::of_law(Factor::InTime(formula.clone()), declared)]
        }
        // A declared memory cuts the series off.
        Node::Exponentials(_) if declared.memory.is_some() => return Ok(None),
        Node::Exponentials(terms) => vec![Term::of_law(Factor::Exponentials(terms.clone()), declared)],
        Node::Transform(function) => vec![Term::of_law(Factor::Transform(function.clone()), declared)],
        Node::Power(power) => vec![Term { power: *power, ..Term::ONE }],
        Node::Constant(value) => vec![match **value {
            Value::Scalar(factor) => Term { factor, ..Term::ONE },
            _ => Term { matrix: Some(value.clone()), ..Term::ONE },
        }],
        Node::Declared(own, inner) => {
            own.validate()?;
            let (noise, shift) = (own.noise.max(declared.noise), own.shift.max(declared.shift));
            let (sector, memory) = (
                own.sector.max(declared.sector),
                [own.memory, declared.memory].into_iter().flatten().reduce(f64::min),
            );
            return multiply_out(inner, Properties { noise, shift, sector, memory, ..*own });
        }
        Node::Sum(parts) => {
            let parts = parts.iter().map(|part| multiply_out(part, declared));
            let Some(parts) = parts.collect::<Result<Option<Vec<_>>>>()? else { return Ok(None) };
            parts.concat()
        }
        Node::Product([a, b]) => {
            // A product may end in time although its factors do not.
            let declared = Properties {
                memory: declared.memory.filter(|_| a.is_constant() || b.is_constant()),
                ..declared
            };
            let Some((a, b)) = multiply_out(a, declared)?.zip(multiply_out(b, declared)?) else {
                return Ok(None);
            };
            a.iter().flat_map(|a| b.iter().map(|b| a.times(b))).collect::<Result<_>>()?
        }
    }))
}
