//! The few nodes of a table from which the others follow, for the kernel at hand.
//!
//! A table serves the worst kernel of its class. One whose echoes die out early, or that is made of a few fixed
//! operators, is determined by fewer nodes, and each node costs an apply-only kernel a product per basis vector.
//! With samples `A` of the table in its columns, the skeleton's operators have the samples `A·mix`. Gram–Schmidt
//! with pivoting picks nodes `S` until
//!
//! ```text
//! A·mix ≈ A[:, S]·mix',      mix' = A[:, S]⁺·A·mix,
//! ```
//!
//! holds on control samples, which have no part in the fit.
//!
//! Source: Cheng, Gimbutas, Martinsson and Rokhlin, *On the compression of low rank matrices*.

use super::sketch::Sketch;
use crate::algebra::{add_scaled, dot, norm, product};
use crate::error::Result;
use crate::runtime::map_all;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};

/// The part of the nodes beyond which a selection saves too little.
const MOST_NODES: f64 = 0.9;
/// A sketch on more vectors would cost more products than it is likely to save.
const MOST_VECTORS: usize = 16;
/// The multiplications that a selection may take: these, or as many as the images of so many vectors do.
const LEAST_WORK: f64 = 2e10;
const WORTH_IN_VECTORS: f64 = 50.0;
/// The relative error of rough operators, and the fewest nodes beside which they save products.
const ROUGH_ERROR: f64 = 0.35;
const LEAST_FOR_ROUGH: usize = 32;

/// The skeleton's operators as combinations of a table's. The rows of nodes that are not needed are zero.
pub(crate) struct Mixes {
    /// Each operator within its slack.
    pub exact: Mat<f64>,
    /// Most of each, if a handful of nodes give that.
    pub rough: Option<Mat<f64>>,
}

/// Selects nodes for the operators `mix`. The table has the relative error `noise`, which no selection can follow.
pub(super) fn select_nodes(
    sketch: &mut Sketch<'_>,
    mix: Mat<f64>,
    slack: &[f64],
    noise: f64,
) -> Result<Mixes> {
    let units = Vec::from_iter(slack.iter().map(|slack| slack * (mix.ncols() as f64).sqrt()));
    let weighted = Mat::from_fn(mix.nrows(), mix.ncols(), |k, j| mix[(k, j)] / units[j]);
    let work = (WORTH_IN_VECTORS * (sketch.dimension() * mix.nrows() * mix.ncols()) as f64).max(LEAST_WORK);
    loop {
        let mut fit = Fit::new(sketch.samples(), weighted.as_ref(), noise);
        let nodes = match fit.run(work) {
            Verdict::Enough(nodes) => Some(nodes),
            Verdict::TooFewSamples if 2 * sketch.vectors() <= MOST_VECTORS && sketch.widen()? => continue,
            _ => None,
        };
        let from = |nodes: usize| fit.combinations(nodes) * faer::ColRef::from_slice(&units).as_diagonal();
        let rough = fit.rough_nodes(nodes.unwrap_or(mix.nrows() / 2)).map(from);
        return Ok(Mixes { exact: nodes.map_or(mix, from), rough });
    }
}

enum Verdict {
    Enough(usize),
    TooFewSamples,
    NoSaving,
}

/// Columns of samples, from which those picked have been projected out.
struct Fit {
    /// The table's operators, and then the targets. Each holds the fitted samples, and then the controls.
    columns: Vec<Column>,
    operators: usize,
    fitted: usize,
    /// How much each of the table's operators counts in the targets.
    importance: Vec<f64>,
    /// The error in the targets that noise can account for.
    noise: f64,
    picked: Vec<usize>,
    /// For each count of nodes, from none on: the columns picked, and the error on the controls.
    record: Vec<(usize, f64)>,
}

struct Column {
    samples: Vec<f64>,
    /// The norms of the fitted samples: at first, and now.
    first_norm: f64,
    norm: f64,
    /// Its part along each picked column.
    parts: Vec<f64>,
}

