//! Integro-differential equations, as users pose them.

use super::term::Term;
use super::watch::{Watch, watchable};
use crate::algebra::number::Number;

/// The initial value problem `u' = g(t, u) + K(∂t)·G(t, u)`, for a kernel that stays bounded as `s` grows.
///
/// ```
/// use parcq::{IntegroDifferential, Method, Solver, Term, kernels::TimeDomain};
///
/// // u' = -u + ∫ exp(-(t - s))·u(s) ds
/// let problem = IntegroDifferential::new(Term::pointwise(|_t, u: f64| -u), &[1.0]);
/// let kernel = TimeDomain::new(|t| (-t).exp());
/// let solution = Solver::new(Method::Radau(3), 5.0, 50).solve_integro_differential(&kernel, problem)?;
/// assert!((solution.last()[0] - (-5f64).exp() * 5f64.cosh()).abs() < 1e-8);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct IntegroDifferential<'a, T: Number = f64> {
    pub(crate) rate: Term<'a, T>,
    pub(crate) integrand: Term<'a, T>,
    pub(crate) initial: Vec<T>,
    pub(crate) watch: Watch<'a>,
}

watchable!(IntegroDifferential);

impl<'a, T: Number> IntegroDifferential<'a, T> {
    /// With `G = u`, and `initial` for `u(0)`.
    pub fn new(g: Term<'a, T>, initial: &[T]) -> Self {
        Self { rate: g, integrand: Term::identity(), initial: initial.to_vec(), watch: Watch::default() }
    }

    /// Convolves `G(t, u)` in place of `u`.
    pub fn integrand(self, integrand: Term<'a, T>) -> Self {
        Self { integrand, ..self }
    }
}
