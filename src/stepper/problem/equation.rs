//! Equations `K(∂t)·G(t, u) + F(t, u) = f(t)`, without their kernel.

use super::term::Term;
use super::watch::{Watch, watchable};
use crate::algebra::number::Number;
use crate::error::Place;
use crate::newton::Terms;
use crate::start::Onset;
use crate::stepper::signal::Signal;

/// The right-hand side and the nonlinear terms of `K(∂t)·G(t, u) + F(t, u) = f(t)`.
///
/// ```
/// use parcq::{Equation, Method, Solver, Term, kernels::Exponential};
///
/// // u + exp(-t) * u = 1
/// let equation = Equation::second_kind(Term::identity(), |_| 1.0);
/// let solution = Solver::new(Method::Radau(3), 10.0, 200).solve_equation(&Exponential::new(1.0), equation)?;
/// assert!(solution.iter().all(|(t, u)| (u[0] - 0.5 * (1.0 + (-2.0 * t).exp())).abs() < 1e-7));
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Equation<'a, T: Number = f64> {
    pub(crate) rhs: Signal<'a, T>,
    pub(crate) integrand: Option<Term<'a, T>>,
    pub(crate) reaction: Option<Term<'a, T>>,
    pub(crate) onset: Onset,
    pub(crate) watch: Watch<'a>,
}

watchable!(Equation);

impl<'a, T: Number> Equation<'a, T> {
    /// `K(∂t)·u = f`.
    pub fn new(rhs: impl Into<Signal<'a, T>>) -> Self {
        Self {
            rhs: rhs.into(),
            integrand: None,
            reaction: None,
            onset: Onset::Unknown,
            watch: Watch::default(),
        }
    }

    /// Volterra's equation of the second kind, `u + K(∂t)·G(t, u) = f`.
    pub fn second_kind(integrand: Term<'a, T>, rhs: impl Into<Signal<'a, T>>) -> Self {
        Self::new(rhs).integrand(integrand).reaction(Term::identity())
    }

    /// Volterra's equation of the first kind, `K(∂t)·G(t, u) = f`, for a solution that need not
    /// vanish at `t = 0`. If it is smooth up to there, the start is corrected and `u(0)` is extrapolated.
    pub fn first_kind(integrand: Term<'a, T>, rhs: impl Into<Signal<'a, T>>) -> Self {
        Self { onset: Onset::FirstKind, ..Self::new(rhs).integrand(integrand) }
    }

    /// Adds `F(t, u)` outside the convolution.
    pub fn reaction(self, reaction: Term<'a, T>) -> Self {
        Self { reaction: Some(reaction), ..self }
    }

    /// Convolves `G(t, u)` in place of `u`.
    pub fn integrand(self, integrand: Term<'a, T>) -> Self {
        Self { integrand: Some(integrand), ..self }
    }
}

/// The terms of a nonlinear equation, or nothing for the linear one.
pub(crate) fn terms<'a, T: Number>(
    integrand: Option<Term<'a, T>>,
    reaction: Option<Term<'a, T>>,
) -> Option<Terms<'a>> {
    let mut reaction = reaction.map(|term| term.real);
    reaction.iter_mut().for_each(|term| term.place = Place::Reaction);
    (integrand.is_some() || reaction.is_some())
        .then(|| Terms { integrand: integrand.unwrap_or_else(Term::identity).real, reaction })
}
