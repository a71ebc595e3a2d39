//! The shells at one frequency, as an operator. At the frequencies of `W_0` it is short-ranged, and so sparse.
//!
//! Each tile keeps its nearest blocks. Where a long step reaches farther, the other blocks are worked out for each
//! product, so that memory still grows like the number of triangles.

use super::block::{Plane, Product, Scalars, Stretch, add_stretch};
use super::near::Tiles;
use super::partition::Partition;
use super::preconditioner::{Preconditioner, SUBDOMAIN};
use crate::bem::quadrature::tree::TILE;
use crate::faer::{ColRef, MatMut, MatRef};
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use crate::{CallbackError, Complex64, Error, Operator};
use pulp::Arch;
use std::sync::{Arc, OnceLock};

/// The far blocks that are kept, per tile of sources on average.
const KEPT: usize = 96;

pub(super) struct Combined {
    partition: Arc<Partition>,
    tiles: Arc<Tiles>,
    scalars: Scalars,
    columns: Vec<Column>,
    /// Made for the first solve.
    preconditioner: OnceLock<Preconditioner>,
}

/// The blocks of a tile of sources.
#[derive(Default)]
struct Column {
    /// The tiles of targets that are kept, in rising order, and their planes.
    kept: Vec<usize>,
    planes: Vec<Plane>,
    /// Whether there are others.
    is_partial: bool,
}

/// The distance up to which blocks are kept, and about how many those are.
fn kept_distance(partition: &Partition, scalars: &Scalars) -> (f64, usize) {
    let tiles = partition.sources.tree.tiles.len();
    let sampled = (0..tiles).step_by(tiles.div_ceil(200));
    let mut distances: Vec<f64> =
        sampled.clone().flat_map(|tile| scalars.reached(partition, tile)).map(|reach| reach.1).collect();
    distances.sort_unstable_by(f64::total_cmp);
    let limit = distances.get(KEPT * sampled.len()).copied().unwrap_or(f64::MAX);
    (limit, distances.partition_point(|&distance| distance <= limit) * tiles / sampled.len())
}

impl Combined {
    pub fn new(partition: Arc<Partition>, tiles: Arc<Tiles>, scalars: &[Complex64]) -> Self {
        let scalars = Scalars::new(&partition, scalars);
        // Only a solve applies a value more than a few times.
        let limit = if partition.is_symmetric() { kept_distance(&partition, &scalars).0 } else { -1.0 };
        let column = |tile: usize| {
            if !tiles.ranks.owns(tile) {
                return Column::default();
            }
            let (near, far): (Vec<_>, Vec<_>) =
                scalars.reached(&partition, tile).partition(|reach| reach.1 <= limit);
            let always =
                tiles.sources[tile].near_tiles().filter(|&other| other >= tile || !partition.is_symmetric());
            let mut kept = Vec::from_iter(near.iter().map(|reach| reach.0).chain(always));
            kept.sort_unstable();
            kept.dedup();
            let mut planes = vec![Plane::default(); kept.len() * scalars.planes()];
            for (&other, planes) in kept.iter().zip(planes.chunks_exact_mut(scalars.planes())) {
                scalars.fill(&partition, &tiles, (tile, other), planes);
            }
            Column { kept, planes, is_partial: !far.is_empty() }
        };
        let columns = map_all(0..tiles.sources.len(), usize::MAX, column);
        Self { partition, tiles, scalars, columns, preconditioner: OnceLock::new() }
    }

    /// The memory of a value that is solved with.
    pub fn bytes(partition: &Partition, scalars: &[Complex64]) -> f64 {
        let scalars = Scalars::new(partition, scalars);
        let blocks = kept_distance(partition, &scalars).1.max(partition.near_pairs * 2 / (TILE * TILE));
        (blocks * scalars.planes() * size_of::<Plane>() + (8 * SUBDOMAIN + 400) * partition.sources.len())
            as f64
    }

