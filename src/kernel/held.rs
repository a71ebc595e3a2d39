//! A value that one rank has evaluated, as all ranks see it.

use super::operator::Operator;
use super::value::Value;
use crate::algebra::{entries_of, view};
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::ranks::Ranks;
use bytemuck::cast_slice;
use faer::sparse::{SparseColMat, Triplet};
use faer::{MatMut, MatRef};
use num_complex::Complex64;

/// The `value` at `s`, which only its `owner` has. Entries are copied to all ranks. An apply-only operator
/// stays where it is, and all ranks call it together.
pub(super) fn publish(ranks: &Ranks, owner: usize, s: Complex64, value: Option<Value>) -> Result<Value> {
    let (rows, cols) = value.as_ref().map_or((0, 0), Value::shape);
    let (mut numbers, mut operator) = (vec![rows as f64, cols as f64], None);
    let kind = match value {
        None => 0,
        Some(Value::Scalar(scalar)) => {
            numbers.extend([scalar.re, scalar.im]);
            0
        }
        Some(Value::Diagonal(diagonal)) => {
            numbers.extend_from_slice(cast_slice(&diagonal));
            1
        }
        Some(Value::Dense(matrix)) => {
            numbers.reserve_exact(2 * rows * cols + 1);
            (0..cols).for_each(|j| numbers.extend_from_slice(cast_slice(matrix.col_as_slice(j))));
            2
        }
        Some(sparse @ Value::Sparse(_)) => {
            sparse
                .for_each_entry(cols, |i, j, entry| numbers.extend([i as f64, j as f64, entry.re, entry.im]));
            3
        }
        Some(Value::Operator(own)) => {
            operator = Some(own);
            4
        }
    };
    numbers.push(kind.into());
    let numbers = ranks.broadcast(numbers, owner);
    let [rows, cols, ref entries @ .., kind] = numbers[..] else { unreachable!("the owner sends all three") };
    let (shape @ (rows, cols), entries) =
        ((rows as usize, cols as usize), cast_slice::<_, Complex64>(entries));
    Ok(match kind as u8 {
        0 => Value::Scalar(entries[0]),
        1 => Value::Diagonal(entries.to_vec()),
        2 => Value::Dense(view(entries, rows, cols).to_owned()),
        3 => {
            let triplet =
                |&[place, entry]: &[Complex64; 2]| Triplet::new(place.re as usize, place.im as usize, entry);
            let triplets = Vec::from_iter(entries.as_chunks().0.iter().map(triplet));
            let matrix = SparseColMat::try_new_from_triplets(rows, cols, &triplets);
            matrix.map_err(|error| Error::invalid("kernel", error.to_string()))?.into()
        }
        _ => Value::operator(Remote { ranks: ranks.clone(), owner, operator, shape, s }),
    })
}

struct Remote {
    ranks: Ranks,
    owner: usize,
    operator: Option<Box<dyn Operator>>,
    shape: (usize, usize),
    s: Complex64,
}

impl Remote {
    /// Lets the owner `act` on `out`, and gives all ranks the result, if it says that it has one.
    fn call(
        &self,
        mut out: MatMut<'_, Complex64>,
        act: impl FnOnce(&dyn Operator, MatMut<'_, Complex64>) -> Result<bool, CallbackError>,
    ) -> Result<bool, CallbackError> {
        let done = self.operator.as_deref().map_or(Ok(false), |operator| act(operator, out.as_mut()));
        let mut numbers = Vec::new();
        if self.ranks.share(done.map_err(Error::callback(Place::Kernel(self.s))))? {
            numbers.extend(entries_of(out.as_ref()).flat_map(|z| [z.re, z.im]));
        }
        let numbers = self.ranks.broadcast(numbers, self.owner);
        if !numbers.is_empty() {
            out.copy_from(view::<Complex64>(cast_slice(&numbers), out.nrows(), out.ncols()));
        }
        Ok(!numbers.is_empty())
    }
}

impl Operator for Remote {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.call(y, |operator, y| operator.apply(x, y).map(|()| true)).map(drop)
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        self.call(x, |operator, x| operator.solve(x))
    }

    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.call(x, |operator, x| operator.precondition(x).map(|()| true)).map(drop)
    }
}
