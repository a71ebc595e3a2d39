//! The recursion of Hairer, Lubich and Schlichte, with each block applied through the skeleton.
//!
//! After step `n`, with `b` the lowest set bit of `n`, the last `b` steps act on the next `b`:
//!
//! ```text
//! z_q = Σ_j Y[q, j]·g_(n-1-j)                      gather the past at the picked offsets
//! y_p = Σ_k E_k·(Σ_q U[p + q + 1, k]·z_q)          mix, and apply each operator once
//! h_(n+i) += Σ_p X[p, i]·y_p                       spread over the steps ahead
//! ```
//!
//! The symbols are those of `weights/skeleton.rs`. The `g_j` may be vectors, or coordinates in a basis.
//!
//! Source, for the recursion: Hairer, Lubich and Schlichte, *Fast numerical solution of nonlinear Volterra
//! convolution equations*.

use super::future::Future;
use crate::algebra::{par_add_product, pieces, product};
use crate::error::Result;
use crate::plan::Stats;
use crate::runtime::map_all;
use crate::weights::operators::Mixed;
use crate::weights::{Octave, Segment, Skeleton};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Numbers in the mixed vectors of one job, and the jobs whose vectors are held together.
const JOB: usize = 1 << 17;
const JOBS_AT_ONCE: usize = 16;

/// How the operators `E_k` act on the form in which the past is held.
pub(super) trait Products {
    /// Announces that these operators will be applied.
    fn prepare(&mut self, _operators: Range<usize>, _stats: &mut Stats) -> Result<()> {
        Ok(())
    }

    fn add_products(&self, batch: &[Mixed], y: MatMut<'_, f64>, stats: &mut Stats) -> Result<()>;
}

/// The sums `h_n`, as far as the blocks so far have made them.
pub(super) struct Blocks<'w> {
    skeleton: &'w Skeleton,
    dimension: usize,
    steps: usize,
    future: Future,
    /// The steps taken.
    pub count: usize,
}

impl<'w> Blocks<'w> {
    pub fn new(skeleton: &'w Skeleton, dimension: usize, steps: usize) -> Self {
        Self { skeleton, dimension, steps, future: Future::new(dimension, skeleton.stages, steps), count: 0 }
    }

    /// The sums for the next step.
    pub fn influence(&self, out: &mut [f64]) {
        self.future.read(self.count * self.skeleton.stages, out);
    }

    /// Counts one more step.
    pub fn advance(&mut self) {
        self.count += 1;
        self.future.forget(self.count * self.skeleton.stages);
    }

    /// Adds now all that later blocks would add for this `past`, which is zero from the present step on.
    pub fn settle(
        &mut self,
        past: MatRef<'_, f64>,
        products: &mut impl Products,
        stats: &mut Stats,
    ) -> Result<()> {
        let lags = self.skeleton.octaves.last().map_or(0, |octave| octave.lags.end);
        let end = self.steps.min(self.count + lags);
        let later = std::iter::successors(Some(self.count), |n| Some(n + (1 << n.trailing_zeros()))).skip(1);
        later.take_while(|&n| n < end).try_for_each(|n| self.apply(n, past, products, stats))
    }

