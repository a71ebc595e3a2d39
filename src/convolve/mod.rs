//! Forward convolution `K(∂t)·g`, which needs no stored table.

mod all_times;
mod data;
mod few_times;
mod start;

use crate::algebra::all_finite;
use crate::error::{Error, Place, Result, require};
use crate::kernel::{Evaluator, Inverted, Kernel, Kind, Value};
use crate::number::Number;
use crate::scheme::Scheme;
use crate::settings::{History, Phase, Settings};
use crate::signal::{Reader, Signal};
use crate::solution::{Plan, Solution, Stats};
use crate::weights::{Design, Glimpses, Purpose, Setup, warn_of_shift};
use data::Spectrum;
use start::Beginning;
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
    beginning: Beginning,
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
        settings.start.suits(&scheme)?;
        let mut reader = Reader::new(data, settings, &scheme)?;
        let (blocks, m, cols) = (scheme.blocks(settings.steps), scheme.stages(), reader.dimension * T::PARTS);
        let held = properties.workspace as f64 + 8.0 * (blocks * m) as f64 * cols as f64;
        settings
            .afford(held + properties.dense.map_or(0.0, |(rows, cols)| 32.0 * rows as f64 * cols as f64))?;
        let (setup, _) =
            Setup::new(settings, &scheme, kernel, (T::PARTS == 2, Some(reader.dimension)), Purpose::Forward)?;
        settings.afford(bytes(&setup.evaluator, &setup.design, outputs))?;
        let (mut initial, mut samples) = (Vec::new(), Vec::with_capacity(blocks * m * reader.dimension));
        reader.read_initial(&mut initial);
        if !all_finite(bytemuck::cast_slice(&initial)) {
            return Err(Error::NotFinite { place: Place::Data(0.0) });
        }
        (0..blocks).try_for_each(|block| reader.read(settings, &scheme, block, &mut samples))?;
        let samples = bytemuck::cast_slice_mut(&mut samples);
        let beginning =
            Beginning::new(settings, (&scheme, &setup), kernel, bytemuck::cast_slice(&initial), samples)?;
        let spectrum = Spectrum::new(&setup.design, samples, cols);
        Ok(Self { settings, kernel, scheme, setup, spectrum, beginning })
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
        Err(Error::Overflow { step, time: crate::signal::time_of(self.settings, step, 0.0) })
    }
}

/// The peak memory, for this many `outputs` if not all times are asked for.
fn bytes(evaluator: &Evaluator, design: &Design, outputs: Option<usize>) -> f64 {
    let (rows, cols) = (evaluator.form.rows as f64, evaluator.form.cols as f64);
    let (frequencies, samples) =
        (design.rule.frequencies() as f64, (design.blocks * design.contour.stages) as f64);
    let results = match outputs {
        Some(count) => count as f64 * (16.0 * design.rule.nodes.len() as f64 * cols + 8.0 * rows),
        None => rows * (16.0 * frequencies + 24.0 * samples),
    };
    let passing = 16.0 * (evaluator.entries * evaluator.batch(1)) as f64;
    evaluator.properties.workspace as f64
        + (8.0 * samples + 32.0 * frequencies) * cols
        + design.bytes()
        + results
        + passing
}

/// At the given `steps`, or at all.
pub(crate) fn convolve<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    data: Signal<'_, T>,
    steps: Option<&[usize]>,
) -> Result<Solution<T>> {
    let sound =
        steps.is_none_or(|steps| !steps.is_empty() && steps.iter().all(|&step| step <= settings.steps));
    require(sound, "steps to evaluate at", || {
        format!("give at least one, each from 0 to {}", settings.steps)
    })?;
    settings.ignore_history("a convolution or a solve all at once");
    let pass = Pass::new(settings, kernel, data, steps.map(<[usize]>::len))?;
    let mut solution = steps.map_or_else(|| pass.all_times(), |steps| pass.few_times(steps))?;
    pass.beginning.correct(&mut solution);
    pass.check_range(&solution.values, |k| steps.map_or(k, |steps| steps[k]))?;
    warn_of_shift(&solution, pass.setup.design.drift, settings.tol, pass.scheme.order());
    Ok(solution.cast())
}

pub(crate) fn plan_all_at_once(
    settings: &Settings,
    kernel: &dyn Kernel,
    complex: bool,
    dimension: usize,
) -> Result<Plan> {
    // A plan says what a run needs, even if that is more than the run may take.
    let settings = &Settings { memory_limit: None, ..settings.clone() };
    let inverted = Inverted { kernel, solves: Arc::default() };
    let properties = inverted.properties();
    let scheme = Setup::scheme(settings, &properties)?;
    let (evaluator, design) = match Evaluator::assume(kernel.properties(), complex) {
        Some(mut evaluator) => {
            (evaluator.form.kind, evaluator.entries, evaluator.properties) =
                (Kind::Operator, evaluator.form.rows, properties);
            let growth = (properties.growth.unwrap_or(0.0), 1.0);
            Design::new(settings, &scheme, &evaluator, growth, Purpose::Forward)
                .map(|design| (evaluator, design))?
        }
        None => Setup::new(settings, &scheme, &inverted, (complex, Some(dimension)), Purpose::Forward)
            .map(|(setup, _)| (setup.evaluator, setup.design))?,
    };
    Ok(Plan {
        evaluations: Setup::evaluations(settings, &scheme, &evaluator, &design, Purpose::Forward),
        bytes: bytes(&evaluator, &design, None) as u64,
        sampling: design.sampling,
        history: History::Auto,
    })
}

pub(crate) fn solve_all_at_once<T: Number>(
    settings: &Settings,
    kernel: &dyn Kernel,
    rhs: Signal<'_, T>,
) -> Result<Solution<T>> {
    let solves = Arc::new(AtomicUsize::new(0));
    let mut solution = convolve(settings, &Inverted { kernel, solves: solves.clone() }, rhs, None)?;
    let stats = &mut solution.stats;
    (stats.solves, stats.matvecs) = (solves.load(Relaxed).max(stats.matvecs), 0);
    Ok(solution)
}
