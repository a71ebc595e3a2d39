//! The table reduced to one number per node, so that its checks are scalar work.

use super::map::WeightMap;
use super::setup::{Job, Setup};
use crate::algebra::view;
use crate::error::Result;
use crate::kernel::{Batch, Probe};
use crate::plan::{Reaction, Scaling};
use crate::runtime::Buffer;
use num_complex::Complex64;

/// The probe of the kernel at each node so far, and at the rule's spare frequencies.
#[derive(Default)]
pub(crate) struct TableProbes {
    values: Vec<Complex64>,
    sizes: Vec<f64>,
    pub(super) spares: Vec<Probe>,
}

/// The probe of `K·P` as a scalar kernel of its own.
pub(super) struct Interpolated {
    /// At the rule's spare frequencies.
    pub spares: Vec<Complex64>,
    pub weights: Buffer<f64>,
}

impl TableProbes {
    /// Takes in the `batch` at the next nodes.
    pub fn record(&mut self, Setup { evaluator, recipe, .. }: &Setup, batch: &Batch) -> Result<()> {
        for Probe { value, size } in evaluator.probes_of(batch, &recipe.rule.nodes)? {
            self.values.push(value);
            self.sizes.push(size);
        }
        Ok(())
    }

    /// Evaluates the kernel at the spare frequencies, if it is to be checked.
    pub fn finish(&mut self, job: Job<'_>, Setup { evaluator, recipe, .. }: &Setup) -> Result<()> {
        if job.settings.verify {
            let spares: Vec<Complex64> =
                recipe.rule.spares.iter().map(|&f| recipe.contour.frequencies[f]).collect();
            self.spares = evaluator.probe(job.kernel, &spares)?;
        }
        Ok(())
    }

    /// The scaling of a march: the recipe's, or one against a decay that only the whole table shows for sure.
    pub fn scaling(&self, job: Job<'_>, setup: &Setup, reaction: Reaction) -> Scaling {
        let (recipe, origin) = (&setup.recipe, &setup.probes.origin);
        let largest = || self.sizes.iter().copied().fold(0.0, f64::max);
        let at_nodes = recipe.rule.nodes.iter().copied().zip(self.sizes.iter().copied());
        let highest = |below: f64| {
            let all = at_nodes.clone().map(|(s, size)| (s.norm(), size));
            all.filter(|own| own.0 < below).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        // An undamped method feels the kernel far beyond the frequency of W_0, up to the pole of its symbol. A
        // polynomial steeper than the decay there would leave weights that alternate and grow.
        let summit = job.scheme.is_conservative().then(|| {
            let (top, least) = highest(f64::INFINITY)?;
            let (lower, larger) = highest(0.5 * top)?;
            Some(((top, ((larger / least).log(top / lower) + 0.75).floor()), least))
        });
        let at_origin = ((origin[0].0.norm(), f64::INFINITY), setup.origin_size(recipe.scaling));
        let (top, least) = summit.flatten().unwrap_or(at_origin);
        let gains = recipe.decay_gains(reaction, job.settings.tol);
        let levelled = gains.filter(|gains| gains.start * least < 2.0 * largest()).and_then(|gains| {
            let sizes = at_nodes.chain(origin.iter().map(|&(s, probe)| (s, probe.size)));
            recipe.scaling.against_decay(sizes, top, gains)
        });
        levelled.unwrap_or(recipe.scaling)
    }

    /// The node at which `K·P` is largest, and its size there.
    pub(super) fn peak(&self, WeightMap { recipe, scaling }: WeightMap<'_>) -> (Complex64, f64) {
        let sizes = recipe
            .rule
            .nodes
            .iter()
            .zip(&self.sizes)
            .map(|(&s, size)| (s, size * scaling.factor(s).l1_norm()));
        sizes.fold((recipe.rule.nodes[0], 0.0), |peak, next| if next.1 > peak.1 { next } else { peak })
    }

    pub(super) fn interpolate(&self, map: WeightMap<'_>) -> Interpolated {
        let (recipe, values) =
            (map.recipe, view(bytemuck::cast_slice(&self.values), map.recipe.table_size(), 1));
        let on_contour = match map.scaling.is_identity() {
            true => recipe.rule.interpolate(values),
            false => recipe.rule.interpolate(map.scaled(values).as_ref()),
        };
        let mut weights = Buffer::zeros(recipe.weight_count());
        recipe.contour.weights(&recipe.contour.bounded_circle, &on_contour, &mut weights);
        Interpolated { spares: recipe.rule.spares.iter().map(|&f| on_contour[f]).collect(), weights }
    }
}
