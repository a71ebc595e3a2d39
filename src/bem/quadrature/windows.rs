//! Integrals `∫ μ(r)·exp(-s·r) dr`, with each `μ` a polynomial on a few windows.
//!
//! The geometry enters once, through the Legendre moments of `μ`. The integral over `r` is then
//! exact for every `s`: one rule at all frequencies, analytic in `s`, and decaying as it should
//! where `|s|·h` is large. Windows come from a fixed lattice, so many entries share each one.

use crate::Complex64;
use crate::bem::mesh::geometry::gauss;
use std::array::from_fn;
use std::sync::LazyLock;

/// Legendre polynomials per window.
pub(in crate::bem) const DEGREES: usize = 8;
pub(in crate::bem) type Moments = [f64; DEGREES];

/// What multiplies `exp(-s·r)` in an integral.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::bem) enum Factor {
    One,
    /// `1 + s·r`, from a normal derivative.
    Dipole,
    /// `s²`, from two of them.
    Inertia,
}

impl Factor {
    pub const ALL: [Self; 3] = [Self::One, Self::Dipole, Self::Inertia];

    /// The integrals, over `exp(-s·start)`, of the polynomials with a unit moment on a window. `plain` are the
    /// [`legendre_transforms`] for its width.
    pub fn transforms(
        self,
        s: Complex64,
        (start, width): (f64, f64),
        plain: &Transforms,
    ) -> [Complex64; DEGREES] {
        from_fn(|n| match self {
            Self::One => plain[n],
            Self::Inertia => s * s * plain[n],
            Self::Dipole => {
                // (2n + 1)·x·P_n = (n + 1)·P_(n+1) + n·P_(n-1)
                let up = plain[n + 1] * ((n + 1) as f64 / (2 * n + 3) as f64);
                let down = plain[n.saturating_sub(1)] * (n as f64 / (2.0 * n as f64 - 1.0));
                plain[n] + s * ((start + 0.5 * width) * plain[n] + 0.5 * width * (up + down))
            }
        })
    }
}

type Transforms = [Complex64; DEGREES + 1];

/// An interval of distances. Widths are powers of `2^(1/4)`, and starts are eighths of the width.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::bem) struct Window(pub u32);

impl Window {
    const POSITIONS: u32 = 1 << 24;

    fn width_of(class: u32) -> f64 {
        const ROOTS: [f64; 4] = [1.0, 1.189_207_115_002_721, std::f64::consts::SQRT_2, 1.681_792_830_507_429];
        ROOTS[class as usize % 4] * f64::from_bits((1023 - 48 + u64::from(class / 4)) << 52)
    }

    /// The narrowest window around `[low, high]`.
    pub fn covering(low: f64, high: f64) -> Self {
        let needed = ((high - low) * 8.0 / 7.0).max(8.0 * high / f64::from(Self::POSITIONS - 1));
        let class = (4.0 * (needed.log2() + 48.0)).ceil().clamp(0.0, 255.0) as u32;
        let width = Self::width_of(class);
        Self(
            class << 24
                | ((0.5 * (low + high - width) * 8.0 / width).round().max(0.0) as u32)
                    .min(Self::POSITIONS - 1),
        )
    }

    /// `[index, index + 1]·2^exponent`.
    pub fn dyadic(exponent: i32, index: u32) -> Self {
        Self(((4 * (exponent + 48)).clamp(0, 252) as u32) << 24 | (8 * index))
    }

    /// The start and the width.
    pub fn span(self) -> (f64, f64) {
        let width = Self::width_of(self.0 >> 24);
        (f64::from(self.0 % Self::POSITIONS) * width / 8.0, width)
    }
}

/// Windows from 0 to `longest`. The first ends before the `shortest` distance, so the distribution
/// is exact near `r = 0`, which decides the limit of large `s`. Then they double, up to a limit.
pub(in crate::bem) fn ladder((shortest, longest): (f64, f64)) -> Vec<Window> {
    let widest = (longest / 2.7).log2().floor() as i32;
    let first = (shortest.log2().floor() as i32).clamp(widest - 24, widest);
    let doubling = (first..widest).map(|exponent| Window::dyadic(exponent, 1));
    let even = (1..)
        .map(|index| Window::dyadic(widest, index))
        .take(6)
        .take_while(|window| window.span().0 < longest);
    [Window::dyadic(first, 0)].into_iter().chain(doubling).chain(even).collect()
}

/// From the moments of the powers of the coordinate that runs from -1 to 1 across a window.
#[inline(always)]
pub(in crate::bem) fn legendre_moments(powers: Moments) -> Moments {
    // Row n holds the moments of x^j·P_n, and Bonnet's recursion gives the next row.
    let (mut before, mut now, mut moments) = ([0.0; DEGREES], powers, [0.0; DEGREES]);
    for (n, moment) in moments.iter_mut().enumerate() {
        *moment = now[0];
        let (up, back) = ((2 * n + 1) as f64 / (n + 1) as f64, n as f64 / (n + 1) as f64);
        (before, now) = (now, from_fn(|j| up * now.get(j + 1).unwrap_or(&0.0) - back * before[j]));
    }
    moments
}

