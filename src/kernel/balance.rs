//! Powers of two that make the rows and the columns of a kernel alike, whatever their units.
//!
//! A table holds `R·K·C`, with diagonal `R` and `C`. Otherwise its errors, which follow the largest entries, would have to
//! be small against the least.
//!
//! Source: Sinkhorn and Knopp, *Concerning nonnegative matrices and doubly stochastic matrices*.

use super::value::Value;
use crate::algebra::{norm, peak};
use num_complex::Complex64;

/// Rows and columns are alike within this factor. Going on would only shrink the couplings of a triangular matrix.
const ALIKE: f64 = 2.0;
const MOST_SWEEPS: usize = 12;
/// A balance is taken if it brings the weakest row or column so many times closer to the whole.
const WORTH: f64 = 4.0;

/// The diagonals of `R` and `C`.
#[derive(Debug)]
pub(crate) struct Balance {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

/// The side of a matrix whose scale does not change the norm of the result: the equations of a solve, or the data of a
/// convolution. It is scaled first, so that the other side is scaled no more than it must be.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Rows,
    Columns,
}

impl Balance {
    /// From the value at a low frequency and that in `W_0`, unless they lack entries or it would gain little.
    pub fn new(values @ [low, high]: [&Value; 2], free: Side, is_symmetric: bool) -> Option<Self> {
        if matches!(low, Value::Scalar(_) | Value::Operator(_)) {
            return None;
        }
        let (rows, columns) = low.shape();
        let mut balance = Self { rows: vec![1.0; rows], columns: vec![1.0; columns] };
        // The free side of a solve is judged by the block that it divides by.
        let judged = if free == Side::Rows { &[high][..] } else { &values };
        let spread = |balance: &Self| {
            let lines = [Side::Rows, Side::Columns].map(|side| balance.sizes(judged, side)).concat();
            let least = lines.iter().filter(|&&size| size > 0.0).fold(f64::INFINITY, |a, &b| a.min(b));
            norm(&balance.sizes(&values, free)) / least
        };
        let (before, other) = (spread(&balance), if free == Side::Rows { Side::Columns } else { Side::Rows });
        // A balanced matrix has the root of its lines.
        if before < WORTH * (rows.min(columns) as f64).sqrt() {
            return None;
        }
        for (sweep, side) in [free, other].into_iter().cycle().take(MOST_SWEEPS).enumerate() {
            let sizes = balance.sizes(&values, side);
            let largest = peak(&sizes);
            if sweep > 0 && sizes.iter().all(|&size| size == 0.0 || size * ALIKE >= largest) {
                break;
            }
            let factors = if side == Side::Rows { &mut balance.rows } else { &mut balance.columns };
            factors
                .iter_mut()
                .zip(sizes)
                .filter(|pair| pair.1 > 0.0)
                .for_each(|(x, size)| *x *= largest / size);
        }
        if is_symmetric {
            balance = balance.symmetric()?;
        }
        balance.rows.iter_mut().chain(&mut balance.columns).for_each(|x| *x = x.log2().round().exp2());
        let is_sound = balance.rows.iter().chain(&balance.columns).all(|x| x.is_normal());
        (is_sound && WORTH * spread(&balance) <= before).then_some(balance)
    }

    /// With `R = C`, if that scales the columns hardly more.
    fn symmetric(self) -> Option<Self> {
        let ratios = Vec::from_iter(self.rows.iter().zip(&self.columns).map(|(r, c)| r / c));
        let both = Vec::from_iter(self.rows.iter().zip(&self.columns).map(|(r, c)| (r * c).sqrt()));
        let is_near = ratios.iter().all(|ratio| ratio * WORTH * WORTH >= peak(&ratios));
        is_near.then(|| Self { rows: both.clone(), columns: both })
    }

    /// The norm of each line on one `side`, over all of the balanced `values`.
    fn sizes(&self, values: &[&Value], side: Side) -> Vec<f64> {
        let count = if side == Side::Rows { self.rows.len() } else { self.columns.len() };
        let (unit, mut squares) = (values[0].largest_entry().max(f64::MIN_POSITIVE), vec![0.0; count]);
        for value in values {
            value.for_each_entry(1, |i, j, entry| {
                let scaled = entry * (self.rows[i] * self.columns[j] / unit);
                squares[if side == Side::Rows { i } else { j }] += scaled.norm_sqr();
            });
        }
        squares.iter().map(|square| square.sqrt() * unit).collect()
    }

    /// Balances a `value`, which has the rows from the `first` on.
    pub fn apply(&self, value: &mut Value, first: usize) {
        self.change(value, first, |entry, factor| entry * factor);
    }

    /// What `look` sees of a whole `value` while it is balanced. Powers of two leave it as it was.
    pub fn show<T>(&self, value: &mut Value, look: impl FnOnce(&Value) -> T) -> T {
        self.apply(value, 0);
        let seen = look(value);
        self.change(value, 0, |entry, factor| entry / factor);
        seen
    }

    fn change(&self, value: &mut Value, first: usize, change: impl Fn(Complex64, f64) -> Complex64) {
        let change = |entry: &mut Complex64, i: usize, j: usize| {
            *entry = change(*entry, self.rows[first + i] * self.columns[j]);
        };
        match value {
            Value::Diagonal(entries) => entries.iter_mut().enumerate().for_each(|(i, x)| change(x, i, i)),
            Value::Dense(matrix) => {
                for j in 0..matrix.ncols() {
                    matrix.col_as_slice_mut(j).iter_mut().enumerate().for_each(|(i, x)| change(x, i, j));
                }
            }
            Value::Sparse(matrix) => {
                let (pattern, entries) = matrix.parts_mut();
                for j in 0..pattern.ncols() {
                    let column = entries[pattern.col_range(j)].iter_mut();
                    column.zip(pattern.row_idx_of_col(j)).for_each(|(x, i)| change(x, i, j));
                }
            }
            Value::Scalar(_) | Value::Operator(_) => unreachable!("only entries are balanced"),
        }
    }
}

/// Divides each of the vectors in `numbers` by the `factors`.
pub(crate) fn divide_each(numbers: &mut [f64], factors: &[f64]) {
    numbers.iter_mut().zip(factors.iter().cycle()).for_each(|(x, factor)| *x /= factor);
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    #[test]
    fn units_are_undone_and_the_unknowns_are_scaled_only_if_they_must_be() {
        let of = |matrix: faer::Mat<f64>| {
            let value = Value::from(matrix);
            let balance = Balance::new([&value; 2], Side::Rows, false)?;
            Some([balance.rows[0] / balance.rows[1], balance.columns[0] / balance.columns[1]].map(f64::log2))
        };
        assert_eq!(of(mat![[1.0, 0.5], [0.5, 2.0]]), None);
        assert_eq!(of(mat![[1.0, 1.0], [0.0, 1024.0 * 1.4]]), Some([10.0, 0.0]));
        let [rows, columns] = of(mat![[1e6, 0.5], [0.5, 1e-6]]).unwrap();
        assert!((rows + 20.0).abs() <= 2.0 && (columns + 20.0).abs() <= 2.0, "{rows} {columns}");
    }
}
