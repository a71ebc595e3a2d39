//! The radius and the points of the contour.
//!
//! A circle of radius `λ = exp(-A/N)` and `L` points aliases by `exp(-A·L/N)`, and magnifies the kernel's
//! noise `ε` by `exp(A)`. The largest `A` and then the least `L` that the budget allows are
//!
//! ```text
//! A = ln(budget.noise/ε),      L = N·ln(1/budget.aliasing)/A.
//! ```

use super::settings::Settings;
use crate::algebra::ZERO;
use crate::algebra::fourier::fast_size;
use crate::error::{Result, require};
use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;

/// Rounding in the kernel and in the FFT together. Most is that of `s` itself, which moves the phase
/// of a delay by more the higher the frequency, so a run of `SHORT_RUN` values has a twelfth of it.
const ROUNDING: f64 = 2.5e-14;
const SHORT_RUN: f64 = 4096.0;
/// Eigenvectors worse than this are too near a point where `δ` is defective.
const WORST_CONDITION: f64 = 1e5;

/// The relative rounding error on the contour.
pub(super) struct Rounding {
    /// Of any run.
    pub ample: f64,
    /// Of this run, without the margin that costs nothing where evaluations are cheap.
    pub least: f64,
    /// Around `ζ = 0`, where the eigenvectors of many stages are far worse.
    pub on_small_circles: f64,
}

impl Rounding {
    pub fn new(scheme: &Scheme, lags: usize) -> Self {
        let length = ((lags * scheme.stages()) as f64 / SHORT_RUN).max(1.0).powf(0.75);
        let condition = condition_at(scheme, -0.05);
        let ample = ROUNDING * condition;
        // The eigenvectors are rounded too, which tells only once they are poor.
        let least = (ROUNDING / 12.0 * length.max(condition / 2.0)).min(ample);
        Self { ample, least, on_small_circles: ROUNDING / 12.0 * condition_at(scheme, -8.0) / 2.0 }
    }
}

fn condition_at(scheme: &Scheme, log_radius: f64) -> f64 {
    let mut vectors = vec![ZERO; 2 * scheme.stages().pow(2)];
    scheme
        .diagonalise(Complex64::new(log_radius, -2.0), &mut scheme.guesses(), &mut vectors)
        .min(WORST_CONDITION)
}

/// `A` and `A·L/N`.
#[derive(Clone, Copy)]
pub(super) struct Exponents {
    pub damping: f64,
    pub aliasing: f64,
}

/// The contour for `lags` weights. Its radius grows if it comes too near a defective point.
pub(super) fn contour(
    settings: &Settings,
    scheme: &Scheme,
    lags: usize,
    drift: f64,
    Exponents { mut damping, aliasing }: Exponents,
) -> Result<Contour> {
    if scheme.stages() > 1 {
        damping = damping.min(0.3 * lags as f64);
    }
    damping *= 1.0 - settings.widening;
    for attempt in 1.. {
        let points = points_for(lags, aliasing, damping);
        settings.afford(contour_bytes(points, scheme.stages()))?;
        let contour = Contour::new(scheme, settings.step(), points, damping / lags as f64, drift);
        if contour.condition < WORST_CONDITION {
            return Ok(contour);
        }
        if attempt == 3 {
            check_diagonalisable(&contour)?;
        }
        damping *= 0.7;
    }
    unreachable!("the third attempt returns")
}

pub(crate) fn check_diagonalisable(contour: &Contour) -> Result<()> {
    require(contour.condition < WORST_CONDITION, "method", || {
        "its symbol cannot be diagonalised on the contour; take fewer stages, or another tolerance".into()
    })
}

/// Half of the `L` that brings `λ^L` down to `exp(-aliasing)`, rounded up to a size that FFTs like.
pub(super) fn points_for(lags: usize, aliasing: f64, damping: f64) -> usize {
    let fewest = (0.5 * lags as f64 * (aliasing / damping).max(1.0)).ceil() as usize;
    if fewest > 4096 {
        return fast_size(fewest);
    }
    let without = |n: usize, prime: usize| {
        std::iter::successors(Some(n), |n| n.is_multiple_of(prime).then_some(n / prime)).last().unwrap_or(n)
    };
    (fewest..).find(|&n| [2, 3, 5, 7, 11].into_iter().fold(n, without) == 1).unwrap_or(fewest)
}

/// The contour with its rule, and the arrays of that length that pass through it.
pub(super) fn contour_bytes(points: usize, stages: usize) -> f64 {
    points as f64 * (stages * (96 + 32 * stages)) as f64
}
