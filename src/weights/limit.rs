//! The kernel's limit at infinity, which decides what happens at `t = 0`.

use crate::algebra::norm;
use crate::error::{Error, Result};
use crate::kernel::{Evaluator, Kernel, Value};
use crate::solution::Stats;
use num_complex::Complex64;

/// `K(∞)`.
pub(crate) enum Limit {
    Zero,
    Finite(Value),
    /// It grows like this power of `s`.
    Infinite(f64),
    Unknown,
}

impl Limit {
    /// Two frequencies far beyond those of this `step`.
    pub fn frequencies(step: f64) -> [Complex64; 2] {
        [1e10, 1e14].map(|far| Complex64::from(far / step))
    }

    /// From the kernel's sizes at those, and its `value` at the second.
    pub fn from_sizes([near, far]: [f64; 2], value: impl FnOnce() -> Result<Value>) -> Result<Self> {
        Ok(match far {
            _ if far <= 0.99 * near => Self::Zero,
            _ if far >= 1.01 * near => Self::Infinite((1e4 * (far / near).log(1e4)).round() / 1e4),
            _ => Self::Finite(value()?),
        })
    }

    /// From two values far beyond the frequencies of this `step`.
    pub fn of(kernel: &dyn Kernel, evaluator: &Evaluator, step: f64, stats: &mut Stats) -> Result<Self> {
        let far = Self::frequencies(step);
        stats.evaluations += far.len() * evaluator.outline.calls_per_value;
        let size = |value: &Value, s| value.image(s).map(|image| norm(bytemuck::cast_slice(&image)));
        let look = || {
            let mut values = evaluator.evaluate(kernel, &far)?;
            Self::from_sizes([size(&values[0], far[0])?, size(&values[1], far[1])?], || {
                Ok(values.swap_remove(1))
            })
        };
        match look() {
            // A kernel that fails only out here is still good for the run.
            Err(Error::NotFinite { .. } | Error::Callback { .. }) => Ok(Self::Unknown),
            limit => limit,
        }
    }
}
