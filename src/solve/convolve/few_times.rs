//! The convolution at a few times, with one product per evaluation and time.
//!
//! The value at one time is linear in the kernel's values at the nodes, so the data can be mixed
//! into one vector per node before the kernel is seen. With `W_n = Σ_k Re(c_k(n)·K(s_k))`,
//!
//! ```text
//! Σ_j W_(n-j)·g_j = Re Σ_k K(s_k)·(Σ_j c_k(n - j)·g_j).
//! ```
//!
//! Source: Melenk and Nick, *Parsimonious convolution quadrature*.

use super::spectrum::Spectrum;
use crate::algebra::entries_of;
use crate::error::Result;
use crate::kernel::Batch;
use crate::stepper::solution::Solution;
use crate::weights::{Setup, TableProbes};
use faer::Mat;
use num_complex::Complex64;

pub(super) fn few_times(
    setup: &Setup,
    data: &Spectrum,
    steps: &[usize],
    probes: &mut TableProbes,
) -> Result<Solution> {
    let (Setup { job, evaluator, recipe, .. }, rows) = (setup, setup.recipe.outline.form.rows);
    let (nodes, mixed) =
        (&recipe.rule.nodes, Vec::from_iter(steps.iter().map(|&step| mix_for(setup, data, step))));
    let mut solution = Solution::on_grid(job.settings, job.scheme, rows);
    solution.values = vec![0.0; rows * steps.len()];
    setup.stream(0..nodes.len(), 1, probes, |Batch { first, values, rows: local, .. }| {
        let images = evaluator.each(&values, steps.len(), |k, value| {
            let (node, factor) = (first + k, recipe.split(recipe.scaling)[0].factor(nodes[first + k]));
            let coordinates = Mat::from_fn(data.coordinates.ncols(), steps.len(), |j, n| {
                Complex64::new(mixed[n][(2 * node, j)], -mixed[n][(2 * node + 1, j)]) * factor
            });
            value.times(nodes[node], data.expand(coordinates.as_ref()).as_ref())
        })?;
        for image in &images {
            let sums = solution.values.chunks_exact_mut(rows).flat_map(|sums| &mut sums[local.clone()]);
            sums.zip(entries_of(image.as_ref())).for_each(|(sum, entry)| *sum += entry.re);
        }
        Ok(())
    })?;
    evaluator.add_up(&mut solution.values);
    solution.stats.matvecs = nodes.len() * steps.len();
    solution.label(steps);
    Ok(solution)
}

/// The conjugate of each node's vector for `step`, with real and imaginary parts in turn.
fn mix_for(Setup { job, recipe, .. }: &Setup, data: &Spectrum, step: usize) -> Mat<f64> {
    let (contour, (carry, output)) = (&recipe.contour, job.scheme.output());
    let share = |back: usize| if back > 0 && carry == 0.0 { 0.0 } else { carry.powf(back as f64) };
    let on_circle = contour.circle.adjoint((0..job.scheme.blocks(step)).rev().map(share));
    let functional = Vec::from_iter(contour.frequencies.iter().enumerate().map(|(f, &s)| {
        let (branch, l) = (f / contour.points, f % contour.points);
        let stages: Complex64 = (0..output.len()).map(|k| contour.right(l, branch, k) * output[k]).sum();
        on_circle[l] * (stages / recipe.split(recipe.scaling)[0].factor(s)).conj()
    }));
    let weighted = entries_of(data.coordinates.as_ref()).zip(functional.iter().cycle());
    recipe.rule.adjoint(&Vec::from_iter(weighted.map(|(data, functional)| functional * data.conj())))
}
