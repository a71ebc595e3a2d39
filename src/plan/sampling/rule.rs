//! A sampling rule as a linear map from values at nodes to values on the contour.
//!
//! ```text
//! K(w) ≈ Σ_k λ_k·K(a_k)/(w - a_k)  /  Σ_k λ_k/(w - a_k)
//! ```
//!
//! This is the second barycentric form, in which rounding errors in the `λ_k` mostly cancel.

use crate::algebra::{ONE, ZERO, add_product, pieces, row_blocks, vectorised, view, view_mut};
use crate::runtime::{Buffer, map_all};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Frequencies whose coefficients are formed at a time.
pub(crate) const BLOCK: usize = 128;
/// Added to each gap between a point and a node. It is lost in rounding, unless the point is the node.
const LEAST_GAP: f64 = 1e-30;

#[derive(Default)]
pub(crate) struct Rule {
    pub nodes: Vec<Complex64>,
    /// Consecutive stretches that cover the contour's frequencies.
    pub stretches: Vec<Stretch>,
    /// The relative error that interpolation may make on the contour.
    pub bound: f64,
    /// Frequencies, by index, at which to check a rule whose errors stay where they are made.
    pub spares: Vec<usize>,
}

/// Frequencies that follow from the same nodes. Without an interpolant they are the nodes.
pub(crate) struct Stretch {
    pub frequencies: Range<usize>,
    pub nodes: Range<usize>,
    pub interpolant: Option<Interpolant>,
}

/// The formula above, from the `centres` `a_k` with their `weights` `λ_k` to the `points` `w`.
pub(crate) struct Interpolant {
    points: Vec<Complex64>,
    /// The reciprocal of the denominator at each point.
    normalisers: Vec<Complex64>,
    centres: Vec<Complex64>,
    weights: Vec<Complex64>,
    /// Whether the conjugate nodes take part. If not, the points and centres are real.
    pub mirrored: bool,
}

impl Interpolant {
    pub(super) fn new(
        points: Vec<Complex64>,
        centres: Vec<Complex64>,
        weights: Vec<Complex64>,
        mirrored: bool,
    ) -> Self {
        let (mut sums, ones) = (vec![ZERO; points.len()], vec![ONE; centres.len()]);
        let numerator = Self { normalisers: vec![ONE; points.len()], points, centres, weights, mirrored };
        numerator.add_values(&ones, &mut sums);
        Self { normalisers: sums.iter().map(Complex64::inv).collect(), ..numerator }
    }

    /// Adds the interpolant of the `values` at the nodes to `out`, which has all points.
    pub(super) fn add_values(&self, values: &[Complex64], out: &mut [Complex64]) {
        map_all(out.chunks_mut(BLOCK).enumerate(), self.points.len() * values.len(), |(block, out)| {
            values.iter().enumerate().for_each(|(k, &value)| self.add_term(k, value, block * BLOCK, out));
        });
    }

    /// At the `points`, the interpolants of 1 and then of `i` at each of the `nodes` in turn.
    pub fn cardinals(&self, points: Range<usize>, nodes: Range<usize>) -> Vec<Complex64> {
        let mut cardinals = vec![ZERO; 2 * points.len() * nodes.len()];
        let units = nodes.flat_map(|k| [(k, ONE), (k, Complex64::I)]);
        for ((k, unit), out) in units.zip(cardinals.chunks_exact_mut(points.len())) {
            self.add_term(k, unit, points.start, out);
        }
        cardinals
    }

    /// Adds what the `value` at node `k` gives at the points from `first` on.
    fn add_term(&self, k: usize, value: Complex64, first: usize, out: &mut [Complex64]) {
        let (a, residue) = (self.centres[k], self.weights[k] * value);
        let alone = if self.mirrored { 0.0 } else { residue.im };
        let points = self.points[first..].iter().zip(&self.normalisers[first..]).zip(out);
        vectorised(
            #[inline(always)]
            || {
                for ((&w, &normaliser), out) in points {
                    // Half the terms of a and its conjugate over one denominator, or the one term of a real a.
                    let x = w.re - a.re + LEAST_GAP;
                    let above =
                        Complex64::new(residue.re * x - residue.im * a.im, residue.re * w.im + alone * x);
                    let below = Complex64::new(x * x - (w.im - a.im) * (w.im + a.im), 2.0 * x * w.im);
                    let term = above * (normaliser * below.conj() * below.norm_sqr().recip());
                    (out.re, out.im) = (out.re + term.re, out.im + term.im);
                }
            },
        );
    }
}

impl Rule {
    /// Every frequency is a node.
    pub fn standard(frequencies: &[Complex64]) -> Self {
        let mut rule = Self::default();
        rule.push(frequencies, None);
        rule
    }

