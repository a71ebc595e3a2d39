//! Iterative solves with one operator `A`, each of which starts from those before it.
//!
//! The earlier solutions span the columns of `U`, whose images `C = A·U` are orthonormal. So the best start costs no
//! product, and GMRES is left with what is new:
//!
//! ```text
//! x = U·Cᵀ·b + δ,      A·δ = b - C·Cᵀ·b.
//! ```
//!
//! Source: Fischer, *Projection techniques for iterative solution of Ax = b with successive right-hand sides*.

use crate::algebra::{Basis, Cycle, add_scaled, combine, gmres_cycle, norm, par_add_product, view, view_mut};
use crate::error::Result;
use crate::kernel::Inverse;
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;
use std::collections::VecDeque;

/// With this many vectors, the space shrinks to the half that the latest solutions need.
const MOST_VECTORS: usize = 48;
/// With fewer than these, a solve aims a hundred times lower. Its errors would raise the rank of a solution this simple.
const FEW_VECTORS: usize = 8;
/// The residual is known by recurrence. A product confirms it after so many products without one.
const MOST_UNCONFIRMED: usize = 24;
/// A residual this far above its goal shows that `C` is no longer the image of `U`.
const ASTRAY: f64 = 1e3;
/// Outside these, a projection could underflow or overflow.
const SAFE_GOALS: std::ops::Range<f64> = 1e-280..1e150;
/// The first solves aim at this share of their goal, down to rounding, as later ones are built from them.
const EARLY_SHARE: f64 = 0.01;
const ROUNDING: f64 = 1e-14;
/// An image that is new by less than this share would make the space ill conditioned.
const NEW_SHARE: f64 = 0.1;

/// In real numbers, as GMRES is.
pub(crate) struct EarlierSolves {
    solutions: Vec<f64>,
    images: Basis,
    /// The coordinates of the latest solutions, the newest first.
    latest: VecDeque<Vec<f64>>,
    unconfirmed: usize,
}

impl EarlierSolves {
    pub fn new(dimension: usize) -> Self {
        let (solutions, latest) = Default::default();
        Self { solutions, images: Basis::new(2 * dimension), latest, unconfirmed: MOST_UNCONFIRMED }
    }

    /// Replaces `x` by the solution, to `tolerance`. Returns the products spent.
    pub fn solve(&mut self, inverse: &Inverse, x: &mut [Complex64], tolerance: f64) -> Result<usize> {
        let mut residual = cast_slice::<_, f64>(x).to_vec();
        let (length, goal) = (residual.len(), tolerance * norm(&residual));
        if !SAFE_GOALS.contains(&goal) || inverse.smallest == 0.0 {
            return inverse.solve(x, vec![Complex64::ZERO; x.len()], tolerance);
        }
        let mut coordinates = self.images.remove_from(&mut residual);
        let (mut solution, mut products, mut left) = (vec![0.0; length], 0, norm(&residual));
        self.add_solutions(&coordinates, &mut solution);
        let is_small = self.images.rank() < FEW_VECTORS;
        let aim = if is_small { goal * (ROUNDING / tolerance).max(EARLY_SHARE) } else { goal };
        if left > aim {
            let apply = |x: &[f64], y: &mut [f64]| inverse.apply(cast_slice(x), cast_slice_mut(y));
            let precondition = |x: &mut [f64]| inverse.precondition(cast_slice_mut(x));
            let Cycle { update, image, iterations } =
                gmres_cycle(apply, precondition, residual.clone(), aim)?;
            add_scaled(&mut solution, 1.0, &update);
            add_scaled(&mut residual, -1.0, &image);
            (products, left) = (iterations, norm(&residual));
            if left <= goal {
                self.take_in(update, &image, &mut coordinates);
            }
        }
        self.remember(coordinates);

        self.unconfirmed += products.max(1);
        if left <= goal && self.unconfirmed > MOST_UNCONFIRMED {
            inverse.apply(cast_slice(&solution), cast_slice_mut(&mut residual))?;
            add_scaled(&mut residual, -1.0, cast_slice(x));
            (products, left) = (products + 1, norm(&residual));
            if left <= 2.0 * goal {
                (self.unconfirmed, left) = (0, 0.0);
            } else if left > ASTRAY * goal {
                *self = Self::new(x.len());
            }
        }
        if left <= goal {
            x.copy_from_slice(cast_slice(&solution));
            return Ok(products);
        }
        Ok(products + inverse.solve(x, cast_slice(&solution).to_vec(), tolerance)?)
    }

    fn add_solutions(&self, coordinates: &[f64], sum: &mut [f64]) {
        let (length, rank) = (sum.len(), coordinates.len());
        par_add_product(
            view_mut(sum, length, 1),
            view(&self.solutions, length, rank),
            view(coordinates, rank, 1),
        );
    }

    /// Adds an `update` to the space, and to the `coordinates` of the solution.
    fn take_in(&mut self, mut update: Vec<f64>, image: &[f64], coordinates: &mut Vec<f64>) {
        let (rank, parts) = (self.images.rank(), self.images.absorb(image, NEW_SHARE * norm(image)));
        add_scaled(coordinates, 1.0, &parts);
        if let Some(&new) = parts.get(rank) {
            self.add_solutions(&Vec::from_iter(parts[..rank].iter().map(|part| -part)), &mut update);
            self.solutions.extend(update.iter().map(|x| x / new));
            coordinates.push(new);
        }
    }

    fn remember(&mut self, mut coordinates: Vec<f64>) {
        coordinates.resize(MOST_VECTORS, 0.0);
        self.latest.push_front(coordinates);
        self.latest.truncate(4 * MOST_VECTORS);
        if self.images.rank() < MOST_VECTORS {
            return;
        }
        let mut kept = Basis::new(MOST_VECTORS);
        for coordinates in &self.latest {
            if 2 * kept.rank() < MOST_VECTORS {
                kept.absorb(coordinates, ROUNDING * norm(coordinates));
            }
        }
        self.images.restrict(kept.vectors());
        self.solutions = combine(&self.solutions, kept.vectors());
        for coordinates in &mut self.latest {
            *coordinates = kept.remove_from(coordinates);
            coordinates.resize(MOST_VECTORS, 0.0);
        }
    }
}
