//! One pass over the evaluations of a kernel, each of which is applied to the data and dropped.
//!
//! On the contour a convolution is a product: with `ĝ(ζ) = Σ g_n·ζ^n`, the result has the transform
//!
//! ```text
//! K(δ(ζ)/τ)·ĝ(ζ).
//! ```
//!
//! Source: Melenk and Nick, *Parsimonious convolution quadrature*.

use super::all_times::all_times;
use super::few_times::few_times;
use super::spectrum::Spectrum;
use super::start::{Data, Run, USUAL_ERROR};
use crate::error::Result;
use crate::kernel::{Field, Outline};
use crate::plan::Purpose;
use crate::start::Convolution;
use crate::weights::{Job, Setup, TableProbes, largest};

/// A random functional of a matrix is seldom smaller than its norm by more than this.
const UNLUCKY_PROBE: f64 = 4.0;

pub(super) fn convolve_table(
    job: Job,
    purpose: Purpose,
    data: &mut Data,
    steps: Option<&[usize]>,
) -> Result<Run> {
    let (Job { settings, scheme, .. }, properties) = (job, job.kernel.properties());
    let held = 8.0 * (scheme.blocks(settings.steps) * scheme.stages()) as f64 * data.width() as f64;
    let values = Outline::declared(properties, Field::Real).map(|outline| outline.values(2.0));
    settings.resources.afford(properties.footprint() + held + values.unwrap_or_default())?;
    let setup @ Setup { evaluator, recipe, sizes, .. } = &{ Setup::new(job, data.shape, purpose)?.0 };
    settings.resources.afford(recipe.convolution_bytes(steps.map(<[usize]>::len)))?;
    let (mut loss, mut measured) = (0.0, 0.0);
    let solution = data.convolve(Convolution { job, evaluator, filters: None }, |samples| {
        let (spectrum, mut probes) = (Spectrum::new(recipe, samples), TableProbes::default());
        let mut solution = match steps {
            Some(steps) => few_times(setup, &spectrum, steps, &mut probes)?,
            None => all_times(setup, &spectrum, &mut probes)?,
        };
        let weights = setup.check(&probes, recipe.scaling)?.weights;
        let error = weights.map_or(0.0, |weights| setup.measured_error(recipe.scaling, &weights));
        // Smooth data feel the kernel at the lowest frequencies.
        (loss, measured) = (spectrum.loss, error / largest(&sizes[..2], recipe.scaling));
        let (stats, nodes) = (&mut solution.stats, recipe.rule.nodes.len());
        (stats.evaluations, stats.operator_reads) = (evaluator.count(), nodes);
        if !recipe.outline.has_entries() {
            // The probes.
            stats.matvecs += stats.evaluations - if settings.verify { 0 } else { nodes };
        }
        Ok(solution)
    })?;

    // The sizes are Frobenius norms, but for a scalar.
    let columns = if recipe.outline.is_scalar() { 1.0 } else { (recipe.outline.form.cols as f64).sqrt() };
    let (tol, whole) = (settings.tol, largest(sizes, recipe.scaling).max(sizes[0].1));
    // Noise, and what the data lose, meet the whole kernel.
    let shares = recipe.noise / recipe.on_contour(tol) + loss / (USUAL_ERROR * tol);
    let largest = whole.min(UNLUCKY_PROBE * setup.late_size() + shares * whole) / columns;
    let gains = [sizes[0].1 / columns, sizes[sizes.len() - 1].1 / columns];
    Ok(Run { solution, gains, tol, largest, measured, drift: recipe.drift })
}
