//! The operations that all ranks take part in, from the calling thread and inside a [job](Ranks::together).
//!
//! A rank that is alone sends nothing. If another has failed, each of these unwinds to the job.

use super::group::Ranks;
use crate::error::{Result, require};
use faer::{MatMut, MatRef};

impl Ranks {
    /// Replaces the `numbers` by their sums over the ranks.
    ///
    /// All ranks call this and the other messages in the same order, from the calling thread, and inside a
    /// [job](Self::together) or a solver's call.
    #[inline]
    pub fn sum(&self, numbers: &mut [f64]) {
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
        self.gather(if self.rank() == root { numbers } else { Vec::new() })
    }

    /// The `numbers` of all ranks, one after the other.
    pub fn gather(&self, numbers: Vec<f64>) -> Vec<f64> {
        let Some(team) = &self.team else { return numbers };
        team.begin("gather").gather(&numbers)
    }

    /// The least and the largest of the ranks' `number`.
    pub(crate) fn extremes(&self, number: f64) -> (f64, f64) {
        let Some(team) = &self.team else { return (number, number) };
        let all = team.begin("extremes").one_of_each(number).into_iter();
        all.fold((number, number), |(least, largest), other| (least.min(other), largest.max(other)))
    }

    /// Sends each rank its one of the `parcels`, and returns those that came, in the order of their senders.
    pub fn exchange(&self, mut parcels: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let Some(team) = &self.team else { return parcels };
        let communicator = &team.begin("exchange").communicator;
        // In each round the numbers of two partners have the same sum, so every pair meets once.
        let partners = (0..team.size).map(|round| (round + team.size - team.rank) % team.size);
        for partner in partners.filter(|&partner| partner != team.rank) {
            let parcel = &mut parcels[partner];
            let mut length = [parcel.len() as f64];
            communicator.swap(&mut length, partner);
            parcel.resize(parcel.len().max(length[0] as usize), 0.0);
            parcel
                .chunks_mut(communicator.longest_message())
                .for_each(|part| communicator.swap(part, partner));
            parcel.truncate(length[0] as usize);
            parcel.shrink_to_fit();
        }
        parcels
    }

    /// This rank's `outcome` if none has failed, and otherwise the first error. The job can go on after that.
    pub(crate) fn share<T>(&self, outcome: Result<T>) -> Result<T> {
        let Some(team) = &self.team else { return outcome };
        team.begin_unless("share", outcome)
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
    pub fn require_same(&self, settings: impl FnOnce() -> String) -> Result<()> {
        let Some(team) = &self.team else { return Ok(()) };
        let here = settings();
        let first =
            team.begin("require_same").gather_bytes(if team.rank == 0 { here.as_bytes() } else { &[] });
        let first = String::from_utf8_lossy(&first);
        self.share(require(here == first, "ranks", || {
            let mut pairs = here.split(", ").zip(first.split(", "));
            let (here, first) = pairs.find(|(here, first)| here != first).unwrap_or((&here, &first));
            format!("rank {} has `{here}` where rank 0 has `{first}`; give all the same settings", team.rank)
        }))
    }
}
