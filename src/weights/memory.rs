//! How far a kernel's weights reach, and how fast they may grow.

use crate::algebra::peak;
use crate::error::{Result, require};
use crate::scheme::Scheme;
use crate::solution::Solution;

/// The lag from which the weights of every delay up to `delay` steps are below `smallness`.
///
/// By Cauchy's estimate, `|W_n| ≤ r^(-n)·max exp(-delay·Re δ)` on `|ζ| = r > 1`. A growth factor
/// with its branch point at `δ = -corner` limits `r`. Methods without damping have no such circle.
pub(super) fn lags_of_delay(scheme: &Scheme, delay: f64, corner: f64, smallness: f64) -> f64 {
    let widest = 0.9 * scheme.pole_radius().ln();
    let best = (-smallness.ln() / delay.max(1.0)).sqrt().min(corner);
    let lags_from = |log_radius: f64| {
        let reach = scheme.largest_on_circle(log_radius, 48, |z| -z.re);
        if reach < 0.9 * corner { (delay * reach - smallness.ln()) / log_radius } else { f64::INFINITY }
    };
    let log_radii = (-5..=8).map(|k| best * 1.5f64.powi(k)).filter(|&x| x < widest.min(2.0));
    log_radii.map(lags_from).fold(f64::INFINITY, f64::min).ceil() + 1.0
}

/// The growth per step, `-ln ρ`, of the weights of a kernel that is analytic right of `shift`:
/// the largest circle `|ζ| = ρ` that `δ/τ` maps into its sector.
pub(super) fn drift(scheme: &Scheme, step: f64, steps: usize, shift: f64, sector: f64) -> Result<f64> {
    if shift == 0.0 {
        return Ok(0.0);
    }
    let apex = shift * step;
    require(apex < 0.25, "steps", || {
        format!("the step {step} is too long for the shift {shift}; it must be below {}", 0.25 / shift)
    })?;
    let outside = |drift: f64| {
        scheme.largest_on_circle(-drift, 48, |z| (z - apex).arg().abs())
            > std::f64::consts::FRAC_PI_2 + sector
    };
    let (mut low, mut high) = (0.0, 4.0 * apex);
    while (high - low) * steps as f64 > 1e-3 {
        let middle = 0.5 * (low + high);
        *(if outside(middle) { &mut low } else { &mut high }) = middle;
    }
    require(high * (steps as f64) < 600.0, "shift", || "exp(shift·t_end) overflows; shorten the run".into())?;
    Ok(high)
}

/// Warns if a shift leaves the solution too few digits. An error made at step `n` may have grown by
/// `exp(drift·(N - n))` at the end. That of the tolerance always does. That of a method of this
/// `order`, about `drift^order`, does if the equation has such growth, which then shows at the end.
pub(crate) fn warn_of_shift(solution: &Solution, drift: f64, tol: f64, order: usize) {
    let exponent = drift * solution.steps as f64;
    if drift == 0.0 {
        return;
    }
    let grown = |(t, u): (f64, &[f64])| peak(u) * (exponent * (1.0 - t / solution.t_end)).exp();
    let (largest, first_half) =
        (peak(solution.values()), peak(&solution.values[..solution.values.len() / 2]));
    let error =
        if largest > first_half * (0.25 * exponent).exp() { tol.max(drift.powi(order as i32)) } else { tol };
    if error * solution.iter().map(grown).fold(0.0, f64::max) > 0.1 * largest {
        log::warn!(
            "the declared shift lets errors grow by {:.0e}, faster than the solution does, so the last \
             steps may have no correct digit; shorten the run, tighten tol, or solve for exp(-shift·t)·u",
            exponent.exp()
        );
    }
}
