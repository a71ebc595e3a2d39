//! Newton's method for an equal step, `W_0·G(t, u) + F(t, u) = rhs`, from a guess.

use super::branch::{Branch, follows_flow, tested_rows};
use super::iteration::{Equations, Evidence, Goal, Iteration, Outcome, Strategy, Update};
use super::jacobian::Jacobian;
use super::poles::{PoleScreen, crosses_pole};
use super::system::{Lead, Point, System, least_scale};
use super::term::Terms;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::plan::{NewtonBudget, Stats};

/// What rounding leaves of an update, and of a residual.
const UPDATE_ROUNDING: f64 = 4.0 * f64::EPSILON;
const RESIDUAL_ROUNDING: f64 = 2.0 * f64::EPSILON;
/// While no rate shows that the Jacobian is right, an update must be this far inside its budget.
const UNPROVEN: f64 = 0.1;
/// The rates at which factors are renewed: those of an earlier step, of this step, and costly ones of any.
const STALE_RATE: f64 = 0.003;
const FRESH_RATE: f64 = 0.03;
const COSTLY_RATE: f64 = 0.1;

pub(crate) struct Newton {
    /// The caller puts its guess in `point.u`, and finds the solution there.
    pub point: Point,
    pub jacobian: Jacobian,
    pub(super) pole_screen: PoleScreen,
    iteration: Iteration,
    branch: Branch,
    guess: Vec<f64>,
    /// The residual there, if the system is too large for any other test of the branch.
    flow: Vec<f64>,
    budget: NewtonBudget,
}

