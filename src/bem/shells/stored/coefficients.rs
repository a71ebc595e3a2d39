//! All that a pass over the pairs reads.

use super::far::{self, Block};
use super::layout::Layout;
use super::near::{self, Entry};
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
    pub fn new(layout: &Layout, ranks: &Ranks) -> Self {
        let (near, far) = (near::entries(layout, ranks), far::blocks(layout, ranks));
        Self { ranks: ranks.clone(), owners: layout.owners(ranks), near, far }
    }

    /// What each rank takes, and what they split.
    pub fn bytes(layout: &Layout) -> (f64, f64) {
        let blocks: usize =
            (0..layout.columns.tiles()).map(|tile| layout.rows.tiles() - layout.first_row(tile)).sum();
        // The lists of near entries have room to grow until they are complete.
        let near = 1.5 * layout.near_windows() * size_of::<Entry>() as f64;
        let elements = layout.form.test.elements.len() + layout.form.trial.elements.len();
        // Each thread also sums the entries of a few patches.
        let patches = near.min(2e7 * threads() as f64);
        (patches + 600.0 * elements as f64, blocks as f64 * size_of::<Block>() as f64 + near)
    }
}
