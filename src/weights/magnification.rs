//! Whether a table is as good as its recipe assumed.
//!
//! A table's errors are relative to `sup|K|` along the imaginary axis. The survey estimates how far that
//! is above the sizes that matter to the result, but it cannot see a sharp resonance. The table can. If it
//! shows far more magnification than was planned for, the run starts again with a new recipe.

use super::check::Checked;
use super::map::WeightMap;
use super::operators::StoredOperators;
use super::probes::TableProbes;
use super::setup::{Job, Setup};
use super::sketch::Sketch;
use crate::algebra::{noise, norm, peak, product, view};
use crate::error::Result;
use crate::plan::{Budget, Reaction, Recipe, Scaling, Stats, Survey};

/// The errors, in tolerances, that call for a new recipe: one that was measured, and an upper estimate.
const MOST_MEASURED: f64 = 2.5;
const MOST_ESTIMATED: f64 = 8.0;

/// What a march knows beyond the probes.
pub(crate) struct Marching<'a> {
    pub table: &'a dyn StoredOperators,
    /// The typical singular value of `W_0` over its least.
    pub condition: f64,
    /// Counts the products with an apply-only table.
    pub products: &'a mut usize,
}

/// The survey with the magnification to plan for, if the recipe's is too low.
pub(crate) fn revised_survey(
    job: Job<'_>,
    setup: &Setup,
    probes: &TableProbes,
    checked: &Checked,
    marching: Option<Marching<'_>>,
) -> Result<Option<Survey>> {
    let recipe = &setup.recipe;
    // The standard rule aliases too, and the survey of a matrix may not see the direction that rings.
    let may_alias = marching.is_some() && recipe.may_hide_ringing();
    if !recipe.can_tighten() && !may_alias {
        return Ok(None);
    }
    let share = if recipe.rule.interpolates() { recipe.budget.interpolation } else { recipe.budget.aliasing };
    // The same for all equations, so that they get the same recipe.
    let solves = marching.is_some();
    let scaling = if solves { probes.scaling(job, setup, Reaction::Absent) } else { recipe.scaling };
    let formed;
    let weights = match &checked.weights {
        Some(weights) if checked.scaling == scaling => weights,
        _ => {
            formed = probes.interpolate(WeightMap { recipe, scaling }).weights;
            &formed
        }
    };
    let sizes = setup.probes.sizes().into_iter().map(|(s, size)| size * scaling.factor(s).norm());
    // A solve feels the kernel where it is least, and a convolution at the frequencies of smooth data.
    let size = if solves { sizes.fold(f64::INFINITY, f64::min) } else { sizes.take(2).fold(0.0, f64::max) };
    let measured = if recipe.can_tighten() { measured_error(setup, scaling, weights) } else { 0.0 };
    let measured = measured / (size * recipe.budget.weights);
    let estimated = match marching.filter(|_| recipe.lags == recipe.blocks) {
        Some(Marching { table, condition, products }) => {
            // The sizes do not show how small the weakest direction is.
            let least = size.min(setup.origin_size(scaling) / condition);
            let (map, share) = (WeightMap { recipe, scaling }, share / recipe.budget.weights);
            let spread = share * ringing_of_table(map, table, weights, least)?;
            let most =
                if recipe.outline.is_scalar() { 1.0 } else { (recipe.outline.form.cols as f64).sqrt() };
            match spread * most > MOST_ESTIMATED && most > 1.0 && recipe.keeps_table() {
                true => spread * concentration(map, table, weights, products)?.clamp(1.0, most),
                false => spread * most,
            }
        }
        None => 0.0,
    };
    log::debug!(
        "the table's error is measured as {measured:.1e}·tol, and that of its ringing estimated as {estimated:.1e}·tol"
    );
    let planned = 2.0 * recipe.budget.weights / share;
    let magnification = planned * estimated.max(2.0 * measured);
    let gains = recipe.can_tighten()
        || Budget::new(recipe.budget.weights).magnified(magnification).aliasing < 0.5 * share;
    Ok((gains && (measured > MOST_MEASURED || estimated > MOST_ESTIMATED))
        .then_some(Survey { magnification, ..recipe.survey }))
}

