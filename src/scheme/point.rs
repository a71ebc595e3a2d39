//! A single frequency at which the weights can be held against the kernel.
//!
//! If `δ(ζ)/τ` has the eigenvalue `s`, with the eigenvector `v` and its dual `v*`, then
//!
//! ```text
//! K(s) = Σ_n v*·W_n·v·ζ^n.
//! ```

use super::symbol::Scheme;
use crate::algebra::{ZERO, powers};
use num_complex::Complex64;

/// Powers of `ζ` are below all rounding from this exponent on.
const NEGLIGIBLE_EXPONENT: f64 = -50.0;
/// `ln ζ ≈ -τ·s` up to this modulus, and so many corrections find it to this share.
const RESOLVED: f64 = 1.0;
const CORRECTIONS: usize = 60;
const ROUNDING: f64 = 2e-15;

/// The lowest frequency of one `ζ`.
pub(crate) struct SpectralPoint {
    pub s: Complex64,
    /// The condition number of the eigenvectors.
    pub condition: f64,
    /// `ln ζ`, without the drift.
    log_zeta: Complex64,
    right: Vec<Complex64>,
    left: Vec<Complex64>,
}

impl SpectralPoint {
    pub fn new(scheme: &Scheme, step: f64, drift: f64, log_zeta: Complex64) -> Self {
        let m = scheme.stages();
        let (mut z, mut vectors) = (scheme.guesses(), vec![ZERO; 2 * m * m]);
        let condition = scheme.diagonalise(log_zeta - drift, &mut z, &mut vectors);
        let branch = (0..m).min_by(|&a, &b| z[a].norm().total_cmp(&z[b].norm())).unwrap_or(0);
        let (right, left) = (vectors[branch * m..][..m].to_vec(), vectors[(m + branch) * m..][..m].to_vec());
        Self { s: z[branch] / step, condition, log_zeta, right, left }
    }

    /// The one whose frequency is `s`, if the `step` resolves that.
    pub fn at_frequency(scheme: &Scheme, step: f64, s: Complex64) -> Option<Self> {
        let mut log_zeta = -s * step;
        for _ in 0..if log_zeta.norm() <= RESOLVED { CORRECTIONS } else { 0 } {
            let point = Self::new(scheme, step, 0.0, log_zeta);
            if (point.s - s).norm() <= ROUNDING * s.norm() {
                return Some(Self { s, ..point });
            }
            log_zeta += (point.s - s) * step;
        }
        None
    }

    /// `|ζ|^n`, without the drift.
    pub fn power(&self, n: usize) -> f64 {
        (self.log_zeta.re * n as f64).exp()
    }

    /// The sum above for bounded `weights`, each times `window(n)`.
    pub fn sum(&self, weights: &[f64], window: impl Fn(usize) -> f64) -> Complex64 {
        let (m, mut sum) = (self.right.len(), ZERO);
        let felt = (NEGLIGIBLE_EXPONENT / self.log_zeta.re) as usize + 1;
        for (n, (block, power)) in
            weights.chunks_exact(m * m).zip(powers(self.log_zeta)).take(felt).enumerate()
        {
            for (row, left) in block.chunks_exact(m).zip(&self.left) {
                let image: Complex64 =
                    row.iter().zip(&self.right).map(|(weight, right)| right * weight).sum();
                sum += left * image * window(n) * power;
            }
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    #[test]
    fn the_weights_of_a_derivative_sum_to_the_frequency_and_integrate_to_the_identity() {
        for method in [Method::Bdf2, Method::Trapezoidal, Method::Radau(2), Method::Gauss(2)] {
            let scheme = Scheme::new(&method, 0.0).unwrap();
            let point = SpectralPoint::new(&scheme, 0.5, 0.0, Complex64::new(-1.0, -0.3));
            let mut weights = scheme.derivative_weights(0.5, 40);
            assert!((point.sum(&weights, |_| 1.0) - point.s).norm() < 1e-12, "{method}");
            let low = SpectralPoint::new(&scheme, 0.5, 0.0, Complex64::new(-0.3, -0.1));
            let again = SpectralPoint::at_frequency(&scheme, 0.5, low.s).unwrap();
            assert!((again.log_zeta - low.log_zeta).norm() < 1e-14, "{method}");
            scheme.integrate(0.5, &mut weights);
            assert!((point.sum(&weights, |_| 1.0) - 1.0).norm() < 1e-12, "{method}");
        }
    }
}
