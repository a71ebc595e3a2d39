//! All that a pass over the pairs reads.

use super::far::{self, Block};
use super::near::{self, Entry};
use super::partition::StoredPartition;
use crate::Ranks;
use crate::toolkit::threads;

pub(super) struct Coefficients {
    pub ranks: Ranks,
    /// By tile of columns, each of which only its owner has.
    pub owners: Vec<usize>,
    pub near: Vec<Vec<Entry>>,
    pub far: Vec<Vec<Block>>,
}

impl Coefficients {
    pub fn new(partition: &StoredPartition, ranks: &Ranks) -> Self {
        let (near, far) = (near::entries(partition, ranks), far::blocks(partition, ranks));
        Self { ranks: ranks.clone(), owners: partition.owners(ranks), near, far }
    }

    /// What each rank takes, and what they split.
    pub fn bytes(partition: &StoredPartition) -> (f64, f64) {
        let blocks: usize = (0..partition.columns.tiles())
            .map(|tile| partition.rows.tiles() - partition.first_row(tile))
            .sum();
        // The lists of near entries have room to grow until they are complete.
        let near = 1.5 * partition.near_windows() * size_of::<Entry>() as f64;
        let elements = partition.form.test.elements.len() + partition.form.trial.elements.len();
        // Each thread also sums the entries of a few patches.
        let patches = near.min(2e7 * threads() as f64);
        (patches + 600.0 * elements as f64, blocks as f64 * size_of::<Block>() as f64 + near)
    }
}
