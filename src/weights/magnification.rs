//! Whether the table of a march is as good as its recipe assumed.
//!
//! A table's errors are relative to `sup|K|` along the imaginary axis. The survey estimates how far that
//! is above the sizes that matter to the result, but it cannot see a sharp resonance. The table can. If it
//! shows far more magnification than was planned for, the run starts again with a new recipe.

use super::axis::Probed;
use super::check::Checked;
use super::map::{WeightMap, row_sums};
use super::operators::StoredOperators;
use super::setup::{Setup, largest};
use super::sketch::{CONTROLS, Sketch};
use super::table::TableProbes;
use crate::algebra::{noise, norm, peak, product, view};
use crate::error::Result;
use crate::plan::{Budget, Reaction, Recipe, Stats, Survey};

/// The errors, in tolerances, that call for a new recipe: one that was measured, and an upper estimate.
pub(crate) const MOST_MEASURED: f64 = 2.5;
const MOST_ESTIMATED: f64 = 8.0;
/// A tail is level unless its mean grows by this factor from one quarter to the next.
const LEVEL: f64 = 1.2;

impl Setup<'_> {
    /// The survey with the magnification to plan for, if the recipe's is too low.
    pub fn revised_survey(
        &mut self,
        table: &dyn StoredOperators,
        probes: &TableProbes,
        checked: &Checked,
    ) -> Result<Option<Survey>> {
        let recipe @ Recipe { budget, .. } = &self.recipe;
        // The standard rule aliases too, and the survey of a matrix may not see the direction that rings.
        if !recipe.can_tighten() && !recipe.may_hide_ringing() {
            return Ok(None);
        }
        let share = if recipe.rule.interpolates() { budget.interpolation } else { budget.aliasing };
        // The same for all equations, so that they get the same recipe.
        let scaling = probes.scaling(self, Reaction::Absent);
        let weights = match &checked.weights {
            Some(weights) if checked.scaling == scaling => weights,
            _ => &probes.weights(recipe, scaling).0,
        };
        let probed = Probed { setup: self, scaling, weights };
        // A solve feels the kernel where it is least, and the sizes do not show how small its weakest direction is.
        let size = self.sizes.chunks(1).map(|size| largest(size, scaling)).fold(f64::INFINITY, f64::min);
        let least = size.min(self.ends(scaling)[1] / self.condition());
        let measured = self.measured_error(scaling, weights) / (size * budget.weights);
        let mut estimated = 0.0;
        if recipe.lags == recipe.blocks {
            let spread = share / budget.weights * ringing_of_table(&probed, table, least)?;
            let mut most = self.root_of_columns();
            if spread * most > MOST_ESTIMATED && most > 1.0 && recipe.keeps_table() {
                let mut stats = Stats::default();
                most = concentration(&probed, table, &mut stats)?.clamp(1.0, most);
                self.products += stats.matvecs;
            }
            estimated = spread * most;
        }
        log::debug!("the table is off by {measured:.1e}·tol, and by about {estimated:.1e}·tol as it rings");
        let magnification = 2.0 * budget.weights / share * estimated.max(2.0 * measured);
        let gains = recipe.can_tighten()
            || Budget::new(budget.weights).magnified(magnification).aliasing < 0.5 * share;
        let is_coarse = measured > MOST_MEASURED || estimated > MOST_ESTIMATED;
        Ok((gains && is_coarse).then_some(Survey { magnification, ..recipe.survey }))
    }
}

/// The root mean square of [`ringing`] over a few functionals, since the one that is `probed` may miss
/// the direction that rings. More would cost an apply-only kernel products.
fn ringing_of_table(probed: &Probed, table: &dyn StoredOperators, size: f64) -> Result<f64> {
    let recipe = &probed.setup.recipe;
    if recipe.outline.is_scalar() || !recipe.outline.has_entries() {
        return Ok(ringing(recipe, probed.weights, size));
    }
    let sketch = Sketch::controls(WeightMap { recipe, scaling: probed.scaling }, table)?;
    let each = Vec::from_iter((0..CONTROLS).map(|j| ringing(recipe, sketch.column(j), size)));
    Ok(norm(&each) / (CONTROLS as f64).sqrt())
}

/// The largest singular value of the late weights over their typical one, by a step of the power method. All sizes
/// are Frobenius norms, in which a single direction that rings counts for little among many.
fn concentration(probed: &Probed, table: &dyn StoredOperators, stats: &mut Stats) -> Result<f64> {
    let &Probed { setup: Setup { recipe, .. }, scaling, weights } = probed;
    let (d, first) = (recipe.outline.form.cols, weights.len() - weights.len().div_ceil(4));
    // The probe's own late weights pick out those of the kernel that are largest.
    let scale = peak(&weights[first..]).max(f64::MIN_POSITIVE);
    let late = Vec::from_iter(weights[first..].iter().map(|weight| weight / scale));
    let mix = WeightMap { recipe, scaling }.combinations(first, view(&late, late.len(), 1));
    let (mut x, mut gains) = (noise(d, 8), [0.0; 2]);
    for gain in &mut gains {
        let length = norm(&x).max(f64::MIN_POSITIVE);
        x.iter_mut().for_each(|x| *x /= length);
        let images = table.images(0..table.count(), view(&x, d, 1), stats)?;
        x = product(view(&images, d, table.count()), mix.as_ref()).col_as_slice(0).to_vec();
        *gain = norm(&x);
    }
    Ok(gains[1] / gains[0].max(f64::MIN_POSITIVE))
}

/// How much a solve magnifies what the kernel does after the run, which is what a table aliases. The late
/// weights stand in for those to come, and are divided by the kernel's least `size`.
fn ringing(recipe: &Recipe, weights: &[f64], size: f64) -> f64 {
    let (sums, lags) = (Vec::from_iter(row_sums(weights, recipe.contour.stages)), recipe.lags);
    // On the line Re s = damping/T.
    let spectrum = |sequence: &[f64], damping: f64| {
        recipe.contour.circle.with_rate(damping / lags as f64).to_values(sequence.iter().copied())
    };
    let mut quarters = sums.rchunks(lags.div_ceil(4));
    let [last, before] = [(); 2].map(|()| quarters.next().unwrap_or(&sums));
    let [mean, earlier] = [last, before].map(|quarter| quarter.iter().sum::<f64>() / quarter.len() as f64);
    // A level tail is a pole at zero, which the inverse does not feel. One that grows makes the inverse ring.
    let level = if mean.abs() > LEVEL * earlier.abs() { 0.0 } else { mean };
    let oscillation: Vec<f64> = last.iter().map(|weight| weight - level).collect();
    let at_worst = 4.0 * spectrum(&oscillation, 0.0).iter().fold(0.0, |peak, x| x.norm().max(peak)) / size;
    if recipe.outline.entries > 1 || at_worst < MOST_ESTIMATED {
        return at_worst;
    }
    // A single number can be divided frequency by frequency, on a line three times as far out as the run feels.
    let ratios = spectrum(&sums[lags / 2..], 8.0).into_iter().zip(spectrum(&sums, 3.0));
    at_worst.min(3.0 * ratios.fold(0.0, |peak, (late, whole)| (late.norm() / whole.norm()).max(peak)))
}
