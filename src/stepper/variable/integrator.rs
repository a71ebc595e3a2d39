//! One march with steps of any length.

use super::bank::column;
use super::growth::Growth;
use super::memory::Memory;
use super::newton::{Collocation, Guess, Root};
use super::pace::{Pace, Span};
use super::radau::Radau;
use super::stages::Stages;
use super::system::System;
use super::tolerance::Tolerance;
use crate::algebra::piece::{Piece, legendre};
use crate::algebra::{add_scaled, dot, peak};
use crate::error::{Error, Result};
use crate::newton::{Iteration, SMALL_COMPLEX};
use crate::weights::exponentials::Expansion;
use std::collections::VecDeque;

/// A solution that has grown to this size is about to overflow.
pub(super) const HUGE: f64 = 1e280;

/// The end of a step that was solved but not taken, with `u` and its rounding there. Those are empty if it had no root.
pub(super) struct Glimpse {
    pub time: f64,
    pub u: Vec<f64>,
    pub noise: Vec<f64>,
}

pub(crate) struct Integrator<'e> {
    pub(super) memory: Memory<'e>,
    pub(super) stages: Stages,
    iteration: Iteration,
    pub(super) pace: Pace,
    pub(super) growth: Growth,
    pub rule: &'static Radau,
    pub tolerance: Tolerance,
    pub t: f64,
    pub steps: usize,
    /// The last step.
    pub piece: Piece,
    /// The error of each component, in the last step that was judged.
    pub(super) errors: Vec<f64>,
    /// Whether the next step is the first, or follows a jump. Then the components that `may_jump` start
    /// from a value that only the step can tell.
    pub(super) is_fresh: bool,
    pub(super) may_jump: Vec<bool>,
    /// The end and the length of the latest first step that no length would bring within the tolerance.
    pub forced: Option<(f64, f64)>,
    /// The length and the largest error of the last attempt at such a step.
    pub(super) earlier: Option<(f64, f64)>,
    /// What a very short such step has shown.
    pub(super) glimpse: Option<Glimpse>,
    /// How often the equation integrates its data.
    pub(super) order: f64,
    /// `F - f` at `t`.
    pub(super) rests: Vec<f64>,
    past: VecDeque<Piece>,
}

impl<'e> Integrator<'e> {
    /// Of two marches with so many unknowns and stages, without their past.
    pub fn bytes(dimension: usize, stages: usize) -> f64 {
        8.0 * 30.0 * (dimension * stages) as f64
    }

    pub fn new(
        expansion: &'e Expansion<'e>,
        system: &System<'_>,
        stages: usize,
        tolerance: Tolerance,
        longest: f64,
    ) -> Self {
        let (d, t0, rule) = (expansion.dimension, system.settings.origin.t0, Radau::with(stages));
        let ((lowest, highest), is_second_kind) = (expansion.powers(), system.terms.reacts_with_identity());
        // Shorter steps would take the kernel, or its square, out of the range of the numbers.
        let power = highest.ceil().max(if is_second_kind { (-lowest).floor() } else { -lowest });
        let shortest = (expansion.target.duration * 1e-135f64.powf(power.max(0.5).recip())).max(1e-280);
        let longest = longest.min(system.longest_step()).min(0.5 / expansion.shift);
        let mut memory = Memory::new(expansion, rule);
        memory.other_bytes = Self::bytes(d, stages);
        let mut pace = Pace::new(t0, longest, shortest, d > SMALL_COMPLEX);
        // A long first attempt shows the sizes that the components will reach.
        pace.proposal = if tolerance.sizes().is_some() { longest } else { pace.proposal };
        Self {
            memory,
            stages: Stages::new(d),
            iteration: Iteration::default(),
            pace,
            growth: Growth::default(),
            rule,
            tolerance,
            t: t0,
            steps: 0,
            piece: Piece::default(),
            errors: vec![0.0; d],
            is_fresh: true,
            may_jump: vec![true; d],
            forced: None,
            earlier: None,
            glimpse: None,
            order: if is_second_kind { highest.max(-lowest) } else { highest },
            rests: vec![0.0; d],
            past: VecDeque::new(),
        }
    }

    /// Writes `u` at the start, where it is NaN, once the last step can be trusted. It is the value that this step begins
    /// with, unless it still falls there like a power of the time, and so comes from infinity.
    pub fn look_back(&self, t0: f64, initial: &mut [f64]) {
        let (&Piece { start, end, .. }, mut before) = (&self.piece, vec![0.0; initial.len()]);
        self.piece.evaluate(start, &mut before);
        let steepest = if self.steps > 1 { ((end - t0) / (start - t0)).powf(0.01) } else { f64::INFINITY };
        for (i, (own, before)) in initial.iter_mut().zip(before).enumerate().filter(|own| own.1.0.is_nan()) {
            *own = if before.abs() > steepest * self.u()[i].abs() + self.tolerance.absolute[i] {
                f64::INFINITY.copysign(before)
            } else {
                before
            };
        }
    }

