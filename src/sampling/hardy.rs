//! Rational interpolation that is optimal for bounded analytic functions.
//!
//! With the Blaschke product `B` of the nodes and their conjugates, the error at `w` is at most
//! `|B(w)|·sup|K|`. Nodes are added where `|B|` is largest.

use super::rule::hardy_term;
use super::{Domain, Interpolant, Rule};
use crate::algebra::{ZERO, map_all, pieces};
use num_complex::Complex64;

/// About how many nodes reach `accuracy`: their density follows the hyperbolic length of the contour.
pub(crate) fn hardy_estimate(
    frequencies: &[Complex64],
    points: usize,
    domain: &Domain,
    accuracy: f64,
) -> f64 {
    let stride = (points / 2048).max(1);
    let branch_length = |branch: &[Complex64]| {
        let graded = (0..points).filter(|&l| l < 64 * stride || l % stride == 0);
        let path: Vec<Complex64> = graded.map(|l| domain.flatten(branch[l])).collect();
        path.windows(2).map(|pair| (pair[1] - pair[0]).norm() / (pair[0].re * pair[1].re).sqrt()).sum::<f64>()
    };
    let length: f64 = frequencies.chunks(points).map(branch_length).sum();
    (-0.16 * accuracy.ln() * length).min(frequencies.len() as f64)
}

pub(crate) fn hardy(frequencies: &[Complex64], domain: &Domain, accuracy: f64) -> Rule {
    let points: Vec<Complex64> = frequencies.iter().map(|&s| domain.flatten(s)).collect();
    let (picks, bounds) = greedy_nodes(&points, accuracy);
    let centres: Vec<Complex64> = picks.iter().map(|&f| points[f]).collect();
    let pair = |w: Complex64, a: Complex64| (w - a) * (w - a.conj()) / ((w + a.conj()) * (w + a));
    let weights = map_all(centres.iter().enumerate(), 8 * centres.len().pow(2), |(k, &a)| {
        let others: Complex64 =
            centres.iter().enumerate().filter(|&(j, _)| j != k).map(|(_, &b)| pair(a, b)).product();
        4.0 * a.re * a / ((a - a.conj()) * others)
    });
    // The cardinal functions sum to 1 - |B|². Scaling them by their sum, not by the long product
    // `B` itself, cancels most of the rounding.
    let fronts = map_all(pieces(0..points.len(), 64), 8 * points.len() * centres.len(), |run| {
        let mut sums = vec![ZERO; run.len()];
        for (&a, &weight) in centres.iter().zip(&weights) {
            for (sum, &w) in sums.iter_mut().zip(&points[run.clone()]) {
                *sum += hardy_term(w, a, weight) + hardy_term(w, a.conj(), weight.conj());
            }
        }
        // At a node the sum is not finite, and a zero front marks that.
        sums.iter().map(|sum| if sum.is_finite() { sum.finv() } else { ZERO }).collect::<Vec<_>>()
    });
    let spares = weakest_points(&points, &bounds);
    let nodes: Vec<Complex64> = picks.iter().map(|&f| frequencies[f]).collect();
    let mut rule = Rule { spares, ..Rule::empty() };
    rule.push(
        &nodes,
        Some(Interpolant { points, fronts: fronts.concat(), centres, weights, mirrored: true }),
    );
    rule
}

/// The chosen points, in the contour's order, and `|B|²` at all points.
fn greedy_nodes(points: &[Complex64], accuracy: f64) -> (Vec<usize>, Vec<f64>) {
    const RUN: usize = 256;
    let (x, y): (Vec<f64>, Vec<f64>) = points.iter().map(|w| (w.re, w.im)).unzip();
    let mut bounds = vec![1.0; points.len()];
    let (mut picks, mut next) = (Vec::new(), Some(0));
    while let Some(pick) = next {
        picks.push(pick);
        let a = points[pick];
        let runs = bounds.chunks_mut(RUN).zip(x.chunks(RUN).zip(y.chunks(RUN)));
        let peaks = map_all(runs, points.len(), |(bounds, (x, y))| {
            for ((bound, x), y) in bounds.iter_mut().zip(x).zip(y) {
                let (near, far) = ((x - a.re).powi(2), (x + a.re).powi(2));
                let (below, above) = ((y - a.im).powi(2), (y + a.im).powi(2));
                *bound *= (near + below) * (near + above) / ((far + below) * (far + above));
            }
            // Bounds are not negative, so their bits order as they do, and integers vectorise.
            f64::from_bits(bounds.iter().fold(0, |peak, bound| peak.max(bound.to_bits())))
        });
        let run = largest(peaks.iter().copied().enumerate(), accuracy * accuracy);
        next = run.and_then(|run| largest(bounds.iter().copied().enumerate().skip(run * RUN).take(RUN), 0.0));
    }
    picks.sort_unstable();
    (picks, bounds)
}

/// The point with the largest bound in each of three bands of frequency.
fn weakest_points(points: &[Complex64], bounds: &[f64]) -> Vec<usize> {
    let sizes = || points.iter().map(Complex64::l1_norm);
    let (low, high) = sizes().fold((f64::MAX, 0f64), |(low, high), size| (low.min(size), high.max(size)));
    let edges = [0.0, low * (high / low).powf(0.3), low * (high / low).powf(0.65), f64::INFINITY];
    let weakest = |band: &[f64]| {
        let inside = sizes().enumerate().filter(|(_, size)| (band[0]..band[1]).contains(size));
        largest(inside.map(|(f, _)| (f, bounds[f])), 0.0)
    };
    edges.windows(2).filter_map(weakest).collect()
}

/// The index of the largest value above `floor`.
fn largest(values: impl Iterator<Item = (usize, f64)>, floor: f64) -> Option<usize> {
    values
        .fold((None, floor), |best, (index, value)| if value > best.1 { (Some(index), value) } else { best })
        .0
}
