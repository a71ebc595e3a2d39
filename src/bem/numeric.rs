//! Small operations on slices, and arithmetic on the widest registers that the processor has.

use crate::faer::linalg::solvers::SolveLstsq;
use crate::faer::{Col, ColRef, Mat};
use std::ops::Range;

/// A fit ends once a further column takes less than this share off its residual, or that is below this share of the data.
const LEAST_PROGRESS: f64 = 1e-4;

/// Splits `range` into pieces of at most `size`.
pub(super) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// The largest magnitude; NaN counts as infinite.
pub(super) fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| if value.is_nan() { f64::INFINITY } else { value.abs().max(peak) })
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Runs a closure that is marked `#[inline(always)]` on those registers. The bound matters: a closure that is given
/// straight to pulp is called through a shim, which is compiled for the baseline.
#[inline(always)]
pub(super) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// The `x ≥ 0` that brings `matrix·x` closest to what is `wanted`, as its columns and entries that are not zero, and the
/// residual. Source: Lawson and Hanson, *Solving Least Squares Problems*, chapter 23.
pub(super) fn nonnegative_least_squares(matrix: &Mat<f64>, wanted: &[f64]) -> (Vec<(usize, f64)>, f64) {
    let (wanted, mut chosen) = (ColRef::from_slice(wanted), Vec::<(usize, f64)>::new());
    let columns =
        |chosen: &[(usize, f64)]| Mat::from_fn(matrix.nrows(), chosen.len(), |i, j| matrix[(i, chosen[j].0)]);
    let (norms, mut residual) =
        (Vec::from_iter(matrix.col_iter().map(|column| column.norm_l2())), wanted.to_owned());
    while chosen.len() < matrix.nrows() {
        let (gradient, before) = (matrix.transpose() * &residual, (chosen.clone(), residual.norm_l2()));
        let free = (0..norms.len()).filter(|&j| chosen.iter().all(|entry| entry.0 != j));
        let steepest = free.max_by(|&a, &b| (gradient[a] / norms[a]).total_cmp(&(gradient[b] / norms[b])));
        let Some(column) = steepest.filter(|&j| gradient[j] > 0.0) else { break };
        chosen.push((column, 0.0));
        while !chosen.is_empty() {
            // Towards the unbounded solution, until the first entry reaches zero.
            let goal = columns(&chosen).qr().solve_lstsq(wanted);
            let limits = chosen.iter().zip(goal.iter()).enumerate().filter(|(_, (_, goal))| **goal <= 0.0);
            let limit =
                limits.map(|(k, ((_, x), goal))| (k, x / (x - goal))).min_by(|a, b| a.1.total_cmp(&b.1));
            chosen
                .iter_mut()
                .zip(goal.iter())
                .for_each(|((_, x), goal)| *x += limit.map_or(1.0, |limit| limit.1) * (goal - *x));
            let Some((blocked, _)) = limit else { break };
            chosen.remove(blocked);
        }
        residual = wanted - columns(&chosen) * Col::from_fn(chosen.len(), |k| chosen[k].1);
        if !(..=(1.0 - LEAST_PROGRESS) * before.1).contains(&residual.norm_l2())
            || before.1 < LEAST_PROGRESS * wanted.norm_l2()
        {
            return before;
        }
    }
    (chosen, residual.norm_l2())
}
