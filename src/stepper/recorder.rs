//! Takes the steps of a run as they come, watches for its event, and keeps what was asked for.

use super::problem::Watch;
use super::solution::Solution;
use super::timeline::Timeline;
use crate::algebra::peak;
use crate::algebra::piece::{MOST_TERMS, Piece};
use crate::error::{Error, Place, Result};
use crate::plan::Stats;
use crate::plan::settings::Settings;

/// The points of a step at which the event is tested, for each degree of its polynomial.
const EVENT_TESTS: usize = 2;

pub(crate) struct Recorder<'w> {
    settings: Settings,
    watch: Watch<'w>,
    /// The real components that the user sees, which are the first.
    width: usize,
    /// Every so many steps are kept; none with `t_eval`.
    stride: Option<usize>,
    is_dense: bool,
    values: Vec<f64>,
    timeline: Timeline,
    /// The steps until the next one that is kept, and the latest one unless it is.
    skips: usize,
    pending: Option<f64>,
    latest: [Vec<f64>; 2],
    /// The sign of the event when it was last not zero.
    side: f64,
    /// The zeros that it has yet to pass, and whether it has been zero since the start.
    passes: usize,
    starts_at_zero: bool,
    all: Vec<f64>,
    /// The bytes that the memory limit has been checked for.
    afforded: usize,
}

impl<'w> Recorder<'w> {
    /// For a system of `dimension` real unknowns.
    pub fn new(settings: &Settings, watch: Watch<'w>, width: usize, dimension: usize) -> Self {
        let control = &settings.control;
        let every = control.keep_every.unwrap_or(if watch.callback.is_some() { usize::MAX } else { 1 });
        let stride = control.t_eval.is_none().then_some(every);
        Self {
            is_dense: control.dense_output.unwrap_or(control.is_adaptive && stride == Some(1)),
            settings: settings.clone(),
            passes: watch.terminal.map_or(0, |count| count - 1),
            starts_at_zero: false,
            watch,
            width,
            stride,
            values: Vec::new(),
            timeline: Timeline::default(),
            skips: 0,
            pending: None,
            latest: Default::default(),
            side: 0.0,
            all: vec![0.0; dimension],
            afforded: 0,
        }
    }

    /// Keeps the later steps from the callback, since they are not within the tolerance.
    pub fn mute(&mut self) {
        self.watch.callback = None;
    }

    pub fn has_ended(&self) -> bool {
        self.timeline.event.is_some()
    }

    /// Refuses an output that is known not to fit, in a run of so many `steps`.
    pub fn afford(&self, steps: usize) -> Result<()> {
        let times = self.settings.control.t_eval.as_ref().map_or(0, |own| own.len());
        let count = self.stride.map_or(times, |stride| steps / stride + 2);
        let dense = if self.is_dense { steps * MOST_TERMS } else { 0 };
        self.settings.afford(16.0 * (count + dense) as f64 * (self.width + 1) as f64)
    }

    /// The start. A solution that is infinite there is kept only on request.
    pub fn begin(&mut self, u: &[f64], errors: Option<&[f64]>) -> Result<()> {
        let t0 = self.settings.origin.t0;
        if self.settings.control.t_eval.as_ref().is_some_and(|times| times[0] == t0) {
            self.keep(t0, u, errors)?;
        }
        if !peak(&u[..self.width]).is_finite() {
            // The count of the steps goes on from here all the same.
            self.skips = self.stride.map_or(0, |stride| if stride == usize::MAX { 0 } else { stride - 1 });
        } else {
            self.side = self.event_at(t0, Some(u))?;
            self.starts_at_zero = self.side == 0.0;
            self.step(t0, u, errors)?;
        }
        Ok(())
    }

    /// The end of a step, or of the run at its event.
    #[inline]
    pub fn step(&mut self, t: f64, u: &[f64], errors: Option<&[f64]>) -> Result<()> {
        let u = &u[..self.width];
        if let (Some(stride), 0) = (self.stride, self.skips) {
            self.keep(t, u, errors)?;
            (self.skips, self.pending) = (stride - 1, None);
        } else if self.stride.is_some() {
            (self.skips, self.pending) = (self.skips - 1, Some(t));
            for (own, new) in self.latest.iter_mut().zip([u, errors.map_or(&[], |own| &own[..u.len()])]) {
                own.clear();
                own.extend_from_slice(new);
            }
        }
        let Some(callback) = &mut self.watch.callback else { return Ok(()) };
        callback(t, u).map_err(Error::callback(Place::Callback(t)))
    }

    /// A whole step with its `errors`. Its end counts as a step if it `is_listed`.
    pub fn take(&mut self, piece: &Piece, errors: &[f64], is_listed: bool) -> Result<()> {
        let end = self.find_event(piece)?;
        if self.is_dense {
            let knots = &mut self.timeline.knots;
            knots.extend([piece.start, piece.end].into_iter().skip(knots.len().min(1)));
            let terms = piece.coefficients.chunks_exact(self.all.len());
            terms.for_each(|own| self.timeline.coefficients.extend(&own[..self.width]));
            self.afford_more()?;
        }
        let (mut all, times) = (std::mem::take(&mut self.all), self.settings.control.t_eval.clone());
        let (done, is_last) = (self.timeline.times.len(), end == self.settings.origin.end);
        for &t in times.iter().flat_map(|own| &own[done..]).take_while(|&&t| t <= end || is_last) {
            piece.evaluate(t, &mut all);
            self.keep(t, &all, Some(errors))?;
        }
        piece.evaluate(end, &mut all);
        if is_listed || self.has_ended() || is_last {
            self.is_dense.then(|| self.count_error(errors));
            self.step(end, &all, Some(errors))?;
        }
        self.all = all;
        Ok(())
    }

