//! Stored shells at one frequency, plus some sparse entries, as an operator. At the frequencies of `W_0` it is
//! short-ranged, and only the blocks that matter are kept.

use super::balance::Border;
use super::coefficients::Coefficients;
use super::partition::{STENCIL, StoredPartition};
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::Factor;
use crate::bem::shells::block::{Plane, Product, Stretch, add_stretch};
use crate::bem::shells::preconditioner::{Preconditioner, SUBDOMAIN};
use crate::faer::{ColRef, MatMut, MatRef};
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use crate::{CallbackError, Complex64, Operator, Ranks};
use pulp::Arch;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// A value leaves out the shells whose scalars are this far below the first window's.
const NEGLIGIBLE: f64 = 1e-7;

/// Row by row, columns and their entries, which add up where they repeat.
pub(in crate::bem) type Entries = Vec<Vec<(usize, Complex64)>>;

pub(in crate::bem) struct Combined {
    partition: Arc<StoredPartition>,
    ranks: Ranks,
    owners: Vec<usize>,
    /// For each tile of columns that this rank has, the tiles of rows that matter, with the real and imaginary parts over the `unit`.
    columns: Vec<BTreeMap<usize, Box<[Plane; 2]>>>,
    unit: f64,
    planes: usize,
    /// Every rank has them, and the first counts them.
    sparse: Entries,
    border: Option<Border>,
    /// Made for the first solve, as are the sizes of the diagonal.
    preconditioner: OnceLock<Preconditioner>,
    diagonal: OnceLock<Vec<f64>>,
}

/// The largest of the `scalars`, and the term from which on they are negligible.
fn extent(partition: &StoredPartition, scalars: &[Complex64]) -> (f64, usize) {
    let unit = scalars[StoredPartition::window_term(0, Factor::One)]
        .norm()
        .max(scalars[partition.first_shell()].norm())
        .max(1e-290);
    (unit, scalars.iter().rposition(|scalar| scalar.norm() > NEGLIGIBLE * unit).map_or(0, |last| last + 1))
}

impl Combined {
    pub(super) fn new(
        partition: Arc<StoredPartition>,
        all: &Coefficients,
        scalars: &[Complex64],
        sparse: Entries,
    ) -> Self {
        let (unit, end) = extent(&partition, scalars);
        let part = |of: fn(&Complex64) -> f64| {
            Vec::from_iter(
                scalars.iter().map(|scalar| of(scalar) / unit).map(|x| if x.abs() > 1e-12 { x } else { 0.0 }),
            )
        };
        let parts = [part(|scalar| scalar.re), part(|scalar| scalar.im)];
        let value = |part: usize, first: u16, coefficients: &[f32; STENCIL]| -> f64 {
            parts[part][first.into()..]
                .iter()
                .zip(coefficients)
                .map(|(scalar, &coefficient)| scalar * f64::from(coefficient))
                .sum()
        };
        let column = |tile: usize| {
            poll();
            let (mut sums, first) =
                (BTreeMap::<usize, [[[f64; TILE]; TILE]; 2]>::new(), partition.first_row(tile));
            for entry in all.near[tile].iter().filter(|entry| entry.row as usize / TILE >= first) {
                let (row, lane) = (entry.row as usize, usize::from(entry.lane));
                for (part, sums) in sums.entry(row / TILE).or_default().iter_mut().enumerate() {
                    sums[row % TILE][lane] += value(part, entry.term, &entry.coefficients);
                }
            }
            for (block, other) in
                all.far[tile].iter().zip(first..).filter(|(block, _)| block.terms.start < end)
            {
                for (part, sums) in sums.entry(other).or_default().iter_mut().enumerate() {
                    for (lane, row) in (0..TILE * TILE).map(|k| (k / TILE, k % TILE)) {
                        sums[row][lane] +=
                            value(part, block.firsts[lane][row], &block.coefficients[lane][row]);
                    }
                }
            }
            let narrow = |sums: [[f64; TILE]; TILE]| Plane(sums.map(|row| row.map(|sum| sum as f32)));
            sums.into_iter().map(|(other, sums)| (other, Box::new(sums.map(narrow)))).collect()
        };
        let columns = map_all(0..partition.columns.tiles(), usize::MAX, column);
        let planes = if scalars.iter().any(|scalar| scalar.im != 0.0) { 2 } else { 1 };
        let (ranks, owners, (preconditioner, diagonal)) =
            (all.ranks.clone(), all.owners.clone(), Default::default());
        Self {
            partition,
            ranks,
            owners,
            columns,
            unit,
            planes,
            sparse,
            border: None,
            preconditioner,
            diagonal,
        }
    }

