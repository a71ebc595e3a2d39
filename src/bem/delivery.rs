//! Records that one rank works out and another keeps.

use crate::Ranks;
use crate::toolkit::Parcels;

/// Sends each of the `records` to its rank, and returns those that came, in the order that they left each rank.
pub(super) fn deliver<const N: usize>(ranks: &Ranks, mut records: Vec<(usize, [f64; N])>) -> Vec<[f64; N]> {
    records.sort_by_key(|(rank, _)| *rank);
    let (mut records, mut parcels) = (records.into_iter().peekable(), Parcels::default());
    for rank in 0..ranks.size() {
        while let Some((_, record)) = records.next_if(|record| record.0 == rank) {
            parcels.numbers.extend(record);
        }
        parcels.seal();
    }
    drop(records);
    ranks.exchange(parcels).numbers.as_chunks().0.to_vec()
}
