//! Dense kernels that can assemble some of their rows.

use super::properties::Properties;
use super::transfer::Kernel;
use super::value::{IntoValue, Value};
use crate::error::CallbackError;
use crate::runtime::ranks::Ranks;
use faer::Mat;
use num_complex::Complex64;
use std::ops::Range;

/// A dense kernel that assembles any range of its rows. On several [ranks](crate::Ranks), none then holds a whole
/// matrix: each assembles its own rows at every frequency, if it has any. One process asks for all rows at once.
///
/// ```
/// use parcq::{Complex64, Method, Solver, faer::Mat, kernels::ByRows};
/// use std::ops::Range;
///
/// let entry = |s: Complex64, i: usize, j: usize| if i == j { 2.0.into() } else { (-s).exp() / 39.0 };
/// let rows = |s, rows: Range<usize>| Mat::from_fn(rows.len(), 40, |i, j| entry(s, rows.start + i, j));
/// let solver = Solver::new(Method::Bdf2, 30.0, 300);
/// let solution = solver.solve(&ByRows::new(rows, (40, 40)), |t| vec![t.tanh().powi(2); 40])?;
/// assert!((solution.last()[0] - 1.0 / 3.0).abs() < 1e-6);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ByRows<F> {
    function: F,
    shape: (usize, usize),
}

impl<F: Fn(Complex64, Range<usize>) -> V + Sync, V: IntoValue> ByRows<F> {
    /// `function(s, rows)` gives those rows of `K(s)`, which has this `shape`.
    pub fn new(function: F, shape: (usize, usize)) -> Self {
        Self { function, shape }
    }
}

impl<F: Fn(Complex64, Range<usize>) -> V + Sync, V: IntoValue> Kernel for ByRows<F> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        (self.function)(s, 0..self.shape.0).into_value()
    }

    fn properties(&self) -> Properties {
        Properties::new().by_rows(self.shape.0, self.shape.1)
    }

    fn rows(&self, rows: Range<usize>, _: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        Some(Box::new(move |s| match rows.is_empty() {
            true => Ok(Value::Dense(Mat::zeros(0, self.shape.1))),
            false => (self.function)(s, rows.clone()).into_value(),
        }))
    }
}
