//! All that a pass over the pairs reads.

use super::far::{self, Block};
use super::layout::Layout;
use super::near::{self, Entry};

pub(super) struct Coefficients {
    /// By tile of columns.
    pub near: Vec<Vec<Entry>>,
    pub far: Vec<Vec<Block>>,
}

impl Coefficients {
    pub fn new(layout: &Layout) -> Self {
        Self { near: near::entries(layout), far: far::blocks(layout) }
    }

    pub fn bytes(layout: &Layout) -> f64 {
        let blocks: usize =
            (0..layout.columns.tiles()).map(|tile| layout.rows.tiles() - layout.first_row(tile)).sum();
        // The lists of near entries have room to grow until they are complete.
        let near = 1.5 * layout.near_windows() * size_of::<Entry>() as f64;
        let elements = layout.form.test.elements.len() + layout.form.trial.elements.len();
        // Each thread also sums the entries of a few patches.
        let patches = near.min(2e7 * rayon::current_num_threads() as f64);
        blocks as f64 * size_of::<Block>() as f64 + near + patches + 600.0 * elements as f64
    }
}
