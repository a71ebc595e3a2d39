//! The shells at one frequency, plus some sparse entries, as an operator. At the frequencies of `W_0` it is
//! short-ranged.
//!
//! Each tile keeps its nearest blocks. Where a long step reaches farther, the other blocks are worked out for each
//! product, so that memory still grows like the number of triangles.

use super::block::{Plane, Product, Scalars, Stretch, add_stretch};
use super::border::Border;
use super::pairs::Pairs;
use super::partition::Partition;
use super::patches::{Patch, Patches, Support};
use super::preconditioner::{Preconditioner, SUBDOMAIN};
use crate::bem::lazy::once;
use crate::bem::quadrature::tree::TILE;
use crate::faer::{ColRef, MatMut, MatRef};
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use crate::{CallbackError, Complex64, Error, Operator};
use pulp::Arch;
use std::sync::{Arc, OnceLock};

/// The far blocks that are kept, per tile of sources on average.
const KEPT: usize = 96;

/// Row by row, columns and their entries, which add up where they repeat.
pub(in crate::bem) type Entries = Vec<Vec<(usize, Complex64)>>;

pub(super) struct Combined {
    pairs: Arc<Pairs>,
    scalars: Scalars,
    columns: Vec<Column>,
    /// Every rank has them, and the first counts them.
    sparse: Entries,
    border: Option<Border>,
    copies: usize,
    /// Whether all blocks that matter are kept.
    is_whole: bool,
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
    pub fn new(
        pairs: Arc<Pairs>,
        scalars: &[Complex64],
        (sparse, border): (Entries, Option<Border>),
        copies: usize,
    ) -> Self {
        let (partition, is_symmetric) = (&*pairs.partition, pairs.partition.form.is_symmetric());
        let scalars = Scalars::new(partition, scalars);
        // Only a solve applies a value more than a few times.
        let limit = if is_symmetric { kept_distance(partition, &scalars).0 } else { -1.0 };
        let column = |tile: usize| {
            if !pairs.ranks.owns(tile) {
                return Column::default();
            }
            let (near, far): (Vec<_>, Vec<_>) =
                scalars.reached(partition, tile).partition(|reach| reach.1 <= limit);
            let always = pairs.tiles[tile]
                .masks
                .iter()
                .map(|mask| mask.0)
                .filter(|&other| other >= tile || !is_symmetric);
            let mut kept = Vec::from_iter(near.iter().map(|reach| reach.0).chain(always));
            kept.sort_unstable();
            kept.dedup();
            let (mut planes, mut room) =
                (vec![Plane::default(); kept.len() * scalars.planes()], Default::default());
            for (&other, planes) in kept.iter().zip(planes.chunks_exact_mut(scalars.planes())) {
                scalars.fill(&pairs, (tile, other), &mut room, planes);
            }
            for entry in &pairs.near[tile].entries {
                if let Ok(block) = kept.binary_search(&(entry.target as usize / TILE)) {
                    scalars.add(entry, &mut planes[block * scalars.planes()..]);
                }
            }
            Column { kept, planes, is_partial: !far.is_empty() }
        };
        let columns = map_all(0..pairs.tiles.len(), usize::MAX, column);
        Self {
            pairs,
            scalars,
            columns,
            sparse,
            border,
            copies,
            is_whole: limit == f64::MAX,
            preconditioner: OnceLock::new(),
        }
    }

    /// The memory of a value that is solved with.
    pub fn bytes(partition: &Partition, scalars: &[Complex64]) -> f64 {
        let scalars = Scalars::new(partition, scalars);
        let blocks = kept_distance(partition, &scalars).1.max(partition.near_pairs * 2 / (TILE * TILE));
        (blocks * scalars.planes() * size_of::<Plane>()
            + (8 * SUBDOMAIN + 1000) * partition.sources.all.len()) as f64
    }

    fn times(&self, x: &[Complex64], y: &mut [Complex64]) {
        match &self.border {
            Some(border) => border.times(x, y, |x, y| self.rounded_times(x, y)),
            None => self.rounded_times(x, y),
        }
    }

