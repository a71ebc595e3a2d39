//! A dense operator at any frequency. Its moments are made at the first evaluation, so that a plan costs nothing.
//!
//! Several ranks take its columns in turn. Each assembles its own, and sends the entries to those that have their rows.

use super::retarded::Retarded;
use crate::bem::lazy::once;
use crate::faer::Mat;
use crate::{CallbackError, Complex64, Kernel, Ranks, Value};
use bytemuck::cast_slice;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A matrix is sent in so many parts.
const PARTS: usize = 16;

/// The rows that one of several ranks is asked for.
pub(in crate::bem) struct Share {
    pub ranks: Ranks,
    pub rows: Range<usize>,
}

#[derive(Default)]
pub(in crate::bem) struct Matrices {
    whole: OnceLock<Retarded>,
    /// With the rank and the size that they were made for.
    of_rank: Mutex<Option<([usize; 2], Arc<Retarded>)>>,
}

impl Matrices {
    /// The matrix, or a `share` of it, at each of `frequencies` and times its gain. `build` gives a rank's columns.
    pub fn at(
        &self,
        share: Option<&Share>,
        frequencies: &[(Complex64, Complex64)],
        build: impl FnOnce(&Ranks) -> Retarded,
    ) -> Vec<Mat<Complex64>> {
        let Some(share @ Share { ranks, .. }) = share else {
            return once(&self.whole, || build(&Ranks::default())).assemble(frequencies);
        };
        let (place, cache) =
            ([ranks.rank(), ranks.size()], || self.of_rank.lock().unwrap_or_else(PoisonError::into_inner));
        let known = cache().clone().filter(|(made_for, _)| *made_for == place);
        let do_all_know = !ranks.gather(vec![known.is_some().into()]).contains(&0.0);
        let matrix =
            known.filter(|_| do_all_know).map_or_else(|| Arc::new(build(ranks)), |(_, matrix)| matrix);
        *cache() = Some((place, matrix.clone()));
        let columns = Vec::from_iter((0..matrix.shape.1).filter(|&j| ranks.owns(j)));
        matrix
            .assemble_columns(&columns, frequencies)
            .into_iter()
            .map(|held| into_rows(&matrix, share, &columns, held))
            .collect()
    }
}

/// A `share` of the matrix, from what this rank has `held` in its `columns`.
fn into_rows(
    of: &Retarded,
    Share { ranks, rows }: &Share,
    columns: &[usize],
    held: Mat<Complex64>,
) -> Mat<Complex64> {
    let ((height, width), mut matrix) = (of.shape, Mat::<Complex64>::zeros(rows.len(), of.shape.1));
    let edges = ranks.gather(vec![rows.start as f64, rows.end as f64]);
    let is_mirrored = |j: usize, rows: &Range<usize>| of.is_symmetric && rows.contains(&j);
    for part in 0..PARTS {
        let (is_in_part, mut parcels) = (|j: usize| j / 32 % PARTS == part, Vec::new());
        for rows in edges.as_chunks().0.iter().map(|&[start, end]| start as usize..end as usize) {
            let mut parcel = Vec::<f64>::new();
            for (k, &j) in columns.iter().enumerate().filter(|&(_, &j)| is_in_part(j)) {
                let wanted = if is_mirrored(j, &rows) { 0..height } else { rows.clone() };
                parcel.extend_from_slice(cast_slice(&held.col_as_slice(k)[wanted]));
            }
            parcels.push(parcel);
        }
        for (sender, parcel) in ranks.exchange(parcels).iter().enumerate() {
            let mut entries: &[Complex64] = cast_slice(parcel);
            for j in (0..width).filter(|&j| is_in_part(j) && ranks.owner(j) == sender) {
                let sent = if is_mirrored(j, rows) { 0..height } else { rows.clone() };
                let column;
                (column, entries) = entries.split_at(sent.len());
                let wanted = &column[rows.start - sent.start..];
                matrix.col_as_slice_mut(j).iter_mut().zip(wanted).for_each(|(sum, entry)| *sum += entry);
                if is_mirrored(j, rows) {
                    (0..height).for_each(|i| matrix[(j - rows.start, i)] += column[i]);
                }
            }
        }
    }
    matrix
}

/// The kernel of some `rows`, from a function that gives the `values` of a share at several frequencies in one pass.
pub(in crate::bem) fn of_rows<'a>(
    rows: Range<usize>,
    ranks: &Ranks,
    values: impl Fn(&Share, &[Complex64]) -> Vec<Result<Value, CallbackError>> + Sync + 'a,
) -> Option<Box<dyn Kernel + 'a>> {
    Some(Box::new(OfShare(Share { ranks: ranks.clone(), rows }, values)))
}

struct OfShare<F>(Share, F);

impl<F: Fn(&Share, &[Complex64]) -> Vec<Result<Value, CallbackError>> + Sync> Kernel for OfShare<F> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.evaluate_many(&[s]).swap_remove(0)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.1(&self.0, frequencies)
    }
}
