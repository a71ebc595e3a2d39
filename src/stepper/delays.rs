//! Constant delays. No step is longer than one, so `u(t - delay)` comes from the dense output of finished steps.

use super::data::Function;
use crate::algebra::piece::Piece;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Place, Result};
use crate::newton::{Callback, RealTerm};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

/// Times that differ by less than this share of them are the same.
pub(crate) const ROUNDING: f64 = 1e-13;
/// Sums of several delays multiply without bound. Past so many, the control of the steps has to find them.
const MOST_ECHOES: usize = 256;
/// A prehistory that misses the initial value by less than this share of it counts as continuous.
const CONTINUOUS: f64 = 1e-10;

pub(crate) type SharedDelays = Rc<RefCell<DelayedPast>>;

pub(crate) struct DelayedPast {
    pub delays: Vec<f64>,
    t0: f64,
    /// Whether `u` jumps at the start.
    pub has_jump: bool,
    /// Of the march that is taking a step: its steps as far back as the longest delay, the time that those count from, and
    /// room for all its unknowns. Outside a march there is no room, and `u` stands in for its past.
    pub past: VecDeque<Piece>,
    pub origin: f64,
    pub all: Vec<f64>,
}

/// The solution before the start, which has so many real components of so many `parts`.
struct Prehistory<'a> {
    function: Function<'a>,
    width: usize,
    parts: usize,
}

impl Prehistory<'_> {
    fn append(&mut self, time: f64, out: &mut Vec<f64>) -> Result<()> {
        let (first, place) = (out.len(), Place::Prehistory(time));
        (self.function)(time, out).map_err(Error::callback(place))?;
        if out.len() != first + self.width {
            let expected = format!("a prehistory of {} components", self.width / self.parts);
            return Err(Error::shape(place, expected, (out.len() - first) / self.parts));
        }
        if all_finite(&out[first..]) { Ok(()) } else { Err(Error::NotFinite { place }) }
    }
}

