//! What a march shows of its own smoothness and stability.

use crate::algebra::{add_scaled, peak};
use crate::error::{Error, Result};
use crate::plan::settings::Settings;
use crate::stepper::data::time_of;
use crate::stepper::solution::Solution;
use std::ops::Range;

/// Fourth differences above this share of the peak show a change on the scale of a step.
const ROUGH: f64 = 0.1;
/// The last so many points stand for the end of a run.
const LAST_POINTS: usize = 16;
/// Differences of this order are blind to all that the steps resolve.
const BLIND_ORDER: usize = 8;
/// An envelope has up to so many cells, which is fine enough to say where growth began.
const CELLS: usize = 4096;
/// Differences are formed for about so many numbers at once, which stay in the cache.
const PASS_NUMBERS: usize = 2048;
/// A run is cut into so many windows, of which the later half must each be rougher than the one before by this factor.
const WINDOWS: usize = 8;
const STEADY_GROWTH: f64 = 1.3;
/// Roughness counts from this share of the solution, and from `tol` over it.
const VISIBLE: f64 = 1e-3;
/// Windows of fewer cells are too little evidence for a warning, and for an error.
const FEWEST_CELLS: [usize; 2] = [4, 12];

pub(super) fn difference_weights(order: usize) -> Vec<f64> {
    let next = |binomial: &mut f64, k: usize| {
        Some(std::mem::replace(binomial, -*binomial * (order - k) as f64 / (k + 1) as f64))
    };
    (0..=order).scan(1.0, next).collect()
}

/// The difference with these `weights` of the component `i`, from the point `first` of those held on.
fn difference(grid: &Solution, weights: &[f64], first: usize, i: usize) -> f64 {
    let values = grid.values[first * grid.width + i..].iter().step_by(grid.width);
    weights.iter().zip(values).map(|(weight, u)| weight * u).sum()
}

/// Per component, the largest difference of this `order` among those of the `points` that the `grid` holds.
pub(super) fn roughness(grid: &Solution, points: Range<usize>, order: usize) -> Vec<f64> {
    let (weights, end) = (difference_weights(order), points.end.min(grid.reached()).saturating_sub(order));
    let firsts = points.start.saturating_sub(grid.dropped)..end.saturating_sub(grid.dropped);
    let largest =
        |i| firsts.clone().fold(0.0, |largest, n| peak(&[largest, difference(grid, &weights, n, i)]));
    (0..grid.width).map(largest).collect()
}

/// Whether the solution changes on the scale of a step among these `points`, beside a `height` that it has had.
pub(super) fn is_rough(grid: &Solution, points: Range<usize>, height: f64) -> bool {
    peak(&roughness(grid, points, 4)) > ROUGH * height
}

/// The size and the roughness of a run, for cells of a few steps each. It outlasts the steps themselves.
pub(super) struct Envelope {
    cell: usize,
    points: usize,
    sizes: Vec<f64>,
    roughness: Vec<f64>,
}

impl Envelope {
    pub fn new(steps: usize) -> Self {
        Self { cell: steps / CELLS + 1, points: 0, sizes: Vec::new(), roughness: Vec::new() }
    }

    /// Takes the points of a `grid` before the `end`.
    pub fn extend(&mut self, grid: &Solution, end: usize) {
        let (weights, d, mut differences) = (difference_weights(BLIND_ORDER), grid.width, Vec::new());
        while self.points < end {
            let cell = self.points / self.cell;
            let next = end.min((cell + 1) * self.cell).min(self.points + PASS_NUMBERS.div_ceil(d));
            let [first, last] = [self.points, next].map(|n| (n - grid.dropped) * d);
            let from = first.max(BLIND_ORDER * d);
            differences.clear();
            differences.resize(last.saturating_sub(from), 0.0);
            for (k, &weight) in weights.iter().enumerate().filter(|_| from < last) {
                add_scaled(&mut differences, weight, &grid.values[from - (BLIND_ORDER - k) * d..]);
            }
            self.sizes.resize(cell + 1, 0.0);
            self.roughness.resize(cell + 1, 0.0);
            self.sizes[cell] = self.sizes[cell].max(peak(&grid.values[first..last]));
            self.roughness[cell] = self.roughness[cell].max(peak(&differences));
            self.points = next;
        }
    }

