//! Values of a kernel that can only be applied.

use crate::error::CallbackError;
use faer::{Mat, MatMut, MatRef};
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

    /// As [`apply`](Self::apply), for a caller who can do with this relative `error`.
    #[doc(hidden)]
    fn apply_within(
        &self,
        x: MatRef<'_, Complex64>,
        y: MatMut<'_, Complex64>,
        error: f64,
    ) -> Result<(), CallbackError> {
        let _ = error;
        self.apply(x, y)
    }
}

/// What an operator is asked to do with a block of vectors.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Action {
    Apply,
    Solve,
    Precondition,
}

/// The result of an action, unless the operator lacks that.
pub(super) type Image = Result<Option<Mat<Complex64>>, CallbackError>;

impl Action {
    pub fn of(self, operator: &dyn Operator, x: MatRef<'_, Complex64>) -> Image {
        let mut y =
            if self == Self::Apply { Mat::zeros(operator.shape().0, x.ncols()) } else { x.to_owned() };
        match self {
            Self::Apply => operator.apply(x, y.as_mut())?,
            Self::Solve => return Ok(operator.solve(y.as_mut())?.then_some(y)),
            Self::Precondition => operator.precondition(y.as_mut())?,
        }
        Ok(Some(y))
    }
}

/// An operator that is made of others, with one function for all actions.
pub(super) struct Composed<F> {
    pub shape: (usize, usize),
    pub norm: Option<f64>,
    pub act: F,
}

impl<F: Fn(Action, MatRef<'_, Complex64>) -> Image + Send + Sync> Operator for Composed<F> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        (self.act)(Action::Apply, x).map(|image| image.iter().for_each(|image| y.copy_from(image)))
    }

    fn solve(&self, mut x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        Ok((self.act)(Action::Solve, x.as_ref())?.inspect(|image| x.copy_from(image)).is_some())
    }

    fn precondition(&self, mut x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        (self.act)(Action::Precondition, x.as_ref())
            .map(|image| image.iter().for_each(|image| x.copy_from(image)))
    }

    fn frobenius_norm(&self) -> Option<f64> {
        self.norm
    }
}
