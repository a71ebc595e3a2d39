//! The weights of a kernel in time, by product integration.
//!
//! The method integrates the data, `y = ∂t⁻¹g`. The derivative of a piecewise polynomial through `y` stands for `g`
//! between the grid points, and is convolved with `k` exactly. With stages that is collocation,
//!
//! ```text
//! W_n[i, j] = ∫ k(t)·ℓ_j(n + c_i - t/τ) dt,
//! ```
//!
//! for the Lagrange polynomials `ℓ_j` on `[0, 1]`. A multistep method of order `p` takes `p + 1` points that end with the step:
//!
//! ```text
//! W(ζ) = (1 - ζ)/δ(ζ) · Σ_(r=1..p) (1 - ζ)^(r-1) Σ_n ζ^n ∫ k(t)·B_r'(n + 1 - t/τ) dt,      B_r(θ) = (θ - 1)·θ···(θ + r - 2)/r!.
//! ```
//!
//! For `k = 1` both are the method itself, which makes them as stable as it is. A kernel that rises from zero is
//! therefore written as `∂t⁻¹k'`, once or twice.

use super::curve::{Curve, Pieces};
use super::gauss::{MOST_MOMENTS, legendre_series};
use super::prony_fit::FEWEST_STEPS;
use crate::algebra::{dot, lagrange};
use crate::error::{Result, require};
use crate::runtime::Buffer;
use crate::scheme::{Multistep, RungeKutta, Scheme};

/// Stages that lie closer than this share of a step give no polynomial.
const DISTINCT: f64 = 1e-6;
/// The shares of a step by which rounding may move a sample off the grid, and the last one short of the end.
const ON_GRID: [f64; 2] = [1e-8, 1e-6];

/// A method on a grid, with what all entries of a kernel share.
pub(super) struct ProductRule<'s> {
    scheme: &'s Scheme,
    step: f64,
    steps: usize,
    /// The Legendre series of each `ℓ_j` or `B_r'`.
    basis: Vec<[f64; MOST_MOMENTS]>,
}

impl<'s> ProductRule<'s> {
    pub fn new(scheme: &'s Scheme, step: f64, steps: usize) -> Result<Self> {
        let (nodes, m) = (scheme.offsets(), scheme.stages());
        let basis = match scheme.multistep() {
            Some(Multistep { order, .. }) => {
                let slope = |r: usize, theta: f64| {
                    let factors = (0..r).map(|k| (theta + k as f64 - 1.0, (k + 1) as f64));
                    factors
                        .fold((1.0, 0.0), |(value, slope), (x, k)| (value * x / k, (slope * x + value) / k))
                        .1
                };
                (1..=*order).map(|r| legendre_series(*order, r, |theta| slope(r, theta))).collect()
            }
            None => {
                let is_sound = |(j, c): (usize, &f64)| {
                    (0.0..=1.0).contains(c) && nodes[..j].iter().all(|other| (c - other).abs() > DISTINCT)
                };
                require(nodes.iter().enumerate().all(is_sound), "tableau", || {
                    "a kernel in time needs distinct stage times from 0 to 1; use a Radau method".into()
                })?;
                (0..m).map(|j| legendre_series(m, m - 1, |theta| lagrange(nodes, j, theta))).collect()
            }
        };
        Ok(Self { scheme, step, steps, basis })
    }

    /// All weights, laid out as by a contour.
    pub fn weights(&self, curve: &Curve) -> Buffer<f64> {
        let derivatives = self.integrations(curve).max(curve.is_derivative.into());
        let moments = |offset: f64| {
            let mut moments = curve.moments(self.step, offset, self.steps, self.basis.len());
            (0..derivatives).for_each(|done| {
                curve.differentiate(self.step, offset, done, self.basis.len(), &mut moments)
            });
            moments
        };
        let mut weights = match self.scheme {
            Scheme::Multistep(method) => self.of_multistep(method, &moments(1.0)),
            Scheme::RungeKutta(method) => self.of_stages(method, moments, derivatives == 0),
        };
        (curve.is_derivative.into()..derivatives)
            .for_each(|_| self.scheme.integrate(self.step, &mut weights));
        weights
    }

    /// The same `curve`, in the form that is cheapest at the order of the method.
    pub fn simplified(&self, curve: Curve) -> Curve {
        let Pieces::Samples(samples) = &curve.pieces else { return curve };
        let is_on_grid = |(n, t): (usize, &f64)| (t - n as f64 * self.step).abs() <= ON_GRID[0] * self.step;
        // Lines are as accurate as a method of second order, unless their slopes count.
        let has_lines = self.scheme.multistep().is_some_and(|method| method.order <= 2)
            && self.steps >= FEWEST_STEPS
            && curve.singularity == 0.0
            && curve.end >= (self.steps as f64 - ON_GRID[1]) * self.step
            && self.integrations(&curve) == 0
            && samples.times.get(..=self.steps).is_some_and(|times| times.iter().enumerate().all(is_on_grid));
        Curve { has_lines, ..curve }
    }

