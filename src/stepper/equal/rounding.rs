//! Whether a result has a correct digit.
//!
//! A kernel that differentiates, or that grows in time, magnifies the errors of a run without bound. Estimates of that
//! are too coarse to refuse a run by, so they only say when it is in doubt. Such a run is done again with all its
//! errors drawn anew, and the difference between the two is its error.

use crate::algebra::{noise, peak};
use crate::error::Result;
use crate::plan::Budget;
use crate::plan::settings::Settings;
use crate::stepper::solution::Solution;
use crate::weights::Job;
use crate::weights::in_time::Filters;

/// An error of this share of the peak leaves no digit.
pub(super) const LOST: f64 = 0.1;
/// A generous bound on a run's rounding, relative to its data times the size of `W_0` or of its inverse. Methods
/// reach frequencies several times that of `W_0`, and the contour magnifies what is rounded there.
pub(crate) const ROUNDING: f64 = 1e5 * f64::EPSILON;
/// Two runs may agree by chance. So they are trusted at once only within this share, and otherwise up to so many follow.
const CLEARLY_KEPT: f64 = 3e-3;
const DRAWS: u32 = 3;
/// The step and the data of a second run are scaled by this share. A change in the last bit alone would leave long
/// sums as they are, and their rounding too.
const JITTER: f64 = 1e-13;
/// Each draw widens the contour by this share more, which gives it other points and so other rounding.
const WIDENING: f64 = 0.15;
/// The second run's tolerance is tighter by this much, so that the difference is the error of the first.
const TIGHTER: f64 = 16.0;

/// By how much a kernel in time multiplies data: at a frequency that feels the whole run, and at that of `W_0`.
pub(crate) fn gains_of(filters: &Filters) -> [f64; 2] {
    let (count, rate) = (filters.stages.pow(2), filters.drift + (filters.blocks as f64).recip());
    filters.terms.iter().fold([0.0; 2], |[low, first], (filter, entries)| {
        let factor = entries.iter().fold(0.0, |largest, entry| entry.factor.abs().max(largest));
        let sums =
            filter.stored().chunks_exact(count).map(|block| block[count - filters.stages..].iter().sum());
        let damped: f64 = sums.enumerate().map(|(lag, sum): (_, f64)| sum * (-rate * lag as f64).exp()).sum();
        [low + factor * damped.abs(), first + factor * peak(&filter.stored()[..count])]
    })
}

/// What may have cost a run its digits.
pub(crate) struct Doubt<'a> {
    pub job: Job<'a>,
    /// The kernel's growth per step, and a bound on the relative error of a step, which that magnifies.
    pub drift: f64,
    pub error_of_step: f64,
    /// What the run multiplies data by at the frequency of `W_0`, and how many times more that is than at a low one.
    pub gain: f64,
    pub steepness: f64,
    /// An error up to this share of the data does not count.
    pub harmless: f64,
}

/// From this `point` on a result has no correct digit, for growth or else for a derivative.
pub(crate) struct Loss {
    pub point: usize,
    pub is_growth: bool,
    pub cause: String,
}

