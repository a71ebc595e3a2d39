//! Caputo equations, solved in their integral form `u = u₀ + t·u₁ + I^α g(t, u)`.

use super::equation::{Hint, terms};
use super::newton::Terms;
use super::prepared::Core;
use super::term::RealTerm;
use super::{March, Term};
use crate::algebra::{add_scaled, all_finite};
use crate::error::{CallbackError, Result, require};
use crate::kernel::ready::{WIDE_SECTOR, evaluate_cheap};
use crate::kernel::{Kernel, Properties, Value};
use crate::number::{Number, Sample};
use crate::scheme::Scheme;
use crate::settings::{Settings, Start};
use crate::signal::{Reader, Signal};
use crate::solution::{Failure, Solution};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

/// The initial value problem `D^α u = g(t, u)`, with Caputo's derivative and `0 < α ≤ 2`.
///
/// The start follows the powers of `t` that the orders call for. Where that is not enough, as in a
/// stiff equation or with a `g` that is infinite at `t = 0`, the first steps come from finer ones.
///
/// ```
/// use parcq::{Caputo, Method, Solver, Term};
///
/// let relaxation = Caputo::new(&[0.5], Term::pointwise(|_t, u: f64| -u), &[1.0]);
/// let solution = Solver::new(Method::Bdf2, 1.0, 1000).solve_caputo(relaxation)?;
/// assert!((solution.last()[0] - 0.427_583_576).abs() < 1e-6); // e·erfc(1)
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Caputo<'a, T: Number = f64> {
    orders: Vec<f64>,
    rate: Term<'a, T>,
    initial: Vec<T>,
    slope: Vec<T>,
}

impl<'a, T: Number> Caputo<'a, T> {
    /// `orders` has one `α` for all components or one for each; `initial` is `u(0)`.
    pub fn new(orders: &[f64], g: Term<'a, T>, initial: &[T]) -> Self {
        Self {
            orders: orders.to_vec(),
            rate: g,
            initial: initial.to_vec(),
            slope: vec![T::default(); initial.len()],
        }
    }

    /// `u'(0)`, for the components of order above 1. It is zero by default, and must be for the others.
    pub fn slope(self, slope: &[T]) -> Self {
        Self { slope: slope.to_vec(), ..self }
    }

    pub(crate) fn solve(self, settings: &Settings) -> Result<Solution<T>, Failure<T>> {
        let Self { orders, rate, initial, slope } = self;
        let d = initial.len();
        require(d > 0 && all_finite(cast_slice(&initial)), "initial value", || {
            "give at least one component, all finite".into()
        })?;
        require(orders.len() == 1 || orders.len() == d, "orders", || {
            format!("give 1 or {d}, not {}", orders.len())
        })?;
        require(orders.iter().all(|&order| order > 0.0 && order <= 2.0), "orders", || {
            format!("each of {orders:?} must lie in (0, 2]")
        })?;
        require(slope.len() == d && all_finite(cast_slice(&slope)), "slope", || {
            format!("give {d} finite components")
        })?;
        let order_of = |i: usize| orders[i % orders.len()];
        let free = (0..d).all(|i| order_of(i) > 1.0 || slope[i] == T::default());
        require(free, "slope", || {
            "it can be given only where the order is above 1; make it zero elsewhere".into()
        })?;

        let kernel = Integrals(if orders.iter().all(|&order| order == orders[0]) {
            vec![orders[0]]
        } else {
            orders.clone()
        });
        let mut posed = Posed {
            kernel: &kernel,
            orders: (0..d * T::PARTS).map(|i| order_of(i / T::PARTS)).collect(),
            term: rate.negated().real,
            initial: &initial,
            slope: &slope,
        };
        settings.validate()?;
        // Near the order 2 nothing damps the errors in the weights, and each oscillation adds to them.
        let margin = if orders.iter().any(|&order| order > 1.5) { 1e-3 } else { 1.0 };
        let core =
            posed.prepare(&Settings { tol: (margin * settings.tol).max(1e-12), ..settings.clone() })?;
        let (solution, given) = match settings.start {
            Start::Auto => posed.solve_with_best_start(&core)?,
            _ => (posed.solve_from(&core, Hint::Caputo(posed.orders.clone()))?, 0),
        };
        posed.review_signs(&solution);
        posed.review_oscillation(&core, &solution, given);
        Ok(solution)
    }
}

