//! How far the weights of a kernel with a finite memory reach.
//!
//! By Cauchy's estimate on a circle `|ζ| = r > 1`, the weights of every delay up to `D` obey
//!
//! ```text
//! |W_n| ≤ r^(-n) · max exp(-D·Re δ(ζ)/τ).
//! ```
//!
//! Methods without damping have no such circle.

use super::budget::Budget;
use super::scaling::Scaling;
use super::survey::{LEAST_SPAN, Surveyor};
use crate::scheme::Scheme;

/// Rounding leaves the weights no closer than this.
const LEAST_TOL: f64 = 1e-13;
/// A circle goes only this share of the way to a pole of the method, or to the branch point of a scaling.
const CLEARANCE: f64 = 0.9;
/// The bound is flat near its best radius, so these powers of this ratio times a guess find it.
const RATIO: f64 = 1.5;
const TRIED_POWERS: std::ops::RangeInclusive<i32> = -5..=8;

/// The lags that a declared `memory` leaves, with their scaling and budget, if they are fewer than those of the `whole` run.
pub(super) fn shortened(surveyor: &Surveyor<'_>, whole: Scaling) -> Option<(usize, Scaling, Budget)> {
    let Surveyor { settings, scheme, .. } = surveyor;
    let memory = surveyor.memory().filter(|&memory| memory < settings.t_end)?;
    let (step, delay) = (settings.step(), memory / settings.step());
    let span = delay.max(LEAST_SPAN);
    // A scaling has a tail too. Making that die fast costs conditioning, which the tolerance pays.
    let steepness = if whole.exponent > 0.0 { -Budget::new(settings.tol).truncation.ln() } else { 1.0 };
    let corner = if whole.exponent > 0.0 { steepness / span } else { f64::INFINITY };
    let budget =
        Budget::with_weights(settings.tol, (settings.tol / steepness.powf(whole.exponent)).max(LEAST_TOL));
    let lags = lags_of_delay(scheme, delay, corner, budget.truncation);
    let scaling = Scaling { corner: steepness / (span * step), ..whole };
    (lags < settings.steps as f64).then_some((lags as usize, scaling, budget))
}

/// The lag from which the weights of every delay up to `delay` steps are below `smallness`. A scaling with
/// its branch point at `δ = -corner` limits `r`.
pub(super) fn lags_of_delay(scheme: &Scheme, delay: f64, corner: f64, smallness: f64) -> f64 {
    let widest = CLEARANCE * scheme.pole_radius().ln();
    let best = (-smallness.ln() / delay.max(1.0)).sqrt().min(corner);
    let lags_from = |log_radius: f64| {
        let reach = scheme.largest_on_circle(log_radius, Scheme::CIRCLE_POINTS, |z| -z.re);
        if reach < CLEARANCE * corner { (delay * reach - smallness.ln()) / log_radius } else { f64::INFINITY }
    };
    let log_radii = TRIED_POWERS.map(|k| best * RATIO.powi(k)).filter(|&x| x < widest.min(2.0));
    log_radii.map(lags_from).fold(f64::INFINITY, f64::min).ceil() + 1.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    #[test]
    fn implicit_euler_reaches_a_little_past_its_poisson_weights() {
        let lags = lags_of_delay(&Scheme::new(&Method::Bdf1, 0.0).unwrap(), 400.0, f64::INFINITY, 1e-9);
        let weight = |n: f64| (n * 400f64.ln() - 400.0 - libm::lgamma(n + 1.0)).exp();
        assert!(weight(lags) < 1e-9 && weight(0.95 * lags) > 1e-9, "{lags}");
    }
}
