//! A linear combination of fixed matrices, as one value.

use super::inverse::Inverse;
use super::operator::{Action, Image};
use super::outline::Field;
use super::value::{Form, Kind, Value};
use crate::algebra::{ONE, ZERO, norm};
use crate::error::{Error, Result, require};
use faer::{Mat, MatRef, Scale};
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
    let leader = OnceLock::new();
    Ok(Value::composed((form.rows, form.cols), None, move |action, x| match action {
        Action::Apply => {
            let mut y = Mat::zeros(form.rows, x.ncols());
            for (factor, matrix) in &parts {
                y += Scale(*factor) * matrix.times(s, x)?;
            }
            Ok(Some(y))
        }
        Action::Solve if parts.len() > 1 => Ok(None),
        Action::Solve => invert(&parts[0], action, x),
        Action::Precondition if leader.get().is_some() => invert(leader.wait(), action, x),
        Action::Precondition => {
            let largest = largest_part(&parts, form, s)?;
            invert(leader.get_or_init(|| largest), action, x)
        }
    }))
}

/// Solves with an apply-only part, or if that is allowed and it has no solve, takes its preconditioner.
fn invert((factor, matrix): &Part, action: Action, x: MatRef<'_, Complex64>) -> Image {
    let Value::Operator(operator) = &**matrix else { return Ok(None) };
    match if *factor == ZERO { None } else { Action::Solve.of(&**operator, x)? } {
        None if action == Action::Precondition => action.of(&**operator, x),
        solution => Ok(solution.map(|solution| Scale(factor.finv()) * solution)),
    }
}

/// What preconditions a combination with apply-only matrices: one of those, or all the others together.
fn largest_part(parts: &[Part], form: Form, s: Complex64) -> Result<Part> {
    let size = |value: &Value| value.image(s).map(|image| norm(bytemuck::cast_slice(&image)));
    let (mut largest, mut leader) = (-1.0, &parts[0]);
    for part in parts.iter().filter(|(_, matrix)| matches!(**matrix, Value::Operator(_))) {
        let of_part = part.0.norm() * size(&part.1)?;
        if of_part > largest {
            (largest, leader) = (of_part, part);
        }
    }
    let is_dense = parts.iter().any(|(_, matrix)| matches!(**matrix, Value::Dense(_)));
    let entries = assemble(parts, Form { kind: if is_dense { Kind::Dense } else { Kind::Sparse }, ..form })?;
    if size(&entries)? > largest {
        let inverse = Inverse::new(entries, s, form.rows, Field::Complex)?;
        if inverse.smallest > 0.0 {
            let solving = Value::composed((form.rows, form.cols), None, move |_, x| {
                Ok(Some(inverse.solutions(x, 0.0)?))
            });
            return Ok((ONE, solving.into()));
        }
    }
    Ok(leader.clone())
}

/// The parts that have entries.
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

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    /// Multiplies by 2, and can solve.
    fn twice() -> Arc<Value> {
        let factor = |action| Complex64::from(if action == Action::Apply { 2.0 } else { 0.5 });
        Value::composed((2, 2), None, move |action, x| Ok(Some(Scale(factor(action)) * x))).into()
    }

    #[test]
    fn the_largest_part_preconditions_a_combination_and_only_a_lone_one_solves() {
        let (form, x) = (Form::of(&twice()), mat![[ONE], [ZERO]]);
        let act = |parts: Vec<Part>, action: Action| {
            let Ok(Value::Operator(operator)) = combine(parts, form, ONE) else { panic!() };
            action.of(&*operator, x.as_ref()).unwrap().map(|y| y[(0, 0)].re)
        };
        let beside = |number: f64| vec![(2.0 * ONE, twice()), (ONE, Arc::new(number.into()))];
        assert_eq!(act(beside(1.0), Action::Apply), Some(5.0));
        assert_eq!(act(beside(1.0), Action::Precondition), Some(0.25));
        assert_eq!(act(beside(8.0), Action::Precondition), Some(0.125));
        assert_eq!(act(beside(1.0), Action::Solve), None);
        assert_eq!(act(beside(1.0)[..1].to_vec(), Action::Solve), Some(0.25));
    }
}
