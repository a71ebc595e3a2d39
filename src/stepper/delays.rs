//! Constant delays. No step is longer than one, so `u(t - delay)` comes from the polynomials of finished steps.

use crate::algebra::all_finite;
use crate::algebra::piece::Piece;
use crate::error::{Error, Place, Result};
use crate::newton::{Callback, RealTerm};
use crate::stepper::problem::Prehistory;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

/// Times that differ by less than this share of them are the same.
const ROUNDING: f64 = 1e-13;
const MOST_ECHOES: usize = 256;

pub(crate) struct Delays<'a> {
    pub delays: Vec<f64>,
    prehistory: Prehistory<'a>,
    t0: f64,
    /// Of the march that is taking a step: its steps as far back as the longest delay, and its unknowns.
    pub past: VecDeque<Piece>,
    pub all: Vec<f64>,
}

impl<'a> Delays<'a> {
    pub fn new(delays: Vec<f64>, prehistory: Prehistory<'a>, t0: f64) -> Rc<RefCell<Self>> {
        Rc::new(RefCell::new(Self { delays, prehistory, t0, past: VecDeque::new(), all: Vec::new() }))
    }

    /// The user's `term`, as one of `u(t)` alone.
    pub fn supply(shared: &Rc<RefCell<Self>>, term: RealTerm<'a>) -> RealTerm<'a> {
        fn wrap<'a, Out: ?Sized + 'a>(
            shared: &Rc<RefCell<Delays<'a>>>,
            mut own: Callback<'a, Out>,
        ) -> Callback<'a, Out> {
            let (shared, mut arguments) = (shared.clone(), Vec::new());
            Box::new(move |t, u, out| {
                arguments.clear();
                arguments.extend(u);
                shared.borrow_mut().append_delayed(t, &mut arguments, u.len())?;
                own(t, &arguments, out)
            })
        }
        let [function, jacobian] = [term.function, term.jacobian].map(|own| own.map(|own| wrap(shared, own)));
        let entries = term.entries.map(|own| wrap(shared, own));
        RealTerm { function, jacobian, entries, is_autonomous: false, ..term }
    }

    fn append_delayed(&mut self, t: f64, out: &mut Vec<f64>, width: usize) -> Result<()> {
        for &delay in &self.delays {
            let (time, start, rounding) = (t - delay, out.len(), ROUNDING * (t.abs() + delay));
            let now = self.past.back().map_or(self.t0, |piece| piece.end);
            // Within rounding of the start, the side is that of the step.
            if time < self.t0 + rounding && now - delay < self.t0 - rounding {
                let time = time.min(self.t0.next_down()).min(self.t0 - f64::EPSILON * delay);
                (self.prehistory)(time, out).map_err(Error::callback(Place::Data(time)))?;
                if out.len() != start + width {
                    let expected = format!("a prehistory of {width} real numbers");
                    return Err(Error::shape(Place::Data(time), expected, out.len() - start));
                } else if !all_finite(&out[start..]) {
                    return Err(Error::NotFinite { place: Place::Data(time) });
                }
                continue;
            }
            let piece =
                self.past.get(self.past.partition_point(|piece| piece.end < time)).or(self.past.back());
            piece.into_iter().for_each(|own| own.evaluate(time.clamp(own.start, own.end), &mut self.all));
            out.extend(&self.all[..width]);
        }
        Ok(())
    }

    /// The times up to the `end` at which the start and the `jumps` come back, each time smoother by the `order`. Those that
    /// are past the `smoothness` of the method are left to the control of the steps.
    pub fn echoes(&self, jumps: &[f64], end: f64, (order, smoothness): (f64, f64)) -> Vec<f64> {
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
