//! When Newton's method has converged, and when it needs a fresh Jacobian.
//!
//! If the updates shrink by the rate `θ`, the iterate is at most `‖update‖/(1 - θ)` from the root.
//!
//! Source: Hairer and Wanner, *Solving Ordinary Differential Equations II*.

use crate::plan::NewtonBudget;

const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The least scale that a component is measured against, if the largest has this `size`.
#[inline]
pub(crate) fn least_scale(size: f64) -> f64 {
    (1e-3 * size).max(1e-290)
}

/// The sizes of one iteration, each relative to its own scale.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    /// The update that Newton proposes next, against the solution so far.
    pub update: f64,
    /// The residual, against the terms of the equation.
    pub residual: f64,
}

#[derive(PartialEq)]
pub(crate) enum Verdict {
    Converged,
    Continue,
    /// Progress is slow: go on with the Jacobian at the current point.
    Refresh,
}

/// The step in which the Jacobian was formed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Age {
    ThisStep,
    EarlierStep,
}

/// Judges an iterate. `previous` is the update that led to it. Factors that are costly are kept for longer.
#[inline]
pub(crate) fn judge(
    now: Sizes,
    previous: Option<f64>,
    jacobian: Age,
    is_costly: bool,
    budget: NewtonBudget,
) -> Verdict {
    let (goal, fresh) = (budget.update, jacobian == Age::ThisStep);
    let Some(previous) = previous else {
        // Nothing shows yet that the Jacobian is right, so a guess must be well inside the goal.
        return if now.update.max(now.residual) <= 0.1 * goal {
            Verdict::Converged
        } else {
            Verdict::Continue
        };
    };
    let rate = now.update / previous;
    let settled = now.update <= goal * (1.0 - rate).max(0.1) && now.residual <= budget.residual;
    // Rounding in a stiff term, or noise in the user's function, bounds the residual from below.
    let stalled = now.update <= ROUNDING || (fresh && rate > 0.5 && now.update <= budget.stalled);
    if settled || stalled {
        Verdict::Converged
    } else if rate > [0.003, 0.03, 0.1][if is_costly { 2 } else { usize::from(fresh) }] {
        Verdict::Refresh
    } else {
        Verdict::Continue
    }
}
