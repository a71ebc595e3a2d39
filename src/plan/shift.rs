//! A kernel that is analytic only right of `Re s = shift`.
//!
//! Its weights grow like `exp(drift·n)`, where `|ζ| = exp(-drift)` is the largest circle that `δ/τ` maps
//! into its domain. The contour shrinks by that factor, which is all that a convolution needs. A march
//! works with the *bounded* weights `exp(-drift·n)·W_n`, and `history/shifted.rs` scales its steps to match.

use crate::algebra::peak;
use crate::error::{Result, require};
use crate::kernel::Properties;
use crate::scheme::Scheme;
use crate::settings::Settings;
use crate::solution::Solution;

pub(crate) fn drift(settings: &Settings, scheme: &Scheme, properties: &Properties) -> Result<f64> {
    let (step, steps) = (settings.step(), scheme.blocks(settings.steps));
    let Properties { shift, sector, .. } = *properties;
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
            "the kernel's growth, or its declared shift, lets errors grow by {:.0e}, faster than the solution does, so the last \
             steps may have no correct digit; shorten the run, tighten tol, or solve for exp(-shift·t)·u",
            exponent.exp()
        );
    }
}
