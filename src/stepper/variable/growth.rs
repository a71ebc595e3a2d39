//! The longest step that lets a disturbance grow. A far longer implicit one would damp it, and show no error.
//!
//! Disturbances go like `exp(s·t)`, for the zeros `s` of `det(K(s)·G' + F')`. The argument principle counts those in the right
//! half-plane, beyond any radius.

use super::history::ExponentialHistory;
use crate::algebra::ZERO;
use crate::newton::{Linearisation, Lu};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};

/// Larger determinants cost more than the steps that they guard.
const MOST_UNKNOWNS: usize = 24;
/// Radau steps keep a growth up to this `|s|·step`.
const LONGEST: f64 = 3.0;
/// Zeros are sought within this factor of `1/step`, either way.
const RANGE: f64 = 1e6;
/// The edge of the half-plane leans by this angle, so that an undamped oscillation stays out.
const TILT: f64 = 1e-4;
/// A count holds for so many renewals of the slopes.
const RENEWALS: usize = 6;
/// By how much the logarithm of the determinant may stray from its trend between two points. Long strides can miss a whole
/// turn at two resonances, so short ones confirm a zero.
const MOST_BENDS: [f64; 2] = [0.4, 0.05];
/// A count that takes more points is given up.
const MOST_POINTS: usize = 2000;
/// A growth by less than a factor of ten in the whole run needs no guard. This is about its logarithm.
const HARMLESS: f64 = 2.0;
/// The first stride along the path; the factor after one that bends too much; and the least and the most one otherwise.
const FIRST_STRIDE: f64 = 0.01;
const RETREAT: f64 = 0.3;
const ADVANCE: (f64, f64) = (0.7, 8.0);

#[derive(Default)]
pub(super) struct Growth {
    /// The version of the slopes that was looked at, and the longest step that they were found to allow.
    version: usize,
    longest: f64,
    /// Whether that is due to a zero, and not to the range of the search.
    is_unstable: bool,
}

impl Growth {
    /// The longest step, if there is a limit near the one that the `history` is prepared for.
    pub fn limit(
        &mut self,
        history: &ExponentialHistory<'_>,
        slopes: &Linearisation,
        is_first: bool,
    ) -> Option<f64> {
        let (length, duration) = (history.step.length, history.target.duration);
        if history.expansion.dimension > MOST_UNKNOWNS || history.has_tape() {
            return None;
        }
        let is_old = slopes.version >= self.version + if is_first { 1 } else { RENEWALS };
        if is_old || (length > self.longest && (!self.is_unstable || slopes.version > self.version)) {
            let (mut longest, outer) = (duration.min(RANGE.sqrt() * length), RANGE / length);
            let origin = history.expansion.shift + HARMLESS / duration;
            let mut lu = Lu::default();
            let mut logarithm = |z: Complex64| log_determinant(history, slopes, origin + z.exp(), &mut lu);
            let mut is_too_long = |step: f64| has_zero(&mut logarithm, LONGEST / step, outer);
            self.is_unstable = is_too_long(longest);
            let mut safe = if self.is_unstable { LONGEST / outer } else { longest };
            while longest > 2.0 * safe {
                let middle = longest.sqrt() * safe.sqrt();
                (safe, longest) = if is_too_long(middle) { (safe, middle) } else { (middle, longest) };
            }
            (self.version, self.longest) = (slopes.version, safe);
        }
        self.is_unstable.then_some(self.longest)
    }
}

/// At the frequency `s`, up to a multiple of `2πi`.
fn log_determinant(
    history: &ExponentialHistory<'_>,
    slopes: &Linearisation,
    s: Complex64,
    lu: &mut Lu<Complex64>,
) -> Option<Complex64> {
    let d = history.expansion.dimension;
    let is_regular = lu.factorise(d, |matrix| {
        (0..d).for_each(|i| slopes.reaction.row(i, d).for_each(|(j, slope)| matrix[i * d + j] += slope));
        history.for_each_entry_at(s, |i, k, entry| {
            slopes.integrand.row(k, d).for_each(|(j, slope)| matrix[i * d + j] += entry * slope)
        });
    });
    // The factors hold the reciprocals of the pivots.
    let of_row = |k: usize| Complex64::I * PI * f64::from(lu.pivots[k] != k) - lu.entries[k * d + k].ln();
    is_regular.then(|| (0..d).map(of_row).sum())
}

/// That of a function at `exp(z)`.
type Logarithm<'l> = dyn FnMut(Complex64) -> Option<Complex64> + 'l;

/// Between these two radii. The path goes round the upper half of the region, and each zero turns it by `π`.
fn has_zero(logarithm: &mut Logarithm<'_>, inner: f64, outer: f64) -> bool {
    let [low, high] = [inner, outer].map(|radius| Complex64::from(radius.ln()));
    let up = Complex64::new(0.0, FRAC_PI_2 - TILT);
    let corners = [high, high + up, low + up, low];
    MOST_BENDS.iter().all(|&most| turn(logarithm, &corners, most).is_some_and(|turn| turn > 0.5 * PI))
}

/// Of the argument, along straight lines through these `corners`.
fn turn(logarithm: &mut Logarithm<'_>, corners: &[Complex64], most_bend: f64) -> Option<f64> {
    let (mut z, mut stride, mut turn) = (corners[0], FIRST_STRIDE, 0.0);
    let (mut value, mut trend, mut points) = (logarithm(z)?, ZERO, 0..MOST_POINTS);
    for &corner in &corners[1..] {
        while z != corner {
            points.next()?;
            let rest = (corner - z).norm();
            let next = if rest <= stride { corner } else { z + (corner - z) * (stride / rest) };
            let (new, expected) = (logarithm(next)?, trend * (next - z));
            let mut bend = new - value - expected;
            bend.im -= 2.0 * PI * (bend.im / (2.0 * PI)).round();
            if bend.norm() > most_bend {
                stride = RETREAT * stride.min(rest);
                continue;
            }
            stride *= (0.5 * most_bend / bend.norm()).sqrt().clamp(ADVANCE.0, ADVANCE.1);
            (turn, trend) = (turn + (expected + bend).im, (expected + bend) / (next - z));
            (z, value) = (next, new);
        }
    }
    Some(turn)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_oscillation_that_grows_within_the_range_counts() {
        let counts = |root: Complex64| {
            has_zero(&mut |z| Some(((z.exp() - root) * (z.exp() - root.conj())).ln()), 0.1, 1e3)
        };
        assert!(counts(Complex64::new(0.05, 3.0)) && counts(Complex64::new(20.0, 1.0)));
        assert!(!counts(Complex64::new(-0.05, 3.0)) && !counts(Complex64::new(0.01, 0.01)));
    }
}
