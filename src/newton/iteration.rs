//! Damped Newton iteration for one step, `R(u) = W_0·G(t, u) + F(t, u) - rhs = 0`:
//!
//! ```text
//! u ← u - λ·J⁻¹·R(u),      J = W_0·G' + F',
//! ```
//!
//! with `λ = 1, ½, ¼, …` until the residual falls. The factors of `J` are kept while convergence stays fast.
//!
//! Source: Deuflhard, *Newton Methods for Nonlinear Problems*.

use super::branch::follows_flow;
use super::convergence::{Age, Sizes, Verdict, judge, least_scale};
use super::jacobian::{Jacobian, Orientation};
use super::poles::{PoleScreen, crosses_pole};
use super::system::{Lead, Point, System};
use super::term::Terms;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::plan::{NewtonBudget, Stats};

const MAX_ITERATIONS: usize = 100;
const MAX_HALVINGS: usize = 120;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Care {
    /// Give up at the first sign that the guess is far from the root.
    Strict,
    Damped,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Convergence {
    /// Every full update was at most half the last, so the root is the one next to the guess.
    Smooth,
    Rough,
    /// No root, or one on another branch.
    Failed,
}

/// How a move along Newton's update is shortened.
#[derive(Clone, Copy)]
struct LineSearch {
    halvings: usize,
    /// Whether the residual need only stay finite.
    allows_rise: bool,
}

pub(crate) struct Newton {
    /// The caller puts its guess in `point.u`, and finds the solution there.
    pub point: Point,
    trial: Point,
    update: Vec<f64>,
    /// The guess and its residual, kept for systems too large for any other test of the branch.
    first: [Vec<f64>; 2],
    pub jacobian: Jacobian,
    pub pole_screen: PoleScreen,
    /// That of the Jacobian along the solution so far.
    orientation: Option<Orientation>,
    budget: NewtonBudget,
}

impl Newton {
    pub fn new(size: usize, budget: NewtonBudget) -> Self {
        Self {
            point: Point::zeros(size),
            trial: Point::zeros(size),
            update: vec![0.0; size],
            first: Default::default(),
            jacobian: Jacobian::default(),
            pole_screen: PoleScreen::default(),
            orientation: None,
            budget,
        }
    }

    /// Without continuation, for a caller that has a better way out.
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
    pub fn solve_from_guess(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<bool> {
        self.pole_screen.note_guess(&self.point.u);
        if self.iterate(system, terms, previous, Care::Strict, stats)? != Convergence::Smooth {
            return Ok(false);
        }
        let suspect = self.pole_screen.suspects(previous, &self.point.u, system.scales, self.budget.stalled);
        Ok(!(suspect && crosses_pole(system, terms, previous, &self.point.u)?))
    }

    /// If both terms are `u` itself and the factors are at hand, one solve does it.
    #[inline]
    pub fn solve_linear(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        stats: &mut Stats,
    ) -> Result<bool> {
        let Point { u, integrand, reaction, residual, .. } = &mut self.point;
        if !terms.are_linear() || !self.jacobian.solve_directly(system.rhs, u, stats) {
            return Ok(false);
        }
        residual.fill(0.0);
        terms.integrand.evaluate(system.times, u, integrand)?;
        terms.reaction.iter_mut().try_for_each(|term| term.evaluate(system.times, u, reaction))?;
        Ok(all_finite(u))
    }

    pub(crate) fn iterate(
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
        let (mut refresh, mut age, mut previous) = (!self.jacobian.usable, Age::EarlierStep, None);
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
                    (refresh, age) = (false, Age::ThisStep);
                    if !self.jacobian.usable {
                        break;
                    }
                }
                self.jacobian.solve(system, terms, &self.point, &mut self.update, stats)?;
                let sizes = Sizes {
                    update: self.relative_update(system.scales),
                    residual: (self.point.worst - self.jacobian.rounding(&self.point.u)) / self.point.terms,
                };
                let tiny = sizes.update <= self.budget.stalled;
                smooth &=
                    tiny || !from_exact || previous.is_none_or(|previous| sizes.update <= 0.5 * previous);
                let verdict = judge(sizes, previous, age, self.jacobian.is_costly(), self.budget);
                if verdict != Verdict::Converged {
                    let search = LineSearch {
                        halvings: if exact && care == Care::Damped { MAX_HALVINGS } else { 0 },
                        // A stiff residual may rise on the way to the root. The next update will tell.
                        allows_rise: tiny || (exact && care == Care::Strict),
                    };
                    let wanted = exact || verdict == Verdict::Continue;
                    match if wanted { self.descend(system, terms, search, stats)? } else { None } {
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
            return Ok(
                match (age == Age::EarlierStep || self.stays_on_branch(system, terms, before), smooth) {
                    (false, _) => Convergence::Failed,
                    (true, false) => Convergence::Rough,
                    (true, true) => Convergence::Smooth,
                },
            );
        }
        Ok(Convergence::Failed)
    }

    /// Each component against its own size, unless it is far smaller than the others.
    #[inline]
    fn relative_update(&self, scales: &[f64]) -> f64 {
        let least = least_scale(peak(scales).max(peak(&self.point.u)));
        let entries = self.update.iter().zip(&self.point.u).zip(scales.iter().cycle());
        let largest = entries.fold(0.0, |largest: f64, ((update, u), scale)| {
            // Few entries are the largest so far, and only those need a division.
            let size = u.abs().max(*scale).max(least);
            if update.abs() > largest * size { update.abs() / size } else { largest }
        });
        if all_finite(&self.update) { largest } else { f64::INFINITY }
    }

    /// Moves along the update, halving it until the residual falls, and returns the share taken.
    #[inline]
    fn descend(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        LineSearch { halvings, allows_rise }: LineSearch,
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
            if self.trial.worst.is_finite() && (allows_rise || self.trial.is_better_than(&self.point, length))
            {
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
