//! What each step adds to make up for data that do not vanish smoothly at `t = 0`.

use super::lubich::Lubich;
use super::pulses::heights;
use crate::algebra::add_scaled;
use crate::scheme::{Multistep, Scheme};

/// The most terms of a jump's weights that do not fall geometrically: the coefficients of a generating function.
const MOST_COEFFICIENTS: usize = 16;

/// What the samples from `t = 0` on gain, if they jump there.
#[derive(Clone, Default)]
pub(crate) struct JumpWeights {
    pub weights: Vec<f64>,
    /// Whether each gains that share of itself. Otherwise it is a share of the value at `t = 0`.
    scales: bool,
}

impl JumpWeights {
    /// Gregory's, or those with which the `method` of this `scheme` integrates a jump exactly in a run of so many `steps`.
    pub fn new(scheme: &Scheme, method: &Multistep, steps: usize, is_gregory: bool) -> Self {
        if scheme.is_conservative() {
            // The transform of the samples must vanish where the symbol is infinite, or the correction never ends.
            return Self { weights: vec![-0.5], scales: false };
        } else if is_gregory {
            return Self {
                weights: [vec![-1.0], heights(0.0, method.order - 1, false)].concat(),
                scales: true,
            };
        }
        let above_rounding =
            (-f64::EPSILON.log(scheme.pole_radius()) as usize).saturating_add(MOST_COEFFICIENTS);
        Self { weights: method.jump_correction(above_rounding.min(steps + 1)), scales: false }
    }

    /// Corrects the `sample` at a `step`, given that at `t = 0`.
    #[inline]
    pub fn correct(&self, step: usize, sample: &mut [f64], initial: &[f64]) {
        match self.weights.get(step) {
            Some(weight) if self.scales => sample.iter_mut().for_each(|value| *value += weight * *value),
            Some(&weight) => add_scaled(sample, weight, initial),
            None => {}
        }
    }
}

pub(crate) enum Correction {
    None,
    /// `G` and `F - f` jump at `t = 0`, to these values. The `image` is `W_0·G`.
    Jump {
        jump: JumpWeights,
        integrand: Vec<f64>,
        image: Vec<f64>,
        rest: Vec<f64>,
    },
    /// Fitted to `G`.
    Lubich(Box<Lubich>),
    /// Fitted to the data of a linear equation, and added to its solution. Any pulses are added to the data.
    OfData(Box<Lubich>),
}

impl Correction {
    /// Steps that have to be solved together next: those that fit the corrections, and one that tests them.
    #[inline]
    pub fn pending_steps(&self) -> usize {
        match self {
            Self::Lubich(lubich) | Self::OfData(lubich) if !lubich.is_fitted() => lubich.fitted_steps() + 1,
            _ => 0,
        }
    }

    /// `out` holds `-f`.
    #[inline]
    pub fn add_to_rest(&self, step: usize, out: &mut [f64]) {
        match self {
            Self::Jump { jump, rest, .. } => jump.correct(step, out, rest),
            Self::Lubich(lubich) => lubich.add_correction(step, out),
            Self::OfData(lubich) => lubich.add_pulse(step, -1.0, out),
            Self::None => {}
        }
    }

    /// What is reported of a `step` gains this, and the history does not.
    #[inline]
    pub fn add_to_value(&self, step: usize, out: &mut [f64]) {
        if let Self::OfData(lubich) = self {
            lubich.add_correction(step, out);
        }
    }

    /// What `step` adds to `G`: a weight, a vector, and `W_0` times that.
    #[inline]
    pub fn integrand_jump(&self, step: usize) -> Option<(f64, &[f64], &[f64])> {
        match self {
            Self::Jump { jump, integrand, image, .. } => Some((*jump.weights.get(step)?, integrand, image)),
            Self::Lubich(lubich) => {
                lubich.pulse(step).map(|pulse| (1.0, &pulse.height[..], &pulse.image[..]))
            }
            Self::OfData(_) | Self::None => None,
        }
    }

    /// Whether no step from this one on is solved with others, or adds to its integrand.
    pub fn is_settled(&self, step: usize) -> bool {
        self.pending_steps() == 0 && self.integrand_jump(step).is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    /// The error of `∫ g` up to the last of 200 unit steps, for `g = t^power + 1`.
    fn error(method: Method, is_gregory: bool, power: i32) -> f64 {
        let scheme = Scheme::new(&method, 1.5).unwrap();
        let multistep = scheme.multistep().unwrap();
        let jump = JumpWeights::new(&scheme, multistep, 200, is_gregory);
        let term = |(step, weight): (usize, &f64)| {
            let mut sample = [(step as f64).powi(power) + 1.0];
            jump.correct(step, &mut sample, &[1.0 + f64::from(power == 0)]);
            weight * sample[0]
        };
        let sum: f64 = multistep.power_weights(-1.0, 201).iter().rev().enumerate().map(term).sum();
        (sum - 200.0 - 200f64.powi(power + 1) / f64::from(power + 1)).abs()
    }

    #[test]
    fn a_jump_is_integrated_exactly_and_by_gregory_its_slope_too() {
        let theta = Method::GeneratingFunction { numerator: vec![1.0, -1.0], denominator: vec![0.6, 0.4] };
        for method in [Method::Bdf1, Method::Bdf2, Method::Trapezoidal, Method::Bdf4, theta] {
            assert!(error(method.clone(), false, 0) < 1e-8, "{method}");
        }
        assert!(error(Method::Bdf4, true, 2) < 1e-5 && error(Method::Bdf4, false, 1) > 1e-2);
    }
}
