//! Near pairs: their exact distributions, on windows and in stencils, stored tile by tile.
//!
//! A stencil takes up the derivatives in the kernels, so that the same signals serve all four operators:
//!
//! ```text
//! (1 + s·r)·exp(-s·r) = (1 - r·∂_r)·exp(-s·r),      s²·exp(-s·r) = ∂_r²·exp(-s·r).
//! ```

use super::damping;
use super::grid::Grid;
use super::partition::Partition;
use crate::Ranks;
use crate::bem::delivery::deliver;
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::{DEGREES, Factor, Moments, add_moments, taylor_moments};
use crate::bem::quadrature::{Key, Rows};
use crate::toolkit::map_all;
use std::array::from_fn;
use std::ops::Range;

/// The numbers that place an entry in a message.
const HEAD: usize = 3;

/// The coefficients of one pair in a run of terms.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// The target patch.
    pub target: u32,
    /// The first term times `TILE`, plus the source's lane.
    slot: u32,
    pub coefficients: [f32; DEGREES],
}

impl Entry {
    /// With the tile of its `source` patch.
    pub fn new(target: usize, source: usize, term: usize, coefficients: Moments) -> (usize, Self) {
        let slot = (term * TILE + source % TILE) as u32;
        (
            source / TILE,
            Self {
                target: target as u32,
                slot,
                coefficients: coefficients.map(|coefficient| coefficient as f32),
            },
        )
    }

    #[inline]
    fn place(&self) -> u64 {
        u64::from(self.slot) << 32 | u64::from(self.target)
    }

    #[inline(always)]
    pub fn term(&self) -> usize {
        self.slot as usize / TILE
    }

    #[inline(always)]
    pub fn lane(&self) -> usize {
        self.slot as usize % TILE
    }
}

/// Those of a tile of sources, by rising term.
#[derive(Clone, Default)]
pub(super) struct Stored {
    pub entries: Vec<Entry>,
    /// Each first term, and its entries.
    pub runs: Vec<(usize, Range<usize>)>,
}

/// For each tile of sources. Only those of this rank have any.
pub(super) fn entries(partition: &Partition, ranks: &Ranks) -> Vec<Stored> {
    let Partition { form, sources, targets, grid, .. } = partition;
    log::info!("integrating {} near pairs", partition.near_pairs);
    let distinct = |mut numbers: Vec<usize>| {
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    };
    let partners = |element: usize| {
        let rows = form.trial.shapes[element].iter().flat_map(|shape| partition.near(shape.function));
        let rows = distinct(rows.map(|row| row.0).collect());
        distinct(rows.iter().flat_map(|&row| &targets.supports[row].elements).copied().collect())
    };
    let mut tiles = vec![Stored::default(); sources.tiles.len()];
    let take = |packed: Vec<Vec<(usize, Entry)>>| add(&mut tiles, of_this_rank(ranks, packed));
    form.entries(
        ranks,
        (Rows::Functions, partners, Some(&grid.ends)),
        |entries| pack(partition, &entries),
        take,
    );
    let mut dampers = Vec::new();
    damping::for_each_entry(partition, |term, row, column, entry| {
        let coefficients = from_fn(|place| if place == term { entry } else { 0.0 });
        dampers.extend(
            Some(Entry::new(targets.first(row), sources.first(column), 0, coefficients))
                .filter(|entry| ranks.owns(entry.0)),
        );
    });
    add(&mut tiles, vec![dampers]);
    tiles
}

