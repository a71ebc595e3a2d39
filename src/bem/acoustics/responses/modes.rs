//! Resonances that have become plain to see at the end of a run. The rest of their ringing is known in closed form, however
//! long it lasts.

use crate::Complex64;
use crate::toolkit::prony;

/// A fit takes at least so many samples.
const FEWEST_SAMPLES: usize = 64;
/// The noise that a fit allows for, relative to the strongest mode. It takes the least that leaves it few terms.
const NOISES: [f64; 4] = [1e-6, 1e-5, 1e-4, 1e-3];
/// Two fits must agree within this share, in a mode's amplitude and in its rate over its decay. That is the error of its peak.
const AGREEMENT: f64 = 0.02;
/// No air rings with a higher quality factor, so beyond it the decay is that of the method.
const MOST_QUALITY: f64 = 1e4;

/// The real part of `amplitude·exp(-rate·n)`, at the sample `n`.
#[derive(Clone, Copy, Debug)]
pub(in crate::bem) struct Mode {
    pub amplitude: Complex64,
    pub rate: Complex64,
}

impl Mode {
    pub fn at(self, n: usize) -> Complex64 {
        self.amplitude * (-self.rate * n as f64).exp()
    }

    /// `Σ value_n·exp(-i·angle·n)` over all samples from 0 on.
    pub fn spectrum(self, angle: f64) -> Complex64 {
        let half = |amplitude: Complex64, rate: Complex64| {
            0.5 * amplitude / (1.0 - (-rate - Complex64::new(0.0, angle)).exp())
        };
        half(self.amplitude, self.rate) + half(self.amplitude.conj(), self.rate.conj())
    }
}

/// The decaying modes of some `values` on which an earlier and a later fit agree.
pub(in crate::bem) fn modes(values: &[f64]) -> Vec<Mode> {
    let lag = 2 * values.len() / 7;
    let (early, late) = (fit(&values[..values.len() - lag]), fit(&values[lag..]));
    let confirmed = |candidate: &Mode| {
        let twin = early
            .iter()
            .find(|other| (other.rate - candidate.rate).norm() < AGREEMENT * candidate.rate.re)?;
        let mode = Mode {
            amplitude: candidate.amplitude * (candidate.rate * lag as f64).exp(),
            rate: candidate.rate,
        };
        ((twin.at(lag) - candidate.amplitude).norm() < AGREEMENT * candidate.amplitude.norm()).then_some(mode)
    };
    // One that has all but gone by the later fit needs no continuing, and would be magnified on the way back.
    let is_lasting = |mode: &&Mode| mode.rate.re * (lag as f64) < 3.0;
    let is_damped =
        |mode: &&Mode| mode.rate.norm().max(1.0 / values.len() as f64) < 2.0 * MOST_QUALITY * mode.rate.re;
    late.iter().filter(is_lasting).filter(is_damped).filter_map(confirmed).collect()
}

fn fit(values: &[f64]) -> Vec<Mode> {
    let noises = NOISES.iter().filter(|_| values.len() >= FEWEST_SAMPLES);
    let terms = noises.into_iter().find_map(|&noise| prony(values, 1.0, noise)).unwrap_or_default();
    terms.into_iter().map(|(amplitude, rate)| Mode { amplitude, rate }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mode_is_found_once_its_decay_stands_out_of_the_noise() {
        let mode = Mode { amplitude: Complex64::new(0.6, 0.8), rate: Complex64::new(2e-4, -0.7) };
        let found = |noise: f64| {
            let mut rng = fastrand::Rng::with_seed(1);
            modes(&Vec::from_iter((0..200).map(|n| mode.at(n).re + noise * (rng.f64() - 0.5))))
        };
        let [fitted] = found(1e-6)[..] else { panic!("{:?}", found(1e-6)) };
        let peak: Complex64 = (0..100_000).map(|n| mode.at(n).re * Complex64::cis(-0.7 * n as f64)).sum();
        assert!((fitted.spectrum(0.7) / peak - 1.0).norm() < 1e-3);
        assert!(found(0.1).is_empty());
    }
}
