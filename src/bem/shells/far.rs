//! The stencils of far pairs, for a tile of sources in the SIMD lanes.
//!
//! Each phase runs over all targets of a tile, and leaves its results in their coefficients. In one piece, the chain of
//! dependent operations would be too long for the processor to overlap two targets.

#![allow(
    clippy::needless_range_loop,
    reason = "loops of fixed length over indices unroll into SIMD registers"
)]

use super::floats::{Floats, Lanes};
use super::grid::Grid;
use super::multipoles::{MULTIPOLES, coefficients, distribution, mirrored};
use super::patches::{Patch, Patches};
use super::rules::SHORT;
use crate::bem::quadrature::Pole;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::windows::DEGREES;
use pulp::{Arch, Simd, WithSimd};
use std::array::from_fn;
use std::f64::consts::PI;

/// Where a phase leaves the distance, after the polynomial and the two cumulants.
const VARIANCE: usize = 5;
const DISTANCE: usize = 7;

/// A tile of patches, one in each lane.
#[repr(C, align(64))]
pub(super) struct Sources {
    multipoles: [Lanes; MULTIPOLES],
    /// From the tile's centre, in spacings.
    centres: [Lanes; 3],
    /// Over `4πΔ`.
    masses: Lanes,
    ball: Ball,
    pole: Pole,
}

/// A target against a tile.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Stencils {
    pub coefficients: [Lanes; DEGREES],
    /// The first term of each.
    pub terms: [u32; TILE],
}

/// Some patches of one tile. Each has a bit for each source that it is not far from.
pub(super) struct Targets<'a> {
    pub pole: Pole,
    pub patches: &'a [Patch],
    pub near: &'a [u16],
}

impl Sources {
    pub fn new(sources: &Patches, tile: usize, spacing: f64) -> Self {
        let (patches, ball) = (&sources.all[tile * TILE..][..TILE], sources.tree.tiles[tile]);
        let multipoles: [_; TILE] = from_fn(|lane| mirrored(patches[lane].multipoles));
        Self {
            multipoles: from_fn(|place| from_fn(|lane| multipoles[lane][place])),
            centres: from_fn(|axis| {
                from_fn(|lane| ((patches[lane].centre - ball.centre)[axis] / spacing) as f32)
            }),
            masses: from_fn(|lane| patches[lane].mass / (4.0 * PI * spacing) as f32),
            ball,
            pole: sources.tiles[tile].0,
        }
    }

    /// Writes the stencils of the `targets`, and returns them. They are zero for near pairs, whose terms mean nothing.
    pub fn stencils<'a>(
        &self,
        grid: &Grid,
        targets: Targets<'_>,
        room: &'a mut [Stencils; TILE],
    ) -> &'a mut [Stencils] {
        let all = &mut room[..targets.patches.len()];
        Arch::new().dispatch(Phases { sources: self, grid, targets, all });
        all
    }
}

struct Phases<'a> {
    sources: &'a Sources,
    grid: &'a Grid,
    targets: Targets<'a>,
    all: &'a mut [Stencils],
}

impl WithSimd for Phases<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let has_levels = self.directions(simd);
        match (self.targets.pole, self.sources.pole) {
            (Pole::Mono, Pole::Mono) => self.finish::<S, 0>(simd, has_levels),
            (Pole::Di, Pole::Di) => self.finish::<S, 2>(simd, has_levels),
            _ => self.finish::<S, 1>(simd, has_levels),
        }
        for (&near, out) in self.targets.near.iter().zip(self.all).filter(|(near, _)| **near != 0) {
            for row in &mut out.coefficients {
                for lane in 0..TILE {
                    row[lane] = if u32::from(near) & (1 << lane) == 0 { row[lane] } else { 0.0 };
                }
            }
        }
    }
}

