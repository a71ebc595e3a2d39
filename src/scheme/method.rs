//! The time-stepping methods that users name.

use super::runge_kutta::MAX_STAGES;
use crate::error::{Error, Result};
use std::fmt;
use std::str::FromStr;

/// The time-stepping method behind the convolution quadrature.
///
/// Methods parse from, and print as, `bdf1` to `bdf6`, `trapezoidal`, `radau1` to `radau7`,
/// `lobatto2` to `lobatto7` and `gauss1` to `gauss7`.
///
/// ```
/// use parcq::Method;
/// assert_eq!("radau3".parse::<Method>()?, Method::Radau(3));
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Implicit Euler: order 1, and the fewest evaluations.
    Bdf1,
    /// BDF of order 2.
    #[default]
    Bdf2,
    /// BDF of order 3; needs a sector of 0.07 rad.
    Bdf3,
    /// BDF of order 4; needs a sector of 0.30 rad.
    Bdf4,
    /// BDF of order 5; needs a sector of 0.67 rad.
    Bdf5,
    /// BDF of order 6; needs a sector of 1.26 rad.
    Bdf6,
    /// The trapezoidal rule: order 2, without damping.
    Trapezoidal,
    /// Radau IIA with `m` stages: order `2m - 1`.
    Radau(usize),
    /// Lobatto IIIC with `m` stages: order `2m - 2`.
    Lobatto(usize),
    /// Gauss with `m` stages: order `2m`, without damping.
    Gauss(usize),
    /// A Runge–Kutta method made by [`Method::tableau`].
    #[non_exhaustive]
    Tableau {
        /// The rows of the Butcher matrix.
        a: Vec<Vec<f64>>,
        /// The weights.
        b: Vec<f64>,
        /// The stage times.
        c: Vec<f64>,
    },
    /// A multistep method made by [`Method::generating_function`].
    #[non_exhaustive]
    GeneratingFunction {
        /// Coefficients in rising powers of `ζ`.
        numerator: Vec<f64>,
        /// Coefficients in rising powers of `ζ`.
        denominator: Vec<f64>,
    },
}

impl Method {
    /// Your own Runge–Kutta method, of up to 7 stages. The eigenvalues of `a` must be distinct
    /// and have positive real parts; that and stability are checked when the method is used.
    pub fn tableau(a: Vec<Vec<f64>>, b: Vec<f64>, c: Vec<f64>) -> Self {
        Self::Tableau { a, b, c }
    }

    /// Your own multistep method, `δ(ζ) = numerator(ζ) / denominator(ζ)`, by coefficients in
    /// rising powers of `ζ`. Consistency and stability are checked when the method is used.
    pub fn generating_function(numerator: Vec<f64>, denominator: Vec<f64>) -> Self {
        Self::GeneratingFunction { numerator, denominator }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tableau { .. } => f.pad("the given tableau"),
            Self::GeneratingFunction { .. } => f.pad("the given generating function"),
            named => f.pad(&format!("{named:?}").to_lowercase().replace(['(', ')'], "")),
        }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        use Method::*;
        let known = "bdf1 to bdf6, trapezoidal, radau1 to radau7, lobatto2 to lobatto7 or gauss1 to gauss7";
        let lower = name.to_ascii_lowercase();
        let digit = lower.chars().last().and_then(|last| last.to_digit(10)).unwrap_or(0) as usize;
        Ok(match (&lower[..lower.len() - usize::from(digit > 0)], digit) {
            ("trapezoidal", 0) => Trapezoidal,
            ("bdf", 1..=6) => [Bdf1, Bdf2, Bdf3, Bdf4, Bdf5, Bdf6][digit - 1].clone(),
            ("radau", 1..=MAX_STAGES) => Radau(digit),
            ("lobatto", 2..=MAX_STAGES) => Lobatto(digit),
            ("gauss", 1..=MAX_STAGES) => Gauss(digit),
            _ => return Err(Error::invalid("method", format!("{name:?} is unknown; use {known}"))),
        })
    }
}
