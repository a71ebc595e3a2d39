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
use crate::algebra::{ONE, ZERO};
use crate::runtime::interrupt::poll;
use crate::runtime::{Buffer, map_all};
use num_complex::Complex64;
use std::f64::consts::PI;

/// Points that one thread follows from one start.
const RUN: usize = 512;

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
    /// Per point, the eigenvectors and then their duals. Empty for multistep methods.
    vectors: Buffer<Complex64>,
}

impl Contour {
    pub fn new(scheme: &Scheme, step: f64, points: usize, rate: f64, drift: f64) -> Self {
        let (m, log_radius) = (scheme.stages(), -rate - drift);
        let log_zeta = |l: usize| Complex64::new(log_radius, -angle(l, points));
        let mut frequencies = Buffer::zeros(m * points);
        let mut vectors = Buffer::default();
        let mut condition = 1.0;
        if let Scheme::Multistep(method) = scheme {
            // 1 - ζ from the half angle, which comes from two short tables.
            let excess = log_radius.exp_m1();
            let fine: Vec<Complex64> =
                (0..RUN.min(points)).map(|k| Complex64::cis(0.5 * angle(k, points))).collect();
            map_all(frequencies.chunks_mut(RUN).enumerate(), 16 * points, |(run, out)| {
                let coarse = Complex64::cis(0.5 * PI * (run * RUN) as f64 / points as f64);
                out.iter_mut().zip(&fine).for_each(|(s, fine)| {
                    *s = method.symbol(one_minus(excess, (coarse * fine).conj())) / step
                });
            });
        } else {
            vectors = Buffer::zeros(2 * m * m * points);
            let starts = follow_branches(scheme, (0..points).step_by(RUN).map(log_zeta));
            let runs = vectors.chunks_mut(2 * m * m * RUN).zip(starts).enumerate();
            let runs = map_all(runs, 32 * m * m * points, |(run, (vectors, mut z))| {
                let (mut values, mut worst) = (Vec::new(), 1f64);
                for (k, vectors) in vectors.chunks_exact_mut(2 * m * m).enumerate() {
                    worst = worst.max(scheme.diagonalise(log_zeta(run * RUN + k), &mut z, vectors));
                    values.extend(z.iter().map(|z| z / step));
                }
                (values, worst)
            });
            condition = runs.iter().fold(1.0, |worst, run| run.1.max(worst));
            for (k, &s) in runs.iter().flat_map(|run| &run.0).enumerate() {
                frequencies[k % m * points + k / m] = s;
            }
        }
        let circle = Circle::new(points, -log_radius);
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
        let m = self.stages;
        if m == 1 { ONE } else { self.vectors[(2 * point * m + branch) * m + stage] }
    }

    /// Entry `stage` of the dual vector of `branch`.
    #[inline]
    pub fn left(&self, point: usize, branch: usize, stage: usize) -> Complex64 {
        let m = self.stages;
        if m == 1 { ONE } else { self.vectors[((2 * point + 1) * m + branch) * m + stage] }
    }

    /// Turns a function's `values` at the frequencies into its weights, as many as fit in `out`.
    /// Entry `(a, b)` of lag `n` goes to `(n·m + a)·m + b`.
    pub fn weights(&self, circle: &Circle, values: &[Complex64], out: &mut [f64]) {
        let m = self.stages;
        if m == 1 {
            return circle.to_sequence(|l| values[l], out.iter_mut());
        }
        for (a, b) in (0..m * m).map(|k| (k / m, k % m)) {
            let term = |l, branch| {
                self.right(l, branch, a) * self.left(l, branch, b) * values[branch * self.points + l]
            };
            let entry = |l| (0..m).map(|branch| term(l, branch)).sum();
            circle.to_sequence(entry, out.iter_mut().skip(a * m + b).step_by(m * m));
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
        let moves = ((stop - from).norm() / 0.02).ceil().max(1.0);
        (1..=moves as usize)
            .for_each(|k| scheme.eigenvalues(from + (stop - from) * (k as f64 / moves), &mut z));
        z.clone()
    };
    stops.map(visit).collect()
}
