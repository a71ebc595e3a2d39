//! The curve on which the Hardy nodes lie, and their spacing along it.
//!
//! Let `w` be `δ(ζ)/τ` mapped to the right half-plane, and `d = Re w / |dw/d ln ζ|` the distance to its
//! edge in terms of `ln ζ`. With `ℓ = ln(1/error)`, nodes that lie `2π·d/ℓ` apart in the angle of `ζ`
//! act like a discrete Fourier transform of length `ℓ/d`: they reproduce the lags below that, and alias
//! the others by `exp(-ℓ)`.
//!
//! On the contour `|ζ| = exp(-A/N)`, that length falls below `N` where the method begins to damp, and
//! lags that have not died out yet would be lost. So the curve moves out by what `d` has to spare,
//!
//! ```text
//! |ζ| = exp(-a/N),   a = A - clamp(N·d - ℓ/η, 0, A),
//! ```
//!
//! which holds the length at `η·N`, just above `N`, until the curve reaches the unit circle. From there
//! on the method itself damps the lost lags by `exp(-ℓ)`. The clamp is rounded off, as any kink in the
//! spacing would leak into earlier lags.

use super::target::Target;
use crate::algebra::lagrange;
use crate::runtime::interrupt::poll;
use num_complex::Complex64;
use std::f64::consts::{PI, TAU};

/// The longest move in `ln ζ` over which an eigenvalue stays on its branch, away from the poles of `δ`.
const SHORT_MOVE: f64 = 0.1;
/// The points of the polynomials that place the nodes.
const STENCIL: usize = 8;
/// The fewer the nodes, the more blurred is the last lag that they reproduce. For `n` of them, `η` is the first of these
/// plus the second over `n`. All four here are fitted so that no delay has more than the allowed error.
const LEAST_REACH: f64 = 1.04;
const BLURRED_NODES: f64 = 10.0;
/// The clamp's corners are this many times `ℓ/∛n` wide, up to the second.
const CORNER_WIDTH: f64 = 0.48;
const WIDEST_CORNER: f64 = 2.5;
/// Far from the edge, the curve's own bends limit the spacing. They count as this much of `1/d`.
const CURVATURE: f64 = 0.15;
/// An eigenvalue is real if its angle is below this.
const REAL_ANGLE: f64 = 1e-8;

#[derive(Clone, Copy)]
pub(super) struct Curve<'a> {
    target: Target<'a>,
    /// `ℓ`.
    digits: f64,
    /// `η`.
    reach: f64,
    corner_width: f64,
    /// The latest point of the contour that was visited.
    here: Point,
}

/// One eigenvalue of `δ`, and its derivative by `ln ζ`.
#[derive(Clone, Copy)]
struct Point {
    log_zeta: Complex64,
    z: Complex64,
    slope: Complex64,
}

impl<'a> Curve<'a> {
    /// At the angle zero. `about` so many nodes are expected.
    pub fn new(target: Target<'a>, about: f64) -> Self {
        let Target { scheme, contour, error, .. } = target;
        let log_zeta = contour.log_radius.into();
        let (z, slope) = scheme.eigenvalue_near(log_zeta, -log_zeta);
        // The higher the order, the fewer of them lie where the damping sets in.
        let about = about / (contour.stages - 1).max(1) as f64;
        let corner_width = (CORNER_WIDTH * -error.ln() / about.cbrt()).min(WIDEST_CORNER);
        let reach = LEAST_REACH + BLURRED_NODES / about;
        Self { target, digits: -error.ln(), reach, corner_width, here: Point { log_zeta, z, slope } }
    }

    /// The frequencies at rising `angles`. Past `π` the curve goes on along the next branch.
    pub fn frequencies(mut self, angles: &[f64]) -> Vec<Complex64> {
        angles.iter().map(|&angle| self.visit(angle).z / self.target.step).collect()
    }

