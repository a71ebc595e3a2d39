//! The table: the kernel's values at all nodes, and their probes, on which its checks are scalar work.

use super::operators::{StoredOperators, empty_table};
use super::setup::{Job, Setup};
use crate::algebra::view;
use crate::error::Result;
use crate::kernel::{Batch, Probe};
use crate::plan::resources::Phase;
use crate::plan::{Purpose, Reaction, Recipe, Scaling, Size, TABLE_BATCH};
use crate::runtime::{Buffer, tabulate};
use num_complex::Complex64;
use std::ops::Range;

/// A decay that is within a quarter of a whole power of `s` counts as that power.
const ROUNDED_UP: f64 = 0.75;

/// The probe of the kernel at each node so far, and then at the rule's spare frequencies.
#[derive(Default)]
pub(crate) struct TableProbes {
    nodes: Vec<Probe>,
    spares: Vec<Probe>,
}

impl Setup<'_> {
    pub fn table(&self) -> Result<(Box<dyn StoredOperators>, TableProbes)> {
        let (resources, recipe) = (&self.job.settings.resources, &self.recipe);
        let mut table = empty_table(&resources.ranks, &recipe.outline, recipe.table_size(), &self.patterns);
        let (nodes, mut probes) = (&recipe.rule.nodes, TableProbes::default());
        log::info!("evaluating the kernel at {} frequencies", nodes.len());
        resources.report(Phase::Evaluating, 0, nodes.len())?;
        let store = |batch| if recipe.keeps_table() { table.store(batch, nodes) } else { Ok(()) };
        self.stream(0..nodes.len(), TABLE_BATCH, &mut probes, store)?;
        Ok((table, probes))
    }

    /// Hands the values at the next `nodes` to `consume`, so many `per_thread` at a time, and keeps their `probes`.
    pub fn stream(
        &self,
        nodes: Range<usize>,
        per_thread: usize,
        probes: &mut TableProbes,
        mut consume: impl FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let Self { job: Job { settings, kernel, .. }, evaluator, recipe, .. } = self;
        let all = &recipe.rule.nodes;
        evaluator.stream(*kernel, all, nodes.clone(), recipe.outline.batch(per_thread), |batch| {
            let done = batch.round.end;
            if settings.verify || recipe.purpose == Purpose::March {
                probes.nodes.extend(evaluator.probes_of(&batch, all)?);
            }
            consume(batch)?;
            settings.resources.report(Phase::Evaluating, done, all.len())
        })?;
        if settings.verify && nodes.end == all.len() {
            let spares = Vec::from_iter(recipe.rule.spares.iter().map(|&f| recipe.contour.frequencies[f]));
            probes.spares = evaluator.probe(*kernel, &spares)?;
        }
        Ok(())
    }
}

impl TableProbes {
    pub(super) fn sizes(&self, nodes: &[Complex64]) -> impl Iterator<Item = Size> + Clone {
        nodes.iter().zip(&self.nodes).map(|(&s, probe)| (s, probe.size))
    }

    /// The scaling of a march: the recipe's, or one against a decay that only the whole table shows for sure.
    pub fn scaling(&self, setup @ Setup { job, recipe, origin, .. }: &Setup, reaction: Reaction) -> Scaling {
        let Some(gains) = recipe.decay_gains(reaction, job.settings.tol) else { return recipe.scaling };
        let at_nodes = self.sizes(&recipe.rule.nodes);
        let highest = |below: f64| {
            let all = at_nodes.clone().map(|(s, size)| (s.norm(), size));
            all.filter(|node| node.0 < below).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        // An undamped method feels the kernel far beyond the frequency of W_0, up to the pole of its symbol. A
        // polynomial steeper than the decay there would leave weights that alternate and grow.
        let summit = job.scheme.is_conservative().then(|| {
            let (top, least) = highest(f64::INFINITY)?;
            let (lower, larger) = highest(0.5 * top)?;
            Some(((top, ((larger / least).log(top / lower) + ROUNDED_UP).floor()), least))
        });
        let at_origin = ((origin[0].0.norm(), f64::INFINITY), setup.ends(recipe.scaling)[1]);
        let (top, least) = summit.flatten().unwrap_or(at_origin);
        let decays = self.nodes.iter().any(|probe| gains.start * least < 2.0 * probe.size);
        let sizes = at_nodes.chain(origin.iter().map(|&(s, probe)| (s, probe.size)));
        decays.then(|| recipe.scaling.against_decay(sizes, top, gains)).flatten().unwrap_or(recipe.scaling)
    }

    /// The weights of the probe of `K·P` as a scalar kernel, and how far its interpolant misses each spare value.
    pub(super) fn weights(&self, recipe: &Recipe, scaling: Scaling) -> (Buffer<f64>, Vec<Size>) {
        let (rule, contour) = (&recipe.rule, &recipe.contour);
        let values = tabulate(rule.nodes.len(), |k| self.nodes[k].value * scaling.factor(rule.nodes[k]));
        let on_contour = rule.interpolate(view(bytemuck::cast_slice(&values), recipe.table_size(), 1));
        drop(values);
        let mut weights = Buffer::zeros(recipe.weight_count());
        contour.weights(&contour.bounded_circle, &on_contour, &mut weights);
        let misfits = rule.spares.iter().zip(&self.spares).map(|(&f, probe)| {
            let s = contour.frequencies[f];
            (s, (on_contour[f] - probe.value * scaling.factor(s)).norm())
        });
        (weights, misfits.collect())
    }
}
