//! Piecewise Chebyshev interpolation in the contour's angle, branch by branch.
//!
//! On a panel `m ± h` of the angle of `ζ = λ·exp(-iφ)`, the function `K(δ(ζ)/τ)·ζ^(-c)` is interpolated at
//!
//! ```text
//! φ_k = m - h·cos(π(k + ½)/(p + 1)),   k = 0, …, p.
//! ```
//!
//! The result is divided by the interpolant of `ζ^(-c)`, which keeps a constant exact, and with it a stiffness
//! matrix. The [panels](super::panels) set the degree `p` and the lag `c`.
//!
//! Source, for `c = 0`: Melenk and Nick, *Parsimonious convolution quadrature*.

use super::panels::Mesh;
use super::rule::{Interpolant, Rule};
use super::target::Target;
use crate::algebra::ZERO;
use crate::runtime::map_all;
use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;
use std::f64::consts::PI;
use std::ops::Range;

/// The nodes of one branch on one panel, and how its points follow unless they are the nodes.
type Piece = (Vec<Complex64>, Option<Interpolant>);

pub(crate) fn chebyshev(Target { scheme, contour, step, .. }: Target<'_>, mesh: &Mesh) -> Rule {
    let builder = Builder { scheme, contour, step, count: mesh.degree + 1, mesh };
    let mut rule = Rule { bound: mesh.bound, ..Rule::empty() };
    for branch in 0..contour.stages {
        rule.push(builder.frequencies(branch, builder.points(0.0, mesh.edges[0])), None);
        let work = contour.points * builder.count;
        let panels = map_all(mesh.edges.windows(2), work, |panel| builder.pieces(branch, panel[0], panel[1]));
        panels.into_iter().flatten().for_each(|(nodes, interpolant)| rule.push(&nodes, interpolant));
    }
    // The ends of a panel lie farthest from its nodes.
    let interpolated = rule.stretches.iter().filter(|stretch| stretch.interpolant.is_some());
    let ends: Vec<usize> = interpolated.map(|stretch| stretch.frequencies.start).collect();
    rule.spares = [0, ends.len() / 2, ends.len().saturating_sub(1)]
        .iter()
        .filter_map(|&k| ends.get(k).copied())
        .collect();
    rule.spares.dedup();
    rule
}

struct Builder<'a> {
    scheme: &'a Scheme,
    contour: &'a Contour,
    step: f64,
    count: usize,
    mesh: &'a Mesh,
}

impl Builder<'_> {
    /// The contour's points with angles in `[start, end)`.
    fn points(&self, start: f64, end: f64) -> Range<usize> {
        let index = |angle: f64| {
            ((angle / PI * self.contour.points as f64 - 0.5).ceil() as usize).min(self.contour.points)
        };
        index(start)..index(end)
    }

    fn frequencies(&self, branch: usize, points: Range<usize>) -> &[Complex64] {
        &self.contour.frequencies[branch * self.contour.points..][points]
    }

    fn pieces(&self, branch: usize, start: f64, end: f64) -> Vec<Piece> {
        let points = self.points(start, end);
        let frequencies = self.frequencies(branch, points.clone());
        if points.len() <= self.count {
            return vec![(frequencies.to_vec(), None)];
        }
        let (middle, half) = (0.5 * (start + end), 0.5 * (end - start));
        let angles: Vec<f64> = (0..self.count)
            .map(|k| middle - half * (PI * (k as f64 + 0.5) / self.count as f64).cos())
            .collect();
        let nodes: Vec<Complex64> = angles.iter().map(|&angle| self.frequency_at(branch, angle)).collect();
        let local = |angle: f64| (angle - middle) / half;
        let interpolant = polynomial(
            angles.iter().map(|&angle| local(angle)).collect(),
            points.map(|l| local(self.contour.angle(l))),
            self.mesh.tilt * self.mesh.degree as f64,
        );

        // Eigenvalues meet at isolated points. A panel too near one does not reproduce its own branch.
        let reproduces = |f: usize| {
            let sum: Complex64 =
                nodes.iter().enumerate().map(|(k, node)| interpolant.coefficients(f, k).0 * node).sum();
            (sum - frequencies[f]).norm()
                < self.mesh.bound.max(4e-14) * nodes[self.count - 1].norm().max(nodes[0].norm())
        };
        if self.contour.stages > 1
            && ![0, frequencies.len() / 2, frequencies.len() - 1].into_iter().all(reproduces)
        {
            let mut halves = self.pieces(branch, start, middle);
            halves.extend(self.pieces(branch, middle, end));
            return halves;
        }
        vec![(nodes, Some(interpolant))]
    }

    /// The frequency of `branch` at any angle, continued from the nearest point of the contour.
    fn frequency_at(&self, branch: usize, angle: f64) -> Complex64 {
        let Contour { points, stages, log_radius, frequencies, .. } = self.contour;
        let nearest = ((angle / PI * *points as f64) as usize).min(points - 1);
        let mut z: Vec<Complex64> =
            (0..*stages).map(|branch| frequencies[branch * points + nearest] * self.step).collect();
        self.scheme.diagonalise(
            Complex64::new(*log_radius, -angle),
            &mut z,
            &mut vec![ZERO; 2 * stages * stages],
        );
        z[branch] / self.step
    }
}

/// Interpolation from `centres` to `points` by a polynomial times `exp(-i·wave·x)`.
fn polynomial(centres: Vec<f64>, points: impl Iterator<Item = f64>, wave: f64) -> Interpolant {
    let weight = |&x: &f64| {
        centres.iter().filter(|&&other| other != x).map(|other| 2.0 * (x - other)).product::<f64>().recip()
    };
    let weights: Vec<Complex64> = centres.iter().map(|x| weight(x) * Complex64::cis(wave * x)).collect();
    // At a node the sum is infinite.
    let normaliser = |x: f64| {
        let sum: Complex64 = centres.iter().zip(&weights).map(|(centre, weight)| weight / (x - centre)).sum();
        if sum.is_finite() { sum.finv() } else { ZERO }
    };
    let (points, normalisers) = points.map(|x| (Complex64::from(x), normaliser(x))).unzip();
    Interpolant {
        points,
        normalisers,
        centres: centres.iter().map(Complex64::from).collect(),
        weights,
        mirrored: false,
    }
}
