//! What ever finer equal steps show of their error. If the difference of two runs falls at the order `p`, the run with `r`
//! times the steps of the one before errs by (Richardson)
//!
//! ```text
//! difference/(r^p - 1).
//! ```

use crate::error::{Error, Result};
use crate::plan::settings::Settings;

/// Kinks make the error erratic, so the formula gets this margin, and is trusted only so far.
const MARGIN: f64 = 3.0;
const MOST_GAIN: f64 = 8.0;
/// The observed order is believed once the steps have grown by this factor. A solution that they have not begun to resolve
/// gets more time.
const PATIENCE: [usize; 2] = [1 << 6, 1 << 14];
const MOST_STEPS: f64 = 4.29e9;

/// Of two runs.
#[derive(Clone, Copy)]
pub(crate) struct Difference {
    /// In units of the tolerance.
    pub excess: f64,
    /// Whether they are alike for the most part.
    pub is_resolved: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Convergence {
    /// The steps of the coarser run in each pair, and the pair's difference.
    pairs: Vec<(usize, Difference)>,
    /// Of the latest run.
    steps: usize,
}

impl Convergence {
    pub fn add(&mut self, coarse: usize, fine: usize, difference: Difference) {
        self.pairs.push((coarse, difference));
        self.steps = fine;
    }

    /// The latest first.
    fn orders(&self) -> impl Iterator<Item = f64> {
        let order = |own: &[(usize, Difference)]| {
            (own[0].1.excess / own[1].1.excess).ln() / (own[1].0 as f64 / own[0].0 as f64).ln()
        };
        self.pairs
            .windows(2)
            .rev()
            .map(order)
            .map(|order| if order.is_nan() { 0.0 } else { order.clamp(0.0, 14.0) })
    }

    /// The better of the last two orders, since a single one is erratic.
    pub fn order(&self) -> Option<f64> {
        self.orders().take(2).reduce(f64::max)
    }

    /// The last difference over the error of the last run.
    pub fn gain(&self) -> f64 {
        let (Some(&(coarse, _)), Some(order)) = (self.pairs.last(), self.orders().next()) else { return 0.5 };
        let gain = (self.steps as f64 / coarse as f64).powf(order) - 1.0;
        (gain / MARGIN).max(gain.min(1.0)).clamp(0.2, MOST_GAIN)
    }

    /// The error of the last run, in units of the tolerance.
    pub fn excess(&self) -> f64 {
        self.pairs.last().map_or(f64::INFINITY, |own| own.1.excess / self.gain())
    }

    /// The steps of the run after one with these `steps`, unless the order shows that the memory will not do. A step takes at least so many `bytes`.
    pub fn next(&self, steps: usize, settings: &Settings, bytes: f64) -> Result<usize> {
        let (Some(&(first, _)), Some(&(_, latest))) = (self.pairs.first(), self.pairs.last()) else {
            return Ok(2 * steps);
        };
        let order = self.order();
        let needed = self.steps as f64 * self.excess().powf(order.map_or(0.0, |order| (order + 0.1).recip()));
        if self.steps >= first * PATIENCE[usize::from(!latest.is_resolved)] {
            let refusal = settings.afford(bytes * needed).err();
            if needed > MOST_STEPS || refusal.is_some() {
                return Err(self.give_up(refusal.filter(|_| needed <= MOST_STEPS)));
            }
        }
        // The run before the last has to be close already, for their difference to show that the last one is.
        let wanted = order.map_or(2.0, |order| (self.excess() / MOST_GAIN).powf(order.max(1.0).recip()));
        Ok(self.steps * if latest.is_resolved && wanted >= 4.0 { 4 } else { 2 })
    }

    /// The error for a tolerance out of reach, with the `refusal` of the memory if that is why.
    pub fn give_up(&self, refusal: Option<Error>) -> Error {
        let (order, excess) = (self.orders().next(), self.excess());
        let trend = match order {
            Some(order) if order > 0.1 => format!(
                "it falls at the order {order:.1}, so about {:.0e} would be needed",
                self.steps as f64 * excess.powf(order.recip())
            ),
            Some(_) => {
                "it does not fall with the step, as at a jump of the solution, in noise or at rounding".into()
            }
            None => "more are needed".into(),
        };
        let limit = match refusal {
            Some(Error::Memory { limit, .. }) => format!("the memory limit of {:.1} MB", limit as f64 / 1e6),
            _ => "2^32 steps".into(),
        };
        Error::Accuracy {
            steps: self.steps,
            excess,
            cause: format!("{trend}, and it cannot be met within {limit}; ask for less, or smooth the data"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    /// Follows errors of this `order` from `excess` at 16 steps. Returns the last steps, and their true excess.
    fn refine(order: f64, excess: f64) -> Result<(usize, f64)> {
        let settings = Settings { memory_limit: Some(1 << 30), ..Settings::new(Method::Bdf2, 1.0, 1) };
        let error = |steps: usize| excess * (16.0 / steps as f64).powf(order);
        let (mut convergence, mut coarse, mut fine) = (Convergence::default(), 16, 32);
        loop {
            let excess = (error(coarse) - error(fine)).max(if order == 0.0 { excess } else { 0.0 });
            convergence.add(coarse, fine, Difference { excess, is_resolved: true });
            if convergence.excess() <= 1.0 {
                return Ok((fine, error(fine)));
            }
            (coarse, fine) = (fine, convergence.next(fine, &settings, 100.0)?);
        }
    }

    #[test]
    fn it_stops_soon_after_the_tolerance_is_met_or_is_seen_to_be_out_of_reach() {
        for (order, excess) in [(0.5, 50.0), (1.0, 1e3), (2.0, 1e6), (5.0, 1e9)] {
            let (steps, left) = refine(order, excess).unwrap();
            assert!(
                left <= 1.001 && (steps as f64) < 5.0 * 16.0 * excess.powf(1.0 / order),
                "{order}: {steps}"
            );
        }
        for (order, words) in [(0.0, "does not fall"), (1.0, "order 1.0")] {
            let Err(Error::Accuracy { steps, cause, .. }) = refine(order, 1e8) else { panic!("{order}") };
            assert!(steps <= 4096 && cause.contains(words), "{steps}: {cause}");
        }
    }
}
