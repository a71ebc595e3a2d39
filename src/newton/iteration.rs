//! Newton's method for `R(x) = 0`, with a Jacobian `J` that is kept while it serves:
//!
//! ```text
//! x ← x - λ·J⁻¹·R(x),      λ = 1, ½, ¼, …
//! ```
//!
//! If the updates shrink by the rate `θ`, an iterate is at most `‖update‖/(1 - θ)` from the root.
//!
//! Sources: Deuflhard, *Newton Methods for Nonlinear Problems*; Hairer and Wanner, *Solving Ordinary Differential
//! Equations II*, section IV.8.

use crate::algebra::{all_finite, dot, peak};
use crate::error::Result;

/// From this rate on, an iteration no longer gains: it is far from the root, or down to noise.
pub(crate) const SLOW_RATE: f64 = 0.5;
/// Enough for linear convergence to a multiple root.
const MOST_ITERATIONS: usize = 100;
/// Beyond these, a shorter step is the cheaper remedy.
const MOST_SIMPLIFIED: usize = 24;
/// A move is halved so many times, and then quartered so many more. Next to a vanishing slope it may be 10³⁶ times too long.
const HALVINGS: usize = 8;
const QUARTERINGS: usize = 56;
/// Armijo's share of the expected fall that a move must achieve.
const SUFFICIENT_FALL: f64 = 1e-4;
/// Smaller updates may be noise, whose rate says nothing of the Jacobian.
const CLEAR_UPDATE: f64 = 10.0;