    /// How often the kernel is differentiated, and its weights integrated.
    fn integrations(&self, curve: &Curve) -> usize {
        // The power of `t` with the same ratio of its last value to its mean.
        let power = |length: f64| {
            let mut mass = 0.0;
            curve.cursor(0.0).integrate(0.0, length, 0, |_, weights| mass += weights.iter().sum::<f64>());
            curve.at(length) * length / mass - 1.0
        };
        let (whole, half) = (power(self.step), power(0.5 * self.step));
        // A method that carries the last value on has its full order only if it does the last integration itself.
        let least = usize::from(self.scheme.output().0 != 0.0 && curve.singularity >= 0.0);
        match whole {
            _ if !((whole - half).abs() < 0.5 && whole > -0.5) => 0,
            ..0.2 => least,
            ..1.2 => 1,
            _ => 2,
        }
    }

    fn of_multistep(&self, method: &Multistep, moments: &[f64]) -> Buffer<f64> {
        let (p, mut weights) = (self.basis.len(), Buffer::zeros(self.steps + 1));
        // Only a plain start meets the last weight, whose step lies past the end of the kernel.
        let (last, before) = (&moments[moments.len() - p..], &moments[moments.len().saturating_sub(2 * p)..]);
        let beyond =
            Vec::from_iter((0..p).map(|q| if self.steps > 2 { 2.0 * last[q] - before[q] } else { last[q] }));
        let mut earlier = [0.0; MOST_MOMENTS];
        for (weight, cell) in weights.iter_mut().zip(moments.chunks_exact(p).chain([&beyond[..]])) {
            // Horner's rule in the backward difference.
            *weight = self.basis.iter().zip(&mut earlier).rev().fold(0.0, |inner, (series, earlier)| {
                let integral: f64 = cell.iter().zip(series).map(|(moment, c)| moment * c).sum();
                integral + inner - std::mem::replace(earlier, inner)
            });
        }
        method.divide_by_quotient(&mut weights);
        weights
    }

    fn of_stages(
        &self,
        method: &RungeKutta,
        moments: impl Fn(f64) -> Buffer<f64>,
        is_direct: bool,
    ) -> Buffer<f64> {
        let (m, nodes) = (self.basis.len(), method.stage_times());
        let mut weights = Buffer::zeros(self.steps * m * m);
        for (i, &offset) in nodes.iter().enumerate() {
            for (weight, cell) in weights.chunks_exact_mut(m * m).zip(moments(offset).chunks_exact(m)) {
                weight[i * m..]
                    .iter_mut()
                    .zip(&self.basis)
                    .for_each(|(weight, series)| *weight = dot(cell, series));
            }
        }
        // Lobatto IIIC is no collocation method, and its first stage would see nothing of the step.
        if is_direct && nodes.contains(&0.0) {
            let mass = moments(1.0)[0];
            for (i, j) in (0..m * m).map(|pair| (pair / m, pair % m)) {
                let integral =
                    nodes[i] * legendre_series(1, m, |theta| lagrange(nodes, j, nodes[i] * theta))[0];
                weights[i * m + j] += mass * (method.matrix()[(i, j)] - integral);
            }
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Samples;
    use crate::scheme::Method;
    use std::sync::Arc;

    #[test]
    fn the_kernel_one_has_the_weights_of_the_method() {
        let [times, numbers] = [[0.0, 1.0], [1.0; 2]].map(|list| Buffer::copy_of(&list));
        let curve = Curve::new(
            Pieces::Samples(Arc::new(Samples { times, numbers, parts: 1, shape: None })),
            0.0,
            1.0,
        );
        for method in [Method::Bdf2, Method::Bdf4, Method::Trapezoidal, Method::Radau(3), Method::Lobatto(3)]
        {
            let scheme = Scheme::new(&method, 1.5).unwrap();
            let (found, m) = (ProductRule::new(&scheme, 0.125, 8).unwrap().weights(&curve), scheme.stages());
            let mut expected = vec![0.0; found.len()];
            (0..m).for_each(|stage| expected[stage * (m + 1)] = 1.0);
            scheme.integrate(0.125, &mut expected);
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-13), "{method}");
        }
    }
}
