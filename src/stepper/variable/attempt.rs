//! One attempt at a controlled step: whether to keep it, what to try next, and when to give up.

use super::defect::{Joint, NOISE_MARGIN};
use super::integrator::{HUGE, Integrator};
use super::newton::Root;
use super::pace::{Span, Stall};
use super::renewal::MOST_DIFFERENCED;
use super::stages::Stages;
use super::system::System;
use crate::algebra::features::{SCAN_POINTS, resolution};
use crate::algebra::peak;
use crate::algebra::piece::Piece;
use crate::error::{Error, Result};

/// A step that may yet fail shows the size of the solution, which a start from rest has no other way to know. It is trusted
/// with this share.
const FORESIGHT: f64 = 0.1;
/// The share of the run within which a first step that no length can satisfy is forgotten. Its error fades at least like the
/// root of the time.
const FORGOTTEN: f64 = 1e-11;

/// Its wake lasts for so many times its length, and is passed in steps of this share of the time elapsed.
const WAKE: f64 = 1e3;
const WAKE_STEP: f64 = 0.2;

/// What a step is for.
#[derive(Clone, Copy)]
pub(crate) enum Duty<'p> {
    /// It is held to the tolerance, and must pass over no pulse and no instability.
    Leading,
    /// It is taken if its error is at most so many times the tolerance. Another march's piece may be its first guess.
    Following(f64, Option<&'p Piece>),
}

