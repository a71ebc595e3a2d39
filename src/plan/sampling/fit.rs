//! The rational interpolant whose poles follow the kernel.
//!
//! Some evaluations are its nodes `a_k`, and the others are tests `t`. The weights `λ_k` of the [barycentric
//! form](super::rule) make these residuals least on a sketch `y` of the kernel, for a given product of all `|λ_k|`:
//!
//! ```text
//! Σ_k λ_k·(y(t) - y(a_k))/(t - a_k),      over the nodes and their conjugates.
//! ```
//!
//! For a given norm instead, a cluster of nodes could take all the weight and leave the others to rounding.
//!
//! The test that is missed most then becomes a node, for as long as enough tests are left. Other weights leave residuals
//! that are hardly larger. Where such a *rival* gives another interpolant, the evaluations do not yet settle the kernel.
//!
//! Source, for a given norm and without the rival: Nakatsukasa, Sète and Trefethen, *The AAA algorithm for rational approximation*.

use super::rule::{Interpolant, Rule};
use crate::algebra::{Basis, TINY, add_scaled, dot, noise, norm, peak, view};
use crate::runtime::interrupt::poll;
use bytemuck::cast_slice;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, Par};
use num_complex::Complex64;

/// Tests that are missed by less than this share of their leeway need no more nodes.
const CLOSE_ENOUGH: f64 = 0.03;
/// The tests give so many times as many equations as there are weights. A scalar kernel cannot afford that.
const OVERDETERMINED: usize = 2;
/// So many of the tests are values that could be nodes. The survey's lie too far inside the contour to serve alone.
const FEWEST_HELD_TESTS: usize = 2;
/// A direction of the sketch counts from so many times the leeway.
const CLEAR_DIRECTION: f64 = 10.0;
/// Of the nodes that may yet be added, one in so many is added at a time.
const NODES_AT_ONCE: usize = 6;
/// Steps of inverse iteration, for a given norm and then for a given product.
const ITERATIONS: [usize; 2] = [3, 8];
/// No residual counts as smaller than this share of its terms.
const ROUNDING: f64 = 1e-15;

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
    /// How far it misses each test, over the leeway there.
    pub(super) misfits: Vec<(usize, f64)>,
    /// The multiplications that it has taken.
    pub(super) work: f64,
}

impl Fit {
    /// Begins with these `nodes`. Each of the `samples` has its leeway, which is infinite if it is to take no part.
    pub(super) fn new(samples: &[Sample], leeways: &[f64], mut nodes: Vec<usize>, duration: f64) -> Self {
        let used = Vec::from_iter((0..samples.len()).filter(|&k| leeways[k].is_finite()));
        let held = used.iter().filter(|&&k| samples[k].is_held).count();
        let most =
            used.len().saturating_sub(fewest_tests(samples, leeways, &used)).min(held - FEWEST_HELD_TESTS);
        if nodes.is_empty() {
            nodes.extend(used.iter().find(|&&k| samples[k].is_held));
        }
        let mut work = 0.0;
        loop {
            poll();
            let tests = Vec::from_iter(used.iter().copied().filter(|k| !nodes.contains(k)));
            let frequencies = Vec::from_iter(nodes.iter().map(|&k| samples[k].s));
            let matrix = loewner(samples, leeways, &nodes, &tests);
            work += 2.0 * (matrix.nrows() + matrix.ncols()) as f64 * (matrix.ncols() as f64).powi(2);
            let [weights, rival] = least_residuals(matrix);
            let mut fit = Self { nodes, frequencies, duration, weights, rival, misfits: Vec::new(), work };
            let misses = fit.misses(samples, leeways, &tests);
            fit.misfits = tests.into_iter().zip(misses).collect();
            let mut held = Vec::from_iter(fit.misfits.iter().copied().filter(|&(k, _)| samples[k].is_held));
            held.sort_by(|a, b| b.1.total_cmp(&a.1));
            let room = most.saturating_sub(fit.nodes.len()).min(held.len());
            if room == 0 || (held[0].1 < CLOSE_ENOUGH && fit.misfits.iter().all(|test| test.1 <= 1.0)) {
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
    (OVERDETERMINED * used.len()).div_ceil(rank + OVERDETERMINED).min(used.len() / 2 + 1)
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
fn least_residuals(matrix: Mat<f64>) -> [Vec<Complex64>; 2] {
    let (rows, count) = matrix.shape();
    let lengths = Vec::from_iter((0..count / 2).map(|k| matrix.subcols(2 * k, 2).norm_l2()));
    let longest = peak(&lengths).max(TINY);
    let length = |j: usize| lengths[j / 2].max(ROUNDING * longest);
    // Gram–Schmidt, since faer's QR drops a column that is as nearly dependent as these must be.
    let (mut basis, mut triangle) = (Basis::new(rows + count), Mat::<f64>::zeros(count, count));
    for j in 0..count {
        poll();
        let floor = (0..count).map(|i| ROUNDING * f64::from(i == j));
        let column = Vec::from_iter(matrix.col_as_slice(j).iter().map(|x| x / length(j)).chain(floor));
        triangle.col_as_slice_mut(j).iter_mut().zip(basis.absorb(&column, 0.0)).for_each(|(out, x)| *out = x);
    }
    // The weights are `R⁻¹·u`, for residuals `u` of unit norm.
    let weights_of = |residuals: &[f64]| {
        let mut x = view(residuals, count, 1).to_owned();
        solve_upper_triangular_in_place(triangle.as_ref(), x.as_mut(), Par::Seq);
        x.col_as_slice(0).to_vec()
    };
    let best_along = |gradient: &[f64]| {
        let mut u = view(gradient, count, 1).to_owned();
        solve_lower_triangular_in_place(triangle.transpose(), u.as_mut(), Par::Seq);
        normalised(u.col_as_slice(0).to_vec())
    };
    let mut residuals = best_along(&noise(count, 11));
    for _ in 1..ITERATIONS[0] {
        residuals = best_along(&weights_of(&residuals));
    }
    for _ in 0..ITERATIONS[1] {
        let weights = weights_of(&residuals);
        let gradient =
            Vec::from_iter(cast_slice::<_, Complex64>(&weights).iter().map(|x| x / (x.norm_sqr() + TINY)));
        // Whole steps would swing to and fro.
        add_scaled(&mut residuals, 1.0, &best_along(cast_slice(&gradient)));
        residuals = normalised(residuals);
    }
    // A step along each other direction that adds as much to the residuals as they have.
    let mut rival = Vec::from_iter(noise(count, rows as u64).iter().map(|x| x.signum()));
    let along = dot(&rival, &residuals);
    add_scaled(&mut rival, 1.0 - along, &residuals);
    [residuals, rival].map(|residuals| {
        let weights = weights_of(&residuals).into_iter().enumerate().map(|(j, x)| x * (longest / length(j)));
        cast_slice(&normalised(weights.collect())).to_vec()
    })
}

fn normalised(mut x: Vec<f64>) -> Vec<f64> {
    let length = norm(&x);
    x.iter_mut().for_each(|x| *x /= length);
    x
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
        assert!(fit.nodes.len() == 2 && fit.misfits.iter().all(|test| test.1 < 1e-3));
        for weights in [&fit.weights, &fit.rival] {
            let found = fit.rule_with(weights, &[peak]).interpolate(fit.sketches(&samples).as_ref());
            assert!((found[0] / kernel(peak)[0] - 1.0).norm() < 1e-6);
        }
    }
}
