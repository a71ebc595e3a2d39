//! The stages of a step as equations for Newton's method, which solves them to a share of the tolerance.

use super::memory::Memory;
use super::stages::Stages;
use super::system::System;
use super::tolerance::Tolerance;
use crate::algebra::{add_scaled, all_finite, peak};
use crate::error::{Place, Result};
use crate::newton::{
    Equations, Evidence, Goal, Iteration, Outcome, SLOW_RATE, Site, Strategy, Update, solve_inexactly,
};

/// The share of the tolerance that the iteration may leave. Updates are measured in this unit.
const SHARE: f64 = 0.01;
/// What it may leave if it gets no further, as with a noisy term: 0.3 of the tolerance.
const STAGNANT: f64 = 30.0;
/// A march that only checks another may leave so many times more.
const CHECK_SLACK: f64 = 10.0;
/// An update is noise up to this multiple of the measured rounding.
const NOISE: f64 = 3.0;
/// Updates that have fallen to this share of the largest prove the slopes right.
const PROVEN_FALL: f64 = 0.01;
/// A residual is small at this share of its terms.
const BALANCE: f64 = 1e-6;
/// From a start at zero, each of so many iterations may set one more component in motion.
const MOST_ONSETS: usize = 10;

/// How an iteration ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Root {
    Found,
    Lost,
    /// A term is not finite at a trial point.
    Outside(Place),
}

/// How far the guess is trusted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guess {
    /// From the last step. One Jacobian serves all stages.
    Extrapolated,
    /// From a march that this one checks, so one small update will do.
    Guided,
    /// A shorter step would not bring it nearer, since `u` jumps. The moves are damped, and each stage has its slopes.
    Far,
}

pub(super) struct Collocation<'c, 'a, 'e> {
    stages: &'c mut Stages,
    system: &'c mut System<'a>,
    memory: &'c mut Memory<'e>,
    tolerance: &'c Tolerance,
    guess: Guess,
    evaluations: usize,
    /// Whether the slopes are from this run, or constant; and the largest update that they have given.
    is_fresh: bool,
    largest: f64,
    outside: Option<Place>,
}

impl<'c, 'a, 'e> Collocation<'c, 'a, 'e> {
    pub fn new(
        stages: &'c mut Stages,
        system: &'c mut System<'a>,
        memory: &'c mut Memory<'e>,
        tolerance: &'c Tolerance,
        guess: Guess,
    ) -> Self {
        let is_fresh = system.terms.are_linear();
        Self {
            stages,
            system,
            memory,
            tolerance,
            guess,
            evaluations: 0,
            is_fresh,
            largest: 0.0,
            outside: None,
        }
    }

    /// From the guess in the increments.
    #[inline]
    pub fn find_root(mut self, iteration: &mut Iteration) -> Result<Root> {
        let (is_linear, is_far) = (self.system.terms.are_linear(), self.guess == Guess::Far);
        // The first update leaves `rate/(1 - rate)` of itself, at the rate that can be assumed.
        let after = |rate: f64| Goal { first: (1.0 - rate) / rate, stagnant: STAGNANT };
        let (strategy, goal) = match self.guess {
            Guess::Far => (Strategy::Damped, Goal { first: 1.0, stagnant: 1.0 }),
            _ if is_linear => (Strategy::Simplified, after(1e-5)),
            Guess::Guided => (Strategy::Simplified, after(0.1)),
            Guess::Extrapolated => (Strategy::Simplified, after(0.99)),
        };
        self.stages.noise.copy_from_slice(&self.stages.last_noise);
        let outcome = iteration.run(&mut self, strategy, goal)?;
        let update = &iteration.update;
        if outcome == Outcome::Failed || !self.apply(update) {
            return Ok(self.outside.map_or(Root::Lost, Root::Outside));
        } else if outcome == Outcome::TooSlow {
            // It may have come down to rounding.
            let is_balanced = is_linear || self.is_balanced();
            self.stages.measure_noise(self.system, self.memory, 0.0)?;
            let size = self.size_of(update, 0.0);
            return Ok(if size == 0.0 || (size <= STAGNANT && is_balanced) {
                Root::Found
            } else {
                Root::Lost
            });
        }
        let System { renewal, settings, .. } = self.system;
        if !is_linear {
            renewal.review(iteration.slowest, self.stages.times.len(), self.memory.length, settings)?;
        }
        // The slopes of each stage serve no other step.
        renewal.is_due |= is_far;
        Ok(Root::Found)
    }

    /// The terms follow along their slopes, so that the step's linear equation holds however stiff they are. Returns
    /// whether all is finite.
    #[inline]
    fn apply(&mut self, update: &[f64]) -> bool {
        let (Stages { increments, changes, reaction, .. }, slopes) = (&mut *self.stages, &self.system.slopes);
        add_scaled(increments, -1.0, update);
        slopes.integrand.add_product(-1.0, update, changes);
        slopes.reaction.add_product(-1.0, update, reaction);
        all_finite(increments) && all_finite(changes)
    }

