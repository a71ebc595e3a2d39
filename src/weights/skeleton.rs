//! The skeleton of the weights: two low-rank factorisations, both found on a [sketch](super::sketch).
//!
//! Weights get smoother with the lag, so a few operators `E_k` span each octave `I` of lags:
//!
//! ```text
//! W_n ≈ Σ_k U[n, k]·E_k,   E_k = Σ_(n ∈ I) U[n, k]·W_n,   UᵀU = 1.
//! ```
//!
//! For the same reason the effect of the step `j` behind the edge of a block on the step `i` ahead of
//! it follows from a few picked offsets `p` and `q`, with interpolation matrices `X` and `Y`:
//!
//! ```text
//! W_(i+j+1) ≈ Σ_p Σ_q X[p, i]·W_(p+q+1)·Y[q, j].
//! ```
//!
//! Source, for the second: Cheng, Gimbutas, Martinsson and Rokhlin, *On the compression of low rank matrices*.

use super::check::Checked;
use super::map::WeightMap;
use super::operators::StoredOperators;
use super::selection::{Mixes, select_nodes};
use super::sketch::{CONTROLS, Sketch};
use crate::algebra::fourier::{RealFft, Scratch, add_products};
use crate::algebra::{ZERO, noise, norm, product};
use crate::error::{Error, Result};
use crate::plan::Recipe;
use crate::plan::resources::Phase;
use crate::plan::settings::Settings;
use crate::runtime::map_all;
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use std::collections::BTreeSet;
use std::ops::Range;

/// Samples beyond the rank found, without which the rank cannot be trusted.
const OVERSAMPLING: usize = 10;
/// Errors are measured against no less than this share of a typical singular value.
const LEAST_UNIT: f64 = 1e-5;
/// A declared noise may be smooth where the survey looked, as the errors of a multipole expansion are. This share of it
/// counts all the same.
const SMOOTH_NOISE: f64 = 0.1;
/// The table's noise is not smooth in the lag, and keeping it would gain nothing. So it is overrated by this factor.
const NOISE_MARGIN: f64 = 10.0;
/// A few controls scatter, so they may miss a basis by so many times its cut.
const CONTROL_MARGIN: f64 = 5.0;
/// That of a value, of singular values, and of a projection.
const ROUNDING: [f64; 3] = [2e-16, 1e-14, 1e-13];
/// Singular values have levelled off if they keep this share over a third more of them.
const LEVEL: f64 = 0.4;

/// `W_n[a, b] = Σ_k coefficients[((n - lags.start)·m + a)·m + b, k]·E_k` for the `operators` `k`.
pub(crate) struct Octave {
    pub lags: Range<usize>,
    pub operators: Range<usize>,
    pub coefficients: Mat<f64>,
}

/// Offsets from the edge of a block, and the few of them that determine the rest.
#[derive(Clone)]
pub(crate) struct Segment {
    pub offsets: Range<usize>,
    /// `(offset, stage)`, by rising offset.
    pub picks: Vec<(usize, usize)>,
    /// One row per pick, one column per stage value, moving away from the edge.
    pub interpolation: Mat<f64>,
}

pub(crate) struct Skeleton {
    pub stages: usize,
    pub octaves: Vec<Octave>,
    pub ahead: Vec<Segment>,
    pub behind: Vec<Segment>,
    /// What each operator may be off by as it is stored, in the Frobenius norm.
    pub slack: Vec<f64>,
    /// The vectors that an apply-only table was applied to for the sketch.
    pub sketch_vectors: usize,
}

/// What a basis may miss: the `goal`, or up to the `noise` once its singular values level off.
#[derive(Clone, Copy)]
struct Cut {
    goal: f64,
    noise: f64,
}

