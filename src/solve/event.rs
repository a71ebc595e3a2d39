//! Finds the zero of an event on the dense output of a step.

use super::problem::Event;
use crate::algebra::piece::Piece;
use crate::error::{Error, Place, Result};
use crate::runtime::ranks::{Agreement, Ranks};

/// Enough to reach the rounding of the time.
const BISECTIONS: usize = 64;

pub(super) struct Search<'a> {
    event: Event<'a>,
    agreement: Agreement,
    /// The real components that the user sees.
    width: usize,
    /// The event's value when that was last not zero.
    side: f64,
    /// The zeros that it has yet to pass, and whether it has been zero since the start.
    passes: usize,
    starts_at_zero: bool,
}

impl<'a> Search<'a> {
    pub fn new(event: Event<'a>, ranks: &Ranks, width: usize) -> Option<Self> {
        let agreement = Agreement::new(ranks);
        event.function.is_some().then_some(Self {
            event,
            agreement,
            width,
            side: 0.0,
            passes: 0,
            starts_at_zero: false,
        })
    }

    /// With the first value that can be trusted.
    pub fn begin(&mut self, t: f64, u: &[f64]) -> Result<()> {
        self.side = self.value(t, u)?;
        self.starts_at_zero = self.side == 0.0;
        self.passes = self.event.terminal.map_or(0, |count| count - 1);
        Ok(())
    }

    /// That of the first rank.
    fn value(&mut self, t: f64, u: &[f64]) -> Result<f64> {
        let (place, mut value) = (Place::Event(t), [0.0]);
        let outcome = self
            .event
            .function
            .iter_mut()
            .try_for_each(|event| event(t, &u[..self.width]).map(|new| value = [new]));
        self.agreement.settle(place, &mut value, outcome.err().map(Error::callback(place)))?;
        if value[0].is_nan() { Err(Error::NotFinite { place }) } else { Ok(value[0]) }
    }

    /// Whether the event has the same sign at `t` as before.
    #[inline]
    pub fn stays(&mut self, t: f64, u: &[f64]) -> Result<bool> {
        Ok(self.side != 0.0 && self.value(t, u)? * self.side.signum() > 0.0)
    }

    /// The time at which the event ends the run, if one of so many `tests` in this step shows it. `u` is room for its values.
    pub fn find(&mut self, piece: &Piece, tests: usize, u: &mut [f64]) -> Result<Option<f64>> {
        let (mut before, direction) = (piece.start, self.event.direction);
        for k in (0..tests).rev() {
            let mut after = piece.end - (piece.end - piece.start) * k as f64 / tests as f64;
            piece.evaluate(after, u);
            let (value, side) = (self.value(after, u)?, self.side);
            let crosses = side != 0.0 && value * side.signum() <= 0.0 && direction * side.signum() <= 0.0;
            if value != 0.0 && std::mem::take(&mut self.starts_at_zero) && direction * value >= 0.0 {
                self.passes = self.passes.saturating_sub(1);
            } else if crosses && self.passes > 0 {
                (self.passes, self.side, before) = (self.passes - 1, value, after);
                continue;
            } else if crosses {
                for _ in 0..BISECTIONS {
                    let middle = before.midpoint(after);
                    piece.evaluate(middle, u);
                    *(if self.stays(middle, u)? { &mut before } else { &mut after }) = middle;
                }
                return Ok(Some(after.max(piece.start.next_up())));
            }
            (self.side, before) = (if value == 0.0 { side } else { value }, after);
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_zeros_in_the_given_direction_are_counted() {
        let find = |direction, terminal| {
            let event = Event { function: Some(Box::new(|_, u| Ok(u[0].sin()))), direction, terminal };
            let mut search = Search::new(event, &Ranks::default(), 1).unwrap();
            search.begin(1.0, &[1.0]).unwrap();
            let time = Piece { start: 1.0, end: 11.0, coefficients: vec![6.0, 5.0] };
            search
                .find(&time, 10, &mut [0.0])
                .unwrap()
                .map(|t| (1e12 * t / std::f64::consts::PI).round() / 1e12)
        };
        assert_eq!(
            [find(0.0, None), find(1.0, None), find(-1.0, Some(2)), find(1.0, Some(2))],
            [Some(1.0), Some(2.0), Some(3.0), None]
        );
    }
}
