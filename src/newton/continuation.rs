//! The root of a step that continues the earlier ones, where Newton's method alone may find another.
//!
//! The step `W_0·G(u) + F(u) = r` is scaled down by `σ` about the previous value `v`. If `F` leads,
//!
//! ```text
//! F(u) - F(v) + σ·(W_0·G(u) + F(v) - r) = 0,
//! ```
//!
//! and likewise if `W_0·G` leads, or both do. The root `u = v` at `σ = 0` is followed to `σ = 1`. If
//! it turns back or runs away before that, the step is too long.

use super::factors::Block;
use super::iteration::{Equations, Outcome, Strategy};
use super::poles::crosses_pole;
use super::step::{Newton, Step};
use super::system::{Lead, Point, System};
use super::term::Terms;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::plan::Stats;
use crate::runtime::interrupt::poll;

/// Enough to creep through several sharp bends.
const MOST_TRIALS: usize = 1000;
/// The factors on the stride in `σ` after a root, and after none.
const LONGER: f64 = 3.0;
const SHORTER: f64 = 0.25;
/// The root has turned back if the stride falls below this share of `σ`, and has no start if it falls below the next.
const LEAST_SHARE: f64 = 1e-9;
const LEAST_STRIDE: f64 = 1e-30;
/// After so many failures in a row, the trouble is a kink rather than the stride.
const STRICT_TRIALS: usize = 3;
/// The share of the solution's size by which a guess leaves a singular start.
const NUDGE: f64 = 1e-3;
/// Across a kink Newton converges roughly however short the move. One this short is taken as continuous.
const SHORT_MOVE: f64 = 0.02;

impl Newton {
    /// Finds the root that continues the `previous` value: from the guess if that is plainly the way.
    #[inline]
    pub fn solve(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let mut step = Step { newton: self, system, terms, stats, previous, evaluations: 0, is_fresh: false };
        if step.solve_linear()? || step.solve_from_guess()? { Ok(()) } else { step.recover() }
    }

    /// Without continuation, for a caller that has a better way out.
    pub fn solve_if_plain(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let mut step = Step { newton: self, system, terms, stats, previous, evaluations: 0, is_fresh: false };
        let (is_solved, residual) = (step.solve_from_guess()?, self.point.worst);
        is_solved.then_some(()).ok_or(Error::Newton { step: system.step, time: system.times[0], residual })
    }
}

impl<'a> Step<'_, 'a> {
    /// If both terms are `u` itself and exact factors are at hand, one solve does it.
    #[inline]
    fn solve_linear(&mut self) -> Result<bool> {
        let Newton { point: Point { u, integrand, reaction, residual, .. }, factors, .. } = self.newton;
        if !self.terms.are_linear() || !factors.are_valid || factors.costly_norm.is_some() {
            return Ok(false);
        }
        u.copy_from_slice(self.system.rhs);
        factors.solve(self.system.block.modes(), u, self.stats)?;
        residual.fill(0.0);
        self.terms.evaluate(self.system.times, u, [integrand, reaction])?;
        Ok(all_finite(u))
    }

    /// Whether the root next to the guess plainly continues the previous value.
    #[inline]
    fn solve_from_guess(&mut self) -> Result<bool> {
        if self.iterate(Strategy::Strict)? != Outcome::Smooth {
            return Ok(false);
        }
        let (Newton { pole_screen, guess, point, budget, .. }, scales) =
            (&mut *self.newton, self.system.scales);
        let is_suspect = pole_screen.suspects([self.previous, guess, &point.u], scales, budget.stalled);
        Ok(!(is_suspect && crosses_pole(self.terms, self.system.times, [self.previous, &point.u], scales)?))
    }

    /// With a new Jacobian, from this `start`.
    fn iterate_from(&mut self, start: &[f64], strategy: Strategy) -> Result<Outcome> {
        self.newton.point.u.copy_from_slice(start);
        self.newton.factors.are_valid = false;
        self.iterate(strategy)
    }

    /// Solves by continuation from the previous value.
    #[cold]
    fn recover(&mut self) -> Result<()> {
        let System { times, rhs, scales, step, lead, .. } = self.system;
        let (time, start) = (times[times.len() - 1], self.previous.repeat(rhs.len() / self.previous.len()));
        self.newton.pole_screen.note_rough_step();
        self.newton.point.u.copy_from_slice(&start);
        let is_finite = self.evaluate()?;
        let Point { integrand, reaction, worst: residual, .. } = self.newton.point.clone();
        let reached = if is_finite { self.follow(start.clone())? } else { 0.0 };
        if reached == 1.0 {
            return Ok(());
        }
        // Without a leading term, or from a singular start such as that of u³ at 0, no root is special.
        if reached == 0.0 || lead == Lead::Neither {
            for nudge in [0.0, NUDGE * peak(scales).max(peak(rhs))] {
                let guess = Vec::from_iter(start.iter().map(|u| u + nudge));
                if self.iterate_from(&guess, Strategy::Damped)?.has_root() {
                    return Ok(());
                }
            }
        }
        self.newton.factors.are_valid = false;
        let of_slopes = self.newton.not_finite.take().filter(|_| reached == 0.0);
        let place = of_slopes.or(self.terms.not_finite(time, [&integrand, &reaction]));
        Err(place.map_or(Error::Newton { step, time, residual }, |place| Error::NotFinite { place }))
    }

    /// The same step, scaled down to this `share`.
    fn shortened<'r>(&'r mut self, share: f64, rhs: &'r [f64]) -> Step<'r, 'a> {
        let system = System { rhs, share, ..self.system };
        Step { newton: self.newton, system, terms: self.terms, stats: self.stats, ..*self }
    }

    /// Follows the `root` at `σ = 0`, which is in the point too. Returns the `σ` that it reaches.
    fn follow(&mut self, mut root: Vec<f64>) -> Result<f64> {
        let System { times, rhs: whole, scales, .. } = self.system;
        self.shortened(0.0, &vec![0.0; root.len()]).evaluate()?;
        let at_rest = self.newton.point.residual.clone();
        let (mut reached, mut stride, mut failures) = (0.0, 1.0, 0);
        for _ in 0..MOST_TRIALS {
            poll();
            let share = f64::min(reached + stride, 1.0);
            let rhs =
                Vec::from_iter(whole.iter().zip(&at_rest).map(|(r, rest)| share * r + (1.0 - share) * rest));
            let strategy = if failures < STRICT_TRIALS { Strategy::Strict } else { Strategy::Damped };
            let outcome = self.shortened(share, &rhs).iterate_from(&root, strategy)?;
            let (found, short) = (&self.newton.point.u, SHORT_MOVE * peak(scales).max(peak(&root)));
            let is_short = found.iter().zip(&root).all(|(new, old)| (new - old).abs() <= short);
            let is_continuous = outcome == Outcome::Smooth || (outcome == Outcome::Rough && is_short);
            if is_continuous && !crosses_pole(self.terms, times, [&root, found], scales)? {
                root.copy_from_slice(found);
                (reached, stride, failures) = (share, LONGER * stride, 0);
            } else {
                (stride, failures) = (SHORTER * (share - reached), failures + 1);
            }
            if reached == 1.0 || stride < (LEAST_SHARE * reached).max(LEAST_STRIDE) {
                break;
            }
        }
        Ok(reached)
    }
}