impl Skeleton {
    /// `smallest` estimates the kernel's least singular value, which errors are measured against. Also
    /// returns each operator as a combination of the table's.
    pub fn new(
        settings: &Settings,
        map: WeightMap<'_>,
        table: &dyn StoredOperators,
        checked: &Checked,
        smallest: f64,
    ) -> Result<(Self, Mixes)> {
        let (recipe, dimension) = (map.recipe, map.recipe.outline.form.rows);
        let (m, contour) = (recipe.contour.stages, &recipe.contour);
        let mut sketches = [Sketch::new(map, table, 1000)?, Sketch::controls(map, table)?];
        let unit = smallest.max(LEAST_UNIT * checked.size / (dimension as f64).sqrt());
        let goal = recipe.budget.skeleton * unit;
        let declared =
            if recipe.outline.has_entries() { 0.0 } else { SMOOTH_NOISE * recipe.outline.properties.noise };
        let error = checked.noise.max((ROUNDING[0] * contour.condition).max(declared) * checked.size);
        let floor = |lags: &Range<usize>| {
            let felt = (lags.len() as f64).min(0.5 / contour.rate);
            let magnified = NOISE_MARGIN * error * (contour.rate * lags.end as f64).exp();
            magnified * (felt * m as f64 / (2 * contour.points) as f64).sqrt()
        };

        let (mut octaves, mut slack) = (Vec::<Octave>::new(), Vec::new());
        for lags in doubling(1, recipe.lags, None) {
            settings.resources.report(Phase::Compressing, 0, 1)?;
            let (first, last_rank) = (slack.len(), octaves.last().map_or(0, |last| last.operators.len()));
            let rows = lags.start * m * m..lags.end * m * m;
            let cut = Cut { goal: goal * coherence(last_rank, rows.len()), noise: floor(&lags) };
            let [sketch, controls] = &mut sketches;
            let controls = controls.block(&rows, CONTROLS)?;
            let allowed = CONTROL_MARGIN * cut.goal.max(cut.noise) * (CONTROLS as f64).sqrt()
                + ROUNDING[2] * controls.norm_l2();
            let coefficients = loop {
                let basis = sampled_basis(rows.len(), last_rank, cut, |count| sketch.block(&rows, count))?;
                let kept = product(basis.as_ref(), product(basis.transpose(), controls.as_ref()).as_ref());
                if (kept - &controls).norm_l2() <= allowed || !sketch.widen()? {
                    break basis;
                }
            };
            // The columns of U are orthonormal, so at any one frequency their sums of squares are at most `rows`.
            slack.resize(
                first + coefficients.ncols(),
                recipe.budget.storage * unit / (rows.len() as f64).sqrt(),
            );
            octaves.push(Octave { lags, operators: first..slack.len(), coefficients });
        }

        // The largest block has `top` steps behind it and may have fewer ahead.
        let top = if recipe.blocks > 1 { 1 << (recipe.blocks - 1).ilog2() } else { 0 };
        let noise_per_row = floor(&(1..recipe.lags));
        let segments = |is_ahead: bool| {
            let mut segments: Vec<Segment> = Vec::new();
            for offsets in doubling(0, top.min(recipe.lags - 1), Some(recipe.blocks - top)) {
                settings.resources.report(Phase::Compressing, 0, 1)?;
                let last_rank = segments.iter().rev().take(2).map(|last| last.picks.len()).max().unwrap_or(0);
                let cut = Cut {
                    goal: goal * coherence(last_rank, offsets.end * m),
                    noise: noise_per_row * ((offsets.len() * m) as f64).sqrt(),
                };
                let draw = |count| Ok(responses(recipe, &sketches[0], &offsets, is_ahead, count));
                let basis = sampled_basis(offsets.len() * m, last_rank, cut, draw)?;
                let (columns, interpolation) = interpolative_columns(basis.transpose());
                let pick = |k: &usize| (offsets.start + k / m, if is_ahead { k % m } else { m - 1 - k % m });
                segments.push(Segment { picks: columns.iter().map(pick).collect(), offsets, interpolation });
            }
            Result::<_>::Ok(segments)
        };
        let ahead = segments(true)?;
        let behind = if m == 1 { ahead.clone() } else { segments(false)? };
        // Only a selection of nodes needs the sketches any longer.
        let mut sketches = table.users_operators().and(Some(sketches));
        let mut exact = Mat::zeros(recipe.table_size(), slack.len());
        for Octave { lags, operators, coefficients } in &octaves {
            let part = map.combinations(lags.start * m * m, coefficients.as_ref());
            exact.as_mut().subcols_mut(operators.start, operators.len()).copy_from(part);
        }
        let mixes = match &mut sketches {
            Some(sketches) => select_nodes(sketches, exact, &slack, 3.0 * error / checked.size)?,
            None => Mixes { exact, rough: None },
        };
        let sketch_vectors = sketches.iter().flatten().map(|sketch| sketch.applied).sum();
        Ok((Self { stages: m, octaves, ahead, behind, slack, sketch_vectors }, mixes))
    }

    pub fn operators(&self) -> usize {
        self.slack.len()
    }
}

/// What a basis of `rank` misses changes sign about `rank` times, so smooth data add it up coherently
/// over stretches of `rows / rank`. This factor on the cut makes up for that.
fn coherence(rank: usize, rows: usize) -> f64 {
    (rank.max(1) as f64 / rows as f64).min(1.0).sqrt()
}

