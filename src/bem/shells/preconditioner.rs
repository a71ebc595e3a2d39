//! An approximate inverse of a short-ranged matrix, by restricted additive Schwarz.
//!
//! The unknowns of each tile are solved for exactly, together with their closest neighbours, and the
//! neighbours' values are dropped. That takes in the opposite face of a thin body, and any grading.
//!
//! Source: Cai and Sarkis, *A restricted additive Schwarz preconditioner for general sparse linear systems*.

use crate::algebra::{gmres, map_all, peak};
use crate::bem::tree::TILE;
use crate::faer::dyn_stack::{MemBuffer, MemStack};
use crate::faer::linalg::lu::partial_pivoting::{factor, solve};
use crate::faer::{Mat, Par};
use crate::{Complex64, Error};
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

pub(super) struct Preconditioner(Vec<Subdomain>);

impl Preconditioner {
    /// The `neighbourhood` of each of the `tiles` is the number of its own unknowns, and those followed by the others.
    pub fn new(
        tiles: usize,
        neighbourhood: impl Fn(usize) -> (usize, Vec<usize>) + Sync,
        entry: impl Fn(usize, usize) -> Complex64 + Sync,
    ) -> Self {
        let subdomain = |tile: usize| {
            let (own, unknowns) = neighbourhood(tile);
            let transpose =
                Mat::from_fn(unknowns.len(), unknowns.len(), |i, j| entry(unknowns[j], unknowns[i]));
            let inverse = first_columns_of_inverse(transpose, own);
            let unit = if inverse.is_all_finite() { inverse.norm_max() } else { 0.0 };
            let narrow = |z: &Complex64| Complex32::new((z.re / unit) as f32, (z.im / unit) as f32);
            let rows = (0..own).flat_map(|k| inverse.col_as_slice(k)).map(narrow).collect();
            Subdomain { unknowns, rows, unit }
        };
        Self(map_all(0..tiles, usize::MAX, subdomain))
    }

    /// Replaces `x` by the solution, from GMRES with each equation divided by its weight.
    pub fn solve(
        &self,
        times: impl Fn(&[Complex64], &mut [Complex64]),
        weights: &[f64],
        x: &mut [Complex64],
    ) -> Result<(), Error> {
        let size = peak(cast_slice(x)).max(1e-290);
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
            for Subdomain { unknowns, rows, unit } in subdomains.iter().filter(|own| own.unit > 0.0) {
                let rhs: Vec<Complex64> = unknowns.iter().map(|&k| x[k]).collect();
                for (&k, row) in unknowns.iter().zip(rows.chunks_exact(unknowns.len())) {
                    let terms =
                        row.iter().zip(&rhs).map(|(z, x)| Complex64::new(z.re.into(), z.im.into()) * x);
                    solved.push((k, unit * terms.sum::<Complex64>()));
                }
            }
            solved
        };
        for (k, value) in map_all(self.0.chunks(32), SUBDOMAIN * x.len(), solve).into_iter().flatten() {
            x[k] = value;
        }
    }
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