/// The largest error at the survey's inner points.
fn measured_error(Setup { recipe, probes, .. }: &Setup, scaling: Scaling, weights: &[f64]) -> f64 {
    let complete =
        probes.inner.iter().filter(|(point, _)| point.power(recipe.lags) < 0.1 * recipe.budget.weights);
    let errors = complete.map(|(point, probe)| {
        (point.sum(weights, |_| 1.0) - probe.value * scaling.factor(point.s)).norm() / point.condition
    });
    errors.fold(0.0, f64::max)
}

/// The root mean square of [`ringing`] over a few functionals, since the one whose `weights` are known may miss
/// the direction that rings. More would cost an apply-only kernel products.
fn ringing_of_table(
    map: WeightMap<'_>,
    table: &dyn StoredOperators,
    weights: &[f64],
    size: f64,
) -> Result<f64> {
    let recipe = map.recipe;
    if recipe.outline.is_scalar() || !recipe.outline.has_entries() {
        return Ok(ringing(recipe, weights, size));
    }
    let sketched = Sketch::few_weights(map, table)?;
    let each = Vec::from_iter(sketched.chunks_exact(weights.len()).map(|run| ringing(recipe, run, size)));
    Ok(norm(&each) / (each.len() as f64).sqrt())
}

/// The largest singular value of the late weights over their typical one, by a step of the power method. All sizes
/// are Frobenius norms, in which a single direction that rings counts for little among many.
fn concentration(
    map: WeightMap<'_>,
    table: &dyn StoredOperators,
    weights: &[f64],
    products: &mut usize,
) -> Result<f64> {
    let (d, first) = (map.recipe.outline.form.cols, weights.len() - weights.len().div_ceil(4));
    // The probe's own late weights pick out those of the kernel that are largest.
    let scale = peak(&weights[first..]).max(f64::MIN_POSITIVE);
    let late = Vec::from_iter(weights[first..].iter().map(|weight| weight / scale));
    let (mix, mut stats) = (map.combinations(first, view(&late, late.len(), 1)), Stats::default());
    let (mut x, mut gains) = (noise(d, 8), [0.0; 2]);
    for gain in &mut gains {
        let length = norm(&x).max(f64::MIN_POSITIVE);
        x.iter_mut().for_each(|x| *x /= length);
        let images = table.images(0..table.count(), view(&x, d, 1), &mut stats)?;
        x = product(view(&images, d, table.count()), mix.as_ref()).col_as_slice(0).to_vec();
        *gain = norm(&x);
    }
    *products += stats.matvecs;
    Ok(gains[1] / gains[0].max(f64::MIN_POSITIVE))
}

/// How much a solve magnifies what the kernel does after the run, which is what a table aliases. The late
/// weights stand in for those to come, and are divided by the kernel's least `size`.
fn ringing(recipe: &Recipe, weights: &[f64], size: f64) -> f64 {
    let (m, lags) = (recipe.contour.stages, recipe.lags);
    let sums: Vec<f64> = weights.chunks_exact(m * m).map(|block| block[m * (m - 1)..].iter().sum()).collect();
    // On the line Re s = damping/T.
    let spectrum = |sequence: &[f64], damping: f64| {
        recipe.contour.circle.with_rate(damping / lags as f64).to_values(sequence.iter().copied())
    };
    let mut quarters = sums.rchunks(lags.div_ceil(4));
    let [last, before] = [(); 2].map(|()| quarters.next().unwrap_or(&sums));
    let [mean, earlier] = [last, before].map(|quarter| quarter.iter().sum::<f64>() / quarter.len() as f64);
    // A level tail is a pole at zero, which the inverse does not feel. One that grows makes the inverse ring.
    let level = if mean.abs() > 1.2 * earlier.abs() { 0.0 } else { mean };
    let oscillation: Vec<f64> = last.iter().map(|weight| weight - level).collect();
    let at_worst = 4.0 * spectrum(&oscillation, 0.0).iter().fold(0.0, |peak, x| x.norm().max(peak)) / size;
    if recipe.outline.entries > 1 || at_worst < MOST_ESTIMATED {
        return at_worst;
    }
    // A single number can be divided frequency by frequency, on a line three times as far out as the run feels.
    let ratios = spectrum(&sums[lags / 2..], 8.0).into_iter().zip(spectrum(&sums, 3.0));
    at_worst.min(3.0 * ratios.fold(0.0, |peak, (late, whole)| (late.norm() / whole.norm()).max(peak)))
}
