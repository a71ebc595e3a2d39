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

/// The longest move in `ln ζ` over which eigenvalues keep their order.
const SHORT_MOVE: f64 = 0.1;
/// The points of the polynomials that place the nodes.
const STENCIL: usize = 8;

pub(super) struct Curve<'a> {
    target: Target<'a>,
    /// `ℓ`.
    digits: f64,
    /// `η`.
    reach: f64,
    /// The width over which the clamp is rounded off.
    rounding: f64,
    /// An angle of the contour, and the eigenvalues of `δ` there. The first is the one followed.
    angle: f64,
    eigenvalues: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl<'a> Curve<'a> {
    /// `about` so many nodes are expected. The fewer they are, the more blurred is the last lag that they
    /// reproduce, and the wider must be the margin `η - 1` and the clamp's corners. Both are fitted so
    /// that no delay has more than the allowed error, which the tests of the plan confirm.
    pub fn new(target: Target<'a>, about: f64) -> Self {
        let mut eigenvalues = target.scheme.guesses();
        target.scheme.eigenvalues(target.contour.log_radius.into(), &mut eigenvalues);
        eigenvalues.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
        // The higher the order, the fewer of them lie where the damping sets in.
        let about = about / (eigenvalues.len() - 1).max(1) as f64;
        let reach = 1.04 + 10.0 / about;
        let rounding = (0.48 * -target.error.ln() / about.cbrt()).min(2.5);
        Self {
            target,
            digits: -target.error.ln(),
            reach,
            rounding,
            angle: 0.0,
            scratch: eigenvalues.clone(),
            eigenvalues,
        }
    }

    /// The frequency at `angle`. Past `π` the curve goes on along the next branch.
    pub fn frequency(&mut self, angle: f64) -> Complex64 {
        self.visit(angle).0
    }

    /// The count of nodes against the angle, by the formula above. `None` if it passes `most`.
    pub fn census(&mut self, most: usize) -> Option<Census> {
        let end = PI * self.eigenvalues.len() as f64;
        // dφ/dk = spacing(φ), by the classical Runge–Kutta method, whose error is smooth in k.
        let mut spacing = |angle: f64| self.visit(angle).1;
        let mut table = vec![0.0];
        while table.len() <= STENCIL / 2 || table[table.len() - STENCIL / 2] < end {
            let angle = table[table.len() - 1];
            let first = spacing(angle);
            let second = spacing(angle + 0.5 * first);
            let third = spacing(angle + 0.5 * second);
            let advance = (first + 2.0 * (second + third) + spacing(angle + third)) / 6.0;
            if !(advance > 0.0 && table.len() < most + STENCIL) {
                return None;
            }
            table.push(angle + advance);
            if table.len() % 256 == 0 {
                poll();
            }
        }
        let last = table.partition_point(|&angle| angle < end) - 1;
        let total = last as f64 + (end - table[last]) / (table[last + 1] - table[last]);
        Some(Census { counts: (0..table.len()).map(|k| k as f64).collect(), angles: table, total })
    }

    /// Whether the curve runs through all branches before it comes back to the real axis. The frequencies
    /// of a user's tableau may form islands instead.
    pub fn is_connected(&mut self) -> bool {
        (1..self.eigenvalues.len()).all(|half_turns| {
            self.follow_contour(PI * half_turns as f64);
            self.eigenvalues[0].im.abs() > 1e-8 * self.eigenvalues[0].re.abs()
        })
    }

    /// The frequency at `angle`, and the angle between nodes there.
    fn visit(&mut self, angle: f64) -> (Complex64, f64) {
        let Target { contour, lags, .. } = self.target;
        self.follow_contour(angle);
        let on_contour = Complex64::new(contour.log_radius, -angle);
        let spare = lags as f64 * self.look(on_contour, 0.0).1 - self.digits / self.reach;
        let outwards = smooth_clamp(spare, contour.rate * lags as f64, self.rounding) / lags as f64;
        let (frequency, distance) = self.look(on_contour, outwards);
        // Far from the edge, the curve's own bends limit the spacing.
        (frequency, TAU / self.digits / distance.recip().hypot(0.15).copysign(distance))
    }

    /// The frequency and `d`, at a point that lies `outwards` of the current one `on_contour`.
    fn look(&mut self, on_contour: Complex64, outwards: f64) -> (Complex64, f64) {
        let Target { scheme, contour, step, domain, .. } = self.target;
        self.scratch.copy_from_slice(&self.eigenvalues);
        let (log_zeta, nudge) = (on_contour + outwards, 0.01 * contour.rate.min(1.0));
        if outwards > 0.0 {
            follow(self.target, on_contour, log_zeta, &mut self.scratch);
        }
        let frequency = self.scratch[0] / step;
        scheme.eigenvalues(log_zeta - nudge, &mut self.scratch);
        let [w, beside] = [frequency, self.scratch[0] / step].map(|s| domain.to_half_plane(s));
        (frequency, w.re * nudge / (beside - w).norm_sqr().sqrt())
    }

    fn follow_contour(&mut self, angle: f64) {
        let [from, to] =
            [self.angle, angle].map(|angle| Complex64::new(self.target.contour.log_radius, -angle));
        follow(self.target, from, to, &mut self.eigenvalues);
        self.angle = angle;
    }
}

/// Moves the `eigenvalues` along with `ln ζ`.
fn follow(target: Target<'_>, from: Complex64, to: Complex64, eigenvalues: &mut [Complex64]) {
    let moves = if eigenvalues.len() == 1 { 1 } else { ((to - from).l1_norm() / SHORT_MOVE) as usize + 1 };
    for k in 1..=moves {
        target.scheme.eigenvalues(from + (to - from) * (k as f64 / moves as f64), eigenvalues);
    }
}

/// `x` clamped to `[0, top]`, with the corners rounded off.
fn smooth_clamp(x: f64, top: f64, width: f64) -> f64 {
    let ramp = |x: f64| x.max(0.0) + width * (-x.abs() / width).exp().ln_1p();
    ramp(x) - ramp(x - top)
}

/// How many nodes lie below each of some `angles`, from 0 on, and how many on the whole curve.
pub(super) struct Census {
    pub angles: Vec<f64>,
    pub counts: Vec<f64>,
    pub total: f64,
}

impl Census {
    /// The angles of a whole number of nodes at the odd places, and those halfway between them at the even ones.
    pub fn half_steps(&self) -> Vec<f64> {
        let halves = 2 * self.total.ceil() as usize;
        (0..=halves).map(|half| self.angle_at(self.total * half as f64 / halves as f64)).collect()
    }

    /// By a local polynomial. The angle is odd in the count.
    fn angle_at(&self, count: f64) -> f64 {
        let known = self.counts.len() as isize;
        let last = (self.counts.partition_point(|&other| other <= count) + STENCIL / 2).min(self.counts.len())
            as isize;
        let stencil = (last - STENCIL as isize).max(1 - known)..last;
        let odd = |values: &[f64], k: isize| values[k.unsigned_abs()] * k.signum() as f64;
        let counts: Vec<f64> = stencil.clone().map(|k| odd(&self.counts, k)).collect();
        stencil.enumerate().map(|(j, k)| lagrange(&counts, j, count) * odd(&self.angles, k)).sum()
    }
}