impl DelayedPast {
    /// Makes the user's `term` one of `u(t)` alone, for a run from the `initial` value at `t0`.
    pub fn supply<'a>(
        delays: Vec<f64>,
        prehistory: Function<'a>,
        term: RealTerm<'a>,
        initial: &[f64],
        t0: f64,
    ) -> Result<(SharedDelays, RealTerm<'a>)> {
        fn wrap<'a, Out: ?Sized + 'a>(
            shared: &(SharedDelays, Rc<RefCell<Prehistory<'a>>>),
            mut callback: Callback<'a, Out>,
        ) -> Callback<'a, Out> {
            let ((past, prehistory), mut arguments) = (shared.clone(), Vec::new());
            Box::new(move |t, u, out| {
                arguments.clear();
                arguments.extend(u);
                past.borrow_mut().append_delayed(t, &mut prehistory.borrow_mut(), &mut arguments)?;
                callback(t, &arguments, out)
            })
        }
        let mut prehistory = Prehistory { function: prehistory, width: initial.len(), parts: term.parts };
        let mut before = Vec::new();
        prehistory.append(just_before(t0, peak(&delays)), &mut before)?;
        let has_jump = before.iter().zip(initial).any(|(a, b)| (a - b).abs() > CONTINUOUS * peak(initial));
        let past = Self { delays, t0, has_jump, past: VecDeque::new(), origin: 0.0, all: Vec::new() };
        let shared = (Rc::new(RefCell::new(past)), Rc::new(RefCell::new(prehistory)));
        let term = RealTerm {
            function: term.function.map(|callback| wrap(&shared, callback)),
            jacobian: term.jacobian.map(|callback| wrap(&shared, callback)),
            entries: term.entries.map(|callback| wrap(&shared, callback)),
            is_autonomous: false,
            ..term
        };
        Ok((shared.0, term))
    }

    /// Forgets the past, for a march with so many `unknowns` whose times count from this `origin`.
    pub fn restart(&mut self, unknowns: usize, origin: f64) {
        self.past.clear();
        self.all.resize(unknowns, 0.0);
        self.origin = origin;
    }

    /// Takes a step, in place of any that it overlaps.
    pub fn push(&mut self, piece: &Piece) {
        let oldest = piece.start - peak(&self.delays);
        self.past.drain(..self.past.partition_point(|earlier| earlier.end < oldest));
        self.past.truncate(self.past.partition_point(|earlier| earlier.start < piece.start));
        self.past.push_back(piece.clone());
    }

    pub fn shortest(&self) -> f64 {
        self.delays.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// `out` holds `u(t)`.
    fn append_delayed(&mut self, t: f64, prehistory: &mut Prehistory<'_>, out: &mut Vec<f64>) -> Result<()> {
        let now = self.past.back().map_or(self.t0, |piece| self.origin + piece.end);
        for &delay in &self.delays {
            let (time, rounding) = (t - delay, ROUNDING * (t.abs() + delay));
            // Within rounding of the start, the side is that of the step.
            let is_before = time < self.t0 + rounding && now.min(t) - delay < self.t0 - rounding;
            let elapsed = time - self.origin;
            match self.past.get(self.past.partition_point(|piece| piece.end < elapsed)).or(self.past.back()) {
                _ if self.all.is_empty() => out.extend_from_within(..prehistory.width),
                _ if is_before => prehistory.append(time.min(just_before(self.t0, delay)), out)?,
                None => out.extend_from_within(..prehistory.width),
                Some(piece) => {
                    piece.evaluate(elapsed.clamp(piece.start, piece.end), &mut self.all);
                    out.extend(&self.all[..prehistory.width]);
                }
            }
        }
        Ok(())
    }

    /// The times up to the `end` at which the start and the `jumps` come back, each time smoother by the `order`. Those that
    /// are past the `smoothness` of the method are left to the control of the steps.
    pub fn echoes(&self, jumps: &[f64], end: f64, order: f64, smoothness: f64) -> Vec<f64> {
        let (mut all, mut latest) = (Vec::new(), [&[self.t0], jumps].concat());
        for round in 0..((smoothness / order).ceil() as usize).min(MOST_ECHOES) {
            let next = latest.iter().flat_map(|t| self.delays.iter().map(move |delay| t + delay));
            latest = next.filter(|&t| t < end).collect();
            latest.sort_by(f64::total_cmp);
            latest.dedup_by(|later, earlier| *later - *earlier <= ROUNDING * later.abs());
            if round > 0 && all.len() + latest.len() > MOST_ECHOES {
                break;
            }
            all.extend(&latest);
        }
        all
    }
}

/// The last time before `t0`, on the scale of a `delay`.
fn just_before(t0: f64, delay: f64) -> f64 {
    t0.next_down().min(t0 - f64::EPSILON * delay)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_sees_the_prehistory_and_then_the_finished_steps() {
        let delayed: Callback<'_> = Box::new(|_, u, out| {
            out[0] = u[1];
            Ok(())
        });
        let term = RealTerm { function: Some(delayed), ..RealTerm::identity(1) };
        let prehistory = Box::new(|t, out: &mut Vec<f64>| {
            out.push(t);
            Ok(())
        });
        let (past, mut term) = DelayedPast::supply(vec![2.0], prehistory, term, &[7.0], 10.0).unwrap();
        let mut at = |t: f64| {
            let mut value = [0.0];
            term.evaluate(&[t], &[0.0], &mut value).map(|()| value[0]).unwrap()
        };
        past.borrow_mut().restart(1, 10.0);
        assert_eq!(at(11.0), 9.0);
        past.borrow_mut().push(&Piece { start: 0.0, end: 2.0, coefficients: vec![8.0, 1.0] });
        assert_eq!((at(12.0), at(13.5)), (7.0, 8.5));
        assert!(past.borrow().has_jump && past.borrow().echoes(&[], 15.0, 1.0, 4.0) == [12.0, 14.0]);
    }
}
