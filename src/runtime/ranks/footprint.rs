//! The memory of a rank, for any number of ranks.

use std::ops::{Add, Mul};

/// No machine has more, so more are no remedy.
const MOST_RANKS: f64 = 1e6;

/// In bytes: `alone` for one process, and at most `common + split/P` on each of `P` ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Footprint {
    pub alone: f64,
    pub common: f64,
    pub split: f64,
}

impl Footprint {
    /// What is dealt out in pieces, the largest of which is this part of the whole.
    pub fn split(bytes: f64, largest_piece: f64) -> Self {
        // Each piece goes to the rank that has least, so none is more than one piece ahead.
        Self { alone: bytes, common: bytes * largest_piece, split: bytes * (1.0 - largest_piece) }
    }

    /// What only several ranks need.
    pub fn of_messages(bytes: f64) -> Self {
        Self { common: bytes, ..Self::default() }
    }

    pub fn per_rank(self, ranks: usize) -> f64 {
        if ranks <= 1 { self.alone } else { self.common + self.split / ranks as f64 }
    }

    /// The fewest ranks on which this is within a `limit` that one process exceeds.
    pub fn ranks_within(self, limit: f64) -> Option<usize> {
        let ranks = (self.split / (limit - self.common)).ceil().max(2.0);
        (self.common < limit && ranks < MOST_RANKS).then_some(ranks as usize)
    }

    /// Of two phases.
    pub fn max(self, other: Self) -> Self {
        self.with(other, f64::max)
    }

    pub fn min(self, other: Self) -> Self {
        if self.alone <= other.alone { self } else { other }
    }

    fn with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            alone: combine(self.alone, other.alone),
            common: combine(self.common, other.common),
            split: combine(self.split, other.split),
        }
    }
}

/// What every rank holds whole.
impl From<f64> for Footprint {
    fn from(bytes: f64) -> Self {
        Self::split(bytes, 1.0)
    }
}

impl<Other: Into<Footprint>> Add<Other> for Footprint {
    type Output = Self;

    fn add(self, other: Other) -> Self {
        self.with(other.into(), f64::add)
    }
}

impl Mul<f64> for Footprint {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self.with(self, |bytes, _| bytes * factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ranks_that_are_advised_are_the_fewest_that_fit() {
        let memory = Footprint::split(1000.0, 0.01) + 50.0;
        for limit in [70.0, 100.0, 333.0, 1049.0] {
            assert_eq!(memory.ranks_within(limit), (2..200).find(|&ranks| memory.per_rank(ranks) <= limit));
        }
        assert_eq!(memory.ranks_within(60.0), None);
    }
}