impl Fit {
    /// The targets are the combinations `mix`, in units of their allowed error.
    fn new([fitted, controls]: [Mat<f64>; 2], mix: MatRef<'_, f64>, noise: f64) -> Self {
        let table = faer::concat![[fitted], [controls]];
        let (targets, fitted) = (product(table.as_ref(), mix), fitted.nrows());
        let column = |samples: faer::ColRef<'_, f64>| {
            let samples = Vec::from_iter(samples.iter().copied());
            let norm = norm(&samples[..fitted]);
            Column { samples, first_norm: norm, norm, parts: Vec::new() }
        };
        let columns = Vec::from_iter(table.col_iter().chain(targets.col_iter()).map(column));
        let importance = Vec::from_iter(mix.row_iter().map(|row| row.norm_l2()));
        let size = |k: usize| columns[k].norm.hypot(columns[k ^ 1].norm);
        let noise = noise * norm(&Vec::from_iter((0..mix.nrows()).map(|k| size(k) * importance[k])));
        Self {
            columns,
            operators: mix.nrows(),
            fitted,
            importance,
            noise,
            picked: Vec::new(),
            record: Vec::new(),
        }
    }

    /// Picks nodes until the controls are met, or their error levels off at the noise.
    fn run(&mut self, work: f64) -> Verdict {
        let affordable = work / (4 * self.columns.len() * self.columns[0].samples.len()) as f64;
        let most = (MOST_NODES * (self.operators / 2) as f64).min(affordable) as usize;
        for count in 0..=most {
            let [on_fitted, on_controls] = self.errors();
            self.record.push((self.picked.len(), on_controls));
            let is_level = |&earlier: &usize| self.record[earlier].1 <= self.noise.min(1.4 * on_controls);
            let level = count.checked_sub(2 + count / 16).filter(is_level);
            if let Some(nodes) = level.or((on_controls <= 1.0).then_some(count)) {
                return Verdict::Enough(nodes);
            } else if 30.0 * on_fitted < on_controls || !self.pick() {
                return Verdict::TooFewSamples;
            }
        }
        Verdict::NoSaving
    }

    /// The nodes that give most of the targets, if they are few beside the `exact` ones.
    fn rough_nodes(&self, exact: usize) -> Option<usize> {
        let nodes = self.record.iter().position(|&(_, error)| error < ROUGH_ERROR * self.record[0].1)?;
        (exact >= LEAST_FOR_ROUGH.max(4 * nodes)).then_some(nodes)
    }

    fn errors(&self) -> [f64; 2] {
        let targets = &self.columns[self.operators..];
        let on_controls = Vec::from_iter(targets.iter().map(|target| norm(&target.samples[self.fitted..])));
        [norm(&Vec::from_iter(targets.iter().map(|target| target.norm))), norm(&on_controls)]
    }

    /// Takes the node of which most is missing. Returns false if nothing is.
    fn pick(&mut self) -> bool {
        let is_new = |column: &Column| column.norm > f64::EPSILON * column.first_norm;
        let missing = |k: &usize| self.columns[*k].norm * self.importance[*k];
        let candidates = (0..self.operators).filter(|&k| is_new(&self.columns[k]));
        let Some(best) = candidates.max_by(|a, b| missing(a).total_cmp(&missing(b))) else { return false };
        self.project_out(best);
        // One product gives both the real and the imaginary part.
        if self.columns[best ^ 1].norm > 1e-3 * self.columns[best].parts[self.picked.len() - 1] {
            self.project_out(best ^ 1);
        }
        true
    }

    fn project_out(&mut self, pivot: usize) {
        let (fitted, Column { samples, norm: length, .. }) = (self.fitted, &self.columns[pivot]);
        let unit = Vec::from_iter(samples.iter().map(|x| x / length));
        let work = 2 * unit.len() * self.columns.len();
        map_all(self.columns.chunks_mut(32), work, |columns| {
            for column in columns.iter_mut().filter(|column| !column.samples.is_empty()) {
                let part = dot(&unit[..fitted], &column.samples);
                add_scaled(&mut column.samples, -part, &unit);
                column.norm = norm(&column.samples[..fitted]);
                column.parts.push(part);
            }
        });
        (self.columns[pivot].samples, self.columns[pivot].norm) = (Vec::new(), 0.0);
        self.picked.push(pivot);
    }

    /// The targets as combinations of the first so many `nodes` picked.
    fn combinations(&self, nodes: usize) -> Mat<f64> {
        let count = self.record[nodes].0;
        let (picked, targets) = (&self.picked[..count], &self.columns[self.operators..]);
        let triangle =
            Mat::from_fn(count, count, |i, j| *self.columns[picked[j]].parts.get(i).unwrap_or(&0.0));
        let mut solved = Mat::from_fn(count, targets.len(), |i, j| targets[j].parts[i]);
        solve_upper_triangular_in_place(triangle.as_ref(), solved.as_mut(), Par::Seq);
        let mut mix = Mat::zeros(self.operators, targets.len());
        picked.iter().zip(solved.row_iter()).for_each(|(&k, row)| mix.row_mut(k).copy_from(row));
        mix
    }
}