impl Newton {
    pub fn new(size: usize, budget: NewtonBudget) -> Self {
        Self {
            point: Point::zeros(size),
            jacobian: Jacobian::default(),
            pole_screen: PoleScreen::default(),
            iteration: Iteration::default(),
            branch: Branch::default(),
            guess: vec![0.0; size],
            flow: Vec::new(),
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
    pub(super) fn solve_from_guess(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        previous: &[f64],
        stats: &mut Stats,
    ) -> Result<bool> {
        if self.iterate(system, terms, previous, Strategy::Strict, stats)? != Outcome::Smooth {
            return Ok(false);
        }
        let (root, tol) = (&self.point.u, self.budget.stalled);
        let is_suspect = self.pole_screen.suspects(previous, &self.guess, root, system.scales, tol);
        Ok(!(is_suspect && crosses_pole(system, terms, previous, root)?))
    }

    /// If both terms are `u` itself and exact factors are at hand, one solve does it.
    #[inline]
    pub(super) fn solve_linear(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        stats: &mut Stats,
    ) -> Result<bool> {
        let Point { u, integrand, reaction, residual, .. } = &mut self.point;
        if !terms.are_linear() || self.jacobian.factors().is_none_or(|factors| factors.costly_norm.is_some())
        {
            return Ok(false);
        }
        u.copy_from_slice(system.rhs);
        self.jacobian.solve_directly(system, u, stats)?;
        residual.fill(0.0);
        terms.integrand.evaluate(system.times, u, integrand)?;
        terms.reaction.iter_mut().try_for_each(|term| term.evaluate(system.times, u, reaction))?;
        Ok(all_finite(u))
    }

    /// Fails too for a root on another branch than the value `before`.
    pub(super) fn iterate(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        before: &[f64],
        strategy: Strategy,
        stats: &mut Stats,
    ) -> Result<Outcome> {
        let Self { point, jacobian, budget, .. } = self;
        let has_flow =
            system.block.matrix.is_none() && system.lead == Lead::Reaction && terms.reacts_with_identity();
        let flow = has_flow.then_some(&mut self.flow);
        self.guess.copy_from_slice(&point.u);
        let goal = Goal { first: UNPROVEN, stagnant: budget.stalled / budget.update };
        let version = jacobian.slopes.version;
        let mut step = Step { system, terms, point, jacobian, stats, budget, flow, version, evaluations: 0 };
        let outcome = self.iteration.run(&mut step, strategy, goal)?;
        let (is_fresh, root) = (step.is_fresh(), &point.u);
        if !outcome.has_root() || (is_fresh && !self.branch.holds(system, terms, jacobian, before, root)) {
            return Ok(Outcome::Failed);
        }
        let goes_by_flow = has_flow && tested_rows(system, terms, jacobian).is_none();
        Ok(if goes_by_flow && !follows_flow(&self.guess, &self.flow, root) {
            Outcome::Rough
        } else {
            outcome
        })
    }
}

struct Step<'s, 'a> {
    system: System<'s>,
    terms: &'s mut Terms<'a>,
    point: &'s mut Point,
    jacobian: &'s mut Jacobian,
    stats: &'s mut Stats,
    budget: &'s NewtonBudget,
    /// Takes the first residual.
    flow: Option<&'s mut Vec<f64>>,
    /// That of the slopes at the guess.
    version: usize,
    evaluations: usize,
}

impl Step<'_, '_> {
    /// Whether the Jacobian was formed in this step.
    fn is_fresh(&self) -> bool {
        self.jacobian.slopes.version > self.version
    }

    /// Against the terms of the equation, and without what rounding in a stiff one explains.
    fn relative_residual(&self) -> f64 {
        let norm = self.jacobian.factors().and_then(|factors| factors.costly_norm);
        let rounding = norm.map_or(0.0, |norm| UPDATE_ROUNDING * norm * peak(&self.point.u));
        (self.point.worst - rounding) / self.point.terms
    }

    /// Of each component against its size so far, or against the `least` one.
    #[inline]
    fn relative_size(&self, update: &[f64], least: f64) -> f64 {
        let entries = update.iter().zip(&self.point.u).zip(self.system.scales.iter().cycle());
        entries.fold(0.0, |largest: f64, ((update, u), scale)| {
            // Few entries are the largest so far, and only those need a division.
            let size = u.abs().max(*scale).max(least);
            if update.abs() > largest * size { update.abs() / size } else { largest }
        })
    }
}

impl Equations for Step<'_, '_> {
    #[inline]
    fn unknowns(&mut self) -> &mut [f64] {
        &mut self.point.u
    }

    #[inline]
    fn evaluate(&mut self) -> Result<bool> {
        self.point.evaluate(self.system, self.terms, self.stats)?;
        self.evaluations += 1;
        if let Some(flow) = self.flow.take() {
            flow.clone_from(&self.point.residual);
        }
        Ok(self.point.worst.is_finite())
    }

    #[inline]
    fn residual(&self) -> &[f64] {
        &self.point.residual
    }

    /// A guess must hold in each row, or a tiny component would not take its step.
    #[inline]
    fn is_solved(&self) -> bool {
        let Point { residual, reaction, worst, terms, .. } = &*self.point;
        let holds = |i: usize| {
            residual[i].abs() <= RESIDUAL_ROUNDING * self.system.rhs[i].abs().max(reaction[i].abs())
        };
        *worst <= RESIDUAL_ROUNDING * terms
            && (self.evaluations > 1 || residual.len() == 1 || (0..residual.len()).all(holds))
    }

    /// A Jacobian that is not factorised is as cheap fresh as stale.
    #[inline]
    fn tolerated_rate(&self) -> Option<f64> {
        Some(match self.jacobian.factors()?.costly_norm {
            Some(_) => COSTLY_RATE,
            None if self.is_fresh() => FRESH_RATE,
            None => STALE_RATE,
        })
    }

    fn linearise(&mut self) -> Result<bool> {
        self.jacobian.renew(self.system, self.terms, self.point)
    }

    #[inline]
    fn solve(&mut self, update: &mut [f64]) -> Result<Update> {
        self.jacobian.solve(self.system, self.terms, self.point, update, self.stats)?;
        let relative =
            self.relative_size(update, least_scale(peak(self.system.scales).max(peak(&self.point.u))));
        let size = if relative <= UPDATE_ROUNDING { 0.0 } else { relative / self.budget.update };
        Ok(Update { size, is_comparable: true })
    }

    #[inline]
    fn confirms(&self, evidence: Evidence, update: &[f64], size: f64) -> bool {
        let is_balanced = || self.relative_residual() <= self.budget.residual;
        match evidence {
            // However small a component is beside the others, its guess must be good.
            Evidence::First => {
                self.relative_residual() <= UNPROVEN * self.budget.update
                    && self.relative_size(update, least_scale(0.0)) <= self.budget.stalled
            }
            Evidence::Contraction => size == 0.0 || is_balanced(),
            Evidence::Stagnation => self.is_fresh() || (size <= UNPROVEN && is_balanced()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Value;
    use crate::newton::{Diagonal, RealTerm};
    use crate::plan::Budget;

    #[test]
    fn a_tiny_component_takes_its_step_beside_one_at_rest() {
        // u + u/2 = rhs, from the guess that neither moves.
        let block = Diagonal::of_matrix(Value::Scalar(0.5.into()), 2, 1.0).unwrap();
        for tiny in [1e-14, 1e-20, 1e-100] {
            let mut terms = Terms { integrand: RealTerm::identity(1), reaction: Some(RealTerm::identity(1)) };
            let (previous, rhs) = ([1.0, tiny], [1.5, tiny]);
            let system = System {
                block: &block,
                times: &[1.0],
                rhs: &rhs,
                scales: &previous,
                step: 1,
                lead: Lead::Reaction,
                share: 1.0,
            };
            let mut newton = Newton::new(2, Budget::new(1e-8).newton);
            newton.point.u.copy_from_slice(&previous);
            newton.solve_if_plain(system, &mut terms, &previous, &mut Stats::default()).unwrap();
            assert!((1.5 * newton.point.u[1] / tiny - 1.0).abs() < 1e-12);
        }
    }
}
