//! A form as dense matrices, with every pair integrated exactly.

use super::dense::{Matrices, Share};
use super::retarded::Retarded;
use crate::bem::delivery::deliver;
use crate::bem::quadrature::windows::{DEGREES, Factor, Moments, Piece, Window, add_moments};
use crate::bem::quadrature::{Basis, Form, Key, Pole, Rows};
use crate::faer::Mat;
use crate::toolkit::map_all;
use crate::{Complex64, Properties, Ranks};

pub(in crate::bem) struct Table {
    pub form: Form,
    /// The time in which sound crosses a diameter.
    pub crossing: f64,
    /// Each value has the factor `gain·(s·crossing)^power`.
    pub factor: (f64, i32),
    /// The part of the way to far points, in diameters, that takes no time.
    pub advance: f64,
    matrices: Matrices,
}

impl Table {
    pub fn new(form: Form, crossing: f64, factor: (f64, i32)) -> Self {
        Self { form, crossing, factor, advance: 0.0, matrices: Matrices::default() }
    }

    pub fn matrices(&self, share: Option<&Share>, frequencies: &[Complex64]) -> Vec<Mat<Complex64>> {
        let scaled = Vec::from_iter(
            frequencies.iter().map(|s| s * self.crossing).map(|s| (s, self.factor.0 * s.powi(self.factor.1))),
        );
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
        let mut longest = reach(&self.form.test) + reach(&self.form.trial);
        if !self.form.test.elements[0].is_point() {
            longest = longest.min(
                1.0 + 1.5
                    * self
                        .form
                        .trial
                        .elements
                        .iter()
                        .map(|element| element.simplex.radius)
                        .fold(0.0, f64::max),
            );
        }
        (longest - self.advance) * self.crossing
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
        let originals =
            self.form.trial.originals.iter().enumerate().filter(|(image, original)| image == *original);
        let half = 0.5 * originals.count() as f64 / self.form.trial.elements.len() as f64;
        let share = if self.form.is_symmetric() { half } else { 1.0 };
        let touching = if self.form.test.elements[0].is_point() { 0.0 } else { 200.0 };
        share * (weight(&self.form.test) + touching) * weight(&self.form.trial)
    }

    fn build(&self, ranks: &Ranks) -> Retarded {
        let (shape, all) = (self.form.shape(), Vec::from_iter(self.form.test.live()));
        let mut parts = Factor::ALL.map(|factor| (factor, Vec::from_iter((0..shape.1).map(|_| Vec::new()))));
        let take = |patches: Vec<_>| {
            for entries in of_local_columns(ranks, patches) {
                for run in entries.chunk_by(|a, b| a.0.column == b.0.column) {
                    for (factor, columns) in &mut parts {
                        let pieces = run.iter().filter(|entry| entry.0.factor == *factor);
                        let column: &mut Vec<Piece> = &mut columns[run[0].0.column as usize];
                        column.reserve_exact(pieces.clone().count());
                        column.extend(pieces.map(|(key, moments)| {
                            Piece::new(key.row as usize, Window(key.window), *moments)
                        }));
                    }
                }
            }
        };
        self.form.entries(ranks, (Rows::Unknowns, |_| all.clone(), None), |entries| entries, take);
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
        Retarded::new(shape, self.form.is_symmetric(), parts.into())
    }
}

/// Sends the entries of the `patches` that this rank has integrated to those that have their columns, and returns those that came.
fn of_local_columns(ranks: &Ranks, patches: Vec<Vec<(Key, Moments)>>) -> Vec<Vec<(Key, Moments)>> {
    const HEAD: usize = 4;
    if ranks.size() == 1 {
        return patches;
    }
    let write = |(Key { column, factor, row, window }, moments): (Key, Moments)| {
        let head = [column, factor as u32, row, window].map(f64::from);
        let record: [f64; HEAD + DEGREES] =
            std::array::from_fn(|k| if k < HEAD { head[k] } else { moments[k - HEAD] });
        (ranks.owner(column as usize), record)
    };
    let read = |[column, factor, row, window, moments @ ..]: [f64; HEAD + DEGREES]| {
        let (factor, window) = (Factor::ALL[factor as usize], window as u32);
        (Key { column: column as u32, factor, row: row as u32, window }, moments)
    };
    vec![deliver(ranks, patches.into_iter().flatten().map(write).collect()).into_iter().map(read).collect()]
}