    /// Writes the polynomial through `G` at the stages of the last step, as the history took them.
    pub fn integrand_piece(&self, out: &mut Piece) {
        let (d, changes) = (self.rests.len(), &self.stages.changes);
        (out.start, out.end) = (self.piece.start, self.piece.end);
        out.coefficients.clear();
        out.coefficients.resize(changes.len(), 0.0);
        for (coefficient, weights) in out.coefficients.chunks_exact_mut(d).zip(&self.rule.inner_fit) {
            weights
                .iter()
                .zip(changes.chunks_exact(d))
                .for_each(|(&w, stage)| add_scaled(coefficient, w, stage));
        }
        add_scaled(&mut out.coefficients[..d], -1.0, &changes[changes.len() - d..]);
        add_scaled(&mut out.coefficients[..d], 1.0, &self.memory.last);
    }

    /// At `t`.
    pub fn u(&self) -> &[f64] {
        &self.stages.last
    }

    /// `u` just after the start, or NaN where only a step can tell.
    pub fn initial(&self) -> Vec<f64> {
        self.u()
            .iter()
            .zip(&self.may_jump)
            .map(|(&u, &may_jump)| if may_jump { f64::NAN } else { u })
            .collect()
    }

    /// Starts anew from data that may have jumped. `u` is continuous where the kernel differentiates it, and `u - f` where
    /// the kernel smooths in an equation of the second kind.
    pub fn restart(&mut self, system: &mut System<'_>) -> Result<()> {
        let (expansion, terms) = (self.memory.expansion, &system.terms);
        self.may_jump.fill(true);
        if let Some(sign) = terms.reaction.as_ref().filter(|own| own.is_identity()).map(|own| own.sign) {
            let mut rhs = vec![0.0; self.rests.len()];
            (system.source)(if self.steps == 0 { self.t } else { self.t.next_up() }, &mut rhs)?;
            for (i, _) in expansion
                .smooths()
                .into_iter()
                .enumerate()
                .filter(|&(i, smooths)| smooths && rhs[i].is_finite())
            {
                (self.stages.last[i], self.may_jump[i]) = (sign * (rhs[i] + self.rests[i]), false);
            }
        }
        if terms.integrand.is_identity() {
            self.may_jump
                .iter_mut()
                .zip(expansion.differentiates())
                .for_each(|(own, is_held)| *own &= !is_held);
        }
        (self.is_fresh, self.earlier, self.glimpse) = (true, None, None);
        self.pace.restart(self.t);
        Ok(())
    }

    /// The next step that the control would take, up to a `limit` at which the data may jump.
    pub fn next_span(&self, limit: f64, jumps: bool) -> Span {
        self.span_to(self.pace.end(self.t, limit), limit, jumps)
    }

    pub fn span_to(&self, end: f64, limit: f64, jumps: bool) -> Span {
        Span { start: self.t, end, length: end - self.t, is_open: jumps && end == limit }
    }

    pub fn hurry_start(&mut self, shortest: f64) {
        self.pace.shortest = self.pace.shortest.max(shortest);
    }

    /// From a `guide` if there is one.
    #[inline]
    fn predict(&mut self, span: Span, guide: Option<&Piece>) {
        match guide {
            Some(guide) => self.stages.follow(guide, span, self.is_fresh),
            None if self.is_fresh => self.stages.increments.fill(0.0),
            None => self.stages.extrapolate(&self.piece),
        }
    }

