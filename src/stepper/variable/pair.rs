//! A march, and a second one that follows in its steps with another order and other poles. Their difference estimates the global error:
//! that of each step, and all that the equation has made of the earlier ones.

use super::attempt::Acceptance;
use super::controller::Span;
use super::integrator::Integrator;
use super::problem::Problem;
use super::stops::Stops;
use super::tolerance::Tolerance;
use crate::algebra::features::is_apart;
use crate::error::{Error, Result};

/// The series of the second march may err so many times more, which gives it other poles.
const CHECK_ERROR: f64 = 4.0;
/// Its step may err by this share of the solution, within these multiples of the tolerance. Otherwise its solution has come to
/// differ, and it takes shorter steps, which are held to the last multiple.
const CHECK_SHARE: f64 = 0.03;
const CHECK_SLACKS: (f64, f64) = (30.0, 1e4);
const DIVIDED_SLACK: f64 = 10.0;
/// The first step after a jump is this share of the one that was due.
const AFTER_JUMP: f64 = 0.25;
/// The very first step fails for its singularity. Below this share of the longest, it is not searched for a break.
const SEARCHED_SHARE: f64 = 1.0 / 256.0;

pub(crate) struct Pair<'e> {
    pub main: Integrator<'e>,
    /// Gone once it has failed.
    check: Option<Integrator<'e>>,
    pub(super) stops: Stops,
    /// Whether each step goes to the next stop, whatever its error; and whether this one does, as it has a root.
    follows_grid: bool,
    is_whole: bool,
    /// The largest error of each component within the last step.
    pub estimate: Vec<f64>,
    /// The sizes that the error of a series is relative to. Under a shift they grow, even if the solution does not.
    envelope: Vec<f64>,
}

impl<'e> Pair<'e> {
    pub(super) fn new(main: Integrator<'e>, problem: &Problem<'_>, stops: Stops) -> Self {
        let (Integrator { history, tolerance, controller, .. }, m) = (&main, main.rule.stages);
        // Below four stages, one fewer would overrate the error by far.
        let (stages, zeros) = (if m < 4 { m + 1 } else { m - 1 }, vec![0.0; main.u().len()]);
        let tolerance = Tolerance::fixed(tolerance.relative, zeros.clone(), tolerance.parts);
        let mut check =
            Integrator::new(history.expansion.clone(), problem, stages, tolerance, controller.longest);
        check.history.target.error *= CHECK_ERROR;
        let (check, follows_grid, envelope) =
            (Some(check), problem.settings.control.follows_grid(), zeros.clone());
        Self { main, check, stops, follows_grid, is_whole: follows_grid, estimate: zeros, envelope }
    }

    /// At the start, and wherever the data have jumped.
    pub fn restart(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        self.main.restart(problem)?;
        self.check.iter_mut().try_for_each(|check| check.restart(problem))
    }

    /// The step that will be tried next; none at the end.
    pub fn next_span(&self) -> Option<Span> {
        let (stop, jumps) = self.stops.next()?;
        let end = stop.min(self.main.t + self.main.controller.longest * (1.0 + 1e-9));
        Some(if self.is_whole {
            self.main.span_to(end, stop, jumps)
        } else {
            self.main.next_span(stop, jumps)
        })
    }

    /// Tries that step. Returns whether it was taken.
    pub(super) fn attempt(&mut self, problem: &mut Problem<'_>, span: Span) -> Result<bool> {
        let acceptance = if self.is_whole { Acceptance::Within(f64::MAX) } else { Acceptance::Strict };
        let was_first = self.main.is_first;
        if !self.main.attempt(problem, span, acceptance)? {
            problem.stats.rejected_steps += 1;
            self.is_whole = false;
            return self.stop_at_break(problem, span).map(|()| false);
        }
        let (stages, (error, shift)) = (&self.main.stages, self.main.history.expansion.error());
        let rise = if shift > 0.0 { (shift * span.length).exp() } else { 0.0 };
        for (i, (estimate, size)) in self.estimate.iter_mut().zip(&mut self.envelope).enumerate() {
            *size = (rise * *size).max(stages.last[i].abs());
            let floor = stages.noise[i] + error * *size;
            *estimate = if was_first && !self.is_whole { floor.max(stages.errors[i]) } else { floor };
        }
        match self.follow(problem, span, was_first || self.is_whole) {
            Err(Error::Stalled { .. } | Error::Overflow { .. } | Error::NotFinite { .. }) => {
                self.check = None
            }
            outcome => outcome?,
        }
        if self.check.is_none() {
            self.estimate.fill(f64::INFINITY);
        }
        if let Some((_, jumps)) = self.stops.pass(span.end) {
            self.is_whole = self.follows_grid;
            if jumps && self.stops.next().is_some() {
                self.restart(problem)?;
                self.main.controller.proposal *= AFTER_JUMP;
            }
        }
        Ok(true)
    }

    /// If a step has failed at a jump or a kink that nobody has declared, the steps now end there.
    fn stop_at_break(&mut self, problem: &mut Problem<'_>, span: Span) -> Result<()> {
        if self.follows_grid
            || (self.main.steps == 0 && span.length < SEARCHED_SHARE * self.main.controller.longest)
        {
            return Ok(());
        }
        let Some(found) = self.main.find_break(problem, span)? else { return Ok(()) };
        // A step ends with the value from before a jump.
        let time = found.time.next_down();
        if is_apart(span.start, time) {
            self.stops.add_jump(time);
            self.main.controller.proposal = time - span.start;
        } else if found.is_jump && self.main.steps > 0 && time > span.start {
            // The data switch a few roundings later than was declared.
            [&mut self.main].into_iter().chain(&mut self.check).for_each(|integrator| integrator.t = time);
            self.restart(problem)?;
            self.main.controller.proposal = span.length;
        }
        Ok(())
    }

    /// Brings the second march to the end of the `span`: in one step, unless its solution has come to differ.
    fn follow(&mut self, problem: &mut Problem<'_>, span: Span, is_lenient: bool) -> Result<()> {
        let (Some(check), Integrator { tolerance, piece, stages, .. }) = (&mut self.check, &mut self.main)
        else {
            return Ok(());
        };
        check.tolerance.relative = tolerance.relative;
        check.tolerance.absolute.clone_from(&tolerance.absolute);
        let slack = (CHECK_SHARE / tolerance.relative).clamp(CHECK_SLACKS.0, CHECK_SLACKS.1);
        let mut next = (span, Acceptance::Guided(if is_lenient { f64::MAX } else { slack }, piece));
        let (mut times, (ours, theirs)) =
            (stages.times.iter().peekable(), stages.scratch.split_at_mut(stages.last.len()));
        while check.t < span.end {
            if check.attempt(problem, next.0, next.1)? {
                while let Some(&t) = times.next_if(|&&t| t <= check.t) {
                    piece.evaluate(t, ours);
                    check.piece.evaluate(t, &mut theirs[..ours.len()]);
                    for ((estimate, ours), theirs) in self.estimate.iter_mut().zip(&*ours).zip(&*theirs) {
                        *estimate = estimate.max((ours - theirs).abs());
                    }
                }
            }
            next = (check.next_span(span.end, span.is_open), Acceptance::Within(DIVIDED_SLACK));
        }
        Ok(())
    }
}
