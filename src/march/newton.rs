//! Damped Newton iteration for one step: `W_0·G(t, u) + F(t, u) = rhs`.

use super::convergence::{Sizes, Verdict, judge};
use super::diagonal::Diagonal;
use super::jacobian::Jacobian;
use super::term::RealTerm;
use crate::algebra::{all_finite, dot, peak};
use crate::error::{Error, Result};
use crate::solution::Stats;

const MAX_ITERATIONS: usize = 100;
const MAX_HALVINGS: usize = 120;

pub(super) struct Terms<'a> {
    pub integrand: RealTerm<'a>,
    pub reaction: Option<RealTerm<'a>>,
}

impl Terms<'_> {
    #[inline]
    pub fn are_linear(&self) -> bool {
        self.integrand.is_identity() && self.reaction.as_ref().is_none_or(RealTerm::is_identity)
    }
}

/// An iterate with everything evaluated at it.
#[derive(Clone)]
pub(super) struct Point {
    pub u: Vec<f64>,
    pub integrand: Vec<f64>,
    pub reaction: Vec<f64>,
    pub residual: Vec<f64>,
    /// The largest entry of the residual, and of the terms it is made of.
    worst: f64,
    terms: f64,
}

/// The equations of one step.
#[derive(Clone, Copy)]
pub(super) struct System<'s> {
    pub block: &'s Diagonal,
    pub times: &'s [f64],
    pub rhs: &'s [f64],
    /// The largest size of each component so far.
    pub scales: &'s [f64],
    /// The step's number, for errors.
    pub step: usize,
}

pub(super) struct Newton {
    /// The caller puts its guess in `point.u`, and finds the solution there.
    pub point: Point,
    trial: Point,
    update: Vec<f64>,
    pub jacobian: Jacobian,
    /// The sign of the Jacobian's determinant along the solution so far.
    orientation: Option<bool>,
    tol: f64,
}

impl Newton {
    pub fn new(size: usize, tol: f64) -> Self {
        let zeros = || vec![0.0; size];
        let point = Point {
            u: zeros(),
            integrand: zeros(),
            reaction: zeros(),
            residual: zeros(),
            worst: 0.0,
            terms: 0.0,
        };
        Self {
            trial: point.clone(),
            point,
            update: zeros(),
            jacobian: Jacobian::default(),
            orientation: None,
            tol,
        }
    }

    /// Solves from the guess, and if that fails from `fallback`.
    #[inline]
    pub fn solve(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        fallback: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        if self.solve_linear(system, terms, stats)? || self.iterate(system, terms, stats)? {
            return Ok(());
        }
        let time = system.times[system.times.len() - 1];
        let mut failure = None;
        // The second try moves off a point where the Jacobian may be singular, as that of u³ at 0.
        for nudge in [0.0, 1e-3 * peak(system.scales).max(peak(system.rhs))] {
            self.point
                .u
                .iter_mut()
                .zip(fallback.iter().cycle())
                .for_each(|(u, fallback)| *u = fallback + nudge);
            self.jacobian.usable = false;
            if self.iterate(system, terms, stats)? {
                return Ok(());
            }
            failure = failure.or(Some(match &terms.reaction {
                Some(reaction) if !all_finite(&self.point.reaction) => {
                    Error::NotFinite { place: (reaction.place)(time) }
                }
                _ if !all_finite(&self.point.integrand) => {
                    Error::NotFinite { place: (terms.integrand.place)(time) }
                }
                _ => Error::Newton { step: system.step, time, residual: self.point.worst },
            }));
        }
        failure.map_or(Ok(()), Err)
    }

    /// If both terms are `u` itself and the factors are at hand, one solve does it.
    #[inline]
    fn solve_linear(&mut self, system: System<'_>, terms: &mut Terms<'_>, stats: &mut Stats) -> Result<bool> {
        let Point { u, integrand, reaction, .. } = &mut self.point;
        if !terms.are_linear() || !self.jacobian.solve_directly(system.rhs, u, stats) {
            return Ok(false);
        }
        terms.integrand.evaluate(system.times, u, integrand)?;
        terms.reaction.iter_mut().try_for_each(|term| term.evaluate(system.times, u, reaction))?;
        Ok(all_finite(u))
    }

