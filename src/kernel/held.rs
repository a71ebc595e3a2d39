//! A value that one rank has evaluated, as all ranks see it.

use super::operator::Operator;
use super::value::{Form, Kind, Value};
use crate::algebra::{entries_of, view};
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::ranks::Ranks;
use bytemuck::cast_slice;
use faer::{MatMut, MatRef};
use num_complex::Complex64;

const KINDS: [Kind; 5] = [Kind::Scalar, Kind::Diagonal, Kind::Sparse, Kind::Dense, Kind::Operator];

/// The value at `s`, which is the next of its `owner`'s `values`. Entries are copied to all ranks. An apply-only operator
/// stays where it is, and all ranks call it together.
pub(super) fn publish(
    ranks: &Ranks,
    owner: usize,
    s: Complex64,
    values: &mut dyn Iterator<Item = Value>,
) -> Result<Value> {
    let value = (owner == ranks.rank()).then(|| values.next()).flatten();
    let mut numbers = Vec::new();
    if let Some(value) = &value {
        let Form { kind, rows, cols } = Form::of(value);
        numbers.reserve_exact(3 + if kind == Kind::Dense { 2 * rows * cols } else { 0 });
        numbers.extend([kind as usize, rows, cols].map(|number| number as f64));
        value.for_each_entry(cols, |i, j, entry| match kind {
            Kind::Sparse => numbers.extend([i as f64, j as f64, entry.re, entry.im]),
            _ => numbers.extend([entry.re, entry.im]),
        });
    }
    let operator =
        value.and_then(|value| if let Value::Operator(operator) = value { Some(operator) } else { None });
    let numbers = ranks.broadcast(numbers, owner);
    let [kind, rows, cols] = [0, 1, 2].map(|k| numbers[k] as usize);
    let entries: &[Complex64] = cast_slice(&numbers[3..]);
    Ok(match KINDS[kind] {
        Kind::Scalar => Value::Scalar(entries[0]),
        Kind::Diagonal => Value::Diagonal(entries.to_vec()),
        Kind::Dense => Value::Dense(view(entries, rows, cols).to_owned()),
        Kind::Sparse => Value::from_entries(Form { kind: Kind::Sparse, rows, cols }, |add| {
            entries
                .as_chunks()
                .0
                .iter()
                .for_each(|&[place, entry]| add(place.re as usize, place.im as usize, entry))
        })?,
        Kind::Operator => {
            Value::operator(Remote { ranks: ranks.clone(), owner, operator, shape: (rows, cols), s })
        }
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
