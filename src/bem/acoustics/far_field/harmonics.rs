//! Real spherical harmonics, and the waves that go with them.

use crate::Complex64;
use crate::bem::mesh::geometry::{Point, gauss};
use std::f64::consts::{PI, SQRT_2, TAU};

/// The orthonormal ones up to a `degree`, in a unit `direction`. Those of degree `n` are the `2n + 1` from `n²` on.
pub(super) fn harmonics(direction: Point, degree: usize) -> Vec<f64> {
    let mut values = vec![0.0; (degree + 1) * (degree + 1)];
    // That of the degree and the order m, whose real and imaginary parts are two harmonics.
    let mut sectoral = Complex64::from((0.25 / PI).sqrt());
    for m in 0..=degree {
        let (mut before, mut last, mut ratio) = (Complex64::ZERO, sectoral, f64::INFINITY);
        for n in m..=degree {
            values[n * n + n - m] = SQRT_2 * last.im;
            values[n * n + n + m] = if m == 0 { last.re } else { SQRT_2 * last.re };
            let next = ((4 * (n + 1) * (n + 1) - 1) as f64 / ((n + 1) * (n + 1) - m * m) as f64).sqrt();
            (before, last, ratio) = (last, next * (direction.z * last - before / ratio), next);
        }
        sectoral *= Complex64::new(direction.x, direction.y) * (1.0 + 0.5 / (m + 1) as f64).sqrt();
    }
    values
}

/// The degree of the harmonic with this `index`.
pub(super) fn degree_of(index: usize) -> usize {
    index.isqrt()
}

/// Directions and weights that integrate the product of two harmonics up to a `degree`.
pub(super) fn grid(degree: usize) -> Vec<(Point, f64)> {
    let turns = 2 * degree + 1;
    let ring = |(x, weight): (f64, f64)| {
        let (z, radius) = (2.0 * x - 1.0, 2.0 * (x * (1.0 - x)).sqrt());
        (0..turns).map(move |k| {
            let around = Complex64::from_polar(radius, TAU * k as f64 / turns as f64);
            (Point::new(around.re, around.im, z), 2.0 * TAU * weight / turns as f64)
        })
    };
    gauss(degree + 1).into_iter().flat_map(ring).collect()
}

/// For each degree up to the given one, the outgoing wave at `x = k·r` over its limit `exp(-i·x)/r`.
pub(super) fn outgoing(x: f64, degree: usize) -> Vec<Complex64> {
    let mut waves = vec![Complex64::ONE, 1.0 - Complex64::I / x];
    (1..degree).for_each(|n| waves.push(waves[n - 1] - Complex64::I * (2 * n + 1) as f64 / x * waves[n]));
    waves
}

/// For each degree, `∮ Y(d)·exp(-i·x·d·e) dΩ` over `Y(e)`, by the formula of Funk and Hecke.
pub(super) fn plane_wave(x: f64, degree: usize) -> Vec<Complex64> {
    let mut integrals = vec![Complex64::ZERO; degree + 1];
    for (node, weight) in gauss(x as usize + degree + 10) {
        let (cosine, mut before, mut legendre) = (2.0 * node - 1.0, 0.0, 1.0);
        for (n, integral) in integrals.iter_mut().enumerate() {
            *integral += Complex64::from_polar(2.0 * TAU * weight * legendre, -x * cosine);
            (before, legendre) =
                (legendre, ((2 * n + 1) as f64 * cosine * legendre - n as f64 * before) / (n + 1) as f64);
        }
    }
    integrals
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_harmonics_are_orthonormal_on_their_grid() {
        let values =
            Vec::from_iter(grid(6).into_iter().map(|(direction, weight)| (harmonics(direction, 6), weight)));
        for (a, b) in (0..49).flat_map(|a| (0..49).map(move |b| (a, b))) {
            let product: f64 = values.iter().map(|(values, weight)| weight * values[a] * values[b]).sum();
            assert!((product - f64::from(a == b)).abs() < 1e-12, "{a} {b}");
        }
    }
}
