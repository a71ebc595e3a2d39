//! The radius and the points of the contour.
//!
//! A circle of radius `λ = exp(-A/N)` and `L` points aliases by `exp(-A·L/N)`, and magnifies the kernel's
//! noise `ε` by `exp(A)`. The largest `A` and then the least `L` that the budget allows are
//!
//! ```text
//! A = ln(budget.noise/ε),      L = N·ln(1/budget.aliasing)/A.
//! ```

use super::settings::Settings;
use crate::algebra::fourier::fast_size;
use crate::error::{Result, require};
use crate::scheme::{Contour, Method, Scheme};
use std::cell::Cell;
use std::sync::Arc;

/// Rounding in the kernel and in the FFT together. Most is that of `s` itself, which moves the phase of a delay by
/// more the higher the frequency. So a run of up to `SHORT_RUN` values has a twelfth of it, and a longer one this power more.
const ROUNDING: f64 = 2.5e-14;
const SHORT_ROUNDING: f64 = ROUNDING / 12.0;
const SHORT_RUN: f64 = 4096.0;
const LENGTH_POWER: f64 = 0.75;
/// Eigenvectors are rounded too, which tells from the first of these condition numbers on. Those beyond the second are
/// too near a point where `δ` is defective.
const HARMLESS_CONDITION: f64 = 2.0;
const WORST_CONDITION: f64 = 1e5;
/// The largest `-ln λ` per order of a method with stages. The usual ones are then defective only twice as far in, or more.
const MOST_RATE: f64 = 0.15;
/// With less damping, a contour would need over ten points for each lag.
pub(super) const LEAST_DAMPING: f64 = 2.0;
/// Up to so many points, an FFT with factors of 7 and 11 is worth the evaluations that it saves.
const MOST_FITTED_POINTS: usize = 4096;

/// All that a contour is made from.
type Key = (Method, usize, [f64; 3]);

thread_local! {
    /// The latest contour, if it is that small. It is a fifth of a short run, and a sweep over kernels needs the same again.
    static LATEST: Cell<Option<(Key, Arc<Contour>)>> = const { Cell::new(None) };
}

/// The relative rounding error on the contour.
pub(super) struct Rounding {
    /// Of any run.
    pub ample: f64,
    /// Of this run, without the margin that costs nothing where evaluations are cheap.
    pub least: f64,
}

impl Rounding {
    pub fn new(scheme: &Scheme, lags: usize) -> Self {
        let length = ((lags * scheme.stages()) as f64 / SHORT_RUN).max(1.0).powf(LENGTH_POWER);
        let condition = scheme.conditions()[0].min(WORST_CONDITION);
        let ample = ROUNDING * condition;
        Self { ample, least: (SHORT_ROUNDING * length.max(condition / HARMLESS_CONDITION)).min(ample) }
    }

    /// Around `ζ = 0`, where the eigenvectors of many stages are far worse.
    pub fn on_small_circles(scheme: &Scheme) -> f64 {
        SHORT_ROUNDING * scheme.conditions()[1].min(WORST_CONDITION) / HARMLESS_CONDITION
    }
}

/// `A` and `A·L/N`.
#[derive(Clone, Copy)]
pub(super) struct Exponents {
    pub damping: f64,
    pub aliasing: f64,
}

/// The contour for `lags` weights.
pub(super) fn contour(
    settings: &Settings,
    scheme: &Scheme,
    lags: usize,
    drift: f64,
    exponents: Exponents,
) -> Result<Arc<Contour>> {
    let most = if scheme.stages() > 1 { MOST_RATE * (scheme.order() * lags) as f64 } else { f64::INFINITY };
    let damping = exponents.damping.min(most) * (1.0 - settings.widening);
    let points = points_for(lags, exponents.aliasing, damping);
    settings.resources.afford(contour_bytes(points, scheme.stages()))?;
    let (step, rate) = (settings.step(), damping / lags as f64);
    let key = (settings.method.clone(), points, [step, rate, drift]);
    let known = LATEST.take().filter(|(latest, _)| *latest == key);
    let contour =
        known.map_or_else(|| Contour::new(scheme, step, points, rate, drift).into(), |known| known.1);
    LATEST.set((contour.frequencies.len() <= MOST_FITTED_POINTS).then(|| (key, contour.clone())));
    check_diagonalisable(&contour).map(|()| contour)
}

pub(crate) fn check_diagonalisable(contour: &Contour) -> Result<()> {
    require(contour.condition < WORST_CONDITION, "method", || {
        "its symbol cannot be diagonalised on the contour; take fewer stages, or another tolerance".into()
    })
}

/// Half of the `L` that brings `λ^L` down to `exp(-aliasing)`, rounded up to a size that FFTs like.
pub(super) fn points_for(lags: usize, aliasing: f64, damping: f64) -> usize {
    let fewest = (0.5 * lags as f64 * (aliasing / damping).max(1.0)).ceil() as usize;
    // A size with no larger prime factors divides the 16th power of their product.
    let is_smooth = |&n: &usize| (0..4).fold(2 * 3 * 5 * 7 * 11 % n, |power, _| power * power % n) == 0;
    (fewest..=MOST_FITTED_POINTS).find(is_smooth).unwrap_or_else(|| fast_size(fewest))
}

/// The contour with its rule, and the arrays of that length that pass through it.
pub(super) fn contour_bytes(points: usize, stages: usize) -> f64 {
    points as f64 * (stages * (96 + 32 * stages)) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_small_factors() {
        assert_eq!(
            [1, 13, 17, 121, 4094, 4097].map(|n| points_for(2 * n, 1.0, 1.0)),
            [1, 14, 18, 121, 4096, 4608]
        );
    }

    #[test]
    fn the_smallest_circles_keep_clear_of_defective_points() {
        for method in (2..=7).flat_map(|m| [Method::Radau(m), Method::Lobatto(m), Method::Gauss(m)]) {
            let (scheme, settings) = (Scheme::new(&method, 0.0).unwrap(), Settings::new(method, 1.0, 2));
            let found = contour(&settings, &scheme, 2, 0.0, Exponents { damping: 20.0, aliasing: 20.0 });
            assert!(found.unwrap().condition < 10.0, "{}", settings.method);
        }
    }

    #[test]
    fn a_contour_is_kept_for_the_same_run_alone() {
        let of = |method: Method, t_end: f64| {
            let (scheme, settings) = (Scheme::new(&method, 0.0).unwrap(), Settings::new(method, t_end, 9));
            contour(&settings, &scheme, 9, 0.0, Exponents { damping: 8.0, aliasing: 16.0 }).unwrap()
        };
        let [first, again] = [1.0; 2].map(|t_end| of(Method::Bdf1, t_end));
        let [longer, other] = [Method::Bdf1, Method::Bdf2].map(|method| of(method, 2.0).frequencies[0]);
        assert!(Arc::ptr_eq(&first, &again) && first.frequencies[0] == 2.0 * longer && longer != other);
    }
}
