//! The stages of a step as equations for Newton's method, which solves them to a share of the tolerance.

use super::controller::Span;
use super::integrator::{Integrator, Stages};
use super::problem::{ENTRY_BYTES, Problem};
use crate::algebra::piece::Piece;
use crate::algebra::{add_scaled, all_finite, peak};
use crate::error::{Error, Place, Result};
use crate::newton::{Block, Equations, Outcome, SLOW_RATE, SMALL_COMPLEX, Site, Strategy, solve_inexactly};

/// The share of the tolerance that the iteration may leave. Updates are measured in this unit.
const SHARE: f64 = 0.01;
/// What it may leave if it gets no further, as with a noisy term: 0.3 of the tolerance.
const STAGNANT: f64 = 30.0;
/// A march that only checks another may leave so many times more.
const CHECK_SLACK: f64 = 10.0;
/// The rate that is assumed before one is seen: for a linear equation, from a guide, and otherwise.
const LINEAR_RATE: f64 = 1e-5;
const GUIDED_RATE: f64 = 0.1;
const UNKNOWN_RATE: f64 = 0.99;
/// The least and the most rate that new slopes can be worth, and that at which partial ones have failed.
const WORTHWHILE_RATES: (f64, f64) = (1e-3, 0.1);
const SLUGGISH_RATE: f64 = 0.3;
/// An update is noise up to this multiple of the measured rounding.
const NOISE: f64 = 3.0;
/// Updates that have fallen to this share of the largest prove the slopes right.
const PROVEN_FALL: f64 = 0.01;
/// A residual is small at this share of its terms.
const BALANCE: f64 = 1e-6;
/// From a start at zero, each of so many iterations may set one more component in motion.
const MOST_ONSETS: usize = 10;
/// Slopes say nothing of an iterate that is so many times larger than theirs, and could pass it off as a root.
const FAR_OFF: f64 = 1e3;
/// Factors serve steps whose lengths differ by this share, as rounding makes them.
const SAME_LENGTH: f64 = 1e-6;
/// A difference moves a component by about 3e-11 of its scale, so this many times `atol` stays within that.
const SCALE_PER_ATOL: f64 = 1e10;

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
enum Guess {
    /// From the last step. One Jacobian serves all stages.
    Extrapolated,
    /// From a march that this one checks, so one small update will do.
    Guided,
    /// A shorter step would not bring it nearer, since `u` jumps. The moves are damped, and each stage has its slopes.
    Far,
}

