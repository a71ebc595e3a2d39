//! The operations that all ranks take part in, from the calling thread and inside a [job](Ranks::together).
//!
//! A rank that is alone sends nothing. If another has failed, each of these unwinds to the job.

use super::codec::{decode_text, encode_text};
use super::group::Ranks;
use super::wire::Parcels;
use crate::error::{Result, require};
use faer::{MatMut, MatRef};

impl Ranks {
    /// Replaces the `numbers` by their sums over the ranks.
    #[inline]
    pub(crate) fn sum(&self, numbers: &mut [f64]) {
        if let Some(team) = &self.team {
            team.begin(("sum", numbers.len())).sum(numbers);
        }
    }

    /// Adds to `out` what each rank's `part` adds to a matrix of that shape.
    pub(crate) fn add_parts(&self, mut out: MatMut<'_, f64>, part: impl FnOnce(MatMut<'_, f64>)) {
        if !self.are_several() {
            return part(out);
        }
        let ((rows, cols), mut sum) = (out.shape(), vec![0.0; out.nrows() * out.ncols()]);
        part(MatMut::from_column_major_slice_mut(&mut sum, rows, cols));
        self.sum(&mut sum);
        out += MatRef::from_column_major_slice(&sum, rows, cols);
    }

    /// The `numbers` of the `root`. Those of the others do not matter.
    pub(crate) fn broadcast(&self, numbers: Vec<f64>, root: usize) -> Vec<f64> {
        let Some(team) = &self.team else { return numbers };
        team.begin(("broadcast", root)).broadcast_list(numbers, root)
    }

    /// The `numbers` of all ranks, one after the other.
    pub(crate) fn gather(&self, numbers: Vec<f64>) -> Vec<f64> {
        let Some(team) = &self.team else { return numbers };
        team.begin("gather").gather(&numbers).numbers
    }

    /// The least and the largest of the ranks' `number`.
    pub(crate) fn extremes(&self, number: f64) -> (f64, f64) {
        let Some(team) = &self.team else { return (number, number) };
        let all = team.begin("extremes").one_of_each(number).into_iter();
        all.fold((number, number), |(least, largest), other| (least.min(other), largest.max(other)))
    }

    /// Sends a parcel to each rank, and returns those that came.
    pub(crate) fn exchange(&self, parcels: Parcels) -> Parcels {
        let Some(team) = &self.team else { return parcels };
        team.begin("exchange").exchange(&parcels)
    }

    /// Sends each of the `records` to its rank, and returns those that came, in the order that they left each rank.
    #[cfg(feature = "bem")]
    pub(crate) fn deliver<const N: usize>(&self, mut records: Vec<(usize, [f64; N])>) -> Vec<[f64; N]> {
        records.sort_by_key(|(rank, _)| *rank);
        let (mut records, mut parcels) = (records.into_iter().peekable(), Parcels::default());
        for rank in 0..self.size() {
            while let Some((_, record)) = records.next_if(|record| record.0 == rank) {
                parcels.numbers.extend(record);
            }
            parcels.seal();
        }
        drop(records);
        self.exchange(parcels).numbers.as_chunks().0.to_vec()
    }

    /// This rank's `outcome` if none has failed, and otherwise the first error. The job can go on after that.
    pub(crate) fn share<T>(&self, outcome: Result<T>) -> Result<T> {
        let Some(team) = &self.team else { return outcome };
        let (value, error) = match outcome {
            Ok(value) => (Some(value), None),
            Err(error) => (None, Some(error)),
        };
        team.begin_unless("share", error, false)?;
        Ok(value.expect("an error of this rank is an error of all"))
    }

    /// Ends the job unless all ranks have these very `numbers`.
    pub(crate) fn confirm(&self, numbers: impl IntoIterator<Item = f64>) {
        if let Some(team) = &self.team {
            let mix = |bits: u64, number: f64| {
                (bits.rotate_left(29) ^ number.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            };
            team.begin(("confirm", numbers.into_iter().fold(0, mix)));
        }
    }

    /// Refuses ranks whose `settings` differ: a list with commas, of which the error quotes one item.
    pub(crate) fn require_same(&self, settings: impl FnOnce() -> String) -> Result<()> {
        if !self.are_several() {
            return Ok(());
        }
        let own = settings();
        let first = decode_text(&self.broadcast(encode_text(&own).collect(), 0));
        self.share(require(own == first, "ranks", || {
            let mut pairs = own.split(", ").zip(first.split(", "));
            let (own, first) = pairs.find(|(own, first)| own != first).unwrap_or((&own, &first));
            format!("rank {} has `{own}` where rank 0 has `{first}`; give all the same settings", self.rank())
        }))
    }
}