    fn rounded_times(&self, x: &[Complex64], y: &mut [Complex64]) {
        let (Self { pairs, scalars, columns, .. }, partition) = (self, &*self.pairs.partition);
        let (sources, targets, zeros) = (&partition.sources, &partition.targets, [[0.0; TILE]; 2]);
        let mut on_tiles: Vec<Stretch> = vec![zeros; columns.len()];
        for (patch, &Patch { unknown, .. }) in sources.all.iter().enumerate() {
            let [re, im] = &mut on_tiles[patch / TILE];
            (re[patch % TILE], im[patch % TILE]) = (x[unknown].re, x[unknown].im);
        }
        let (threads, arch) = (threads().min(pairs.of_rank.len()), Arch::new());
        let shares = map_all(0..threads, 256 * x.len(), |thread| {
            let (mut sums, mut fresh) =
                (vec![zeros; targets.tree.tiles.len()], vec![Plane::default(); scalars.planes()]);
            let mut room = Default::default();
            for &tile in pairs.of_rank.iter().skip(thread).step_by(threads) {
                poll();
                let (column, mut back) = (&columns[tile], zeros);
                let mut add = |other: usize, planes: &[Plane]| {
                    let mirror = (partition.form.is_symmetric() && other != tile)
                        .then(|| (&on_tiles[other], &mut back));
                    arch.dispatch(Product { planes, x: &on_tiles[tile], y: &mut sums[other], mirror });
                };
                let kept = column.kept.iter().zip(column.planes.chunks_exact(scalars.planes()));
                kept.for_each(|(&other, planes)| add(other, planes));
                for (other, _) in
                    column.is_partial.then(|| scalars.reached(partition, tile)).into_iter().flatten()
                {
                    if column.kept.binary_search(&other).is_err() {
                        scalars.fill(pairs, (tile, other), &mut room, &mut fresh);
                        add(other, &fresh);
                    }
                }
                if partition.form.is_symmetric() {
                    add_stretch(&mut sums[tile], &back);
                }
            }
            sums
        });
        y.fill(Complex64::ZERO);
        y.iter_mut()
            .zip(self.local_sparse())
            .for_each(|(y, row)| *y = row.iter().map(|&(j, entry)| entry * x[j]).sum());
        for (patch, &Patch { unknown, .. }) in targets.all.iter().enumerate() {
            for [re, im] in shares.iter().map(|sums| &sums[patch / TILE]) {
                y[unknown] += scalars.unit * Complex64::new(re[patch % TILE], im[patch % TILE]);
            }
        }
        pairs.ranks.sum(bytemuck::cast_slice_mut(y));
    }

    fn local_sparse(&self) -> &[Vec<(usize, Complex64)>] {
        if self.pairs.ranks.rank() == 0 { &self.sparse } else { &[] }
    }

    /// Of a symmetric form, as far as this rank keeps it. A function's first patch holds all of its near pairs.
    fn entry(&self, i: usize, j: usize) -> Complex64 {
        let sources = &self.pairs.partition.sources;
        let retarded = |[a, b]: [usize; 2]| {
            let (target, source) = (a.max(b), a.min(b));
            let (Column { kept, planes, .. }, count) = (&self.columns[source / TILE], self.scalars.planes());
            let planes = &planes[kept.binary_search(&(target / TILE)).ok()? * count..][..count];
            let part =
                |k: usize| planes.get(k).map_or(0.0, |plane| plane.0[target % TILE][source % TILE].into());
            Some(self.scalars.unit * Complex64::new(part(0), part(1)))
        };
        let sparse = self.local_sparse().get(i).into_iter().flatten().filter(|entry| entry.0 == j);
        let patches =
            |unknown: usize| sources.functions.get(unknown).into_iter().flatten().map(|&k| sources.first(k));
        let pairs = patches(i).flat_map(|a| patches(j).map(move |b| [a, b]));
        sparse.map(|entry| entry.1).chain(pairs.filter_map(retarded)).sum()
    }

    /// Replaces `x` by the solution. No residual is left in a balance, as GMRES only sees vectors that add nothing to it.
    fn solve_one(&self, x: &mut [Complex64]) -> Result<(), Error> {
        let Some(border) = &self.border else {
            return self.preconditioner().solve(|x, y| self.times(x, y), x);
        };
        let (rhs, zeros) = (x.to_vec(), vec![Complex64::ZERO; x.len()]);
        let times = |x: &[Complex64], y: &mut [Complex64]| {
            let mut levelled = x.to_vec();
            border.level(&zeros, &mut levelled);
            self.times(&levelled, y);
        };
        border.deflate(x);
        self.preconditioner().solve(times, x)?;
        border.level(&rhs, x);
        Ok(())
    }

