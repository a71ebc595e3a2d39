//! Near pairs: their exact distributions, projected on the windows and stored tile by tile.

use super::far::{Shape, Sources};
use super::partition::{Partition, Rows};
use crate::Ranks;
use crate::bem::delivery::deliver;
use crate::bem::mesh::geometry::gauss;
use crate::bem::numeric::pieces;
use crate::bem::quadrature::overlap::of_all_ranks;
use crate::bem::quadrature::pairs::{Galerkin, point_column};
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::{DEGREES, Piece, legendre};
use crate::toolkit::map_all;
use std::array::from_fn;
use std::collections::BTreeMap;
use std::sync::LazyLock;

/// Exact for the product of two of a window's polynomials.
pub(super) static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(DEGREES));

/// One window of one pair.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// The target patch.
    pub target: u32,
    /// The window's first term times `TILE`, plus the source's lane.
    pub slot: u32,
    /// Over the target's mass.
    pub coefficients: [f32; DEGREES],
}

/// A tile of sources.
pub(super) struct Tile {
    pub far: Sources,
    /// By rising target.
    pub entries: Vec<Entry>,
    /// The tiles of targets with near pairs, in rising order. Each target has a bit for each source that it is near.
    masks: Vec<(usize, [u16; TILE])>,
    /// The lanes past the last source.
    padding: u16,
}

impl Tile {
    pub fn near_tiles(&self) -> impl Iterator<Item = usize> {
        self.masks.iter().map(|mask| mask.0)
    }

    /// For each target of a `tile`, the lanes that are not far pairs.
    #[inline]
    pub fn masks(&self, tile: usize) -> [u16; TILE] {
        let found = self.masks.binary_search_by_key(&tile, |mask| mask.0);
        found.map_or([0; TILE], |index| self.masks[index].1).map(|mask| mask | self.padding)
    }
}

/// All that a pass over the pairs reads.
pub(super) struct Tiles {
    pub ranks: Ranks,
    /// The tiles of sources that this rank has. The others have no pairs here.
    pub of_rank: Vec<usize>,
    pub sources: Vec<Tile>,
    pub shapes: Vec<Shape<f32>>,
}

/// A row, a window and its moments.
type Projected = (u32, u32, [f32; DEGREES]);

impl Tiles {
    pub fn new(partition: &Partition, ranks: &Ranks) -> Self {
        let Partition { sources, targets, grid, .. } = partition;
        log::info!("integrating {} near pairs", partition.near_pairs);
        let (columns, mut patches_of) = (integrate(partition, ranks), vec![Vec::new(); targets.first.len()]);
        targets.owners.iter().enumerate().for_each(|(patch, &owner)| patches_of[owner].push(patch));
        let tile = |index: usize| {
            let patches = index * TILE..sources.len().min((index + 1) * TILE);
            let (mut entries, mut masks) = (Vec::new(), BTreeMap::<usize, [u16; TILE]>::new());
            for (lane, patch) in patches.clone().enumerate().filter(|_| ranks.owns(index)) {
                let j = sources.owners[patch];
                partition.for_each_near(j, |i, _, _| {
                    patches_of[i].iter().for_each(|target| {
                        masks.entry(target / TILE).or_default()[target % TILE] |= 1 << lane
                    });
                    let (row, column) =
                        if partition.is_symmetric() && i < j { (j, &columns[i]) } else { (i, &columns[j]) };
                    let from_row = column[column.partition_point(|pair| (pair.0 as usize) < row)..].iter();
                    let (target, mass) = (targets.first[i], targets.masses[targets.first[i]] as f32);
                    for (_, window, moments) in
                        from_row.take_while(|pair| pair.0 as usize == row && sources.first[j] == patch)
                    {
                        let slot = window * (DEGREES * TILE) as u32 + lane as u32;
                        entries.push(Entry {
                            target: target as u32,
                            slot,
                            coefficients: moments.map(|moment| moment / mass),
                        });
                    }
                });
            }
            entries.sort_unstable_by_key(|entry| (entry.target, entry.slot));
            entries.shrink_to_fit();
            let padding = (u32::MAX << patches.len()) as u16;
            let far = Sources::new(&sources.simplices[patches], sources.tree.tiles[index], grid.spacing);
            Tile { far, entries, masks: masks.into_iter().collect(), padding }
        };
        let shapes = targets.simplices.iter().map(|target| Shape::of(target, grid.spacing)).collect();
        let all = 0..sources.tree.tiles.len();
        let of_rank = all.clone().filter(|&index| ranks.owns(index)).collect();
        Self { ranks: ranks.clone(), of_rank, sources: map_all(all, 256 * sources.len(), tile), shapes }
    }
}

