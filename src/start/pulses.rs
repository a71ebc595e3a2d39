//! Starting corrections that end, so that in a long run they cost no more than in a short one.
//!
//! Once the weights are smooth in the lag, the error of the quadrature for `n^γ` is their response to a few pulses `a_j`
//! at the steps `j = 1, 2, …`. Euler and Maclaurin's formula gives those, with Riemann's `ζ`, for any kernel:
//!
//! ```text
//! Σ_j a_j·j^r = -ζ(-γ - r),      r = 0, 1, …
//! ```
//!
//! So the history takes the pulses, and only the first steps are corrected for what they leave. The weights of an
//! undamped method have a part that alternates as well, which asks for
//!
//! ```text
//! Σ_j (-1)^j·a_j·j^r = (1 - 2^(1 + γ + r))·ζ(-γ - r).
//! ```

use nalgebra::{DMatrix, DVector};
use std::f64::consts::{PI, TAU};

/// Of the pulses for one `exponent`, which meet `count` conditions, and as many more if the weights `alternate`.
pub(super) fn heights(exponent: f64, count: usize, alternate: bool) -> Vec<f64> {
    let size = if alternate { 2 * count } else { count };
    let powers = DMatrix::from_fn(size, size, |row, col| {
        let sign = if row >= count && col % 2 == 0 { -1.0 } else { 1.0 };
        sign * ((col + 1) as f64).powi((row % count) as i32)
    });
    let sums = DVector::from_fn(size, |row, _| {
        let power = exponent + (row % count) as f64;
        zeta_of_negative(power) * if row < count { -1.0 } else { 1.0 - (1.0 + power).exp2() }
    });
    powers.lu().solve(&sums).expect("the steps are distinct").as_slice().to_vec()
}

/// `ζ(-x)` for `x ≥ 0`, by reflection from `ζ(1 + x)`, whose series ends in Euler and Maclaurin's formula.
fn zeta_of_negative(x: f64) -> f64 {
    /// So many terms leave less than rounding.
    const TERMS: u32 = 100;
    if x == 0.0 {
        return -0.5;
    }
    let (s, end) = (1.0 + x, f64::from(TERMS));
    let bernoulli = s / (12.0 * end) * (1.0 - (s + 1.0) * (s + 2.0) / (60.0 * end * end));
    let tail = end.powf(-s) * (end / x + 0.5 + bernoulli);
    let series = (1..TERMS).rev().fold(tail, |sum, n| sum + f64::from(n).powf(-s));
    2.0 * (0.5 * PI * s).cos() * libm::tgamma(s) * series / TAU.powf(s)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeta_has_its_known_values() {
        for (x, value) in
            [(0.5, -0.207_886_224_977_354_6), (1.0, -1.0 / 12.0), (2.0, 0.0), (5.0, -1.0 / 252.0)]
        {
            assert!((zeta_of_negative(x) - value).abs() < 1e-14, "{x}");
        }
    }

    #[test]
    fn pulses_turn_a_sum_into_its_integral_and_cancel_its_alternation() {
        // ∫ √x·exp(-x/100) dx = Γ(3/2)·1000.
        let pulses = heights(0.5, 4, true);
        let sum = |sign: f64| -> f64 {
            let sample = |j: i32| f64::from(j).sqrt() + pulses.get(j as usize - 1).unwrap_or(&0.0);
            (1..5000).map(|j| sample(j) * sign.powi(j) * (-0.01 * f64::from(j)).exp()).sum()
        };
        assert!((sum(1.0) - 500.0 * PI.sqrt()).abs() < 1e-7 && sum(-1.0).abs() < 1e-7);
    }
}
