//! Two solutions on equal steps, of which one has a whole multiple of the other's.

use super::steps::Pieces;
use crate::algebra::piece::evaluate;
use crate::algebra::{TINY, peak};
use crate::error::Result;
use crate::plan::control::Control;
use crate::stepper::solution::Solution;
use crate::stepper::variable::MOTION_SHARE;
use std::ops::RangeInclusive;

/// Where in each fine step the two are compared. The first of these sees a singular start.
const POSITIONS: [f64; 3] = [0.04, 0.5, 1.0];
/// The errors of a singular start fall by more than this within two steps.
const STEEP_FALL: f64 = 30.0;
/// No march is closer than this share of a value.
const FLOOR: f64 = 1e-12;
/// The errors of a system with more real components are those of its norm, and cannot follow each one's size...
pub(crate) const FEW_COMPONENTS: usize = 62;
/// ...so that none counts as smaller than this share of the largest.
const QUIETEST: f64 = 1e-3;
/// A solution that has hardly moved is held no closer than so many times the [`FLOOR`].
const ABOVE_FLOOR: f64 = 1e2;

/// The error that each component may have: `absolute + relative·|u|`.
#[derive(Clone)]
pub(crate) struct Goal {
    pub absolute: Vec<f64>,
    relative: f64,
    /// What each component's rounding is relative to.
    pub peaks: Vec<f64>,
    /// How far the solution moves in the first sixteenth of the run, relative to its size there.
    pub early_motion: f64,
    parts: usize,
}

impl Goal {
    /// For a `solution` up to the grid point `last`, with so many `parts` to a number.
    pub fn new(solution: &Solution, last: usize, control: &Control, parts: usize) -> Result<Self> {
        let (d, rtol) = (solution.width, control.rtol());
        let (mut peaks, mut shifts) = (vec![0f64; d], vec![0f64; d]);
        let mut motion_in = |points: RangeInclusive<usize>| {
            for (u, i) in points.flat_map(|n| (0..d).map(move |i| (solution.at(n), i))) {
                peaks[i] = peaks[i].max(size_of(u, i, parts));
                shifts[i] = shifts[i].max((u[i] - solution.at(0)[i]).abs());
            }
            shifts.iter().zip(&peaks).fold(0f64, |most, (shift, size)| most.max(shift / size))
        };
        let (early_motion, motion) = (motion_in(0..=last / 16), motion_in(last / 16..=last));
        let least = if d > FEW_COMPONENTS { QUIETEST * peak(&peaks) } else { 0.0 };
        peaks.iter_mut().for_each(|size| *size = size.max(least));
        if let Some(absolute) = control.atol(d, parts)? {
            let absolute = absolute.iter().zip(&peaks).map(|(atol, size)| atol.max(FLOOR * size)).collect();
            return Ok(Self { absolute, relative: rtol, peaks, early_motion, parts });
        }
        // Waves pass through zero and fall silent, so by default each component is held to its own peak.
        let relative = 0.5 * rtol.min((MOTION_SHARE * motion).max(ABOVE_FLOOR * FLOOR));
        Ok(Self {
            absolute: peaks.iter().map(|size| relative * size).collect(),
            relative,
            peaks,
            early_motion,
            parts,
        })
    }

    /// Of component `i`, where that has this `size`.
    pub fn allowed(&self, i: usize, size: f64) -> f64 {
        (self.absolute[i] + self.relative * size).max(TINY)
    }
}

fn size_of(u: &[f64], i: usize, parts: usize) -> f64 {
    peak(&u[i - i % parts..][..parts])
}

/// For each coarse step, by components: their largest difference, and the error that is allowed.
pub(crate) struct Comparison {
    pub gaps: Vec<f64>,
    pub allowed: Vec<f64>,
    width: usize,
}

impl Comparison {
    pub fn new(coarse: &Solution, fine: &Solution, goal: &Goal) -> Self {
        let (d, steps, ratio) = (fine.width, coarse.steps, fine.steps / coarse.steps);
        let (mut pieces, mut finer) = (Pieces::new(coarse), Pieces::new(fine));
        let [mut gaps, mut sizes] = [(); 2].map(|()| vec![0f64; steps * d]);
        let (mut ours, mut theirs) = (vec![0.0; d], vec![0.0; d]);
        for (j, (gaps, sizes)) in gaps.chunks_exact_mut(d).zip(sizes.chunks_exact_mut(d)).enumerate() {
            let piece = pieces.of_step(j);
            for n in 0..ratio {
                let part = finer.of_step(j * ratio + n);
                for x in POSITIONS {
                    evaluate(&piece.coefficients, (n as f64 + x) / ratio as f64, &mut ours);
                    evaluate(&part.coefficients, x, &mut theirs);
                    (0..d).for_each(|i| gaps[i] = gaps[i].max((ours[i] - theirs[i]).abs()));
                }
                (0..d).for_each(|i| sizes[i] = sizes[i].max(size_of(&theirs, i, goal.parts)));
            }
        }
        let around = |j: usize, i: usize| {
            (j.saturating_sub(1)..steps.min(j + 2)).fold(0f64, |size, j| size.max(sizes[j * d + i]))
        };
        let allowed = (0..steps * d).map(|k| goal.allowed(k % d, around(k / d, k % d))).collect();
        Self { gaps, allowed, width: d }
    }

    /// Whether a component errs far more in the first step than soon after, and by more than variable steps would let it.
    pub fn has_singular_start(&self, fine: &Solution, goal: &Goal) -> bool {
        let (d, first) = (self.width, fine.at(1));
        let allowed =
            |i: usize| 2.0 * goal.relative * (size_of(first, i, goal.parts) + QUIETEST * goal.peaks[i]);
        (0..d).any(|i| {
            self.gaps[i] > allowed(i).max(STEEP_FALL * self.gaps[2 * d + i]).max(FLOOR * goal.peaks[i])
        })
    }

    /// For each coarse step, the largest difference in units of the tolerance. Those within the `noise` do not count.
    pub fn excesses(&self, noise: f64) -> Vec<f64> {
        let steps = self.gaps.chunks_exact(self.width).zip(self.allowed.chunks_exact(self.width));
        steps
            .map(|(gaps, allowed)| {
                gaps.iter().zip(allowed).fold(0f64, |most, (gap, allowed)| most.max(gap / allowed.max(noise)))
            })
            .collect()
    }
}
