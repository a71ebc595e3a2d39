//! A value that one rank has evaluated, as all ranks see it.

use super::value::{Form, Kind, Value};
use crate::algebra::{entries_of, view};
use crate::error::{Error, Place, Result};
use crate::runtime::ranks::Ranks;
use bytemuck::cast_slice;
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
            Kind::Dense => numbers.extend([entry.re, entry.im]),
            _ => numbers.extend([i as f64, j as f64, entry.re, entry.im]),
        });
    }
    let operator =
        value.and_then(|value| if let Value::Operator(operator) = value { Some(operator) } else { None });
    let (ranks, numbers) = (ranks.clone(), ranks.broadcast(numbers, owner));
    let [kind, rows, cols] = [0, 1, 2].map(|k| numbers[k] as usize);
    let entries: &[Complex64] = cast_slice(&numbers[3..]);
    match KINDS[kind] {
        Kind::Dense => Ok(Value::Dense(view(entries, rows, cols).to_owned())),
        Kind::Operator => Ok(Value::composed((rows, cols), None, move |action, x| {
            let image = operator.as_deref().map_or(Ok(None), |operator| action.of(operator, x));
            let image = ranks.share(image.map_err(Error::callback(Place::Kernel(s))))?;
            let entries = image.iter().flat_map(|image| entries_of(image.as_ref()));
            let numbers = ranks.broadcast(entries.flat_map(|z| [z.re, z.im]).collect(), owner);
            Ok((!numbers.is_empty())
                .then(|| view::<Complex64>(cast_slice(&numbers), rows, x.ncols()).to_owned()))
        })),
        kind => Value::from_entries(Form { kind, rows, cols }, |add| {
            for &[place, entry] in entries.as_chunks().0 {
                add(place.re as usize, place.im as usize, entry);
            }
        }),
    }
}
