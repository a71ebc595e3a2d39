//! Where the values of a kernel have their entries.

use super::stored::Slot;
use crate::algebra::ZERO;
use crate::error::{Error, Place, Result};
use crate::kernel::{Form, Kind, Outline, Value};
use num_complex::Complex64;

pub(crate) struct Pattern {
    /// Column by column. Those of a scalar share one source.
    pub slots: Vec<Slot>,
    pub sources: usize,
}

impl Pattern {
    /// A sparse one is the union of those of the `examples`.
    pub fn new<'v>(outline: &Outline, examples: impl IntoIterator<Item = &'v Value>) -> Self {
        let (Form { kind, rows, cols }, mut places) = (outline.form, Vec::new());
        match kind {
            Kind::Sparse => {
                examples
                    .into_iter()
                    .for_each(|value| value.for_each_entry(cols, |i, j, _| places.push((j, i))));
                places.sort_unstable();
                places.dedup();
            }
            Kind::Dense => places.extend((0..rows * cols).map(|k| (k / rows, k % rows))),
            _ => places.extend((0..rows).map(|i| (i, i))),
        }
        let sources = if outline.is_scalar() { 1 } else { places.len() };
        Self {
            slots: places.iter().zip(0..).map(|(&(j, i), k)| Slot::new(i, j, k % sources)).collect(),
            sources,
        }
    }

    /// The sources of the `value` at `s`.
    pub fn read(&self, value: &Value, s: Complex64) -> Result<Vec<Complex64>> {
        let (mut sources, mut next, mut stray) = (vec![ZERO; self.sources], 0, None);
        let place = |slot: &Slot| (slot.col as usize, slot.row as usize);
        value.for_each_entry(1, |i, j, entry| {
            let is_next = self.slots.get(next).map(place) == Some((j, i));
            match if is_next { Ok(next) } else { self.slots.binary_search_by_key(&(j, i), place) } {
                Ok(index) => (sources[index], next) = (sources[index] + entry, index + 1),
                Err(_) if entry != ZERO => stray = Some(format!("a new entry ({i}, {j})")),
                Err(_) => {}
            }
        });
        let expected = "one sparsity pattern at all frequencies (store explicit zeros)";
        stray.map_or(Ok(sources), |found| Err(Error::shape(Place::Kernel(s), expected, found)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_find_their_slots_and_only_a_zero_may_lie_outside() {
        let pattern =
            Pattern { slots: vec![Slot::new(0, 0, 0), Slot::new(1, 0, 1), Slot::new(1, 1, 2)], sources: 3 };
        let read =
            |entries: [f64; 3]| pattern.read(&Value::Diagonal(entries.map(Complex64::from).into()), ZERO);
        assert_eq!(read([2.0, 3.0, 0.0]).unwrap(), [2.0, 0.0, 3.0].map(Complex64::from));
        assert!(read([2.0, 3.0, 4.0]).unwrap_err().to_string().contains("(2, 2)"));
    }
}
