//! One pass over the evaluations of a kernel, each of which is applied to the data and dropped.
//!
//! On the contour a convolution is a product: with `ĝ(ζ) = Σ g_n·ζ^n`, the result has the transform
//!
//! ```text
//! K(δ(ζ)/τ)·ĝ(ζ).
//! ```
//!
//! Source: Melenk and Nick, *Parsimonious convolution quadrature*.

use super::data::Spectrum;
use super::start::{Beginning, Data};
use crate::error::Result;
use crate::kernel::{Field, Kernel, Outline, Value};
use crate::plan::resources::Phase;
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Survey};
use crate::scheme::Scheme;
use crate::stepper::solution::Solution;
use crate::weights::{Job, Setup, TableProbes, check, revised_survey};
use std::borrow::Cow;
use std::ops::Range;

/// A convolution under way: the data on the contour, and the evaluations as they pass.
pub(super) struct Pass<'a> {
    pub settings: &'a Settings,
    kernel: &'a dyn Kernel,
    pub scheme: &'a Scheme,
    pub setup: Setup,
    pub spectrum: Spectrum,
    pub beginning: Beginning,
    /// The data in time, which a second pass needs.
    samples: Cow<'a, [f64]>,
    outputs: Option<usize>,
}

impl<'a> Pass<'a> {
    /// `outputs` is the number of times asked for, if it is not all of them.
    pub fn new(
        Job { settings, scheme, kernel }: Job<'a>,
        data: &'a mut Data<'_>,
        purpose: Purpose,
        outputs: Option<usize>,
    ) -> Result<Self> {
        let properties = kernel.properties();
        let (blocks, m, cols) = (scheme.blocks(settings.steps), scheme.stages(), data.width());
        let held = properties.footprint() + 8.0 * (blocks * m) as f64 * cols as f64;
        let declared = Outline::declared(properties, Field::Real);
        settings.resources.afford(held + declared.map(|outline| outline.values(2.0)).unwrap_or_default())?;
        let job = Job { settings, scheme, kernel };
        let (setup, _) = Setup::new(job, data.shape, purpose)?;
        settings.resources.afford(setup.recipe.convolution_bytes(outputs))?;
        let (initial, mut samples) = data.read(job)?;
        let beginning = Beginning::new(job, &setup.evaluator, None, initial, &mut samples)?;
        let spectrum = Spectrum::new(&setup.recipe, &samples);
        Ok(Self { settings, kernel, scheme, setup, spectrum, beginning, samples, outputs })
    }

    /// Hands this rank's values at `nodes` to `consume`, one per thread at a time, with their first index.
    pub fn stream(
        &self,
        nodes: Range<usize>,
        probes: &mut TableProbes,
        mut consume: impl FnMut(usize, &[Value]) -> Result<()>,
    ) -> Result<()> {
        let Setup { evaluator, recipe, .. } = &self.setup;
        evaluator.stream(self.kernel, &recipe.rule.nodes, nodes, recipe.outline.batch(1), |batch| {
            if self.settings.verify {
                probes.record(&self.setup, &batch)?;
            }
            if !batch.values.is_empty() {
                consume(batch.first, &batch.values)?;
            }
            self.settings.resources.report(Phase::Evaluating, batch.round.end, recipe.rule.nodes.len())
        })
    }

    /// The convolution, from a second and closer table if the first turns out too coarse for this kernel.
    pub fn run(
        mut self,
        apply: impl Fn(&Self, &mut TableProbes) -> Result<Solution>,
    ) -> Result<(Self, Solution)> {
        let (mut solution, survey) = self.attempt(&apply)?;
        if let Some(survey) = survey {
            log::info!(
                "the kernel is far larger on the imaginary axis than where it acts; evaluating a closer table"
            );
            let job = Job { settings: self.settings, scheme: self.scheme, kernel: self.kernel };
            let spent = { solution }.stats;
            self.setup = self.setup.replanned(job, survey)?;
            self.settings.resources.afford(self.setup.recipe.convolution_bytes(self.outputs))?;
            self.spectrum = Spectrum::new(&self.setup.recipe, &self.samples);
            solution = self.attempt(&apply)?.0;
            solution.stats.add_work(spent);
        }
        let (stats, recipe) = (&mut solution.stats, &self.setup.recipe);
        stats.evaluations = self.setup.evaluator.count();
        if !recipe.outline.has_entries() {
            // The probes.
            stats.matvecs +=
                stats.evaluations - if self.settings.verify { 0 } else { recipe.rule.nodes.len() };
        }
        Ok((self, solution))
    }

    /// One pass with its checks, and the survey to plan from if there must be another.
    fn attempt(
        &self,
        apply: impl Fn(&Self, &mut TableProbes) -> Result<Solution>,
    ) -> Result<(Solution, Option<Survey>)> {
        let job = Job { settings: self.settings, scheme: self.scheme, kernel: self.kernel };
        let mut probes = TableProbes::default();
        let mut solution = apply(self, &mut probes)?;
        solution.stats.operator_reads = self.setup.recipe.rule.nodes.len();
        if !self.settings.verify {
            return Ok((solution, None));
        }
        probes.finish(job, &self.setup)?;
        let checked = check(job, &self.setup, &probes, self.setup.recipe.scaling)?;
        Ok((solution, revised_survey(job, &self.setup, &probes, &checked, None)?))
    }
}