    /// Adds the next stretch of the contour.
    pub(super) fn push(&mut self, nodes: &[Complex64], interpolant: Option<Interpolant>) {
        let first = self.frequencies();
        let end = first + interpolant.as_ref().map_or(nodes.len(), |interpolant| interpolant.points.len());
        self.nodes.extend(nodes);
        match self.stretches.last_mut() {
            Some(last) if last.interpolant.is_none() && interpolant.is_none() => {
                (last.frequencies.end, last.nodes.end) = (end, self.nodes.len());
            }
            _ => {
                let nodes = self.nodes.len() - nodes.len()..self.nodes.len();
                self.stretches.push(Stretch { frequencies: first..end, nodes, interpolant });
            }
        }
    }

    pub fn frequencies(&self) -> usize {
        self.stretches.last().map_or(0, |stretch| stretch.frequencies.end)
    }

    pub fn interpolates(&self) -> bool {
        self.stretches.iter().any(|stretch| stretch.interpolant.is_some())
    }

    /// The contour's values, one run of frequencies per column of `values`. The rows of `values`
    /// are the real and imaginary parts at each node in turn.
    pub fn interpolate(&self, values: MatRef<'_, f64>) -> Buffer<Complex64> {
        let mut result = Buffer::zeros(self.frequencies() * values.ncols());
        for Stretch { frequencies, nodes, interpolant } in &self.stretches {
            let known = values.subrows(2 * nodes.start, 2 * nodes.len());
            if let (Some(interpolant), 1) = (interpolant, values.ncols()) {
                // One column does not pay for a matrix.
                let parts = Vec::from_iter(known.col(0).iter().copied());
                interpolant.add_values(cast_slice(&parts), &mut result[frequencies.clone()]);
                continue;
            }
            let all = view_mut(cast_slice_mut(&mut result), 2 * self.frequencies(), values.ncols());
            let mut out = all.subrows_mut(2 * frequencies.start, 2 * frequencies.len());
            let Some(interpolant) = interpolant else {
                out.copy_from(known);
                continue;
            };
            let work = frequencies.len() * known.nrows() * values.ncols();
            map_all(row_blocks(out, 2 * BLOCK), work, |(rows, out)| {
                let cardinals = interpolant.cardinals(rows.start / 2..rows.end / 2, 0..nodes.len());
                add_product(out, view::<f64>(cast_slice(&cardinals), rows.len(), known.nrows()), known)
            });
        }
        result
    }

    /// The adjoint of [`Self::interpolate`].
    pub fn adjoint(&self, values: &[Complex64]) -> Mat<f64> {
        let columns = values.len() / self.frequencies();
        let values = view::<f64>(cast_slice(values), 2 * self.frequencies(), columns);
        let mut result = Mat::<f64>::zeros(2 * self.nodes.len(), columns);
        for Stretch { frequencies, nodes, interpolant } in &self.stretches {
            let given = values.subrows(2 * frequencies.start, 2 * frequencies.len());
            let mut out = result.as_mut().subrows_mut(2 * nodes.start, 2 * nodes.len());
            let Some(interpolant) = interpolant else {
                out.copy_from(given);
                continue;
            };
            let work = frequencies.len() * out.nrows() * columns;
            map_all(row_blocks(out, BLOCK), work, |(rows, mut out)| {
                for points in pieces(0..frequencies.len(), 2 * BLOCK) {
                    let given = given.subrows(2 * points.start, 2 * points.len());
                    let cardinals = interpolant.cardinals(points, rows.start / 2..rows.end / 2);
                    let matrix = view::<f64>(cast_slice(&cardinals), given.nrows(), rows.len());
                    add_product(out.as_mut(), matrix.transpose(), given);
                }
            });
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::{dot, noise};

    #[test]
    fn a_line_is_interpolated_exactly_even_at_a_node_and_the_adjoint_is_one() {
        let (node, line) = (Complex64::new(1.0, 2.0), |w: Complex64| 3.0 * w - 1.0);
        let points = Vec::from_iter((0..300).map(|k| node + Complex64::new(0.01, 0.02) * f64::from(k)));
        let mut rule = Rule::standard(&[ONE]);
        rule.push(&[node], Some(Interpolant::new(points.clone(), vec![node], vec![Complex64::I], true)));
        let values = [ONE, node, ONE, node].map(line);
        let exact = Vec::from_iter([ONE].into_iter().chain(points).map(line));
        for columns in [1, 2] {
            let found = rule.interpolate(view(cast_slice(&values), 4, columns));
            assert!(
                found.iter().zip(exact.iter().cycle()).all(|(found, exact)| (found - exact).norm() < 1e-13)
            );
        }
        let functional = noise(2 * exact.len(), 1);
        let at_nodes = dot(rule.adjoint(cast_slice(&functional)).col_as_slice(0), cast_slice(&values));
        assert!((at_nodes - dot(&functional, cast_slice(&exact))).abs() < 1e-11);
    }
}
