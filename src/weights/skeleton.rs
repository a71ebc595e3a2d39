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
use super::sketch::Sketch;
use crate::algebra::fourier::{RealFft, Scratch, add_products};
use crate::algebra::{ZERO, noise, norm};
use crate::error::{Error, Result};
use crate::plan::Recipe;
use crate::plan::resources::Phase;
use crate::plan::settings::Settings;
use crate::runtime::map_all;
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use std::ops::Range;

/// Samples beyond the rank found, without which the rank cannot be trusted.
const OVERSAMPLING: usize = 10;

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
    /// The vectors that the table was applied to for the sketch.
    pub sketch_vectors: usize,
}

/// What a basis may miss: the `goal`, or up to the `noise` once its singular values level off.
#[derive(Clone, Copy)]
struct Cut {
    goal: f64,
    noise: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Ahead,
    Behind,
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
        let mut sketch = Sketch::new(map, table)?;
        let unit = smallest.max(1e-5 * checked.size / (dimension as f64).sqrt());
        let goal = recipe.budget.skeleton * unit;
        // The table's noise is not smooth in the lag, and keeping it would gain nothing.
        // This is a generous bound on it.
        // A declared one may be smooth where the survey looked, as the errors of a multipole expansion are.
        let declared = if recipe.outline.has_entries() { 0.0 } else { 0.1 * recipe.outline.properties.noise };
        let error = checked.noise.max((2e-16 * contour.condition).max(declared) * checked.size);
        let floor = |lags: &Range<usize>| {
            let felt = (lags.len() as f64).min(0.5 / contour.rate);
            10.0 * error
                * (contour.rate * lags.end as f64).exp()
                * (felt * m as f64 / (2 * contour.points) as f64).sqrt()
        };

        let mut octaves: Vec<Octave> = Vec::new();
        for lags in doubling(1, recipe.lags, None) {
            settings.resources.report(Phase::Compressing, 0, 1)?;
            let (first, last_rank) =
                octaves.last().map_or((0, 0), |last| (last.operators.end, last.operators.len()));
            let rows = lags.start * m * m..lags.end * m * m;
            let coefficients = octave_basis(
                &mut sketch,
                &rows,
                last_rank,
                Cut { goal: goal * coherence(last_rank, rows.len()), noise: floor(&lags) },
            )?;
            octaves.push(Octave { lags, operators: first..first + coefficients.ncols(), coefficients });
        }

