//! An integro-differential equation, as a system of the second kind for `u` and its memory term `y`:
//!
//! ```text
//! u - ∂t⁻¹·(g(t, u) + y) = u₀,      y - K(∂t)·G(t, u) = 0.
//! ```

use crate::algebra::number::Number;
use crate::kernel::{BesideIntegral, Kernel};
use crate::plan::settings::Settings;
use crate::start::Onset;
use crate::stepper::equal as march;
use crate::stepper::problem::{Enlarged, Equation, IntegroDifferential, Term, require_initial};
use crate::stepper::signal::Signal;
use crate::stepper::solution::{Failure, Solution, map_steps};

/// The integrand of that system, and its constant right-hand side.
pub(crate) fn as_system<T: Number>(problem: IntegroDifferential<'_, T>) -> (Term<'_, T>, Vec<T>) {
    let IntegroDifferential { rate, integrand, mut initial, .. } = problem;
    let (d, mut term) = (initial.len(), Enlarged::new::<T>(initial.len()));
    term.add_term(rate, 0..d);
    term.add_term(integrand, d..2 * d);
    (0..d).for_each(|i| term.add_real_entry::<T>(i, d + i, 1.0));
    initial.resize(2 * d, T::default());
    (term.into_term().negated(), initial)
}

#[inline(never)]
pub(crate) fn solve<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    problem: IntegroDifferential<'_, T>,
) -> Result<Solution<T>, Failure<T>> {
    require_initial(&problem.initial)?;
    let (d, (integrand, initial)) = (problem.initial.len(), as_system(problem));
    let equation = Equation::second_kind(integrand, Signal::constant(&initial));
    let outcome = march::solve(
        settings,
        Box::new(&BesideIntegral { kernel, dimension: d }),
        Equation { onset: Onset::IntegroDifferential, ..equation },
    );
    map_steps(outcome, |solution| solution.narrowed(d * T::PARTS))
}
