//! A form as dense matrices, with every pair integrated exactly.

use super::dense::{Matrices, Share};
use super::retarded::{Held, Retarded};
use crate::bem::delivery::deliver;
use crate::bem::quadrature::galerkin::{Basis, Form, Key, Pole};
use crate::bem::quadrature::windows::{DEGREES, Factor, Moments, Piece, Window, add_moments};
use crate::faer::Mat;
use crate::toolkit::map_all;
use crate::{Complex64, Properties, Ranks};

pub(in crate::bem) struct Table {
    pub form: Form,
    /// The time in which sound crosses a diameter.
    pub crossing: f64,
    pub gain: f64,
    /// The part of the way to far points, in diameters, that takes no time.
    pub advance: f64,
    matrices: Matrices,
}

impl Table {
    pub fn new(form: Form, crossing: f64, gain: f64) -> Self {
        Self { form, crossing, gain, advance: 0.0, matrices: Matrices::default() }
    }

    pub fn matrices(&self, share: Option<&Share>, frequencies: &[Complex64]) -> Vec<Mat<Complex64>> {
        let scaled = Vec::from_iter(frequencies.iter().map(|s| (s * self.crossing, self.gain.into())));
        self.matrices.at(share, &scaled, |ranks| self.build(ranks).advanced(self.advance))
    }

    /// The time after which the kernel is silent.
    pub fn memory(&self) -> f64 {
        // A window may reach past the largest distance that it covers.
        let reach = |basis: &Basis| {
            let of_elements = basis
                .elements
                .iter()
                .map(|element| element.simplex.centre.norm() + 2.0 * element.simplex.radius);
            of_elements.fold(0.0, f64::max)
        };
        (reach(&self.form.test) + reach(&self.form.trial) - self.advance) * self.crossing
    }

    /// The shape, and the memory of the moments.
    pub fn properties(&self) -> Properties {
        let (rows, cols) = self.form.shape();
        let bytes = (self.pieces() * size_of::<Piece>() as f64) as u64;
        match self.form.test.elements[0].is_point() {
            // A few points are too few rows to share.
            true => Properties::new().dense(rows, cols).workspace(bytes),
            false => Properties::new().by_rows(rows, cols).split_workspace(0, bytes),
        }
    }

    /// About how many there are. Of the pairs of shapes that make up an entry, some share their window.
    pub fn pieces(&self) -> f64 {
        let weight = |basis: &Basis| {
            let weights = basis.shapes.iter().flatten().map(|shape| match (shape.corner, shape.pole) {
                (None, _) => 1.0,
                (Some(_), Pole::Mono) => 0.7,
                (Some(_), Pole::Di) => 0.9,
            });
            weights.sum::<f64>()
        };
        let share = if self.form.is_symmetric() { 0.5 } else { 1.0 };
        let touching = if self.form.test.elements[0].is_point() { 0.0 } else { 200.0 };
        share * (weight(&self.form.test) + touching) * weight(&self.form.trial)
    }

    fn build(&self, ranks: &Ranks) -> Retarded {
        let (shape, all) = (self.form.shape(), Vec::from_iter(self.form.test.live().map(|i| (i, 1.0))));
        let mut parts = Factor::ALL.map(|factor| (factor, Vec::from_iter((0..shape.1).map(|_| Vec::new()))));
        self.form.entries(
            (ranks, 4),
            |_| all.clone(),
            |spans, _| spans,
            |entries| {
                let entries = of_local_columns(ranks, entries);
                for run in entries.chunk_by(|a, b| (a.0.column, a.0.factor) == (b.0.column, b.0.factor)) {
                    let column: &mut Vec<Piece> =
                        &mut parts[run[0].0.factor as usize].1[run[0].0.column as usize];
                    column.reserve_exact(run.len());
                    column.extend(
                        run.iter().map(|(key, moments)| Piece::new(key.row as usize, key.window, *moments)),
                    );
                }
            },
        );
        map_all(
            parts.iter_mut().flat_map(|part| &mut part.1).collect::<Vec<_>>(),
            shape.0 * shape.1,
            |column| {
                column.sort_by_key(|piece| (piece.row(), piece.window));
                column.dedup_by(|next, kept| {
                    let is_same = (next.row(), next.window) == (kept.row(), kept.window);
                    is_same.then(|| add_moments(&mut kept.moments, 1.0, &next.moments)).is_some()
                });
                column.shrink_to_fit();
            },
        );
        Retarded::new(shape, if self.form.is_symmetric() { Held::Half } else { Held::Whole }, parts.into())
    }
}

/// Sends the `entries` that this rank has integrated to those that have their columns, and returns those that came.
fn of_local_columns(ranks: &Ranks, entries: Vec<(Key, Moments)>) -> Vec<(Key, Moments)> {
    const HEAD: usize = 4;
    if ranks.size() == 1 {
        return entries;
    }
    let write = |(Key { column, factor, row, window }, moments): (Key, Moments)| {
        let head = [column, factor as u32, row, window.0].map(f64::from);
        let record: [f64; HEAD + DEGREES] =
            std::array::from_fn(|k| if k < HEAD { head[k] } else { moments[k - HEAD] });
        (ranks.owner(column as usize), record)
    };
    let read = |[column, factor, row, window, moments @ ..]: [f64; HEAD + DEGREES]| {
        let (factor, window) = (Factor::ALL[factor as usize], Window(window as u32));
        (Key { column: column as u32, factor, row: row as u32, window }, moments)
    };
    deliver(ranks, entries.into_iter().map(write).collect()).into_iter().map(read).collect()
}