    /// Adds the block that is complete after `n` steps. `past` has a column per stage value.
    pub fn apply(
        &mut self,
        n: usize,
        past: MatRef<'_, f64>,
        products: &mut impl Products,
        stats: &mut Stats,
    ) -> Result<()> {
        let (skeleton, blocks, size) = (self.skeleton, self.steps, 1 << n.trailing_zeros());
        let (m, d, height) = (skeleton.stages, self.dimension, past.nrows());
        if height == 0 {
            return Ok(());
        }
        let (ahead, behind) = (within(&skeleton.ahead, size.min(blocks - n)), within(&skeleton.behind, size));
        let (rows, cols) = (picks(ahead), picks(behind));

        let backwards = past.subcols(0, n * m).reverse_cols();
        let mut gathered = Mat::zeros(height, cols.len());
        let mut first = 0;
        for Segment { offsets, picks, interpolation } in behind {
            let steps = backwards.subcols(offsets.start * m, offsets.len() * m);
            par_add_product(
                gathered.as_mut().subcols_mut(first, picks.len()),
                steps,
                interpolation.transpose(),
            );
            first += picks.len();
        }

        let mut jobs = Vec::new();
        for octave in
            skeleton.octaves.iter().filter(|octave| octave.lags.start <= size && !octave.operators.is_empty())
        {
            let (outputs, inputs) = (reaching(&rows, &cols, octave), reaching(&cols, &rows, octave));
            if outputs.is_empty() || inputs.is_empty() {
                continue;
            }
            products.prepare(octave.operators.clone(), stats)?;
            let parts = pieces(octave.operators.clone(), JOB / (height.max(inputs.len()) * outputs.len()));
            jobs.extend(parts.map(|part| (octave, part, outputs.clone(), inputs.clone())));
        }

        let mut effect = Mat::zeros(d, rows.len());
        for jobs in jobs.chunks(JOBS_AT_ONCE) {
            let work = jobs
                .iter()
                .map(|(_, part, outputs, inputs)| height * part.len() * outputs.len() * inputs.len() / 4)
                .sum();
            let batch = map_all(jobs.iter().rev().cloned(), work, |(octave, part, outputs, inputs)| {
                let mixing = mixing(octave, m, &part, &rows[outputs.clone()], &cols[inputs.clone()]);
                Mixed {
                    vectors: product(gathered.subcols(inputs.start, inputs.len()), mixing.as_ref()),
                    operators: part,
                    outputs,
                }
            });
            products.add_products(&batch, effect.as_mut(), stats)?;
        }
        let mut first = 0;
        for Segment { offsets, picks, interpolation } in ahead {
            let effect = effect.subcols(first, picks.len());
            self.future.add_product((n + offsets.start) * m, effect, interpolation.as_ref());
            first += picks.len();
        }
        Ok(())
    }
}

fn within(segments: &[Segment], size: usize) -> &[Segment] {
    &segments[..segments.partition_point(|segment| segment.offsets.start < size)]
}

fn picks(segments: &[Segment]) -> Vec<(usize, usize)> {
    segments.iter().flat_map(|segment| &segment.picks).copied().collect()
}

/// The picks of one side that make a lag in `octave` with some pick of the other.
fn reaching(side: &[(usize, usize)], other: &[(usize, usize)], octave: &Octave) -> Range<usize> {
    let (nearest, farthest) = (other.first().map_or(0, |pick| pick.0), other.last().map_or(0, |pick| pick.0));
    side.partition_point(|pick| pick.0 + farthest + 1 < octave.lags.start)
        ..side.partition_point(|pick| pick.0 + nearest + 1 < octave.lags.end)
}

/// How much of each gathered vector each of `operators` gets, for each picked row in turn.
fn mixing(
    octave: &Octave,
    m: usize,
    operators: &Range<usize>,
    rows: &[(usize, usize)],
    cols: &[(usize, usize)],
) -> Mat<f64> {
    let mut mixing = Mat::zeros(cols.len(), operators.len() * rows.len());
    for (row, &(i, a)) in rows.iter().enumerate() {
        let partners = reaching(cols, &[(i, a)], octave);
        for (k, operator) in operators.clone().enumerate() {
            let coefficients = octave.coefficients.col_as_slice(operator - octave.operators.start);
            let out = &mut mixing.col_as_slice_mut(k * rows.len() + row)[partners.clone()];
            for (out, &(j, b)) in out.iter_mut().zip(&cols[partners.clone()]) {
                *out = coefficients[((i + j + 1 - octave.lags.start) * m + a) * m + b];
            }
        }
    }
    mixing
}