impl Phases<'_> {
    /// Leaves `e`, `1/R`, and `R` less some whole spacings. Tells whether any pair may need a finer level.
    #[inline(always)]
    fn directions<S: Simd>(&mut self, simd: S) -> bool {
        let Self { sources, grid, targets, all } = self;
        // Single precision has to hold only the differences from the distance to the tile's centre.
        let (mut exact, mut offsets, mut firsts, scale) =
            ([[0.0; TILE]; 3], [[0.0; TILE]; 5], [0; TILE], grid.spacing.recip());
        for (k, target) in targets.patches.iter().enumerate().take(TILE) {
            for axis in 0..3 {
                exact[axis][k] = (target.centre[axis] - sources.ball.centre[axis]) * scale;
            }
        }
        // Adding this leaves a whole number in the last bits.
        const WHOLE: f64 = (3u64 << 51) as f64;
        let (margin, base) =
            (sources.ball.radius * scale + (grid.innermost() + 1) as f64, grid.offset() as f64 + WHOLE);
        for k in 0..TILE {
            let distance =
                (exact[0][k] * exact[0][k] + exact[1][k] * exact[1][k] + exact[2][k] * exact[2][k]).sqrt();
            let whole = if distance > margin { (distance - margin).ceil() } else { 0.0 };
            for axis in 0..3 {
                offsets[axis][k] = exact[axis][k] as f32;
            }
            (offsets[3][k], offsets[4][k], firsts[k]) =
                (distance as f32, (distance - whole) as f32, (whole + base).to_bits() as u32);
        }
        let mut has_levels = false;
        for (k, Stencils { coefficients: out, terms }) in all.iter_mut().enumerate().take(TILE) {
            let (x, y, z, distance, rest) =
                (offsets[0][k], offsets[1][k], offsets[2][k], offsets[3][k], offsets[4][k]);
            (*terms, has_levels) = ([firsts[k]; TILE], has_levels | (firsts[k] == base.to_bits() as u32));
            for run in 0..TILE / S::F32_LANES {
                let [a, b, c] = &sources.centres;
                let centre =
                    [Floats::load(simd, a, run), Floats::load(simd, b, run), Floats::load(simd, c, run)];
                let between = [
                    Floats::splat(simd, x) - centre[0],
                    Floats::splat(simd, y) - centre[1],
                    Floats::splat(simd, z) - centre[2],
                ];
                let r = Floats(simd, simd.sqrt_f32s(Floats::dot(between, between).1));
                let inverses = Floats(simd, simd.div_f32s(simd.splat_f32s(1.0), (r * (r + distance)).1));
                let inverse = inverses * (r + distance);
                let nearer = Floats::dot(centre, [between[0] + x, between[1] + y, between[2] + z]) * r;
                for axis in 0..3 {
                    (between[axis] * inverse).store(&mut out[axis], run);
                }
                inverse.store(&mut out[3], run);
                Floats::splat(simd, rest).minus(nearer, inverses).store(&mut out[DISTANCE], run);
            }
        }
        has_levels
    }

    #[inline(always)]
    fn finish<S: Simd, const DIPOLES: usize>(&mut self, simd: S, has_levels: bool) {
        self.distributions::<S, DIPOLES>(simd);
        for out in self.all.iter_mut().filter(|_| has_levels) {
            out.scale_to_level(self.grid, coefficients(DIPOLES));
        }
        match self.grid.stencil {
            SHORT if DIPOLES == 0 => self.spread::<S, DIPOLES, SHORT>(simd),
            _ => self.spread::<S, DIPOLES, DEGREES>(simd),
        }
    }

    /// Leaves the polynomial, times the masses over `4πR`, and the cumulants.
    #[inline(always)]
    fn distributions<S: Simd, const DIPOLES: usize>(&mut self, simd: S) {
        let Self { sources, targets, all, .. } = self;
        for (target, Stencils { coefficients: out, .. }) in targets.patches.iter().zip(&mut **all) {
            for run in 0..TILE / S::F32_LANES {
                let e = [
                    Floats::load(simd, &out[0], run),
                    Floats::load(simd, &out[1], run),
                    Floats::load(simd, &out[2], run),
                ];
                let inverse = Floats::load(simd, &out[3], run);
                let (a, b) = ((simd, &target.multipoles), (simd, &sources.multipoles, run));
                let (polynomial, cumulants) = match DIPOLES == 1 && sources.pole == Pole::Di {
                    true => distribution::<S, DIPOLES>((b, a), e, inverse),
                    false => distribution::<S, DIPOLES>((a, b), e, inverse),
                };
                let mass = Floats::load(simd, &sources.masses, run) * target.mass * inverse;
                for k in 0..coefficients(DIPOLES) {
                    (polynomial[k] * mass).store(&mut out[k], run);
                }
                cumulants[0].store(&mut out[VARIANCE], run);
                cumulants[1].store(&mut out[VARIANCE + 1], run);
            }
        }
    }

    /// Finds the first term, and spreads the moments about the stencil's middle over its shells.
    #[inline(always)]
    fn spread<S: Simd, const DIPOLES: usize, const STENCIL: usize>(&mut self, simd: S) {
        // Adding this rounds to a whole number, and leaves it in the last bits.
        const ROUNDER: f32 = (3 << 22) as f32;
        let (duals, innermost) = (&self.grid.narrow_duals, simd.splat_f32s(self.grid.innermost() as f32));
        for Stencils { coefficients: out, terms } in &mut *self.all {
            for run in 0..TILE / S::F32_LANES {
                let position = Floats::load(simd, &out[DISTANCE], run) - 0.5;
                let rounded = Floats(simd, simd.max_f32s(position.1, innermost)) + ROUNDER;
                let below =
                    simd.sub_u32s(simd.transmute_u32s_f32s(rounded.1), simd.splat_u32s(ROUNDER.to_bits()));
                let terms = &mut S::as_mut_simd_u32s(terms).0[run];
                *terms = simd.add_u32s(*terms, below);

                // The series of exp(mean·z + κ_2·z²/2 + κ_4·z⁴/24), and then that of its product with the polynomial.
                let (mean, variance) =
                    (position - (rounded - ROUNDER), Floats::load(simd, &out[VARIANCE], run));
                let fourth = Floats::load(simd, &out[VARIANCE + 1], run) * (1.0 / 6.0);
                let mut series = [mean; STENCIL];
                series[0] = Floats::splat(simd, 1.0);
                for n in 2..STENCIL {
                    let sum = (mean * series[n - 1]).plus(variance, series[n - 2]);
                    series[n] = if n < 4 { sum } else { sum.plus(fourth, series[n - 4]) } * (1.0 / n as f32);
                }
                let mut moments = series;
                for n in 0..STENCIL {
                    moments[n] = series[n] * Floats::load(simd, &out[0], run);
                    for k in 1..coefficients(DIPOLES) {
                        if k <= n {
                            moments[n] = moments[n].plus(series[n - k], Floats::load(simd, &out[k], run));
                        }
                    }
                }
                for shell in 0..STENCIL / 2 {
                    let mut parts = [moments[0] * duals[0][shell], moments[1] * duals[1][shell]];
                    for n in 2..STENCIL {
                        parts[n % 2] = parts[n % 2].plus(duals[n][shell], moments[n]);
                    }
                    (parts[0] + parts[1]).store(&mut out[shell], run);
                    (parts[0] - parts[1]).store(&mut out[STENCIL - 1 - shell], run);
                }
            }
        }
    }
}

impl Stencils {
    /// Moves each pair to its level, and turns so many `coefficients` and its cumulants into that level's spacing.
    #[inline(always)]
    fn scale_to_level(&mut self, grid: &Grid, coefficients: usize) {
        let (per_innermost, out, mut scales) =
            ((grid.innermost() as f32).recip(), &mut self.coefficients, [0.0; TILE]);
        for lane in 0..TILE {
            // The exponent tells the level.
            let exponent = (out[DISTANCE][lane] * per_innermost).to_bits() >> 23;
            let level = 127u32.saturating_sub(exponent).min(grid.levels as u32);
            self.terms[lane] = self.terms[lane].wrapping_sub(level.wrapping_mul(grid.per_level() as u32));
            scales[lane] = f32::from_bits(level.wrapping_add(127) << 23);
        }
        for (row, power) in
            (1..coefficients).zip(1..).chain([(VARIANCE, 2), (VARIANCE + 1, 4), (DISTANCE, 1)])
        {
            for _ in 0..power {
                out[row].iter_mut().zip(scales).for_each(|(number, scale)| *number *= scale);
            }
        }
    }
}
