//! The functions of the distance that the terms stand for.
//!
//! First come the *windows*, with eight Legendre polynomials each. Near pairs are projected on them, which holds
//! however large `|s|·h` is. Then come the *shells* of far pairs: cubic B-splines around `r_k = k·Δ`, with
//!
//! ```text
//! f_k(s) = exp(-s·r_k)·(sinh(sΔ/2)/(sΔ/2))⁴.
//! ```
//!
//! Bare delays would repeat the static far field at the frequency `2π/Δ`, and short steps would then grow. Small
//! triangles may be far from each other within `4Δ`, so below that the spacing halves with each halving of `r`.

use crate::Complex64;
use crate::bem::quadrature::windows::{DEGREES, delay, legendre_transforms, mean_delay};
use std::ops::Range;

/// The shells that a far pair lies in.
pub(super) const STENCIL: usize = 6;
/// In units of its own spacing, a finer level serves the distances from 4 to 8, with the shells 2 to 10.
pub(super) const NEAREST: usize = 4;
pub(super) const PER_LEVEL: usize = NEAREST + STENCIL - 1;

pub(super) struct Grid {
    /// `Δ`.
    pub spacing: f64,
    /// The ends of the windows, from 0.
    pub ends: Vec<f64>,
    /// The finer levels.
    pub levels: usize,
    /// The least `⌊r/Δ⌋` that the shells of the spacing `Δ` serve, and their number.
    nearest: usize,
    shells: usize,
    /// The part of the way to far points that takes no time. The terms before it are not used.
    pub advance: f64,
}

impl Grid {
    /// For triangles down to the radius `smallest`, near pairs out to `reach`, and far pairs at these distances.
    pub fn new(spacing: f64, smallest: f64, reach: f64, far: Range<f64>) -> Self {
        let ends = window_ends(smallest, 5.6 * spacing, reach);
        let levels = (NEAREST as f64 * spacing / far.start).log2().ceil().clamp(0.0, 40.0) as usize;
        let nearest = ((far.start / spacing) as usize).max(NEAREST);
        let shells = ((far.end / spacing) as usize).saturating_sub(nearest) + STENCIL + 1;
        Self { spacing, ends, levels, nearest, shells, advance: 0.0 }
    }

    pub fn first_shell(&self) -> usize {
        DEGREES * (self.ends.len() - 1)
    }

    pub fn terms(&self) -> usize {
        self.first_shell() + PER_LEVEL * self.levels + self.shells
    }

    /// A pair `k` spacings apart has its stencil at the term `k + offset`.
    pub fn offset(&self) -> i64 {
        (self.first_shell() + PER_LEVEL * self.levels) as i64 - self.nearest as i64
    }

    /// The first term of the stencil of a pair at the distance `r`.
    #[inline]
    fn stencil(&self, r: f64) -> usize {
        let (mut position, mut offset) = (r / self.spacing, self.offset());
        for _ in 0..self.levels {
            if position >= NEAREST as f64 {
                break;
            }
            (position, offset) = (2.0 * position, offset - PER_LEVEL as i64);
        }
        (position as i64 + offset).max(self.first_shell() as i64) as usize
    }

    /// The terms that far pairs at these distances may lie in, with room for rounding.
    #[inline]
    pub fn terms_between(&self, (low, high): (f64, f64)) -> Range<usize> {
        let slack = 1e-5 * (high - low);
        self.stencil(low - slack)..(self.stencil(high + slack) + STENCIL).min(self.terms())
    }

    /// The longest delay that any term stands for.
    pub fn longest(&self) -> f64 {
        ((self.nearest + self.shells) as f64 * self.spacing).max(self.ends[self.ends.len() - 1])
            - self.advance
    }

    /// `f_k(s)`.
    pub fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        let Some(shell) = term.checked_sub(self.first_shell()) else {
            let (start, end) = (self.ends[term / DEGREES], self.ends[term / DEGREES + 1]);
            return delay(s, (start - self.advance).max(0.0))
                * legendre_transforms(0.5 * s * (end - start))[term % DEGREES];
        };
        let level = self.levels.saturating_sub(shell / PER_LEVEL);
        let spacing = self.spacing / (level as f64).exp2();
        // The spline begins two spacings before its centre, and the stencil two before its pair.
        let start = (shell - PER_LEVEL * (self.levels - level) + self.nearest - NEAREST) as f64 * spacing;
        spline_transform(s, (start - self.advance).max(0.0), spacing)
    }
}

/// The ends of windows from 0 to `reach`. They double from the size of the `smallest` radius up to the `widest`.
pub(super) fn window_ends(smallest: f64, widest: f64, reach: f64) -> Vec<f64> {
    let power_below = |length: f64| length.log2().floor().exp2();
    let (width, mut ends) = (power_below(widest), vec![0.0]);
    while ends[ends.len() - 1] < reach {
        let last = ends[ends.len() - 1];
        let first = power_below(2.0 * smallest).clamp(width / 32.0, width / 2.0);
        ends.push(if last == 0.0 { first } else { last + last.min(width) });
    }
    ends
}

/// Of the cubic B-spline that begins at the distance `start`.
pub(super) fn spline_transform(s: Complex64, start: f64, spacing: f64) -> Complex64 {
    delay(s, start) * mean_delay(s * spacing).powi(4)
}
