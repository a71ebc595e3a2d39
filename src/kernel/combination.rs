//! A linear combination of fixed matrices, as one value.

use super::inverse::Inverse;
use super::operator::{Operator, by_columns};
use super::outline::Field;
use super::value::{Form, Kind, Value};
use crate::algebra::{ONE, ZERO, norm};
use crate::error::{CallbackError, Error, Result, require};
use faer::{MatMut, MatRef, Scale};
use num_complex::Complex64;
use std::sync::{Arc, OnceLock};

pub(super) const BOTH_MATRICES: &str =
    "both factors are matrices; make one a scalar, or write their product as one kernel";

type Part = (Complex64, Arc<Value>);

/// The form that holds terms of these `forms`, if they go together.
pub(crate) fn common_form(forms: &[Form]) -> Result<Form> {
    let widest = forms.iter().copied().max_by_key(|form| form.kind);
    let widest = widest.ok_or_else(|| Error::invalid("sum", "it has no terms; give at least one"))?;
    for (index, form) in forms.iter().enumerate() {
        let is_identity = form.kind == Kind::Scalar;
        let shape = if is_identity { (widest.rows, widest.rows) } else { (form.rows, form.cols) };
        require(shape == (widest.rows, widest.cols), "sum", || {
            format!("term {index} is {form}, and another is {widest}; give all the same shape")
        })?;
    }
    Ok(widest)
}

/// `K(s)` of this `form`, from its `parts`.
pub(super) fn combine(parts: Vec<Part>, form: Form, s: Complex64) -> Result<Value> {
    if form.kind != Kind::Operator {
        return assemble(&parts, form);
    }
    let (operators, entries): (Vec<Part>, Vec<Part>) =
        parts.into_iter().partition(|(_, matrix)| matches!(**matrix, Value::Operator(_)));
    Ok(Value::operator(Combination { operators, entries, form, s, leader: OnceLock::new() }))
}

fn assemble(parts: &[Part], form: Form) -> Result<Value> {
    Value::from_entries(form, |add| {
        for (factor, matrix) in parts {
            matrix.for_each_entry(form.cols, |i, j, entry| add(i, j, factor * entry));
        }
    })
}

pub(crate) fn product_of_matrices() -> Error {
    Error::invalid("product", BOTH_MATRICES)
}

/// The sum of two values at `s`.
pub(super) fn sum(a: Value, b: Value, s: Complex64) -> Result<Value> {
    if let (Value::Scalar(a), Value::Scalar(b)) = (&a, &b) {
        return Ok(Value::Scalar(a + b));
    }
    let form = common_form(&[Form::of(&a), Form::of(&b)])?;
    combine(vec![(ONE, a.into()), (ONE, b.into())], form, s)
}

/// The product of two values at `s`, of which one is a scalar.
pub(super) fn product(a: Value, b: Value, s: Complex64) -> Result<Value> {
    let ((Value::Scalar(factor), mut value) | (mut value, Value::Scalar(factor))) = (a, b) else {
        return Err(product_of_matrices());
    };
    let scale = |entries: &mut [Complex64]| entries.iter_mut().for_each(|entry| *entry *= factor);
    let form = Form::of(&value);
    match &mut value {
        _ if factor == ONE => {}
        Value::Scalar(scalar) => *scalar *= factor,
        Value::Diagonal(entries) => scale(entries),
        Value::Dense(matrix) => (0..form.cols).for_each(|j| scale(matrix.col_as_slice_mut(j))),
        Value::Sparse(matrix) => scale(matrix.val_mut()),
        Value::Operator(_) => return combine(vec![(factor, value.into())], form, s),
    }
    Ok(value)
}

/// A combination with apply-only matrices. Its largest part is its preconditioner.
struct Combination {
    operators: Vec<Part>,
    entries: Vec<Part>,
    form: Form,
    s: Complex64,
    leader: OnceLock<Leader>,
}

enum Leader {
    Entries(Box<Inverse>),
    Operator(usize),
}

impl Combination {
    fn leader(&self) -> Result<&Leader> {
        if let Some(leader) = self.leader.get() {
            return Ok(leader);
        }
        let size = |value: &Value| value.image(self.s).map(|image| norm(bytemuck::cast_slice(&image)));
        let (mut largest, mut leader) = (0.0, Leader::Operator(0));
        for (k, (factor, matrix)) in self.operators.iter().enumerate() {
            let part = factor.norm() * size(matrix)?;
            if part > largest {
                (largest, leader) = (part, Leader::Operator(k));
            }
        }
        let is_dense = self.entries.iter().any(|(_, matrix)| matches!(**matrix, Value::Dense(_)));
        let kind = if is_dense { Kind::Dense } else { Kind::Sparse };
        let entries = assemble(&self.entries, Form { kind, ..self.form })?;
        if size(&entries)? > largest {
            let inverse = Inverse::new(entries, self.s, self.form.rows, Field::Complex)?;
            if inverse.smallest > 0.0 {
                leader = Leader::Entries(Box::new(inverse));
            }
        }
        Ok(self.leader.get_or_init(|| leader))
    }

    /// Solves with one operator, if it can.
    fn solve_with(&self, index: usize, mut x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        let (factor, matrix) = &self.operators[index];
        let Value::Operator(operator) = &**matrix else { return Ok(false) };
        let solved = *factor != ZERO && operator.solve(x.as_mut())?;
        if solved && *factor != ONE {
            x *= Scale(factor.finv());
        }
        Ok(solved)
    }
}

impl Operator for Combination {
    fn shape(&self) -> (usize, usize) {
        (self.form.rows, self.form.cols)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        for (factor, matrix) in self.operators.iter().chain(&self.entries) {
            y += Scale(*factor) * matrix.times(self.s, x)?;
        }
        Ok(())
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        Ok(self.operators.len() == 1 && self.entries.is_empty() && self.solve_with(0, x)?)
    }

    fn precondition(&self, mut x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        match self.leader()? {
            Leader::Entries(inverse) => by_columns(x, |column| inverse.precondition(column))?,
            &Leader::Operator(index) => {
                if let (false, Value::Operator(operator)) =
                    (self.solve_with(index, x.as_mut())?, &*self.operators[index].1)
                {
                    operator.precondition(x)?;
                }
            }
        }
        Ok(())
    }
}
