//! Ready kernels, which carry their own declarations; kernels in time; and sums and products.
//!
//! ```
//! use parcq::{Method, Solver, kernels::Power};
//!
//! // Abel's equation: the half integral of u is t².
//! let solution = Solver::new(Method::Radau(3), 1.0, 64).solve(&Power::new(-0.5), |t| t * t)?;
//! let exact = 8.0 / (3.0 * std::f64::consts::PI.sqrt());
//! assert!((solution.last()[0] - exact).abs() < 1e-6);
//! # Ok::<(), parcq::Error>(())
//! ```

pub use super::by_rows::ByRows;
pub use super::cached::Cached;
use super::combined::arithmetic;
pub use super::combined::{Combined, Operand};
pub use super::family::Family;
pub use super::in_time::{Sampled, TimeDomain};
pub use super::laws::{HavriliakNegami, MittagLeffler, TemperedPower};
pub use super::prony::Prony;
use super::properties::{MOST_GROWTH, Properties, WIDE_SECTOR};
pub use super::sum::Sum;
use super::term::Term;
use super::transfer::{Formula, Kernel};
use super::value::Value;
use crate::error::{CallbackError, require};
use num_complex::Complex64;

macro_rules! ready_kernel {
    ($(#[$doc:meta])* $name:ident($parameter:ident: $valid:expr, $range:literal), |$s:ident| $value:expr, $properties:expr $(, $formula:expr)?) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct $name(f64);

        impl $name {
            #[doc = concat!("The kernel with this `", stringify!($parameter), "`, which must be ", $range, ".")]
            pub fn new($parameter: f64) -> Self {
                Self($parameter)
            }
        }

        impl Kernel for $name {
            fn evaluate(&self, $s: Complex64) -> Result<Value, CallbackError> {
                let $parameter = self.0;
                let reason = || format!("{} is not {}", $parameter, $range);
                require($parameter.is_finite() && $valid, stringify!($parameter), reason)?;
                Ok(Value::Scalar($value))
            }

            fn properties(&self) -> Properties {
                let $parameter = self.0;
                // An invalid parameter is reported under its own name, by the first evaluation.
                if $parameter.is_finite() && $valid { Properties { is_scalar: true, ..$properties } } else { Properties::scalar() }
            }

            $(fn formula(&self) -> Option<Formula> {
                let $parameter = self.0;
                $valid.then(|| $formula.into())
            })?
        }
    };
}

ready_kernel! {
    /// `s^exponent`: a Riemann–Liouville derivative, or an integral if the exponent is negative.
    Power(exponent: exponent.abs() <= MOST_GROWTH, "between -6 and 6"),
    |s| s.powf(exponent),
    Properties { growth: (exponent >= 0.0).then_some(exponent), ..Properties::new().sector(WIDE_SECTOR) },
    Term::of_power(exponent)
}

ready_kernel! {
    /// `exp(-s·duration)`: a delay.
    Delay(duration: duration >= 0.0, "finite and not negative"),
    |s| (-s * duration).exp(),
    Properties::new().memory(duration).growth(0.0)
}

ready_kernel! {
    /// `1/(s + rate)`: convolution with `exp(-rate·t)`.
    Exponential(rate: true, "finite"),
    |s| (s + rate).inv(),
    Properties::new().sector(WIDE_SECTOR).shift((-rate).max(0.0))
}

ready_kernel! {
    /// `(1 - exp(-2s·radius))/(2s)`: the single layer of a sphere, on constant densities.
    Sphere(radius: radius > 0.0, "finite and positive"),
    |s| {
        let x = s * radius;
        if x.re < 1.0 { (-x).exp() * x.sinh() / s } else { (1.0 - (-2.0 * x).exp()) / (2.0 * s) }
    },
    Properties::new().memory(2.0 * radius)
}

arithmetic!(Power, Delay, Exponential, Sphere, TemperedPower, MittagLeffler, HavriliakNegami);
arithmetic!(TimeDomain, Sampled, Prony, Sum, Combined);
