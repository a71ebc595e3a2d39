//! What steps could pass over in a function of time: pulses, which a scan finds, and breaks, which are jumps or kinks.

use crate::error::Result;

/// A run is scanned at so many equally spaced times. A bump as wide as 1/4000 of it then has one well inside its edges.
pub(crate) const SCAN_POINTS: usize = 5120;

/// A second difference stands out if a neighbour's is below this share of it.
const QUIET: f64 = 0.05;
/// The halvings through which it must stand out for a break, and after which the search ends if it does not.
const LASTING: usize = 8;
const PATIENCE: usize = 5;
/// Enough to reach the rounding of any time that is not next to zero.
const MOST_HALVINGS: usize = 80;
/// Relative to the function. A second difference is rounding below the first of these, and may be below the second.
const ROUNDING: f64 = 1e-13;
const NOISE: f64 = 1e-9;
/// A kink is lost in rounding before its time is. Its two lines are drawn so many times further out.
const KINK_REACH: f64 = 1e3;

/// The times of the scan strictly between `from` and `to`, in a run of this `duration` from `t0`.
pub(crate) fn scan_times(t0: f64, duration: f64, (from, to): (f64, f64)) -> impl Iterator<Item = f64> {
    let spacing = duration / SCAN_POINTS as f64;
    // Half a spacing keeps them off the round times at which data tend to switch.
    let times = (((from - t0) / spacing - 0.5) as usize..).map(move |k| t0 + (k as f64 + 0.5) * spacing);
    times.skip_while(move |&t| t <= from).take_while(move |&t| t < to)
}

/// The spacing of the numbers near `t`.
#[inline]
pub(crate) fn resolution(t: f64) -> f64 {
    t.abs().next_up() - t.abs()
}

/// Whether `later` is after `earlier` by more than rounding.
pub(crate) fn is_apart(earlier: f64, later: f64) -> bool {
    later - earlier > 16.0 * resolution(earlier).max(resolution(later))
}

/// A time at which a function or its slope jumps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Break {
    /// For a jump, the first time with the new value.
    pub time: f64,
    pub is_jump: bool,
}

/// A time, and the components of a function there.
type Sample = (f64, Vec<f64>);

/// Looks for a break of `function` from `start` to `end`. Of three overlapping halves, it follows the one with the largest
/// second difference. Those of a smooth function soon become alike, and one half always misses a break.
pub(crate) fn find_break(
    function: &mut dyn FnMut(f64) -> Result<Vec<f64>>,
    (start, end): (f64, f64),
) -> Result<Option<Break>> {
    let mut sample = |t: f64| function(t).map(|value| (t, value));
    let mut ends = [sample(start)?, sample(start.midpoint(end))?, sample(end)?];
    let mut sizes = vec![0f64; ends[0].1.len()];
    let (mut standing, mut patience) = (Vec::new(), PATIENCE);
    for _ in 0..MOST_HALVINGS {
        let [first, middle, last] = ends;
        let (early, late) = (sample(first.0.midpoint(middle.0))?, sample(middle.0.midpoint(last.0))?);
        let five = [first, early, middle, late, last];
        for (_, value) in &five {
            sizes.iter_mut().zip(value).for_each(|(size, x)| *size = size.max(x.abs()));
        }
        let bends = [0, 1, 2].map(|k| difference(&five[k..k + 3], &[1.0, -2.0, 1.0], &sizes));
        let sharpest = (0..3).max_by(|&a, &b| bends[a].total_cmp(&bends[b])).unwrap_or(1);
        let (bend, centre) = (bends[sharpest], five[sharpest + 1].0);
        if bend > ROUNDING && bends.iter().any(|&other| other < QUIET * bend) {
            standing.push(bend);
        } else if standing.len() >= LASTING && bend < NOISE {
            let width = five[4].0 - five[0].0;
            let reach = (KINK_REACH * width).min(0.5 * (centre - start).min(end - centre));
            let four = [-2.0, -1.0, 1.0, 2.0].map(|k| sample(centre + k * reach));
            let corner = corner(&four.into_iter().collect::<Result<Vec<_>>>()?, &sizes);
            return Ok(Some(Break {
                time: if (corner - centre).abs() < width { corner } else { centre },
                is_jump: false,
            }));
        } else if bend <= ROUNDING || patience == 0 {
            return Ok(None);
        } else {
            (standing, patience) = (Vec::new(), patience - 1);
        }
        ends = [0, 1, 2].map(|k| five[sharpest + k].clone());
        if ends[2].0 - ends[0].0 <= 8.0 * resolution(centre) {
            let Some(&earlier) = standing.iter().rev().nth(LASTING) else { return Ok(None) };
            let [mut before, _, mut after] = ends;
            while before.0.next_up() < after.0 {
                let middle = sample(before.0.midpoint(after.0))?;
                let three = [before, middle, after];
                let [left, right] = [0, 1].map(|k| difference(&three[k..k + 2], &[1.0, -1.0], &sizes));
                let [first, middle, last] = three;
                (before, after) = if left > right { (first, middle) } else { (middle, last) };
            }
            return Ok(Some(Break { time: after.0, is_jump: bend > 0.5 * earlier }));
        }
    }
    Ok(None)
}

/// Where the line through the first two of four `samples` meets that through the others, in the component that turns most.
fn corner(samples: &[Sample], sizes: &[f64]) -> f64 {
    let slope =
        |k: usize, i: usize| (samples[k + 1].1[i] - samples[k].1[i]) / (samples[k + 1].0 - samples[k].0);
    let turn = |i: usize| slope(2, i) - slope(0, i);
    let turning = (0..sizes.len()).filter(|&i| sizes[i] > 0.0);
    let i = turning
        .max_by(|&i, &j| (turn(i) / sizes[i]).abs().total_cmp(&(turn(j) / sizes[j]).abs()))
        .unwrap_or(0);
    samples[1].0 + (samples[2].0 - samples[1].0) * (slope(2, i) - slope(1, i)) / turn(i)
}

/// The largest among the components, each relative to its size.
fn difference(samples: &[Sample], weights: &[f64], sizes: &[f64]) -> f64 {
    let of = |i: usize| samples.iter().zip(weights).map(|(sample, weight)| weight * sample.1[i]).sum::<f64>();
    sizes.iter().enumerate().map(|(i, size)| of(i).abs() / size).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(function: impl Fn(f64) -> f64) -> Option<Break> {
        find_break(&mut |t| Ok(vec![1e9 * t.cos(), 1e-9 * function(t)]), (1.0, 1.4)).unwrap()
    }

    #[test]
    fn jumps_and_kinks_are_found_and_told_from_pulses_and_noise() {
        let jump = search(|t| t.sin() + f64::from(t >= 1.3)).unwrap();
        assert!(jump.is_jump && jump.time == 1.3);
        let kink = search(|t| t.sin() + (t - 1.13).abs()).unwrap();
        assert!(!kink.is_jump && (kink.time - 1.13).abs() < 1e-15);
        assert!(search(|t| (-((t - 1.3) / 1e-3).powi(2)).exp()).is_none());
        assert!(search(|t| (1e18 * t).sin()).is_none());
    }
}