    /// The count of nodes against the angle, by the formula above. `None` if it passes `most`.
    pub fn census(mut self, most: usize) -> Option<Census> {
        let end = PI * self.target.contour.stages as f64;
        let mut spacing = |angle: f64| {
            let point = self.visit(angle);
            let distance = self.distance(point);
            TAU / self.digits * distance / (1.0 + (CURVATURE * distance).powi(2)).sqrt()
        };
        // dφ/dk = spacing(φ), by the classical Runge–Kutta method, whose error is smooth in k.
        let mut angles = vec![0.0];
        while angles.len() <= STENCIL / 2 || angles[angles.len() - STENCIL / 2] < end {
            poll();
            let angle = angles[angles.len() - 1];
            let first = spacing(angle);
            let second = spacing(angle + 0.5 * first);
            let third = spacing(angle + 0.5 * second);
            let advance = (first + 2.0 * (second + third) + spacing(angle + third)) / 6.0;
            if !(advance > 0.0 && angles.len() < most + STENCIL) {
                return None;
            }
            angles.push(angle + advance);
        }
        let last = angles.partition_point(|&angle| angle < end) - 1;
        let total = last as f64 + (end - angles[last]) / (angles[last + 1] - angles[last]);
        Some(Census { counts: (0..angles.len()).map(|k| k as f64).collect(), angles, total, end })
    }

    /// Whether the curve runs through all branches before it comes back to the real axis. The frequencies
    /// of a user's tableau may form islands instead.
    pub fn is_connected(mut self) -> bool {
        (1..self.target.contour.stages).all(|half_turns| {
            self.visit(PI * half_turns as f64);
            self.here.z.im.abs() > REAL_ANGLE * self.here.z.re.abs()
        })
    }

    /// The point of the curve at `angle`.
    fn visit(&mut self, angle: f64) -> Point {
        let (contour, lags) = (self.target.contour, self.target.lags as f64);
        self.here = self.follow(self.here, Complex64::new(contour.log_radius, -angle));
        let spare = lags * self.distance(self.here) - self.digits / self.reach;
        let outwards = smooth_clamp(spare, contour.rate * lags, self.corner_width) / lags;
        self.follow(self.here, self.here.log_zeta + outwards)
    }

    /// `d`.
    fn distance(&self, Point { z, slope, .. }: Point) -> f64 {
        self.target.depth(z) / slope.norm_sqr().sqrt()
    }

    /// Moves a `point` along its branch.
    fn follow(&self, mut point: Point, to: Complex64) -> Point {
        while point.log_zeta != to && to.is_finite() {
            let (way, Point { z, slope, .. }) = (to - point.log_zeta, point);
            // Near a pole of δ, this is the distance to it.
            let scale =
                ((1.0 + z.l1_norm()) / slope.l1_norm()).max(SHORT_MOVE * self.target.contour.rate).min(1.0);
            let share = SHORT_MOVE * scale / way.l1_norm();
            let log_zeta = if share < 1.0 { point.log_zeta + share * way } else { to };
            let (z, slope) =
                self.target.scheme.eigenvalue_near(log_zeta, z + slope * (log_zeta - point.log_zeta));
            point = Point { log_zeta, z, slope };
        }
        point
    }
}

/// `x` clamped to `[0, top]`, with the corners rounded off.
fn smooth_clamp(x: f64, top: f64, width: f64) -> f64 {
    let ramp = |x: f64| x.max(0.0) + width * (-x.abs() / width).exp().ln_1p();
    ramp(x) - ramp(x - top)
}

/// How many nodes lie below each of some `angles`, from 0 on, and how many up to the `end` of the curve.
pub(super) struct Census {
    pub angles: Vec<f64>,
    pub counts: Vec<f64>,
    pub total: f64,
    pub end: f64,
}

impl Census {
    /// The angles of a whole number of nodes at the odd places, and those halfway between them at the even ones.
    pub fn half_steps(&self) -> Vec<f64> {
        let halves = 2 * self.total.ceil() as usize;
        (0..halves)
            .map(|half| self.angle_at(self.total * half as f64 / halves as f64))
            .chain([self.end])
            .collect()
    }

    /// By a local polynomial. The angle is odd in the count.
    fn angle_at(&self, count: f64) -> f64 {
        let last =
            (self.counts.partition_point(|&other| other <= count) + STENCIL / 2).min(self.counts.len());
        let stencil = (last as isize - STENCIL as isize).max(1 - self.counts.len() as isize)..last as isize;
        let odd = |values: &[f64], k: isize| values[k.unsigned_abs()] * k.signum() as f64;
        let counts: Vec<f64> = stencil.clone().map(|k| odd(&self.counts, k)).collect();
        stencil.enumerate().map(|(j, k)| lagrange(&counts, j, count) * odd(&self.angles, k)).sum()
    }
}