    pub(super) fn with_border(self, border: Option<Border>) -> Self {
        Self { border, ..self }
    }

    /// The memory of a value that is solved with.
    pub(super) fn bytes(partition: &StoredPartition, scalars: &[Complex64]) -> f64 {
        let (end, tiles) =
            (extent(partition, scalars).1.max(partition.first_shell() + 1), &partition.columns.tree.tiles);
        let reached = |tile: usize| {
            let others =
                partition.rows.tree.tiles_that(|ball| partition.stencil(tiles[tile].distances(ball).0) < end);
            others.filter(|&other| other >= partition.first_row(tile)).count()
        };
        let sampled = (0..tiles.len()).step_by(tiles.len().div_ceil(200));
        let blocks = sampled.clone().map(reached).sum::<usize>() * tiles.len() / sampled.len();
        (blocks * size_of::<[Plane; 2]>() + (8 * SUBDOMAIN + 1000) * partition.form.shape().1) as f64
    }

    fn times(&self, x: &[Complex64], y: &mut [Complex64]) {
        match &self.border {
            Some(border) => border.times(x, y, |x, y| self.rounded_times(x, y)),
            None => self.rounded_times(x, y),
        }
    }

    fn rounded_times(&self, x: &[Complex64], y: &mut [Complex64]) {
        let (StoredPartition { rows, columns, form, .. }, zeros) = (&*self.partition, [[0.0; TILE]; 2]);
        let mut on_tiles: Vec<Stretch> = vec![zeros; columns.tiles()];
        for (position, &unknown) in columns.unknowns.iter().enumerate() {
            let [re, im] = &mut on_tiles[position / TILE];
            (re[position % TILE], im[position % TILE]) = (x[unknown].re, x[unknown].im);
        }
        let (threads, arch) = (threads().min(columns.tiles()), Arch::new());
        let shares = map_all(0..threads, 256 * x.len(), |thread| {
            let mut sums = vec![zeros; rows.tiles()];
            for (tile, blocks) in self.columns.iter().enumerate().skip(thread).step_by(threads) {
                let mut back = zeros;
                for (&other, planes) in blocks {
                    let mirror =
                        (form.is_symmetric() && other != tile).then(|| (&on_tiles[other], &mut back));
                    arch.dispatch(Product {
                        planes: &planes[..self.planes],
                        x: &on_tiles[tile],
                        y: &mut sums[other],
                        mirror,
                    });
                }
                if form.is_symmetric() {
                    add_stretch(&mut sums[tile], &back);
                }
            }
            sums
        });
        y.fill(Complex64::ZERO);
        y.iter_mut()
            .zip(self.local_sparse())
            .for_each(|(y, row)| *y = row.iter().map(|&(j, entry)| entry * x[j]).sum());
        for (position, &unknown) in rows.unknowns.iter().enumerate() {
            for [re, im] in shares.iter().map(|sums| &sums[position / TILE]) {
                y[unknown] += self.unit * Complex64::new(re[position % TILE], im[position % TILE]);
            }
        }
        self.ranks.sum(bytemuck::cast_slice_mut(y));
    }

    /// Replaces `x` by the solution. No residual is left in a balance, as GMRES only sees vectors that add nothing to it.
    fn solve_one(&self, x: &mut [Complex64]) -> Result<(), crate::Error> {
        let (preconditioner, weights) = (self.preconditioner(), self.diagonal());
        let Some(border) = &self.border else {
            return preconditioner.solve(|x, y| self.times(x, y), weights, x);
        };
        let (rhs, zeros) = (x.to_vec(), vec![Complex64::ZERO; x.len()]);
        let times = |x: &[Complex64], y: &mut [Complex64]| {
            let mut levelled = x.to_vec();
            border.level(&zeros, &mut levelled);
            self.times(&levelled, y);
        };
        border.deflate(x);
        preconditioner.solve(times, weights, x)?;
        border.level(&rhs, x);
        Ok(())
    }

    fn local_sparse(&self) -> &[Vec<(usize, Complex64)>] {
        if self.ranks.rank() == 0 { &self.sparse } else { &[] }
    }

