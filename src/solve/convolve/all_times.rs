//! The convolution at all times.
//!
//! On a stretch of the contour the data have a low rank, `ĝ(ζ_f) ≈ Σ_j c_fj·v_j`, and with the rule's
//! cardinal functions `ℓ_k` each evaluation is applied only to the `v_j`:
//!
//! ```text
//! K(s_f)·ĝ(ζ_f) ≈ Σ_k Σ_j ℓ_k(s_f)·c_fj·K(s_k)·v_j.
//! ```

use super::pass::Pass;
use crate::algebra::{ZERO, add_product, row_blocks, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Value};
use crate::plan::sampling::{Interpolant, Stretch};
use crate::runtime::map_all;
use crate::stepper::solution::Solution;
use crate::weights::TableProbes;
use faer::{Mat, MatMut};
use num_complex::Complex64;

/// Frequencies that one thread mixes at a time.
const BLOCK: usize = 128;

impl Pass<'_> {
    pub(super) fn all_times(&self, probes: &mut TableProbes) -> Result<Solution> {
        let (recipe, rows) = (&self.setup.recipe, self.setup.evaluator.outline.form.rows);
        let (frequencies, own) = (recipe.rule.frequencies(), self.setup.evaluator.own_rows());
        let mut result = vec![ZERO; frequencies * rows];
        let mut products = 0;
        for stretch in &recipe.rule.stretches {
            let out = view_mut(&mut result, frequencies, rows).submatrix_mut(
                stretch.frequencies.start,
                own.start,
                stretch.frequencies.len(),
                own.len(),
            );
            products += match &stretch.interpolant {
                Some(interpolant) => self.interpolated(stretch, interpolant, probes, out)?,
                None => self.direct(stretch, probes, out)?,
            };
        }
        self.setup.evaluator.add_up(bytemuck::cast_slice_mut(&mut result));
        let mut solution = Solution::on_grid(self.settings, self.scheme, rows);
        solution.stats.matvecs = products;
        solution.take_stages(self.scheme, self.back_in_time(result));
        Ok(solution)
    }

    /// One product per frequency.
    fn direct(
        &self,
        stretch: &Stretch,
        probes: &mut TableProbes,
        mut out: MatMut<'_, Complex64>,
    ) -> Result<usize> {
        let (evaluator, nodes) = (&self.setup.evaluator, &self.setup.recipe.rule.nodes);
        let data = self.spectrum.coordinates.subrows(stretch.frequencies.start, stretch.frequencies.len());
        self.stream(stretch.nodes.clone(), probes, |first, values| {
            let start = first - stretch.nodes.start;
            let vectors = self.spectrum.expand(data.subrows(start, values.len()).transpose());
            if let Value::Scalar(_) = values[0] {
                let mut out = out.as_mut().transpose_mut();
                return values.iter().enumerate().try_for_each(|(k, value)| {
                    value.apply(
                        nodes[first + k],
                        vectors.subcols(k, 1),
                        out.as_mut().subcols_mut(start + k, 1),
                    )
                });
            }
            let images =
                evaluator.each(values, 1, |k, value| value.times(nodes[first + k], vectors.subcols(k, 1)))?;
            images
                .iter()
                .enumerate()
                .for_each(|(k, image)| out.as_mut().row_mut(start + k).copy_from(image.col(0).transpose()));
            Ok(())
        })?;
        Ok(stretch.nodes.len())
    }

    /// One product per node and spanning vector of the stretch's data.
    fn interpolated(
        &self,
        stretch: &Stretch,
        interpolant: &Interpolant,
        probes: &mut TableProbes,
        mut out: MatMut<'_, Complex64>,
    ) -> Result<usize> {
        let (evaluator, recipe) = (&self.setup.evaluator, &self.setup.recipe);
        let (nodes, rows) = (&recipe.rule.nodes, out.ncols());
        let inverses: Vec<Complex64> = recipe.contour.frequencies[stretch.frequencies.clone()]
            .iter()
            .map(|&s| recipe.scaling.factor(s).finv())
            .collect();
        let gain = inverses.iter().fold(1.0, |gain: f64, factor| gain.max(factor.l1_norm()));
        let (vectors, weights) = self.spectrum.span(
            &stretch.frequencies,
            if interpolant.mirrored { Field::Real } else { Field::Complex },
            gain,
        );
        let rank = vectors.ncols();
        self.stream(stretch.nodes.clone(), probes, |first, values| {
            if rank == 0 {
                return Ok(());
            }
            let images =
                evaluator.each(values, rank, |k, value| value.times(nodes[first + k], vectors.as_ref()))?;
            let factors: Vec<Complex64> =
                nodes[first..][..values.len()].iter().map(|&s| recipe.scaling.factor(s)).collect();
            let images = Mat::from_fn(values.len() * rank, rows, |kj, i| {
                images[kj / rank][(i, kj % rank)] * factors[kj / rank]
            });
            map_all(
                row_blocks(out.as_mut(), BLOCK),
                stretch.frequencies.len() * images.nrows() * (rows + 8),
                |(points, mut block)| {
                    let [mut direct, mut mirror] = [true, interpolant.mirrored].map(|used| {
                        Mat::<Complex64>::zeros(points.len(), if used { images.nrows() } else { 0 })
                    });
                    for (k, (row, f)) in (0..values.len())
                        .flat_map(|k| points.clone().enumerate().map(move |point| (k, point)))
                    {
                        let (own, mirrored) = interpolant.coefficients(f, first - stretch.nodes.start + k);
                        for j in 0..rank {
                            let weight = weights[(f, j)] * inverses[f];
                            direct[(row, k * rank + j)] = own * weight;
                            if interpolant.mirrored {
                                mirror[(row, k * rank + j)] = mirrored * weight;
                            }
                        }
                    }
                    add_product(block.as_mut(), direct.as_ref(), images.as_ref());
                    add_product(block, mirror.as_ref(), images.subrows(0, mirror.ncols()).conjugate());
                },
            );
            Ok(())
        })?;
        Ok(stretch.nodes.len() * rank)
    }

    /// The stage values, block after block.
    fn back_in_time(&self, result: Vec<Complex64>) -> Vec<f64> {
        let recipe = &self.setup.recipe;
        let (contour, m, frequencies) = (&recipe.contour, recipe.contour.stages, recipe.rule.frequencies());
        let rows = result.len() / frequencies;
        let series = map_all(0..rows * m, 8 * m * result.len(), |k| {
            let (stage, values) = (k / rows, &result[k % rows * frequencies..][..frequencies]);
            let mut series = vec![0.0; recipe.blocks];
            let entry = |l| {
                (0..m)
                    .map(|branch| contour.right(l, branch, stage) * values[branch * contour.points + l])
                    .sum()
            };
            contour.circle.to_sequence(entry, series.iter_mut());
            series
        });
        (0..recipe.blocks).flat_map(|n| series.iter().map(move |series| series[n])).collect()
    }
}
