//! Real matrices of one pattern, stored by panels.
//!
//! A panel holds its share of every matrix, so the whole set can be combined panel by panel, in
//! place, and applied with one task per panel. Combinations are kept in fewer digits where their
//! slack allows. Each panel is on one rank.

use super::stored::{Block, Entries, Mixed, Report, Slot, StoredOperators};
use crate::algebra::{Column, Columns, Entry, entries_of, par_add_product, view, view_mut};
use crate::error::Result;
use crate::kernel::{Batch, Value};
use crate::plan::Stats;
use crate::runtime::ranks::Ranks;
use crate::runtime::{Buffer, map_all};
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

/// The entries of a matrix that one panel covers.
pub(super) trait Cover: Clone + Send + Sync + 'static {
    /// The distinct numbers among them.
    fn sources(&self) -> usize;

    fn slots(&self) -> Vec<Slot>;

    /// The rows of a product that they add to.
    fn rows_reached(&self) -> Range<usize>;

    /// Brings the kernel's `value` at `s` into the form that [`Self::read`] takes, once for all panels.
    fn arrange(&self, _value: &mut Value, _s: Complex64) -> Result<()> {
        Ok(())
    }

    /// Whether a value that has only these `rows` holds them.
    fn lies_in(&self, _rows: &Range<usize>) -> bool {
        true
    }

    /// Hands runs of sources to `put`, each with its first index. The `value` has the rows from the `first_row` on.
    fn read(&self, value: &Value, first_row: usize, put: impl FnMut(usize, &[Complex64]));

    /// Adds the product of these `sources` with `x` to `y`, which holds the rows reached.
    fn add_product(&self, sources: &[impl Entry], x: MatRef<'_, f64>, y: MatMut<'_, f64>);
}

pub(super) struct Panels<C> {
    pub ranks: Ranks,
    pub rows: usize,
    count: usize,
    /// The numbers stored per matrix, on all ranks.
    pub size: usize,
    /// The covers of each rank.
    dealt: Arc<[Vec<C>]>,
    /// The sources of this rank's covers, in one column per matrix.
    numbers: Vec<Columns>,
}

impl<C: Cover> Panels<C> {
    /// Room for `count` matrices of so many `rows`. Each cover in turn goes to the rank that has least.
    pub fn new(ranks: &Ranks, rows: usize, count: usize, covers: impl IntoIterator<Item = C>) -> Self {
        let (mut dealt, mut loads) = (vec![Vec::new(); ranks.size()], vec![0; ranks.size()]);
        for cover in covers {
            let rank = (0..ranks.size()).min_by_key(|&rank| loads[rank]).unwrap_or(0);
            loads[rank] += cover.sources();
            dealt[rank].push(cover);
        }
        let numbers =
            dealt[ranks.rank()].iter().map(|cover| Columns::zeros(cover.sources(), count)).collect();
        Self { ranks: ranks.clone(), rows, count, size: loads.iter().sum(), dealt: dealt.into(), numbers }
    }

    /// The same panels, with room for `count` matrices.
    pub fn with_room(&self, count: usize) -> Self {
        let numbers = self.covers().iter().map(|cover| Columns::zeros(cover.sources(), count)).collect();
        Self { ranks: self.ranks.clone(), dealt: self.dealt.clone(), numbers, count, ..*self }
    }

    /// This rank's.
    pub fn covers(&self) -> &[C] {
        &self.dealt[self.ranks.rank()]
    }

    fn panels(&self) -> impl ExactSizeIterator<Item = (&C, &Columns)> {
        self.covers().iter().zip(&self.numbers)
    }

    pub fn panels_mut(&mut self) -> impl Iterator<Item = (&C, &mut Columns)> {
        self.dealt[self.ranks.rank()].iter().zip(&mut self.numbers)
    }

    /// Adds the products of some `blocks` to `y`, with the operators that these `panels` hold. Each operator gets all its
    /// vectors at once, so it is read once.
    pub fn add_blocks<'p>(
        &self,
        panels: impl ExactSizeIterator<Item = (&'p C, &'p Columns)>,
        blocks: &[Block<'_>],
        y: MatMut<'_, f64>,
        stats: &mut Stats,
    ) {
        let products: usize = blocks.iter().map(|block| block.1.ncols()).sum();
        stats.operator_reads += blocks.len();
        stats.matvecs += products;
        let width = y.ncols();
        let shares = map_all(panels, self.size * (blocks.len() + products), |panel| {
            let rows = panel.0.rows_reached();
            let mut share = Mat::zeros(rows.len(), width);
            for (operator, x, outputs) in blocks {
                add_product(panel, *operator, *x, share.as_mut().subcols_mut(outputs.start, outputs.len()));
            }
            (rows, share)
        });
        self.ranks.add_parts(y, |mut y| {
            for (rows, share) in shares {
                let mut reached = y.as_mut().subrows_mut(rows.start, rows.len());
                reached += share;
            }
        });
    }

    /// Sends each rank its panels of the `batch`, one panel at a time so that the messages stay small.
    fn scatter(&mut self, Batch { first, values, rows, .. }: &Batch) {
        for panel in 0..self.dealt.iter().map(Vec::len).max().unwrap_or(0) {
            let parcel = |covers: &Vec<C>| {
                let Some(cover) = covers.get(panel).filter(|cover| cover.lies_in(rows)) else {
                    return vec![];
                };
                let mut parcel = vec![*first as f64; 1 + 2 * cover.sources() * values.len()];
                write_parts(cover, values, rows.start, &mut parcel[1..]);
                parcel
            };
            let received = self.ranks.exchange(self.dealt.iter().map(parcel).collect());
            for (&first, parts) in received.iter().filter_map(|parcel| parcel.split_first()) {
                let start = 2 * first as usize * self.dealt[self.ranks.rank()][panel].sources();
                self.numbers[panel].doubles_mut()[start..][..parts.len()].copy_from_slice(parts);
            }
        }
    }
}