/// Shares each of the `entries` out between its windows and its stencil.
fn pack(partition: &Partition, entries: &[(Key, Moments)]) -> Vec<(usize, Entry)> {
    let (Partition { form, sources, targets, grid, .. }, mut packed) = (partition, Vec::new());
    for of_pair in entries.chunk_by(|a, b| (a.0.column, a.0.row) == (b.0.column, b.0.row)) {
        let (row, column) =
            (&targets.supports[of_pair[0].0.row as usize], &sources.supports[of_pair[0].0.column as usize]);
        // Some triangles of a far pair may lie in near ones too.
        let Some(share) = partition.share(row, column) else { continue };
        let mut add = |term: usize, factor: f64, moments: &Moments| {
            let (target, source, coefficients) =
                (row.patches[0], column.patches[0], moments.map(|moment| factor * moment));
            packed.push(Entry::new(target, source, term, coefficients));
            packed.extend(form.is_symmetric().then(|| Entry::new(source, target, term, coefficients)));
        };
        for (key, moments) in of_pair.iter().filter(|_| share > 0.0) {
            add(grid.window_term(key.window as usize, key.factor), share / grid.unit(key.factor), moments);
        }
        if share < 1.0 {
            let (term, coefficients) = stencil(grid, (row.centre - column.centre).norm(), of_pair);
            add(term, 1.0 - share, &coefficients);
        }
    }
    packed
}

/// The first term and the coefficients for the `windows` of a pair at this `distance`.
fn stencil(grid: &Grid, distance: f64, windows: &[(Key, Moments)]) -> (usize, Moments) {
    let ((term, middle, spacing), mut coefficients) = (grid.locate(distance), [0.0; DEGREES]);
    for (key, moments) in windows {
        let [start, end] = [0, 1].map(|side| (grid.ends[key.window as usize + side] - middle) / spacing);
        let moments = taylor_moments(moments, start, end);
        let before = |n: usize, back: usize| n.checked_sub(back).map_or(0.0, |n| moments[n]);
        for (n, duals) in grid.duals.iter().enumerate() {
            let moment = match key.factor {
                Factor::One => moments[n],
                Factor::Dipole => (1.0 - n as f64) * moments[n] - middle / spacing * before(n, 1),
                Factor::Inertia => before(n, 2) / (spacing * spacing),
            };
            add_moments(&mut coefficients, moment, duals);
        }
    }
    (term, coefficients)
}

/// Sends the entries of other ranks' tiles to those, and adds what comes.
fn of_this_rank(ranks: &Ranks, mut packed: Vec<Vec<(usize, Entry)>>) -> Vec<Vec<(usize, Entry)>> {
    let write = |(tile, Entry { target, slot, coefficients }): (usize, Entry)| {
        let head = [tile as f64, target.into(), slot.into()];
        (ranks.owner(tile), from_fn(|k| if k < HEAD { head[k] } else { coefficients[k - HEAD].into() }))
    };
    let read = |[tile, target, slot, coefficients @ ..]: [f64; HEAD + DEGREES]| {
        (
            tile as usize,
            Entry { target: target as u32, slot: slot as u32, coefficients: coefficients.map(|x| x as f32) },
        )
    };
    let for_others =
        packed.iter_mut().flat_map(|entries| entries.extract_if(.., |entry| !ranks.owns(entry.0)));
    let received = deliver(ranks, for_others.map(write).collect());
    packed.push(received.into_iter().map(read).collect());
    packed
}

/// Merges `more` entries into their `tiles`, which keep no room to spare.
pub(super) fn add(tiles: &mut [Stored], more: Vec<Vec<(usize, Entry)>>) {
    let mut by_tile = vec![Vec::new(); tiles.len()];
    more.into_iter().flatten().for_each(|(tile, entry)| by_tile[tile].push(entry));
    let changed = tiles.iter_mut().zip(by_tile).filter(|(_, more)| !more.is_empty());
    map_all(changed, usize::MAX, |(Stored { entries, runs }, mut more)| {
        more.sort_by_cached_key(Entry::place);
        more.append(entries);
        more.sort_by_key(Entry::place);
        more.dedup_by(|next, kept| {
            let is_same = next.place() == kept.place();
            let add =
                || kept.coefficients.iter_mut().zip(next.coefficients).for_each(|(sum, term)| *sum += term);
            is_same.then(add).is_some()
        });
        let place = |end: &mut usize, run: &[Entry]| {
            *end += run.len();
            Some((run[0].term(), *end - run.len()..*end))
        };
        (*entries, *runs) =
            (more.to_vec(), more.chunk_by(|a, b| a.term() == b.term()).scan(0, place).collect());
    });
}