    fn count_error(&mut self, errors: &[f64]) {
        let estimate = self.timeline.error_estimate.get_or_insert(0.0);
        *estimate = estimate.max(peak(&errors[..self.width]));
    }

    fn keep(&mut self, t: f64, u: &[f64], errors: Option<&[f64]>) -> Result<()> {
        self.timeline.times.push(t);
        self.values.extend(&u[..self.width]);
        if let Some(errors) = errors {
            self.timeline.errors.extend(&errors[..self.width]);
            self.count_error(errors);
        }
        self.afford_more()
    }

    /// Before the vectors double.
    fn afford_more(&mut self) -> Result<()> {
        let Timeline { times, errors, knots, coefficients, .. } = &self.timeline;
        let bytes = 8 * (self.values.len() + times.len() + errors.len() + knots.len() + coefficients.len());
        if bytes > self.afforded {
            self.afforded = bytes + bytes / 8;
            self.settings.afford(2.0 * self.afforded as f64).map_err(|error| match error {
                Error::Memory { limit, .. } => Error::invalid("memory_limit", format!(
                    "the steps so far fill its {limit} bytes; keep fewer, by t_eval, keep_every or no dense_output"
                )),
                other => other,
            })?;
        }
        Ok(())
    }

    /// At `u`, or else at the values in hand.
    fn event_at(&mut self, t: f64, u: Option<&[f64]>) -> Result<f64> {
        let Some(event) = &mut self.watch.event else { return Ok(0.0) };
        let value =
            event(t, &u.unwrap_or(&self.all)[..self.width]).map_err(Error::callback(Place::Event(t)))?;
        if value.is_nan() { Err(Error::NotFinite { place: Place::Event(t) }) } else { Ok(value) }
    }

    /// The time of the event if it is within this step, by bisection, and else the end of the step.
    #[inline]
    pub fn find_event(&mut self, piece: &Piece) -> Result<f64> {
        if self.watch.event.is_none() {
            return Ok(piece.end);
        }
        let (tests, mut before) =
            ((EVENT_TESTS * (piece.coefficients.len() / self.all.len() - 1)).saturating_sub(1), piece.start);
        for k in (0..tests).rev() {
            let mut after = piece.end - (piece.end - piece.start) * k as f64 / tests as f64;
            piece.evaluate(after, &mut self.all);
            let (value, side) = (self.event_at(after, None)?, self.side);
            let crosses =
                side != 0.0 && value * side.signum() <= 0.0 && self.watch.direction * side.signum() <= 0.0;
            if value != 0.0 && std::mem::take(&mut self.starts_at_zero) && self.watch.direction * value >= 0.0
            {
                self.passes = self.passes.saturating_sub(1);
            } else if crosses && self.passes > 0 {
                (self.passes, self.side, before) = (self.passes - 1, value, after);
                continue;
            } else if crosses {
                for _ in 0..64 {
                    let middle = 0.5 * (before + after);
                    piece.evaluate(middle, &mut self.all);
                    *if self.event_at(middle, None)? * side.signum() > 0.0 {
                        &mut before
                    } else {
                        &mut after
                    } = middle;
                }
                after = after.max(piece.start.next_up());
                piece.evaluate(after, &mut self.all);
                self.timeline.event = Some((after, self.all[..self.width].to_vec()));
                return Ok(after);
            }
            (self.side, before) = (if value == 0.0 { side } else { value }, after);
        }
        Ok(piece.end)
    }

    /// The time and the values of the event.
    pub fn event(&self) -> Option<(f64, Vec<f64>)> {
        self.timeline.event.clone()
    }

    /// What has been kept so far, and the latest step.
    pub fn solution(&self, stats: Stats) -> Solution {
        self.assemble(self.values.clone(), self.timeline.clone(), stats)
    }

    pub fn into_solution(mut self, stats: Stats) -> Solution {
        let (values, timeline) = (std::mem::take(&mut self.values), std::mem::take(&mut self.timeline));
        self.assemble(values, timeline, stats)
    }

    fn assemble(&self, mut values: Vec<f64>, mut timeline: Timeline, stats: Stats) -> Solution {
        if let Some(t) = self.pending {
            let [u, errors] = &self.latest;
            timeline.times.push(t);
            values.extend(u);
            timeline.errors.extend(errors);
            timeline.error_estimate = timeline
                .error_estimate
                .into_iter()
                .chain((!errors.is_empty()).then(|| peak(errors)))
                .reduce(f64::max);
        }
        Solution::on_timeline(self.width, values, timeline, stats)
    }
}