/// Writes the real parts of a cover's sources and then the imaginary ones, for each of the `values` in turn.
fn write_parts(cover: &impl Cover, values: &[Value], first_row: usize, out: &mut [f64]) {
    for (value, parts) in values.iter().zip(out.chunks_exact_mut(2 * cover.sources())) {
        let (real, imaginary) = parts.split_at_mut(cover.sources());
        cover.read(value, first_row, |at, entries| {
            for ((real, imaginary), entry) in real[at..].iter_mut().zip(&mut imaginary[at..]).zip(entries) {
                (*real, *imaginary) = (entry.re, entry.im);
            }
        });
    }
}

pub(super) fn add_product(
    panel: (&impl Cover, &Columns),
    operator: usize,
    x: MatRef<'_, f64>,
    y: MatMut<'_, f64>,
) {
    match panel.1.column(operator) {
        Column::Double(sources) => panel.0.add_product(sources, x, y),
        Column::Single(sources) => panel.0.add_product(sources, x, y),
        Column::Fixed(sources, unit) => panel.0.add_product(sources, (x * faer::Scale(unit)).as_ref(), y),
    }
}

impl<C: Cover> StoredOperators for Panels<C> {
    fn count(&self) -> usize {
        self.count
    }

    fn store(&mut self, mut batch: Batch, nodes: &[Complex64]) -> Result<()> {
        let Batch { first, values, .. } = &mut batch;
        if let Some(cover) = self.dealt[0].first() {
            values.iter_mut().zip(&nodes[*first..]).try_for_each(|(value, &s)| cover.arrange(value, s))?;
        }
        if self.ranks.are_several() {
            self.scatter(&batch);
            return Ok(());
        }
        map_all(self.dealt[0].iter().zip(&mut self.numbers), values.len() * self.size, |(cover, numbers)| {
            write_parts(cover, values, 0, &mut numbers.doubles_mut()[2 * *first * cover.sources()..]);
        });
        Ok(())
    }

    fn combine(&mut self, mix: Mat<f64>, slack: &[f64], report: Report<'_>) -> Result<()> {
        self.ranks.confirm(entries_of(mix.as_ref()));
        let covers = &self.dealt[self.ranks.rank()];
        let (total, size, count) = (covers.len(), self.size as f64, mix.ncols());
        let largest = covers.iter().map(Cover::sources).max().unwrap_or(0);
        let mut scratch = Buffer::zeros(largest * count);
        // The narrow panels come first, so that the scratch grows only as rounding frees memory.
        for (done, (cover, numbers)) in covers.iter().zip(&mut self.numbers).rev().enumerate() {
            report(done, total)?;
            let sources = cover.sources();
            let (combined, old) = (&mut scratch[..sources * count], take(numbers).into_doubles());
            combined.fill(0.0);
            let table = view(&old, sources, self.count);
            par_add_product(view_mut(combined, sources, count), table, mix.as_ref());
            drop(old);
            // The squares of the panels' errors add up, and a source may stand for two entries.
            let share = (0.5 * sources as f64 / size).sqrt();
            *numbers =
                Columns::rounded(combined, sources, &Vec::from_iter(slack.iter().map(|slack| share * slack)));
        }
        self.count = count;
        Ok(())
    }

    fn images(&self, operators: Range<usize>, x: MatRef<'_, f64>, stats: &mut Stats) -> Result<Vec<f64>> {
        stats.operator_reads += operators.len();
        stats.matvecs += operators.len() * x.ncols();
        let mut images = vec![0.0; self.rows * x.ncols() * operators.len()];
        self.ranks.confirm(entries_of(x));
        let work = self.size * x.ncols() * operators.len();
        map_all(images.chunks_exact_mut(self.rows * x.ncols()).zip(operators), work, |(image, operator)| {
            let mut image = view_mut(image, self.rows, x.ncols());
            for panel in self.panels() {
                let rows = panel.0.rows_reached();
                add_product(panel, operator, x, image.as_mut().subrows_mut(rows.start, rows.len()));
            }
        });
        self.ranks.sum(&mut images);
        Ok(images)
    }

    fn duplicate(&self) -> Box<dyn StoredOperators> {
        let numbers = self.numbers.iter().map(Columns::duplicate).collect();
        Box::new(Self { ranks: self.ranks.clone(), dealt: self.dealt.clone(), numbers, ..*self })
    }

    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, stats: &mut Stats) -> Result<()> {
        self.add_blocks(self.panels(), &Vec::from_iter(batch.iter().flat_map(Mixed::blocks)), y, stats);
        Ok(())
    }

    fn into_entries(self: Box<Self>) -> Option<Box<dyn ExactSizeIterator<Item = Entries>>> {
        let Self { ranks, dealt, numbers, .. } = *self;
        let entries = move |(panel, numbers): (usize, Columns)| {
            let cover: &C = &dealt[ranks.rank()][panel];
            Entries { slots: cover.slots(), sources: cover.sources(), numbers: numbers.into_doubles() }
        };
        Some(Box::new(numbers.into_iter().enumerate().map(entries)))
    }
}
