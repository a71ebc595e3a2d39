//! What a march asks of its history, the sum `h_n = Σ_(j<n) W_(n-j)·g_j`.

use crate::error::Result;
use crate::kernel::{Evaluator, Kernel};
use crate::plan::Stats;
use crate::plan::settings::Settings;
use crate::weights::operators::StoredOperators;
use crate::weights::{Checked, WeightMap};

/// What the weights of any history are made from.
pub(super) struct Ingredients<'a> {
    pub settings: &'a Settings,
    pub map: WeightMap<'a>,
    pub table: Box<dyn StoredOperators>,
    pub checked: Checked,
    /// An estimate of the kernel's least singular value, which errors are measured against.
    pub smallest: f64,
}

/// Where a history gets the values of the kernel that it does not keep.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub kernel: &'a dyn Kernel,
    pub evaluator: &'a Evaluator,
}

/// The weights `W_n` for `n ≥ 1`, in the form that one kind of history needs. Marches share them.
pub(super) trait HistoryWeights: Send + Sync {
    /// The sum before the first step.
    fn start(&self) -> Box<dyn HistorySum + '_>;

    /// The operators stored, and the products that it took to make them.
    fn stats(&self) -> Stats {
        Stats::default()
    }
}

/// The sum during one march. A step's values hold one stage after the other.
pub(super) trait HistorySum {
    /// Writes `h_n`, where `n` steps have been pushed.
    fn influence(&self, out: &mut [f64], stats: &mut Stats);

    /// Takes `g_n`.
    fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()>;

    /// `h_n` where it is one number.
    fn scalar_influence(&self, stats: &mut Stats) -> f64 {
        let mut out = [0.0];
        self.influence(&mut out, stats);
        out[0]
    }

    /// Says that the data of a linear equation jump from zero to the norm `initial` at `t = 0`. A history
    /// that has use for it calls `peak`, which reads all data for their largest norm.
    fn allow_for_jump(&mut self, _initial: f64, _peak: &mut dyn FnMut(f64) -> f64) {}
}
