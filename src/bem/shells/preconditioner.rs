//! An approximate inverse of a short-ranged matrix, by restricted additive Schwarz.
//!
//! The unknowns of each tile are solved for exactly, together with their closest neighbours, and the
//! neighbours' values are dropped. That takes in the opposite face of a thin body, and any grading.
//!
//! Source: Cai and Sarkis, *A restricted additive Schwarz preconditioner for general sparse linear systems*.

use crate::bem::delivery::deliver;
use crate::bem::numeric::{peak, pieces};
use crate::bem::quadrature::tree::TILE;
use crate::faer::dyn_stack::{MemBuffer, MemStack};
use crate::faer::linalg::lu::partial_pivoting::{factor, solve};
use crate::faer::{Mat, Par};
use crate::toolkit::gmres;
use crate::toolkit::{map_all, threads};
use crate::{Complex64, Error, Ranks};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex32;

/// The unknowns that are solved for together.
pub(super) const SUBDOMAIN: usize = 80;

/// The residual of a solve, relative to the right-hand side's.
const RESIDUAL: f64 = 3e-6;

struct Subdomain {
    /// The tile's own come first.
    unknowns: Vec<usize>,
    /// Their rows of the inverse, over the `unit`.
    rows: Vec<Complex32>,
    unit: f64,
}

/// The tiles of each rank whose entries are collected at a time.
const TILES_AT_ONCE: usize = 64;

/// A tile's unknowns followed by their closest neighbours, after the number of its own.
pub(super) type Neighbourhood = (usize, Vec<usize>);

pub(super) struct Preconditioner {
    ranks: Ranks,
    /// Those of this rank's tiles.
    subdomains: Vec<Subdomain>,
    /// The unknowns that other ranks give. The first rank passes on any that are in no tile.
    elsewhere: Vec<usize>,
    /// The sizes of the diagonal.
    weights: Vec<f64>,
}

impl Preconditioner {
    /// The owner of each of the `tiles` solves on its `neighbourhood`. The matrix is the sum of each rank's `entry`.
    pub fn new(
        ranks: &Ranks,
        (tiles, dimension): (usize, usize),
        neighbourhood: impl Fn(usize) -> Neighbourhood + Sync,
        entry: impl Fn(usize, usize) -> Complex64 + Sync,
    ) -> Self {
        let is_local = |tile: &usize| ranks.owns(*tile);
        let of_rank = map_all((0..tiles).filter(is_local), usize::MAX, |tile| (tile, neighbourhood(tile)));
        let all = of_all_tiles(ranks, tiles, of_rank);
        let mut subdomains = Vec::new();
        for round in pieces(0..tiles, TILES_AT_ONCE * threads() * ranks.size()) {
            let for_its_owner = |tile: usize| {
                let places = all[tile].1.iter().enumerate();
                let pairs = places.clone().flat_map(|row| places.clone().map(move |column| (row, column)));
                let entries = pairs
                    .map(|((j, &a), (i, &b))| (i, j, entry(a, b)))
                    .filter(|record| record.2 != Complex64::ZERO);
                Vec::from_iter(
                    entries
                        .map(|(i, j, z)| (ranks.owner(tile), [tile as f64, i as f64, j as f64, z.re, z.im])),
                )
            };
            let sent = map_all(round.clone().filter(|tile| !is_local(tile)), usize::MAX, for_its_owner);
            let mut received = deliver(ranks, sent.concat());
            received.sort_by_key(|record| record[0] as usize);
            let subdomain = |tile: usize| {
                let (members, unknowns) = all[tile].clone();
                let mut transpose =
                    Mat::from_fn(unknowns.len(), unknowns.len(), |i, j| entry(unknowns[j], unknowns[i]));
                let [start, end] =
                    [tile, tile + 1].map(|tile| received.partition_point(|record| record[0] < tile as f64));
                for &[_, i, j, re, im] in &received[start..end] {
                    transpose[(i as usize, j as usize)] += Complex64::new(re, im);
                }
                let inverse = first_columns_of_inverse(transpose, members);
                let unit = if inverse.is_all_finite() { inverse.norm_max() } else { 0.0 };
                let narrow = |z: &Complex64| Complex32::new((z.re / unit) as f32, (z.im / unit) as f32);
                let rows = (0..members).flat_map(|k| inverse.col_as_slice(k)).map(narrow).collect();
                Subdomain { unknowns, rows, unit }
            };
            subdomains.extend(map_all(round.filter(is_local), usize::MAX, subdomain));
        }
        let mut is_elsewhere = vec![ranks.rank() > 0; dimension];
        for (tile, (members, unknowns)) in all.iter().enumerate() {
            unknowns[..*members].iter().for_each(|&unknown| is_elsewhere[unknown] = !is_local(&tile));
        }
        let elsewhere = (0..dimension).filter(|&unknown| is_elsewhere[unknown]).collect();
        let mut diagonal = Vec::from_iter((0..dimension).map(|i| entry(i, i)));
        ranks.sum(cast_slice_mut(&mut diagonal));
        let weights = diagonal.iter().map(|entry| entry.norm().max(1e-290)).collect();
        Self { ranks: ranks.clone(), subdomains, elsewhere, weights }
    }

