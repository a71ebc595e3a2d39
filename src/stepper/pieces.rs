//! The dense output of equal steps: a polynomial for each, through its stages or through the grid points around it.

use super::solution::Solution;
use crate::algebra::add_scaled;
use crate::algebra::piece::{Piece, fit};

/// The grid points of a polynomial, for a method whose stages do not give one. That is enough for the order of BDF6.
const WINDOW: usize = 6;

pub(crate) struct DenseOutput {
    /// For the stages, or else for each place of a step in its window.
    fits: Vec<Vec<Vec<f64>>>,
    pub has_stages: bool,
    /// Whether the first point only stands in for an infinite value.
    pub comes_from_infinity: bool,
    piece: Piece,
}

impl DenseOutput {
    pub fn new(grid: &Solution) -> Self {
        // Stages like those of Radau IIA are the nodes of a polynomial, with the start of their step.
        let offsets = grid.stage_offsets();
        let has_stages =
            matches!(offsets, [first, .., 1.0] if *first > 0.0) && offsets.is_sorted_by(|a, b| a < b);
        Self { fits: Vec::new(), has_stages, comes_from_infinity: false, piece: Piece::default() }
    }

    /// The steps of an unfinished `grid` whose polynomials no later point will change.
    pub fn settled_steps(&self, grid: &Solution) -> usize {
        match grid.reached() {
            points if self.has_stages => points.saturating_sub(1),
            points if points < WINDOW => 0,
            points => points - WINDOW / 2,
        }
    }

    /// The coefficients of each piece.
    pub fn terms(&self, grid: &Solution) -> usize {
        if self.has_stages { 1 + grid.stage_offsets().len() } else { WINDOW.min(grid.reached()) }
    }

    /// From the point `n` of the `grid` to the next. Points count from the start of the run.
    pub fn of_step(&mut self, grid: &Solution, n: usize) -> &mut Piece {
        let (d, terms, n) = (grid.width, self.terms(grid), n - grid.dropped);
        if self.fits.first().is_none_or(|fit| fit.len() != terms) {
            let of_place = |place: usize| fit(&Vec::from_iter((0..terms).map(|k| k as f64 - place as f64)));
            self.fits = match self.has_stages {
                true => vec![fit(&[&[0.0], grid.stage_offsets()].concat())],
                false => (0..terms - 1).map(of_place).collect(),
            };
        }
        let first =
            if self.has_stages { n } else { (n + 1).saturating_sub(terms / 2).min(grid.len() - terms) };
        let value = |k: usize| match (self.has_stages, k) {
            (true, 1..) => &grid.stages[(n * (terms - 1) + k - 1) * d..][..d],
            _ => grid.at(first + k),
        };
        self.piece.coefficients.clear();
        self.piece.coefficients.resize(terms * d, 0.0);
        for (coefficient, weights) in self.piece.coefficients.chunks_exact_mut(d).zip(&self.fits[n - first]) {
            weights.iter().enumerate().for_each(|(k, &weight)| add_scaled(coefficient, weight, value(k)));
        }
        (self.piece.start, self.piece.end) = (grid.time(n), grid.time(n + 1));
        &mut self.piece
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quintic_is_reproduced_from_a_grid_that_has_dropped_its_first_points() {
        let quintic = |t: f64| t.powi(5) - 3.0 * t * t;
        let mut grid = Solution::<f64>::empty(2.0, 20, 1);
        grid.values = (0..=20).map(|n| quintic(0.1 * n as f64)).collect();
        grid.drop_before(7);
        let (mut dense, mut value) = (DenseOutput::new(&grid), [0.0]);
        for n in 9..20 {
            let t = 0.1 * n as f64 + 0.03;
            dense.of_step(&grid, n).evaluate(t, &mut value);
            assert!((value[0] - quintic(t)).abs() < 1e-12);
        }
    }
}
