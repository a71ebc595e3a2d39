//! Kernels that are given in time: as a function, or as samples.

use super::formula::no_transform;
use super::properties::Properties;
use super::term::{InTime, Law, Samples, Term, TimeSource};
use super::transfer::{Formula, Kernel};
use super::value::Value;
use crate::algebra::all_finite;
use crate::algebra::number::Number;
use crate::error::{CallbackError, Error, require};
use crate::runtime::Buffer;
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

/// Convolution with a function `k(t)`, which is a number or a matrix.
///
/// It is asked for times in `(0, T]` alone, from the calling thread. It may oscillate, jump, have kinks or grow.
///
/// ```
/// use parcq::{Equation, Method, Solver, Term, kernels::TimeDomain};
///
/// // u + ∫ u(s)/√(π(t - s)) ds = 1
/// let abel = TimeDomain::new(|t| (std::f64::consts::PI * t).powf(-0.5)).singularity(-0.5);
/// let equation = Equation::second_kind(Term::identity(), |_| 1.0);
/// let solution = Solver::new(Method::Bdf2, 1.0, 1000).solve_equation(&abel, equation)?;
/// assert!((solution.last()[0] - 0.427_583_576).abs() < 1e-6); // e·erfc(1)
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TimeDomain(InTime);

impl TimeDomain {
    /// `k` gives a real or complex number, or a dense or sparse faer matrix.
    pub fn new<V: Into<Value>>(k: impl Fn(f64) -> V + Send + Sync + 'static) -> Self {
        Self::vectorized(move |times| Ok(times.iter().map(|&t| k(t).into()).collect()))
    }

    /// `k` gives the values at many times at once, or fails.
    pub fn vectorized(
        k: impl Fn(&[f64]) -> Result<Vec<Value>, CallbackError> + Send + Sync + 'static,
    ) -> Self {
        Self(InTime { source: TimeSource::Function(Arc::new(k)), singularity: 0.0 })
    }

    /// `k(t)` behaves like `t^exponent` at zero, with `-1 < exponent ≤ 6`. This sets the starting corrections.
    pub fn singularity(self, exponent: f64) -> Self {
        Self(InTime { singularity: exponent, ..self.0 })
    }
}

/// Convolution with a kernel that was measured at increasing times.
///
/// Between two samples it is a polynomial of degree up to 7, through the neighbours on which the data are smoothest.
/// The samples must reach the end of the run, unless the kernel is [zero beyond](Self::zero_beyond) them.
///
/// ```
/// use parcq::{Method, Solver, kernels::Sampled};
///
/// let times: Vec<f64> = (0..=40).map(|n| (n as f64 / 20.0).powi(2)).collect();
/// let values: Vec<f64> = times.iter().map(|t| (-t).exp()).collect();
/// let response = Solver::new(Method::Radau(3), 4.0, 10).convolve(&Sampled::new(&times, &values)?, |_| 1.0)?;
/// assert!((response.last()[0] - 1.0 + (-4f64).exp()).abs() < 1e-8);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Sampled {
    in_time: InTime,
    last_time: f64,
    is_zero_beyond: bool,
}

impl Sampled {
    /// A scalar kernel, with one of the `values` at each of the `times`.
    pub fn new<T: Number>(times: &[f64], values: &[T]) -> Result<Self, Error> {
        Self::of_shape(times, None, values)
    }

    /// A matrix kernel. At each of the `times` in turn, `values` holds its entries row by row.
    pub fn matrices<T: Number>(times: &[f64], rows: usize, cols: usize, values: &[T]) -> Result<Self, Error> {
        Self::of_shape(times, Some((rows, cols)), values)
    }

    fn of_shape<T: Number>(
        times: &[f64],
        shape: Option<(usize, usize)>,
        values: &[T],
    ) -> Result<Self, Error> {
        let (count, entries) = (times.len(), shape.map_or(1, |(rows, cols)| rows.saturating_mul(cols)));
        require(count >= 2, "times", || format!("give at least two samples, not {count}"))?;
        require(entries > 0 && Some(values.len()) == count.checked_mul(entries), "values", || {
            format!("give {entries} for each of the {count} times, not {} in all", values.len())
        })?;
        require(times[0] >= 0.0 && times[count - 1].is_finite(), "times", || {
            format!(
                "they run from {} to {}; count them from zero, and keep them finite",
                times[0],
                times[count - 1]
            )
        })?;
        if let Some(k) =
            times.windows(2).position(|pair| pair[0].partial_cmp(&pair[1]).is_none_or(|order| order.is_ge()))
        {
            let reason = format!("{} follows {}; sort them, and merge any repeats", times[k + 1], times[k]);
            return Err(Error::invalid("times", reason));
        }
        require(all_finite(cast_slice(values)), "values", || {
            let k = values.chunks(entries).position(|sample| !all_finite(cast_slice(sample))).unwrap_or(0);
            format!(
                "the one at t = {} is NaN or infinite; leave it out, and declare any singularity",
                times[k]
            )
        })?;
        let last_time = times[count - 1];
        let [times, numbers] = [times, cast_slice(values)].map(Buffer::copy_of);
        let samples = Arc::new(Samples { times, numbers, parts: T::PARTS, shape });
        let in_time = InTime { source: TimeSource::Samples(samples), singularity: 0.0 };
        Ok(Self { in_time, last_time, is_zero_beyond: false })
    }

    /// As for a [`TimeDomain`](TimeDomain::singularity). What is interpolated is then `k(t)/t^exponent`.
    pub fn singularity(self, exponent: f64) -> Self {
        Self { in_time: InTime { singularity: exponent, ..self.in_time }, ..self }
    }

    /// The kernel is zero after the last sample.
    pub fn zero_beyond(self) -> Self {
        Self { is_zero_beyond: true, ..self }
    }
}

impl Kernel for TimeDomain {
    fn evaluate(&self, _: Complex64) -> Result<Value, CallbackError> {
        Err(no_transform())
    }

    fn properties(&self) -> Properties {
        self.0.properties()
    }

    fn formula(&self) -> Option<Formula> {
        Some(Term::of_law(Law::InTime(self.0.clone()), Properties::new()).into())
    }
}

impl Kernel for Sampled {
    fn evaluate(&self, _: Complex64) -> Result<Value, CallbackError> {
        Err(no_transform())
    }

    fn properties(&self) -> Properties {
        Properties { memory: self.is_zero_beyond.then_some(self.last_time), ..self.in_time.properties() }
    }

    fn formula(&self) -> Option<Formula> {
        Some(Term::of_law(Law::InTime(self.in_time.clone()), Properties::new()).into())
    }
}

impl InTime {
    /// The weights come from no frequency, so every method will do.
    fn properties(&self) -> Properties {
        Properties::new().sector(FRAC_PI_2).fractional(self.singularity + 1.0)
    }
}
