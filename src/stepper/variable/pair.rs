//! A march, and a second one that follows in its steps with another order and other poles. Their difference estimates the global error:
//! that of each step, and all that the equation has made of the earlier ones.

use super::attempt::Duty;
use super::course::Course;
use super::defect::NOISE_MARGIN;
use super::integrator::Integrator;
use super::pace::Span;
use super::system::System;
use super::tolerance::Tolerance;
use crate::algebra::features::{is_apart, resolution};
use crate::error::{Error, Result};
use crate::weights::exponentials::Expansion;

/// No layer that is left unresolved is thicker than this share of the run.
const THIN: f64 = 1e-7;

pub(crate) struct Pair<'e> {
    pub main: Integrator<'e>,
    /// Gone once it has failed.
    check: Option<Integrator<'e>>,
    course: Course,
    /// Whether a step of a fixed course had no root, so that the control leads to the next stop.
    is_divided: bool,
    /// The largest error of each component within the last step.
    pub estimate: Vec<f64>,
    /// Whether that step lies in a layer that no step resolves, at an infinite start or next to a jump.
    pub is_in_layer: bool,
    /// Whether the solution changes by more than its tolerance there within the rounding of the time.
    pub is_blurred: bool,
    /// The sizes that the error of a series is relative to. Under a shift they grow, even if the solution does not.
    envelope: Vec<f64>,
    values: [Vec<f64>; 2],
}

impl<'e> Pair<'e> {
    pub fn new(
        expansion: &'e Expansion<'e>,
        system: &System<'_>,
        (stages, tolerance): (usize, Tolerance),
        course: Course,
        longest: f64,
    ) -> Self {
        // Below four stages, one fewer would overrate the error by far.
        let mut check = Integrator::new(
            expansion,
            system,
            if stages < 4 { stages + 1 } else { stages - 1 },
            Tolerance::fixed(tolerance.relative, tolerance.absolute.clone(), tolerance.parts),
            longest,
        );
        check.memory.target.error *= 4.0;
        let zeros = vec![0.0; expansion.dimension];
        Self {
            main: Integrator::new(expansion, system, stages, tolerance, longest),
            check: Some(check),
            course,
            is_divided: false,
            values: [zeros.clone(), zeros.clone()],
            envelope: zeros.clone(),
            estimate: zeros,
            is_in_layer: false,
            is_blurred: false,
        }
    }

    /// At the start, and wherever the data have jumped.
    pub fn restart(&mut self, system: &mut System<'_>) -> Result<()> {
        [&mut self.main]
            .into_iter()
            .chain(&mut self.check)
            .try_for_each(|integrator| integrator.restart(system))
    }

    /// The step that will be tried next; none at the end.
    pub fn next_span(&self) -> Option<Span> {
        let (stop, jumps) = self.course.next()?;
        let is_whole = self.course.is_fixed && !self.is_divided;
        let end = stop.min(self.main.t + self.main.pace.longest * (1.0 + 1e-9));
        Some(if is_whole { self.main.span_to(end, stop, jumps) } else { self.main.next_span(stop, jumps) })
    }

    /// Whether the last step ended on a stop, or else the course is not fixed.
    pub fn is_on_course(&self) -> bool {
        !self.course.is_fixed || self.course.latest == self.main.t
    }

    /// Tries that step. Returns whether it was taken.
    pub fn attempt(&mut self, system: &mut System<'_>, span: Span) -> Result<bool> {
        let (was_fresh, is_whole) = (self.main.is_fresh, self.course.is_fixed && !self.is_divided);
        if !self.main.attempt(
            system,
            span,
            if is_whole { Duty::Following(f64::MAX, None) } else { Duty::Leading },
        )? {
            system.stats.rejected_steps += 1;
            self.is_divided = true;
            self.stop_at_break(system, span)?;
            return Ok(false);
        }
        let Integrator { errors, stages, memory, .. } = &self.main;
        let (error, shift) = memory.expansion.error();
        let rise = if shift > 0.0 { (shift * span.length).exp() } else { 0.0 };
        for (i, (estimate, size)) in self.estimate.iter_mut().zip(&mut self.envelope).enumerate() {
            *size = (rise * *size).max(stages.last[i].abs());
            let floor = stages.noise[i] + error * *size;
            *estimate = if was_fresh && !is_whole { floor.max(errors[i]) } else { floor };
        }
        match self.follow(system, span, was_fresh || is_whole) {
            Err(Error::Stalled { .. } | Error::Overflow { .. } | Error::NotFinite { .. }) => {
                self.check = None
            }
            outcome => outcome?,
        }
        if self.check.is_none() {
            self.estimate.fill(f64::INFINITY);
        }
        let Integrator { stages, forced, memory, .. } = &self.main;
        let is_blurred = |i: usize| {
            let rise = stages.increments[i..]
                .iter()
                .step_by(self.estimate.len())
                .fold(0f64, |most, own| most.max(own.abs()));
            10.0 * rise * resolution(span.end) > stages.allowed[i] * span.length
        };
        let thin = THIN * memory.expansion.target.duration;
        let is_thin = span.length < thin;
        let is_early = forced.is_some_and(|(end, length)| {
            span.end - end < thin.min(length / self.main.tolerance.relative.powi(2))
        });
        self.is_blurred = is_thin && (0..self.estimate.len()).any(is_blurred);
        self.is_in_layer = self.is_blurred || (is_thin && is_early);
        if let Some((_, jumps)) = self.course.pass(span.end) {
            self.is_divided = false;
            if jumps && self.course.next().is_some() {
                self.restart(system)?;
                self.main.pace.proposal *= 0.25;
            }
        }
        Ok(true)
    }

