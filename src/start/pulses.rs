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

use crate::algebra::add_scaled;
use crate::scheme::{Multistep, Scheme};
use nalgebra::{DMatrix, DVector};
use std::f64::consts::{PI, TAU};

/// The most terms of a jump's correction that do not fall geometrically: the coefficients of a generating function.
const MOST_COEFFICIENTS: usize = 16;

/// The multiples of a few vectors that the first samples gain.
#[derive(Clone, Default)]
pub(crate) struct Pulses {
    /// For each vector, from `t = 0` on.
    pub heights: Vec<Vec<f64>>,
    /// Whether samples of the data gain those multiples of themselves instead, as in Gregory's rule.
    scales: bool,
}

impl Pulses {
    /// For the coefficients of the powers with these `exponents`.
    pub(super) fn of_powers(scheme: &Scheme, exponents: &[f64]) -> Self {
        let of_power =
            |&power: &f64| [vec![0.0], heights(power, scheme.order() + 1, scheme.is_conservative())].concat();
        Self { heights: exponents.iter().map(of_power).collect(), scales: false }
    }

    /// For the value at `t = 0`: Gregory's, or those with which the `method` integrates a jump exactly in so many `steps`.
    pub fn of_jump(scheme: &Scheme, method: &Multistep, steps: usize, is_gregory: bool) -> Self {
        let above_rounding =
            (-f64::EPSILON.log(scheme.pole_radius()) as usize).saturating_add(MOST_COEFFICIENTS);
        let (heights, scales) = match is_gregory {
            // The transform of the samples must vanish where the symbol is infinite, or the correction never ends.
            _ if scheme.is_conservative() => (vec![-0.5], false),
            true => ([vec![-1.0], heights(0.0, method.order - 1, false)].concat(), true),
            false => (method.jump_correction(above_rounding.min(steps + 1)), false),
        };
        Self { heights: vec![heights], scales }
    }

    /// The first step after them.
    #[inline]
    pub fn end(&self) -> usize {
        self.heights.first().map_or(0, Vec::len)
    }

    /// Adds `factor` times those of a `step`, for `vectors` that follow each other.
    #[inline]
    pub fn add(&self, step: usize, factor: f64, vectors: &[f64], out: &mut [f64]) {
        if step < self.end() {
            let pulses = self.heights.iter().zip(vectors.chunks_exact(out.len()));
            pulses.for_each(|(heights, vector)| add_scaled(out, factor * heights[step], vector));
        }
    }

    #[inline]
    pub fn add_to_data(&self, step: usize, vectors: &[f64], sample: &mut [f64]) {
        match self.scales && step < self.end() {
            true => sample.iter_mut().for_each(|value| *value += self.heights[0][step] * *value),
            false => self.add(step, 1.0, vectors, sample),
        }
    }
}

/// Of the pulses for one `exponent`, which meet `count` conditions, and as many more if the weights `alternate`.
fn heights(exponent: f64, count: usize, alternate: bool) -> Vec<f64> {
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
    use crate::scheme::Method;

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

    /// The error of `∫ g` up to the last of 200 unit steps, for `g = t^power + 1`.
    fn error(method: Method, is_gregory: bool, power: i32) -> f64 {
        let scheme = Scheme::new(&method, 1.5).unwrap();
        let multistep = scheme.multistep().unwrap();
        let jump = Pulses::of_jump(&scheme, multistep, 200, is_gregory);
        let term = |(step, weight): (usize, &f64)| {
            let mut sample = [(step as f64).powi(power) + 1.0];
            jump.add_to_data(step, &[1.0 + f64::from(power == 0)], &mut sample);
            weight * sample[0]
        };
        let sum: f64 = multistep.power_weights(-1.0, 201).iter().rev().enumerate().map(term).sum();
        (sum - 200.0 - 200f64.powi(power + 1) / f64::from(power + 1)).abs()
    }

    #[test]
    fn a_jump_is_integrated_exactly_and_by_gregory_its_slope_too() {
        let theta = Method::GeneratingFunction { numerator: vec![1.0, -1.0], denominator: vec![0.6, 0.4] };
        for method in [Method::Bdf1, Method::Bdf2, Method::Trapezoidal, Method::Bdf4, theta] {
            assert!(error(method.clone(), false, 0) < 1e-8, "{method}");
        }
        assert!(error(Method::Bdf4, true, 2) < 1e-5 && error(Method::Bdf4, false, 1) > 1e-2);
    }
}