impl Integrator<'_> {
    /// Tries ever more costly ways. Unless it `searches`, the last is left to a shorter step.
    pub(super) fn solve(
        &mut self,
        problem: &mut Problem<'_>,
        span: Span,
        guide: Option<&Piece>,
        searches: bool,
    ) -> Result<Root> {
        let (d, Stages { times, rhs, response, .. }) = (self.u().len(), &mut self.stages);
        times.clear();
        times.extend(span.times(&self.rule.nodes));
        for (&t, rhs) in times.iter().zip(rhs.chunks_exact_mut(d)) {
            (problem.source)(t, rhs)?;
            all_finite(rhs).then_some(()).ok_or_else(|| Error::NotFinite { place: Place::Data(t) })?;
        }
        self.history.respond(span.length, &problem.settings, response)?;
        let guess = if guide.is_some() { Guess::Guided } else { Guess::Extrapolated };
        let were_slopes_old = problem.linearised_at.is_some();
        self.predict(guide);
        let mut root = self.iterate(problem, guess)?;
        if root == Root::Found || problem.terms.are_linear() {
            return Ok(root);
        }
        // The slopes may be old or partial, and the guess may have left the domain.
        problem.complete_slopes(d, span.length)?;
        if were_slopes_old || problem.linearised_at.is_none() || (root != Root::Lost && !self.first.is_next) {
            if root == Root::Lost {
                self.predict(guide)
            } else {
                self.stages.increments.fill(0.0)
            }
            problem.linearised_at = None;
            root = self.iterate(problem, guess)?;
        }
        // A root may also lie off a point where the slopes vanish or the terms are not defined.
        for &offset in if self.steps == 0 { &[0.0, 1.0][..] } else { &[0.0] } {
            if root != Root::Found && searches && !problem.is_partial {
                let increments = self.stages.increments.iter_mut().zip(self.first.may_jump.iter().cycle());
                increments.for_each(|(x, &may_jump)| *x = if may_jump { offset } else { 0.0 });
                root = if self.iterate(problem, Guess::Far)? == Root::Found { Root::Found } else { root };
            }
        }
        problem.linearised_at.take_if(|_| root != Root::Found);
        Ok(root)
    }

    /// From the guess in the increments.
    fn iterate(&mut self, problem: &mut Problem<'_>, guess: Guess) -> Result<Root> {
        let is_fresh = problem.terms.are_linear();
        Collocation {
            integrator: self,
            problem,
            guess,
            evaluations: 0,
            is_fresh,
            largest: 0.0,
            outside: None,
        }
        .find_root()
    }

    /// The sizes by which finite differences go. A component near zero still moves by enough to show beside the rounding of
    /// the others, as far as that is within its `atol`.
    fn scales(&self, is_second_kind: bool) -> Vec<f64> {
        let Stages { last, peaks, residual, .. } = &self.stages;
        let (largest, updates) = (peak(last).max(1.0), &residual[residual.len() - last.len()..]);
        let least = |i: usize| match &self.tolerance.sizes {
            // With no units to go by, a component that has yet to move takes the size of its first update.
            Some(sizes) if is_second_kind && last[i] == 0.0 => sizes[i].max(updates[i].abs()),
            Some(sizes) => sizes[i],
            None => (SCALE_PER_ATOL * self.tolerance.absolute[i]).min(largest),
        };
        (0..last.len()).map(|i| peaks[i].max(least(i))).collect()
    }

    /// Factorises Newton's matrix, unless that is done. Returns whether it is regular.
    #[inline]
    fn factorise(&mut self, Problem { slopes, settings, .. }: &Problem<'_>) -> Result<bool> {
        let (history, Stages { factors, factorised, .. }) = (&self.history, &mut self.stages);
        let (length, n) = (history.step.length, history.width());
        if factorised.1 == slopes.version && (factorised.0 - length).abs() <= SAME_LENGTH * length {
            return Ok(factors.are_valid);
        } else if n > SMALL_COMPLEX && (history.is_dense() || slopes.is_dense()) {
            // Each mode of two marches keeps its matrix and its factors.
            settings
                .resources
                .afford(ENTRY_BYTES * (n as f64).powi(2) * (2 * history.modes().len() + 1) as f64)?;
        }
        *factorised = (length, slopes.version);
        factors.factorise(history, slopes)
    }
}

struct Collocation<'c, 'e, 'a> {
    integrator: &'c mut Integrator<'e>,
    problem: &'c mut Problem<'a>,
    guess: Guess,
    evaluations: usize,
    /// Whether the slopes are from this run, or constant; and the largest update that they have given.
    is_fresh: bool,
    largest: f64,
    outside: Option<Place>,
}

