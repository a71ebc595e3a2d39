//! One real square matrix, laid out to be applied to single vectors at the speed of memory.

use super::matrix::{view, view_mut};
use super::strip;
use super::vector::add_scaled;
use crate::runtime::{Buffer, map_all};
use faer::MatRef;
use std::ops::Range;

pub(crate) struct Packed {
    symmetric: bool,
    /// Each strip's rows, and where its entries are.
    strips: Vec<(Range<usize>, Range<usize>)>,
    entries: Buffer<f64>,
}

impl Packed {
    pub fn whole(matrix: MatRef<'_, f64>) -> Self {
        Self::by_strips(matrix, |_| matrix.ncols())
    }

    /// For a symmetric matrix.
    pub fn lower_triangle(matrix: MatRef<'_, f64>) -> Self {
        Self { symmetric: true, ..Self::by_strips(matrix, |rows| rows.end) }
    }

    /// Keeps the first `width` columns of each strip of rows.
    fn by_strips(matrix: MatRef<'_, f64>, width: impl Fn(&Range<usize>) -> usize) -> Self {
        let (n, mut total) = (matrix.nrows(), 0);
        let place = |rows: Range<usize>| {
            let start = total;
            total += rows.len() * width(&rows);
            (rows, start..total)
        };
        let strips: Vec<_> = strip::split(n).map(place).collect();
        let mut entries = Buffer::zeros(total);
        for (rows, place) in &strips {
            let (height, width) = (rows.len(), place.len() / rows.len());
            view_mut(&mut entries[place.clone()], height, width)
                .copy_from(matrix.submatrix(rows.start, 0, height, width));
        }
        Self { symmetric: false, strips, entries }
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let shares = map_all(&self.strips, self.entries.len(), |(rows, place)| {
            let top = if self.symmetric { 0 } else { rows.start };
            let mut share = vec![0.0; rows.end - top];
            let (above, own) = view_mut(&mut share, rows.end - top, 1).split_at_row_mut(rows.start - top);
            let mirror = (above.nrows() > 0).then(|| (view(&x[rows.start..], rows.len(), 1), above));
            strip::add_products(
                &self.entries[place.clone()],
                view(x, place.len() / rows.len(), 1),
                own,
                mirror,
            );
            (top, share)
        });
        let mut y = vec![0.0; x.len()];
        shares.iter().for_each(|(top, share)| add_scaled(&mut y[*top..], 1.0, share));
        y
    }
}
