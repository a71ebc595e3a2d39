//! What each step adds to make up for data that do not vanish smoothly at `t = 0`.

use super::lubich::Lubich;
use super::pulses::Pulses;

#[derive(Default)]
pub(crate) struct Correction {
    pub pulses: Pulses,
    /// The vectors of those in `G`, `W_0` times them, and the vectors in `F - f`. Each may be empty.
    pub integrand: Vec<f64>,
    pub image: Vec<f64>,
    pub rest: Vec<f64>,
    /// Fitted to `G`, and added to the equation.
    pub of_integrand: Option<Box<Lubich>>,
    /// Fitted to the data of a linear equation, and added to its solution.
    pub of_data: Option<Box<Lubich>>,
    /// The steps that are taken together next, to fit or to test either.
    pub pending_steps: usize,
}

impl Correction {
    /// `out` holds `-f`.
    #[inline]
    pub fn add_to_rest(&self, step: usize, out: &mut [f64]) {
        self.pulses.add_to_data(step, &self.rest, out);
        self.of_integrand.iter().for_each(|lubich| lubich.add_correction(step, out));
    }

    /// What is reported of a `step` gains this, and the history does not.
    #[inline]
    pub fn add_to_value(&self, step: usize, out: &mut [f64]) {
        self.of_data.iter().for_each(|lubich| lubich.add_correction(step, out));
    }

    #[inline]
    pub fn changes_integrand(&self, step: usize) -> bool {
        step < self.pulses.end() && !self.integrand.is_empty()
    }
}