    fn diagonal(&self) -> &[f64] {
        self.diagonal.get_or_init(|| {
            let mut entries = Vec::from_iter((0..self.shape().0).map(|i| self.entry(i, i)));
            self.ranks.sum(bytemuck::cast_slice_mut(&mut entries));
            entries.iter().map(|entry| entry.norm().max(1e-290)).collect()
        })
    }

    /// Of a symmetric form, as far as this rank keeps it.
    fn entry(&self, i: usize, j: usize) -> Complex64 {
        let positions = &self.partition.columns.positions;
        let retarded = || {
            let (a, b) = (*positions.get(i)?, *positions.get(j)?);
            let (row, column) = (a.max(b), a.min(b));
            let [re, im] = self.columns[column / TILE]
                .get(&(row / TILE))?
                .each_ref()
                .map(|block| block.0[row % TILE][column % TILE]);
            Some(self.unit * Complex64::new(re.into(), im.into()))
        };
        let sparse = self
            .local_sparse()
            .get(i)
            .into_iter()
            .flatten()
            .filter(|entry| entry.0 == j)
            .map(|entry| entry.1);
        sparse.chain(retarded()).sum()
    }

    fn preconditioner(&self) -> &Preconditioner {
        // Not `get_or_init`: a thread that waits inside it may be the one the build is waiting for.
        self.preconditioner.get().unwrap_or_else(|| {
            let order = &self.partition.columns;
            // An unknown without shapes goes with the one that its row names first.
            let mut followers = vec![Vec::new(); order.unknowns.len()];
            for (unknown, row) in self.sparse.iter().enumerate().skip(followers.len()) {
                row.iter()
                    .map(|entry| entry.0)
                    .min()
                    .into_iter()
                    .for_each(|leader| followers[leader].push(unknown));
            }
            let with_followers = |positions: &[usize]| {
                let leaders = positions.iter().map(|&position| order.unknowns[position]);
                Vec::from_iter(leaders.flat_map(|leader| [&[leader][..], &followers[leader]].concat()))
            };
            let neighbourhood = |tile: usize| {
                let (inner, others) = self.neighbourhood(tile);
                let (inner, others) = (with_followers(&inner), with_followers(&others));
                (inner.len(), [inner, others].concat())
            };
            let (sizes, owner) = ((order.tiles(), self.shape().1), |tile: usize| self.owners[tile]);
            let built =
                Preconditioner::new(&self.ranks, sizes, owner, neighbourhood, |i, j| self.entry(i, j));
            self.preconditioner.get_or_init(|| built)
        })
    }

    /// The positions in a `tile`, and the closest others.
    fn neighbourhood(&self, tile: usize) -> (Vec<usize>, Vec<usize>) {
        let order = &self.partition.columns;
        let members = |tile: usize| tile * TILE..order.places.len().min((tile + 1) * TILE);
        let ball = order.tree.tiles[tile];
        let around = order.tree.tiles_that(|other| ball.distances(other).0 <= 2.0 * ball.radius);
        let distance = |other: usize| {
            members(tile)
                .map(|member| (order.places[member] - order.places[other]).norm())
                .fold(f64::MAX, f64::min)
        };
        let mut ranked = Vec::from_iter(
            around.filter(|&other| other != tile).flat_map(members).map(|other| (distance(other), other)),
        );
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        (members(tile).collect(), ranked.iter().map(|other| other.1).take(SUBDOMAIN - TILE).collect())
    }

    /// Unknowns without shapes serve a nonlinear law, and Newton's method has a GMRES of its own.
    fn solves(&self) -> bool {
        self.partition.form.is_symmetric()
            && self.partition.columns.unknowns.len() == self.partition.form.shape().1
    }
}

fn for_each_column(
    x: MatMut<'_, Complex64>,
    act: impl Fn(&mut [Complex64]) -> Result<(), crate::Error>,
) -> Result<(), CallbackError> {
    for mut column in x.col_iter_mut() {
        let mut entries = Vec::from_iter(column.as_ref().iter().copied());
        act(&mut entries)?;
        column.copy_from(ColRef::from_slice(&entries));
    }
    Ok(())
}

impl Operator for Combined {
    fn shape(&self) -> (usize, usize) {
        self.partition.form.shape()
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
        if self.solves() {
            for_each_column(x, |x| self.solve_one(x))?;
        }
        Ok(self.solves())
    }

    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        for_each_column(x, |x| {
            let rhs = x.to_vec();
            self.partition.form.is_symmetric().then(|| self.preconditioner().apply(x));
            self.border.iter().for_each(|border| border.level(&rhs, x));
            Ok(())
        })
    }
}
