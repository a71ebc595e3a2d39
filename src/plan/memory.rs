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
use super::settings::Settings;
use crate::scheme::Scheme;

/// The fewest steps that count as a memory's span.
const LEAST_SPAN: f64 = 50.0;

/// The weights that a run needs.
pub(super) struct Reach {
    pub lags: usize,
    pub scaling: Scaling,
    pub budget: Budget,
}

/// The steps over which the kernel is felt.
pub(super) fn span(settings: &Settings, memory: Option<f64>) -> f64 {
    let steps = settings.steps as f64;
    memory.map_or(steps, |memory| (memory / settings.step()).max(LEAST_SPAN).min(steps))
}

/// What a declared `memory` allows, if that is shorter than the run with the scaling `whole`.
pub(super) fn shortened(settings: &Settings, scheme: &Scheme, memory: f64, whole: Scaling) -> Option<Reach> {
    let (step, delay) = (settings.step(), memory / settings.step());
    let span = delay.max(LEAST_SPAN);
    if delay >= settings.steps as f64 {
        return None;
    }
    // A scaling has a tail of its own. Making that die fast costs conditioning, which the tolerance pays.
    let steepness = if whole.exponent > 0.0 { -Budget::new(settings.tol).truncation.ln() } else { 1.0 };
    let corner = if whole.exponent > 0.0 { steepness / span } else { f64::INFINITY };
    let budget =
        Budget::with_weights(settings.tol, (settings.tol / steepness.powf(whole.exponent)).max(1e-13));
    let lags = lags_of_delay(scheme, delay, corner, budget.truncation);
    let scaling = Scaling { corner: steepness / (span * step), ..whole };
    (lags < settings.steps as f64).then_some(Reach { lags: lags as usize, scaling, budget })
}

/// The lag from which the weights of every delay up to `delay` steps are below `smallness`. A scaling with
/// its branch point at `δ = -corner` limits `r`.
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
