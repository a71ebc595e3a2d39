//! The common laws of fading memory.

use super::properties::{CLEARANCE, MOST_GROWTH, Properties, WIDE_SECTOR};
use super::transfer::Kernel;
use super::value::Value;
use crate::error::{CallbackError, Error, require};
use num_complex::Complex64;
use std::f64::consts::{FRAC_PI_2, PI};

fn within(name: &'static str, value: f64, holds: bool, range: &str) -> Result<(), Error> {
    require(holds && value.is_finite(), name, || format!("{value} is not {range}"))
}

/// `(s + rate)^exponent`. For the exponent `-α` that is convolution with `t^(α-1)·exp(-rate·t)/Γ(α)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TemperedPower {
    exponent: f64,
    rate: f64,
}

impl TemperedPower {
    /// The `exponent` lies between -6 and 6, and the `rate` is not negative.
    pub fn new(exponent: f64, rate: f64) -> Result<Self, Error> {
        within("exponent", exponent, exponent.abs() <= MOST_GROWTH, "between -6 and 6")?;
        within("rate", rate, rate >= 0.0, "finite and not negative")?;
        Ok(Self { exponent, rate })
    }
}

impl Kernel for TemperedPower {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(Value::Scalar((s + self.rate).powf(self.exponent)))
    }

    fn properties(&self) -> Properties {
        Properties::scalar().sector(WIDE_SECTOR).fractional(self.exponent.abs())
    }
}

/// `s^(α-β)/(s^α + rate)`: convolution with `t^(β-1)·E_(α,β)(-rate·t^α)`.
///
/// With `β = 1` that is the relaxation `E_α(-rate·t^α)`, and with `β = α` the law of Cole and Cole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MittagLeffler {
    alpha: f64,
    rate: f64,
    beta: f64,
}

impl MittagLeffler {
    /// With `0 < alpha ≤ 2`, a `rate` that is not negative, and `β = 1`.
    pub fn new(alpha: f64, rate: f64) -> Result<Self, Error> {
        within("alpha", alpha, alpha > 0.0 && alpha <= 2.0, "in (0, 2]")?;
        within("rate", rate, rate >= 0.0, "finite and not negative")?;
        Ok(Self { alpha, rate, beta: 1.0 })
    }

    /// With another `β`, from 0 to 6.
    pub fn beta(self, beta: f64) -> Result<Self, Error> {
        within("beta", beta, (0.0..=MOST_GROWTH).contains(&beta), "between 0 and 6")?;
        Ok(Self { beta, ..self })
    }
}

impl Kernel for MittagLeffler {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(Value::Scalar(s.powf(self.alpha - self.beta) * (s.powf(self.alpha) + self.rate).finv()))
    }

    fn properties(&self) -> Properties {
        // Above the order 1 it has poles at the angles ±π/α.
        let sector = WIDE_SECTOR.min(CLEARANCE * (PI / self.alpha - FRAC_PI_2));
        Properties::scalar().sector(sector).fractional(self.alpha).fractional(self.beta)
    }
}

/// `(1 + (s·time)^α)^(-β)`, the dielectric law of Havriliak and Negami.
///
/// `β = 1` gives the law of Cole and Cole, `α = 1` that of Davidson and Cole, and both that of Debye.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HavriliakNegami {
    alpha: f64,
    beta: f64,
    time: f64,
}

impl HavriliakNegami {
    /// With `0 < alpha ≤ 1`, `0 < beta ≤ 6` and a positive relaxation `time`.
    pub fn new(alpha: f64, beta: f64, time: f64) -> Result<Self, Error> {
        within("alpha", alpha, alpha > 0.0 && alpha <= 1.0, "in (0, 1]")?;
        within("beta", beta, beta > 0.0 && beta <= MOST_GROWTH, "in (0, 6]")?;
        within("time", time, time > 0.0, "finite and positive")?;
        Ok(Self { alpha, beta, time })
    }
}

impl Kernel for HavriliakNegami {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(Value::Scalar((1.0 + (s * self.time).powf(self.alpha)).powf(-self.beta)))
    }

    fn properties(&self) -> Properties {
        Properties::scalar().sector(WIDE_SECTOR).fractional(self.alpha).fractional(self.alpha * self.beta)
    }
}
