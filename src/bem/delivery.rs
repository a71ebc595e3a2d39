//! Records that one rank works out and another keeps.

use crate::Ranks;

/// Sends each of the `records` to its rank, and returns those that came, in the order that they left each rank.
pub(super) fn deliver<const N: usize>(ranks: &Ranks, records: Vec<(usize, [f64; N])>) -> Vec<[f64; N]> {
    let mut parcels = vec![Vec::new(); ranks.size()];
    records.into_iter().for_each(|(rank, record)| parcels[rank].extend(record));
    ranks.exchange(parcels).iter().flat_map(|parcel| parcel.as_chunks().0).copied().collect()
}
