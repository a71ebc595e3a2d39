//! Meshes of the contour's angle `φ ∈ [0, π]` for the Chebyshev rule.

use super::Domain;
use crate::error::{Error, Result, require};
use crate::scheme::{Contour, Method, Scheme};
use num_complex::Complex64;
use std::f64::consts::{PI, TAU};

/// Panels end at `edges`. Those with no more points than `degree + 1` are evaluated directly,
/// as is everything before the first edge.
pub(crate) struct Mesh {
    pub edges: Vec<f64>,
    pub degree: usize,
}

/// The Bernstein parameter of the panels, and so their rate of convergence.
const RHO: f64 = 2.5;

/// Makes each panel as wide as it can be while its Bernstein ellipse maps into `domain`.
pub(crate) fn strip_mesh(
    scheme: &Scheme,
    contour: &Contour,
    step: f64,
    domain: &Domain,
    accuracy: f64,
) -> Mesh {
    let degree = ((4.0 / accuracy).ln() / RHO.ln()).ceil() as usize;
    let narrowest = (degree + 1) as f64 * PI / contour.points as f64;
    let (mut z, mut before) = (scheme.guesses(), scheme.guesses());
    let log_pole = scheme.pole_radius().ln();
    let mut fits = |start: f64, width: f64| {
        let quarter = 0.25 * width;
        let on_ellipse = |k: usize| {
            let (sin, cos) = (TAU * k as f64 / 32.0).sin_cos();
            let angle = start + quarter * (2.0 + (RHO + 1.0 / RHO) * cos);
            Complex64::new(contour.log_radius + quarter * (RHO - 1.0 / RHO) * sin, -angle)
        };
        // An ellipse that passes over φ = 0, or over a pole of δ at φ = π, must stay inside it.
        let reach = quarter * (RHO + 1.0 / RHO);
        let height_at = |angle: f64| {
            let inside = 1.0 - ((angle - start - 2.0 * quarter) / reach).powi(2);
            contour.log_radius + quarter * (RHO - 1.0 / RHO) * inside.max(0.0).sqrt()
        };
        let clear = height_at(0.0) < contour.log_radius + 0.9 * contour.rate && height_at(PI) < log_pole;
        clear
            && (0..=32).all(|k| {
                before.copy_from_slice(&z);
                scheme.eigenvalues(on_ellipse(k), &mut z);
                let stays = |(&from, &to): (&Complex64, &Complex64)| {
                    domain.contains(to / step) && (k == 0 || !domain.is_cut_between(from / step, to / step))
                };
                before.iter().zip(&z).all(stays)
            })
    };
    let mut edges = vec![0.0];
    let mut start = 0.0;
    while start < PI {
        let mut width = narrowest;
        if fits(start, width) {
            for factor in [2.0, 1.2, 1.04] {
                while start + width < PI && width < 1.5 && fits(start, factor * width) {
                    width *= factor;
                }
            }
        }
        start = (start + width).min(PI);
        edges.push(start);
    }
    Mesh { edges, degree }
}

/// The parameter choice of Melenk and Nick.
pub(crate) struct PaperParameters {
    /// `-N·ln λ`.
    pub damping: f64,
    pub epsilon: f64,
}

impl PaperParameters {
    pub fn new(step: f64, rate: f64, growth: f64) -> Result<Self> {
        require(rate > 0.0 && rate.is_finite(), "rate", || {
            format!("{rate} is not a positive order of convergence")
        })?;
        require(step < 0.5, "steps", || {
            "the paper's parameters need a step below 0.5; take more steps".into()
        })?;
        let epsilon = step.powf(2.0 * (rate + growth + 1.0)).max(f64::EPSILON);
        Ok(Self { damping: -0.5 * epsilon.ln(), epsilon })
    }

    /// The printed recursions, for `rate = -ln λ` and the sector's slope `γ = tan θ`.
    pub fn mesh(&self, method: &Method, rate: f64, sector: f64) -> Result<Mesh> {
        let width: &dyn Fn(f64) -> f64 = match method {
            Method::Bdf1 | Method::Bdf2 if sector > 0.0 => {
                &|phi| rate + sector.tan().min(1.0) * phi + phi * phi
            }
            Method::Bdf1 => &|phi| phi.min(8.0 / 3.0 * (rate - (0.875 * phi).cos().ln())),
            Method::Bdf2 => &|phi| rate + 0.3 * phi * phi,
            _ => {
                return Err(Error::invalid(
                    "sampling",
                    format!("the paper has no mesh for {method}; use chebyshev"),
                ));
            }
        };
        let mut phi = if sector > 0.0 { 0.0 } else { (10.0 / 3.0 * rate).sqrt().min(PI) };
        let mut edges = vec![phi];
        while phi < PI {
            phi = if phi < 1.0 { (phi + width(phi)).min(PI) } else { PI };
            edges.push(phi);
        }
        Ok(Mesh { edges, degree: (-self.epsilon.log2()).ceil() as usize })
    }
}
