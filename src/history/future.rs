//! The sums for the steps to come, in pages that are freed as the march passes them.

use crate::algebra::{par_add_product, view_mut};
use crate::runtime::Buffer;
use faer::MatRef;

/// A page holds at least this many numbers, and at least this part of the run.
const LEAST_PAGE: usize = 1 << 20;
const MOST_PAGES: usize = 16;

pub(super) struct Future {
    pages: Vec<Buffer<f64>>,
    dimension: usize,
    /// The stage values in a page, and in the run.
    page: usize,
    columns: usize,
}

impl Future {
    pub fn new(dimension: usize, stages: usize, steps: usize) -> Self {
        let columns = steps * stages;
        let page = columns.div_ceil(MOST_PAGES).max(LEAST_PAGE.div_ceil(dimension)).next_multiple_of(stages);
        let pages =
            (0..columns).step_by(page).map(|first| Buffer::zeros(dimension * page.min(columns - first)));
        Self { pages: pages.collect(), dimension, page, columns }
    }

    /// Copies out the stage values of one step, from the `first` on.
    pub fn read(&self, first: usize, out: &mut [f64]) {
        out.copy_from_slice(
            &self.pages[first / self.page][first % self.page * self.dimension..][..out.len()],
        );
    }

    /// Adds `a·b` to the stage values from the `first` on, as far as the run goes.
    pub fn add_product(&mut self, first: usize, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
        let (mut start, end) = (first, self.columns.min(first + b.ncols()));
        while start < end {
            let (page, within) = (&mut self.pages[start / self.page], start % self.page);
            let count = (self.page - within).min(end - start);
            let out = view_mut(&mut page[within * self.dimension..], self.dimension, count);
            par_add_product(out, a, b.subcols(start - first, count));
            start += count;
        }
    }

    /// Gives up the stage values before the `first`.
    pub fn forget(&mut self, first: usize) {
        self.pages[..first / self.page].fill_with(Buffer::default);
    }
}
