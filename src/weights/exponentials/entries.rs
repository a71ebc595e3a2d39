//! The values of a kernel as coordinates in a growing basis of real matrices.
//!
//! A kernel such as `s^α·M + A` needs two of them, however often it is evaluated.

use crate::algebra::{Basis, ZERO, norm};
use crate::error::{Error, Place, Result};
use crate::kernel::{Form, Kind, Value};
use num_complex::Complex64;

/// So few entries are their own basis, in which no entry takes up the rounding of a larger one.
const FEW: usize = 16;

pub(crate) struct Entries {
    form: Form,
    /// The sorted columns and rows that a sparse kernel has entries in.
    places: Vec<(usize, usize)>,
    /// The columns that count.
    columns: Vec<bool>,
    /// The size of each row, whose units may differ from those of the others.
    scales: Vec<f64>,
    basis: Basis,
    /// The share of a value that the basis may miss.
    threshold: f64,
}

impl Entries {
    /// From some `values`, of which the first is at a low frequency.
    pub fn new(values: &[Value], columns: Vec<bool>, threshold: f64) -> Self {
        let (form, mut places) = (Form::of(&values[0]), Vec::new());
        for value in values.iter().filter(|_| form.kind != Kind::Dense) {
            value.for_each_entry(form.cols, |i, j, _| places.push((j, i)));
        }
        places.sort_unstable();
        places.dedup();
        let mut scales = vec![0f64; form.rows];
        values[0].for_each_entry(form.cols, |i, _, entry| scales[i] = scales[i].max(entry.l1_norm()));
        scales.iter_mut().filter(|scale| !(1e-100..1e100).contains(&**scale)).for_each(|scale| *scale = 1.0);
        let mut entries = Self { form, places, columns, scales, basis: Basis::new(1), threshold };
        let count = entries.count();
        entries.basis = Basis::new(count);
        for k in (0..count).filter(|_| count <= FEW) {
            entries.basis.absorb(&Vec::from_iter((0..count).map(|j| f64::from(j == k))), 0.0);
        }
        entries
    }

    pub fn count(&self) -> usize {
        if self.form.kind == Kind::Dense { self.form.rows * self.form.cols } else { self.places.len().max(1) }
    }

    pub fn rank(&self) -> usize {
        self.basis.rank()
    }

    /// Those of `factor·value`, where the value is that at `s`. They may be fewer than the basis has later.
    pub fn coordinates(&mut self, s: Complex64, factor: Complex64, value: &Value) -> Result<Vec<Complex64>> {
        if Form::of(value) != self.form {
            return Err(Error::shape(Place::Kernel(s), self.form, Form::of(value)));
        } else if !value.is_finite() {
            return Err(Error::NotFinite { place: Place::Kernel(s) });
        } else if let Value::Scalar(scalar) = value {
            return Ok(vec![factor * scalar / self.scales[0]]);
        }
        let (mut parts, mut next, mut stray) = ([vec![0.0; self.count()], vec![0.0; self.count()]], 0, None);
        value.for_each_entry(self.form.cols, |i, j, entry| {
            let index = match self.form.kind {
                Kind::Dense => Ok(j * self.form.rows + i),
                _ if self.places.get(next) == Some(&(j, i)) => Ok(next),
                _ => self.places.binary_search(&(j, i)),
            };
            match index {
                Ok(index) if self.columns[j] => {
                    let entry = entry * factor / self.scales[i];
                    (parts[0][index], parts[1][index]) =
                        (parts[0][index] + entry.re, parts[1][index] + entry.im);
                }
                Err(_) if entry != ZERO => stray = Some((i, j)),
                _ => {}
            }
            next = index.map_or(next, |index| index + 1);
        });
        if let Some((i, j)) = stray {
            let found = format!("a new entry at ({i}, {j})");
            return Err(Error::shape(Place::Kernel(s), "the same pattern at every frequency", found));
        }
        let threshold = self.threshold * norm(&parts[0]).hypot(norm(&parts[1]));
        let [mut real, imaginary] = parts.map(|mut part| {
            // In two passes, since the low modes of a fine mesh lie in the last digits of the coordinates.
            let first = self.basis.remove_from(&mut part);
            let mut coordinates = self.basis.absorb(&part, threshold);
            coordinates.iter_mut().zip(first).for_each(|(second, first)| *second += first);
            coordinates
        });
        real.resize(imaginary.len(), 0.0);
        Ok(real.into_iter().zip(imaginary).map(|(re, im)| Complex64::new(re, im)).collect())
    }

    /// The basis matrix with this `index`.
    pub fn matrix(&self, index: usize) -> Result<Value> {
        let (rows, vector) = (self.form.rows, self.basis.vectors().col(index));
        let place = |k: usize| {
            if self.form.kind == Kind::Dense {
                Some((k / rows, k % rows))
            } else {
                self.places.get(k).copied()
            }
        };
        Value::from_entries(self.form, |add| {
            for (k, (j, i)) in (0..self.count()).map_while(place).enumerate() {
                add(i, j, (vector[k] * self.scales[i]).into());
            }
        })
    }
}
