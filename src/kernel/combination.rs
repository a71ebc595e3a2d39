//! A linear combination of fixed matrices, as one value.

use super::inverse::Inverse;
use super::operator::Operator;
use super::outline::Field;
use super::value::{Form, Kind, Value};
use crate::algebra::{ONE, ZERO, norm};
use crate::error::{CallbackError, Error, Result, require};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, MatMut, MatRef, Scale};
use num_complex::Complex64;
use std::sync::{Arc, OnceLock};

pub(super) type Part = (Complex64, Arc<Value>);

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

fn assemble(parts: &[Part], Form { kind, rows, cols }: Form) -> Result<Value> {
    let for_each_entry = |add: &mut dyn FnMut(usize, usize, Complex64)| {
        for (factor, matrix) in parts {
            matrix.for_each_entry(cols, |i, j, entry| add(i, j, factor * entry));
        }
    };
    Ok(match kind {
        Kind::Scalar | Kind::Diagonal => {
            let mut diagonal = vec![ZERO; rows];
            for_each_entry(&mut |i, _, entry| diagonal[i] += entry);
            if kind == Kind::Scalar { Value::Scalar(diagonal[0]) } else { Value::Diagonal(diagonal) }
        }
        Kind::Dense => {
            let mut matrix = Mat::<Complex64>::zeros(rows, cols);
            for_each_entry(&mut |i, j, entry| matrix[(i, j)] += entry);
            Value::Dense(matrix)
        }
        Kind::Sparse | Kind::Operator => {
            let mut triplets = Vec::new();
            for_each_entry(&mut |i, j, entry| triplets.push(Triplet::new(i, j, entry)));
            let matrix = SparseColMat::try_new_from_triplets(rows, cols, &triplets);
            Value::Sparse(Box::new(matrix.map_err(|error| Error::invalid("sum", error.to_string()))?))
        }
    })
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
            let own = factor.norm() * size(matrix)?;
            if own > largest {
                (largest, leader) = (own, Leader::Operator(k));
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
            Leader::Entries(inverse) => {
                for mut column in x.col_iter_mut() {
                    let mut own: Vec<Complex64> = column.as_ref().iter().copied().collect();
                    inverse.precondition(&mut own)?;
                    column.copy_from(faer::ColRef::from_slice(&own));
                }
            }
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
