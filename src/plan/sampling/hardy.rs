//! Rational interpolation of a function that is analytic and bounded on the right half-plane.
//!
//! With nodes `a_k`, their conjugates included, and the Blaschke product `B(w) = Π (w - a_k)/(w + ā_k)`,
//! the interpolant with the poles `-ā_k` is the orthogonal projection in the Hardy space H². Here the four poles
//! farthest from the axis give way to one real pole `-c` of their size and three at infinity. With `q` the
//! quartic of those four divided by `w + c`, the interpolant misses
//!
//! ```text
//! B(w)·q(w)/(2πi) · ∫ K(z) / (B(z)·q(z)·(z - w)) dz,   along the imaginary axis,
//! ```
//!
//! and is exact for quadratics. So mass, damping and stiffness matrices leave no error in their weakest modes. The
//! barycentric weights are `λ_k = 1/(B'(a_k)·q(a_k))`. On the axis `B` acts as a delay, and the [nodes](super::curve)
//! make that longer than the run, so that only an error of about `|B(w)|·sup|K|` arrives in time.
//!
//! Source: Walsh, *Interpolation and Approximation by Rational Functions in the Complex Domain*.

use super::curve::{Census, Curve};
use super::rule::{BLOCK, Interpolant, Rule};
use super::target::Target;
use crate::algebra::{ONE, peak, vectorised};
use crate::runtime::map_all;
use num_complex::Complex64;
use std::f64::consts::TAU;

/// Between evenly spaced nodes, `|B|` rises to this many times its mean.
const RIPPLE: f64 = 2.0;
/// Passes to level `|B|`. A curve that needs more bends too sharply for its few nodes.
const MOST_PASSES: usize = 4;
/// `-ln|B|` is level if it falls short of its aim by less than the first of these, and varies by less than the second.
const SHORTFALL: f64 = 0.4;
const UNEVENNESS: f64 = 3.0;
/// The most that one pass changes the density of the nodes.
const MOST_CORRECTION: f64 = 2.0;
/// Nodes that make `|B|` smaller than this gain nothing over rounding.
const LEAST_ERROR: f64 = 1e-14;
/// The contour's length is measured at about so many points, and at all those of this many strides from its start.
const LENGTH_POINTS: usize = 2048;
const FINE_STRIDES: usize = 64;

/// About `nodes × frequencies`, the work of applying the rule to one function.
pub(super) fn hardy_work(target: Target<'_>) -> f64 {
    estimate(target) * target.contour.frequencies.len() as f64
}

/// About how many nodes there will be: `ln(1/error)/2π` per unit of the contour's hyperbolic length.
fn estimate(target @ Target { contour, error, .. }: Target<'_>) -> f64 {
    let stride = (contour.points / LENGTH_POINTS).max(1);
    let branch_length = |branch: &[Complex64]| {
        let graded = (0..contour.points).filter(|&l| l < FINE_STRIDES * stride || l % stride == 0);
        let path = target.on_half_plane(&Vec::from_iter(graded.map(|l| branch[l])));
        path.windows(2).map(|pair| (pair[1] - pair[0]).norm() / (pair[0].re * pair[1].re).sqrt()).sum::<f64>()
    };
    let length: f64 = contour.frequencies.chunks(contour.points).map(branch_length).sum();
    (-error.ln() / TAU * length).min(contour.frequencies.len() as f64)
}

/// The Hardy rule, or the standard one if that takes no more evaluations. `None` if the method's
/// frequencies form islands, between which `|B|` cannot be level.
pub(super) fn hardy(target: Target<'_>) -> Option<Rule> {
    let Target { contour, error, .. } = target;
    let (curve, points) = (Curve::new(target, estimate(target)), target.on_half_plane(&contour.frequencies));
    if !curve.is_connected() {
        return None;
    }
    // Nodes picked from the contour always serve, but are irregular, so their error must allow for `exp(A)`.
    // They suit BDF3 to BDF6 too, whose curve bends sharply back towards the edge.
    let regular = if target.scheme.is_a_stable() { regular_nodes(target, curve) } else { None };
    let nodes = regular.unwrap_or_else(|| {
        let bound = target.on_contour().max(LEAST_ERROR);
        greedy_points(&points, bound).into_iter().map(|f| contour.frequencies[f]).collect()
    });
    if nodes.len() >= points.len() {
        return Some(Rule::standard(&contour.frequencies));
    }
    let mut rule = Rule { bound: RIPPLE * error, ..Rule::default() };
    rule.push(&nodes, Some(interpolant(target.on_half_plane(&nodes), points)));
    Some(rule)
}

