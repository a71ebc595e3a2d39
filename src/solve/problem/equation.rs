//! Equations `K(∂t)·G(t, u) + F(t, u) = f(t)`, without their kernel.

use super::term::Term;
use super::watch::{Watch, watchable};
use crate::algebra::number::Number;
use crate::error::{Place, Result, require};
use crate::newton::Terms;
use crate::plan::settings::Settings;
use crate::solve::signal::Signal;
use crate::start::Onset;
use crate::stepper::data::{Data, Source};
use crate::stepper::equation::{RealEquation, Unknowns};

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

    pub(crate) fn pose(self, settings: &Settings) -> Result<Posed<'a>> {
        let Self { rhs, integrand, reaction, onset, watch } = self;
        let (data, terms) = (rhs.into_data(settings)?, terms(integrand, reaction));
        let unknowns = Unknowns::of::<T>(data.initial.len() / T::PARTS)?;
        Posed::new(RealEquation { data, terms, onset, delays: None, unknowns }, watch)
    }
}

/// Any problem, in real numbers.
pub(crate) struct Posed<'a> {
    pub equation: RealEquation<'a>,
    pub watch: Watch<'a>,
}

impl<'a> Posed<'a> {
    fn new(equation: RealEquation<'a>, watch: Watch<'a>) -> Result<Self> {
        require(watch.event.terminal != Some(0), "event_terminal", || "it must be 1 or more".into())?;
        require(!watch.event.direction.is_nan(), "event_direction", || {
            "it must be positive, negative or zero".into()
        })?;
        Ok(Self { equation, watch })
    }

    /// `u - K(∂t)·rate = initial + t·slope`. The user sees the first so many unknowns, which are `shown`.
    pub(super) fn of_initial_values<T: Number>(
        rate: Term<'a, T>,
        [initial, slope]: [&[T]; 2],
        shown: usize,
        onset: Onset,
        watch: Watch<'a>,
    ) -> Result<Self> {
        let unknowns = Unknowns { shown: shown * T::PARTS, ..Unknowns::of::<T>(initial.len())? };
        let [initial, slope] = [initial, slope].map(|values| bytemuck::cast_slice(values).to_vec());
        let data = Data { source: Source::Line(slope), initial, parts: T::PARTS };
        let terms = terms(Some(rate.negated()), Some(Term::identity()));
        Self::new(RealEquation { data, terms, onset, delays: None, unknowns }, watch)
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