    fn preconditioner(&self) -> &Preconditioner {
        once(&self.preconditioner, || {
            let (partition, ranks) = (&*self.pairs.partition, &self.pairs.ranks);
            // An unknown without shapes goes with the one that its row names first.
            let mut followers = vec![Vec::new(); partition.sources.functions.len()];
            let mut leaders = Vec::from_iter(0..followers.len());
            for (unknown, row) in self.sparse.iter().enumerate().skip(followers.len()) {
                leaders.push(leaders[row.iter().map(|entry| entry.0).min().unwrap_or(0)]);
                followers[leaders[unknown]].push(unknown);
            }
            let with_followers = |leaders: Vec<usize>| {
                Vec::from_iter(
                    leaders.into_iter().flat_map(|leader| [&[leader][..], &followers[leader]].concat()),
                )
            };
            let around = |tile: usize| {
                let [inner, others] = neighbourhood(partition, tile).map(with_followers);
                (inner.len(), [inner, others].concat())
            };
            let sizes = (partition.sources.order.1.tiles.len(), partition.form.shape().1);
            Preconditioner::new(ranks, sizes, around, |i, j| self.entry(i, j))
        })
    }

    /// Hands `act` the part of each column of `x` that belongs to one copy.
    fn for_each_copy(
        &self,
        x: MatMut<'_, Complex64>,
        act: impl Fn(&mut [Complex64]) -> Result<(), Error>,
    ) -> Result<(), CallbackError> {
        for mut column in x.col_iter_mut() {
            let mut entries = Vec::from_iter(column.as_ref().iter().copied());
            entries.chunks_exact_mut(self.pairs.partition.form.shape().1).try_for_each(&act)?;
            column.copy_from(ColRef::from_slice(&entries));
        }
        Ok(())
    }
}

/// The unknowns whose first functions are in a `tile`, and the closest others.
fn neighbourhood(partition: &Partition, tile: usize) -> [Vec<usize>; 2] {
    let (Patches { supports, order, functions, .. }, owners) =
        (&*partition.sources, &partition.form.trial.owners);
    let members = order.0[tile * TILE..].iter().take(TILE).filter(|&&j| functions[owners[j]][0] == j);
    let separation = |a: &Support, b: &Support| (a.centre - b.centre).norm() / (a.size + b.size);
    let ranked =
        |&j: &usize| partition.near(j).map(move |(i, _)| (separation(&supports[i], &supports[j]), owners[i]));
    let (mut ranked, mut chosen) = (
        Vec::from_iter(members.clone().flat_map(ranked)),
        Vec::from_iter(members.clone().map(|&j| owners[j])),
    );
    ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    for (_, other) in ranked {
        chosen.extend((chosen.len() < SUBDOMAIN && !chosen.contains(&other)).then_some(other));
    }
    let others = chosen.split_off(members.count());
    [chosen, others]
}

impl Operator for Combined {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.pairs.partition.form.shape();
        (rows * self.copies, columns * self.copies)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let ((rows, columns), mut image) =
            (self.pairs.partition.form.shape(), vec![Complex64::ZERO; y.nrows()]);
        for (x, mut y) in x.col_iter().zip(y.col_iter_mut()) {
            let x = Vec::from_iter(x.iter().copied());
            x.chunks_exact(columns)
                .zip(image.chunks_exact_mut(rows))
                .for_each(|(x, image)| self.times(x, image));
            y.copy_from(ColRef::from_slice(&image));
        }
        Ok(())
    }

    /// Two cases are left to the solver's GMRES. Unknowns without shapes may have no diagonal, or serve Newton's method. And
    /// blocks that are not kept make a product dear, which that saves by starting from earlier solutions.
    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        let Partition { form, sources, .. } = &*self.pairs.partition;
        let solves = self.is_whole && sources.functions.len() == form.trial.unknowns;
        solves.then(|| self.for_each_copy(x, |x| self.solve_one(x))).transpose().map(|_| solves)
    }

    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.for_each_copy(x, |x| {
            let rhs = x.to_vec();
            self.pairs.partition.form.is_symmetric().then(|| self.preconditioner().apply(x));
            self.border.iter().for_each(|border| border.level(&rhs, x));
            Ok(())
        })
    }
}
