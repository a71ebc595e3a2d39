//! Hat functions on a triangle, as seen from points that may be arbitrarily close to it.
//!
//! Let the point have the foot `f` and the height `z`, and let `H' = r·g`. Polar coordinates serve the constant
//! part of a hat function, and the divergence theorem the rest. With an edge's distance `R` and outward normal `n`,
//!
//! ```text
//! ∫ λ_b(y)·g(r) dA = ∮ (H(R) - H(|z|))·(λ_b(f)·dθ + ∇λ_b·n dl).
//! ```
//!
//! For the single layer `H' = exp(-s·r)`: an even density from `|z|` to `R`. For the double layer
//! `H = -z·exp(-s·r)/r`: masses at `R` and at `|z|`, with no [factor](Factor) left.

use super::element::{Bins, DOUBLE, Element, GREEN, Hats, SINGLE, Span, add_outer, powers};
use super::windows::{DEGREES, Factor, Moments, Window, add_moments};
use crate::bem::mesh::geometry::{Point, gauss};
use crate::bem::numeric::vectorised;
use std::sync::LazyLock;

/// The length along an edge is `a·sinh u`, with the distance `a` of its line. That moves the singularity to
/// `u = iπ/2`, so a panel of this length in `u` needs these points.
const PANEL: f64 = 1.5;
const POINTS: usize = 6;
static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(POINTS));

/// A point in the triangle's plane counts as this far in front of it, so that faces in contact have a gap.
const CONTACT: f64 = 1e-11;

/// By hat function, the sums over the ends of rays that lie in one window, at the coordinate `x`.
#[derive(Clone, Copy, Default)]
struct Ends {
    weights: [f64; 3],
    /// Of `x^(n+1)`.
    higher: [Moments; 3],
    double: [Moments; 3],
}

/// Sums the distributions of weighted points against one triangle.
pub(super) struct Rays<'a> {
    inner: &'a Element,
    bins: Bins,
    /// For the latest point.
    ends: Vec<Ends>,
    /// For all points. Until the end, the single layer holds the moments of `x^(n+1)`.
    spans: Vec<Span>,
    weights: Vec<[[f64; 3]; 3]>,
}

impl<'a> Rays<'a> {
    /// The `windows` must follow each other from zero to the longest distance.
    pub fn new(inner: &'a Element, windows: &[Window]) -> Self {
        let empty = |&window: &Window| Span { factor: Factor::One, ..Span::empty(window) };
        Self {
            inner,
            bins: Bins::new(windows),
            ends: vec![Ends::default(); windows.len()],
            spans: windows.iter().map(empty).collect(),
            weights: vec![Default::default(); windows.len()],
        }
    }

    /// Adds a point with its weights for the outer hat functions. Returns its distance from the plane, and the angle
    /// that the triangle fills around its foot.
    pub fn add(&mut self, x: Point, outer: [f64; 3]) -> (f64, f64) {
        vectorised(
            #[inline(always)]
            || {
                let z = Some(self.inner.height(x)).filter(|z| z.abs() > CONTACT).unwrap_or(CONTACT);
                let (mut total, hats) = ([0.0; 3], self.inner.hats(x));
                for edge in 0..3 {
                    self.add_edge(edge, x, z, hats, &mut total);
                }
                self.add_end(z.abs(), z, total.map(|weight| -weight));
                let (first, outer) = (self.bins.locate(z.abs()).0, outer.map(|weight| weight * GREEN));
                for window in first..self.ends.len() {
                    let (ends, span) = (std::mem::take(&mut self.ends[window]), &mut self.spans[window]);
                    add_outer(&mut span.kernels[SINGLE], outer, &ends.higher);
                    add_outer(&mut span.kernels[DOUBLE], outer, &ends.double);
                    for (sums, outer) in self.weights[window].iter_mut().zip(outer) {
                        sums.iter_mut().zip(ends.weights).for_each(|(sum, weight)| *sum += outer * weight);
                    }
                }
                (z.abs(), total.iter().sum())
            },
        )
    }

    #[inline(always)]
    fn add_edge(&mut self, edge: usize, x: Point, z: f64, hats: [f64; 3], total: &mut [f64; 3]) {
        let ([start, end], gradients) = (self.inner.simplex.edges()[edge], self.inner.gradients);
        let (length, outward) = ((end - start).norm(), -gradients[(edge + 2) % 3].normalize());
        let (d, from) = ((start - x).dot(&outward), (start - x).dot(&(end - start)) / length);
        let (slopes, a) = (gradients.map(|gradient| gradient.dot(&outward)), d.hypot(z).max(1e-9 * length));
        let (low, high) = ((from / a).asinh(), ((from + length) / a).asinh());
        let panels = ((high - low) / PANEL).ceil().max(1.0);
        let (step, ratio) = ((high - low) / panels, ((high - low) / panels).exp());
        for &(node, weight) in RULE.iter() {
            let mut growth = (low + node * step).exp();
            for _ in 0..panels as usize {
                let (l, r) = (0.5 * a * (growth - growth.recip()), 0.5 * a * (growth + growth.recip()));
                let (dl, turning) = (weight * step * r, d / (d * d + l * l + 1e-12 * a * a));
                let weights = [0, 1, 2].map(|b| dl * (hats[b] * turning + slopes[b]));
                self.add_end(r.max(z.abs()), z, weights);
                *total = [0, 1, 2].map(|b| total[b] + weights[b]);
                growth *= ratio;
            }
        }
    }

    #[inline(always)]
    fn add_end(&mut self, r: f64, z: f64, weights: [f64; 3]) {
        let (window, place) = self.bins.locate(r);
        let (ends, powers, slant) = (&mut self.ends[window], powers(place), -z / r);
        for (b, weight) in weights.into_iter().enumerate() {
            ends.weights[b] += weight;
            add_moments(&mut ends.higher[b], weight * place, &powers);
            add_moments(&mut ends.double[b], weight * slant, &powers);
        }
    }

    /// The moments of the powers, with the outer hat functions first.
    pub fn finish(mut self) -> Vec<Span> {
        let nearest = self.spans.iter().position(|span| span.kernels[SINGLE] != Hats::default()).unwrap_or(0);
        // The weights of the rays that pass right through a window.
        let mut passing = [0.0; 9];
        for (span, weights) in self.spans.iter_mut().zip(&self.weights).skip(nearest).rev() {
            let (half, all) = (0.5 * span.window.span().1, span.kernels[SINGLE].as_flattened_mut());
            for ((moments, ending), passing) in all.iter_mut().zip(weights.as_flattened()).zip(&mut passing) {
                for (n, moment) in (1..=DEGREES).zip(moments) {
                    let at_start = if n % 2 == 0 { 1.0 } else { -1.0 };
                    *moment = half * (*moment - at_start * ending + (1.0 - at_start) * *passing) / n as f64;
                }
                *passing += ending;
            }
        }
        self.spans.split_off(nearest)
    }
}