/// The equation `u + I^α G = u₀ + t·u₁` with `G = -g`, for any number of marches.
pub(super) struct Posed<'a, T> {
    kernel: &'a Integrals,
    /// One per real component.
    pub orders: Vec<f64>,
    term: RealTerm<'a>,
    pub initial: &'a [T],
    slope: &'a [T],
}

impl<'a, T: Number> Posed<'a, T> {
    pub fn prepare(&self, settings: &Settings) -> Result<Core<'a>> {
        let scheme = Scheme::new(&settings.method, WIDE_SECTOR)?;
        Core::new(settings, scheme, Box::new(self.kernel), T::PARTS == 2, self.initial.len(), Some(true))
    }

    pub fn march<'p>(&'p mut self, core: &'p Core<'p>, hint: Hint) -> Result<(March<'p, T>, Reader<'p, T>)> {
        let (initial, slope) = (self.initial, self.slope);
        let rhs = Signal::function(move |t| Taylor { t, initial, slope });
        let integrand = self.term.reborrow();
        let terms = terms::<T>(None, Some(Term::identity())).map(|terms| Terms { integrand, ..terms });
        Ok((March::new(core, terms, hint), Reader::new(rhs, &core.settings, &core.scheme)?))
    }

    pub fn solve_from(&mut self, core: &Core<'_>, hint: Hint) -> Result<Solution<T>, Failure<T>> {
        let (march, reader) = self.march(core, hint)?;
        march.run(reader)
    }

    pub fn integrand(&mut self, t: f64, u: &[f64]) -> Result<Vec<f64>> {
        let mut value = vec![0.0; u.len()];
        self.term.evaluate(&[t], u, &mut value).map(|()| value)
    }
}

/// `u₀ + t·u₁`, written without allocating.
struct Taylor<'v, T> {
    t: f64,
    initial: &'v [T],
    slope: &'v [T],
}

impl<T: Number> Sample for Taylor<'_, T> {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        let start = out.len();
        out.extend_from_slice(self.initial);
        add_scaled(cast_slice_mut(&mut out[start..]), self.t, cast_slice(self.slope));
        Ok(())
    }
}

/// Fractional integrals of these orders.
struct Integrals(Vec<f64>);

impl Kernel for Integrals {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        let logarithm = s.ln();
        Ok(match self.0[..] {
            [order] => Value::Scalar((-order * logarithm).exp()),
            _ => Value::Diagonal(self.0.iter().map(|order| (-order * logarithm).exp()).collect()),
        })
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        evaluate_cheap(self, frequencies)
    }

    fn properties(&self) -> Properties {
        Properties::new().sector(WIDE_SECTOR).growth(0.0)
    }
}

/// The powers of `t` in `g(t, u(t))` that would spoil the `order` of the method somewhere: the
/// sums of the `orders` and of 1, as far as `t^(γ + α)` is rougher than `t^order`.
pub(super) fn exponents(orders: &[f64], order: usize) -> Vec<f64> {
    const MOST: usize = 400;
    let limit = order as f64 - orders.iter().copied().fold(1.0, f64::min) - 1e-9;
    let mut generators = [orders, &[1.0]].concat();
    generators.sort_by(f64::total_cmp);
    generators.dedup();
    let mut sums = vec![0.0];
    while let (Some(&last), true) = (sums.last(), sums.len() < MOST) {
        let after = |generator: &f64| sums.iter().map(|sum| sum + generator).find(|&next| next > last + 1e-3);
        match generators.iter().filter_map(after).min_by(f64::total_cmp).filter(|&next| next < limit) {
            Some(next) => sums.push(next),
            None => break,
        }
    }
    sums
}