    /// Replaces `x` by the solution, from GMRES with each equation divided by its diagonal, so that small
    /// triangles count as much as large ones.
    pub fn solve(
        &self,
        times: impl Fn(&[Complex64], &mut [Complex64]),
        x: &mut [Complex64],
    ) -> Result<(), Error> {
        let (size, weights) = (peak(cast_slice(x)).max(1e-290), &self.weights);
        let rhs: Vec<Complex64> = x.iter().zip(weights).map(|(x, weight)| x / size / weight).collect();
        let apply = |x: &[f64], y: &mut [f64]| {
            let y: &mut [Complex64] = cast_slice_mut(y);
            times(cast_slice(x), y);
            y.iter_mut().zip(weights).for_each(|(y, weight)| *y /= weight);
            Ok(())
        };
        let precondition = |x: &mut [f64]| {
            let x: &mut [Complex64] = cast_slice_mut(x);
            x.iter_mut().zip(weights).for_each(|(x, weight)| *x *= weight);
            self.apply(x);
            Ok(())
        };
        x.fill(Complex64::ZERO);
        let outcome = gmres(apply, precondition, cast_slice(&rhs), cast_slice_mut(x), RESIDUAL)?;
        log::trace!("{} iterations for a solve with the shells", outcome.iterations);
        x.iter_mut().for_each(|x| *x *= size);
        if outcome.residual <= 30.0 * RESIDUAL {
            return Ok(());
        }
        let reason = format!(
            "a solve with them stalled at the residual {:.1e}; take shorter steps, fuse faces that overlap, or use the table",
            outcome.residual
        );
        Err(Error::invalid("shells", reason))
    }

    pub fn apply(&self, x: &mut [Complex64]) {
        let solve = |subdomains: &[Subdomain]| {
            let mut solved = Vec::with_capacity(subdomains.len() * TILE);
            for Subdomain { unknowns, rows, unit } in
                subdomains.iter().filter(|subdomain| subdomain.unit > 0.0)
            {
                let rhs: Vec<Complex64> = unknowns.iter().map(|&k| x[k]).collect();
                for (&k, row) in unknowns.iter().zip(rows.chunks_exact(unknowns.len())) {
                    let terms =
                        row.iter().zip(&rhs).map(|(z, x)| Complex64::new(z.re.into(), z.im.into()) * x);
                    solved.push((k, unit * terms.sum::<Complex64>()));
                }
            }
            solved
        };
        for (k, value) in
            map_all(self.subdomains.chunks(32), SUBDOMAIN * x.len(), solve).into_iter().flatten()
        {
            x[k] = value;
        }
        self.elsewhere.iter().for_each(|&unknown| x[unknown] = Complex64::ZERO);
        self.ranks.sum(cast_slice_mut(x));
    }
}

/// The neighbourhood of each of the `tiles`, from every rank's `own`.
fn of_all_tiles(ranks: &Ranks, tiles: usize, of_rank: Vec<(usize, Neighbourhood)>) -> Vec<Neighbourhood> {
    let listed = of_rank
        .into_iter()
        .flat_map(|(tile, (members, unknowns))| [tile, members, unknowns.len()].into_iter().chain(unknowns));
    let mut numbers =
        ranks.gather(listed.map(|number| number as f64).collect()).into_iter().map(|x| x as usize);
    let mut all = vec![Neighbourhood::default(); tiles];
    while let [Some(tile), Some(members), Some(count)] = [(); 3].map(|()| numbers.next()) {
        all[tile] = (members, numbers.by_ref().take(count).collect());
    }
    all
}

/// On this thread, as the subdomains share the others out.
fn first_columns_of_inverse(mut matrix: Mat<Complex64>, count: usize) -> Mat<Complex64> {
    let n = matrix.nrows();
    let (mut forward, mut backward, mut columns) = (vec![0usize; n], vec![0; n], Mat::identity(n, count));
    let scratch = factor::lu_in_place_scratch::<usize, Complex64>(n, n, Par::Seq, Default::default());
    let mut memory =
        MemBuffer::new(scratch.or(solve::solve_in_place_scratch::<usize, Complex64>(n, count, Par::Seq)));
    let stack = MemStack::new(&mut memory);
    let rows = factor::lu_in_place(
        matrix.as_mut(),
        &mut forward,
        &mut backward,
        Par::Seq,
        stack,
        Default::default(),
    )
    .1;
    solve::solve_in_place(matrix.as_ref(), matrix.as_ref(), rows, columns.as_mut(), Par::Seq, stack);
    columns
}
