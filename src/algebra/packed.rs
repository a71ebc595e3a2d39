//! One real square matrix, laid out to be applied to single vectors at the speed of memory.

use super::matrix::{view, view_mut};
use super::strip;
use super::vector::add_scaled;
use crate::runtime::{Buffer, map_all};
use faer::MatRef;
use std::ops::Range;

pub(crate) struct Packed {
    /// The rows of each strip, and where its entries are.
    strips: Vec<(Range<usize>, Range<usize>)>,
    entries: Buffer<f64>,
    /// If so, only the lower triangle is kept.
    is_symmetric: bool,
}

impl Packed {
    pub fn new(matrix: MatRef<'_, f64>, is_symmetric: bool) -> Self {
        let width = |rows: &Range<usize>| if is_symmetric { rows.end } else { matrix.ncols() };
        let total = strip::split(matrix.nrows()).map(|rows| rows.len() * width(&rows)).sum();
        let (mut entries, mut end) = (Buffer::zeros(total), 0);
        let pack = |rows: Range<usize>| {
            let (part, start) = (matrix.submatrix(rows.start, 0, rows.len(), width(&rows)), end);
            view_mut(&mut entries[start..], part.nrows(), part.ncols()).copy_from(part);
            end += part.nrows() * part.ncols();
            (rows, start..end)
        };
        Self { strips: strip::split(matrix.nrows()).map(pack).collect(), entries, is_symmetric }
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let shares = map_all(&self.strips, self.entries.len(), |(rows, place)| {
            let (entries, top) =
                (&self.entries[place.clone()], if self.is_symmetric { 0 } else { rows.start });
            let mut share = vec![0.0; rows.end - top];
            let (above, beside) = view_mut(&mut share, rows.end - top, 1).split_at_row_mut(rows.start - top);
            let mirror = (above.nrows() > 0).then(|| (view(&x[rows.start..], rows.len(), 1), above));
            strip::add_products(entries, view(x, entries.len() / rows.len(), 1), beside, mirror);
            (top, share)
        });
        let mut y = vec![0.0; x.len()];
        shares.iter().for_each(|(top, share)| add_scaled(&mut y[*top..], 1.0, share));
        y
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::{dot, noise};

    #[test]
    fn strips_in_registers_and_of_odd_height_give_the_plain_product() {
        let (x, matrix) = (noise(131, 1), faer::Mat::from_fn(131, 131, |i, j| ((i * j) as f64).sin()));
        for is_symmetric in [false, true] {
            let y = Packed::new(matrix.as_ref(), is_symmetric).times(&x);
            assert!((0..131).all(|i| (y[i] - dot(matrix.col_as_slice(i), &x)).abs() < 1e-12));
        }
    }
}
