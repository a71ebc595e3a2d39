//! The frequencies at which convolution quadrature needs the kernel.
//!
//! The weights are Cauchy integrals over a circle, which the trapezoidal rule on `L` points gives as
//!
//! ```text
//! W_n ≈ 1/L · Σ_l K(δ(ζ_l)/τ)·ζ_l^(-n),   |ζ_l| = λ,
//! ```
//!
//! with the error `λ^L·W_(n+L) + …` from aliasing, and errors in `K` magnified by `λ^(-n)`.
//!
//! Source: Lubich, *Convolution quadrature and discretized operational calculus II*.

use super::circle::Circle;
use super::symbol::{Scheme, one_minus};
use crate::algebra::fourier::add_products;
use crate::algebra::{ONE, ZERO, peak, row_blocks, view_mut};
use crate::runtime::interrupt::poll;
use crate::runtime::{Buffer, map_all};
use num_complex::Complex64;
use std::f64::consts::PI;

/// Points that one thread follows from one start.
const RUN: usize = 512;
/// The longest move in `ln ζ` on the way to those starts, over which the eigenvalues keep their order.
const SHORT_MOVE: f64 = 0.02;

/// Half of a circle in `ζ`, with the spectral decomposition of `δ(ζ)/τ` at each point.
pub(crate) struct Contour {
    pub points: usize,
    pub stages: usize,
    /// The damping per step, `A/N`: errors on the contour grow by `exp(rate·n)` on their way to lag `n`.
    pub rate: f64,
    /// `ln|ζ|`. It is below `-rate` by the growth per step that a declared shift allows.
    pub log_radius: f64,
    /// Branch after branch, each continuous along the contour.
    pub frequencies: Buffer<Complex64>,
    /// The worst condition number of the decompositions.
    pub condition: f64,
    /// Between sequences and the contour.
    pub circle: Circle,
    /// The same for sequences times `exp(-drift·n)`, which a shift does not make grow.
    pub bounded_circle: Circle,
    /// Each entry of each eigenvector and then of each dual, at all points. Empty for one stage, where they are 1.
    vectors: Buffer<Complex64>,
}

impl Contour {
    pub fn new(scheme: &Scheme, step: f64, points: usize, rate: f64, drift: f64) -> Self {
        let (m, log_radius) = (scheme.stages(), -rate - drift);
        let kept = if m == 1 { 0 } else { 2 * m * m };
        let (mut frequencies, mut vectors) = (Buffer::zeros(m * points), Buffer::zeros(kept * points));
        // 1 - ζ follows from half the angle, which comes from two short tables.
        let fine = Vec::from_iter((0..RUN.min(points)).map(|k| Complex64::cis(-0.5 * angle(k, points))));
        let starts = (0..points).step_by(RUN).map(|l| Complex64::new(log_radius, -angle(l, points)));
        let runs = row_blocks(view_mut(&mut frequencies, points, m), RUN).into_iter();
        let runs = runs.zip(row_blocks(view_mut(&mut vectors, points, kept), RUN));
        let (runs, work) = (runs.zip(follow_branches(scheme, starts)), 16 * (1 + kept) * points);
        let conditions = map_all(runs, work, |(((run, mut values), (_, mut entries)), mut z)| {
            let coarse = Complex64::cis(-0.5 * PI * run.start as f64 / points as f64);
            let (mut found, mut worst, excess) = (vec![ZERO; 2 * m * m], 1f64, log_radius.exp_m1());
            for (row, fine) in fine[..run.len()].iter().enumerate() {
                worst =
                    worst.max(scheme.diagonalise_at(one_minus(excess, coarse * fine), &mut z, &mut found));
                (0..m).for_each(|branch| values[(row, branch)] = z[branch] / step);
                (0..kept).for_each(|k| entries[(row, k)] = found[k]);
            }
            worst
        });
        let (condition, circle) = (peak(&conditions), Circle::new(points, -log_radius));
        let bounded_circle = circle.with_rate(rate);
        Self { points, stages: m, rate, log_radius, frequencies, condition, circle, bounded_circle, vectors }
    }

    /// `-arg ζ` at `point`.
    pub fn angle(&self, point: usize) -> f64 {
        angle(point, self.points)
    }

    /// Entry `stage` of the eigenvector of `branch`.
    #[inline]
    pub fn right(&self, point: usize, branch: usize, stage: usize) -> Complex64 {
        if self.stages == 1 { ONE } else { self.entries(branch, stage)[point] }
    }

    /// Entry `stage` of the dual vector of `branch`.
    #[inline]
    pub fn left(&self, point: usize, branch: usize, stage: usize) -> Complex64 {
        self.right(point, self.stages + branch, stage)
    }