impl Doubt<'_> {
    /// A bound on what derivatives make of rounding, against the data. An undamped method reaches far higher
    /// frequencies than that of `W_0`.
    pub fn by_derivatives(&self) -> f64 {
        ROUNDING * self.gain * if self.job.scheme.is_conservative() { self.steepness.max(1.0) } else { 1.0 }
    }

    /// For the result `first` of these `data`. A run that is done `again` returns the points that it has reached.
    pub fn settle(
        &self,
        first: &mut Solution,
        data: &[f64],
        mut again: impl FnMut(&Settings, Vec<f64>) -> Result<Solution>,
    ) -> Result<Option<Loss>> {
        let (Job { settings, kernel, .. }, size) = (self.job, peak(data));
        let grown =
            |n: usize| peak(first.at(n)) * (self.drift * (first.steps - first.step_of(n)) as f64).exp();
        let grown = if self.drift > 0.0 { (0..first.len()).map(grown).fold(0.0, f64::max) } else { 0.0 };
        let (by_derivatives, harmless) = (self.by_derivatives() * size, self.harmless * size);
        let (by_growth, largest) = (self.error_of_step * grown, peak(&first.values));
        if by_growth.max(by_derivatives) <= (LOST * largest).max(harmless) {
            return Ok(None);
        }
        log::info!("errors may have grown as large as the result; running again to measure them");
        let tighter = (settings.tol / TIGHTER).max(Budget::least_tolerance(kernel.properties().noise));
        let tol =
            if 2.0 * tighter <= settings.tol { tighter } else { (2.0 * settings.tol).min(Budget::LOOSEST) };
        for draw in 1..=DRAWS {
            let (jitter, widening) = (JITTER * f64::from(draw), WIDENING * f64::from(draw));
            let shares = noise(data.len(), 19 + u64::from(draw));
            let data =
                data.iter().zip(shares).map(|(x, share)| x + (jitter + 0.5 * f64::EPSILON * share) * x);
            let t_end = settings.t_end * (1.0 - jitter);
            let second = again(&Settings { tol, t_end, widening, ..settings.clone() }, data.collect())?;
            first.stats.add_work(second.stats);
            let errors = Vec::from_iter(first.values.iter().zip(&second.values).map(|(a, b)| a - b));
            let is_lost = peak(&errors) > (LOST * largest).max(harmless);
            if is_lost || second.len() < first.len() {
                let point = if is_lost { first_lost(first, &errors, harmless) } else { second.len() };
                let is_growth = by_growth > by_derivatives;
                return Ok(Some(Loss { point, is_growth, cause: self.cause(is_growth) }));
            } else if peak(&errors) <= (CLEARLY_KEPT * largest).max(harmless) {
                break;
            }
        }
        Ok(None)
    }

    fn cause(&self, is_growth: bool) -> String {
        let (steps, growth) = (self.job.settings.steps, (self.drift * self.job.settings.steps as f64).exp());
        match is_growth {
            true => format!(
                "the kernel's growth, or its declared shift, magnifies errors by {growth:.0e}, which leaves the later \
                 steps no correct digit; shorten the run, tighten tol, or declare no more of a shift than it needs"
            ),
            false => format!(
                "the run differentiates its data, and with {steps} steps their rounding leaves no correct digit; take \
                 fewer steps, or differentiate the data by hand"
            ),
        }
    }
}

/// The first point whose `errors` are as large as the values up to it.
fn first_lost(solution: &Solution, errors: &[f64], harmless: f64) -> usize {
    let mut largest = 0f64;
    let is_lost = |(values, errors): (&[f64], &[f64])| {
        largest = largest.max(peak(values));
        peak(errors) > (LOST * largest).max(harmless)
    };
    solution.values.chunks(solution.width).zip(errors.chunks(solution.width)).position(is_lost).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::{Method, Scheme};
    use num_complex::Complex64;

    #[test]
    fn a_run_in_doubt_is_lost_where_a_second_differs_or_ends() {
        let (settings, scheme) =
            (&Settings::new(Method::Bdf1, 1.0, 2), &Scheme::new(&Method::Bdf1, 0.0).unwrap());
        let grid = |values: &[f64]| {
            let mut grid = Solution::on_grid(settings, scheme, 1);
            grid.values = values.to_vec();
            grid
        };
        let lost_from = |gain: f64, second: &[f64]| {
            let job = Job { settings, scheme, kernel: &|s: Complex64| s };
            let doubt = Doubt { job, drift: 0.0, error_of_step: 0.0, gain, steepness: 1.0, harmless: 0.0 };
            doubt
                .settle(&mut grid(&[1.0; 3]), &[1.0; 3], |_, _| Ok(grid(second)))
                .unwrap()
                .map(|loss| loss.point)
        };
        assert_eq!([lost_from(1.0, &[9.0; 3]), lost_from(1e12, &[1.01; 3])], [None; 2]);
        assert_eq!([lost_from(1e12, &[1.0, 1.5, 2.0]), lost_from(1e12, &[1.0; 2])], [Some(1), Some(2)]);
    }
}
