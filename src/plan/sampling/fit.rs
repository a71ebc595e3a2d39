//! The rational interpolant whose poles follow the kernel.
//!
//! Some evaluations are its nodes `a_k`, and the others are tests `t`. The weights `λ_k` of the [barycentric
//! form](super::rule) have a unit norm, and make these residuals least on a sketch `y` of the kernel:
//!
//! ```text
//! Σ_k λ_k·(y(t) - y(a_k))/(t - a_k),      over the nodes and their conjugates.
//! ```
//!
//! The test that is missed most then becomes a node, for as long as enough tests are left. Other weights leave residuals
//! that are hardly larger. Where such a *rival* gives another interpolant, the evaluations do not yet settle the kernel.
//!
//! Source, without the rival: Nakatsukasa, Sète and Trefethen, *The AAA algorithm for rational approximation*.

use super::rule::{Interpolant, Rule};
use crate::algebra::{add_scaled, dot, noise, norm, peak, product, view};
use crate::runtime::interrupt::poll;
use bytemuck::cast_slice;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef, Par};
use num_complex::Complex64;

/// Tests that are missed by less than this share of their leeway need no more nodes.
const CLOSE_ENOUGH: f64 = 0.03;
/// The tests give so many times as many equations as there are weights. A scalar kernel cannot afford that.
const OVERDETERMINED: usize = 2;
const FEWEST_TESTS: usize = 2;
/// A direction of the sketch counts from so many times the leeway.
const CLEAR_DIRECTION: f64 = 10.0;
/// Of the nodes that may yet be added, one in so many is added at a time.
const NODES_AT_ONCE: usize = 6;
/// Steps of inverse iteration. Weights that they cannot tell apart fit alike.
const ITERATIONS: usize = 3;
/// The pivots of a kernel that is exactly rational are raised to this.
const LEAST_PIVOT: f64 = 1e-18;

/// A few random functionals of one evaluation. Their norm is about its Frobenius norm.
#[derive(Clone)]
pub(crate) struct Sample {
    pub s: Complex64,
    pub sketch: Vec<Complex64>,
    /// Whether the value itself is at hand, so that it can be a node.
    pub is_held: bool,
}

impl Sample {
    pub fn size(&self) -> f64 {
        norm(cast_slice(&self.sketch))
    }
}

#[derive(Clone)]
pub(crate) struct Fit {
    /// Among the samples.
    pub nodes: Vec<usize>,
    frequencies: Vec<Complex64>,
    /// Makes the frequencies numbers of a moderate size.
    duration: f64,
    weights: Vec<Complex64>,
    pub(super) rival: Vec<Complex64>,
    /// The most that a held test is missed by, over its leeway.
    pub(super) misfit: f64,
}

impl Fit {
    /// Begins with these `nodes`. Each of the `samples` has its leeway, which is infinite if it is to take no part.
    pub(super) fn new(samples: &[Sample], leeways: &[f64], mut nodes: Vec<usize>, duration: f64) -> Self {
        let used = Vec::from_iter((0..samples.len()).filter(|&k| leeways[k].is_finite()));
        let most = used.len() - fewest_tests(samples, leeways, &used).min(used.len() - 1);
        if nodes.is_empty() {
            nodes.extend(used.iter().find(|&&k| samples[k].is_held));
        }
        loop {
            poll();
            let tests = Vec::from_iter(used.iter().copied().filter(|k| !nodes.contains(k)));
            let frequencies = Vec::from_iter(nodes.iter().map(|&k| samples[k].s));
            let [weights, rival] = least_residuals(loewner(samples, leeways, &nodes, &tests));
            let mut fit = Self { nodes, frequencies, duration, weights, rival, misfit: 0.0 };
            let misses = fit.misses(samples, leeways, &tests);
            let is_settled = peak(&misses) < CLOSE_ENOUGH;
            let mut held = Vec::from_iter(tests.into_iter().zip(misses).filter(|&(k, _)| samples[k].is_held));
            held.sort_by(|a, b| b.1.total_cmp(&a.1));
            let room = most.saturating_sub(fit.nodes.len()).min(held.len());
            if is_settled || room == 0 {
                fit.misfit = held.first().map_or(0.0, |worst| worst.1);
                return fit;
            }
            nodes = fit.nodes;
            nodes.extend(held[..room.min(nodes.len()).div_ceil(NODES_AT_ONCE)].iter().map(|worst| worst.0));
        }
    }

