//! A march, and a second one that follows in its steps with another order and other poles. Their difference estimates the global error:
//! that of each step, and all that the equation has made of the earlier ones.

use super::collocation::Root;
use super::controller::Span;
use super::integrator::Integrator;
use super::problem::Problem;
use super::stops::Stops;
use super::tolerance::Tolerance;
use crate::algebra::SLACK;
use crate::algebra::features::is_apart;
use crate::algebra::piece::Piece;
use crate::error::{Error, Result};
use std::collections::VecDeque;

/// The series of the second march may err so many times more, which gives it other poles.
const CHECK_ERROR: f64 = 4.0;
/// It divides a step that has no root, and gives up after so many attempts.
const MOST_PARTS: usize = 100;
/// The first step after a jump is this share of the one that was due.
const AFTER_JUMP: f64 = 0.25;
/// The very first step fails for its singularity. Below this share of the longest, it is not searched for a break.
const SEARCHED_SHARE: f64 = 1.0 / 256.0;

pub(crate) struct Pair<'e> {
    pub main: Integrator<'e>,
    /// Gone once it has failed.
    check: Option<Integrator<'e>>,
    /// Its steps, as far back as the delays reach.
    past: VecDeque<Piece>,
    pub(super) stops: Stops,
    /// Whether the step goes to the next stop whatever its error. On a grid that is followed, it does if it has a root.
    is_whole: bool,
    /// The largest error of each component within the last step.
    pub estimate: Vec<f64>,
    /// The sizes that the error of a series is relative to. Under a shift they grow, even if the solution does not.
    envelope: Vec<f64>,
}

impl<'e> Pair<'e> {
    pub(super) fn new(main: Integrator<'e>, problem: &Problem<'_>, stops: Stops) -> Self {
        let (Integrator { history, rule, tolerance, controller, .. }, zeros) =
            (&main, vec![0.0; main.u().len()]);
        // Below four stages, one fewer would overrate the error by far.
        let stages = if rule.stages < 4 { rule.stages + 1 } else { rule.stages - 1 };
        let tolerance = Tolerance::fixed(tolerance.relative, zeros.clone(), tolerance.parts);
        let mut check =
            Integrator::new(history.expansion.clone(), problem, stages, tolerance, controller.longest);
        check.history.target.error *= CHECK_ERROR;
        let (check, past, is_whole) = (Some(check), VecDeque::new(), problem.settings.control.follows_grid());
        Self { main, check, past, stops, is_whole, estimate: zeros.clone(), envelope: zeros }
    }

    /// At the start, and wherever the data have jumped.
    pub fn restart(&mut self, problem: &mut Problem<'_>) -> Result<()> {
        self.main.restart(problem)?;
        self.check.iter_mut().try_for_each(|check| check.restart(problem))
    }

    /// The step that will be tried next; none at the end.
    pub fn next_span(&self) -> Option<Span> {
        let (stop, jumps) = self.stops.next()?;
        let end = stop.min(self.main.t + self.main.controller.longest * (1.0 + SLACK));
        Some(if self.is_whole {
            self.main.span_to(end, stop, jumps)
        } else {
            self.main.next_span(stop, jumps)
        })
    }

    /// Tries that step. Returns whether it was taken.
    pub(super) fn attempt(&mut self, problem: &mut Problem<'_>, span: Span) -> Result<bool> {
        let was_first = self.main.first.is_next;
        if !self.main.attempt(problem, span, self.is_whole.then_some(f64::MAX))? {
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
        self.swap_pasts(problem);
        let has_followed = self.follow(problem, span);
        self.swap_pasts(problem);
        if matches!(has_followed, Err(Error::Overflow { .. } | Error::NotFinite { .. })) || !has_followed? {
            self.check = None;
            self.estimate.fill(f64::INFINITY);
        }
        if let Some((_, jumps)) = self.stops.pass(span.end) {
            self.is_whole = problem.settings.control.follows_grid();
            if jumps && self.stops.next().is_some() {
                self.restart(problem)?;
                self.main.controller.proposal *= AFTER_JUMP;
            }
        }
        Ok(true)
    }

    /// If a step has failed at a jump or a kink that nobody has declared, the steps now end there.
    fn stop_at_break(&mut self, problem: &mut Problem<'_>, span: Span) -> Result<()> {
        let is_singular = self.main.steps == 0 && span.length < SEARCHED_SHARE * self.main.controller.longest;
        if is_singular || problem.settings.control.follows_grid() {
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

    fn swap_pasts(&mut self, problem: &Problem<'_>) {
        problem
            .delays
            .iter()
            .for_each(|delays| std::mem::swap(&mut delays.borrow_mut().past, &mut self.past));
    }

    /// Brings the second march to the end of the `span`, in one step if that has a root. Returns whether it has got there.
    fn follow(&mut self, problem: &mut Problem<'_>, span: Span) -> Result<bool> {
        let Integrator { tolerance, piece, stages, .. } = &mut self.main;
        let Some(check) = &mut self.check else { return Ok(false) };
        check.tolerance.relative = tolerance.relative;
        check.tolerance.absolute.clone_from(&tolerance.absolute);
        let (ours, theirs) = stages.scratch[..2 * stages.last.len()].split_at_mut(stages.last.len());
        let mut end = span.end;
        for _ in 0..MOST_PARTS {
            let part = check.span_to(end, span.end, span.is_open);
            check.stages.last_noise.clone_from(&stages.noise);
            let searches = check.may_jump() || check.controller.is_at_floor(part);
            if check.solve(problem, part, Some(piece), searches)? != Root::Found {
                end = part.start.midpoint(end).max(part.start.next_up());
                continue;
            }
            check.accept(problem, part)?;
            for &t in stages.times.iter().filter(|&&t| part.start < t && t <= end) {
                piece.evaluate(t, ours);
                check.piece.evaluate(t, theirs);
                for ((estimate, ours), theirs) in self.estimate.iter_mut().zip(&*ours).zip(&*theirs) {
                    *estimate = estimate.max((ours - theirs).abs());
                }
            }
            if end == span.end {
                return Ok(true);
            }
            end = span.end.min(end + 2.0 * part.length);
        }
        Ok(false)
    }
}