    /// Whether the residual is small beside the terms.
    #[inline]
    fn is_balanced(&self) -> bool {
        let Stages { residual, response, rhs, reaction, allowed, .. } = &*self.stages;
        let size = |k: usize| response[k].abs() + rhs[k].abs() + reaction[k].abs();
        (0..residual.len())
            .zip(allowed.iter().cycle())
            .all(|(k, allowed)| residual[k].abs() <= allowed + BALANCE * size(k))
    }

    /// Beyond rounding, against the tolerance once the `pending` share of it has been applied.
    #[inline]
    fn size_of(&mut self, update: &[f64], pending: f64) -> f64 {
        let Stages { last, increments, scratch, allowed, noise, .. } = &mut *self.stages;
        scratch
            .iter_mut()
            .zip(increments)
            .zip(update)
            .for_each(|((next, now), update)| *next = *now - pending * update);
        self.tolerance.allow(last, scratch, allowed);
        let mut size = 0f64;
        for stage in update.chunks_exact(last.len()) {
            for ((update, allowed), noise) in stage.iter().zip(&*allowed).zip(&*noise) {
                size = size.max((update.abs() - NOISE * noise) / allowed);
            }
        }
        let is_check = self.guess == Guess::Guided && !self.system.terms.are_linear();
        size / if is_check { CHECK_SLACK * SHARE } else { SHARE }
    }
}

impl Equations for Collocation<'_, '_, '_> {
    #[inline]
    fn unknowns(&mut self) -> &mut [f64] {
        &mut self.stages.increments
    }

    #[inline]
    fn evaluate(&mut self) -> Result<bool> {
        self.evaluations += 1;
        self.outside = self.stages.evaluate(self.system, self.memory)?;
        Ok(self.outside.is_none())
    }

    fn residual(&self) -> &[f64] {
        &self.stages.residual
    }

    #[inline]
    fn tolerated_rate(&self) -> Option<f64> {
        let is_kept = !self.system.renewal.is_due && self.guess != Guess::Far;
        is_kept.then_some(if self.is_fresh { f64::INFINITY } else { SLOW_RATE })
    }

    fn linearise(&mut self) -> Result<bool> {
        let (stages, System { terms, slopes, renewal, .. }) = (&mut *self.stages, &mut *self.system);
        stages.set_scales(self.tolerance, terms.reacts_with_identity());
        // The others are nearest to the middle stage.
        let (d, m, is_far) = (stages.last.len(), stages.times.len(), self.guess == Guess::Far);
        let (first, end) = if is_far { (0, m) } else { (m / 2, m / 2 + 1) };
        let [u, integrand, reaction] =
            [&stages.values, &stages.integrand, &stages.reaction].map(|all| &all[first * d..end * d]);
        let site = Site { times: &stages.times[first..end], u, scales: &stages.scales };
        let fault = slopes.renew(terms, site, [integrand, reaction], renewal.is_partial)?;
        (renewal.is_due, renewal.length) = (fault.is_some(), self.memory.length);
        (self.is_fresh, self.largest) = (true, 0.0);
        // A first guess may lie where the slopes are infinite, and the next iterate not.
        self.outside = fault.filter(|_| self.evaluations > 1 && !is_far).map(|fault| fault.place);
        Ok(self.outside.is_none())
    }

    #[inline]
    fn solve(&mut self, update: &mut [f64]) -> Result<Update> {
        let Self { stages, system, memory, .. } = self;
        if !stages.factorise(system, memory)? {
            update.fill(f64::NAN);
        } else if self.guess == Guess::Far {
            let (modes, slopes, changes) = (memory.modes(), &system.slopes, &mut stages.scratch);
            let apply = |x: &[f64], out: &mut [f64]| {
                out.fill(0.0);
                changes.fill(0.0);
                slopes.reaction.add_product(1.0, x, out);
                slopes.integrand.add_product(1.0, x, changes);
                memory.add_gain(changes, out);
                Ok(())
            };
            solve_inexactly(apply, |x| stages.factors.solve(modes, x), &stages.residual, update)?;
        } else {
            update.copy_from_slice(&stages.residual);
            system.stats.solves += memory.modes().len();
            stages.factors.solve(memory.modes(), update)?;
        }
        let size = self.size_of(update, 1.0);
        // The update of a component that has just begun to move is all of its size.
        let is_onset = SHARE * size * self.tolerance.relative > 0.5
            && self.evaluations <= MOST_ONSETS
            && self.stages.last.contains(&0.0)
            && peak(update) <= peak(&self.stages.values);
        // With new slopes, an update is not comparable to the last.
        let is_comparable = !is_onset && (self.largest > 0.0 || self.guess == Guess::Far);
        self.largest = self.largest.max(size).max(f64::MIN_POSITIVE);
        Ok(Update { size, is_comparable })
    }

    #[inline]
    fn confirms(&self, evidence: Evidence, _: &[f64], size: f64) -> bool {
        let is_proven =
            || self.system.terms.are_linear() || size <= PROVEN_FALL * self.largest || self.is_balanced();
        // Slopes that were once far steeper make any update small.
        let is_stale = self.system.renewal.is_due || (evidence == Evidence::Stagnation && !self.is_fresh);
        self.guess == Guess::Far || (!is_stale && is_proven())
    }
}
