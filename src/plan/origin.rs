//! The time at which a run starts. Inside the solver, all times count from there.

use crate::error::{Error, Place};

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

    /// The `error` in the user's time.
    pub fn date(self, mut error: Error) -> Error {
        if let Error::Overflow { time, .. }
        | Error::Growth { time, .. }
        | Error::Newton { time, .. }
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
