//! The solution within one step, as a polynomial:
//!
//! ```text
//! u(t) = Σ_l a_l·P_l(2x - 1),      x = (t - start)/(end - start),      with Legendre's P_l.
//! ```

use super::add_scaled;
use gauss_quad::GaussLegendre;
use nalgebra::DMatrix;
use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

/// The most coefficients of a piece.
pub(crate) const MOST_TERMS: usize = 8;

#[derive(Clone, Default)]
pub(crate) struct Piece {
    pub start: f64,
    pub end: f64,
    /// One `a_l` after the other.
    pub coefficients: Vec<f64>,
}

/// `P_l(2x - 1)` for each `l`.
#[inline]
pub(crate) fn legendre(x: f64) -> [f64; MOST_TERMS] {
    let (y, mut p) = (2.0 * x - 1.0, [1.0; MOST_TERMS]);
    p[1] = y;
    for l in 2..MOST_TERMS {
        let ratio = (l - 1) as f64 / l as f64;
        p[l] = (1.0 + ratio) * y * p[l - 1] - ratio * p[l - 2];
    }
    p
}

/// The points and the weights of a rule from `start` to `end` that is exact for the product of two pieces.
pub(crate) fn gauss(start: f64, end: f64) -> impl Iterator<Item = (f64, f64)> {
    static RULE: LazyLock<GaussLegendre> =
        LazyLock::new(|| GaussLegendre::new(NonZeroUsize::MIN.saturating_add(MOST_TERMS)));
    let half = 0.5 * (end - start);
    RULE.as_node_weight_pairs().iter().map(move |(x, weight)| (start + half * (1.0 + x), half * weight))
}

/// Row `l` gives `a_l` from the values at these distinct `nodes`.
pub(crate) fn fit(nodes: &[f64]) -> Vec<Vec<f64>> {
    let values = DMatrix::from_fn(nodes.len(), nodes.len(), |j, l| legendre(nodes[j])[l]);
    let inverse = values.try_inverse().expect("the nodes are distinct");
    inverse.row_iter().map(|row| row.iter().copied().collect()).collect()
}

/// Writes the polynomial with these `coefficients` at `x`.
#[inline]
pub(crate) fn evaluate(coefficients: &[f64], x: f64, out: &mut [f64]) {
    out.fill(0.0);
    let terms = coefficients.chunks_exact(out.len()).zip(legendre(x));
    terms.for_each(|(coefficient, p)| add_scaled(out, p, coefficient));
}

impl Piece {
    #[inline]
    pub fn position(&self, t: f64) -> f64 {
        (t - self.start) / (self.end - self.start)
    }

    /// Its polynomial in `d` components, on another interval and cut to so many `terms`.
    pub fn on(&self, start: f64, end: f64, terms: usize, d: usize) -> Self {
        let (first, last) = (self.position(start), self.position(end));
        let Ok(moved) = Self::projection((first, last), terms, d, |x, out| {
            evaluate(&self.coefficients, x, out);
            Ok::<_, Infallible>(())
        });
        Self { start, end, ..moved }
    }

    /// So many `terms` of the series of a smooth `function`, which writes `d` components.
    pub fn projection<E>(
        (start, end): (f64, f64),
        terms: usize,
        d: usize,
        mut function: impl FnMut(f64, &mut [f64]) -> Result<(), E>,
    ) -> Result<Self, E> {
        let (mut coefficients, mut value) = (vec![0.0; terms * d], vec![0.0; d]);
        for (x, weight) in gauss(0.0, 1.0) {
            function(start + x * (end - start), &mut value)?;
            for (l, (coefficient, p)) in coefficients.chunks_exact_mut(d).zip(legendre(x)).enumerate() {
                add_scaled(coefficient, (2 * l + 1) as f64 * p * weight, &value);
            }
        }
        Ok(Self { start, end, coefficients })
    }

    /// `out` has all components.
    #[inline]
    pub fn evaluate(&self, t: f64, out: &mut [f64]) {
        evaluate(&self.coefficients, self.position(t), out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_survives_projection_and_a_change_of_interval() {
        let cube = |t: f64, out: &mut [f64]| {
            out[0] = t.powi(3);
            Ok::<_, Infallible>(())
        };
        let (Ok(piece), mut value) = (Piece::projection((1.0, 3.0), 4, 1, cube), [0.0]);
        piece.on(2.0, 2.5, 4, 1).evaluate(2.2, &mut value);
        assert!((value[0] - 2.2f64.powi(3)).abs() < 1e-12);
    }
}