    /// Whether the last steps of the `grid` are twice as large as any in its first half, whose dropped points it has taken.
    pub fn has_doubled(&self, grid: &Solution) -> bool {
        let cells = grid.reached() / 2 / self.cell;
        let (first, second) =
            grid.values.split_at((cells * self.cell).saturating_sub(grid.dropped) * grid.width);
        let before = peak(first).max(peak(&self.sizes[..cells.min(self.sizes.len())]));
        peak(&second[second.len().saturating_sub(LAST_POINTS * grid.width)..]) > 2.0 * before
    }

    /// BDF3 to BDF6 amplify oscillations that are a few steps long and little damped, which the equation may have although
    /// its kernel does not. They show as roughness that grows steadily. Under a stable method that `blames_kernel`.
    pub fn check_stability(&self, settings: &Settings, blames_kernel: bool) -> Result<()> {
        let (cells, width) = (self.sizes.len(), self.sizes.len() / WINDOWS);
        if width < FEWEST_CELLS[0] {
            return Ok(());
        }
        let ends = Vec::from_iter((0..WINDOWS / 2).rev().map(|later| cells - later * width));
        let size = |end: usize| peak(&self.sizes[end - width..end]);
        // The first differences of a window reach into the one before.
        let inside = width.max(FEWEST_CELLS[1]) - BLIND_ORDER;
        let rough = Vec::from_iter(ends.iter().map(|&end| peak(&self.roughness[end - inside..end])));
        let least = (settings.tol / VISIBLE * peak(&self.sizes)).max(VISIBLE * size(cells));
        if !(rough[rough.len() - 1] > least && rough.is_sorted_by(|a, b| STEADY_GROWTH * a < *b)) {
            return Ok(());
        }
        let cause = match blames_kernel {
        true => "the kernel magnifies rounding, or is too rough for these steps; shorten the run, or change the steps".into(),
        false => format!("{} is unstable for an oscillation of this equation; use bdf2 or radau3, or many more steps", settings.method),
    };
        if width < FEWEST_CELLS[1] || size(cells) < 2.0 * size(ends[0]) {
            log::log!(
                settings.control.doubt(),
                "the solution gets steadily rougher; it is likely that {cause}"
            );
            return Ok(());
        }
        let (start, latest) = (size(width).min(size(ends[0])), ends[0] - width);
        let step = self.cell * (1..latest).find(|&cell| self.sizes[cell] > 2.0 * start).unwrap_or(latest);
        Err(Error::Growth { step, time: time_of(settings, step, 0.0), cause })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    fn verdict(steps: usize, ripple: impl Fn(f64) -> f64) -> Result<()> {
        let (mut grid, mut envelope) = (Solution::<f64>::empty(1.0, steps, 1), Envelope::new(steps));
        for n in 0..=steps {
            let t = n as f64 / steps as f64;
            grid.values.push(t.cos() + ripple(t) * (2.0 * n as f64).sin());
            envelope.extend(&grid, n + 1);
            grid.drop_before(n.saturating_sub(BLIND_ORDER));
        }
        envelope.check_stability(&Settings::new(Method::Bdf4, 1.0, steps), false)
    }

    #[test]
    fn doubling_is_judged_alike_once_the_first_half_is_dropped() {
        for (last, expected) in [(1.9, false), (2.1, true)] {
            let (mut grid, mut envelope) = (Solution::<f64>::empty(1.0, 100, 1), Envelope::new(100));
            grid.values = [vec![0.1; 9], vec![1.0], vec![0.1; 90], vec![last]].concat();
            assert_eq!(envelope.has_doubled(&grid), expected);
            envelope.extend(&grid, 90);
            grid.drop_before(80);
            assert_eq!(envelope.has_doubled(&grid), expected);
        }
    }

    #[test]
    fn a_ripple_is_refused_if_it_grows_even_when_its_steps_are_gone() {
        for steps in [400, 10_000] {
            assert!(verdict(steps, |_| 0.1).is_ok());
            assert!(matches!(verdict(steps, |t| 1e-6 * (18.0 * t).exp()), Err(Error::Growth { .. })));
        }
    }
}
