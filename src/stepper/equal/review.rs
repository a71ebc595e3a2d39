//! What a finished march shows of its own quality.

use crate::algebra::{peak, pieces};
use crate::error::{Error, Result};
use crate::plan::settings::Settings;
use crate::stepper::solution::Solution;
use std::ops::Range;

pub(crate) fn difference_weights(order: usize) -> Vec<f64> {
    let next = |binomial: &mut f64, k: usize| {
        Some(std::mem::replace(binomial, -*binomial * (order - k) as f64 / (k + 1) as f64))
    };
    (0..=order).scan(1.0, next).collect()
}

/// Per component, the largest difference of this `order` among the grid `points`.
pub(crate) fn roughness(solution: &Solution, points: Range<usize>, order: usize) -> Vec<f64> {
    let (d, weights) = (solution.width, difference_weights(order));
    let mut largest = vec![0.0; d];
    for n in points.start..points.end.min(solution.len()).saturating_sub(order) {
        for (i, largest) in largest.iter_mut().enumerate() {
            let values = solution.values[n * d + i..].iter().step_by(d);
            let difference: f64 = weights.iter().zip(values).map(|(weight, u)| weight * u).sum();
            *largest = peak(&[*largest, difference]);
        }
    }
    largest
}

/// Whether the solution changes on the scale of a step among these `points`.
pub(crate) fn is_rough(solution: &Solution, points: Range<usize>) -> bool {
    peak(&roughness(solution, points, 4)) > 0.1 * peak(&solution.values)
}

/// Whether the last steps are twice as large as any in the first half.
pub(crate) fn has_doubled(solution: &Solution) -> bool {
    let (first, second) = solution.values.split_at(solution.values.len() / 2);
    peak(&second[second.len().saturating_sub(16 * solution.width)..]) > 2.0 * peak(first)
}

/// BDF3 to BDF6 amplify oscillations that are a few steps long and little damped, which the equation
/// may have although its kernel does not. They show as roughness that grows steadily. Under a stable
/// method that `blames_kernel`.
pub(crate) fn check_stability(solution: &Solution, settings: &Settings, blames_kernel: bool) -> Result<()> {
    const WINDOWS: usize = 8;
    let width = solution.len() / WINDOWS;
    if width < 4 {
        return Ok(());
    }
    let windows: Vec<Range<usize>> =
        pieces(solution.len() % WINDOWS..solution.len(), width).skip(WINDOWS / 2).collect();
    let size = |window: &Range<usize>| {
        peak(&solution.values[window.start * solution.width..window.end * solution.width])
    };
    let rough: Vec<f64> = windows
        .iter()
        .map(|window| peak(&roughness(solution, window.end - width.max(12)..window.end, 8)))
        .collect();
    let (last, first) = (windows.len() - 1, &windows[0]);
    let above_noise = rough[last] > 1e3 * settings.tol * peak(&solution.values);
    if !(above_noise && rough[last] > 1e-3 * size(&windows[last]) && rough.is_sorted_by(|a, b| 1.3 * a < *b))
    {
        return Ok(());
    }
    let cause = match blames_kernel {
        true => "the kernel magnifies rounding, or is too rough for these steps; shorten the run, or change the steps".into(),
        false => format!("{} is unstable for an oscillation of this equation; use bdf2 or radau3, or many more steps", settings.method),
    };
    // A short run is too little evidence for an error.
    if width < 12 || size(&windows[last]) < 2.0 * size(first) {
        log::log!(settings.control.doubt(), "the solution gets steadily rougher; it is likely that {cause}");
        return Ok(());
    }
    let start = peak(&solution.values[..width * solution.width]).min(size(first));
    let step = (1..first.start).find(|&n| peak(solution.at(n)) > 2.0 * start).unwrap_or(first.start);
    Err(Error::Growth { step, time: solution.time(step), cause })
}
