//! Caputo equations, as users pose them.

use super::term::Term;
use super::watch::{Watch, watchable};
use crate::algebra::all_finite;
use crate::algebra::number::{Number, Sample, complex};
use crate::error::{Result, require};
use crate::solve::signal::real_function;
use crate::stepper::data::Function;
use bytemuck::cast_slice;

/// The initial value problem `D^α u = g(t, u)`, with Caputo's derivative of any order above 0.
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
#[must_use]
pub struct Caputo<'a, T: Number = f64> {
    pub(crate) orders: Vec<f64>,
    pub(crate) rate: Term<'a, T>,
    pub(crate) initial: Vec<T>,
    /// `u'(0)`, `u''(0)` and so on. Those left out are zero.
    pub(crate) derivatives: Vec<Vec<T>>,
    /// Coefficients and orders.
    pub(crate) terms: Vec<(T, f64)>,
    pub(crate) delays: Option<(Vec<f64>, Function<'a>)>,
    pub(crate) watch: Watch<'a>,
}

const HIGHEST_ORDER: f64 = 32.0;

watchable!(Caputo);

impl<'a, T: Number> Caputo<'a, T> {
    /// `orders` has one `α` for all components or one for each, up to 32; `initial` is `u(0)`.
    pub fn new(orders: &[f64], g: Term<'a, T>, initial: &[T]) -> Self {
        let (orders, initial) = (orders.to_vec(), initial.to_vec());
        Self {
            orders,
            rate: g,
            initial,
            derivatives: Vec::new(),
            terms: Vec::new(),
            delays: None,
            watch: Watch::default(),
        }
    }

    /// `u'(0)`, for the components of order above 1. It is zero by default, and must be for the others.
    pub fn slope(self, slope: &[T]) -> Self {
        self.derivatives(&[slope])
    }

    /// `u'(0)`, `u''(0)` and so on. Each is zero by default, and must be unless the component's order is higher.
    pub fn derivatives(self, derivatives: &[&[T]]) -> Self {
        Self { derivatives: derivatives.iter().map(|value| value.to_vec()).collect(), ..self }
    }

    /// Solves `D^α u + Σ coefficient·D^order u = g`, with `terms` that are pairs of those. Each order lies below `α`.
    ///
    /// ```
    /// use parcq::{Caputo, Method, Solver, Term};
    ///
    /// // Bagley and Torvik's u'' + D^1.5 u + u = 1 + t.
    /// let plate = Caputo::new(&[2.0], Term::pointwise(|t, u: f64| 1.0 + t - u), &[1.0]);
    /// let solution = Solver::new(Method::Bdf2, 3.0, 100).solve_caputo(plate.slope(&[1.0]).terms(&[(1.0, 1.5)]))?;
    /// assert!((solution.last()[0] - 4.0).abs() < 1e-7);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn terms(self, terms: &[(T, f64)]) -> Self {
        Self { terms: terms.to_vec(), ..self }
    }

    /// Lets `g` depend on `u(t - delay)` for each of the `delays`, none shorter than a given step. The slice that `g` gets holds
    /// `u(t)` and then each of those; any Jacobian is that in `u(t)`. `prehistory` gives `u` before the start.
    ///
    /// ```
    /// use parcq::{Caputo, Method, Solver, Term};
    ///
    /// // u' = -u(t - 1), with u = 1 until t = 0.
    /// let g = Term::new(|_t, u: &[f64], out| out[0] = -u[1]);
    /// let problem = Caputo::new(&[1.0], g, &[1.0]).delays(&[1.0], |_t| 1.0);
    /// assert!((Solver::new(Method::Radau(3), 2.0, 20).solve_caputo(problem)?.last()[0] + 0.5).abs() < 1e-7);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn delays<S: Sample<Number = T>>(
        self,
        delays: &[f64],
        prehistory: impl FnMut(f64) -> S + 'a,
    ) -> Self {
        Self { delays: Some((delays.to_vec(), real_function(prehistory))), ..self }
    }

    pub(crate) fn order(&self, component: usize) -> f64 {
        self.orders[component % self.orders.len()]
    }

    pub(super) fn validate(&self) -> Result<()> {
        let (Self { orders, initial, derivatives, terms, .. }, d) = (self, self.initial.len());
        require_initial(initial)?;
        require(orders.len() == 1 || orders.len() == d, "orders", || {
            format!("give 1 or {d}, not {}", orders.len())
        })?;
        require(orders.iter().all(|&order| order > 0.0 && order <= HIGHEST_ORDER), "orders", || {
            format!("each of {orders:?} must lie in (0, {HIGHEST_ORDER}]")
        })?;
        for (k, derivative) in (1..).zip(derivatives) {
            let name = if k == 1 { "slope" } else { "derivatives" };
            require(derivative.len() == d && all_finite(cast_slice(derivative)), name, || {
                format!("give {d} finite components")
            })?;
            require(
                (0..d).all(|i| self.order(i) > f64::from(k) || derivative[i] == T::default()),
                name,
                || {
                    format!(
                        "the derivative of order {k} can be given only where the order is above {k}; make it zero elsewhere"
                    )
                },
            )?;
        }
        if let Some((delays, _)) = &self.delays {
            let are_sound =
                !delays.is_empty() && delays.iter().all(|&delay| delay > 0.0 && delay.is_finite());
            require(are_sound, "delays", || {
                format!("give at least one, each positive and finite, not {delays:?}")
            })?;
        }
        let least = orders.iter().copied().fold(f64::INFINITY, f64::min);
        let is_sound =
            |&(factor, order): &(T, f64)| complex(factor).is_finite() && (0.0..least).contains(&order);
        require(terms.iter().all(is_sound), "terms", || {
            format!(
                "each needs a finite coefficient, and then an order from 0 to below the equation's, {least}"
            )
        })
    }
}

pub(crate) fn require_initial<T: Number>(initial: &[T]) -> Result<()> {
    require(!initial.is_empty() && all_finite(cast_slice(initial)), "initial value", || {
        "give at least one component, all finite".into()
    })
}

impl<T: Number> std::fmt::Debug for Caputo<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Caputo")
            .field("orders", &self.orders)
            .field("initial", &self.initial)
            .finish_non_exhaustive()
    }
}
