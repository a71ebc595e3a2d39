//! The time at which a run starts. Inside the solver, all times count from there.

use crate::error::{Error, Place, Result, require};

/// Times that were computed in two ways are the same if they differ by less than this share.
pub(crate) const SAME_TIME: f64 = 1e-14;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Origin {
    pub t0: f64,
    /// The end of the run, which `t0` plus the duration may miss by rounding.
    pub end: f64,
}

impl Origin {
    pub const ZERO: Self = Self { t0: 0.0, end: f64::INFINITY };

    /// The user's time. However little has `elapsed`, it is past `t0`, where data may be infinite.
    #[inline]
    pub fn at(self, elapsed: f64) -> f64 {
        match self.t0 {
            0.0 => elapsed,
            t0 if elapsed <= 0.0 => t0 + elapsed,
            t0 if elapsed == self.end - t0 => self.end,
            t0 => (t0 + elapsed).max(t0.next_up()),
        }
    }

    /// Refuses `times`, called `name`, that are not in order or not within the run.
    pub fn require_times(self, name: &'static str, times: &[f64]) -> Result<()> {
        let Self { t0, end } = self;
        if let Some(t) = times.iter().find(|t| !(t0..=end + SAME_TIME * end.abs()).contains(*t)) {
            return Err(Error::invalid(name, format!("{t} is outside the run, from {t0} to {end}")));
        }
        require(!times.is_empty() && times.is_sorted_by(|a, b| a < b), name, || {
            "give at least one time, and each later than the one before".into()
        })
    }

    /// The `error` in the user's time.
    pub fn date(self, mut error: Error) -> Error {
        if let Error::Overflow { time, .. }
        | Error::Growth { time, .. }
        | Error::Newton { time, .. }
        | Error::Stalled { time, .. }
        | Error::Callback {
            place: Place::Data(time) | Place::Reaction(time) | Place::Integrand(time),
            ..
        }
        | Error::NotFinite {
            place: Place::Data(time) | Place::Reaction(time) | Place::Integrand(time),
        }
        | Error::Shape {
            place: Place::Data(time) | Place::Reaction(time) | Place::Integrand(time),
            ..
        } = &mut error
        {
            *time = self.at(*time);
        }
        error
    }
}
