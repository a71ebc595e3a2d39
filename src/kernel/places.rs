//! The entries of a kernel's values as one vector.

use super::value::{Form, Kind, Value};
use crate::algebra::ZERO;
use crate::error::{Error, Place, Result};
use num_complex::Complex64;

/// Where the values have entries, column by column.
pub(crate) struct Places {
    pub form: Form,
    /// Columns and rows, unless the values are dense.
    sorted: Vec<(usize, usize)>,
}

impl Places {
    /// Those that any of the `values` has. The first gives the form.
    pub fn of(values: &[Value]) -> Self {
        let (form, mut sorted) = (Form::of(&values[0]), Vec::new());
        for value in values.iter().filter(|_| form.kind != Kind::Dense) {
            value.for_each_entry(form.cols, |i, j, _| sorted.push((j, i)));
        }
        sorted.sort_unstable();
        sorted.dedup();
        Self { form, sorted }
    }

    pub fn count(&self) -> usize {
        if self.form.kind == Kind::Dense { self.form.rows * self.form.cols } else { self.sorted.len() }
    }

    /// The row and the column of the entry `k`.
    pub fn get(&self, k: usize) -> (usize, usize) {
        let rows = self.form.rows;
        if self.form.kind == Kind::Dense {
            (k % rows, k / rows)
        } else {
            (self.sorted[k].1, self.sorted[k].0)
        }
    }

    /// Calls `visit(k, row, column, entry)` for each entry of the `value` at a `place`, if that is like the others.
    pub fn read(
        &self,
        value: &Value,
        place: Place,
        mut visit: impl FnMut(usize, usize, usize, Complex64),
    ) -> Result<()> {
        if Form::of(value) != self.form {
            return Err(Error::shape(place, self.form, Form::of(value)));
        } else if !value.is_finite() {
            return Err(Error::NotFinite { place });
        }
        let (mut next, mut stray) = (0, None);
        value.for_each_entry(self.form.cols, |i, j, entry| {
            let is_next = self.form.kind != Kind::Sparse || self.sorted.get(next) == Some(&(j, i));
            match if is_next { Ok(next) } else { self.sorted.binary_search(&(j, i)) } {
                Ok(k) => {
                    visit(k, i, j, entry);
                    next = k + 1;
                }
                Err(_) if entry != ZERO => stray = Some(format!("a new entry at ({i}, {j})")),
                Err(_) => {}
            }
        });
        let expected = "the same pattern in every value, with any zeros stored";
        stray.map_or(Ok(()), |found| Err(Error::shape(place, expected, found)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sparse_value_may_lack_entries_but_have_no_new_ones() {
        let sparse = |entries: &[(usize, usize, f64)]| {
            let form = Form { kind: Kind::Sparse, rows: 2, cols: 2 };
            Value::from_entries(form, |add| entries.iter().for_each(|&(i, j, x)| add(i, j, x.into())))
                .unwrap()
        };
        let places = Places::of(&[sparse(&[(0, 0, 1.0), (1, 1, 1.0)]), sparse(&[(1, 0, 1.0)])]);
        let (place, mut vector) = (Place::KernelInTime(1.0), [0.0; 3]);
        let value = sparse(&[(1, 0, 5.0), (0, 1, 0.0), (1, 1, 7.0)]);
        places.read(&value, place, |k, _, _, entry| vector[k] = entry.re).unwrap();
        assert_eq!((vector, places.get(1)), ([0.0, 5.0, 7.0], (1, 0)));
        assert!(places.read(&sparse(&[(0, 1, 1.0)]), place, |_, _, _, _| {}).is_err());
    }
}
