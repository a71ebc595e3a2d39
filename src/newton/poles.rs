//! Whether a step has jumped over a pole of its terms.
//!
//! A saturating rate such as `u/(K + u)` is nearly the same on both sides of its pole, so a step much
//! longer than `K` finds a tame root beyond it. The way there gives it away: third differences lead
//! to the roughest place, and at a pole the values outgrow their range as the search closes in.

use super::system::{larger, least_scale, raise_to_ratio};
use super::term::{RealTerm, Terms};
use crate::algebra::{all_finite, peak};
use crate::error::Result;
use std::array::from_fn;

/// These close in to 1e-12 of the way.
const MOST_HALVINGS: usize = 40;
/// A root is suspect if it misses its guess by this factor more than the last, or by this share of its size.
const SUDDEN_MISS: f64 = 1.5;
const FAR_MISS: f64 = 1e-3;
/// A term is smooth once its roughness has fallen to this share, or to rounding.
const SMOOTHING: f64 = 0.4;
const ROUNDING: f64 = 1e-13;
/// A spike exceeds the first range by this factor, and this share of the term's size.
const SPIKE_RANGE: f64 = 4.0;
const SPIKE_SHARE: f64 = 0.1;
/// A rough step spoils the guesses of this many after it.
const SCREENED_STEPS: usize = 6;

/// One component of a term, at evenly spaced points.
type Window = [f64; 5];

/// Picks the steps that are worth a search.
#[derive(Default)]
pub(crate) struct PoleScreen {
    /// How far the previous root lay from its guess.
    guess_error: f64,
    screened_for: usize,
}

impl PoleScreen {
    pub fn note_rough_step(&mut self) {
        self.screened_for = SCREENED_STEPS;
    }

    /// Whether a component changes its sign, or the `root` is far from its guess, or much further than the last.
    #[inline]
    pub fn suspects(&mut self, [previous, guess, root]: [&[f64]; 3], scales: &[f64], tol: f64) -> bool {
        let (least, last) = (least_scale(peak(scales)), root.len() - scales.len());
        let (mut guess_error, mut crosses) = (0f64, false);
        for (((root, guess), previous), &scale) in
            root[last..].iter().zip(&guess[last..]).zip(previous).zip(scales)
        {
            let scale = larger(scale, least);
            raise_to_ratio(&mut guess_error, (root - guess).abs(), scale);
            crosses |= root * previous < 0.0 && root.abs() > tol * scale;
        }
        let before = std::mem::replace(&mut self.guess_error, guess_error);
        self.screened_for = self.screened_for.saturating_sub(1);
        crosses || self.screened_for > 0 || guess_error > (SUDDEN_MISS * before).clamp(tol, FAR_MISS)
    }
}

/// Whether a pole, or a spike as steep, lies on the straight way between the last stages of two `ends`.
#[cold]
pub(crate) fn crosses_pole(
    terms: &mut Terms<'_>,
    times: &[f64],
    ends: [&[f64]; 2],
    scales: &[f64],
) -> Result<bool> {
    let (t, ends) = (times[times.len() - 1], ends.map(|stages| &stages[stages.len() - scales.len()..]));
    for term in terms.iter_mut() {
        if !term.is_identity() && has_spike(term, t, ends, scales)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn has_spike(term: &mut RealTerm<'_>, t: f64, [from, to]: [&[f64]; 2], scales: &[f64]) -> Result<bool> {
    let mut value_at = |share: f64| {
        let u: Vec<f64> = from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect();
        let mut value = vec![0.0; u.len()];
        term.evaluate(&[t], &u, &mut value).map(|()| value)
    };
    let values = (0..5).map(|k| value_at(f64::from(k) / 4.0)).collect::<Result<Vec<_>>>()?;
    if !values.iter().all(|value| all_finite(value)) {
        return Ok(false);
    }
    let of_component = |i: usize| -> Window { from_fn(|k| values[k][i]) };
    let least = least_scale(peak(scales));
    let weighted = |i: usize| roughness(&of_component(i)) / scales[i].max(least);
    let i = (0..scales.len()).max_by(|&i, &j| weighted(i).total_cmp(&weighted(j))).unwrap_or(0);

    let (mut window, mut start, mut spacing) = (of_component(i), 0.0, 0.25);
    let smooth = (SMOOTHING * roughness(&window)).max(ROUNDING * peak(&window));
    let wide = (SPIKE_RANGE * range(&window)).max(SPIKE_SHARE * peak(&window));
    for _ in 0..MOST_HALVINGS {
        if roughness(&window) <= smooth {
            break;
        }
        spacing *= 0.5;
        let mut finer: [f64; 9] = from_fn(|k| window[k / 2]);
        for k in [1, 3, 5, 7] {
            finer[k] = value_at(start + k as f64 * spacing)?[i];
        }
        if !all_finite(&finer) || range(&finer) > wide {
            return Ok(true);
        }
        let half = |first: usize| -> Window { from_fn(|k| finer[first + k]) };
        let rougher = |a, b| if roughness(&half(a)) > roughness(&half(b)) { a } else { b };
        let first = rougher(rougher(0, 2), 4);
        (window, start) = (half(first), start + first as f64 * spacing);
    }
    Ok(false)
}

/// The size of the third differences.
fn roughness(window: &Window) -> f64 {
    peak(&[0, 1].map(|k| window[k] - 3.0 * window[k + 1] + 3.0 * window[k + 2] - window[k + 3]))
}

fn range(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max) - values.iter().copied().fold(f64::MAX, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_pole_is_found_and_a_steep_front_is_not() {
        let has_pole = |function: fn(f64) -> f64| {
            let function = move |_, u: &[f64], out: &mut [f64]| {
                out[0] = function(u[0]);
                Ok(())
            };
            let mut term = RealTerm { function: Some(Box::new(function)), ..RealTerm::identity(1) };
            has_spike(&mut term, 0.0, [&[1.0], &[-0.7]], &[1.0]).unwrap()
        };
        assert!(has_pole(|u| u / (1e-4 + u)));
        assert!(!has_pole(|u| (1e4 * u).tanh()) && !has_pole(f64::exp));
    }
}
