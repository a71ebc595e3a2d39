//! The panels of the Chebyshev rule, which divide the contour's angle `φ ∈ [0, π]`.
//!
//! Write a complex angle about a panel `m ± h` as `m + h·cos(θ - iu)`, so that it lies `h·sinh u·sin θ`
//! outside the contour. By Hermite's formula, the interpolant of degree `p` to `K·ζ^(-c)` misses about
//!
//! ```text
//! sup|K| · max exp(-p·(u + κ·sinh u·sin θ)),      κ = c·h/p,
//! ```
//!
//! over any loop about the panel on which `K` is bounded. For `c = 0` the best loop is Bernstein's
//! ellipse. But weights have no negative lags: `K` is analytic far inside the contour, and only a little
//! way outside. A lag `c > 0` makes use of that, as the loop on which the exponent is constant then
//! hangs inwards, and a panel can be half as wide again.
//!
//! Source, for `c = 0`: Trefethen, *Approximation Theory and Approximation Practice*.

use super::target::Target;
use crate::error::{Result, require};
use crate::scheme::Method;
use num_complex::Complex64;
use std::f64::consts::{PI, TAU};
use std::iter::successors;
use std::sync::LazyLock;

/// Panels end at `edges`. Those with no more points than `degree + 1` are evaluated directly,
/// as is everything before the first edge.
pub(super) struct Mesh {
    pub edges: Vec<f64>,
    pub degree: usize,
    /// `κ`.
    pub tilt: f64,
    /// The relative error on the contour that this degree is meant to leave.
    pub bound: f64,
}

/// `κ`. A larger one gains a little more on a straight strip, but needs a higher degree and so wider panels.
const TILT: f64 = 0.4;
/// By this factor, the bound on the contour times `exp(A)` overstates the error of a convolution: the error
/// oscillates along each panel, and so lands mostly past the last lag. The tests of the plan confirm it.
const OVERSTATEMENT: f64 = 80.0;
/// Interpolating below this error would cost evaluations and gain nothing over rounding.
const LEAST_BOUND: f64 = 5e-14;
/// The points of a loop, how closely they are placed, and how near `ζ = 1` it may pass on its way from the contour.
const LOOP_POINTS: usize = 32;
const LOOP_ERROR: f64 = 1e-6;
const CLEARANCE: f64 = 0.98;
/// A panel is widened by each of these factors in turn, for as long as it fits.
const WIDENINGS: [f64; 3] = [2.0, 1.2, 1.04];

/// The largest exponent per degree that a closed loop can have: the most of `u - κ·sinh u`.
fn convergence_rate() -> f64 {
    TILT.recip().acosh() - (1.0 - TILT * TILT).sqrt()
}

/// That loop in half-widths, along the contour and outwards, from the far end of the panel over its outside.
static LOOP: LazyLock<[(f64, f64); LOOP_POINTS + 1]> = LazyLock::new(|| {
    std::array::from_fn(|k| {
        let (sin, cos) = (TAU * k as f64 / LOOP_POINTS as f64).sin_cos();
        let (mut low, mut high) = (0.0, TILT.recip().acosh());
        while high - low > LOOP_ERROR {
            let u: f64 = 0.5 * (low + high);
            *(if u + TILT * u.sinh() * sin < convergence_rate() { &mut low } else { &mut high }) = u;
        }
        (low.cosh() * cos, low.sinh() * sin)
    })
});

/// How far the loop lies outside the contour at `along`, both in half-widths.
fn height_at(along: f64) -> f64 {
    let side = LOOP[..=LOOP_POINTS / 2].windows(2).find(|side| (side[1].0..=side[0].0).contains(&along));
    side.map_or(0.0, |side| side[0].1.max(side[1].1))
}

/// Makes each panel as wide as it can be while its loop maps into the domain.
pub(super) fn strip_mesh(target @ Target { scheme, contour, .. }: Target<'_>) -> Mesh {
    let bound = (OVERSTATEMENT * target.on_contour()).max(LEAST_BOUND);
    let degree = ((4.0 / bound).ln() / convergence_rate()).ceil() as usize;
    let narrowest = (degree + 1) as f64 * PI / contour.points as f64;
    let (mut z, mut before) = (scheme.guesses(), scheme.guesses());
    let room_at_pole = scheme.pole_radius().ln() - contour.log_radius;
    let mut fits = |start: f64, width: f64| {
        let (middle, half) = (start + 0.5 * width, 0.5 * width);
        // A loop that passes over φ = 0, or over a pole of δ at φ = π, must stay inside it.
        let height = |angle: f64| half * height_at((angle - middle) / half);
        let clear = height(0.0) < CLEARANCE * contour.rate && height(PI) < room_at_pole;
        let stays_inside = |(k, (along, outwards)): (usize, &(f64, f64))| {
            before.copy_from_slice(&z);
            let log_zeta = Complex64::new(contour.log_radius + half * outwards, -middle - half * along);
            scheme.eigenvalues(log_zeta, &mut z);
            before.iter().zip(&z).all(|(&from, &to)| target.stays_inside(if k == 0 { to } else { from }, to))
        };
        clear && LOOP.iter().enumerate().all(stays_inside)
    };
    let next_edge = |&start: &f64| {
        let mut width = narrowest;
        for factor in if fits(start, width) { &WIDENINGS[..] } else { &[] } {
            while start + width < PI && fits(start, factor * width) {
                width *= factor;
            }
        }
        (start < PI).then_some((start + width).min(PI))
    };
    Mesh { edges: successors(Some(0.0), next_edge).collect(), degree, tilt: TILT, bound }
}

/// The `ε` of Melenk and Nick, for an order of convergence `rate`. Their contour has `λ^N = λ^L = √ε`.
pub(crate) fn paper_epsilon(step: f64, rate: f64, growth: f64) -> Result<f64> {
    let is_positive = rate > 0.0 && rate.is_finite();
    require(is_positive, "rate", || format!("{rate} is not a positive order of convergence"))?;
    require(step < 0.5, "steps", || "the paper's parameters need a step below 0.5; take more steps".into())?;
    Ok(step.powf(2.0 * (rate + growth + 1.0)).max(f64::EPSILON))
}

/// Their printed recursions, with their numbers, for `rate = -ln λ` and the sector's slope `γ = tan θ`.
pub(super) fn paper_mesh(target: Target<'_>, method: &Method, epsilon: f64) -> Result<Mesh> {
    let (rate, sector) = (target.contour.rate, target.sector);
    let is_known = matches!(method, Method::Bdf1 | Method::Bdf2);
    require(is_known, "sampling", || format!("the paper has no mesh for {method}; use chebyshev"))?;
    let width = |phi: f64| match method {
        _ if sector > 0.0 => rate + sector.tan().min(1.0) * phi + phi * phi,
        Method::Bdf1 => phi.min(8.0 / 3.0 * (rate - (0.875 * phi).cos().ln())),
        _ => rate + 0.3 * phi * phi,
    };
    let first = if sector > 0.0 { 0.0 } else { (10.0 / 3.0 * rate).sqrt().min(PI) };
    let next = |&phi: &f64| (phi < PI).then(|| if phi < 1.0 { (phi + width(phi)).min(PI) } else { PI });
    let (edges, degree) = (successors(Some(first), next).collect(), (-epsilon.log2()).ceil() as usize);
    Ok(Mesh { edges, degree, tilt: 0.0, bound: 6.0 * epsilon })
}
