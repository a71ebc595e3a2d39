//! A sampling rule as a linear map from values at nodes to values on the contour.
//!
//! ```text
//! K(w) ≈ Σ_k λ_k·K(a_k)/(w - a_k)  /  Σ_k λ_k/(w - a_k)
//! ```
//!
//! This is the second barycentric form, in which rounding errors in the `λ_k` mostly cancel.

use crate::algebra::{ONE, ZERO, add_product, pieces, product, view_mut};
use crate::runtime::{Buffer, map_all};
use bytemuck::cast_slice_mut;
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Frequencies whose coefficients are formed at a time.
const BLOCK: usize = 128;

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

/// Cardinal functions in the second barycentric form: node `k` enters at point `f` with the coefficient
/// `normalisers[f]·weights[k]/(points[f] - centres[k])`. A zero normaliser marks a point that is a node.
pub(crate) struct Interpolant {
    pub(super) points: Vec<Complex64>,
    pub(super) normalisers: Vec<Complex64>,
    pub(super) centres: Vec<Complex64>,
    pub(super) weights: Vec<Complex64>,
    /// Whether the conjugate nodes take part. If not, the points and centres are real.
    pub mirrored: bool,
}

#[inline]
pub(super) fn barycentric_term(point: Complex64, centre: Complex64, weight: Complex64) -> Complex64 {
    let gap = point - centre;
    weight * gap.conj() * gap.norm_sqr().recip()
}

impl Interpolant {
    /// The coefficients of `K(s_k)` and of its conjugate at point `f`, both counted in the stretch.
    #[inline]
    pub fn coefficients(&self, f: usize, k: usize) -> (Complex64, Complex64) {
        let (w, a, normaliser, weight) =
            (self.points[f], self.centres[k], self.normalisers[f], self.weights[k]);
        if normaliser == ZERO {
            (if w == a { ONE } else { ZERO }, if self.mirrored && w == a.conj() { ONE } else { ZERO })
        } else if self.mirrored {
            (
                normaliser * barycentric_term(w, a, weight),
                normaliser * barycentric_term(w, a.conj(), weight.conj()),
            )
        } else {
            (normaliser * weight * (w.re - a.re).recip(), ZERO)
        }
    }

    /// The real matrix from the nodes to `points`, with real and imaginary parts interleaved.
    fn matrix(&self, points: Range<usize>) -> Mat<f64> {
        let mut matrix = Mat::zeros(2 * points.len(), 2 * self.centres.len());
        for k in 0..self.centres.len() {
            let (mut real, mut imaginary) = matrix.two_cols_mut(2 * k, 2 * k + 1);
            for (row, f) in points.clone().enumerate() {
                let (direct, mirror) = self.coefficients(f, k);
                (real[2 * row], real[2 * row + 1]) = (direct.re + mirror.re, direct.im + mirror.im);
                (imaginary[2 * row], imaginary[2 * row + 1]) = (mirror.im - direct.im, direct.re - mirror.re);
            }
        }
        matrix
    }
}

impl Rule {
    pub fn empty() -> Self {
        Self { nodes: Vec::new(), stretches: Vec::new(), bound: 0.0, spares: Vec::new() }
    }

    /// Every frequency is a node.
    pub fn standard(frequencies: &[Complex64]) -> Self {
        let mut rule = Self::empty();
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
        let mut rest = view_mut(cast_slice_mut(&mut result), 2 * self.frequencies(), values.ncols());
        let (mut jobs, mut work) = (Vec::new(), 0);
        for stretch in &self.stretches {
            let known = values.subrows(2 * stretch.nodes.start, 2 * stretch.nodes.len());
            let size = if stretch.interpolant.is_some() { BLOCK } else { usize::MAX / 2 };
            for points in pieces(0..stretch.frequencies.len(), size) {
                let out: MatMut<'_, f64>;
                (out, rest) = rest.split_at_row_mut(2 * points.len());
                match &stretch.interpolant {
                    Some(interpolant) => {
                        work += points.len() * known.nrows() * (known.ncols() + 8);
                        jobs.push((interpolant, points, known, out));
                    }
                    None => { out }.copy_from(known),
                }
            }
        }
        map_all(jobs, work, |(interpolant, points, known, out)| {
            add_product(out, interpolant.matrix(points).as_ref(), known)
        });
        result
    }

    /// The adjoint of [`Self::interpolate`].
    pub fn adjoint(&self, values: &[Complex64]) -> Mat<f64> {
        let columns = values.len() / self.frequencies();
        let values: MatRef<'_, f64> =
            crate::algebra::view(bytemuck::cast_slice(values), 2 * self.frequencies(), columns);
        let mut result = Mat::<f64>::zeros(2 * self.nodes.len(), columns);
        for stretch in &self.stretches {
            let given = values.subrows(2 * stretch.frequencies.start, 2 * stretch.frequencies.len());
            let mut out = result.as_mut().subrows_mut(2 * stretch.nodes.start, 2 * stretch.nodes.len());
            let Some(interpolant) = &stretch.interpolant else {
                out.copy_from(given);
                continue;
            };
            for round in pieces(0..stretch.frequencies.len(), 8 * BLOCK) {
                let work = round.len() * stretch.nodes.len() * (columns + 8);
                let share = |points: Range<usize>| {
                    let given = given.subrows(2 * points.start, 2 * points.len());
                    product::<f64>(interpolant.matrix(points).transpose(), given)
                };
                for share in map_all(pieces(round, 2 * BLOCK), work, share) {
                    out += share;
                }
            }
        }
        result
    }
}
