//! A kernel that is analytic only right of `Re s = shift`.
//!
//! Its weights grow like `exp(drift·n)`, where `|ζ| = exp(-drift)` is the largest circle that `δ/τ` maps
//! into its domain. The contour shrinks by that factor, which is all that a convolution needs. A march
//! works with the *bounded* weights `exp(-drift·n)·W_n`, and `history/shifted.rs` scales its steps to match.

use super::settings::Settings;
use crate::error::{Result, require};
use crate::kernel::Properties;
use crate::scheme::Scheme;

/// The most that a kernel may grow in one step, in nepers. Beyond it a method no longer follows the growth.
pub(crate) const MOST_SHIFT: f64 = 0.25;
/// The growth over the run is found to so many nepers, and must stay below the next, short of overflow.
const PRECISION: f64 = 1e-3;
const MOST_GROWTH: f64 = 600.0;

pub(crate) fn drift(settings: &Settings, scheme: &Scheme, properties: &Properties) -> Result<f64> {
    let (step, steps) = (settings.step(), scheme.blocks(settings.steps));
    let Properties { shift, sector, .. } = *properties;
    if shift == 0.0 {
        return Ok(0.0);
    }
    let apex = shift * step;
    require(apex < MOST_SHIFT, "steps", || {
        format!("the step {step} is too long for the shift {shift}; it must be below {}", MOST_SHIFT / shift)
    })?;
    let outside = |drift: f64| {
        scheme.largest_on_circle(-drift, Scheme::CIRCLE_POINTS, |z| (z - apex).arg().abs())
            > std::f64::consts::FRAC_PI_2 + sector
    };
    let (mut low, mut high) = (0.0, 4.0 * apex);
    while (high - low) * steps as f64 > PRECISION {
        let middle = 0.5 * (low + high);
        *(if outside(middle) { &mut low } else { &mut high }) = middle;
    }
    require(high * (steps as f64) < MOST_GROWTH, "shift", || {
        "exp(shift·t_end) overflows; shorten the run".into()
    })?;
    Ok(high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    #[test]
    fn implicit_euler_drifts_as_its_weights_of_a_pole_grow() {
        let (settings, scheme) =
            (Settings::new(Method::Bdf1, 1.0, 20), Scheme::new(&Method::Bdf1, 0.0).unwrap());
        let excess = drift(&settings, &scheme, &Properties::new().shift(2.0)).unwrap() + 0.9f64.ln();
        assert!((0.0..1e-4).contains(&excess), "{excess}");
    }
}
