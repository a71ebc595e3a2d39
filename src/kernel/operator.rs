//! Values of a kernel that can only be applied.

use crate::error::CallbackError;
use faer::{MatMut, MatRef};
use num_complex::Complex64;

/// One `K(s)` whose entries are out of reach: an H-matrix, a multipole operator, a chain of solves.
///
/// A march keeps these as they are, and applies each only to new basis vectors of the solution. If they are
/// [cheap](crate::Properties::cheap) to make, it turns to the classical recursion where that takes fewer products.
///
/// ```
/// use parcq::faer::{MatMut, MatRef};
/// use parcq::{CallbackError, Complex64, Method, Operator, Solver, Value};
///
/// /// `2·I` plus a delayed cyclic shift.
/// struct Ring(Complex64);
///
/// impl Operator for Ring {
///     fn shape(&self) -> (usize, usize) {
///         (50, 50)
///     }
///
///     fn apply(&self, x: MatRef<Complex64>, mut y: MatMut<Complex64>) -> Result<(), CallbackError> {
///         for j in 0..x.ncols() {
///             (0..50).for_each(|i| y[(i, j)] = 2.0 * x[(i, j)] + self.0 * x[((i + 1) % 50, j)]);
///         }
///         Ok(())
///     }
/// }
///
/// let kernel = |s: Complex64| Value::operator(Ring((-s).exp()));
/// let solution = Solver::new(Method::Bdf1, 4.0, 200).solve(&kernel, |t| vec![t * t; 50])?;
/// assert_eq!(solution.stats().rank, 1);
/// # Ok::<(), parcq::Error>(())
/// ```
pub trait Operator: Send + Sync {
    /// Rows and columns.
    fn shape(&self) -> (usize, usize);

    /// Sets `y = K·x` for a block of vectors. `y` comes filled with zeros.
    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError>;

    /// Replaces `x` by `K⁻¹·x` and returns true, or returns false if the operator has no solve.
    /// Without one, GMRES inverts it.
    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        let _ = x;
        Ok(false)
    }

    /// Replaces `x` by a fixed linear approximation of `K⁻¹·x`, to speed up GMRES.
    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let _ = x;
        Ok(())
    }

    /// The Frobenius norm, if it is known. Otherwise a product with a random vector estimates it.
    fn frobenius_norm(&self) -> Option<f64> {
        None
    }
}

/// Lets `act` replace each column of `x`.
pub(super) fn by_columns<E>(
    x: MatMut<'_, Complex64>,
    mut act: impl FnMut(&mut [Complex64]) -> Result<(), E>,
) -> Result<(), E> {
    x.col_iter_mut().try_for_each(|mut column| {
        let mut entries = Vec::from_iter(column.as_ref().iter().copied());
        act(&mut entries).map(|()| column.copy_from(faer::ColRef::from_slice(&entries)))
    })
}