    /// Entry `stage` of a `vector` at each point. The duals are counted after the eigenvectors.
    #[inline]
    fn entries(&self, vector: usize, stage: usize) -> &[Complex64] {
        &self.vectors[(vector * self.stages + stage) * self.points..][..self.points]
    }

    /// Adds to the coordinates along each eigenvector those of a `sequence` of values at one `stage`.
    pub fn add_stage(
        &self,
        circle: &Circle,
        stage: usize,
        sequence: impl Iterator<Item = f64>,
        out: &mut [Complex64],
    ) {
        let values = circle.to_values(sequence);
        if self.stages == 1 {
            return out.iter_mut().zip(values).for_each(|(out, value)| *out += value);
        }
        for (branch, out) in out.chunks_exact_mut(self.points).enumerate() {
            add_products(out, self.entries(self.stages + branch, stage), &values);
        }
    }

    /// From such `coordinates` back to the values at one `stage`, as far as `out` goes.
    pub fn to_stage<'a>(
        &self,
        circle: &Circle,
        stage: usize,
        coordinates: &[Complex64],
        out: impl Iterator<Item = &'a mut f64>,
    ) {
        if self.stages == 1 {
            return circle.to_sequence(|l| coordinates[l], out);
        }
        let mut sums = Buffer::zeros(self.points);
        for (branch, coordinates) in coordinates.chunks_exact(self.points).enumerate() {
            add_products(&mut sums, self.entries(branch, stage), coordinates);
        }
        circle.to_sequence(|l| sums[l], out);
    }

    /// Turns a function's `values` at the frequencies into its weights, as many as fit in `out`.
    /// Entry `(a, b)` of lag `n` goes to `(n·m + a)·m + b`.
    pub fn weights(&self, circle: &Circle, values: &[Complex64], out: &mut [f64]) {
        let m = self.stages;
        if m == 1 {
            return self.to_stage(circle, 0, values, out.iter_mut());
        }
        for b in 0..m {
            let mut column = Buffer::zeros(values.len());
            for (branch, column) in column.chunks_exact_mut(self.points).enumerate() {
                add_products(column, self.entries(m + branch, b), &values[branch * self.points..]);
            }
            for a in 0..m {
                self.to_stage(circle, a, &column, out[a * m + b..].iter_mut().step_by(m * m));
            }
        }
    }

    /// The adjoint of [`Self::weights`] on the bounded circle.
    pub fn weights_adjoint(&self, weights: &[f64], out: &mut [Complex64]) {
        let m = self.stages;
        out.fill(ZERO);
        for (a, b) in (0..m * m).map(|k| (k / m, k % m)) {
            let values = self.bounded_circle.adjoint(weights.iter().copied().skip(a * m + b).step_by(m * m));
            for (branch, out) in out.chunks_exact_mut(self.points).enumerate() {
                for (l, (out, value)) in out.iter_mut().zip(&values).enumerate() {
                    *out += (self.right(l, branch, a) * self.left(l, branch, b)).conj() * value;
                }
            }
        }
    }
}

fn angle(point: usize, points: usize) -> f64 {
    PI * (point as f64 + 0.5) / points as f64
}

/// The eigenvalues at each of `stops`, reached in small moves so that branches keep their order.
fn follow_branches(scheme: &Scheme, stops: impl Iterator<Item = Complex64>) -> Vec<Vec<Complex64>> {
    let (mut z, mut here) = (scheme.guesses(), None);
    let visit = |stop: Complex64| {
        poll();
        let from = here.replace(stop).unwrap_or(stop);
        let moves = ((stop - from).norm() / SHORT_MOVE).ceil().max(1.0);
        (1..=moves as usize)
            .for_each(|k| scheme.eigenvalues(from + (stop - from) * (k as f64 / moves), &mut z));
        z.clone()
    };
    stops.map(visit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::{dot, noise};
    use crate::scheme::Method;

    #[test]
    fn the_weights_of_an_integral_are_the_tableau_and_the_adjoint_is_one() {
        let scheme = Scheme::new(&Method::Radau(2), 0.0).unwrap();
        let (contour, mut weights) = (Contour::new(&scheme, 1.0, 600, 0.025, 0.0), [0.0; 12]);
        let values = Vec::from_iter(contour.frequencies.iter().map(Complex64::inv));
        contour.weights(&contour.circle, &values, &mut weights);
        let exact = [5.0 / 12.0, -1.0 / 12.0].into_iter().chain([0.75, 0.25].into_iter().cycle());
        assert!(weights.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-12));

        let (functional, mut adjoint) = (noise(12, 1), vec![ZERO; values.len()]);
        contour.weights_adjoint(&functional, &mut adjoint);
        let on_contour = dot(bytemuck::cast_slice(&adjoint), bytemuck::cast_slice(&values));
        assert!((on_contour - dot(&functional, &weights)).abs() < 1e-12);
    }
}