impl Collocation<'_, '_, '_> {
    #[inline]
    fn find_root(mut self) -> Result<Root> {
        let (stages, is_far) = (&mut self.integrator.stages, self.guess == Guess::Far);
        stages.noise.copy_from_slice(&stages.last_noise);
        let mut iteration = std::mem::take(&mut stages.iteration);
        let (strategy, noise) =
            if is_far { (Strategy::Damped, 1.0) } else { (Strategy::Simplified, STAGNANT) };
        let outcome = iteration.run(&mut self, strategy, noise)?;
        let mut is_found = outcome != Outcome::Failed && self.apply(&iteration.update);
        if is_found && outcome == Outcome::TooSlow {
            // It may have come down to rounding.
            let is_balanced = self.is_balanced();
            self.integrator.measure_noise(self.problem, None)?;
            is_found = self.size_of(&iteration.update, 0.0) <= if is_balanced { STAGNANT } else { 0.0 };
        } else if is_found && !self.problem.terms.are_linear() {
            // New slopes pay once they cost less than the iterations that they save. Those of each stage serve no other step.
            let Integrator { stages, history, rule, .. } = &*self.integrator;
            let ((least, most), rate, d) = (WORTHWHILE_RATES, iteration.slowest, stages.last.len());
            let does_pay = rate > (least * (d as f64 / rule.stages as f64).powi(2)).clamp(least, most);
            self.problem.linearised_at.take_if(|_| is_far || (does_pay && !self.problem.is_partial));
            if rate > SLUGGISH_RATE {
                self.problem.complete_slopes(d, history.step.length)?;
            }
        }
        self.integrator.stages.iteration = iteration;
        Ok(if is_found { Root::Found } else { self.outside.map_or(Root::Lost, Root::Outside) })
    }

    /// The terms follow along their slopes, so that the step's linear equation holds however stiff they are. Returns
    /// whether all is finite.
    #[inline]
    fn apply(&mut self, update: &[f64]) -> bool {
        let Stages { increments, changes, reaction, .. } = &mut self.integrator.stages;
        add_scaled(increments, -1.0, update);
        self.problem.slopes.integrand.add_product(-1.0, update, changes);
        self.problem.slopes.reaction.add_product(-1.0, update, reaction);
        all_finite(increments) && all_finite(changes)
    }

    /// Whether the residual is small beside the terms, or cannot mislead.
    #[inline]
    fn is_balanced(&self) -> bool {
        let Stages { residual, response, rhs, reaction, allowed, .. } = &self.integrator.stages;
        let size = |k: usize| response[k].abs() + rhs[k].abs() + reaction[k].abs();
        let mut rows = (0..residual.len()).zip(allowed.iter().cycle());
        self.problem.terms.are_linear()
            || rows.all(|(k, allowed)| residual[k].abs() <= allowed + BALANCE * size(k))
    }

    /// Beyond rounding, against the tolerance once the `pending` share of it has been applied.
    #[inline]
    fn size_of(&mut self, update: &[f64], pending: f64) -> f64 {
        let Stages { last, increments, scratch, allowed, noise, .. } = &mut self.integrator.stages;
        scratch.copy_from_slice(increments);
        add_scaled(scratch, -pending, update);
        self.integrator.tolerance.allow(last, scratch, allowed);
        let entries = update.iter().zip(allowed.iter().zip(&*noise).cycle());
        let size =
            entries.map(|(x, (allowed, noise))| (x.abs() - NOISE * noise) / allowed).fold(0.0, f64::max);
        let is_check = self.guess == Guess::Guided && !self.problem.terms.are_linear();
        size / if is_check { CHECK_SLACK * SHARE } else { SHARE }
    }
}

