//! A dense matrix of which each rank holds a run of rows, and solves with it.
//!
//! A solve is an iterative refinement, `x ← x + X·(b - A·x)`, with an inverse `X` whose rows are split like those of `A`.
//! That comes from Gauss–Jordan elimination on the relation `y = A·x`. Each step takes a few rows `R` of one rank, picks as
//! many columns `C` by partial pivoting, and exchanges `x_C` for `y_R`. With `B = A[R, C]`,
//!
//! ```text
//! T = -B⁻¹·A[R, :],   T[:, C] = B⁻¹,      A[R, :] ← T,      A[O, :] ← A[O, not C] + A[O, C]·T   for the other rows O.
//! ```
//!
//! Source: Higham, *Accuracy and Stability of Numerical Algorithms*.

use super::operator::Action;
use super::value::Value;
use crate::algebra::{ONE, ZERO, norm, par_add_product, pieces, view, view_mut};
use crate::runtime::interrupt::poll;
use crate::runtime::ranks::Ranks;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::sync::OnceLock;

/// The rows of one step of the elimination.
const PIVOT_ROWS: usize = 96;
/// A solve ends when its backward error is this small, or after so many corrections.
const BACKWARD_ERROR: f64 = 1e-15;
const MOST_CORRECTIONS: usize = 3;
/// Below this product of the typical singular values of a matrix and its inverse, a solve needs no correction.
const WELL_CONDITIONED: f64 = 30.0;
/// From these on, it pays to split a matrix that every rank has: the inverse takes three times the work of LU factors.
const LEAST_RANKS: usize = 3;
const LEAST_ROWS: usize = 256;

struct SplitMatrix {
    ranks: Ranks,
    /// Where the rows of each rank begin, and where the last end.
    edges: Vec<usize>,
    local: Mat<Complex64>,
    norm: f64,
    /// Absent if the matrix is singular.
    inverse: OnceLock<Option<Exchanged>>,
}

struct Exchanged {
    /// This rank's rows of the relation, and the pivot column of every row.
    relation: Mat<Complex64>,
    pivots: Vec<usize>,
    is_well_conditioned: bool,
}

/// A `value` that all `ranks` have. Of a large dense one each keeps only its rows, and so shares the solves with it.
pub(super) fn split_if_large(ranks: &Ranks, value: Value) -> Value {
    match value {
        Value::Dense(whole) if ranks.size() >= LEAST_RANKS && whole.nrows() >= LEAST_ROWS => {
            let rows = ranks.local_run(0..whole.nrows());
            of_rows(ranks, whole.subrows(rows.start, rows.len()).to_owned())
        }
        value => value,
    }
}

/// From this rank's `local` rows, which follow those of the rank before.
pub(super) fn of_rows(ranks: &Ranks, local: Mat<Complex64>) -> Value {
    let all = ranks.gather(vec![local.nrows() as f64, local.norm_l2()]);
    let (mut edges, mut norm) = (vec![0], 0f64);
    for (rank, &[rows, size]) in all.as_chunks().0.iter().enumerate() {
        edges.push(edges[rank] + rows as usize);
        norm = norm.hypot(size);
    }
    let (rows, cols) = (edges[ranks.size()], local.ncols());
    let matrix = SplitMatrix { ranks: ranks.clone(), edges, local, norm, inverse: OnceLock::new() };
    Value::composed((rows, cols), Some(norm), move |action, x| {
        let entries = match action {
            Action::Apply => matrix.product(matrix.local.as_ref(), x),
            _ => x.col_iter().flat_map(|b| matrix.solution(&Vec::from_iter(b.iter().copied()))).collect(),
        };
        Ok(Some(view(&entries, rows, x.ncols()).to_owned()))
    })
}

impl SplitMatrix {
    /// The product of a matrix that is split like this one, and of which these are the `local` rows.
    fn product(&self, local: MatRef<'_, Complex64>, x: MatRef<'_, Complex64>) -> Vec<Complex64> {
        let (rows, first) = (self.edges[self.ranks.size()], self.edges[self.ranks.rank()]);
        let mut y = vec![ZERO; rows * x.ncols()];
        par_add_product(view_mut(&mut y, rows, x.ncols()).subrows_mut(first, local.nrows()), local, x);
        self.ranks.sum(cast_slice_mut(&mut y));
        y
    }

