//! The weights of a sectorial scalar at any lag, from a hundred or so of its values.
//!
//! With `ζ = exp(-x)`, the circle of Cauchy's integral becomes a line, which can be bent to the left as far as the sector
//! allows. On a hyperbola the integrand dies away, and the trapezoidal rule leaves a sum of exponentials:
//!
//! ```text
//! W_n = 1/(2πi)·∫ K(δ(exp(-x))/τ)·exp(n·x) dx ≈ Re Σ_k share_k·K(s_k)·v_k·v*_k·exp(n·x_k),      n > block.
//! ```
//!
//! Only the least eigenvalue `τ·s_k` of `δ` counts, with its eigenvector `v_k` and dual `v*_k`. The first two blocks of
//! weights come from a small circle, less what the exponentials say that it aliases. So both give the second block,
//! which tests the declared sector. All is accurate to rounding, whatever the tolerance.
//!
//! Source: Schädle, López-Fernández and Lubich, *Fast and oblivious convolution quadrature*.

use crate::algebra::{ONE, ZERO, peak, powers};
use crate::scheme::{Contour, Scheme};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};

/// The rule and its end each err by `exp(-DIGITS)`.
const DIGITS: f64 = 35.0;
/// A wider strip passes so close to `s = 0` that a kernel like `1/s²` spoils the rule.
const WIDEST_SECTOR: f64 = 1.4;
/// The scale of the hyperbola times the lags that it serves. A larger one saves poles, and rounding grows exponentially.
const SCALE: f64 = 2.0;
/// It serves at least so many blocks, which keeps it well left of the circle.
const FEWEST_BLOCKS: usize = 16;
/// Below the first block, `δ` is too far from `x` where the hyperbola ends. The last is that of a sector near 0.04.
const BLOCKS: [usize; 7] = [32, 64, 128, 256, 512, 1024, 2048];
/// The points at which the rest of the bent line is held against the sector.
const ARC_POINTS: usize = 64;

/// The weights of a real scalar, laid out as by a contour.
#[derive(Clone)]
pub(crate) struct ScalarWeights {
    /// Those of two blocks if there are poles. Without any, the later weights are zero.
    pub near: Vec<f64>,
    pub poles: Vec<Pole>,
}

impl From<Vec<f64>> for ScalarWeights {
    fn from(near: Vec<f64>) -> Self {
        Self { near, poles: Vec::new() }
    }
}

/// `Re(right·leftᵀ·exp(n·exponent))` at lag `n`.
#[derive(Clone)]
pub(crate) struct Pole {
    pub exponent: Complex64,
    pub right: Vec<Complex64>,
    pub left: Vec<Complex64>,
}

impl Pole {
    /// Adds `factor` times its part of the `weights`.
    fn add_to(&self, factor: Complex64, weights: &mut [f64]) {
        let outer =
            self.right.iter().flat_map(|right| self.left.iter().map(move |left| factor * right * left));
        let outer = Vec::from_iter(outer);
        for (weight, power) in weights.chunks_exact_mut(outer.len()).zip(powers(self.exponent)) {
            weight.iter_mut().zip(&outer).for_each(|(weight, entry)| *weight += (entry * power).re);
        }
    }
}

pub(super) struct Hyperbola {
    pub block: usize,
    /// Those of the poles, from the slowest on, and then those of the circle.
    pub frequencies: Vec<Complex64>,
    /// For the kernel 1.
    pub poles: Vec<Pole>,
    circle: Contour,
}

/// Weights, and how far the circle and the poles differ on values of this size.
pub(super) struct Fit {
    pub weights: ScalarWeights,
    pub misfit: f64,
    pub size: f64,
}

/// Where a kernel is analytic, and how fast its weights grow per lag.
#[derive(Clone, Copy)]
pub(super) struct Domain {
    pub sector: f64,
    pub shift: f64,
    pub drift: f64,
}

impl Hyperbola {
    /// For so many `lags` of the bounded weights. `None` if the sector is too narrow, or the method does not damp.
    pub fn new(scheme: &Scheme, step: f64, lags: usize, domain: Domain) -> Option<Self> {
        let Domain { sector, shift, drift } = domain;
        let (sector, m) = (sector.min(WIDEST_SECTOR), scheme.stages());
        let (sin, cos) = (0.5 * sector).sin_cos();
        let is_inside = |z: &Complex64| (z - shift * step).arg().abs() < FRAC_PI_2 + sector;
        // The hyperbola ends at this depth. From there the line goes straight up, and adds nothing past one block.
        let depth = |block: usize| DIGITS / block as f64;
        let block = BLOCKS.into_iter().find(|&block| {
            let (lowest, mut z) = (depth(block) * cos / sin, scheme.guesses());
            let mut heights =
                (0..=ARC_POINTS).map(|k| lowest + (PI - lowest) * (k as f64 / ARC_POINTS as f64));
            lowest < FRAC_PI_2
                && depth(block) < scheme.pole_radius().ln()
                && heights.all(|height| {
                    scheme.eigenvalues(Complex64::new(depth(block) - drift, -height), &mut z);
                    z.iter().all(is_inside)
                })
        })?;

        let (scale, spacing) = (SCALE / lags.max(FEWEST_BLOCKS * block) as f64, PI * sector / DIGITS);
        let count = (((1.0 + depth(block) / scale) / sin).acosh() / spacing).ceil() as usize;
        let (mut frequencies, mut poles) = (Vec::new(), Vec::new());
        let (mut z, mut vectors) = (scheme.guesses(), vec![ZERO; 2 * m * m]);
        for u in (0..count).map(|k| (k as f64 + 0.5) * spacing) {
            let exponent = scale * Complex64::new(1.0 - sin * u.cosh(), cos * u.sinh());
            let share = scale * spacing / PI * Complex64::new(cos * u.cosh(), sin * u.sinh());
            scheme.diagonalise(-exponent - drift, &mut z, &mut vectors);
            let least = (0..m).min_by(|&a, &b| z[a].norm_sqr().total_cmp(&z[b].norm_sqr()))?;
            frequencies.push(Some(z[least]).filter(is_inside)? / step);
            let right = vectors[least * m..][..m].iter().map(|entry| share * entry).collect();
            poles.push(Pole { exponent, right, left: vectors[(m + least) * m..][..m].to_vec() });
        }
        // It damps by `1/e` over the two blocks, and so hardly magnifies rounding.
        let circle = Contour::new(scheme, step, block, 0.5 / block as f64, drift);
        frequencies.extend_from_slice(&circle.frequencies);
        Some(Self { block, frequencies, poles, circle })
    }

