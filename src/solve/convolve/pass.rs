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
use super::spectrum::{DataBasis, Spectrum, basis_of};
use super::start::{Data, Run, USUAL_ERROR, largest_norm};
use crate::algebra::peak;
use crate::error::Result;
use crate::kernel::{Field, Outline, divide_each};
use crate::plan::Purpose;
use crate::start::Convolution;
use crate::weights::{Holding, Job, Setup, UNLUCKY_PROBE, largest};
use std::borrow::Cow;

/// An adaptive rule is known only after its last evaluation, so something of each must be held: up to so many bytes, or so
/// many times those that the pass takes anyway.
const HELD_BYTES: f64 = 2.5e8;
const HELD_PER_PASS: f64 = 2.0;
/// The contour of that rule has up to so many times the points of the planned one.
const FINER_CONTOUR: f64 = 8.0;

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
    let mut setup = Setup::new(job, data.shape, purpose)?.0;
    settings.resources.afford(setup.recipe.convolution_bytes(steps.map(<[usize]>::len)))?;
    // The start sees the kernel as it is, without a balance.
    let (of_start, balance) = (setup.evaluator.renewed(), setup.evaluator.balance.clone());
    let (mut loss, mut measured, mut stretch) = (0.0, 0.0, 1.0);
    let solution = data.convolve(Convolution { job, evaluator: &of_start, filters: None }, |given| {
        let mut samples = Cow::Borrowed(given);
        if let Some(balance) = &balance {
            divide_each(samples.to_mut(), &balance.columns);
            let [after, before] = [&samples, given].map(|all| largest_norm(all, balance.columns.len()));
            let of_rows = peak(&Vec::from_iter(balance.rows.iter().map(|factor| factor.recip())));
            stretch = if before > 0.0 { of_rows * after / before } else { 1.0 };
        }
        let basis = basis_of(&setup.recipe, &samples);
        let holding = holding(&setup, basis.as_ref(), steps.map(<[usize]>::len));
        let on_basis = if let Holding::Images(vectors, _) = holding { vectors.ncols() } else { 0 };
        let surveyed = setup.evaluator.count();
        setup.follow(setup.leeway_of_product(), holding)?;
        let setup @ Setup { evaluator, recipe, sizes, .. } = &setup;
        let followed = (evaluator.count() - surveyed) / recipe.outline.calls_per_value;
        let (spectrum, mut probes) = (Spectrum::new(recipe, &samples, basis), setup.no_probes_yet());
        let mut solution = match steps {
            Some(steps) => few_times(setup, &spectrum, steps, &mut probes)?,
            None => all_times(setup, &spectrum, &mut probes)?,
        };
        if let Some(balance) = &balance {
            divide_each(&mut solution.values, &balance.rows);
            divide_each(&mut solution.stages, &balance.rows);
        }
        let weights = setup.check(&probes, recipe.scaling)?.weights;
        let error = weights.map_or(0.0, |weights| setup.measured_error(recipe.scaling, &weights));
        // Smooth data feel the kernel at the lowest frequencies.
        (loss, measured) = (spectrum.loss, error / largest(&sizes[..2], recipe.scaling));
        let (stats, nodes) = (&mut solution.stats, recipe.rule.nodes.len());
        (stats.evaluations, stats.operator_reads) = (evaluator.count() + of_start.count(), nodes);
        if recipe.is_fitted() {
            stats.matvecs = stats.matvecs.max(followed * on_basis);
        }
        if !recipe.outline.has_entries() {
            // The probes.
            stats.matvecs +=
                stats.evaluations - if settings.verify || recipe.is_fitted() { 0 } else { nodes };
        }
        Ok(solution)
    })?;

    let Setup { recipe, sizes, .. } = &setup;
    // From a size under the balance to a gain in the user's norms.
    let columns = setup.root_of_columns() / stretch;
    let (tol, whole) = (settings.tol, largest(sizes, recipe.scaling).max(sizes[0].1));
    // Noise, and what the data lose, meet the whole kernel.
    let shares = recipe.noise / recipe.on_contour(tol) + loss / (USUAL_ERROR * tol);
    let largest = whole.min(UNLUCKY_PROBE * setup.late_size() + shares * whole) / columns;
    let gains = [sizes[0].1 / columns, sizes[sizes.len() - 1].1 / columns];
    Ok(Run { solution, gains, tol, largest, measured, drift: recipe.drift })
}

/// What to hold of each evaluation, for data with this `basis` and a result at all times or at so many `outputs`.
fn holding<'b>(setup: &Setup<'_>, basis: Option<&'b DataBasis>, outputs: Option<usize>) -> Holding<'b> {
    let (Setup { job, recipe, .. }, outline) = (setup, &setup.recipe.outline);
    let pass = recipe.convolution_bytes(outputs);
    let room = |wanted: f64, each: f64| {
        let fits = |&count: &usize| {
            job.settings.resources.afford(pass * FINER_CONTOUR + count as f64 * each).is_ok()
        };
        let most = ((wanted / each) as usize).min(setup.most_values());
        std::iter::successors(Some(most), |count| (*count > 0).then_some(count * 3 / 4))
            .find(fits)
            .unwrap_or(0)
    };
    let (wanted, whole) = (HELD_BYTES.max(HELD_PER_PASS * pass.alone), outline.values(1.0).alone);
    match basis.filter(|_| outputs.is_none()) {
        // The next run has other data, so it needs the values themselves.
        _ if setup.is_refined() && recipe.purpose == Purpose::Inverse => {
            // Each is a matrix with its factors.
            Holding::Values(room(wanted, 32.0 * (outline.form.rows as f64).powi(2)))
        }
        _ if setup.is_refined() => Holding::Values(room(f64::MAX, whole)),
        Some(DataBasis { vectors, .. }) => {
            Holding::Images(vectors, room(wanted, 16.0 * (outline.form.rows * vectors.ncols()) as f64))
        }
        // The memory of the user's operators is unknown.
        None => Holding::Values(if outline.has_entries() { room(wanted, whole) } else { 0 }),
    }
}
