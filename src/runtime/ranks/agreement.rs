//! The same data on all ranks.
//!
//! Each rank calls the user's functions, whose results may differ in their last bits. All go on with those of the
//! first rank, so that no test of convergence comes out differently.

use super::group::Ranks;
use crate::error::{Error, Place, Result, require};

/// What one function's values may differ by, relative to its largest so far.
const SLACK: f64 = 1e-6;

/// For the values of one function.
pub(crate) struct Agreement {
    ranks: Ranks,
    largest: f64,
}

impl Agreement {
    pub fn new(ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), largest: 0.0 }
    }

    /// Replaces this rank's `values` at a `place`, unless a rank has an `error` instead. Values that are not finite on
    /// one rank are so on all.
    #[inline]
    pub fn settle(&mut self, place: Place, values: &mut [f64], error: Option<Error>) -> Result<()> {
        let Some(team) = &self.ranks.team else { return error.map_or(Ok(()), Err) };
        let not_finite =
            team.begin_unless(("agree", values.len()), error, values.iter().any(|x| !x.is_finite()))?;
        if (1..team.size).contains(&not_finite) {
            values.fill(f64::NAN);
            return Ok(());
        }
        let own = values.to_vec();
        team.wire.broadcast(values, 0);
        if not_finite > 0 {
            return Ok(());
        }
        self.largest = values.iter().fold(self.largest, |largest, x| largest.max(x.abs()));
        let are_close =
            own.iter().zip(&*values).all(|(own, first)| (own - first).abs() <= SLACK * self.largest);
        require(are_close, "ranks", || {
            format!(
                "{place} is not the same on rank {} as on rank 0; give each rank the whole problem, and seed any \
                 random numbers alike",
                team.rank
            )
        })
    }
}