/// Splits `start..end` at the powers of two, and at `extra`.
fn doubling(start: usize, end: usize, extra: Option<usize>) -> Vec<Range<usize>> {
    let inner = (0..usize::BITS).map(|k| 1 << k).chain(extra).filter(|&edge| start < edge && edge < end);
    let edges = Vec::from_iter(BTreeSet::from_iter(inner.chain([start, end])));
    edges.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// An orthonormal basis for columns of so many `rows`, of which `draw` gives any number from some distribution. It
/// misses at most `cut` of a typical one.
fn sampled_basis(
    rows: usize,
    last_rank: usize,
    cut: Cut,
    mut draw: impl FnMut(usize) -> Result<Mat<f64>>,
) -> Result<Mat<f64>> {
    // Ranks grow by at most 7/4 from one octave to the next, for the usual methods.
    let mut count = (last_rank * 7 / 4).min(rows) + 2 * OVERSAMPLING;
    loop {
        let overflow = |_| Error::invalid("kernel", "its weights overflow; rescale it");
        let svd = draw(count)?.thin_svd().map_err(overflow)?;
        let values = Vec::from_iter(svd.S().column_vector().iter().map(|x| x / (count as f64).sqrt()));
        let noise = cut.noise.max(ROUNDING[1] * values[0]);
        // A fit flatters its own samples, by this factor.
        let missed = |rank: usize| norm(&values[rank..]) * count as f64 / (count - rank) as f64;
        // The higher the rank, the more slowly true singular values fall, and the further one must look.
        let levels_off = |k: usize| values.get(k + (k / 3).max(3)).is_some_and(|&x| x >= LEVEL * values[k]);
        let enough = |&rank: &usize| missed(rank) <= cut.goal || (missed(rank) <= noise && levels_off(rank));
        match (0..values.len()).find(enough).unwrap_or(values.len()) {
            rank if rank == rows => return Ok(Mat::identity(rows, rows)),
            rank if rank + OVERSAMPLING <= count => return Ok(svd.U().subcols(0, rank).to_owned()),
            _ => count += count / 2,
        }
    }
}

/// The weights of the `sketch` convolved with noise, at `offsets` on one side of an edge: one column per sample.
fn responses(
    recipe: &Recipe,
    sketch: &Sketch,
    offsets: &Range<usize>,
    ahead: bool,
    count: usize,
) -> Mat<f64> {
    let m = recipe.contour.stages;
    // Weights past the last block are unknown, and no block needs them.
    let partners = (recipe.blocks - offsets.end).min(recipe.lags - 1 - offsets.start);
    let fft = RealFft::at_least(offsets.len() + partners);
    let mut responses = Mat::zeros(offsets.len() * m, count);
    map_all(responses.col_iter_mut().enumerate(), 16 * m * m * count * fft.size(), |(sample, mut out)| {
        let weights = &sketch.column(sample % sketch.columns())[(offsets.start + 1) * m * m..];
        let (mut scratch, mut sums) = (Scratch::default(), vec![vec![ZERO; fft.bins()]; m]);
        let [mut data, mut spectrum] = [(); 2].map(|()| vec![ZERO; fft.bins()]);
        for other in 0..m {
            let seed = (5000 + sample * m + other) as u64;
            fft.forward(noise(partners, seed).into_iter(), &mut data, &mut scratch);
            for (stage, sum) in sums.iter_mut().enumerate() {
                let entry = if ahead { stage * m + other } else { other * m + (m - 1 - stage) };
                let sequence = weights.iter().copied().skip(entry).step_by(m * m);
                fft.forward(sequence.take(offsets.len() + partners - 1), &mut spectrum, &mut scratch);
                add_products(sum, &spectrum, &data);
            }
        }
        for (stage, sum) in sums.iter_mut().enumerate() {
            let response = &fft.inverse(sum, &mut scratch)[partners - 1..][..offsets.len()];
            response.iter().enumerate().for_each(|(i, x)| out[i * m + stage] = x / fft.size() as f64);
        }
    });
    responses
}

/// As many columns of `basis` as it has rows, ascending, and the matrix that gives all columns from
/// them. Pivoting on an orthonormal basis stays reliable where the samples themselves span many orders.
fn interpolative_columns(basis: MatRef<'_, f64>) -> (Vec<usize>, Mat<f64>) {
    let rank = basis.nrows();
    if rank == 0 {
        return (Vec::new(), basis.to_owned());
    }
    let mut columns = basis.col_piv_qr().P().arrays().0[..rank].to_vec();
    columns.sort_unstable();
    let interpolation = Mat::from_fn(rank, rank, |i, j| basis[(i, columns[j])]).partial_piv_lu().solve(basis);
    (columns, interpolation)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_lags_determine_a_sum_of_three_exponentials() {
        let weight = |n: usize, j: usize| -> f64 {
            noise(3, j as u64).iter().zip([0.5f64, 0.8, 0.95]).map(|(c, z)| c * z.powi(n as i32)).sum()
        };
        let draw = |count| Ok(Mat::from_fn(16, count, weight));
        let basis = sampled_basis(16, 0, Cut { goal: 1e-10, noise: 0.0 }, draw).unwrap();
        assert_eq!(basis.ncols(), 3);
        let (lags, interpolation) = interpolative_columns(basis.transpose());
        let found = Mat::from_fn(1, 3, |_, k| weight(lags[k], 99)) * interpolation;
        assert!((found - Mat::from_fn(1, 16, |_, n| weight(n, 99))).norm_max() < 1e-10);
    }
}