    fn times(&self, x: &[Complex64], y: &mut [Complex64]) {
        let Self { partition, tiles, scalars, columns, .. } = self;
        let (sources, targets, zeros) = (&partition.sources, &partition.targets, [[0.0; TILE]; 2]);
        let mut on_tiles: Vec<Stretch> = vec![zeros; columns.len()];
        for (patch, &owner) in sources.owners.iter().enumerate() {
            let [re, im] = &mut on_tiles[patch / TILE];
            (re[patch % TILE], im[patch % TILE]) = (x[owner].re, x[owner].im);
        }
        let (threads, arch) = (threads().min(tiles.of_rank.len()), Arch::new());
        let shares = map_all(0..threads, 64 * sources.len(), |thread| {
            let (mut sums, mut fresh) =
                (vec![zeros; targets.tree.tiles.len()], vec![Plane::default(); scalars.planes()]);
            for &tile in tiles.of_rank.iter().skip(thread).step_by(threads) {
                poll();
                let (column, mut back) = (&columns[tile], zeros);
                let mut add = |other: usize, planes: &[Plane]| {
                    let mirror =
                        (partition.is_symmetric() && other != tile).then(|| (&on_tiles[other], &mut back));
                    arch.dispatch(Product { planes, x: &on_tiles[tile], y: &mut sums[other], mirror });
                };
                let kept = column.kept.iter().zip(column.planes.chunks_exact(scalars.planes()));
                kept.for_each(|(&other, planes)| add(other, planes));
                for (other, _) in
                    column.is_partial.then(|| scalars.reached(partition, tile)).into_iter().flatten()
                {
                    if column.kept.binary_search(&other).is_err() {
                        scalars.fill(partition, tiles, (tile, other), &mut fresh);
                        add(other, &fresh);
                    }
                }
                if partition.is_symmetric() {
                    add_stretch(&mut sums[tile], &back);
                }
            }
            sums
        });
        y.fill(Complex64::ZERO);
        for (patch, &owner) in targets.owners.iter().enumerate() {
            for [re, im] in shares.iter().map(|sums| &sums[patch / TILE]) {
                y[owner] += scalars.unit * Complex64::new(re[patch % TILE], im[patch % TILE]);
            }
        }
        tiles.ranks.sum(bytemuck::cast_slice_mut(y));
    }

    /// The entry of two patches of a symmetric matrix, if this rank keeps it.
    fn entry(&self, a: usize, b: usize) -> Complex64 {
        let (target, source) = (a.max(b), a.min(b));
        let (Column { kept, planes, .. }, count) = (&self.columns[source / TILE], self.scalars.planes());
        let Ok(index) = kept.binary_search(&(target / TILE)) else { return Complex64::ZERO };
        let part = |k: usize| {
            if k < count { planes[index * count + k].0[target % TILE][source % TILE] } else { 0.0 }
        };
        self.scalars.unit * Complex64::new(part(0).into(), part(1).into())
    }

    /// GMRES, with each equation divided by its triangle's area, so that small triangles count as much as large ones.
    fn solve_one(&self, x: &mut [Complex64]) -> Result<(), Error> {
        // Not `get_or_init`: a thread that waits inside it may be the one the build is waiting for.
        let preconditioner = self.preconditioner.get().unwrap_or_else(|| {
            // A split triangle's first patch holds all of its near pairs.
            let (first, around) =
                (&self.partition.sources.first, |tile| neighbourhood(&self.partition, &self.tiles, tile));
            let (ranks, sizes) = (&self.tiles.ranks, (self.columns.len(), x.len()));
            let built = Preconditioner::new(
                ranks,
                sizes,
                |tile| ranks.owner(tile),
                around,
                |a, b| self.entry(first[a], first[b]),
            );
            self.preconditioner.get_or_init(|| built)
        });
        let areas: Vec<f64> = self.partition.triangles.iter().map(|triangle| triangle.area()).collect();
        preconditioner.solve(|x, y| self.times(x, y), &areas, x)
    }
}

/// The number of triangles whose first patch is in `tile`, and those triangles followed by the closest others.
fn neighbourhood(partition: &Partition, tiles: &Tiles, tile: usize) -> (usize, Vec<usize>) {
    let (Partition { sources, triangles, .. }, entries) = (partition, &tiles.sources[tile].entries);
    let patches = tile * TILE..sources.len().min((tile + 1) * TILE);
    let mut chosen =
        Vec::from_iter(patches.filter_map(|p| Some(sources.owners[p]).filter(|&k| sources.first[k] == p)));
    let (members, others) =
        (chosen.len(), entries.chunk_by(|a, b| a.target == b.target).map(|run| run[0].target as usize));
    let separation = |other: usize| {
        let (a, inner) = (&triangles[other], chosen.iter().map(|&k| &triangles[k]));
        (inner.map(|b| (a.centre - b.centre).norm() / (a.radius + b.radius)).fold(f64::MAX, f64::min), other)
    };
    let mut ranked = Vec::from_iter(
        others.filter(|other| other / TILE != tile).map(|other| separation(sources.owners[other])),
    );
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    chosen.extend(ranked.iter().map(|other| other.1).take(SUBDOMAIN - members));
    (members, chosen)
}

impl Operator for Combined {
    fn shape(&self) -> (usize, usize) {
        self.partition.shape()
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let mut image = vec![Complex64::ZERO; y.nrows()];
        for (x, mut y) in x.col_iter().zip(y.col_iter_mut()) {
            self.times(&Vec::from_iter(x.iter().copied()), &mut image);
            y.copy_from(ColRef::from_slice(&image));
        }
        Ok(())
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        for mut column in x.col_iter_mut().filter(|_| self.partition.is_symmetric()) {
            let mut entries = Vec::from_iter(column.as_ref().iter().copied());
            self.solve_one(&mut entries)?;
            column.copy_from(ColRef::from_slice(&entries));
        }
        Ok(self.partition.is_symmetric())
    }
}
