//! The functions of the distance that the terms stand for.
//!
//! The first few terms are *local*, and have no delay. Then come the *windows*, with eight Legendre polynomials for each
//! [`Factor`]. The nearest pairs are projected on them, which holds however large `|s|·h` is. Last come the *shells* of all
//! other pairs: cubic B-splines around `r_k = k·Δ`, with
//!
//! ```text
//! f_k(s) = exp(-s·r_k)·(sinh(sΔ/2)/(sΔ/2))⁴.
//! ```
//!
//! Bare delays would repeat the static far field at the frequency `2π/Δ`, and short steps would then grow. Small
//! triangles may be far from each other within a few `Δ`, so below that the spacing halves with each halving of `r`.
//!
//! A pair lies in a *stencil* of neighbouring shells, whose splines together have its first moments.

use crate::Complex64;
use crate::bem::quadrature::windows::{DEGREES, Factor, Moments, delay, legendre_transforms, mean_delay};
use nalgebra::DMatrix;
use std::array::from_fn;
use std::ops::Range;

/// The local terms take one run of as many as a window has.
pub(super) const LOCAL: usize = DEGREES;

pub(super) struct Grid {
    /// `Δ`.
    pub spacing: f64,
    /// The shells in a stencil: an even number.
    pub stencil: usize,
    /// Row `n` is the stencil whose `n`-th moment about its middle is `n!`, in spacings, and whose others are zero.
    pub duals: [Moments; DEGREES],
    pub narrow_duals: [[f32; DEGREES]; DEGREES],
    /// The ends of the windows, from 0, and the factors that each has.
    pub ends: Vec<f64>,
    factors: usize,
    /// The finer levels.
    pub levels: usize,
    /// The least `⌊r/Δ⌋` that the shells of the spacing `Δ` serve, and their number.
    nearest: usize,
    shells: usize,
    /// The part of the way to far points that takes no time. The terms before it are not used.
    pub advance: f64,
}

impl Grid {
    /// With the shells for these `distances`.
    pub fn new(
        spacing: f64,
        stencil: usize,
        (ends, factors): (Vec<f64>, usize),
        distances: Range<f64>,
    ) -> Self {
        let innermost = stencil / 2 + 1;
        let levels = (innermost as f64 * spacing / distances.start).log2().ceil().clamp(0.0, 40.0) as usize;
        let nearest = ((distances.start / spacing) as usize).max(innermost);
        let shells = ((distances.end / spacing) as usize).saturating_sub(nearest) + DEGREES + 1;
        let duals = duals(stencil);
        let narrow_duals = duals.map(|row| row.map(|dual| dual as f32));
        Self { spacing, stencil, duals, narrow_duals, ends, factors, levels, nearest, shells, advance: 0.0 }
    }

    /// In its own spacing, a finer level serves from this distance to twice that. Its first spline begins at `r = 0`.
    pub fn innermost(&self) -> usize {
        self.stencil / 2 + 1
    }

    /// With one to spare for rounding.
    pub fn per_level(&self) -> usize {
        self.innermost() + self.stencil
    }

    /// The first of the eight terms of a window.
    pub fn window_term(&self, window: usize, factor: Factor) -> usize {
        LOCAL + DEGREES * (self.factors * window + factor as usize)
    }

    pub fn first_shell(&self) -> usize {
        self.window_term(self.ends.len() - 1, Factor::One)
    }

    pub fn terms(&self) -> usize {
        self.first_shell() + self.per_level() * self.levels + self.shells
    }

    /// A pair `k` spacings apart has its stencil at the term `k + offset`.
    pub fn offset(&self) -> i64 {
        (self.first_shell() + self.per_level() * self.levels) as i64 - self.nearest as i64
    }

    /// The first term of the stencil of a pair at the distance `r`, its middle and its spacing.
    #[inline]
    pub fn locate(&self, r: f64) -> (usize, f64, f64) {
        let (mut spacing, mut offset) = (self.spacing, self.offset());
        for _ in 0..self.levels {
            if r >= self.innermost() as f64 * spacing {
                break;
            }
            (spacing, offset) = (0.5 * spacing, offset - self.per_level() as i64);
        }
        let whole = ((r / spacing) as usize).max(self.nearest);
        ((whole as i64 + offset) as usize, (whole as f64 + 0.5) * spacing, spacing)
    }

