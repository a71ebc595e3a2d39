//! What each step adds to make up for data that do not vanish smoothly at `t = 0`.

use super::lubich::Lubich;
use crate::algebra::add_scaled;

/// What the samples from `t = 0` on gain, if they jump there.
#[derive(Default)]
pub(crate) struct JumpWeights {
    pub weights: Vec<f64>,
    /// Whether each gains that share of itself, which keeps any order once the first steps are past. Otherwise it is
    /// a share of the value at `t = 0`, which is second order from the start if the kernel is smooth.
    pub scales: bool,
}

impl JumpWeights {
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
    /// `G` and `F - f` jump at `t = 0`, to these values.
    Jump {
        jump: JumpWeights,
        integrand: Vec<f64>,
        image: Vec<f64>,
        rest: Vec<f64>,
    },
    /// Fitted to `G`.
    Lubich(Box<Lubich>),
    /// Fitted to the data of a linear equation, and added to its solution. Any pulses are added to the data.
    OfData(Box<Lubich>, Vec<(usize, Vec<f64>)>),
}

impl Correction {
    /// Steps that have to be solved together next.
    #[inline]
    pub fn pending_steps(&self) -> usize {
        if let Self::Lubich(lubich) | Self::OfData(lubich, _) = self { lubich.pending_steps() } else { 0 }
    }

    /// `out` holds `-f`.
    #[inline]
    pub fn add_to_rest(&self, step: usize, out: &mut [f64]) {
        match self {
            Self::Jump { jump, rest, .. } => jump.correct(step, out, rest),
            Self::Lubich(lubich) => lubich.add_correction(step, out),
            Self::OfData(_, pulses) => {
                pulses.iter().filter(|own| own.0 == step).for_each(|(_, pulse)| add_scaled(out, -1.0, pulse))
            }
            Self::None => {}
        }
    }

    /// What is reported of a `step` gains this, and the history does not.
    #[inline]
    pub fn add_to_value(&self, step: usize, out: &mut [f64]) {
        if let Self::OfData(lubich, _) = self {
            lubich.add_correction(step, out);
        }
    }

    /// What `step` adds to `G`: a weight, a vector, and `W_0` times that.
    #[inline]
    pub fn integrand_jump(&self, step: usize) -> Option<(f64, &[f64], &[f64])> {
        match self {
            Self::Jump { jump, integrand, image, .. } => {
                jump.weights.get(step).map(|&weight| (weight, &integrand[..], &image[..]))
            }
            Self::Lubich(lubich) => lubich.pulse(step).map(|[pulse, image]| (1.0, &pulse[..], &image[..])),
            Self::OfData(..) | Self::None => None,
        }
    }

    /// Whether no step from this one on is solved with others, or adds to its integrand.
    pub fn is_settled(&self, step: usize) -> bool {
        match self {
            Self::Lubich(lubich) => lubich.pending_steps() == 0 && step >= lubich.end_of_pulses(),
            _ => self.pending_steps() == 0 && self.integrand_jump(step).is_none(),
        }
    }
}