    /// If a step has failed at a jump or a kink that nobody has declared, the steps now end there.
    fn stop_at_break(&mut self, system: &mut System<'_>, span: Span) -> Result<()> {
        // The first step fails for its own singularity, until it is far shorter than this.
        if self.course.is_fixed || (self.main.steps == 0 && span.length < self.main.pace.longest / 256.0) {
            return Ok(());
        }
        let Some(found) = self.main.find_break(system, span)? else { return Ok(()) };
        // A step ends with the value from before a jump.
        let time = found.time.next_down();
        if is_apart(span.start, time) {
            self.course.add_jump(time);
            self.main.pace.proposal = time - span.start;
        } else if found.is_jump && self.main.steps > 0 && time > span.start {
            // The data switch a few roundings later than was declared.
            [&mut self.main].into_iter().chain(&mut self.check).for_each(|integrator| integrator.t = time);
            self.restart(system)?;
            self.main.pace.proposal = span.length;
        }
        Ok(())
    }

    /// Brings the second march to the end of the `span`: in one step, unless its solution has come to differ.
    fn follow(&mut self, system: &mut System<'_>, span: Span, is_lenient: bool) -> Result<()> {
        let (Some(check), main) = (&mut self.check, &self.main) else { return Ok(()) };
        check.tolerance.relative = main.tolerance.relative;
        check.tolerance.absolute.clone_from(&main.tolerance.absolute);
        let slack = (0.03 / main.tolerance.relative).clamp(30.0, 1e4);
        let (mut times, mut own) = (span.times(&main.rule.nodes).peekable(), span);
        while check.t < span.end {
            let is_whole = own.length == span.length;
            let slack = if !is_whole {
                10.0
            } else if is_lenient {
                f64::MAX
            } else {
                slack
            };
            if check.attempt(system, own, Duty::Following(slack, is_whole.then_some(&main.piece)))? {
                while let Some(t) = times.next_if(|&t| t <= check.t) {
                    let [ours, theirs] = &mut self.values;
                    main.piece.evaluate(t, ours);
                    check.piece.evaluate(t, theirs);
                    for ((estimate, ours), theirs) in self.estimate.iter_mut().zip(ours).zip(theirs) {
                        *estimate = estimate.max((*ours - *theirs).abs());
                    }
                }
            }
            own = check.next_span(span.end, span.is_open);
        }
        Ok(())
    }

    /// Of the last step.
    pub fn noise(&self) -> &[f64] {
        &self.main.stages.noise
    }

    /// The largest estimate among the first `width` components, in units of `tolerance`; and the same with room for rounding.
    pub fn excess(&mut self, tolerance: &Tolerance, width: usize) -> (f64, f64) {
        let (stages, [start, allowed]) = (&self.main.stages, &mut self.values);
        let (d, last) = (start.len(), &stages.increments[stages.increments.len() - start.len()..]);
        (0..d).for_each(|i| start[i] = stages.last[i] - last[i]);
        tolerance.allow(start, &stages.increments, allowed);
        (0..width).fold((0f64, 0f64), |(plain, beyond_noise), i| {
            let noise = 4.0 * NOISE_MARGIN * stages.noise[i];
            (
                plain.max(self.estimate[i] / allowed[i]),
                beyond_noise.max(self.estimate[i] / (allowed[i] + noise)),
            )
        })
    }
}
