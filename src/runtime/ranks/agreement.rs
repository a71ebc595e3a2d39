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

    /// Replaces this rank's `values` at a `place`, unless a rank has an `error` instead. A value that is not finite on
    /// one rank is so on all.
    #[inline]
    pub fn settle(&mut self, place: Place, values: &mut [f64], error: Option<Error>) -> Result<()> {
        let outcome = error.map_or(Ok(()), Err);
        let Some(team) = &self.ranks.team else { return outcome };
        team.begin_unless(("agree", values.len()), outcome)?;
        let here = values.to_vec();
        // Adding -0 changes nothing, not even the sign of a zero.
        values.iter_mut().filter(|x| team.rank > 0 && x.is_finite()).for_each(|x| *x = -0.0);
        team.sum(values);
        if values.iter().any(|x| !x.is_finite()) {
            return Ok(());
        }
        self.largest = values.iter().fold(self.largest, |largest, x| largest.max(x.abs()));
        let are_close = here.iter().zip(&*values).all(|(x, first)| (x - first).abs() <= SLACK * self.largest);
        require(are_close, "ranks", || {
            format!(
                "{place} is not the same on rank {} as on rank 0; give each rank the whole problem, and seed any \
                 random numbers alike",
                team.rank
            )
        })
    }
}