/// Each column's near pairs by rising row; of a symmetric matrix only the lower triangle. A rank gets the pairs of
/// which it has a source.
fn integrate(partition: &Partition, ranks: &Ranks) -> Vec<Vec<Projected>> {
    let (Partition { triangles, grid, sources, .. }, work) = (partition, 4096 * partition.near_pairs);
    let owner = |j: usize| ranks.owner(sources.first[j] / TILE);
    let near = |j: usize| {
        let mut rows = Vec::new();
        if owner(j) == ranks.rank() {
            partition
                .for_each_near(j, |i, _, _| rows.extend((i >= j || !partition.is_symmetric()).then_some(i)));
        }
        rows.sort_unstable();
        rows.into_iter()
    };
    match &partition.rows {
        Rows::Points(points) => map_all(0..triangles.len(), work, |j| {
            project(&point_column(&triangles[j], points, near(j)), &grid.ends)
        }),
        Rows::Triangles { least_gap } => {
            let pairs = Galerkin::new(triangles);
            let column = |j: usize| {
                let (pieces, overlaps) = pairs.column(j, near(j));
                (project(&pieces, &grid.ends), overlaps)
            };
            let (mut columns, overlaps): (Vec<_>, Vec<_>) =
                map_all(0..triangles.len(), work, column).into_iter().unzip();
            if ranks.size() > 1 {
                send_to_rows(ranks, owner, &mut columns);
            }
            for piece in pairs.missing_energy(of_all_ranks(ranks, overlaps.concat()).into_iter(), *least_gap)
            {
                columns[piece.row()].splice(0..0, project(&[piece], &grid.ends));
            }
            columns
        }
    }
}

/// Copies each pair of this rank's `columns` to the `owner` of its row, a small part at a time.
fn send_to_rows(ranks: &Ranks, owner: impl Fn(usize) -> usize, columns: &mut [Vec<Projected>]) {
    const HEAD: usize = 3;
    for part in pieces(0..columns.len(), columns.len().div_ceil(16)) {
        let mut records = Vec::new();
        for j in part.filter(|&j| owner(j) == ranks.rank()) {
            for &(row, window, moments) in
                columns[j].iter().filter(|pair| owner(pair.0 as usize) != ranks.rank())
            {
                let head = [j as f64, row.into(), window.into()];
                let record: [f64; HEAD + DEGREES] =
                    from_fn(|k| if k < HEAD { head[k] } else { moments[k - HEAD].into() });
                records.push((owner(row as usize), record));
            }
        }
        for [j, row, window, moments @ ..] in deliver(ranks, records) {
            columns[j as usize].push((row as u32, window as u32, moments.map(|moment| moment as f32)));
        }
    }
}

/// The Legendre moments of each row's `pieces` on the windows with these `ends`.
fn project(pieces: &[Piece], ends: &[f64]) -> Vec<Projected> {
    let (mut projected, mut sums) = (Vec::new(), vec![[0.0; DEGREES]; ends.len() - 1]);
    for of_row in pieces.chunk_by(|a, b| a.row() == b.row()) {
        let (mut first, mut last) = (usize::MAX, 0);
        for piece in of_row {
            let (start, width) = piece.span();
            let nearest = ends.partition_point(|&end| end <= start) - 1;
            for window in (nearest..sums.len()).take_while(|&window| ends[window] < start + width) {
                let (low, high) = (ends[window].max(start), ends[window + 1].min(start + width));
                for &(node, weight) in RULE.iter() {
                    let r = low + node * (high - low);
                    let polynomials = legendre(2.0 * (r - start) / width - 1.0);
                    let density: f64 =
                        (0..DEGREES).map(|n| (2 * n + 1) as f64 * piece.moments[n] * polynomials[n]).sum();
                    let values = legendre(2.0 * (r - ends[window]) / (ends[window + 1] - ends[window]) - 1.0);
                    let mass = density * weight * (high - low) / width;
                    sums[window].iter_mut().zip(values).for_each(|(sum, value)| *sum += mass * value);
                }
                (first, last) = (first.min(window), last.max(window));
            }
        }
        for (window, sum) in sums.iter_mut().enumerate().take(last + 1).skip(first) {
            projected.push((
                of_row[0].row() as u32,
                window as u32,
                std::mem::take(sum).map(|moment| moment as f32),
            ));
        }
    }
    projected.shrink_to_fit();
    projected
}
