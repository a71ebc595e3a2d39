//! The classical recursion for apply-only kernels: its blocks, their contours, and what they cost.
//!
//! The steps are halved, and so on with each half. At each cut the steps behind it act on those ahead, with lags
//! up to some `P`. That is a product at each point of a contour for that block, whose `L > P` points obey
//!
//! ```text
//! λ^L ≤ aliasing,      ε·λ^(-P) ≤ noise.
//! ```
//!
//! Half of them are conjugates, so `N` steps of `m` stages take about `m·(L/P)·(N/2)·log₂N` products.
//!
//! Source: Hairer, Lubich and Schlichte, *Fast numerical solution of nonlinear Volterra convolution equations*.

use super::circle::Exponents;
use std::collections::BTreeMap;
use std::ops::Range;

/// Stretches of one depth differ by a step. From this length on, they share the contour of the longer.
const LEAST_SHARED: usize = 32;
/// `-P·ln λ` where no weights are left to alias. It only keeps the frequencies off the imaginary axis.
const SLIGHT_DAMPING: f64 = 1.0;

#[derive(Clone)]
pub(crate) struct Recursion {
    steps: usize,
    stages: usize,
    /// The last lag that has a weight.
    reach: usize,
    /// By rising lag.
    pub levels: Vec<Level>,
}

/// The blocks that share a contour.
#[derive(Clone)]
pub(crate) struct Level {
    /// `P`.
    pub lag: usize,
    /// `L/2`, and `-ln λ`.
    pub points: usize,
    pub rate: f64,
    blocks: usize,
}

/// The effect of some steps on those that follow them.
pub(crate) struct Block {
    pub behind: Range<usize>,
    pub ahead: Range<usize>,
    pub level: usize,
}

impl Recursion {
    /// For `steps` blocks of the convolution, and `lags` weights.
    pub(super) fn new(steps: usize, stages: usize, lags: usize, exponents: Exponents) -> Self {
        let mut recursion = Self { steps, stages, reach: lags.max(2) - 1, levels: Vec::new() };
        let (mut lengths, mut blocks) = (BTreeMap::from([(steps, 1)]), BTreeMap::new());
        for depth in 0..usize::BITS {
            for (length, count) in std::mem::take(&mut lengths).into_iter().filter(|&(length, _)| length > 1)
            {
                *blocks.entry(recursion.largest_lag(length, depth)).or_insert(0) += count;
                for half in [length.div_ceil(2), length / 2] {
                    *lengths.entry(half).or_insert(0) += count;
                }
            }
        }
        let Exponents { damping, aliasing } = exponents;
        let level = |(lag, blocks): (usize, usize)| {
            let points = ((lag as f64 * aliasing / damping).ceil() as usize).max(lag + 1).div_ceil(2);
            let unaliased = lags.max(lag + 1).div_ceil(2);
            if lags < steps && unaliased <= points {
                return Level { lag, points: unaliased, rate: SLIGHT_DAMPING / lag as f64, blocks };
            }
            Level { lag, points, rate: aliasing / (2 * points) as f64, blocks }
        };
        recursion.levels = blocks.into_iter().map(level).collect();
        recursion
    }

    /// `P` for a stretch of this `length`, which `depth` halvings have made.
    fn largest_lag(&self, length: usize, depth: u32) -> usize {
        let length = if length > LEAST_SHARED { self.steps.div_ceil(1 << depth) } else { length };
        length.div_ceil(2).min(self.reach) + (length / 2).min(self.reach) - 1
    }

    /// The blocks that act on `step`, the longest first.
    pub fn acting_on(&self, step: usize) -> Vec<Block> {
        let (mut stretch, mut depth, mut blocks) = (0..self.steps, 0, Vec::new());
        while stretch.len() > 1 && step < self.steps {
            let cut = stretch.start + stretch.len().div_ceil(2);
            if (cut..cut + self.reach).contains(&step) {
                let lag = self.largest_lag(stretch.len(), depth);
                blocks.push(Block {
                    behind: stretch.start.max(cut.saturating_sub(self.reach))..cut,
                    ahead: cut..stretch.end.min(cut + self.reach),
                    level: self.levels.partition_point(|level| level.lag < lag),
                });
            }
            (stretch, depth) = (if step < cut { stretch.start..cut } else { cut..stretch.end }, depth + 1);
        }
        blocks
    }

    /// The products of one block of a level.
    pub fn frequencies(&self, level: usize) -> usize {
        self.levels[level].points * self.stages
    }

    /// Those of the longest.
    pub(super) fn widest(&self) -> usize {
        self.levels.iter().map(|level| level.points * self.stages).max().unwrap_or(0)
    }

    pub fn products(&self) -> usize {
        self.levels.iter().enumerate().map(|(k, level)| level.blocks * self.frequencies(k)).sum()
    }

    /// About the products that are left if the recursion begins at `step`.
    pub fn products_from(&self, step: usize) -> f64 {
        let overdue: usize = self.acting_on(step).iter().map(|block| self.frequencies(block.level)).sum();
        overdue as f64 + self.products() as f64 * (1.0 - step as f64 / self.steps as f64)
    }

    /// How many values each level keeps, of at most `room` in all. Those of short blocks are used most often.
    pub fn kept(&self, mut room: usize) -> Vec<usize> {
        let keep = |(k, level): (usize, &Level)| {
            let kept = if level.blocks > 1 { self.frequencies(k).min(room) } else { 0 };
            room -= kept;
            kept
        };
        self.levels.iter().enumerate().map(keep).collect()
    }

    /// The values that are made, with `room` to keep so many.
    pub fn evaluations(&self, room: usize) -> usize {
        let spared =
            self.kept(room).into_iter().zip(&self.levels).map(|(kept, level)| kept * (level.blocks - 1));
        self.products() - spared.sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lag_within_reach_lies_in_one_block_whose_contour_holds_it() {
        for (steps, lags) in [(1, 1), (2, 2), (37, 37), (129, 129), (200, 11), (200, 2), (301, 90)] {
            let recursion = Recursion::new(steps, 1, lags, Exponents { damping: 10.0, aliasing: 15.0 });
            let mut products = 0;
            for step in 0..steps {
                let blocks = recursion.acting_on(step);
                for earlier in step.saturating_sub(lags - 1)..step {
                    assert_eq!(blocks.iter().filter(|block| block.behind.contains(&earlier)).count(), 1);
                }
                for Block { behind, ahead, level } in blocks {
                    let Level { lag, points, .. } = recursion.levels[level];
                    assert!(ahead.contains(&step) && ahead.end - 1 - behind.start <= lag && lag < 2 * points);
                    products += if ahead.start == step { points } else { 0 };
                }
            }
            assert_eq!(products, recursion.products());
        }
    }
}
