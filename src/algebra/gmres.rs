//! Restarted GMRES with right preconditioning, which faer does not offer. Each cycle takes
//!
//! ```text
//! x ← x + M⁻¹·V·y,      with the y that minimises ‖r - A·M⁻¹·V·y‖,
//! ```
//!
//! where `V` is an orthonormal basis for the Krylov space of `A·M⁻¹` and the residual `r`.
//!
//! Source: Saad and Schultz, *GMRES: a generalized minimal residual algorithm for solving nonsymmetric linear systems*.

use super::vector::{add_scaled, all_finite, dot, norm};
use crate::error::Result;

const RESTART: usize = 200;
const MAX_CYCLES: usize = 10;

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
    if size < 1e-290 {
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
        let length = norm(&residual);
        let stalled = cycle > 0 && length > 0.9 * size * outcome.residual;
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
    let (mut space, mut iterations) = (Arnoldi::new(residual, length), 0);
    while space.columns.len() < RESTART.min(size) && space.residual() > 0.5 * goal {
        crate::runtime::interrupt::poll();
        let (mut direction, mut image) = (space.basis[space.columns.len()].clone(), vec![0.0; size]);
        precondition(&mut direction)?;
        apply(&direction, &mut image)?;
        iterations += 1;
        if !space.extend(image) {
            break;
        }
    }
    let (image, mut update) = (space.image_of_minimiser(), space.minimiser());
    precondition(&mut update)?;
    Ok(Cycle { update, image, iterations })
}

/// A Krylov basis, and its Hessenberg matrix made triangular by rotations.
struct Arnoldi {
    basis: Vec<Vec<f64>>,
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
}

impl Arnoldi {
    fn new(mut start: Vec<f64>, length: f64) -> Self {
        start.iter_mut().for_each(|x| *x /= length);
        Self { basis: vec![start], columns: Vec::new(), rotations: Vec::new(), rhs: vec![length] }
    }

    fn residual(&self) -> f64 {
        self.rhs[self.columns.len()].abs()
    }

    /// Takes the image of the newest vector. Returns false when the space is exhausted.
    fn extend(&mut self, mut image: Vec<f64>) -> bool {
        let mut column = Vec::with_capacity(self.basis.len());
        for vector in &self.basis {
            let overlap = dot(vector, &image);
            add_scaled(&mut image, -overlap, vector);
            column.push(overlap);
        }
        for (k, &(cos, sin)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[k], column[k + 1]);
            (column[k], column[k + 1]) = (cos * upper + sin * lower, cos * lower - sin * upper);
        }
        let (last, length) = (column.len() - 1, norm(&image));
        let pivot = column[last].hypot(length);
        if !pivot.is_normal() {
            return false;
        }
        let (cos, sin) = (column[last] / pivot, length / pivot);
        column[last] = pivot;
        self.columns.push(column);
        self.rotations.push((cos, sin));
        self.rhs.push(-sin * self.rhs[last]);
        self.rhs[last] *= cos;
        image.iter_mut().for_each(|x| *x /= length);
        self.basis.push(image);
        length.is_normal()
    }

    /// The part of the residual that the space removes, with the rotations undone.
    fn image_of_minimiser(&self) -> Vec<f64> {
        let mut parts = self.rhs.clone();
        parts[self.columns.len()] = 0.0;
        for (k, &(cos, sin)) in self.rotations.iter().enumerate().rev() {
            (parts[k], parts[k + 1]) =
                (cos * parts[k] - sin * parts[k + 1], sin * parts[k] + cos * parts[k + 1]);
        }
        let mut sum = vec![0.0; self.basis[0].len()];
        // The last vector of an exhausted space is not finite, and has no part.
        for (&part, vector) in parts.iter().zip(&self.basis).filter(|(_, vector)| all_finite(vector)) {
            add_scaled(&mut sum, part, vector);
        }
        sum
    }

    fn minimiser(mut self) -> Vec<f64> {
        let mut sum = vec![0.0; self.basis[0].len()];
        for (k, column) in self.columns.iter().enumerate().rev() {
            let weight = self.rhs[k] / column[k];
            add_scaled(&mut self.rhs[..k], -weight, column);
            add_scaled(&mut sum, weight, &self.basis[k]);
        }
        sum
    }
}
