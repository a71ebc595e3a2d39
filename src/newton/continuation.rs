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

use super::iteration::{Outcome, Strategy};
use super::poles::crosses_pole;
use super::step::Newton;
use super::system::{Lead, System};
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
        if self.solve_linear(system, terms, stats)?
            || self.solve_from_guess(system, terms, previous, stats)?
        {
            return Ok(());
        }
        self.recover(system, terms, previous, stats)
    }

    /// Solves by continuation from `previous`.
    #[cold]
    fn recover(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        self.pole_screen.note_rough_step();
        let time = system.times[system.times.len() - 1];
        let start: Vec<f64> = previous.iter().copied().cycle().take(system.rhs.len()).collect();
        self.point.u.copy_from_slice(&start);
        self.point.evaluate(system, terms, stats)?;
        let failure = match &terms.reaction {
            Some(reaction) if !all_finite(&self.point.reaction) => {
                Error::NotFinite { place: (reaction.place)(time) }
            }
            _ if !all_finite(&self.point.integrand) => {
                Error::NotFinite { place: (terms.integrand.place)(time) }
            }
            _ => Error::Newton { step: system.step, time, residual: self.point.worst },
        };
        let reached =
            if self.point.worst.is_finite() { self.follow(system, terms, &start, stats)? } else { 0.0 };
        if reached == 1.0 {
            return Ok(());
        }
        // Without a leading term, or from a singular start such as that of u³ at 0, no root is special.
        if reached == 0.0 || system.lead == Lead::Neither {
            for nudge in [0.0, NUDGE * peak(system.scales).max(peak(system.rhs))] {
                self.point.u.iter_mut().zip(&start).for_each(|(u, start)| *u = start + nudge);
                self.jacobian.has_factors = false;
                if self.iterate(system, terms, previous, Strategy::Damped, stats)?.has_root() {
                    return Ok(());
                }
            }
        }
        self.jacobian.has_factors = false;
        Err(self
            .jacobian
            .not_finite
            .take()
            .filter(|_| reached == 0.0)
            .map_or(failure, |place| Error::NotFinite { place }))
    }

    /// Returns the `σ` that it reaches.
    fn follow(
        &mut self,
        whole: System<'_>,
        terms: &mut Terms<'_>,
        start: &[f64],
        stats: &mut Stats,
    ) -> Result<f64> {
        let mut rhs = vec![0.0; start.len()];
        self.point.evaluate(System { rhs: &rhs, share: 0.0, ..whole }, terms, stats)?;
        let (at_rest, mut root) = (self.point.residual.clone(), start.to_vec());
        let (mut reached, mut stride, mut failures) = (0.0, 1.0, 0);
        for _ in 0..MOST_TRIALS {
            poll();
            let share = f64::min(reached + stride, 1.0);
            for ((rhs, whole), at_rest) in rhs.iter_mut().zip(whole.rhs).zip(&at_rest) {
                *rhs = share * whole + (1.0 - share) * at_rest;
            }
            self.point.u.copy_from_slice(&root);
            self.jacobian.has_factors = false;
            let strategy = if failures < STRICT_TRIALS { Strategy::Strict } else { Strategy::Damped };
            let system = System { rhs: &rhs, share, ..whole };
            let accepted = match self.iterate(system, terms, start, strategy, stats)? {
                Outcome::Smooth => true,
                Outcome::Rough => {
                    let short = SHORT_MOVE * peak(whole.scales).max(peak(&root));
                    self.point.u.iter().zip(&root).all(|(new, old)| (new - old).abs() <= short)
                }
                Outcome::TooSlow | Outcome::Failed => false,
            };
            if accepted && !crosses_pole(system, terms, &root, &self.point.u)? {
                root.copy_from_slice(&self.point.u);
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
