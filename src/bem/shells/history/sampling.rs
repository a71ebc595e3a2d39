//! The few times at which a pass is made.
//!
//! A wave that has travelled for many steps has lost what the method damps, and what the shells do not hold. So its values
//! at the stages of a run of steps are far from independent, whatever the data. Their covariance under white noise follows
//! from the weights. Cholesky's method with pivoting picks times from it until they tell all others, and gives the
//! interpolation.

use super::signals::Band;
use crate::faer::Mat;

/// The times that a pass takes for the price of one.
pub(in crate::bem::shells) const LINE: usize = 16;
/// The error of the interpolation, relative to the signals.
const ERROR: f64 = 1e-4;
/// Still data count so many times as much in the covariance, since equations may integrate their errors twice.
const STILL: f64 = 1e4;
/// Below this a variance is rounding.
const ROUNDING: f64 = 1e-14 * STILL;
/// Working out the stencils takes as long as applying them to so many lines of times.
const SET_UP: usize = 2;

pub(super) struct Sampling {
    /// The steps that one pass serves.
    pub steps: usize,
    /// Each a step among those and a stage.
    pub times: Vec<(usize, usize)>,
    /// A row for each of these times, and a column for each stage of each step.
    pub interpolation: Mat<f64>,
}

impl Sampling {
    /// The cheapest for these `bands`, with up to so many `steps` to a pass and with so many `channels` of data.
    pub fn new(bands: &[Band], steps: usize, stages: usize, channels: usize) -> Self {
        let lines = |times: usize| (times * channels).div_ceil(LINE);
        if lines(steps * stages) == 1 || steps == 1 {
            let times = Vec::from_iter((0..steps * stages).map(|k| (k / stages, k % stages)));
            return Self { steps, interpolation: Mat::identity(times.len(), times.len()), times };
        }
        let (covariance, cost) = (covariance(bands, steps, stages), |of: &Self| {
            (SET_UP + lines(of.times.len())) as f64 / of.steps as f64
        });
        let lengths = (steps - steps / 4..=steps).rev().step_by(steps.div_ceil(32));
        let all = lengths.map(|steps| Self::pivoted(&covariance, steps, stages, lines));
        all.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("there is at least one length")
    }

    fn pivoted(covariance: &Mat<f64>, steps: usize, stages: usize, lines: impl Fn(usize) -> usize) -> Self {
        let count = steps * stages;
        let (mut left, mut times, mut rows) =
            (covariance.submatrix(0, 0, count, count).to_owned(), Vec::new(), Vec::<Vec<f64>>::new());
        loop {
            let pivot = (0..count).max_by(|&a, &b| left[(a, a)].total_cmp(&left[(b, b)])).unwrap_or(0);
            // What is left of a line comes free.
            let enough = if lines(times.len() + 1) == lines(times.len()) { ROUNDING } else { ERROR * ERROR };
            if left[(pivot, pivot)] <= enough || times.len() == count {
                break;
            }
            let row =
                Vec::from_iter(left.col_as_slice(pivot).iter().map(|entry| entry / left[(pivot, pivot)]));
            let eliminate = |numbers: &mut [f64]| {
                let factor = numbers[pivot];
                numbers.iter_mut().zip(&row).for_each(|(number, entry)| *number -= factor * entry);
            };
            (0..count).for_each(|column| eliminate(left.col_as_slice_mut(column)));
            rows.iter_mut().for_each(|earlier| eliminate(earlier));
            rows.push(row);
            times.push((pivot / stages, pivot % stages));
        }
        Self { steps, interpolation: Mat::from_fn(times.len(), count, |k, time| rows[k][time]), times }
    }
}

/// The mean over the `bands`, each scaled to the variance 1.
fn covariance(bands: &[Band], steps: usize, stages: usize) -> Mat<f64> {
    let variance = |band: &Band| (0..stages).map(|a| band.covariance(0, [a, a])).sum::<f64>() / stages as f64;
    let (mut by_lag, acting) = (
        vec![0.0; steps * stages * stages],
        Vec::from_iter(bands.iter().filter(|band| variance(band) > 0.0)),
    );
    for band in &acting {
        let unit = variance(band) * acting.len() as f64;
        for (k, sum) in by_lag.iter_mut().enumerate() {
            *sum += band.covariance(k / (stages * stages), [k / stages % stages, k % stages]) / unit;
        }
    }
    Mat::from_fn(steps * stages, steps * stages, |i, j| {
        let (early, late) = (i.min(j), i.max(j));
        STILL + by_lag[((late / stages - early / stages) * stages + early % stages) * stages + late % stages]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smooth_filter_leaves_few_times_that_tell_all_others() {
        let weights = Vec::from_iter((0..200).map(|lag| (-(f64::from(lag - 130) / 6.0).powi(2)).exp()));
        let Sampling { steps, times, interpolation } =
            Sampling::new(&[Band::new(&weights, 1, 1e-9)], 64, 1, 1);
        assert!(2 * times.len() <= steps, "{} of {steps}", times.len());
        let signal = |n: usize| {
            weights
                .iter()
                .enumerate()
                .map(|(lag, weight)| weight * (((n + 200 - lag) as f64).powi(2)).sin())
                .sum::<f64>()
        };
        for n in 0..steps {
            let found: f64 =
                times.iter().enumerate().map(|(k, time)| interpolation[(k, n)] * signal(time.0)).sum();
            assert!((found - signal(n)).abs() < 1e-3, "{n}");
        }
    }
}
