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
use crate::scheme::Contour;
use num_complex::Complex64;
use std::f64::consts::PI;
use std::ops::Range;

/// No panel reproduces its frequencies to less than this share.
const ROUNDING: f64 = 4e-14;

/// The nodes of one branch on one panel, and how its points follow unless they are the nodes.
type Piece = (Vec<Complex64>, Option<Interpolant>);

pub(super) fn chebyshev(target: Target<'_>, mesh: &Mesh) -> Rule {
    let (contour, mut rule) = (target.contour, Rule { bound: mesh.bound, ..Rule::default() });
    for (branch, frequencies) in contour.frequencies.chunks(contour.points).enumerate() {
        rule.push(&frequencies[points_within(contour, 0.0..mesh.edges[0])], None);
        let pieces = |panel: &[f64]| pieces(target, mesh, branch, panel[0]..panel[1]);
        let panels = map_all(mesh.edges.windows(2), contour.points * mesh.degree, pieces);
        panels.into_iter().flatten().for_each(|(nodes, interpolant)| rule.push(&nodes, interpolant));
    }
    // The ends of a panel lie farthest from its nodes.
    let interpolated = rule.stretches.iter().filter(|stretch| stretch.interpolant.is_some());
    let ends: Vec<usize> = interpolated.map(|stretch| stretch.frequencies.start).collect();
    let chosen = [ends.first(), ends.get(ends.len() / 2), ends.last()];
    rule.spares = chosen.into_iter().flatten().copied().collect();
    rule.spares.dedup();
    rule
}

fn points_within(contour: &Contour, angles: Range<f64>) -> Range<usize> {
    let index = |angle: f64| ((angle / PI * contour.points as f64 - 0.5).ceil() as usize).min(contour.points);
    index(angles.start)..index(angles.end)
}

fn pieces(target: Target<'_>, mesh: &Mesh, branch: usize, panel: Range<f64>) -> Vec<Piece> {
    let (contour, count) = (target.contour, mesh.degree + 1);
    let points = points_within(contour, panel.clone());
    let frequencies = &contour.frequencies[branch * contour.points..][points.clone()];
    if points.len() <= count {
        return vec![(frequencies.to_vec(), None)];
    }
    let (middle, half) = (panel.start.midpoint(panel.end), 0.5 * (panel.end - panel.start));
    let angles = (0..count).map(|k| middle - half * (PI * (k as f64 + 0.5) / count as f64).cos());
    let nodes = Vec::from_iter(angles.clone().map(|angle| frequency_at(target, branch, angle)));
    let local = |angle: f64| Complex64::from((angle - middle) / half);
    let centres = Vec::from_iter(angles.map(local));
    let weight = |x: &Complex64| {
        let gaps = centres.iter().filter(|&other| other != x).map(|other| 2.0 * (x.re - other.re));
        Complex64::cis(mesh.tilt * mesh.degree as f64 * x.re) / gaps.product::<f64>()
    };
    let weights = centres.iter().map(weight).collect();
    let interpolant =
        Interpolant::new(points.map(|l| local(contour.angle(l))).collect(), centres, weights, false);

    // Eigenvalues meet at isolated points. A panel too near one does not reproduce its own branch.
    let reproduces = |f: usize| {
        let cardinals = interpolant.cardinals(f..f + 1, 0..count);
        let sum: Complex64 = nodes.iter().zip(cardinals.iter().step_by(2)).map(|(node, c)| c * node).sum();
        (sum - frequencies[f]).norm()
            < mesh.bound.max(ROUNDING) * nodes[count - 1].norm().max(nodes[0].norm())
    };
    if contour.stages > 1 && ![0, frequencies.len() / 2, frequencies.len() - 1].into_iter().all(reproduces) {
        let halves = [panel.start..middle, middle..panel.end];
        return halves.into_iter().flat_map(|half| pieces(target, mesh, branch, half)).collect();
    }
    vec![(nodes, Some(interpolant))]
}

/// The frequency of `branch` at any angle, continued from the nearest point of the contour.
fn frequency_at(Target { scheme, contour, step, .. }: Target<'_>, branch: usize, angle: f64) -> Complex64 {
    let Contour { points, stages, log_radius, ref frequencies, .. } = *contour;
    let nearest = ((angle / PI * points as f64) as usize).min(points - 1);
    let mut z = Vec::from_iter(frequencies[nearest..].iter().step_by(points).map(|s| s * step));
    scheme.diagonalise(Complex64::new(log_radius, -angle), &mut z, &mut vec![ZERO; 2 * stages * stages]);
    z[branch] / step
}
