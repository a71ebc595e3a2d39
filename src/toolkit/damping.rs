//! How a method damps waves, which tells whether a kernel that is not quite passive will make a march grow.

use crate::error::Result;
use crate::scheme::{Method, Scheme};
use num_complex::Complex64;

/// The symbol is looked at in so many points, on a circle just inside the poles that the unit circle may have.
const POINTS: usize = 400;
const LOG_RADIUS: f64 = -1e-9;

impl Method {
    /// Whether it damps no frequency, as Gauss methods and the trapezoidal rule do not.
    pub fn is_conservative(&self) -> bool {
        Scheme::new(self, 0.0).is_ok_and(|scheme| scheme.is_conservative())
    }

    /// The least nepers per radian, up to 1, by which an A-stable method damps the waves that turn by `phase` radians or
    /// more in a step.
    pub fn damping(&self, phase: f64) -> Result<f64> {
        let scheme = Scheme::new(self, 0.0)?;
        let gain = |z: Complex64| if z.im.abs() < phase { -1.0 } else { (-z.re / z.im.abs()).max(-1.0) };
        Ok(if scheme.is_conservative() { 0.0 } else { -scheme.largest_on_circle(LOG_RADIUS, POINTS, gain) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn implicit_euler_damps_by_the_tangent_of_half_the_angle() {
        // δ = 1 - exp(-iθ) has the imaginary part sin θ, and Re δ/Im δ = tan(θ/2).
        let damping = Method::Bdf1.damping(0.5).unwrap();
        assert!((damping / (0.5 * 0.5f64.asin()).tan() - 1.0).abs() < 0.02, "{damping}");
        assert!(Method::Gauss(2).damping(0.5).unwrap() == 0.0 && !Method::Radau(2).is_conservative());
    }
}
