//! The weights themselves.

use super::{Purpose, Setup, Slot, Store, Table};
use crate::algebra::tabulate;
use crate::error::{Error, Result};
use crate::kernel::{Kernel, Kind};
use crate::number::Number;
use crate::scheme::Scheme;
use crate::settings::{Settings, Start};
use crate::solution::Stats;

/// A kernel with entries, tabulated so that its weights can be formed.
struct Tabulated {
    scheme: Scheme,
    setup: Setup,
    store: Store,
}

impl Tabulated {
    fn new(settings: &Settings, kernel: &dyn Kernel, complex: bool) -> Result<Self> {
        let scheme = Setup::scheme(settings, &kernel.properties())?;
        let (mut setup, examples) = Setup::new(settings, &scheme, kernel, (complex, None), Purpose::Forward)?;
        let (evaluator, design) = (&setup.evaluator, &setup.design);
        let apply_only =
            || Error::invalid("kernel", "an apply-only operator has no entries to form weights from");
        if evaluator.form.kind == Kind::Operator {
            return Err(apply_only());
        }
        let weights = 8.0 * evaluator.entries as f64 * (2 * design.weight_count()) as f64;
        settings.afford(design.bytes() + Table::bytes(evaluator, design.planes()) + weights)?;
        match Table::empty(&setup, &examples).fill(&mut setup, settings, &scheme, kernel, 0.0..0.0)?.0 {
            Table::Entries(store) => Ok(Self { scheme, setup, store }),
            Table::Operators(_) => Err(apply_only()),
        }
    }

    /// The entries of the matrix, with sources counted through all panels.
    fn slots(&self) -> Vec<Slot> {
        let (mut slots, mut first) = (Vec::new(), 0);
        for panel in &self.store.panels {
            slots.extend(panel.slots().into_iter().map(|slot| Slot { source: slot.source + first, ..slot }));
            first += panel.matrices().nrows() as u32;
        }
        slots
    }

    /// The weights, one source after the other.
    fn weights(&self) -> Vec<f64> {
        let design = &self.setup.design;
        let frequencies = &design.contour.frequencies;
        let factors = tabulate(frequencies.len(), |f| design.growth.factor(frequencies[f]).finv());
        let mut weights = Vec::new();
        self.store.panels.iter().for_each(|panel| {
            weights.extend(design.weights_times(panel.matrices().transpose(), Some(&factors)))
        });
        if design.drift > 0.0 {
            for (block, lag) in
                weights.chunks_exact_mut(self.scheme.stages().pow(2)).zip((0..design.lags).cycle())
            {
                block.iter_mut().for_each(|weight| *weight *= (design.drift * lag as f64).exp());
            }
        }
        weights
    }
}

/// The convolution weights `W_n`: the Taylor coefficients of `K(δ(ζ)/τ)`.
///
/// A multistep method has `steps + 1` of them. One with `m` stages has `steps`, each an `m×m`
/// arrangement of blocks of the kernel's size, which act on the stage values.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights<T = f64> {
    rows: usize,
    cols: usize,
    values: Vec<T>,
    stats: Stats,
}

impl<T: Number> Weights<T> {
    pub(crate) fn new(settings: &Settings, kernel: &dyn Kernel) -> Result<Self> {
        settings.ignore_history("listing the weights");
        if let Start::Exponents(_) = settings.start {
            log::warn!("the weights hold no starting corrections, so the exponents of start are ignored");
        }
        let tabulated = Tabulated::new(settings, kernel, T::PARTS == 2)?;
        let (evaluator, design, m) =
            (&tabulated.setup.evaluator, &tabulated.setup.design, tabulated.scheme.stages());
        let (height, width) = (evaluator.form.rows / T::PARTS, evaluator.form.cols / T::PARTS);
        let (rows, cols) = (m * height, m * width);
        settings.afford(size_of::<T>() as f64 * rows as f64 * cols as f64 * design.lags as f64)?;
        let mut values = vec![T::default(); design.lags * rows * cols];
        let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut values);
        let weights = tabulated.weights();
        // In the real form of a complex matrix, the even columns hold each entry's two parts.
        for slot in tabulated.slots().iter().filter(|slot| (slot.col as usize).is_multiple_of(T::PARTS)) {
            let (i, j, part) =
                (slot.row as usize / T::PARTS, slot.col as usize / T::PARTS, slot.row as usize % T::PARTS);
            for (k, &weight) in weights[slot.source as usize * design.weight_count()..]
                [..design.weight_count()]
                .iter()
                .enumerate()
            {
                let (lag, a, b) = (k / (m * m), k / m % m, k % m);
                parts[((lag * rows + a * height + i) * cols + b * width + j) * T::PARTS + part] = weight;
            }
        }
        let stats = Stats {
            evaluations: evaluator.count(),
            stored_operators: design.weight_count(),
            ..Stats::default()
        };
        Ok(Self { rows, cols, values, stats })
    }

    /// The number of weights, and the rows and columns of each.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.values.len() / (self.rows * self.cols), self.rows, self.cols)
    }

    /// The entries of `W_lag`, row by row.
    ///
    /// # Panics
    /// If there is no such weight.
    pub fn at(&self, lag: usize) -> &[T] {
        &self.values[lag * self.rows * self.cols..][..self.rows * self.cols]
    }

    /// All weights, one after the other.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The counts of the computation.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}