    /// Lends the delays this march's past.
    #[inline]
    pub(super) fn with_past<T>(
        &mut self,
        system: &mut System<'_>,
        job: impl FnOnce(&mut Self, &mut System<'_>) -> T,
    ) -> T {
        let Some(delays) = system.delays.clone() else { return job(self, system) };
        delays.borrow_mut().all.resize(self.rests.len(), 0.0);
        std::mem::swap(&mut delays.borrow_mut().past, &mut self.past);
        let outcome = job(self, system);
        std::mem::swap(&mut delays.borrow_mut().past, &mut self.past);
        outcome
    }

    #[inline]
    pub(super) fn solve(
        &mut self,
        system: &mut System<'_>,
        span: Span,
        guide: Option<&Piece>,
        searches: bool,
    ) -> Result<Root> {
        let stages = &mut self.stages;
        if stages.times.len() != self.rule.stages {
            stages.resize(self.rule.stages);
        }
        stages.times.iter_mut().zip(span.times(&self.rule.nodes)).for_each(|(own, t)| *own = t);
        system.read(&stages.times, &mut stages.rhs)?;
        self.memory.prepare(self.rule, span.length, &system.settings)?;
        self.memory.respond(&mut stages.response);
        self.with_past(system, |this, system| this.find_root(system, span, guide, searches))
    }

    /// Tries ever more costly ways. Unless it `searches`, the last is left to a shorter step.
    #[inline]
    fn find_root(
        &mut self,
        system: &mut System<'_>,
        span: Span,
        guide: Option<&Piece>,
        searches: bool,
    ) -> Result<Root> {
        let (guess, was_stale) =
            (if guide.is_some() { Guess::Guided } else { Guess::Extrapolated }, !system.renewal.is_due);
        self.predict(span, guide);
        let mut root = self.iterate(system, guess)?;
        if root == Root::Found || system.terms.are_linear() {
            return Ok(root);
        }
        // The slopes may be old or partial, and the guess may have left the domain.
        system.renewal.complete(span.length, &system.settings)?;
        if was_stale || system.renewal.is_due || (root != Root::Lost && !self.is_fresh) {
            match root {
                Root::Lost => self.predict(span, guide),
                _ => self.stages.increments.fill(0.0),
            }
            system.renewal.is_due = true;
            root = self.iterate(system, guess)?;
        }
        // A root may also lie off a point where the slopes vanish or the terms are not defined.
        for &offset in if self.steps == 0 { &[0.0, 1.0][..] } else { &[0.0] } {
            if root != Root::Found && searches && !system.renewal.is_partial {
                let increments = self.stages.increments.iter_mut().zip(self.may_jump.iter().cycle());
                increments
                    .for_each(|(increment, &may_jump)| *increment = if may_jump { offset } else { 0.0 });
                root = if self.iterate(system, Guess::Far)? == Root::Found { Root::Found } else { root };
            }
        }
        system.renewal.is_due |= root != Root::Found;
        Ok(root)
    }

    fn iterate(&mut self, system: &mut System<'_>, guess: Guess) -> Result<Root> {
        Collocation::new(&mut self.stages, system, &mut self.memory, &self.tolerance, guess)
            .find_root(&mut self.iteration)
    }

    /// Keeps the step just solved.
    #[inline]
    pub(super) fn accept(&mut self, system: &mut System<'_>, span: Span) -> Result<()> {
        let (d, Radau { stages: m, fit, inner_fit, .. }) = (self.rests.len(), self.rule);
        let (stages, final_stage) = (&mut self.stages, (m - 1) * d..m * d);
        if peak(&stages.increments) > HUGE {
            return Err(Error::Overflow { step: self.steps + 1, time: span.end });
        }
        self.memory.advance(&stages.changes);
        stages.last_noise.copy_from_slice(&stages.noise);
        let coefficients = &mut self.piece.coefficients;
        coefficients.clear();
        coefficients.resize((m + 1) * d, 0.0);
        for (own, weights) in coefficients.chunks_exact_mut(d).zip(fit) {
            weights[1..]
                .iter()
                .zip(stages.increments.chunks_exact(d))
                .for_each(|(&w, stage)| add_scaled(own, w, stage));
        }
        add_scaled(&mut coefficients[..d], 1.0, &stages.last);
        for i in (0..if self.is_fresh { d } else { 0 }).filter(|&i| self.may_jump[i]) {
            let own = column(*m, &stages.increments, i);
            let start: f64 = inner_fit.iter().zip(legendre(0.0)).map(|(row, p)| p * dot(row, &own)).sum();
            fit.iter().enumerate().for_each(|(l, weights)| coefficients[l * d + i] += weights[0] * start);
        }
        // The peaks fade like 1/t, which forgets a singular start.
        let t0 = system.settings.origin.t0;
        let fading = (span.start - t0) / (span.end - t0);
        for (i, k) in final_stage.enumerate() {
            stages.last[i] += stages.increments[k];
            self.rests[i] = stages.reaction[k] - stages.rhs[k];
            stages.peaks[i] = (fading * stages.peaks[i]).max(stages.last[i].abs());
            stages.rhs_peaks[i] = (fading * stages.rhs_peaks[i]).max(stages.rhs[k].abs());
        }
        (self.piece.start, self.piece.end) = (span.start, span.end);
        (self.t, self.steps, self.is_fresh) = (span.end, self.steps + 1, false);
        if let Some(delays) = &system.delays {
            let oldest = self.t - 1.01 * peak(&delays.borrow().delays);
            self.past.drain(..self.past.partition_point(|piece| piece.end < oldest));
            self.past.push_back(self.piece.clone());
            system
                .settings
                .resources
                .afford(16.0 * (self.past.len() * (self.piece.coefficients.len() + 8)) as f64)?;
        }
        Ok(())
    }

    /// Whether `u` may jump in the next step, so that its root is not near for being shorter.
    pub(super) fn may_jump(&self) -> bool {
        self.is_fresh && self.may_jump.contains(&true)
    }
}
