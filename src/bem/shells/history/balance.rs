//! A conservation law among the equations of shells, which a march keeps in double precision.
//!
//! Such a law is a sum `eᵀ·K(s)` of the equations that changes like `s²` from `s = 0` on. The march integrates its
//! errors twice, so those of single precision would make the solution drift. The sum of each product is therefore
//! replaced by that of
//!
//! ```text
//! eᵀ·K(s) = eᵀ·K(0) + Σ_k (f_k(s) - f_k(0) - s·f_k'(0))·eᵀ·A_k,
//! ```
//!
//! in which rounded matrices `A_k` change nothing below the order `s²`. The solution may also rise along `e` without
//! bound, and the rounding of that would drown the rest. The matrices are symmetric, so the same formula gives `K(s)·e`,
//! and they only meet what is left of the data.

use crate::Complex64;
use crate::bem::numeric::dot;
use crate::faer::Mat;
use std::array::from_fn;
use std::f64::consts::TAU;

/// The terms of a scalar's Taylor series, and the radius, over the memory, of the circle that gives them to rounding.
const TERMS: usize = 24;
const RADIUS: f64 = 2.0;
/// Within this share of that radius, the series replaces the difference, which would cancel.
const NEAR_ZERO: f64 = 0.25;

pub(in crate::bem::shells) struct Balance {
    /// `e`.
    pub test: Vec<f64>,
    /// How a correction is shared among the equations, and the weights of the data's mean. Its product with `e` is 1.
    pub spread: Vec<f64>,
    /// Row `k` is `eᵀ·A_k`.
    pub sums: Mat<f64>,
}

impl Balance {
    /// Takes the part along `e` out of the `data`, and returns it.
    pub(super) fn take_mean(&self, data: &mut [f64]) -> f64 {
        let mean = dot(&self.spread, data);
        data.iter_mut().zip(&self.test).for_each(|(datum, test)| *datum -= mean * test);
        mean
    }

    /// Makes the `sum` that of these `products`.
    pub(super) fn impose(&self, sum: f64, products: &mut [f64]) {
        let missing = sum - dot(&self.test, products);
        products.iter_mut().zip(&self.spread).for_each(|(product, share)| *product += missing * share);
    }

    /// `f(s) - f(0) - s·f'(0)`, without cancellation, for an `f` with this `memory`.
    pub fn remainder(f: impl Fn(Complex64) -> Complex64, memory: f64) -> impl Fn(Complex64) -> Complex64 {
        let radius = RADIUS / memory;
        let root = |k: usize| Complex64::cis(TAU * (k % TERMS) as f64 / TERMS as f64);
        let values: [_; TERMS] = from_fn(|k| f(radius * root(k)));
        let series: [f64; TERMS] =
            from_fn(|n| (0..TERMS).map(|k| (values[k] / root(k * n)).re).sum::<f64>() / TERMS as f64);
        move |s| match s / radius {
            z if z.norm() < NEAR_ZERO => {
                z * z * series[2..].iter().rfold(Complex64::ZERO, |rest, term| rest * z + term)
            }
            z => f(s) - series[0] - series[1] * z,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_remainder_of_a_delay_keeps_its_digits_near_zero() {
        let remainder = Balance::remainder(|s| (-s).exp(), 1.0);
        let (near, far) = (Complex64::new(1e-9, 1e-9), Complex64::new(1.0, 2.0));
        assert!((remainder(near) / (0.5 * near * near) - 1.0).norm() < 1e-8);
        assert!((remainder(far) - ((-far).exp() - 1.0 + far)).norm() < 1e-14);
    }
}
