//! Damped Newton iteration for one step: `W_0·G(t, u) + F(t, u) = rhs`.

use super::branch::follows_flow;
use super::convergence::{Sizes, Verdict, judge, least_scale};
use super::diagonal::Diagonal;
use super::jacobian::Jacobian;
use super::poles::{Lookout, is_barred};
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

    /// Whether the equation is of the second kind.
    pub fn reacts_with_identity(&self) -> bool {
        self.reaction.as_ref().is_some_and(RealTerm::is_identity)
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
    pub worst: f64,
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
    pub lead: Lead,
    /// The factor on the term that does not lead: 1, except during a continuation.
    pub share: f64,
}

/// The term that is left of a step as it gets shorter.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lead {
    /// `K(∞)` is zero.
    Reaction,
    /// `K(∞)` is infinite.
    Convolution,
    Neither,
}

impl System<'_> {
    /// The factors on `W_0·G` and on `F`.
    #[inline]
    pub fn shares(&self) -> (f64, f64) {
        match self.lead {
            Lead::Reaction => (self.share, 1.0),
            Lead::Convolution => (1.0, self.share),
            Lead::Neither => (1.0, 1.0),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Care {
    /// Give up at the first sign that the guess is far from the root.
    Strict,
    Damped,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Convergence {
    /// Every full update was at most half the last, so the root is the one next to the guess.
    Smooth,
    Rough,
    /// No root, or one on another branch.
    Failed,
}

pub(super) struct Newton {
    /// The caller puts its guess in `point.u`, and finds the solution there.
    pub point: Point,
    trial: Point,
    update: Vec<f64>,
    /// The guess and its residual, kept for systems too large for any other test of the branch.
    first: [Vec<f64>; 2],
    pub jacobian: Jacobian,
    pub lookout: Lookout,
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
            first: Default::default(),
            jacobian: Jacobian::default(),
            lookout: Lookout::default(),
            orientation: None,
            tol,
        }
    }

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

    /// As [`Self::solve`] without the continuation, for a caller that has a better way out.
    pub fn solve_if_plain(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<()> {
        if self.solve_from_guess(system, terms, previous, stats)? {
            return Ok(());
        }
        Err(Error::Newton { step: system.step, time: system.times[0], residual: self.point.worst })
    }

    /// Whether the root next to the guess plainly continues the `previous` value.
    #[inline]
    fn solve_from_guess(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<bool> {
        self.lookout.note_guess(&self.point.u);
        if self.iterate(system, terms, previous, Care::Strict, stats)? != Convergence::Smooth {
            return Ok(false);
        }
        let suspect = self.lookout.suspects(previous, &self.point.u, system.scales, self.tol);
        Ok(!(suspect && is_barred(system, terms, previous, &self.point.u)?))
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

    pub(super) fn iterate(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        before: &[f64],
        care: Care,
        stats: &mut Stats,
    ) -> Result<Convergence> {
        self.point.evaluate(system, terms, stats)?;
        let by_flow =
            system.block.matrix.is_none() && system.lead == Lead::Reaction && terms.reacts_with_identity();
        if by_flow {
            self.first[0].clone_from(&self.point.u);
            self.first[1].clone_from(&self.point.residual);
        }
        let (mut refresh, mut fresh, mut previous) = (!self.jacobian.usable, false, None);
        let (mut smooth, mut from_exact) = (true, false);
        for _ in 0..MAX_ITERATIONS {
            if !self.point.worst.is_finite() || (!smooth && care == Care::Strict) {
                break;
            }
            if self.point.worst > 2.0 * f64::EPSILON * self.point.terms {
                // A Jacobian that is not factorised is as cheap fresh as stale.
                let exact = refresh || !self.jacobian.is_factorised(system.block);
                if exact {
                    self.jacobian.refresh(system, terms, &self.point)?;
                    (refresh, fresh) = (false, true);
                    if !self.jacobian.usable {
                        break;
                    }
                }
                self.jacobian.solve(system, terms, &self.point, &mut self.update, stats)?;
                let sizes = Sizes {
                    update: self.relative_update(system.scales),
                    residual: self.point.worst / self.point.terms,
                };
                let tiny = sizes.update <= self.tol;
                smooth &=
                    tiny || !from_exact || previous.is_none_or(|previous| sizes.update <= 0.5 * previous);
                let verdict = judge(sizes, previous, fresh, self.tol);
                if verdict != Verdict::Converged {
                    let halvings = if exact && care == Care::Damped { MAX_HALVINGS } else { 0 };
                    // A stiff residual may rise on the way to the root. The next update will tell.
                    let trusted = tiny || (exact && care == Care::Strict);
                    let wanted = exact || verdict == Verdict::Continue;
                    match if wanted { self.descend(system, terms, trusted, halvings, stats)? } else { None } {
                        Some(length) => {
                            (previous, from_exact, smooth) =
                                (Some(sizes.update), exact, smooth && length == 1.0)
                        }
                        None if exact => break,
                        None => refresh = true,
                    }
                    continue;
                }
            }
            let [guess, residual] = &self.first;
            smooth &= !by_flow
                || self.jacobian.tells_branch(system)
                || follows_flow(guess, residual, &self.point.u);
            return Ok(match (!fresh || self.stays_on_branch(system, terms, before), smooth) {
                (false, _) => Convergence::Failed,
                (true, false) => Convergence::Rough,
                (true, true) => Convergence::Smooth,
            });
        }
        Ok(Convergence::Failed)
    }

    /// Each component against its own size, unless it is far smaller than the others.
    #[inline]
    fn relative_update(&self, scales: &[f64]) -> f64 {
        let least = least_scale(peak(scales).max(peak(&self.point.u)));
        let entries = self.update.iter().zip(&self.point.u).zip(scales.iter().cycle());
        let largest = entries.fold(0.0, |largest: f64, ((update, u), scale)| {
            largest.max(update.abs() / u.abs().max(*scale).max(least))
        });
        if all_finite(&self.update) { largest } else { f64::INFINITY }
    }

    /// Moves along the update, halving it until the residual falls, and returns the share taken.
    /// A `trusted` update need only stay finite.
    #[inline]
    fn descend(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        trusted: bool,
        halvings: usize,
        stats: &mut Stats,
    ) -> Result<Option<f64>> {
        let mut length = 1.0;
        for _ in 0..=halvings {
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
            if self.trial.worst.is_finite() && (trusted || self.trial.is_better_than(&self.point, length)) {
                std::mem::swap(&mut self.point, &mut self.trial);
                return Ok(Some(length));
            }
            length *= 0.5;
        }
        Ok(None)
    }

    /// Without a leading term, all that gives another branch away is a change in the determinant's sign.
    fn stays_on_branch(&mut self, system: System<'_>, terms: &Terms<'_>, before: &[f64]) -> bool {
        if system.lead != Lead::Neither {
            return self.jacobian.is_on_branch(system, terms, before, &self.point.u);
        }
        self.jacobian.orientation().is_none_or(|now| *self.orientation.get_or_insert(now) == now)
    }
}

impl Point {
    #[inline]
    pub fn evaluate(&mut self, system: System<'_>, terms: &mut Terms<'_>, stats: &mut Stats) -> Result<()> {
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
        let (inner, outer) = system.shares();
        self.terms = 0.0;
        for ((residual, reaction), rhs) in self.residual.iter_mut().zip(&self.reaction).zip(system.rhs) {
            *residual *= inner;
            self.terms = self.terms.max(residual.abs()).max(rhs.abs());
            *residual += outer * reaction - rhs;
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