    /// How far it is from each of the `tests`, over the leeway.
    pub(super) fn misses(&self, samples: &[Sample], leeways: &[f64], tests: &[usize]) -> Vec<f64> {
        let points = Vec::from_iter(tests.iter().map(|&k| samples[k].s));
        let found = self.rule(&points).interpolate(self.sketches(samples).as_ref());
        let miss = |(row, &k): (usize, &usize)| {
            let pairs = found[row..].iter().step_by(tests.len()).zip(&samples[k].sketch);
            let gaps = Vec::from_iter(pairs.map(|(found, known)| found - known));
            peak(&[norm(cast_slice(&gaps)) / leeways[k]])
        };
        tests.iter().enumerate().map(miss).collect()
    }

    /// Those of the nodes, as [`Rule::interpolate`] takes them.
    pub fn sketches(&self, samples: &[Sample]) -> Mat<f64> {
        parts(samples, &self.nodes, |_| 1.0)
    }

    /// From the nodes to these `points`.
    pub fn rule(&self, points: &[Complex64]) -> Rule {
        self.rule_with(&self.weights, points)
    }

    pub(super) fn rule_with(&self, weights: &[Complex64], points: &[Complex64]) -> Rule {
        let [points, centres] =
            [points, &self.frequencies].map(|all| all.iter().map(|s| s * self.duration).collect());
        let mut rule = Rule::default();
        rule.push(&self.frequencies, Some(Interpolant::new(points, centres, weights.to_vec(), true)));
        rule
    }
}

/// The real and the imaginary part of each of the `chosen` sketches in turn, times its `factor`.
fn parts(samples: &[Sample], chosen: &[usize], factor: impl Fn(usize) -> f64) -> Mat<f64> {
    Mat::from_fn(2 * chosen.len(), samples[0].sketch.len(), |row, j| {
        let entry = samples[chosen[row / 2]].sketch[j] * factor(chosen[row / 2]);
        [entry.re, entry.im][row % 2]
    })
}

/// A test gives two equations for each independent direction of the sketch, and a node has two real weights.
fn fewest_tests(samples: &[Sample], leeways: &[f64], used: &[usize]) -> usize {
    let values = parts(samples, used, |k| leeways[k].recip()).singular_values().unwrap_or_default();
    let rank = values.iter().filter(|&&value| value > CLEAR_DIRECTION).count();
    (OVERDETERMINED * used.len()).div_ceil(rank + OVERDETERMINED).min(used.len() / 2 + 1).max(FEWEST_TESTS)
}

/// The map from the real and imaginary parts of the weights to those of the residuals, each over its leeway.
fn loewner(samples: &[Sample], leeways: &[f64], nodes: &[usize], tests: &[usize]) -> Mat<f64> {
    let length = samples[0].sketch.len();
    let mut matrix = Mat::zeros(2 * length * tests.len(), 2 * nodes.len());
    for (k, node) in nodes.iter().map(|&k| &samples[k]).enumerate() {
        for (t, &index) in tests.iter().enumerate() {
            let test = &samples[index];
            let [near, far] = [node.s, node.s.conj()].map(|a| test.s.norm() * (test.s - a).finv());
            for (j, (y, at_node)) in test.sketch.iter().zip(&node.sketch).enumerate() {
                let [direct, mirrored] = [y - at_node, y - at_node.conj()].map(|gap| gap / leeways[index]);
                let (direct, mirrored, row) = (direct * near, mirrored * far, 2 * (t * length + j));
                for (column, entry) in
                    [direct + mirrored, Complex64::I * (direct - mirrored)].iter().enumerate()
                {
                    (matrix[(row, 2 * k + column)], matrix[(row + 1, 2 * k + column)]) = (entry.re, entry.im);
                }
            }
        }
    }
    matrix
}

