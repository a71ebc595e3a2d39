//! The convolution at all times.
//!
//! On a stretch of the contour the data have a low rank, `ĝ(ζ_f) ≈ Σ_j c_fj·v_j`, and with the rule's
//! cardinal functions `ℓ_k` each evaluation is applied only to the `v_j`:
//!
//! ```text
//! K(s_f)·ĝ(ζ_f) ≈ Σ_k Σ_j ℓ_k(s_f)·c_fj·K(s_k)·v_j.
//! ```

use super::spectrum::Spectrum;
use crate::algebra::{TINY, ZERO, add_product, row_blocks, view, view_mut};
use crate::error::Result;
use crate::kernel::{Batch, Value};
use crate::plan::Recipe;
use crate::plan::sampling::{BLOCK, Stretch};
use crate::runtime::map_all;
use crate::stepper::solution::Solution;
use crate::weights::{Setup, TableProbes};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use num_complex::Complex64;

/// The share of the budget for noise that the residuals of GMRES get. The condition number takes the rest.
const SOLVE_SHARE: f64 = 0.1;

pub(super) fn all_times(setup: &Setup, data: &Spectrum, probes: &mut TableProbes) -> Result<Solution> {
    let Setup { job, evaluator, recipe: Recipe { rule, contour, outline, blocks, .. }, .. } = setup;
    let [scaling, _] = setup.recipe.split(setup.recipe.scaling);
    let (all, rows, m) = (rule.frequencies(), outline.form.rows, contour.stages);
    let mut solution = Solution::on_grid(job.settings, job.scheme, rows);
    // All frequencies for each row in turn.
    let (mut result, local) = (vec![ZERO; all * rows], evaluator.local_rows());
    let out = &mut result[local.start * all..local.end * all];
    for Stretch { frequencies, nodes, interpolant } in &rule.stretches {
        let Some(interpolant) = interpolant else {
            solution.stats.matvecs += nodes.len();
            let direct = |batch: Batch| {
                at_nodes(setup, data, frequencies.start + batch.first - nodes.start, batch, out)
            };
            setup.stream(nodes.clone(), 1, probes, direct)?;
            continue;
        };
        let inverses =
            Vec::from_iter(frequencies.clone().map(|f| scaling.factor(contour.frequencies[f]).finv()));
        let gain = inverses.iter().fold(1.0, |gain: f64, factor| gain.max(factor.l1_norm()));
        let [vectors, weights] = data.span(frequencies, interpolant.mirrored, gain);
        let (rank, out) = (vectors.ncols(), view_mut::<f64>(cast_slice_mut(out), 2 * all, local.len()));
        let mut out = out.subrows_mut(2 * frequencies.start, 2 * frequencies.len());
        solution.stats.matvecs += nodes.len() * rank;
        setup.stream(nodes.clone(), 1, probes, |Batch { first, values, .. }| {
            if rank * values.len() == 0 {
                return Ok(());
            }
            let images = evaluator.each(&values, rank, |k, value| {
                let s = rule.nodes[first + k];
                Ok(value.times(s, vectors.as_ref())? * faer::Scale(scaling.factor(s)))
            })?;
            // By node, then real and imaginary part, then vector.
            let parts = Mat::from_fn(2 * values.len() * rank, local.len(), |row, i| {
                let image = images[row / (2 * rank)][(i, row % rank)];
                if (row / rank).is_multiple_of(2) { image.re } else { image.im }
            });
            let (first, work) = (first - nodes.start, frequencies.len() * parts.nrows() * (local.len() + 4));
            map_all(row_blocks(out.as_mut(), 2 * BLOCK), work, |(block, out)| {
                let (points, mut mix) = (block.start / 2..block.end / 2, Vec::new());
                let cardinals = interpolant.cardinals(points.clone(), first..first + values.len());
                for cardinal in cardinals.chunks(points.len()) {
                    for weights in (0..rank).map(|j| weights.col_as_slice(j)) {
                        mix.extend(points.clone().zip(cardinal).map(|(f, c)| c * weights[f] * inverses[f]));
                    }
                }
                add_product(out, view::<f64>(cast_slice(&mix), block.len(), parts.nrows()), parts.as_ref());
            });
            Ok(())
        })?;
    }
    evaluator.add_up(cast_slice_mut(&mut result));
    let series = map_all(0..rows * m, 8 * m * result.len(), |k| {
        let mut series = vec![0.0; *blocks];
        contour.to_stage(&contour.circle, k / rows, &result[k % rows * all..][..all], series.iter_mut());
        series
    });
    drop(result);
    solution
        .take_stages(job.scheme, (0..*blocks).flat_map(|n| series.iter().map(move |row| row[n])).collect());
    Ok(solution)
}

/// One product for each value of a `batch` whose nodes are the frequencies from `start` on.
fn at_nodes(setup: &Setup, data: &Spectrum, start: usize, batch: Batch, out: &mut [Complex64]) -> Result<()> {
    let (Batch { first, values, rows, .. }, rule) = (batch, &setup.recipe.rule);
    let mut out =
        view_mut(out, rule.frequencies(), rows.len()).transpose_mut().subcols_mut(start, values.len());
    let (nodes, vectors) =
        (&rule.nodes[first..], data.expand(data.coordinates.subrows(start, values.len()).transpose()));
    if let Some(Value::Scalar(_)) = values.first() {
        let apply =
            |k: usize| values[k].apply(nodes[k], vectors.subcols(k, 1), out.as_mut().subcols_mut(k, 1));
        return (0..values.len()).try_for_each(apply);
    }
    // Errors count against the data at all frequencies, and at most of them the data are far smaller.
    let allowed = SOLVE_SHARE * setup.recipe.on_contour(setup.recipe.budget.noise) * data.size;
    let images = setup.evaluator.each(&values, 1, |k, value| {
        let (s, vector) = (nodes[k], vectors.subcols(k, 1));
        value.times_within(
            s,
            vector,
            allowed * setup.recipe.scaling.factor(s).norm() / vector.norm_l2().max(TINY),
        )
    })?;
    out.col_iter_mut().zip(images).for_each(|(mut out, image)| out.copy_from(image.col(0)));
    Ok(())
}