        // The largest block has `top` steps behind it and may have fewer ahead.
        let top = if recipe.blocks > 1 { 1 << (recipe.blocks - 1).ilog2() } else { 0 };
        let noise_per_row = floor(&(1..recipe.lags));
        let segments = |side: Side| {
            let mut segments: Vec<Segment> = Vec::new();
            for offsets in doubling(0, top.min(recipe.lags - 1), Some(recipe.blocks - top)) {
                settings.resources.report(Phase::Compressing, 0, 1)?;
                let last_rank = segments.iter().rev().take(2).map(|last| last.picks.len()).max().unwrap_or(0);
                let cut = Cut {
                    goal: goal * coherence(last_rank, offsets.end * m),
                    noise: noise_per_row * ((offsets.len() * m) as f64).sqrt(),
                };
                segments.push(segment(recipe, &sketch, offsets, side, last_rank, cut)?);
            }
            Ok::<_, Error>(segments)
        };
        let ahead = segments(Side::Ahead)?;
        let behind = if m == 1 { ahead.clone() } else { segments(Side::Behind)? };
        log::debug!(
            "operators per octave {:?}, rows per segment {:?}",
            octaves.iter().map(|octave| octave.operators.len()).collect::<Vec<_>>(),
            ahead.iter().map(|segment| segment.picks.len()).collect::<Vec<_>>()
        );
        // The columns of U are orthonormal, so at any one frequency their sums of squares are at most `rows`.
        let of_octave = |Octave { coefficients, .. }: &Octave| {
            let (rows, rank) = coefficients.shape();
            std::iter::repeat_n(recipe.budget.storage * unit / (rows as f64).sqrt(), rank)
        };
        let slack = octaves.iter().flat_map(of_octave).collect();
        let mut skeleton = Self { stages: m, octaves, ahead, behind, slack, sketch_vectors: sketch.applied };
        let sketch = table.users_operators().and(Some(sketch));
        let exact = skeleton.combinations(map);
        let Some(mut sketch) = sketch else { return Ok((skeleton, Mixes { exact, rough: None })) };
        let mixes = select_nodes(&mut sketch, exact, &skeleton.slack, 3.0 * error / checked.size)?;
        skeleton.sketch_vectors = sketch.applied;
        Ok((skeleton, mixes))
    }

    pub fn operators(&self) -> usize {
        self.octaves.last().map_or(0, |octave| octave.operators.end)
    }

    fn combinations(&self, map: WeightMap<'_>) -> Mat<f64> {
        let mut mix = Mat::zeros(map.recipe.table_size(), self.operators());
        for Octave { lags, operators, coefficients } in &self.octaves {
            let part = map.combinations(lags.start * self.stages.pow(2), coefficients.as_ref());
            mix.as_mut().subcols_mut(operators.start, operators.len()).copy_from(part);
        }
        mix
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
    let mut edges: Vec<usize> = inner.chain([start, end]).collect();
    edges.sort_unstable();
    edges.dedup();
    edges.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// An orthonormal basis for the columns of `samples`, which are drawn from some distribution. It
/// misses at most `cut` of a typical column. `None` asks for more samples.
fn sampled_basis(samples: MatRef<'_, f64>, cut: Cut) -> Result<Option<Mat<f64>>> {
    let (rows, count) = samples.shape();
    let svd = samples.thin_svd().map_err(|_| Error::invalid("kernel", "its weights overflow; rescale it"))?;
    let values: Vec<f64> =
        svd.S().column_vector().iter().map(|value| value / (count as f64).sqrt()).collect();
    let noise = cut.noise.max(1e-14 * values[0]);
    // A fit flatters its own samples, by this factor.
    let missed = |rank: usize| norm(&values[rank..]) * count as f64 / (count - rank) as f64;
    // The higher the rank, the more slowly true singular values fall, and the further one must look.
    let levels_off =
        |rank: usize| values.get(rank + (rank / 3).max(3)).is_some_and(|&later| later >= 0.4 * values[rank]);
    let enough = |&rank: &usize| missed(rank) <= cut.goal || (missed(rank) <= noise && levels_off(rank));
    Ok(match (0..values.len()).find(enough).unwrap_or(values.len()) {
        rank if rank == rows => Some(Mat::identity(rows, rows)),
        rank => (rank + OVERSAMPLING <= count).then(|| svd.U().subcols(0, rank).to_owned()),
    })
}

/// Ranks grow by at most 7/4 from one octave to the next, for the usual methods.
fn first_samples(last_rank: usize, rows: usize) -> usize {
    (last_rank * 7 / 4).min(rows) + 2 * OVERSAMPLING
}

/// An orthonormal basis for the weights in `rows`, which misses at most `cut` in the Frobenius norm.
fn octave_basis(
    sketch: &mut Sketch<'_>,
    rows: &Range<usize>,
    last_rank: usize,
    cut: Cut,
) -> Result<Mat<f64>> {
    let mut samples = first_samples(last_rank, rows.len());
    loop {
        sketch.provide(samples)?;
        match sampled_basis(sketch.block(rows, samples), cut)? {
            None => samples += samples / 2,
            Some(basis)
                if sketch.confirms(rows, basis.as_ref(), cut.goal.max(cut.noise)) || !sketch.widen()? =>
            {
                return Ok(basis);
            }
            Some(_) => {}
        }
    }
}

/// Picks the offsets whose responses to noise determine those of all `offsets`, within `cut`.
fn segment(
    recipe: &Recipe,
    sketch: &Sketch<'_>,
    offsets: Range<usize>,
    side: Side,
    last_rank: usize,
    cut: Cut,
) -> Result<Segment> {
    let m = recipe.contour.stages;
    let mut samples = first_samples(last_rank, offsets.len() * m);
    let basis = loop {
        match sampled_basis(responses(recipe, sketch, &offsets, side, samples).as_ref(), cut)? {
            Some(basis) => break basis,
            None => samples += samples / 2,
        }
    };
    let (columns, interpolation) = interpolative_columns(basis.transpose());
    let stage = |column: usize| if side == Side::Ahead { column % m } else { m - 1 - column % m };
    let picks = columns.iter().map(|&column| (offsets.start + column / m, stage(column))).collect();
    Ok(Segment { offsets, picks, interpolation })
}

/// The sketch's weights convolved with noise, at `offsets`: one column per sample.
fn responses(
    recipe: &Recipe,
    sketch: &Sketch<'_>,
    offsets: &Range<usize>,
    side: Side,
    samples: usize,
) -> Mat<f64> {
    let m = recipe.contour.stages;
    // Weights past the last block are unknown, and no block needs them.
    let partners = (recipe.blocks - offsets.end).min(recipe.lags - 1 - offsets.start);
    let fft = RealFft::at_least(offsets.len() + partners);
    let mut responses = Mat::zeros(offsets.len() * m, samples);
    map_all(responses.col_iter_mut().enumerate(), 16 * m * m * samples * fft.size(), |(sample, mut out)| {
        let weights = &sketch.column(sample % sketch.columns())[(offsets.start + 1) * m * m..];
        let mut scratch = Scratch::default();
        let mut transform = |signal: &mut dyn Iterator<Item = f64>| {
            let mut spectrum = vec![ZERO; fft.bins()];
            fft.forward(signal, &mut spectrum, &mut scratch);
            spectrum
        };
        let mut sums = vec![vec![ZERO; fft.bins()]; m];
        for other in 0..m {
            let data = transform(&mut noise(partners, (5000 + sample * m + other) as u64).into_iter());
            for (own, sum) in sums.iter_mut().enumerate() {
                let entry = if side == Side::Ahead { own * m + other } else { other * m + (m - 1 - own) };
                let mut sequence =
                    weights.iter().skip(entry).step_by(m * m).take(offsets.len() + partners - 1).copied();
                add_products(sum, &transform(&mut sequence), &data);
            }
        }
        for (own, sum) in sums.iter_mut().enumerate() {
            let response = &fft.inverse(sum, &mut scratch)[partners - 1..][..offsets.len()];
            response.iter().enumerate().for_each(|(i, value)| out[i * m + own] = value / fft.size() as f64);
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
