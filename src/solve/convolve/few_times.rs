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

use super::pass::Pass;
use crate::algebra::ZERO;
use crate::error::Result;
use crate::stepper::solution::Solution;
use crate::weights::TableProbes;
use faer::Mat;
use num_complex::Complex64;

impl Pass<'_> {
    pub(super) fn few_times(&self, steps: &[usize], probes: &mut TableProbes) -> Result<Solution> {
        let (evaluator, recipe) = (&self.setup.evaluator, &self.setup.recipe);
        let (nodes, rows, rank) =
            (&recipe.rule.nodes, evaluator.outline.form.rows, self.spectrum.coordinates.ncols());
        let mixed: Vec<Mat<f64>> = steps.iter().map(|&step| self.mix_for(step)).collect();
        let mut solution = Solution::on_grid(self.settings, self.scheme, rows);
        solution.offsets.clear();
        solution.values = vec![0.0; rows * steps.len()];
        self.stream(0..nodes.len(), probes, |first, values| {
            let images = evaluator.each(values, steps.len(), |k, value| {
                let (node, factor) = (first + k, recipe.scaling.factor(nodes[first + k]));
                let coordinates = Mat::from_fn(rank, steps.len(), |j, n| {
                    Complex64::new(mixed[n][(2 * node, j)], -mixed[n][(2 * node + 1, j)]) * factor
                });
                value.times(nodes[node], self.spectrum.expand(coordinates.as_ref()).as_ref())
            })?;
            for image in &images {
                for (n, sums) in solution.values.chunks_exact_mut(rows).enumerate() {
                    let own = sums[evaluator.own_rows()].iter_mut();
                    own.zip(image.col_as_slice(n)).for_each(|(sum, entry)| *sum += entry.re);
                }
            }
            Ok(())
        })?;
        evaluator.add_up(&mut solution.values);
        solution.stats.matvecs = nodes.len() * steps.len();
        solution.chosen = Some(steps.to_vec());
        Ok(solution)
    }

    /// The conjugate of each node's vector for `step`, with real and imaginary parts in turn.
    fn mix_for(&self, step: usize) -> Mat<f64> {
        let recipe = &self.setup.recipe;
        let (contour, (carry, output)) = (&recipe.contour, self.scheme.output());
        let blocks = self.scheme.blocks(step);
        let share = |n: usize| match blocks - 1 - n {
            back if back > 0 && carry == 0.0 => 0.0,
            back => carry.powf(back as f64),
        };
        let on_circle = contour.circle.adjoint((0..blocks).map(share));
        let functional = |f: usize| {
            let (branch, l) = (f / contour.points, f % contour.points);
            let stages: Complex64 = output
                .iter()
                .enumerate()
                .map(|(stage, weight)| contour.right(l, branch, stage) * weight)
                .sum();
            on_circle[l] * (stages / recipe.scaling.factor(contour.frequencies[f])).conj()
        };
        let functional: Vec<Complex64> = (0..contour.frequencies.len()).map(functional).collect();
        let data = &self.spectrum.coordinates;
        let mut weighted = vec![ZERO; data.nrows() * data.ncols()];
        for (j, out) in weighted.chunks_exact_mut(data.nrows()).enumerate() {
            out.iter_mut()
                .zip(&functional)
                .zip(data.col_as_slice(j))
                .for_each(|((out, functional), data)| *out = functional * data.conj());
        }
        recipe.rule.adjoint(&weighted)
    }
}
