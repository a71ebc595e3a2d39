//! The history of a kernel with a shift, whose weights grow. With `r = exp(drift)`,
//!
//! ```text
//! Σ_j W_(n-j)·g_j = r^n · Σ_j (r^(j-n)·W_(n-j))·(r^(-j)·g_j),
//! ```
//!
//! so any history can work with the bounded weights. This is the one place where data are scaled for a shift.

use super::sum::HistorySum;
use crate::error::Result;
use crate::plan::Stats;

struct Shifted<'w> {
    bounded: Box<dyn HistorySum + 'w>,
    drift: f64,
    count: usize,
    scaled: Vec<f64>,
}

/// The sum with the weights that are `exp(drift·n)` times those of `bounded`.
pub(super) fn shifted<'w>(bounded: Box<dyn HistorySum + 'w>, drift: f64) -> Box<dyn HistorySum + 'w> {
    if drift == 0.0 { bounded } else { Box::new(Shifted { bounded, drift, count: 0, scaled: Vec::new() }) }
}

impl HistorySum for Shifted<'_> {
    fn influence(&self, out: &mut [f64], stats: &mut Stats) {
        self.bounded.influence(out, stats);
        let scale = (self.drift * self.count as f64).exp();
        out.iter_mut().for_each(|out| *out *= scale);
    }

    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let scale = (-self.drift * self.count as f64).exp();
        self.scaled.clear();
        self.scaled.extend(values.iter().map(|value| value * scale));
        self.count += 1;
        self.bounded.push(&self.scaled, stats)
    }
}
