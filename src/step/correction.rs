//! What each step adds to make up for data that do not vanish smoothly at `t = 0`.

use super::lubich::Lubich;
use crate::algebra::add_scaled;

pub(crate) enum Correction {
    None,
    /// `G` and `F - f` jump at `t = 0`. Step `n` adds `weights[n]` times their initial values, which
    /// makes the quadrature exact for the kernel `1/s`, and second order for every smooth one.
    Jump {
        weights: Vec<f64>,
        integrand: Vec<f64>,
        image: Vec<f64>,
        rest: Vec<f64>,
    },
    Lubich(Box<Lubich>),
}

impl Correction {
    /// Steps that have to be solved together next.
    #[inline]
    pub fn pending_steps(&self) -> usize {
        if let Self::Lubich(lubich) = self { lubich.pending_steps() } else { 0 }
    }

    #[inline]
    pub fn add_to_rest(&self, step: usize, out: &mut [f64]) {
        match self {
            Self::Jump { weights, rest, .. } if step < weights.len() => add_scaled(out, weights[step], rest),
            Self::Lubich(lubich) => lubich.add_correction(step, out),
            _ => {}
        }
    }

    /// What `step` adds to `G`: a weight, a vector, and `W_0` times that.
    #[inline]
    pub fn integrand_jump(&self, step: usize) -> Option<(f64, &[f64], &[f64])> {
        match self {
            Self::Jump { weights, integrand, image, .. } => {
                weights.get(step).map(|&weight| (weight, &integrand[..], &image[..]))
            }
            Self::Lubich(lubich) => lubich.pulse(step).map(|[pulse, image]| (1.0, &pulse[..], &image[..])),
            Self::None => None,
        }
    }

    /// Whether no step from this one on is solved with others, or adds to its integrand.
    pub fn is_settled(&self, step: usize) -> bool {
        match self {
            Self::Lubich(lubich) => lubich.pending_steps() == 0 && step >= lubich.end_of_pulses(),
            _ => self.integrand_jump(step).is_none(),
        }
    }
}
