//! Prony series.

use super::properties::{CLEARANCE, Properties, WIDE_SECTOR};
use super::term::{Law, Term, prony_transform};
use super::transfer::{Formula, Kernel};
use super::value::Value;
use crate::algebra::all_finite;
use crate::algebra::number::{Number, complex};
use crate::error::{CallbackError, Error, require};
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

/// Convolution with `Σ weight·exp(-rate·t)`, which is `K(s) = Σ weight/(s + rate)`.
///
/// It marches by a recursion, in a time proportional to the steps. A rate may be zero, negative or complex. For weights
/// that are matrices, make a [`Sum`](crate::kernels::Sum) of series.
///
/// ```
/// use parcq::{History, Method, Solver, kernels::Prony};
///
/// let modulus = Prony::new(&[1.0, 4.0], &[0.0, 10.0])?;
/// let solver = Solver::new(Method::Bdf2, 5.0, 5000);
/// assert!((solver.convolve(&modulus, |_| 1.0)?.last()[0] - 5.4).abs() < 1e-6);
/// assert_eq!(solver.plan::<f64>(&modulus, 1)?.history, History::Exponentials);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Prony(Arc<[(Complex64, Complex64)]>);

impl Prony {
    /// One term for each of the `weights` and `rates`.
    pub fn new<T: Number>(weights: &[T], rates: &[T]) -> Result<Self, Error> {
        require(!rates.is_empty() && weights.len() == rates.len(), "Prony series", || {
            format!(
                "it has {} weights and {} rates; give as many of each, and at least one",
                weights.len(),
                rates.len()
            )
        })?;
        require(all_finite(cast_slice(weights)) && all_finite(cast_slice(rates)), "Prony series", || {
            "its weights and rates must be finite; add an instant response as a constant".into()
        })?;
        Ok(Self(weights.iter().zip(rates).map(|(&weight, &rate)| (complex(weight), complex(rate))).collect()))
    }
}

impl Kernel for Prony {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(prony_transform(&self.0, s).into())
    }

    fn properties(&self) -> Properties {
        let shift = self.0.iter().fold(0f64, |shift, (_, rate)| shift.max(-rate.re));
        let clear =
            |rate: Complex64| if rate.im == 0.0 { FRAC_PI_2 } else { (rate.re + shift).atan2(rate.im.abs()) };
        let sector =
            self.0.iter().fold(WIDE_SECTOR, |sector, &(_, rate)| sector.min(CLEARANCE * clear(rate)));
        Properties::scalar().sector(sector).shift(shift)
    }

    fn formula(&self) -> Option<Formula> {
        Some(Term::of_law(Law::Prony(self.0.clone()), Properties::new()).into())
    }
}