/// The equations of a step, with their present iterate. Updates are measured in units of the error that may be left.
pub(crate) trait Equations {
    fn unknowns(&mut self) -> &mut [f64];
    /// Computes the residual at the unknowns. Returns whether it is finite.
    fn evaluate(&mut self) -> Result<bool>;
    fn residual(&self) -> &[f64];
    /// Whether the residual alone shows a root.
    fn is_solved(&self) -> bool {
        false
    }
    /// The rate up to which the Jacobian is kept, if there is one to keep.
    fn tolerated_rate(&self) -> Option<f64>;
    /// Forms the Jacobian at the unknowns. Returns whether it is of use.
    fn linearise(&mut self) -> Result<bool>;
    /// Writes `J⁻¹·R`, or NaN if there is none. Returns its size, and whether its ratio to the last is a rate of convergence.
    fn solve(&mut self, update: &mut [f64]) -> Result<(f64, bool)>;
    /// Whether an `update` of this `size` is the last one that is needed.
    fn has_converged(&self, update: &[f64], size: f64, rate: Option<f64>) -> bool;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Strategy {
    /// For a Jacobian that is never exact. Takes whole updates while their rate promises success, and leaves the last one
    /// for the caller to apply.
    Simplified,
    /// Gives up at the first sign that the guess is far from the root.
    Strict,
    /// Shortens each update until the residual falls.
    Damped,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Outcome {
    /// Every move was whole and at most half the last, so the root is the one next to the guess.
    Smooth,
    Rough,
    /// The rate promises no root in time.
    TooSlow,
    Failed,
}

impl Outcome {
    pub fn has_root(self) -> bool {
        matches!(self, Self::Smooth | Self::Rough)
    }
}

#[derive(Default)]
pub(crate) struct Iteration {
    /// The latest one, which has not been applied.
    pub update: Vec<f64>,
    /// The worst rate of the latest run.
    pub slowest: f64,
    /// The iterate that a move starts from.
    start: Vec<f64>,
}

impl Iteration {
    /// From the guess in the unknowns. Updates up to the size of the `noise` need not shrink.
    #[inline]
    pub fn run(&mut self, equations: &mut impl Equations, strategy: Strategy, noise: f64) -> Result<Outcome> {
        let is_simplified = strategy == Strategy::Simplified;
        self.update.resize(equations.unknowns().len(), 0.0);
        self.start.resize(self.update.len(), 0.0);
        self.slowest = 0.0;
        if !equations.evaluate()? {
            return Ok(Outcome::Failed);
        }
        // The size of the last move's update, and whether its Jacobian was formed for it.
        let (mut previous, mut was_exact) = (None::<f64>, false);
        let (mut is_due, mut outcome) = (false, Outcome::Smooth);
        for left in (0..if is_simplified { MOST_SIMPLIFIED } else { MOST_ITERATIONS }).rev() {
            if equations.is_solved() {
                return Ok(outcome);
            }
            let is_exact = std::mem::take(&mut is_due) || equations.tolerated_rate().is_none();
            if is_exact && !equations.linearise()? {
                break;
            }
            let (size, is_comparable) = equations.solve(&mut self.update)?;
            let size = if all_finite(&self.update) { size } else { f64::INFINITY };
            let rate =
                previous.filter(|_| is_comparable).map(|last| if size == 0.0 { 0.0 } else { size / last });
            let is_tiny = size <= noise;
            if was_exact && !is_tiny && rate.is_some_and(|rate| rate > SLOW_RATE) {
                outcome = Outcome::Rough;
            }
            if size > CLEAR_UPDATE {
                self.slowest = self.slowest.max(rate.unwrap_or(0.0));
            }

            if equations.has_converged(&self.update, size, rate) {
                return Ok(outcome);
            } else if strategy == Strategy::Strict && outcome == Outcome::Rough {
                break;
            } else if !is_exact && rate > equations.tolerated_rate() {
                is_due = true;
                continue;
            } else if is_simplified && rate.is_some_and(|rate| size * rate.powi(left as i32) >= size.min(1.0))
            {
                return Ok(Outcome::TooSlow);
            }

            // A stiff residual may rise on the way to the root. The next update will tell.
            let may_rise = is_tiny || is_simplified || (is_exact && strategy == Strategy::Strict);
            let cuts = if is_exact && strategy == Strategy::Damped { HALVINGS + QUARTERINGS } else { 0 };
            match self.descend(equations, cuts, may_rise)? {
                Some(length) => {
                    (previous, was_exact) = (Some(size), is_exact);
                    outcome = if length < 1.0 { Outcome::Rough } else { outcome };
                }
                None if is_exact || is_simplified => break,
                None => {
                    equations.unknowns().copy_from_slice(&self.start);
                    equations.evaluate()?;
                    is_due = true;
                }
            }
        }
        Ok(Outcome::Failed)
    }

    /// Moves along the update, with so many `cuts` until the residual falls, and returns the share taken.
    #[inline]
    fn descend(
        &mut self,
        equations: &mut impl Equations,
        cuts: usize,
        may_rise: bool,
    ) -> Result<Option<f64>> {
        let squares = |residual: &[f64]| dot(residual, residual);
        let before = (!may_rise).then(|| (peak(equations.residual()), squares(equations.residual())));
        self.start.copy_from_slice(equations.unknowns());
        let mut length = 1.0;
        for cut in 0..=cuts {
            let unknowns = equations.unknowns();
            for ((x, start), update) in unknowns.iter_mut().zip(&self.start).zip(&self.update) {
                *x = start - length * update;
            }
            if !all_finite(unknowns) || (length < 1.0 && *unknowns == self.start) {
                break;
            }
            if equations.evaluate()? {
                let (residual, gain) = (equations.residual(), 1.0 - SUFFICIENT_FALL * length);
                if before
                    .is_none_or(|(most, sum)| peak(residual) < gain * most || squares(residual) < gain * sum)
                {
                    return Ok(Some(length));
                }
            }
            length *= if cut < HALVINGS { 0.5 } else { 0.25 };
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `atan(x) = 0`, to 1e-12. Whole updates diverge from beyond 1.39.
    struct Arctangent {
        x: [f64; 1],
        residual: [f64; 1],
        slope: Option<f64>,
        tolerated_rate: f64,
    }

    impl Equations for Arctangent {
        fn unknowns(&mut self) -> &mut [f64] {
            &mut self.x
        }
        fn evaluate(&mut self) -> Result<bool> {
            self.residual = self.x.map(f64::atan);
            Ok(true)
        }
        fn residual(&self) -> &[f64] {
            &self.residual
        }
        fn tolerated_rate(&self) -> Option<f64> {
            self.slope.map(|_| self.tolerated_rate)
        }
        fn linearise(&mut self) -> Result<bool> {
            self.slope = Some((1.0 + self.x[0].powi(2)).recip());
            Ok(true)
        }
        fn solve(&mut self, update: &mut [f64]) -> Result<(f64, bool)> {
            update[0] = self.residual[0] / self.slope.unwrap();
            Ok((update[0].abs() / 1e-12, true))
        }
        fn has_converged(&self, _: &[f64], size: f64, rate: Option<f64>) -> bool {
            size <= 1.0 - rate.unwrap_or(0.9)
        }
    }

    fn run(guess: f64, slope: Option<f64>, tolerated_rate: f64, strategy: Strategy) -> Outcome {
        let mut equations = Arctangent { x: [guess], residual: [0.0], slope, tolerated_rate };
        let mut iteration = Iteration::default();
        let outcome = iteration.run(&mut equations, strategy, 10.0).unwrap();
        let last = if strategy == Strategy::Simplified { iteration.update[0] } else { 0.0 };
        assert!(!outcome.has_root() || (equations.x[0] - last).abs() < 1e-12);
        outcome
    }

    #[test]
    fn only_damping_reaches_a_far_root() {
        assert_eq!(run(0.5, None, 0.03, Strategy::Strict), Outcome::Smooth);
        assert_eq!(run(50.0, None, 0.03, Strategy::Strict), Outcome::Failed);
        assert_eq!(run(50.0, None, 0.03, Strategy::Damped), Outcome::Rough);
    }

    #[test]
    fn a_jacobian_of_the_wrong_sign_is_renewed_at_the_guess() {
        assert_eq!(run(0.5, Some(-0.01), 0.03, Strategy::Strict), Outcome::Smooth);
    }

    #[test]
    fn the_simplified_method_gives_up_on_a_rate_that_is_too_slow() {
        assert!(run(0.5, Some(1.1), f64::INFINITY, Strategy::Simplified).has_root());
        assert_eq!(run(0.5, Some(3.0), f64::INFINITY, Strategy::Simplified), Outcome::TooSlow);
    }
}
