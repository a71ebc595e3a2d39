//! Caputo equations by other means than convolution quadrature.

use parcq::Complex64;
use std::f64::consts::PI;

/// `D^α u = -rate·(u - low)·(u - high)` with `u'(0) = 0`. From above `low` it tends to `high`.
#[derive(Clone, Copy, Debug)]
pub struct Riccati {
    pub alpha: f64,
    pub rate: f64,
    pub low: f64,
    pub high: f64,
    pub initial: f64,
}

impl Riccati {
    pub fn slope(&self, u: f64) -> f64 {
        -self.rate * (u - self.low) * (u - self.high)
    }

    /// The solution at the rising `times`, by the product trapezoidal rule on a graded mesh.
    pub fn solve(&self, times: &[f64]) -> Vec<f64> {
        const GROWTH: f64 = 0.015;
        let Self { alpha, rate, low, high, initial } = *self;
        let (mut mesh, earliest) = (vec![times[0]], (1e-3 / rate).powf(alpha.recip()).min(1e-4 * times[0]));
        while let Some(&t) = mesh.last().filter(|&&t| t > earliest) {
            // What happens long before the first time is soon forgotten.
            mesh.push(t / (1.0 + (GROWTH * (times[0] / t).powf(0.25)).min(0.2 / alpha)));
        }
        mesh.push(0.0);
        mesh.reverse();
        // The less an oscillation is damped, the more its errors add up.
        let density = if alpha > 1.0 { 2.0 + 4.0 * (alpha - 1.0).powi(4) } else { 1.0 };
        for pair in times.windows(2) {
            let parts = ((pair[1] / pair[0]).ln() / GROWTH * density).ceil();
            mesh.extend((1..parts as usize).map(|k| pair[0] * (pair[1] / pair[0]).powf(k as f64 / parts)));
            mesh.push(pair[1]);
        }
        let (mut slopes, mut values, gamma) = (vec![self.slope(initial)], Vec::new(), libm::tgamma(alpha));
        for (n, &t) in mesh.iter().enumerate().skip(1) {
            let (mut known, mut own) = (initial, 0.0);
            for j in 0..n {
                let (left, right) = hat_integrals(alpha, t - mesh[j + 1], mesh[j + 1] - mesh[j]);
                own = right / gamma * rate;
                known += (left * slopes[j] + right * slopes.get(j + 1).unwrap_or(&0.0)) / gamma;
            }
            // The upper root of v = known - low - own·v·(v - span), where v = u - low.
            let (linear, constant) = (1.0 - own * (high - low), known - low);
            let root = (linear * linear + 4.0 * own * constant).sqrt();
            let u = low
                + if linear > 0.0 { 2.0 * constant / (linear + root) } else { (root - linear) / (2.0 * own) };
            slopes.push(if own > 1.0 { (u - known) * rate / own } else { self.slope(u) });
            values.extend(times.contains(&t).then_some(u));
        }
        values
    }
}

/// The integrals of `x^(α - 1)` over `[near, near + length]` against the far and the near hat function.
fn hat_integrals(alpha: f64, near: f64, length: f64) -> (f64, f64) {
    let (far, middle) = (near + length, near + 0.5 * length);
    let (whole, first) = if length < 0.01 * near {
        let (whole, x) = (length * middle.powf(alpha - 1.0), length / middle);
        (whole * (1.0 + (alpha - 1.0) * (alpha - 2.0) * x * x / 24.0), whole * (alpha - 1.0) * x / 12.0)
    } else {
        let (to_far, to_near) = (far.powf(alpha), near.powf(alpha));
        let whole = (to_far - to_near) / alpha;
        (
            whole,
            ((far / length) * to_far - (near / length) * to_near) / (alpha + 1.0) - middle / length * whole,
        )
    };
    (0.5 * whole + first, 0.5 * whole - first)
}

/// `E_α(-x)`, from its Laplace transform `s^(α - 1)/(s^α + 1)` along two rays, and the poles right of them.
pub fn relaxation(alpha: f64, x: f64) -> f64 {
    // The rays keep clear of the poles at the angle π/α.
    let angle = if (PI / alpha - 2.6).abs() < 0.35 { if alpha < 1.2 { 2.1 } else { 3.1 } } else { 2.6 };
    let (log_t, step) = (x.ln() / alpha, 0.04);
    let on_ray = |k: i32| {
        let log_s = Complex64::new(4.5 - step * f64::from(k), angle);
        let power = (alpha * log_s).exp();
        (log_s.exp().exp() * power / (power + x)).im
    };
    let count = ((36.0 / alpha + 4.5 - log_t.min(0.0)) / step) as i32;
    let pole = Complex64::from_polar(log_t.exp(), PI / alpha);
    let residues = if PI / alpha < angle { 2.0 / alpha * pole.exp().re } else { 0.0 };
    (0..count).map(on_ray).sum::<f64>() * step / PI + residues
}
