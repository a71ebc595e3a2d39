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
    /// The sizes at the other evaluations of an adaptive table, whose few nodes do not show the whole kernel.
    others: Vec<Size>,
}

impl Setup<'_> {
    /// It is the `span`, if [following](Self::follow) the kernel has left one.
    pub fn table(
        &self,
        span: Option<Box<dyn StoredOperators>>,
    ) -> Result<(Box<dyn StoredOperators>, TableProbes)> {
        let (resources, recipe, mut probes) =
            (&self.job.settings.resources, &self.recipe, self.no_probes_yet());
        if let Some(span) = span {
            let pool = self.pool.lock();
            let at =
                |&s: &Complex64| pool.samples.iter().position(|sample| sample.s == s).map(|k| pool.probes[k]);
            probes.nodes.extend(recipe.rule.nodes.iter().filter_map(at));
            return Ok((span, probes));
        }
        let mut table = empty_table(&resources.ranks, &recipe.outline, recipe.table_size(), &self.patterns);
        let nodes = &recipe.rule.nodes;
        if !recipe.is_fitted() {
            log::info!("evaluating the kernel at {} frequencies", nodes.len());
            resources.report(Phase::Evaluating, 0, nodes.len())?;
        }
        let store = |batch| if recipe.keeps_table() { table.store(batch, nodes) } else { Ok(()) };
        self.stream(0..nodes.len(), TABLE_BATCH, &mut probes, store)?;
        Ok((table, probes))
    }

    /// Those before the first node.
    pub fn no_probes_yet(&self) -> TableProbes {
        let pool = self.pool.lock();
        let others = pool.samples.iter().zip(&pool.probes).filter(|_| self.recipe.is_fitted());
        TableProbes {
            others: others.map(|(sample, probe)| (sample.s, probe.size)).collect(),
            ..TableProbes::default()
        }
    }

    /// Hands the values at the next `nodes` to `consume`, so many `per_thread` at a time, and keeps their `probes`. Only
    /// those that the pool lacks are evaluated.
    pub fn stream(
        &self,
        nodes: Range<usize>,
        per_thread: usize,
        probes: &mut TableProbes,
        mut consume: impl FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let Self { job: Job { settings, kernel, .. }, evaluator, recipe, .. } = self;
        let (all, mut next) = (&recipe.rule.nodes, nodes.start);
        let pooled = self.pool.lock().held_among(all, nodes.clone());
        for (node, sample) in pooled.into_iter().map(|(node, k)| (node, Some(k))).chain([(nodes.end, None)]) {
            evaluator.stream(*kernel, all, next..node, recipe.outline.batch(per_thread), |batch| {
                let done = batch.round.end;
                if settings.verify || recipe.purpose == Purpose::March {
                    probes.nodes.extend(evaluator.probes_of(&batch, all, recipe.probe_error())?);
                }
                consume(batch)?;
                settings.resources.report(Phase::Evaluating, done, all.len())
            })?;
            if let Some(sample) = sample {
                let mut pool = self.pool.lock();
                probes.nodes.extend(
                    (settings.verify || recipe.purpose == Purpose::March).then_some(pool.probes[sample]),
                );
                let batch = pool.lend(sample, node, evaluator.local_rows());
                drop(pool);
                consume(batch)?;
            }
            next = node + 1;
        }
        if settings.verify && nodes.end == all.len() {
            let spares = Vec::from_iter(recipe.rule.spares.iter().map(|&f| recipe.contour.frequencies[f]));
            probes.spares = evaluator.probe(*kernel, &spares)?;
        }
        Ok(())
    }
}

impl TableProbes {
    pub(super) fn sizes(&self, nodes: &[Complex64]) -> impl Iterator<Item = Size> + Clone {
        nodes.iter().zip(&self.nodes).map(|(&s, probe)| (s, probe.size)).chain(self.others.iter().copied())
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
        let decays = at_nodes.clone().any(|(_, size)| gains.start * least < 2.0 * size);
        let sizes = at_nodes.chain(origin.iter().map(|&(s, probe)| (s, probe.size)));
        decays.then(|| recipe.scaling.against_decay(sizes, top, gains)).flatten().unwrap_or(recipe.scaling)
    }

    /// The weights of the probe of `K·P` as a scalar kernel, and how far its interpolant misses each spare value.
    pub(super) fn weights(&self, recipe: &Recipe, scaling: Scaling) -> (Buffer<f64>, Vec<Size>) {
        let (rule, contour) = (&recipe.rule, &recipe.contour);
        let [before, after] = recipe.split(scaling);
        let values = tabulate(rule.nodes.len(), |k| self.nodes[k].value * before.factor(rule.nodes[k]));
        let mut on_contour = rule.interpolate(view(bytemuck::cast_slice(&values), recipe.table_size(), 1));
        drop(values);
        if !after.is_identity() {
            on_contour
                .iter_mut()
                .zip(contour.frequencies.iter())
                .for_each(|(value, &s)| *value *= after.factor(s));
        }
        let mut weights = Buffer::zeros(recipe.weight_count());
        contour.weights(&contour.bounded_circle, &on_contour, &mut weights);
        let misfits = rule.spares.iter().zip(&self.spares).map(|(&f, probe)| {
            let s = contour.frequencies[f];
            (s, (on_contour[f] - probe.value * scaling.factor(s)).norm())
        });
        (weights, misfits.collect())
    }
}
