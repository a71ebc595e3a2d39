//! An orthonormal basis that grows with the vectors it is shown, by Gram–Schmidt:
//!
//! ```text
//! c = Qᵀ·x,      r = x - Q·c,      Q ← [Q, r/‖r‖].
//! ```
//!
//! A remainder that is to become a basis vector is orthogonalised twice.

use super::matrix::{combine, par_add_product, view, view_mut};
use super::vector::{add_scaled, norm};
use faer::{Mat, MatRef};

/// Below this, a remainder cannot be normalised to full precision.
const LEAST_REMAINDER: f64 = 1e-280;

pub(crate) struct Basis {
    dimension: usize,
    vectors: Vec<f64>,
}

impl Basis {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, vectors: Vec::new() }
    }

    pub fn rank(&self) -> usize {
        self.vectors.len() / self.dimension
    }

    pub fn vectors(&self) -> MatRef<'_, f64> {
        view(&self.vectors, self.dimension, self.rank())
    }

    /// The coordinates of `x`, after adding a vector if its remainder exceeds `threshold`.
    pub fn absorb(&mut self, x: &[f64], threshold: f64) -> Vec<f64> {
        let threshold = threshold.max(LEAST_REMAINDER);
        let mut remainder = x.to_vec();
        let mut coordinates = self.remove_from(&mut remainder);
        if norm(&remainder) <= threshold || self.rank() == self.dimension {
            return coordinates;
        }
        add_scaled(&mut coordinates, 1.0, &self.remove_from(&mut remainder));
        let length = norm(&remainder);
        if length > threshold {
            self.vectors.extend(remainder.iter().map(|x| x / length));
            coordinates.push(length);
        }
        coordinates
    }

    /// Keeps only the orthonormal combinations in the columns of `kept`.
    pub fn restrict(&mut self, kept: MatRef<'_, f64>) {
        self.vectors = combine(&self.vectors, kept);
    }

    /// An orthogonal matrix whose first columns span the same space.
    pub fn completed(&self) -> Mat<f64> {
        self.vectors().qr().compute_Q()
    }

    pub fn drop_first(&mut self, count: usize) {
        self.vectors.drain(..count * self.dimension);
    }

    /// One pass of Gram–Schmidt. Returns the coordinates.
    pub fn remove_from(&self, x: &mut [f64]) -> Vec<f64> {
        let (dimension, rank) = (self.dimension, self.rank());
        let mut coordinates = vec![0.0; rank];
        par_add_product(
            view_mut(&mut coordinates, rank, 1),
            self.vectors().transpose(),
            view(x, dimension, 1),
        );
        let negated: Vec<f64> = coordinates.iter().map(|c| -c).collect();
        par_add_product(view_mut(x, dimension, 1), self.vectors(), view(&negated, rank, 1));
        coordinates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_lies_outside_the_span_adds_a_vector() {
        let mut basis = Basis::new(3);
        let found = [[3.0, 4.0, 0.0], [6.0, 8.0, 1e-9], [3.0, 4.0, 2.0]].map(|x| basis.absorb(&x, 1e-6));
        assert_eq!(found.each_ref().map(Vec::len), [1, 1, 2]);
        assert!(found.concat().iter().zip([5.0, 10.0, 5.0, 2.0]).all(|(a, b)| (a - b).abs() < 1e-13));
    }
}