    /// The frequencies that stand for the whole run and for one step. Neither is real.
    pub fn ends(&self) -> [usize; 2] {
        [0, self.poles.len() + self.block / 2]
    }

    /// Of a real scalar with these `values` at the frequencies. If it is a polynomial in `ζ`, its `lags` are given.
    pub fn fit(&self, values: &[Complex64], lags: Option<usize>) -> Fit {
        let (on_poles, on_circle) = values.split_at(self.poles.len());
        let (pairs, period) = (self.circle.stages.pow(2), 2 * self.block);
        let (mut near, mut size) = (vec![0.0; period * pairs], peak(bytemuck::cast_slice(on_circle)));
        self.circle.weights(&self.circle.bounded_circle, on_circle, &mut near);
        if let Some(lags) = lags.filter(|&lags| lags <= period) {
            near.truncate(lags * pairs);
            return Fit { weights: near.into(), misfit: 0.0, size };
        }
        let (mut poles, mut far) = (self.poles.clone(), vec![0.0; near.len()]);
        for (pole, value) in poles.iter_mut().zip(on_poles) {
            pole.right.iter_mut().for_each(|entry| *entry *= value);
            size += peak(bytemuck::cast_slice(&pole.right)) * peak(bytemuck::cast_slice(&pole.left));
            // The circle adds to each weight the later ones, a period apart and with alternating signs.
            let ratio = ((pole.exponent - self.circle.rate) * period as f64).exp();
            pole.add_to(ratio / (1.0 + ratio), &mut near);
            pole.add_to(ONE, &mut far);
        }
        let second = near.iter_mut().zip(far).skip((self.block + 1) * pairs);
        let differences = Vec::from_iter(second.map(|(near, far)| std::mem::replace(near, far) - far));
        Fit { weights: ScalarWeights { near, poles }, misfit: peak(&differences), size }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    const WIDE: Domain = Domain { sector: 1.49, shift: 0.0, drift: 0.0 };

    fn fit(scheme: &Scheme, lags: usize, kernel: impl Fn(Complex64) -> Complex64) -> Fit {
        let rule = Hyperbola::new(scheme, 1.0, lags, WIDE).unwrap();
        rule.fit(&Vec::from_iter(rule.frequencies.iter().map(|&s| kernel(s))), None)
    }

    fn listed(ScalarWeights { near, poles }: &ScalarWeights, count: usize) -> Vec<f64> {
        let mut weights = vec![0.0; count];
        poles.iter().for_each(|pole| pole.add_to(ONE, &mut weights));
        weights.iter_mut().zip(near).for_each(|(weight, near)| *weight = *near);
        weights
    }

    fn assert_close(found: &[f64], expected: &[f64]) {
        let error: f64 = found.iter().zip(expected).map(|(a, b)| (a - b).abs()).sum();
        assert!(error < 1e-12 * expected.iter().map(|weight| weight.abs()).sum::<f64>(), "{error:e}");
    }

    #[test]
    fn a_power_has_the_weights_of_its_recurrence() {
        for method in [Method::Bdf1, Method::Bdf2, Method::Bdf4, Method::Bdf6] {
            let scheme = Scheme::new(&method, WIDE.sector).unwrap();
            for power in [-0.3, 0.5, 1.7] {
                let found = listed(&fit(&scheme, 2500, |s| s.powf(power)).weights, 2500);
                assert_close(&found, &scheme.multistep().unwrap().power_weights(power, 2500));
            }
        }
    }

    #[test]
    fn a_double_integral_has_the_weights_of_the_tableau() {
        for method in [Method::Radau(1), Method::Radau(3), Method::Radau(7), Method::Lobatto(2)] {
            let scheme = Scheme::new(&method, 0.0).unwrap();
            let m = scheme.stages();
            let mut expected = vec![0.0; 600 * m * m];
            (0..m).for_each(|stage| expected[stage * (m + 1)] = 1.0);
            (0..2).for_each(|_| scheme.integrate(1.0, &mut expected));
            assert_close(&listed(&fit(&scheme, 600, |s| s.powi(-2)).weights, expected.len()), &expected);
        }
    }

    #[test]
    fn a_resonance_in_the_sector_shows_and_an_undamped_method_has_no_rule() {
        let scheme = Scheme::new(&Method::Bdf2, 0.0).unwrap();
        let Fit { misfit, size, .. } = fit(&scheme, 5000, |s| s.sqrt() + 1e-6 * s / (s * s + 1e-4));
        assert!(misfit > 1e-7 * size);
        assert!(Hyperbola::new(&Scheme::new(&Method::Gauss(2), 0.0).unwrap(), 1.0, 5000, WIDE).is_none());
    }
}