    /// Returns whether it converged.
    fn iterate(&mut self, system: System<'_>, terms: &mut Terms<'_>, stats: &mut Stats) -> Result<bool> {
        let System { block, times, scales, .. } = system;
        self.point.evaluate(system, terms, stats)?;
        // A large Jacobian is never factorised, so it is as cheap fresh as stale.
        let always_fresh = block.matrix.is_none();
        let (mut refresh, mut fresh, mut previous) = (!self.jacobian.usable, false, None);
        for _ in 0..MAX_ITERATIONS {
            if self.point.worst <= 2.0 * f64::EPSILON * self.point.terms || !self.point.worst.is_finite() {
                return Ok(self.point.worst.is_finite() && self.stays_on_branch(fresh));
            }
            let exact = refresh || always_fresh;
            if exact {
                self.jacobian.refresh(block, terms, times, &self.point, scales)?;
                (refresh, fresh) = (false, true);
                if !self.jacobian.usable {
                    return Ok(false);
                }
            }
            self.jacobian.solve(block, terms, times, &self.point, &mut self.update, stats)?;
            let sizes =
                Sizes { update: self.relative_update(scales), residual: self.point.worst / self.point.terms };
            match judge(sizes, previous, fresh, self.tol) {
                Verdict::Converged => return Ok(self.stays_on_branch(fresh)),
                Verdict::Refresh if !exact => refresh = true,
                _ if self.descend(system, terms, sizes.update <= self.tol, exact, stats)? => {
                    previous = Some(sizes.update)
                }
                _ if exact => return Ok(false),
                _ => refresh = true,
            }
        }
        Ok(false)
    }

    /// Each component against its own size, unless it is far smaller than the others.
    #[inline]
    fn relative_update(&self, scales: &[f64]) -> f64 {
        let least = (1e-3 * peak(scales).max(peak(&self.point.u))).max(1e-290);
        let entries = self.update.iter().zip(&self.point.u).zip(scales.iter().cycle());
        let largest = entries.fold(0.0, |largest: f64, ((update, u), scale)| {
            largest.max(update.abs() / u.abs().max(*scale).max(least))
        });
        if all_finite(&self.update) { largest } else { f64::INFINITY }
    }

    /// Moves along the update, halving it if `may_damp` until the residual falls. Rounding may hide
    /// the gain of a `tiny` update, so that is taken as it is.
    #[inline]
    fn descend(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        tiny: bool,
        may_damp: bool,
        stats: &mut Stats,
    ) -> Result<bool> {
        let mut length = 1.0;
        for _ in 0..if may_damp { MAX_HALVINGS } else { 1 } {
            self.trial
                .u
                .iter_mut()
                .zip(&self.point.u)
                .zip(&self.update)
                .for_each(|((trial, u), update)| *trial = u - length * update);
            if !all_finite(&self.trial.u) || (length < 1.0 && self.trial.u == self.point.u) {
                break;
            }
            self.trial.evaluate(system, terms, stats)?;
            if self.trial.worst.is_finite() && (tiny || self.trial.is_better_than(&self.point, length)) {
                std::mem::swap(&mut self.point, &mut self.trial);
                return Ok(true);
            }
            length *= 0.5;
        }
        Ok(false)
    }

    /// Past a blow-up the equations may still have a root, on another branch. The determinant's
    /// sign gives that away.
    fn stays_on_branch(&mut self, fresh: bool) -> bool {
        match self.jacobian.orientation().filter(|_| fresh) {
            Some(now) => *self.orientation.get_or_insert(now) == now,
            None => true,
        }
    }
}

impl Point {
    #[inline]
    fn evaluate(&mut self, system: System<'_>, terms: &mut Terms<'_>, stats: &mut Stats) -> Result<()> {
        stats.newton_iterations += 1;
        terms.integrand.evaluate(system.times, &self.u, &mut self.integrand)?;
        if let Some(reaction) = &mut terms.reaction {
            reaction.evaluate(system.times, &self.u, &mut self.reaction)?;
        }
        if !all_finite(&self.integrand) {
            self.worst = f64::INFINITY;
            return Ok(());
        }
        system.block.apply(&self.integrand, &mut self.residual, stats)?;
        self.terms = 0.0;
        for ((residual, reaction), rhs) in self.residual.iter_mut().zip(&self.reaction).zip(system.rhs) {
            self.terms = self.terms.max(residual.abs()).max(rhs.abs());
            *residual += reaction - rhs;
        }
        self.worst = peak(&self.residual);
        Ok(())
    }

    #[inline]
    fn is_better_than(&self, other: &Self, length: f64) -> bool {
        let gain = 1.0 - 1e-4 * length;
        let squares = |point: &Self| dot(&point.residual, &point.residual);
        self.worst < gain * other.worst || squares(self) < gain * squares(other)
    }
}
