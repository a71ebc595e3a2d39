//! The values of a kernel as coordinates in a growing basis of real matrices.
//!
//! A kernel such as `s^α·M + A` needs two of them, however often it is evaluated.

use crate::algebra::{Basis, norm};
use crate::error::{Place, Result};
use crate::kernel::{Kind, Places, Value};
use num_complex::Complex64;

/// So few entries are their own basis, in which no entry takes up the rounding of a larger one.
const FEW: usize = 16;
/// Dividing by the size of a row outside these could overflow.
const SCALES: std::ops::Range<f64> = 1e-100..1e100;

pub(crate) struct Entries {
    places: Places,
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
        let places = Places::of(values);
        let mut scales = vec![0f64; places.form.rows];
        values[0].for_each_entry(1, |i, _, entry| scales[i] = scales[i].max(entry.l1_norm()));
        scales.iter_mut().filter(|scale| !SCALES.contains(scale)).for_each(|scale| *scale = 1.0);
        let count = places.count().max(1);
        let mut basis = Basis::new(count);
        for k in (0..count).filter(|_| count <= FEW) {
            basis.absorb(&Vec::from_iter((0..count).map(|j| f64::from(j == k))), 0.0);
        }
        Self { places, columns, scales, basis, threshold }
    }

    pub fn count(&self) -> usize {
        self.places.count().max(1)
    }

    pub fn rank(&self) -> usize {
        self.basis.rank()
    }

    /// Those of `factor·value`, where the value is that at `s`. They may be fewer than the basis has later.
    pub fn coordinates(&mut self, s: Complex64, factor: Complex64, value: &Value) -> Result<Vec<Complex64>> {
        if let (Value::Scalar(scalar), Kind::Scalar, true) = (value, self.places.form.kind, value.is_finite())
        {
            return Ok(vec![factor * scalar / self.scales[0]]);
        }
        let mut parts = [vec![0.0; self.count()], vec![0.0; self.count()]];
        self.places.read(value, Place::Kernel(s), |k, row, column, entry| {
            if self.columns[column] {
                let entry = entry * factor / self.scales[row];
                parts[0][k] += entry.re;
                parts[1][k] += entry.im;
            }
        })?;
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
        Value::from_entries(self.places.form, |add| {
            for (k, entry) in (0..self.places.count()).zip(self.basis.vectors().col(index).iter()) {
                let (i, j) = self.places.get(k);
                add(i, j, (entry * self.scales[i]).into());
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::ONE;
    use faer::Mat;

    #[test]
    fn two_matrices_give_back_every_value_of_a_pencil() {
        let entry =
            |s: Complex64, i: usize, j: usize| s.sqrt() * f64::from(i == j) + 1.0 / (1 + i + 2 * j) as f64;
        let value = |s| Value::Dense(Mat::from_fn(5, 5, |i, j| entry(s, i, j)));
        let mut entries = Entries::new(&[value(ONE)], vec![true; 5], 1e-13);
        for s in (1..9).map(|k| Complex64::new(1.0, k.into())) {
            let mut sum = Complex64::ZERO;
            for (index, coordinate) in entries.coordinates(s, ONE, &value(s)).unwrap().iter().enumerate() {
                let Ok(Value::Dense(matrix)) = entries.matrix(index) else { panic!() };
                sum += coordinate * (matrix[(3, 1)] + matrix[(2, 2)]);
            }
            assert!((sum - entry(s, 3, 1) - entry(s, 2, 2)).norm() < 1e-13);
        }
        assert_eq!(entries.rank(), 2);
    }
}
