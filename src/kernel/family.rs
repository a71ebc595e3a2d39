//! Many terms of a sum whose matrices are applied together.

use super::balance::Balance;
use super::operator::Operator;
use super::properties::Properties;
use super::signals::Signals;
use crate::error::CallbackError;
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::sync::Arc;

/// Terms `Σ_k f_k(s)·A_k` of a [`Sum`](crate::kernels::Sum), whose real matrices need never be stored.
///
/// The scalars are real for real `s`, of like size, and listed by how late they act, as delays are by their
/// duration. A march then asks for the late terms only now and then, for many times at once. The products are
/// in single precision, so the tolerance must be at least 1e-5.
///
/// ```
/// use parcq::faer::{MatMut, MatRef};
/// use parcq::kernels::{Family, Power, Signals, Sum};
/// use parcq::{CallbackError, Complex64, Method, Operator, Solver};
/// use std::sync::Arc;
///
/// /// On a ring of 16 points, term `k` is an echo from `k + 1` places on, after the time `k + 1`.
/// struct Echoes;
/// struct Mixed(Vec<Complex64>);
///
/// impl Family for Echoes {
///     fn shape(&self) -> (usize, usize) {
///         (16, 16)
///     }
///     fn terms(&self) -> usize {
///         3
///     }
///     fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
///         0.25 * (-s * (term + 1) as f64).exp()
///     }
///     fn combine(self: Arc<Self>, scalars: &[Complex64]) -> Result<Box<dyn Operator>, CallbackError> {
///         Ok(Box::new(Mixed(scalars.to_vec())))
///     }
///     fn add_products(&self, signals: &Signals<'_>, mut out: MatMut<'_, f64>) {
///         let Some(filter) = signals.of_columns(std::array::from_fn(|j| j)) else { return };
///         let mut signal = vec![[0.0; Signals::COLUMNS]; signals.times()];
///         for k in signals.terms() {
///             if filter(k, &mut signal) {
///                 for (n, y) in signal.iter().enumerate() {
///                     (0..16).for_each(|i| out[(i, n)] += f64::from(y[(i + k + 1) % 16]));
///                 }
///             }
///         }
///     }
/// }
///
/// impl Operator for Mixed {
///     fn shape(&self) -> (usize, usize) {
///         (16, 16)
///     }
///     fn apply(&self, x: MatRef<Complex64>, mut y: MatMut<Complex64>) -> Result<(), CallbackError> {
///         for (i, j) in (0..16).flat_map(|i| (0..x.ncols()).map(move |j| (i, j))) {
///             y[(i, j)] = (0..3).map(|k| self.0[k] * x[((i + k + 1) % 16, j)]).sum();
///         }
///         Ok(())
///     }
/// }
///
/// let kernel = Sum::new().term(Power::new(0.0), 1.0).family(Echoes);
/// let solver = Solver::new(Method::Radau(2), 80.0, 400).tol(1e-5);
/// let solution = solver.solve(&kernel, |t| vec![t.tanh().powi(2); 16])?;
/// assert!((solution.last()[0] - 1.0 / 1.75).abs() < 1e-4);
/// # Ok::<(), parcq::Error>(())
/// ```
pub trait Family: Send + Sync {
    /// The rows and columns of each matrix.
    fn shape(&self) -> (usize, usize);

    /// The number of terms.
    fn terms(&self) -> usize;

    /// `f_k(s)` for this `term`.
    fn scalar(&self, term: usize, s: Complex64) -> Complex64;

    /// `Σ_k scalars[k]·A_k`.
    fn combine(self: Arc<Self>, scalars: &[Complex64]) -> Result<Box<dyn Operator>, CallbackError>;

    /// Adds `Σ_k A_k·y_k` over the terms of the `signals` to `out`, which has a column for each time.
    fn add_products(&self, signals: &Signals<'_>, out: faer::MatMut<'_, f64>);

    /// What is known about the terms together.
    fn properties(&self) -> Properties {
        Properties::new()
    }

    /// The memory that [`combine`](Self::combine) takes for these `scalars`; plans count it.
    fn combined_bytes(&self, scalars: &[Complex64]) -> u64 {
        let _ = scalars;
        0
    }

    /// This family with its matrices split among the `ranks`, which is itself if they are so already. Each rank's
    /// products are then a part of the sum, and all combine and apply its values together. Other families are
    /// shared out by their terms.

    fn split(self: Arc<Self>, ranks: &Ranks) -> Option<Arc<dyn Family>> {
        let _ = ranks;
        None
    }

    /// The conservation law that a march with real data is to keep. The values that it solves with must keep it too.

    fn balance(&self) -> Option<Arc<Balance>> {
        None
    }
}

/// The scalar that a `term` has in the [`Balance`] of its `family`.
pub(crate) fn scalar_in_balance(family: &dyn Family, term: usize) -> impl Fn(Complex64) -> Complex64 {
    let memory = family.properties().memory.expect("a family with a balance declares its memory");
    Balance::remainder(move |s| family.scalar(term, s), memory)
}

/// All scalars of a `family` at `s`.
pub(crate) fn scalars_at(family: &dyn Family, s: Complex64) -> Vec<Complex64> {
    (0..family.terms()).map(|term| family.scalar(term, s)).collect()
}
