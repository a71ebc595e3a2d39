//! The convolution at all times.
//!
//! On a stretch of the contour the data have a low rank, `ĝ(ζ_f) ≈ Σ_j c_fj·v_j`, and with the rule's
//! cardinal functions `ℓ_k` each evaluation is applied only to the `v_j`:
//!
//! ```text
//! K(s_f)·ĝ(ζ_f) ≈ Σ_k Σ_j ℓ_k(s_f)·c_fj·K(s_k)·v_j.
//! ```

use super::pass::Pass;
use crate::algebra::{ZERO, add_product, row_blocks, view, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Value};
use crate::plan::Recipe;
use crate::plan::sampling::{BLOCK, Interpolant, Stretch};
use crate::runtime::map_all;
use crate::stepper::solution::Solution;
use crate::weights::TableProbes;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use num_complex::Complex64;

impl Pass<'_> {
    pub(super) fn all_times(&self, probes: &mut TableProbes) -> Result<Solution> {
        let Recipe { rule, contour, outline, blocks, .. } = &self.setup.recipe;
        let (frequencies, rows, m) = (rule.frequencies(), outline.form.rows, contour.stages);
        let mut solution = Solution::on_grid(self.settings, self.scheme, rows);
        let (mut result, local) = (vec![ZERO; frequencies * rows], self.setup.evaluator.own_rows());
        for stretch in &rule.stretches {
            let out = &mut result[local.start * frequencies..local.end * frequencies];
            solution.stats.matvecs += match &stretch.interpolant {
                Some(interpolant) => self.interpolated(stretch, interpolant, probes, out)?,
                None => self.direct(stretch, probes, out)?,
            };
        }
        self.setup.evaluator.add_up(cast_slice_mut(&mut result));
        let series = map_all(0..rows * m, 8 * m * result.len(), |k| {
            let mut series = vec![0.0; *blocks];
            contour.to_stage(
                &contour.circle,
                k / rows,
                &result[k % rows * frequencies..][..frequencies],
                series.iter_mut(),
            );
            series
        });
        drop(result);
        let stages = (0..*blocks).flat_map(|n| series.iter().map(move |series| series[n])).collect();
        solution.take_stages(self.scheme, stages);
        Ok(solution)
    }

    /// One product per frequency. `out` has all frequencies for each of this rank's rows in turn.
    fn direct(&self, stretch: &Stretch, probes: &mut TableProbes, out: &mut [Complex64]) -> Result<usize> {
        let (evaluator, rule) = (&self.setup.evaluator, &self.setup.recipe.rule);
        let mut out = view_mut(out, rule.frequencies(), evaluator.own_rows().len()).transpose_mut();
        self.stream(stretch.nodes.clone(), probes, |first, values| {
            let (start, nodes) =
                (stretch.frequencies.start + first - stretch.nodes.start, &rule.nodes[first..]);
            let vectors =
                self.spectrum.expand(self.spectrum.coordinates.subrows(start, values.len()).transpose());
            if let Value::Scalar(_) = values[0] {
                return values.iter().enumerate().try_for_each(|(k, value)| {
                    value.apply(nodes[k], vectors.subcols(k, 1), out.as_mut().subcols_mut(start + k, 1))
                });
            }
            let images =
                evaluator.each(values, 1, |k, value| value.times(nodes[k], vectors.subcols(k, 1)))?;
            images.iter().zip(start..).for_each(|(image, f)| out.as_mut().subcols_mut(f, 1).copy_from(image));
            Ok(())
        })?;
        Ok(stretch.nodes.len())
    }

    /// One product per node and spanning vector of the stretch's data.
    fn interpolated(
        &self,
        Stretch { frequencies, nodes, .. }: &Stretch,
        interpolant: &Interpolant,
        probes: &mut TableProbes,
        out: &mut [Complex64],
    ) -> Result<usize> {
        let (evaluator, Recipe { rule, contour, scaling, .. }) = (&self.setup.evaluator, &self.setup.recipe);
        let rows = evaluator.own_rows().len();
        let out = view_mut::<f64>(cast_slice_mut(out), 2 * rule.frequencies(), rows);
        let mut out = out.subrows_mut(2 * frequencies.start, 2 * frequencies.len());
        let inverses =
            Vec::from_iter(frequencies.clone().map(|f| scaling.factor(contour.frequencies[f]).finv()));
        let gain = inverses.iter().fold(1.0, |gain: f64, factor| gain.max(factor.l1_norm()));
        let field = if interpolant.mirrored { Field::Real } else { Field::Complex };
        let (vectors, weights) = self.spectrum.span(frequencies, field, gain);
        let rank = vectors.ncols();
        self.stream(nodes.clone(), probes, |first, values| {
            if rank == 0 {
                return Ok(());
            }
            let images = evaluator.each(values, rank, |k, value| {
                let s = rule.nodes[first + k];
                Ok(value.times(s, vectors.as_ref())? * faer::Scale(scaling.factor(s)))
            })?;
            // By node, then real and imaginary part, then vector.
            let parts = Mat::from_fn(2 * values.len() * rank, rows, |row, i| {
                let image = images[row / (2 * rank)][(i, row % rank)];
                if (row / rank).is_multiple_of(2) { image.re } else { image.im }
            });
            let (first, work) = (first - nodes.start, frequencies.len() * parts.nrows() * (rows + 4));
            map_all(row_blocks(out.as_mut(), 2 * BLOCK), work, |(block, out)| {
                let (points, mut mix) = (block.start / 2..block.end / 2, Vec::new());
                for cardinal in
                    interpolant.cardinals(points.clone(), first..first + values.len()).chunks(points.len())
                {
                    for weights in (0..rank).map(|j| weights.col_as_slice(j)) {
                        mix.extend(points.clone().zip(cardinal).map(|(f, c)| c * weights[f] * inverses[f]));
                    }
                }
                add_product(out, view::<f64>(cast_slice(&mix), block.len(), parts.nrows()), parts.as_ref());
            });
            Ok(())
        })?;
        Ok(nodes.len() * rank)
    }
}