    /// The terms that far pairs at these distances may lie in, with room for rounding.
    #[inline]
    pub fn terms_between(&self, (low, high): (f64, f64)) -> Range<usize> {
        let slack = 1e-5 * (high - low);
        self.locate(low - slack).0..(self.locate(high + slack).0 + self.stencil).min(self.terms())
    }

    /// The longest delay that any term stands for.
    pub fn longest(&self) -> f64 {
        ((self.nearest + self.shells) as f64 * self.spacing).max(self.ends[self.ends.len() - 1])
            - self.advance
    }

    /// What a window's scalars have been multiplied by, so that all are of like size.
    pub fn unit(&self, factor: Factor) -> f64 {
        if factor == Factor::Inertia { self.spacing.powi(2) } else { 1.0 }
    }

    /// `f_k(s)`, for a `term` that is not local.
    pub fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        let delay = |start: f64| delay(s, (start - self.advance).max(0.0));
        let Some(shell) = term.checked_sub(self.first_shell()) else {
            let run = (term - LOCAL) / DEGREES;
            let (window, factor) = (run / self.factors, Factor::ALL[run % self.factors]);
            let (start, width) = (self.ends[window], self.ends[window + 1] - self.ends[window]);
            let transforms = factor.transforms(s, (start, width), &legendre_transforms(0.5 * s * width));
            return self.unit(factor) * delay(start) * transforms[term % DEGREES];
        };
        let level = self.levels.saturating_sub(shell / self.per_level());
        let spacing = self.spacing / (level as f64).exp2();
        let start = shell - self.per_level() * (self.levels - level) + self.nearest - self.innermost();
        delay(start as f64 * spacing) * mean_delay(s * spacing).powi(4)
    }
}

/// The ends of windows from 0 to `reach`. They double from the size of the `smallest` radius up to the `widest`.
pub(super) fn window_ends(smallest: f64, widest: f64, reach: f64) -> Vec<f64> {
    let (first, mut ends) =
        ((2.0 * smallest).clamp(widest / 32.0, widest / 2.0).log2().floor().exp2(), vec![0.0]);
    while let Some(&last) = ends.last().filter(|&&last| last < reach) {
        ends.push(last + last.clamp(first, widest));
    }
    ends
}

fn duals(stencil: usize) -> [Moments; DEGREES] {
    const OF_A_SPLINE: Moments = [1.0, 0.0, 1.0 / 3.0, 0.0, 0.3, 0.0, 17.0 / 42.0, 0.0];
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    let moment = |n: usize, shell: usize| {
        let centre = shell as f64 - 0.5 * (stencil - 1) as f64;
        (0..=n).map(|k| OF_A_SPLINE[k] / factorial(k) * centre.powi((n - k) as i32) / factorial(n - k)).sum()
    };
    let inverse =
        DMatrix::<f64>::from_fn(stencil, stencil, moment).try_inverse().expect("the splines are independent");
    from_fn(|n| from_fn(|shell| inverse.get((shell, n)).copied().unwrap_or(0.0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stencil_of_a_point_is_its_delay_on_every_level() {
        let grid = Grid::new(0.01, 8, (vec![0.0, 0.02], 3), 0.004..1.0);
        for r in [0.005, 0.013, 0.049, 0.05, 0.731] {
            let (first, middle, spacing) = grid.locate(r);
            let (s, x) = (Complex64::new(0.05, 0.3) / spacing, (r - middle) / spacing);
            let moments = Vec::from_iter(
                (0..8).scan(1.0, |term, n| Some(std::mem::replace(term, *term * x / f64::from(n + 1)))),
            );
            let term = |k: usize| moments[k / 8] * grid.duals[k / 8][k % 8] * grid.scalar(first + k % 8, s);
            assert!(((0..64).map(term).sum::<Complex64>() / (-s * r).exp() - 1.0).norm() < 1e-6, "{r}");
        }
    }
}
