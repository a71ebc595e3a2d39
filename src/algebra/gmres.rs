//! Restarted GMRES with right preconditioning, which faer does not offer. Each cycle takes
//!
//! ```text
//! x ← x + M⁻¹·V·y,      with the y that minimises ‖r - A·M⁻¹·V·y‖,
//! ```
//!
//! where `V` is an orthonormal basis for the Krylov space of `A·M⁻¹` and the residual `r`.
//!
//! Source: Saad and Schultz, *GMRES: a generalized minimal residual algorithm for solving nonsymmetric linear systems*.

use super::vector::{TINY, add_scaled, dot, norm};
use crate::error::Result;

/// A cycle keeps so many vectors at most.
const RESTART: usize = 200;
const MAX_CYCLES: usize = 10;
/// A cycle that leaves more than this share of the residual has stalled.
const STALLED: f64 = 0.9;
/// A guess that leaves so many times the residual of zero is dropped, as its rounding may be more than the goal.
const MISLEADING: f64 = 1e3;

/// How a solve ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The residual's norm, relative to the right-hand side's.
    pub residual: f64,
    /// The products with the matrix.
    pub iterations: usize,
}

/// Improves `x` until `‖b - A·x‖ ≤ tolerance·‖b‖`, or progress stops.
pub fn gmres(
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    mut precondition: impl FnMut(&mut [f64]) -> Result<()>,
    b: &[f64],
    x: &mut [f64],
    tolerance: f64,
) -> Result<Outcome> {
    let size = norm(b);
    let mut outcome = Outcome { residual: 0.0, iterations: 0 };
    if size < TINY {
        x.fill(0.0);
        return Ok(outcome);
    }
    let mut image = vec![0.0; b.len()];
    for cycle in 0..=MAX_CYCLES {
        let mut residual = b.to_vec();
        if x.iter().any(|&x| x != 0.0) {
            apply(x, &mut image)?;
            add_scaled(&mut residual, -1.0, &image);
        }
        if cycle == 0 && norm(&residual) > MISLEADING * size {
            x.fill(0.0);
            residual.copy_from_slice(b);
        }
        let length = norm(&residual);
        let stalled = cycle > 0 && length > STALLED * size * outcome.residual;
        outcome.residual = length / size;
        if outcome.residual <= tolerance || stalled || cycle == MAX_CYCLES || !length.is_finite() {
            break;
        }
        let cycle = gmres_cycle(&mut apply, &mut precondition, residual, tolerance * size)?;
        outcome.iterations += cycle.iterations;
        add_scaled(x, 1.0, &cycle.update);
    }
    Ok(outcome)
}

/// The result of one cycle, and its image under `A` as the recurrence has it.
pub(crate) struct Cycle {
    pub update: Vec<f64>,
    pub image: Vec<f64>,
    pub iterations: usize,
}

/// One cycle, which aims at half the norm `goal` for what is left of a nonzero `residual`.
pub(crate) fn gmres_cycle(
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    mut precondition: impl FnMut(&mut [f64]) -> Result<()>,
    residual: Vec<f64>,
    goal: f64,
) -> Result<Cycle> {
    let (size, length) = (residual.len(), norm(&residual));
    // `V`, the Hessenberg matrix as rotations make it triangular, and the residual under those rotations.
    let mut basis = vec![Vec::from_iter(residual.iter().map(|x| x / length))];
    let (mut columns, mut rotations, mut rhs) = (Vec::new(), Vec::new(), vec![length]);
    let (mut left, mut iterations) = (residual.clone(), 0);
    while iterations < RESTART.min(size) && rhs[iterations].abs() > 0.5 * goal {
        crate::runtime::interrupt::poll();
        let (k, mut direction, mut next) = (iterations, basis[iterations].clone(), vec![0.0; size]);
        precondition(&mut direction)?;
        apply(&direction, &mut next)?;
        iterations += 1;
        let mut column = Vec::new();
        for vector in &basis {
            let overlap = dot(vector, &next);
            add_scaled(&mut next, -overlap, vector);
            column.push(overlap);
        }
        for (j, &(cos, sin)) in rotations.iter().enumerate() {
            (column[j], column[j + 1]) =
                (cos * column[j] + sin * column[j + 1], cos * column[j + 1] - sin * column[j]);
        }
        let length = norm(&next);
        let pivot = column[k].hypot(length);
        if !pivot.is_normal() {
            break;
        }
        let (cos, sin) = (column[k] / pivot, length / pivot);
        rhs.push(-sin * rhs[k]);
        (column[k], rhs[k]) = (pivot, cos * rhs[k]);
        // An exhausted space has no next vector, and leaves no residual.
        next.iter_mut().for_each(|x| *x /= length.max(f64::MIN_POSITIVE));
        left.iter_mut().zip(&next).for_each(|(x, next)| *x = sin * sin * *x + cos * rhs[k + 1] * next);
        basis.push(next);
        columns.push(column);
        rotations.push((cos, sin));
    }
    let (mut update, mut image) = (vec![0.0; size], residual);
    for (k, column) in columns.iter().enumerate().rev() {
        let weight = rhs[k] / column[k];
        add_scaled(&mut rhs[..k], -weight, column);
        add_scaled(&mut update, weight, &basis[k]);
    }
    precondition(&mut update)?;
    add_scaled(&mut image, -1.0, &left);
    Ok(Cycle { update, image, iterations })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_that_is_far_too_large_does_no_harm() {
        let apply = |x: &[f64], y: &mut [f64]| {
            (0..3).for_each(|i| y[i] = 0.3 * x[i] + 0.1 * x[(i + 1) % 3]);
            Ok(())
        };
        let mut x = [0.7, -0.2, 0.1];
        gmres(apply, |_| Ok(()), &[4e-250; 3], &mut x, 1e-10).unwrap();
        assert!(x.iter().all(|x| (x / 1e-249 - 1.0).abs() < 1e-9), "{x:?}");
    }

    #[test]
    fn a_cycle_knows_the_image_of_its_update_and_a_full_one_solves() {
        let apply = |x: &[f64], y: &mut [f64]| {
            (0..6).for_each(|i| y[i] = (2 + i) as f64 * x[i] + x[(i + 1) % 6]);
            Ok(())
        };
        let (b, mut image) = (crate::algebra::noise(6, 1), [0.0; 6]);
        for goal in [0.2, 0.0] {
            let cycle = gmres_cycle(apply, |_| Ok(()), b.clone(), goal).unwrap();
            apply(&cycle.update, &mut image).unwrap();
            assert!((0..6).all(|i| (image[i] - cycle.image[i]).abs() < 1e-14));
            assert!((0..6).all(|i| (image[i] - b[i]).abs() < goal + 1e-13));
            assert_eq!(cycle.iterations == 6, goal == 0.0);
        }
    }
}
