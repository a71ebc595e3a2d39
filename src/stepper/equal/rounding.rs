//! Whether a result has a correct digit.
//!
//! A kernel that differentiates, or that grows in time, magnifies the errors of a run without bound. Estimates of that
//! are too coarse to refuse a run by, so they only say when it is in doubt. Such a run is done again with all its
//! errors drawn anew, and the difference between the two is its error.

use crate::algebra::{noise, peak};
use crate::plan::Budget;
use crate::plan::settings::Settings;
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;

/// An error of this share of the peak leaves no digit.
pub(crate) const LOST: f64 = 0.1;
/// A generous bound on a run's rounding, relative to its data times the size of `W_0` or of its inverse. Methods
/// reach frequencies several times that of `W_0`, and the contour magnifies what is rounded there.
pub(crate) const ROUNDING: f64 = 1e5 * f64::EPSILON;
/// Two runs may agree by chance. So they are trusted at once only within this share, and otherwise up to so many follow.
const CLEARLY_KEPT: f64 = 3e-3;
pub(crate) const DRAWS: u32 = 3;
/// The step and the data of a second run are scaled by this share. A change in the last bit alone would leave long
/// sums as they are, and their rounding too.
const JITTER: f64 = 1e-13;
/// Each draw widens the contour by this share more, which gives it other points and so other rounding.
const WIDENING: f64 = 0.15;
/// The second run's tolerance is tighter by this much, so that the difference is the error of the first.
const TIGHTER: f64 = 16.0;

/// By how much a kernel multiplies data, in their root mean square.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gains {
    /// At a frequency that feels the whole run, and at that of `W_0`.
    pub low: f64,
    pub first: f64,
    /// The size that the errors of its weights are relative to.
    pub largest: f64,
}

impl Gains {
    pub fn of_filters(filters: &Filters) -> Self {
        let (mut gains, count) = (Self::default(), filters.stages.pow(2));
        for (filter, entries) in &filters.terms {
            let factor = entries.iter().fold(0.0, |largest, entry| entry.factor.abs().max(largest));
            let damped = |(lag, block): (usize, &[f64])| {
                let rate = filters.drift + (filters.blocks as f64).recip();
                block[count - filters.stages..].iter().sum::<f64>() * (-rate * lag as f64).exp()
            };
            gains.low +=
                factor * filter.stored().chunks_exact(count).enumerate().map(damped).sum::<f64>().abs();
            gains.first += factor * peak(&filter.stored()[..count]);
        }
        gains
    }

    /// How many times larger the kernel is at the low frequency than in `W_0`.
    pub fn fall(&self) -> f64 {
        self.low / self.first
    }
}

/// The largest value, if each grew by `exp(drift)` in each step that follows it.
pub(crate) fn grown_peak(solution: &Solution, drift: f64) -> f64 {
    let grown =
        |n: usize| peak(solution.at(n)) * (drift * (solution.steps - solution.step_of(n)) as f64).exp();
    (0..solution.len()).map(grown).fold(0.0, f64::max)
}

/// The settings of one more `draw`, for a kernel with this `noise`. Its step differs in the last bits, and so
/// do all its weights.
pub(crate) fn jittered(settings: &Settings, noise: f64, draw: u32) -> Settings {
    let tighter = (settings.tol / TIGHTER).max(Budget::least_tolerance(noise));
    let tol = if 2.0 * tighter <= settings.tol { tighter } else { (2.0 * settings.tol).min(Budget::LOOSEST) };
    let t_end = settings.t_end * (1.0 - JITTER * f64::from(draw + 1));
    Settings { tol, t_end, widening: WIDENING * f64::from(draw + 1), ..settings.clone() }
}

/// Rounds the `data` anew.
pub(crate) fn perturb(data: &mut [f64], draw: u32) {
    let shares = noise(data.len(), 20 + u64::from(draw));
    data.iter_mut()
        .zip(shares)
        .for_each(|(value, share)| *value += (JITTER + 0.5 * f64::EPSILON * share) * *value);
}

/// What the difference of two runs says of the first.
pub(crate) enum Digits {
    Kept,
    InDoubt,
    /// From this point on.
    Lost(usize),
}

impl Digits {
    /// A difference up to `harmless` does not count.
    pub fn of(first: &Solution, second: &Solution, harmless: f64) -> Self {
        let differences = Vec::from_iter(first.values.iter().zip(&second.values).map(|(a, b)| a - b));
        let (error, size) = (peak(&differences), peak(&first.values));
        if error <= (CLEARLY_KEPT * size).max(harmless) {
            return Self::Kept;
        } else if error <= LOST * size {
            return Self::InDoubt;
        }
        let mut largest = 0f64;
        let is_lost = |(values, differences): (&[f64], &[f64])| {
            largest = largest.max(peak(values));
            peak(differences) > (LOST * largest).max(harmless)
        };
        let mut points = first.values.chunks(first.width).zip(differences.chunks(first.width));
        Self::Lost(points.position(is_lost).unwrap_or(0))
    }
}