/// The moments of `xⁿ/n!`, from the Legendre `moments` on a window over which `x` runs from `start` to `end`.
pub(in crate::bem) fn taylor_moments(moments: &Moments, start: f64, end: f64) -> Moments {
    // Row n holds the moments of xⁿ·P_j/n!.
    let (mut now, middle, half) = (*moments, 0.5 * (start + end), 0.5 * (end - start));
    let mut powers = [0.0; DEGREES];
    for (n, power) in powers.iter_mut().enumerate() {
        let (before, factor) = (now, ((n + 1) as f64).recip());
        for j in 0..DEGREES - 1 {
            let (up, down) = ((j + 1) as f64 / (2 * j + 1) as f64, j as f64 / (2 * j + 1) as f64);
            now[j] = factor
                * (middle * before[j] + half * (up * before[j + 1] + down * before[j.saturating_sub(1)]));
        }
        *power = before[0];
    }
    powers
}

/// `P_n(x)`, by Bonnet's recursion.
#[inline(always)]
pub(in crate::bem) fn legendre(x: f64) -> Moments {
    let mut values = [1.0; DEGREES];
    values[1] = x;
    for n in 1..DEGREES - 1 {
        let (up, back) = ((2 * n + 1) as f64 / (n + 1) as f64, n as f64 / (n + 1) as f64);
        values[n + 1] = up * x * values[n] - back * values[n - 1];
    }
    values
}

/// Exact for the product of two of a window's polynomials.
pub(in crate::bem) static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(DEGREES));

/// The moments on the interval `to` of each polynomial with a unit moment on the interval `from`. Both are a start and a width.
#[inline(always)]
pub(super) fn images((start, width): (f64, f64), to: (f64, f64)) -> [Moments; DEGREES] {
    // Measured from the start, a window far narrower than its distance keeps its digits.
    let (low, high) = ((to.0 - start).max(0.0), (to.0 + to.1 - start).min(width));
    let (mut weights, mut own, mut other) = ([0.0; DEGREES], [0.0; DEGREES], [[0.0; DEGREES]; DEGREES]);
    for (k, &(node, weight)) in RULE.iter().enumerate().take(DEGREES) {
        let r = low + node * (high - low);
        (weights[k], own[k]) = (weight * (high - low) / width, 2.0 * r / width - 1.0);
        other[k] = legendre(2.0 * (r + start - to.0) / to.1 - 1.0);
    }
    let mut images = [[0.0; DEGREES]; DEGREES];
    for k in 0..DEGREES {
        for (n, value) in legendre(own[k]).into_iter().enumerate() {
            add_moments(&mut images[n], (2 * n + 1) as f64 * value * weights[k], &other[k]);
        }
    }
    images
}

/// `sum += factor·moments`.
#[inline(always)]
pub(in crate::bem) fn add_moments(sum: &mut Moments, factor: f64, moments: &Moments) {
    for n in 0..DEGREES {
        sum[n] += factor * moments[n];
    }
}

/// One window of one entry of a column.
pub(in crate::bem) struct Piece {
    row: u32,
    /// The window, and later its place among all windows.
    pub window: u32,
    pub moments: Moments,
}

impl Piece {
    pub fn row(&self) -> usize {
        self.row as usize
    }

    pub fn new(row: usize, window: Window, moments: Moments) -> Self {
        Self { row: row as u32, window: window.0, moments }
    }
}

/// `exp(-s·r)`. What has decayed by 26 orders would only breed slow subnormal numbers.
pub(in crate::bem) fn delay(s: Complex64, r: f64) -> Complex64 {
    if s.re * r > 60.0 { Complex64::ZERO } else { (-s * r).exp() }
}

/// The mean of `exp(-z·x)` over `0 < x < 1`.
pub(in crate::bem) fn mean_delay(z: Complex64) -> Complex64 {
    if z.l1_norm() < 1e-4 { 1.0 - z / 2.0 + z * z / 6.0 } else { (1.0 - (-z).exp()) / z }
}

/// `(n + ½)·∫ P_n(x)·exp(-z·(1 + x)) dx` over `[-1, 1]`, which is `(2n + 1)·(-1)^n·e^(-z)·i_n(z)` with
/// the modified spherical Bessel functions `i_n`.
pub(in crate::bem) fn legendre_transforms(z: Complex64) -> Transforms {
    let mut scaled = [Complex64::ZERO; DEGREES + 1];
    if z.norm() > 10.0 {
        // The upward recurrence is stable while the order is below |z|.
        let echo = (-2.0 * z).exp();
        scaled[0] = (1.0 - echo) / (2.0 * z);
        scaled[1] = (1.0 + echo) / (2.0 * z) - scaled[0] / z;
        (1..DEGREES).for_each(|n| scaled[n + 1] = scaled[n - 1] - (2 * n + 1) as f64 / z * scaled[n]);
    } else {
        // The series for the two highest i_n(z)/z^n, and the downward recurrence.
        for n in [DEGREES, DEGREES - 1] {
            let nested = (1..=32)
                .rev()
                .fold(Complex64::ONE, |rest, k| 1.0 + rest * z * z / (2 * k * (2 * (n + k) + 1)) as f64);
            scaled[n] = nested / (0..=n).map(|k| (2 * k + 1) as f64).product::<f64>();
        }
        (1..DEGREES)
            .rev()
            .for_each(|n| scaled[n - 1] = z * z * scaled[n + 1] + (2 * n + 1) as f64 * scaled[n]);
        scaled.iter_mut().zip(0..).for_each(|(value, n)| *value *= z.powi(n) * (-z).exp());
    }
    from_fn(|n| scaled[n] * (2 * n + 1) as f64 * if n % 2 == 0 { 1.0 } else { -1.0 })
}
