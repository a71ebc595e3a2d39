//! Forward convolution `K(∂t)·g`, which needs no stored table.

mod all_times;
mod data;
mod few_times;

use crate::error::{Result, require};
use crate::kernel::{Inverted, Kernel, Kind, Value};
use crate::number::Number;
use crate::scheme::Scheme;
use crate::settings::{Phase, Settings};
use crate::signal::{Reader, Signal};
use crate::solution::{Solution, Stats};
use crate::weights::{Glimpses, Purpose, Setup};
use data::Spectrum;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A convolution under way: the data on the contour, and the evaluations as they pass.
struct Pass<'a> {
    settings: &'a Settings,
    kernel: &'a dyn Kernel,
    scheme: Scheme,
    setup: Setup,
    spectrum: Spectrum,
}

impl<'a> Pass<'a> {
    /// `outputs` is the number of times asked for, if it is not all of them.
    fn new<T: Number>(
        settings: &'a Settings,
        kernel: &'a dyn Kernel,
        data: Signal<'_, T>,
        outputs: Option<usize>,
    ) -> Result<Self> {
        let properties = kernel.properties();
        let scheme = Setup::scheme(settings, &properties)?;
        let mut reader = Reader::new(data, settings, &scheme)?;
        let (blocks, m, cols) = (scheme.blocks(settings.steps), scheme.stages(), reader.dimension * T::PARTS);
        let held = properties.workspace as f64 + 8.0 * (blocks * m) as f64 * cols as f64;
        settings
            .afford(held + properties.dense.map_or(0.0, |(rows, cols)| 32.0 * rows as f64 * cols as f64))?;
        let (setup, _) =
            Setup::new(settings, &scheme, kernel, (T::PARTS == 2, Some(reader.dimension)), Purpose::Forward)?;
        let Setup { evaluator, design, .. } = &setup;
        let (rows, frequencies) = (evaluator.form.rows as f64, design.rule.frequencies() as f64);
        let results = match outputs {
            Some(count) => count as f64 * (16.0 * design.rule.nodes.len() as f64 * cols as f64 + 8.0 * rows),
            None => rows * (16.0 * frequencies + 24.0 * (blocks * m) as f64),
        };
        let passing = 16.0 * (evaluator.entries * evaluator.batch(1)) as f64;
        settings.afford(held + design.bytes() + 32.0 * frequencies * cols as f64 + results + passing)?;
        let mut samples = Vec::with_capacity(blocks * m * reader.dimension);
        (0..blocks).try_for_each(|block| reader.read(settings, &scheme, block, &mut samples))?;
        let spectrum = Spectrum::new(design, bytemuck::cast_slice_mut(&mut samples), cols);
        Ok(Self { settings, kernel, scheme, setup, spectrum })
    }

    /// Hands the values at `nodes` to `consume`, one per thread at a time, with their first index.
    fn stream(
        &self,
        nodes: Range<usize>,
        glimpses: &mut Glimpses,
        mut consume: impl FnMut(usize, &[Value]) -> Result<()>,
    ) -> Result<()> {
        let Setup { evaluator, design, .. } = &self.setup;
        evaluator.stream(self.kernel, (&design.rule.nodes, nodes), evaluator.batch(1), |first, values| {
            if self.settings.verify {
                glimpses.record(&self.setup, &values)?;
            }
            consume(first, &values)?;
            self.settings.report(Phase::Evaluating, first + values.len(), design.rule.nodes.len())
        })
    }

    /// Runs the checks, and gives the counts.
    fn finish(&self, glimpses: &Glimpses, products: usize) -> Result<Stats> {
        glimpses.verify(&self.setup, self.settings, &self.scheme, self.kernel)?;
        let (evaluations, nodes) = (self.setup.evaluator.count(), self.setup.design.rule.nodes.len());
        let checks = match self.setup.evaluator.form.kind {
            Kind::Operator if self.settings.verify => evaluations,
            Kind::Operator => evaluations - nodes,
            _ => 0,
        };
        Ok(Stats { evaluations, matvecs: products + checks, operator_reads: nodes, ..Stats::default() })
    }

    /// Refuses a result that has left the range of `f64`.
    fn check_range(&self, values: &[f64], step_of: impl Fn(usize) -> usize) -> Result<()> {
        let Some(index) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
        let step = step_of(index / self.setup.evaluator.form.rows);
        Err(crate::error::Error::Overflow { step, time: crate::signal::time_of(self.settings, step, 0.0) })
    }
}

pub(crate) fn convolve<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Signal<'_, T>,
) -> Result<Solution<T>> {
    Ok(Pass::new(settings, kernel, data, None)?.all_times()?.cast())
}

pub(crate) fn convolve_at<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Signal<'_, T>,
    steps: &[usize],
) -> Result<Solution<T>> {
    let sound = !steps.is_empty() && steps.iter().all(|&step| step <= settings.steps);
    require(sound, "steps to evaluate at", || {
        format!("give at least one, each from 0 to {}", settings.steps)
    })?;
    Ok(Pass::new(settings, kernel, data, Some(steps.len()))?.few_times(steps)?.cast())
}

pub(crate) fn solve_all_at_once<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    rhs: Signal<'_, T>,
) -> Result<Solution<T>> {
    let solves = Arc::new(AtomicUsize::new(0));
    let mut solution = convolve(settings, &Inverted { kernel, solves: solves.clone() }, rhs)?;
    let stats = &mut solution.stats;
    (stats.solves, stats.matvecs) = (solves.load(Relaxed).max(stats.matvecs), 0);
    Ok(solution)
}
