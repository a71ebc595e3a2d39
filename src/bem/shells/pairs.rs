//! All that a pass over the pairs reads, tile of sources by tile.

use super::far::{Sources, Stencils, Targets};
use super::near::{self, Entry, Stored};
use super::partition::Partition;
use crate::Ranks;
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::DEGREES;
use crate::toolkit::{map_all, poll, threads};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// The bytes of each function's geometry, and those that each thread needs while it integrates.
const BYTES_PER_PATCH: usize = 1500;
const BYTES_PER_THREAD: f64 = 3e7;

pub(super) struct Tile {
    far: Sources,
    /// The tiles of targets with near pairs, in rising order. Each target has a bit for each source that it is near.
    pub masks: Vec<(usize, [u16; TILE])>,
    /// The lanes past the last source.
    padding: u16,
}

pub(super) struct Pairs {
    pub partition: Arc<Partition>,
    pub ranks: Ranks,
    /// The tiles of sources that this rank has. The others have no pairs here.
    pub of_rank: Vec<usize>,
    pub tiles: Vec<Tile>,
    pub near: Vec<Stored>,
}

impl Pairs {
    pub fn new(partition: Arc<Partition>, ranks: &Ranks) -> Self {
        let (Partition { sources, targets, grid, .. }, near) =
            (&*partition, near::entries(&partition, ranks));
        let tile = |index: usize| {
            let (members, mut masks) =
                (sources.tiles[index].1.clone(), BTreeMap::<usize, [u16; TILE]>::new());
            for patch in members.clone().filter(|_| ranks.owns(index)) {
                for target in partition
                    .near(sources.all[patch].function)
                    .flat_map(|(i, _)| &targets.supports[i].patches)
                {
                    masks.entry(target / TILE).or_default()[target % TILE] |= 1 << (patch % TILE);
                }
            }
            Tile {
                far: Sources::new(sources, index, grid.spacing),
                masks: masks.into_iter().collect(),
                padding: (u32::MAX << members.len()) as u16,
            }
        };
        let all = 0..sources.tiles.len();
        let (of_rank, tiles) =
            (all.clone().filter(|&index| ranks.owns(index)).collect(), map_all(all, usize::MAX, tile));
        Self { partition, ranks: ranks.clone(), of_rank, tiles, near }
    }

    /// What each rank takes, and what they split.
    pub fn bytes(partition: &Partition) -> (f64, f64) {
        let (patches, near) = (
            partition.sources.all.len() + partition.targets.all.len(),
            partition.near_runs * size_of::<Entry>() as f64,
        );
        ((BYTES_PER_PATCH * patches) as f64 + near.min(BYTES_PER_THREAD * threads() as f64), near)
    }

    /// Those of the sources of a `tile`, for some `targets` that share theirs.
    #[inline]
    pub fn stencils<'a>(
        &self,
        tile: usize,
        targets: Range<usize>,
        room: &'a mut [Stencils; TILE],
    ) -> &'a mut [Stencils] {
        let (Tile { far, masks, padding, .. }, patches) = (&self.tiles[tile], &self.partition.targets);
        let found = masks.binary_search_by_key(&(targets.start / TILE), |mask| mask.0);
        let near = found.map_or([0; TILE], |index| masks[index].1).map(|mask| mask | padding);
        let (pole, near) = (patches.tiles[targets.start / TILE].0, &near[targets.start % TILE..]);
        far.stencils(&self.partition.grid, Targets { pole, patches: &patches.all[targets], near }, room)
    }

    /// For each source of a `tile` and each term, the sum of the coefficients in its rows times their `weights`.
    pub fn column_sums(&self, tile: usize, weights: &[f64]) -> Vec<Vec<f64>> {
        poll();
        let Partition { targets, grid, .. } = &*self.partition;
        let (mut sums, mut room) = (vec![vec![0.0; grid.terms() + DEGREES]; TILE], Default::default());
        let weight = |target: usize| weights[targets.all[target].function];
        for entry in &self.near[tile].entries {
            let (run, weight) =
                (sums[entry.lane()][entry.term()..].iter_mut(), weight(entry.target as usize));
            run.zip(entry.coefficients)
                .for_each(|(sum, coefficient)| *sum += weight * f64::from(coefficient));
        }
        for (_, members) in
            targets.tiles.iter().filter(|(_, members)| members.clone().any(|target| weight(target) != 0.0))
        {
            for (stencils, weight) in
                self.stencils(tile, members.clone(), &mut room).iter().zip(members.clone().map(weight))
            {
                for (lane, sums) in sums.iter_mut().enumerate() {
                    let run =
                        sums[(stencils.terms[lane] as usize).min(grid.terms())..][..grid.stencil].iter_mut();
                    run.zip(&stencils.coefficients)
                        .for_each(|(sum, row)| *sum += weight * f64::from(row[lane]));
                }
            }
        }
        sums
    }
}
