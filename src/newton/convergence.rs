//! An equal step as equations for Newton's method, which solves them to its budget.

use super::iteration::{Equations, Outcome, SLOW_RATE, Strategy};
use super::step::{Newton, Step};
use super::system::{Point, larger, least_scale, raise_to_ratio};
use crate::algebra::{all_finite, peak};
use crate::error::Result;
use crate::plan::NewtonBudget;

/// What rounding leaves of an update, and of a residual.
const UPDATE_ROUNDING: f64 = 4.0 * f64::EPSILON;
const RESIDUAL_ROUNDING: f64 = 2.0 * f64::EPSILON;
/// While no rate shows that the Jacobian is right, an update must be this far inside its budget.
const UNPROVEN: f64 = 0.1;
/// The rates at which factors are renewed: those of an earlier step, of this step, and costly ones of any.
const STALE_RATE: f64 = 0.003;
const FRESH_RATE: f64 = 0.03;
const COSTLY_RATE: f64 = 0.1;

impl Step<'_, '_> {
    /// From the guess in the point. Fails too for a root on another branch than the previous value.
    #[inline]
    pub fn iterate(&mut self, strategy: Strategy) -> Result<Outcome> {
        let Newton { iteration, budget, guess, point, .. } = self.newton;
        let (mut iteration, noise) = (std::mem::take(iteration), budget.stalled / budget.update);
        guess.clone_from(&point.u);
        (self.evaluations, self.is_fresh) = (0, false);
        let outcome = iteration.run(self, strategy, noise)?;
        self.newton.iteration = iteration;
        if !outcome.has_root() || (self.is_fresh && !self.is_on_branch()) {
            return Ok(Outcome::Failed);
        }
        Ok(if self.moves_against_residual() { Outcome::Rough } else { outcome })
    }

    /// Against the terms of the equation, and without what rounding in a stiff one explains.
    fn relative_residual(&self) -> f64 {
        let Newton { point, factors, .. } = &*self.newton;
        let rounding = factors.costly_norm.map_or(0.0, |norm| UPDATE_ROUNDING * norm * peak(&point.u));
        (point.worst - rounding) / point.terms
    }

    /// Of each component against its size so far, or against the `least` one.
    #[inline]
    fn relative_size(&self, update: &[f64], least: f64) -> f64 {
        let (scales, mut largest) = (self.system.scales, 0.0);
        for (update, u) in update.chunks(scales.len()).zip(self.newton.point.u.chunks(scales.len())) {
            for ((update, u), &scale) in update.iter().zip(u).zip(scales) {
                raise_to_ratio(&mut largest, update.abs(), larger(larger(u.abs(), scale), least));
            }
        }
        largest
    }
}

impl Equations for Step<'_, '_> {
    #[inline]
    fn unknowns(&mut self) -> &mut [f64] {
        &mut self.newton.point.u
    }

    #[inline]
    fn evaluate(&mut self) -> Result<bool> {
        let (system, point) = (self.system, &mut self.newton.point);
        self.stats.newton_iterations += 1;
        self.evaluations += 1;
        self.terms.evaluate(system.times, &point.u, [&mut point.integrand, &mut point.reaction])?;
        if !all_finite(&point.integrand) {
            point.worst = f64::INFINITY;
            return Ok(false);
        }
        system.block.apply(&point.integrand, &mut point.residual, self.stats)?;
        let (inner, outer) = system.shares();
        point.terms = (inner * peak(&point.residual)).max(peak(system.rhs));
        for ((residual, reaction), rhs) in point.residual.iter_mut().zip(&point.reaction).zip(system.rhs) {
            *residual = inner * *residual + (outer * reaction - rhs);
        }
        point.worst = peak(&point.residual);
        if self.evaluations == 1 && system.block.matrix.is_none() {
            self.newton.first_residual.clone_from(&point.residual);
        }
        Ok(point.worst.is_finite())
    }

    #[inline]
    fn residual(&self) -> &[f64] {
        &self.newton.point.residual
    }

    /// A guess must hold in each row, or a tiny component would not take its step.
    #[inline]
    fn is_solved(&self) -> bool {
        let (Point { residual, reaction, worst, terms, .. }, rhs) = (&self.newton.point, self.system.rhs);
        let holds = |i: usize| residual[i].abs() <= RESIDUAL_ROUNDING * rhs[i].abs().max(reaction[i].abs());
        let is_exact = *worst <= RESIDUAL_ROUNDING * terms
            && (self.evaluations > 1 || residual.len() == 1 || (0..residual.len()).all(holds));
        // After so short a move, a costly solve would only confirm the residual.
        is_exact
            || (self.newton.factors.costly_norm.is_some()
                && self.evaluations == 2
                && self.newton.size * COSTLY_RATE <= 1.0
                && self.relative_residual() <= UNPROVEN * self.newton.budget.update)
    }

    /// A Jacobian that is not factorised is as cheap fresh as stale.
    #[inline]
    fn tolerated_rate(&self) -> Option<f64> {
        let factors = &self.newton.factors;
        let of_cheap_ones = if self.is_fresh { FRESH_RATE } else { STALE_RATE };
        factors.are_valid.then_some(if factors.costly_norm.is_some() { COSTLY_RATE } else { of_cheap_ones })
    }

    fn linearise(&mut self) -> Result<bool> {
        self.renew_jacobian()
    }

    #[inline]
    fn solve(&mut self, update: &mut [f64]) -> Result<(f64, bool)> {
        self.solve_with_jacobian(update)?;
        let least = least_scale(peak(self.system.scales).max(peak(&self.newton.point.u)));
        let relative = self.relative_size(update, least);
        self.newton.size =
            if relative <= UPDATE_ROUNDING { 0.0 } else { relative / self.newton.budget.update };
        Ok((self.newton.size, true))
    }

    /// The residual must bear a small update out, since slopes that are far too steep give one too.
    #[inline]
    fn has_converged(&self, update: &[f64], size: f64, rate: Option<f64>) -> bool {
        let NewtonBudget { update: unit, residual, stalled } = self.newton.budget;
        let is_balanced = || self.relative_residual() <= residual;
        match rate {
            // However small a component is beside the others, its guess must be good.
            None => {
                size <= UNPROVEN
                    && self.relative_residual() <= UNPROVEN * unit
                    && self.relative_size(update, least_scale(0.0)) <= stalled
            }
            Some(rate) if rate < SLOW_RATE => size == 0.0 || (size <= 1.0 - rate && is_balanced()),
            Some(_) => size * unit <= stalled && (self.is_fresh || (size <= UNPROVEN && is_balanced())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Value;
    use crate::newton::{Diagonal, Lead, RealTerm, System, Terms};
    use crate::plan::{Budget, Stats};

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
