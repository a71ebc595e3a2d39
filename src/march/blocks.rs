//! History blocks through the skeleton, on whole vectors or on coordinates in a thin basis.

use super::thin::{Thin, rank_limit};
use crate::algebra::{Buffer, map_all, par_add_product, pieces, product};
use crate::error::Result;
use crate::solution::Stats;
use crate::weights::{Mixed, Octave, Operators, Segment, Skeleton};
use faer::{Mat, MatMut, MatRef};

/// Numbers in the mixed vectors of one job, and the jobs whose vectors are held together.
const JOB: usize = 1 << 17;
const JOBS_AT_ONCE: usize = 16;

pub(super) struct SkeletonWeights {
    pub skeleton: Skeleton,
    pub operators: Operators,
    pub dimension: usize,
    pub blocks: usize,
    /// If the march starts on the thin path: what a basis may miss, relative to the solution so far.
    pub thin_tolerance: Option<f64>,
    /// A bound on the kernel's norm, if it has one: data over this are below the solution.
    pub kernel_bound: Option<f64>,
}

pub(super) struct SkeletonHistory<'p> {
    weights: &'p SkeletonWeights,
    /// One column per stage value: the vectors, or their coordinates.
    past: Mat<f64>,
    future: Buffer<f64>,
    count: usize,
    thin: Option<Thin>,
}

impl<'p> SkeletonHistory<'p> {
    pub fn new(weights: &'p SkeletonWeights) -> Self {
        let (d, columns) = (weights.dimension, weights.blocks * weights.skeleton.stages);
        let thin =
            weights.thin_tolerance.map(|tolerance| Thin::new(d, weights.skeleton.operators(), tolerance));
        let past = Mat::zeros(if thin.is_some() { 0 } else { d }, columns);
        Self { weights, past, future: Buffer::zeros(d * columns), count: 0, thin }
    }

    /// A pulse whose tail is cut off at `t = 0` sends out sharp fronts, of high rank and no weight.
    /// This lets the basis miss as much as that cut, the norm `initial` of the data, has changed
    /// anyway, within the tolerance of the data's `peak` norm.
    pub fn overlook_cut(&mut self, initial: f64, peak: impl FnOnce() -> f64) {
        if let (Some(thin), Some(bound), true) = (&mut self.thin, self.weights.kernel_bound, initial > 0.0) {
            thin.negligible =
                (initial * (self.weights.dimension as f64).sqrt()).min(thin.tolerance * peak()) / bound;
        }
    }

    /// The effect of all earlier steps on the next one.
    pub fn influence(&self, out: &mut [f64]) {
        out.copy_from_slice(&self.future[self.count * out.len()..][..out.len()]);
    }

    /// Records a step. Then the last `b` steps act on the next `b`, where `b` is the lowest set
    /// bit of the step count: the recursion of Hairer, Lubich and Schlichte, as a loop.
    pub fn push(&mut self, values: &[f64], stats: &mut Stats) -> Result<()> {
        let (d, m) = (self.weights.dimension, self.weights.skeleton.stages);
        for (stage, vector) in values.chunks_exact(d).enumerate() {
            self.record(self.count * m + stage, vector, stats)?;
        }
        self.count += 1;
        if self.count < self.weights.blocks {
            self.apply_block(1 << self.count.trailing_zeros(), stats)?;
        }
        Ok(())
    }

    fn record(&mut self, column: usize, vector: &[f64], stats: &mut Stats) -> Result<()> {
        let Some(thin) = &mut self.thin else {
            self.past.col_as_slice_mut(column).copy_from_slice(vector);
            return Ok(());
        };
        thin.record(vector, &mut self.past, column, &self.weights.operators, stats)?;
        let (d, rank) = (self.weights.dimension, thin.basis.rank());
        stats.rank = rank;
        if matches!(self.weights.operators, Operators::Stored(_)) && rank > rank_limit(d) {
            log::info!("the solution's rank passed {rank} of {d}; going on with whole vectors");
            self.past = product(thin.basis.vectors(), self.past.subrows(0, rank));
            (self.thin, stats.rank) = (None, 0);
        }
        Ok(())
    }

    fn apply_block(&mut self, size: usize, stats: &mut Stats) -> Result<()> {
        let SkeletonWeights { skeleton, operators, dimension, blocks, .. } = self.weights;
        let (n, m, d) = (self.count, skeleton.stages, *dimension);
        let height = self.thin.as_ref().map_or(d, |thin| thin.basis.rank());
        let (ahead, behind) = (within(&skeleton.ahead, size.min(blocks - n)), within(&skeleton.behind, size));
        let (rows, cols) = (picks(ahead), picks(behind));
        if height == 0 {
            return Ok(());
        }

        // The past, gathered at the picked offsets.
        let backwards = self.past.submatrix(0, 0, height, n * m).reverse_cols();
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
            if let Some(thin) = &mut self.thin {
                thin.images.update(operators, octave.operators.clone(), thin.basis.vectors(), stats)?;
            }
            let parts = pieces(octave.operators.clone(), JOB / (height.max(inputs.len()) * outputs.len()));
            jobs.extend(parts.map(|part| (octave, part, outputs.clone(), inputs.clone())));
        }

        // Each operator gets all its vectors at once, so it is read once.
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
            match (&self.thin, operators) {
                (Some(thin), _) => thin.images.add_products(&batch, effect.as_mut()),
                (None, Operators::Stored(store)) => {
                    stats.operator_reads += batch.iter().map(|mixed| mixed.operators.len()).sum::<usize>();
                    stats.matvecs += batch.iter().map(|mixed| mixed.vectors.ncols()).sum::<usize>();
                    store.add_products(&batch, effect.as_mut());
                }
                (None, Operators::Implicit { .. }) => unreachable!("operators never leave the thin path"),
            }
        }
        let future = &mut self.future[n * m * d..];
        spread(effect.as_ref(), ahead, m, crate::algebra::view_mut(future, d, (blocks - n) * m));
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
fn reaching(own: &[(usize, usize)], other: &[(usize, usize)], octave: &Octave) -> std::ops::Range<usize> {
    let (nearest, farthest) = (other.first().map_or(0, |pick| pick.0), other.last().map_or(0, |pick| pick.0));
    own.partition_point(|pick| pick.0 + farthest + 1 < octave.lags.start)
        ..own.partition_point(|pick| pick.0 + nearest + 1 < octave.lags.end)
}

/// How much of each gathered vector each of `operators` gets, for each picked row in turn.
fn mixing(
    octave: &Octave,
    m: usize,
    operators: &std::ops::Range<usize>,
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

/// Interpolates the effect from the picked rows to all steps ahead.
fn spread(effect: MatRef<'_, f64>, ahead: &[Segment], m: usize, mut future: MatMut<'_, f64>) {
    let mut first = 0;
    for Segment { offsets, picks, interpolation } in ahead {
        let count = (offsets.len() * m).min(future.ncols() - offsets.start * m);
        let out = future.as_mut().subcols_mut(offsets.start * m, count);
        par_add_product(out, effect.subcols(first, picks.len()), interpolation.subcols(0, count));
        first += picks.len();
    }
}