impl Equations for Collocation<'_, '_, '_> {
    #[inline]
    fn unknowns(&mut self) -> &mut [f64] {
        &mut self.integrator.stages.increments
    }

    #[inline]
    fn evaluate(&mut self) -> Result<bool> {
        let (Integrator { stages, history, .. }, terms) = (&mut *self.integrator, &mut self.problem.terms);
        let Stages { times, last, increments, values, integrand, changes, reaction, residual, .. } = stages;
        self.evaluations += 1;
        self.problem.stats.newton_iterations += 1;
        values.copy_from_slice(increments);
        values.chunks_exact_mut(last.len()).for_each(|stage| add_scaled(stage, 1.0, last));
        terms.evaluate(times, values, [integrand, reaction])?;
        self.outside = terms.not_finite(times[times.len() - 1], [integrand, reaction]);
        let (sign, is_identity) = (terms.integrand.sign, terms.integrand.is_identity());
        for (k, (last, before)) in (0..values.len()).zip(last.iter().zip(&history.step.last).cycle()) {
            // The derivative of `u` itself comes from its increments, which have all their digits.
            changes[k] = if is_identity {
                sign * increments[k] + (sign * last - before)
            } else {
                integrand[k] - before
            };
            residual[k] = stages.response[k] + (reaction[k] - stages.rhs[k]);
        }
        history.add_gain(changes, false, residual);
        Ok(self.outside.is_none())
    }

    fn residual(&self) -> &[f64] {
        &self.integrator.stages.residual
    }

    #[inline]
    fn tolerated_rate(&self) -> Option<f64> {
        let is_kept = self.problem.linearised_at.is_some() && self.guess != Guess::Far;
        is_kept.then_some(if self.is_fresh { f64::INFINITY } else { SLOW_RATE })
    }

    fn linearise(&mut self) -> Result<bool> {
        let Problem { terms, slopes, linearised_at, is_partial, .. } = self.problem;
        let (stages, scales) =
            (&self.integrator.stages, &self.integrator.scales(terms.reacts_with_identity()));
        // The others are nearest to the middle stage.
        let (d, m, is_far) = (scales.len(), stages.times.len(), self.guess == Guess::Far);
        let (first, end) = if is_far { (0, m) } else { (m / 2, m / 2 + 1) };
        let [u, g, f] =
            [&stages.values, &stages.integrand, &stages.reaction].map(|all| &all[first * d..end * d]);
        let fault =
            slopes.renew(terms, Site { times: &stages.times[first..end], u, scales }, [g, f], *is_partial)?;
        *linearised_at = fault.is_none().then_some(self.integrator.history.step.length);
        (self.is_fresh, self.largest) = (true, 0.0);
        // A first guess may lie where the slopes are infinite, and the next iterate not.
        self.outside = fault.filter(|_| self.evaluations > 1 && !is_far);
        Ok(self.outside.is_none())
    }

    #[inline]
    fn solve(&mut self, update: &mut [f64]) -> Result<(f64, bool)> {
        let is_regular = self.integrator.factorise(self.problem)?;
        let Integrator { stages: Stages { factors, residual, scratch, .. }, history, .. } = self.integrator;
        let Problem { slopes, stats, .. } = self.problem;
        if !is_regular {
            update.fill(f64::NAN);
        } else if self.guess == Guess::Far {
            let modes = history.modes().to_vec();
            let apply = |x: &[f64], out: &mut [f64]| {
                slopes.reaction.write_product(x, out);
                slopes.integrand.write_product(x, scratch);
                history.add_gain(scratch, false, out);
                Ok(())
            };
            solve_inexactly(apply, |x| factors.solve(&modes, x, stats), residual, update)?;
        } else {
            update.copy_from_slice(residual);
            factors.solve(history.modes(), update, stats)?;
        }
        let (size, Integrator { stages, tolerance, .. }) = (self.size_of(update, 1.0), &*self.integrator);
        // An update is all of a component's size if that has just begun to move, or if the iterate is being thrown far off.
        let is_whole = SHARE * size * tolerance.relative > 0.5;
        let ratio = if is_whole { peak(update) / peak(&stages.values) } else { f64::NAN };
        let is_onset = ratio <= 1.0 && self.evaluations <= MOST_ONSETS && stages.last.contains(&0.0);
        self.problem
            .linearised_at
            .take_if(|_| (FAR_OFF..f64::INFINITY).contains(&ratio) && !self.problem.terms.are_linear());
        // With new slopes, an update is not comparable to the last.
        let is_comparable = !is_onset && (self.largest > 0.0 || self.guess == Guess::Far);
        self.largest = self.largest.max(size).max(f64::MIN_POSITIVE);
        Ok((size, is_comparable))
    }

    /// The update leaves `rate/(1 - rate)` of itself. But slopes that are far too steep, or once were, make any update small.
    #[inline]
    fn has_converged(&self, _: &[f64], size: f64, rate: Option<f64>) -> bool {
        let is_close = match (self.guess, rate) {
            (Guess::Far, _) => return size <= 1.0,
            (_, Some(SLOW_RATE..)) => size <= STAGNANT && self.is_fresh,
            (_, Some(rate)) => size * rate <= 1.0 - rate,
            _ if self.problem.terms.are_linear() => size * LINEAR_RATE <= 1.0,
            (Guess::Guided, None) => size * GUIDED_RATE <= 1.0 - GUIDED_RATE,
            (Guess::Extrapolated, None) => size <= 1.0 - UNKNOWN_RATE,
        };
        is_close
            && self.problem.linearised_at.is_some()
            && (size <= PROVEN_FALL * self.largest || self.is_balanced())
    }
}