/// The weights that the `matrix` makes least, and a random rival.
fn least_residuals(mut matrix: Mat<f64>) -> [Vec<Complex64>; 2] {
    let count = matrix.ncols();
    let mut lengths = Vec::from_iter(matrix.col_iter().map(|column| column.norm_l2()));
    let longest = peak(&lengths).max(f64::MIN_POSITIVE);
    lengths.iter_mut().for_each(|length| *length = length.max(LEAST_PIVOT * longest).max(f64::MIN_POSITIVE));
    (0..count).for_each(|j| matrix.col_as_slice_mut(j).iter_mut().for_each(|x| *x /= lengths[j]));
    matrix.resize_with(matrix.nrows().max(count), count, |_, _| 0.0);
    let mut triangle = matrix.qr().thin_R().to_owned();
    for k in 0..count {
        if !triangle.col(k).is_all_finite() {
            triangle.col_mut(k).fill(0.0);
        }
        triangle[(k, k)] = triangle[(k, k)].abs().max(LEAST_PIVOT).copysign(triangle[(k, k)]);
    }
    let solve = |triangle: MatRef<'_, f64>, is_lower: bool, x: &[f64]| {
        let mut x = view(x, count, 1).to_owned();
        match is_lower {
            true => solve_lower_triangular_in_place(triangle, x.as_mut(), Par::Seq),
            false => solve_upper_triangular_in_place(triangle, x.as_mut(), Par::Seq),
        }
        x.col_as_slice(0).to_vec()
    };
    let unit = |x: Vec<f64>| {
        let length = norm(&x);
        Vec::from_iter(x.iter().map(|x| x / length))
    };
    let mut best = noise(count, 11);
    for _ in 0..ITERATIONS {
        best = unit(solve(triangle.as_ref(), false, &unit(solve(triangle.transpose(), true, &best))));
    }
    // A step along each other direction that adds as much to the residual as it has.
    let residual = product(triangle.as_ref(), view(&best, count, 1)).norm_l2();
    let signs = Vec::from_iter(noise(count, matrix.nrows() as u64).iter().map(|x| residual.copysign(*x)));
    let mut rival = solve(triangle.as_ref(), false, &signs);
    let along = dot(&rival, &best);
    add_scaled(&mut rival, 1.0 - along, &best);
    [best, rival].map(|weights| {
        let unscaled = weights.iter().zip(&lengths).map(|(weight, length)| weight * (longest / length));
        cast_slice(&unit(unscaled.collect())).to_vec()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resonance_takes_two_nodes_and_is_found_far_from_them() {
        let kernel = |s: Complex64| vec![1.0 + s / (s * s + 900.0), 2.0 / (s + 1.0)];
        let at = |k: usize| Complex64::new(1.0, 1.0 + 3.0 * k as f64);
        let samples =
            Vec::from_iter((0..8).map(|k| Sample { s: at(k), sketch: kernel(at(k)), is_held: true }));
        let (fit, peak) = (Fit::new(&samples, &[1e-9; 8], Vec::new(), 1.0), Complex64::new(0.01, 30.0));
        assert!(fit.nodes.len() == 2 && fit.misfit < 1e-3);
        for weights in [&fit.weights, &fit.rival] {
            let found = fit.rule_with(weights, &[peak]).interpolate(fit.sketches(&samples).as_ref());
            assert!((found[0] / kernel(peak)[0] - 1.0).norm() < 1e-6);
        }
    }
}