impl Integrator<'_> {
    /// Takes this step if it does its `duty`, and sets the length of the next attempt.
    pub fn attempt(&mut self, system: &mut System<'_>, span: Span, duty: Duty<'_>) -> Result<bool> {
        let (slack, guide) = match duty {
            Duty::Leading => (1.0, None),
            Duty::Following(slack, guide) => (slack, guide),
        };
        self.pace.count(self.t, system.settings.origin.end).map_err(|stall| self.stalled(stall))?;
        if matches!(duty, Duty::Leading) {
            self.take_glimpse(system, span)?;
        }
        let (is_at_floor, m) = (self.pace.is_at_floor(span), self.rule.stages);
        // Slopes are renewed while they cost less than an iteration, and along with the factors of another step.
        let is_outdated =
            self.rests.len() < m || !(0.6..1.6).contains(&(span.length / system.renewal.length));
        system.renewal.is_due |= is_outdated && guide.is_none() && !system.terms.are_linear();
        let searches = self.may_jump() || (is_at_floor && self.pace.stall() != Stall::BlowUp);
        let root = self.solve(system, span, guide, searches)?;
        if root == Root::Found && guide.is_none() {
            self.observe(span, false);
        }
        let error = if root == Root::Found { self.judge(system, span)? } else { f64::INFINITY };
        if error.is_infinite() {
            self.refuse(system, span, root)?;
        }
        // Later steps forget the error of a first one that is this short.
        let negligible = FORGOTTEN * self.memory.expansion.target.duration * self.tolerance.relative.powi(2);
        let is_level = self.is_fresh && error.is_finite() && self.is_level(span, error);
        // The steps just after a forced one answer its error, which no shorter ones would lessen.
        let is_in_wake = self.forced.is_some_and(|(end, length)| {
            span.end - end < WAKE * length && span.length <= WAKE_STEP * (span.end - end + length)
        });
        if error > slack
            && !(is_at_floor || (is_level && span.length <= negligible) || (is_in_wake && error.is_finite()))
        {
            self.pace.reject(span, error, m);
            if is_level {
                self.pace.proposal = self.pace.proposal.max(0.5 * negligible);
            }
            return Ok(false);
        }
        if matches!(duty, Duty::Leading)
            && span.length > negligible
            && !is_at_floor
            && self.is_blind(system, span)?
        {
            return Ok(false);
        }
        if guide.is_none() {
            self.observe(span, true);
        }
        if self.is_fresh && error > slack {
            self.forced = Some((span.end, span.length));
        }
        let before = peak(&self.stages.peaks);
        let error = if self.pace.is_sticky && !self.is_fresh { self.beyond_rounding(error) } else { error };
        self.accept(system, span)?;
        let growth = peak(self.u()) / before;
        self.pace.accept(span, error, m, growth).map_err(|stall| self.stalled(stall))?;
        if let Some((end, length)) = self.forced.filter(|_| is_in_wake && error > slack) {
            self.pace.proposal = WAKE_STEP * (span.end - end + length);
        }
        if matches!(duty, Duty::Leading) {
            self.pace.ceiling =
                self.memory.tapes().fold(self.pace.ceiling, |own, tape| tape.longest_step(own));
        }
        Ok(true)
    }

    /// Shows the tolerance a step that has been solved, and may be `kept`.
    fn observe(&mut self, span: Span, is_kept: bool) {
        // A component that may start from infinity counts only as far as it lasts.
        let lasting = ((span.end - self.pace.since) * SCAN_POINTS as f64
            / self.memory.expansion.target.duration)
            .min(1.0);
        let (trust, may_jump) = (if is_kept { 1.0 } else { FORESIGHT }, &self.may_jump);
        let weight = |i: usize| if may_jump[i] { trust * lasting } else { trust };
        self.tolerance.observe(&self.stages.last, &self.stages.increments, is_kept, weight);
    }

    /// Whether a step whose own error is small has damped an instability, or passed over an echo, a layer or a pulse. The next attempt
    /// is then set to meet it.
    fn is_blind(&mut self, system: &mut System<'_>, span: Span) -> Result<bool> {
        // A state that is exactly at rest has no disturbance to grow.
        let has_moved = self.stages.increments.iter().any(|&own| own != 0.0);
        let limit = has_moved.then(|| self.growth.limit(&self.memory, &system.slopes, self.is_fresh));
        let longest = limit.flatten().unwrap_or(self.pace.longest);
        self.pace.ceiling = longest;
        let longest = self.memory.tapes().fold(longest, |own, tape| tape.longest_step(own));
        if span.length > 1.2 * longest {
            self.pace.proposal = longest;
            return Ok(true);
        }
        if self.hides_layer(span) {
            self.pace.reject(span, f64::INFINITY, self.rule.stages);
            return Ok(true);
        }
        let pulse = self.find_pulse(system, span)?;
        pulse.inspect(|t| self.pace.aim(span, *t));
        Ok(pulse.is_some())
    }

    /// Rounding does not fall with the step, so it must not keep a step from doubling. This is the `error` without it, down
    /// to where the step just doubles.
    fn beyond_rounding(&self, error: f64) -> f64 {
        let Stages { allowed, noise, .. } = &self.stages;
        let share = |i: usize| (self.errors[i] - 2.0 * noise[i]) / (allowed[i] + NOISE_MARGIN * noise[i]);
        (0..noise.len()).map(share).fold(error.min(0.4f64.powi(self.rule.stages as i32)), f64::max)
    }

    /// Whether a first step has got no better by being shorter. That is so for data that are pure powers of `t`: relative to
    /// the solution, and at all if that does not vanish at the start.
    fn is_level(&mut self, span: Span, error: f64) -> bool {
        let is_relative = self.tolerance.absolute.contains(&0.0);
        let error = if is_relative { error } else { peak(&self.errors) };
        let earlier = self.earlier.replace((span.length, error)).filter(|_| is_relative || self.may_jump());
        earlier.is_some_and(|(length, before)| error > before * (span.length / length).powf(0.005))
    }

    /// The error for a step that has no `root`, unless a shorter one may have.
    fn refuse(&self, system: &System<'_>, span: Span, root: Root) -> Result<()> {
        let (is_at_floor, share) =
            (self.pace.is_at_floor(span), span.length / self.memory.expansion.target.duration);
        Err(match root {
            _ if peak(self.u()) > 1e-30 * HUGE => Error::Overflow { step: self.steps + 1, time: span.end },
            Root::Outside(place) if is_at_floor && self.pace.stall() != Stall::BlowUp => {
                Error::NotFinite { place }
            }
            Root::Lost
                if system.renewal.is_partial && share < 1e-7 && self.rests.len() > MOST_DIFFERENCED =>
            {
                let remedy = "give a sparse Jacobian or its sparsity";
                Error::invalid(
                    "Jacobian",
                    format!("the equation is stiff, and has over {MOST_DIFFERENCED} unknowns; {remedy}"),
                )
            }
            Root::Lost if self.steps == 0 && system.terms.are_linear() && (is_at_floor || share < 1e-9) => {
                Error::Singular { frequency: span.length.recip().into() }
            }
            _ if is_at_floor => self.stalled(self.pace.stall()),
            _ => return Ok(()),
        })
    }

    fn stalled(&self, stall: Stall) -> Error {
        let cause = match stall {
            Stall::BlowUp => format!("the solution blows up there, and has reached {:.1e}", peak(self.u())),
            Stall::Unresolved => {
                "no step is short enough there, as the solution blows up, or turns back, or its terms \
                                  switch without end; check the terms and any Jacobian"
                    .into()
            }
            Stall::Crawl => format!(
                "they have shrunk to {:.1e}, and the rest would take too many; loosen rtol, give an atol for a component \
                 that is all noise, smooth a term that is noisy, and check any Jacobian",
                self.pace.proposal
            ),
        };
        Error::Stalled { step: self.steps, time: self.t, cause }
    }

    /// The error of the step just solved, in units of the tolerance.
    fn judge(&mut self, system: &mut System<'_>, span: Span) -> Result<f64> {
        let joint = if self.is_fresh { Joint::Jump(&self.may_jump) } else { Joint::Smooth(&self.rests) };
        self.stages.measure_noise(system, &mut self.memory, resolution(span.end) / span.length)?;
        self.stages.measure_defect(system, &mut self.memory, joint, &mut self.errors)?;
        let Stages { last, increments, allowed, .. } = &mut self.stages;
        self.tolerance.allow(last, increments, allowed);
        let error = (0..self.errors.len())
            .map(|i| self.stages.share_of(self.errors[i], i))
            .fold(0f64, |most, own| if own.is_nan() { f64::INFINITY } else { most.max(own) });
        if !self.is_fresh || self.order <= 1.0 || self.tolerance.absolute.contains(&0.0) {
            return Ok(error);
        }
        // Above the first order, the error of a singular step lasts as one of the slope.
        let steps_left = (system.settings.origin.end - span.start) / span.length;
        let lasting =
            self.stages.measure_integrand(system, &mut self.memory)? * steps_left.powf(self.order - 1.0);
        Ok(error.max(0.1 * lasting))
    }
}