    fn eliminate(&self) -> Option<Exchanged> {
        let (n, mut relation, mut pivots) = (self.local.ncols(), self.local.clone(), Vec::new());
        let mut free = Vec::from_iter(0..n);
        for (owner, edges) in self.edges.windows(2).enumerate() {
            for rows in pieces(0..edges[1] - edges[0], PIVOT_ROWS) {
                poll();
                let (count, is_owner) = (rows.len(), owner == self.ranks.rank());
                let step =
                    if is_owner { exchange(relation.subrows(rows.start, count), &free) } else { Vec::new() };
                let step = self.ranks.broadcast(step, owner);
                let (columns, exchanged) = step.split_at_checked(count)?;
                let columns = Vec::from_iter(columns.iter().map(|&column| column as usize));
                let exchanged = view::<Complex64>(cast_slice(exchanged), count, n);
                let factors = Mat::from_fn(relation.nrows(), count, |i, k| relation[(i, columns[k])]);
                columns.iter().for_each(|&column| relation.col_mut(column).fill(ZERO));
                par_add_product(relation.as_mut(), factors.as_ref(), exchanged);
                if is_owner {
                    relation.subrows_mut(rows.start, count).copy_from(exchanged);
                }
                free.retain(|column| !columns.contains(column));
                pivots.extend(columns);
            }
        }
        let of_inverse = norm(&self.ranks.gather(vec![relation.norm_l2()]));
        Some(Exchanged {
            relation,
            pivots,
            is_well_conditioned: self.norm * of_inverse < WELL_CONDITIONED * n as f64,
        })
    }

    /// The solution for one right-hand side `b`, or zero if there is none.
    fn solution(&self, b: &[Complex64]) -> Vec<Complex64> {
        let (n, mut x, mut residual) = (b.len(), vec![ZERO; b.len()], b.to_vec());
        let Some(Exchanged { relation, pivots, is_well_conditioned }) =
            self.inverse.get_or_init(|| self.eliminate())
        else {
            return x;
        };
        for _ in 0..=MOST_CORRECTIONS {
            let mut permuted = vec![ZERO; n];
            pivots.iter().zip(&residual).for_each(|(&column, entry)| permuted[column] = *entry);
            let update = self.product(relation.as_ref(), view(&permuted, n, 1));
            pivots.iter().zip(update).for_each(|(&column, entry)| x[column] += entry);
            if *is_well_conditioned {
                break;
            }
            let image = self.product(self.local.as_ref(), view(&x, n, 1));
            residual = b.iter().zip(image).map(|(b, image)| b - image).collect();
            let left = norm(cast_slice(&residual));
            if !left.is_finite()
                || left <= BACKWARD_ERROR * self.norm / (n as f64).sqrt() * norm(cast_slice(&x))
            {
                break;
            }
        }
        x
    }
}

/// The columns `C` among the `free` ones, and then `T`. Nothing if the `rows` depend on the earlier ones.
fn exchange(rows: MatRef<'_, Complex64>, free: &[usize]) -> Vec<f64> {
    let count = rows.nrows();
    let candidates = Mat::from_fn(free.len(), count, |k, i| rows[(i, free[k])]).partial_piv_lu();
    let columns = Vec::from_iter(candidates.P().arrays().0[..count].iter().map(|&k| free[k]));
    let mut exchanged = -rows;
    for (k, &column) in columns.iter().enumerate() {
        exchanged.col_mut(column).fill(ZERO);
        exchanged[(k, column)] = ONE;
    }
    Mat::from_fn(count, count, |i, k| rows[(i, columns[k])]).partial_piv_lu().solve_in_place(&mut exchanged);
    if !exchanged.is_all_finite() {
        return Vec::new();
    }
    let entries = (0..rows.ncols()).flat_map(|j| cast_slice::<_, f64>(exchanged.col_as_slice(j)));
    columns.iter().map(|&column| column as f64).chain(entries.copied()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_solve_pivots_through_several_steps() {
        let n = PIVOT_ROWS + 7;
        let entry =
            |i: usize, j: usize| Complex64::new(f64::from(i + j + 1 == n), 0.1 / (1 + i + 3 * j) as f64);
        let (matrix, exact) =
            (Mat::from_fn(n, n, entry), Mat::from_fn(n, 1, |i, _| Complex64::from(i as f64)));
        let mut x = &matrix * &exact;
        let Value::Operator(split) = of_rows(&Ranks::default(), matrix) else { panic!() };
        split.solve(x.as_mut()).unwrap();
        assert!((x - exact).norm_max() < 1e-11);
    }
}