/// Nodes along the curve, between which `|B|` is level: where it is too large the error is too, and
/// where it is too small the nodes there magnify rounding. The curve's own spacing achieves that where it
/// runs parallel to the edge of the domain. Elsewhere the density is corrected by `ln(error)/ln|B|`.
fn regular_nodes(target: Target<'_>, curve: Curve<'_>) -> Option<Vec<Complex64>> {
    let most = target.contour.frequencies.len();
    let (mut census, digits) = (curve.census(most)?, -target.error.ln());
    for _ in 0..MOST_PASSES {
        if census.total.ceil() >= most as f64 {
            break;
        }
        let angles = census.half_steps();
        let frequencies = curve.frequencies(&angles);
        let [between, nodes] =
            [0, 1].map(|first| Vec::from_iter(frequencies[first..].iter().copied().step_by(2)));
        let squares = blaschke_squares(&target.on_half_plane(&nodes), &target.on_half_plane(&between));
        let levels: Vec<f64> = squares.iter().map(|square| RIPPLE.ln() - 0.5 * square.ln()).collect();
        let lowest = levels.iter().copied().fold(f64::MAX, f64::min);
        if lowest > digits - SHORTFALL && peak(&levels) < lowest + UNEVENNESS {
            return Some(nodes);
        }
        let mut counts = vec![0.0];
        for pair in levels.windows(2) {
            let correction =
                (digits / pair[0].midpoint(pair[1])).clamp(1.0 / MOST_CORRECTION, MOST_CORRECTION);
            counts.push(counts[counts.len() - 1] + correction);
        }
        let angles = angles.into_iter().step_by(2).collect();
        census = Census { angles, total: counts[counts.len() - 1], counts, ..census };
    }
    None
}

/// The interpolant from `centres` and their conjugates to `points`.
fn interpolant(centres: Vec<Complex64>, points: Vec<Complex64>) -> Interpolant {
    let mut deepest = centres.clone();
    deepest.sort_by(|a, b| b.re.total_cmp(&a.re));
    deepest.truncate(2);
    let c = deepest.iter().map(|b| b.norm()).fold(f64::INFINITY, f64::min);
    let q = |w: Complex64| {
        deepest.iter().map(|b| (w + b) * (w + b.conj()) / b.norm_sqr()).product::<Complex64>() / (1.0 + w / c)
    };
    let weights = map_all(centres.chunks(BLOCK), centres.len().pow(2), |run| {
        let mut slopes = vec![ONE; run.len()];
        vectorised(
            #[inline(always)]
            || {
                for a in &centres {
                    for (slope, w) in slopes.iter_mut().zip(run) {
                        let gap = if (w.re == a.re) & (w.im == a.im) { ONE } else { w - a };
                        let below = (w + a.conj()) * (w + a);
                        *slope = *slope * gap * (w - a.conj()) * (below.conj() * below.norm_sqr().recip());
                    }
                }
            },
        );
        Vec::from_iter(slopes.iter().zip(run).map(|(slope, &a)| (slope * q(a)).inv()))
    });
    Interpolant::new(points, centres, weights.concat(), true)
}

/// `|B|²` at `points`.
fn blaschke_squares(centres: &[Complex64], points: &[Complex64]) -> Vec<f64> {
    let of_run = |run: &[Complex64]| {
        let mut squares = vec![1.0; run.len()];
        centres.iter().for_each(|&a| add_zeros(&mut squares, run, a));
        squares
    };
    map_all(points.chunks(BLOCK), points.len() * centres.len(), of_run).concat()
}

/// Multiplies `|B|²` at `points` by the factors of `a` and its conjugate.
fn add_zeros(squares: &mut [f64], points: &[Complex64], a: Complex64) {
    vectorised(
        #[inline(always)]
        || {
            for (square, w) in squares.iter_mut().zip(points) {
                let (near, far) = ((w.re - a.re).powi(2), (w.re + a.re).powi(2));
                let (below, above) = ((w.im - a.im).powi(2), (w.im + a.im).powi(2));
                *square *= (near + below) * (near + above) / ((far + below) * (far + above));
            }
        },
    );
}

/// The `points` that become nodes, each where `|B|` is largest, until it is below `error` at all of them.
fn greedy_points(points: &[Complex64], error: f64) -> Vec<usize> {
    let (mut squares, mut picks) = (vec![1f64; points.len()], Vec::new());
    let last_of = |squares: &[f64], value: f64| squares.iter().rposition(|&square| square == value);
    while let Some(pick) = last_of(&squares, peak(&squares)).filter(|&f| squares[f] > error * error) {
        crate::runtime::interrupt::poll();
        add_zeros(&mut squares, points, points[pick]);
        picks.push(pick);
    }
    picks.sort_unstable();
    picks
}
