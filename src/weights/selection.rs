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
use faer::{Mat, MatRef};

/// The part of the nodes beyond which a selection saves too little.
const MOST_NODES: f64 = 0.9;
/// A fit that is so many times closer to its samples than to the controls has too few of them.
const OVERFITTED: f64 = 30.0;
/// A sketch on more vectors would cost more products than it is likely to save.
const MOST_VECTORS: usize = 16;
/// The multiplications that a selection may take: these, or as many as the images of so many vectors do.
const LEAST_WORK: f64 = 2e10;
const WORTH_IN_VECTORS: f64 = 50.0;
/// The relative error of rough operators, and the fewest nodes beside which they save products.
const ROUGH_ERROR: f64 = 0.35;
const LEAST_FOR_ROUGH: usize = 32;
/// An error within the noise has levelled off once a few more nodes lower it by less than this factor.
const LEVEL: f64 = 1.4;
/// The other part of a node is taken along unless it is below this share of the best.
const LEAST_PART: f64 = 1e-3;

/// The skeleton's operators as combinations of a table's. The rows of nodes that are not needed are zero.
pub(crate) struct Mixes {
    /// Each operator within its slack.
    pub exact: Mat<f64>,
    /// Most of each, if a handful of nodes give that.
    pub rough: Option<Mat<f64>>,
}

/// Selects nodes for the operators `mix`. The table has the relative error `noise`, which no selection can follow.
pub(super) fn select_nodes(
    [sketch, controls]: &mut [Sketch<'_>; 2],
    mix: Mat<f64>,
    slack: &[f64],
    noise: f64,
) -> Result<Mixes> {
    let units = Vec::from_iter(slack.iter().map(|slack| slack * (mix.ncols() as f64).sqrt()));
    let weighted = Mat::from_fn(mix.nrows(), mix.ncols(), |k, j| mix[(k, j)] / units[j]);
    let work = (WORTH_IN_VECTORS * (sketch.dimension() * mix.nrows() * mix.ncols()) as f64).max(LEAST_WORK);
    loop {
        let fit = Fit::new([sketch.samples(), controls.samples()], weighted.as_ref(), noise, work);
        if fit.lacks_samples && 2 * sketch.vectors <= MOST_VECTORS && sketch.widen()? {
            continue;
        }
        let from = |nodes: usize| fit.combinations(nodes, mix.nrows(), &units);
        let rough = fit.record.iter().position(|&(_, error)| error < ROUGH_ERROR * fit.record[0].1);
        let saves = |nodes: &usize| fit.enough.unwrap_or(mix.nrows() / 2) >= LEAST_FOR_ROUGH.max(4 * nodes);
        return Ok(Mixes {
            rough: rough.filter(saves).map(from),
            exact: fit.enough.map(from).unwrap_or(mix),
        });
    }
}

/// A QR factorisation of samples: those of the table's operators, and then those of the targets.
#[derive(Default)]
struct Fit {
    /// The columns picked, each with its row of `R`.
    picked: Vec<(usize, Vec<f64>)>,
    /// For each count of nodes, from none on: the columns picked, and the error on the controls.
    record: Vec<(usize, f64)>,
    /// The count of nodes that serves, if one saves anything.
    enough: Option<usize>,
    lacks_samples: bool,
}

impl Fit {
    /// Picks nodes until the controls are met, or their error levels off at the noise. The targets are the
    /// combinations `mix`, in units of their allowed error.
    fn new([fitted, controls]: [Mat<f64>; 2], mix: MatRef<'_, f64>, noise: f64, work: f64) -> Self {
        let (rows, operators, table) = (fitted.nrows(), mix.nrows(), faer::concat![[fitted], [controls]]);
        let targets = product(table.as_ref(), mix);
        let columns = table.col_iter().chain(targets.col_iter());
        let mut columns = Vec::from_iter(columns.map(|column| Vec::from_iter(column.iter().copied())));
        let first = Vec::from_iter(columns.iter().map(|column| norm(&column[..rows])));
        let importance = Vec::from_iter(mix.row_iter().map(|row| row.norm_l2()));
        let felt = Vec::from_iter((0..operators).map(|k| first[k].hypot(first[k ^ 1]) * importance[k]));
        let (noise, size) = (noise * norm(&felt), table.nrows() * columns.len());
        let most = (MOST_NODES * (operators / 2) as f64).min(work / (4 * size) as f64) as usize;
        let (mut fit, mut norms) = (Self::default(), first.clone());
        for count in 0..=most {
            let error =
                norm(&Vec::from_iter(columns[operators..].iter().map(|target| norm(&target[rows..]))));
            fit.record.push((fit.picked.len(), error));
            let is_level = |&earlier: &usize| fit.record[earlier].1 <= noise.min(LEVEL * error);
            fit.enough =
                count.checked_sub(2 + count / 16).filter(is_level).or((error <= 1.0).then_some(count));
            let candidates = (0..operators).filter(|&k| norms[k] > f64::EPSILON * first[k]);
            let best =
                candidates.max_by(|&a, &b| (norms[a] * importance[a]).total_cmp(&(norms[b] * importance[b])));
            let is_sound = fit.enough.is_none() && OVERFITTED * norm(&norms[operators..]) >= error;
            let Some(best) = best.filter(|_| is_sound) else {
                return Self { lacks_samples: fit.enough.is_none(), ..fit };
            };
            // One product gives both the real and the imaginary part.
            let least = LEAST_PART * norms[best];
            for pivot in [best, best ^ 1] {
                if norms[pivot] > least {
                    let unit =
                        Vec::from_iter(std::mem::take(&mut columns[pivot]).iter().map(|x| x / norms[pivot]));
                    let project = |column: &mut Vec<f64>| {
                        let fitted = rows.min(column.len());
                        let part = dot(&column[..fitted], &unit);
                        add_scaled(column, -part, &unit);
                        (part, norm(&column[..fitted]))
                    };
                    let (mut parts, left): (Vec<_>, _) =
                        map_all(&mut columns, 2 * size, project).into_iter().unzip();
                    (parts[pivot], norms) = (norms[pivot], left);
                    fit.picked.push((pivot, parts));
                }
            }
        }
        fit
    }

    /// The targets, times their `units`, as combinations of so many `operators`, of which the first `nodes` take part.
    fn combinations(&self, nodes: usize, operators: usize, units: &[f64]) -> Mat<f64> {
        let picked = &self.picked[..self.record[nodes].0];
        let mut solved =
            Mat::from_fn(picked.len(), units.len(), |i, j| picked[i].1[operators + j] * units[j]);
        let triangle = Mat::from_fn(picked.len(), picked.len(), |i, j| picked[i].1[picked[j].0]);
        solve_upper_triangular_in_place(triangle.as_ref(), solved.as_mut(), faer::Par::Seq);
        let mut mix = Mat::zeros(operators, units.len());
        picked.iter().zip(solved.row_iter()).for_each(|((k, _), row)| mix.row_mut(*k).copy_from(row));
        mix
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::{noise, view};

    #[test]
    fn a_table_of_rank_four_needs_two_nodes() {
        let random = |rows, cols, seed| view(&noise(rows * cols, seed), rows, cols).to_owned();
        let (table, mix) = (random(4, 12, 1), random(12, 3, 2) * faer::Scale(1e6));
        let fit = Fit::new([3, 4].map(|seed| random(9, 4, seed) * &table), mix.as_ref(), 0.0, LEAST_WORK);
        assert_eq!(fit.enough, Some(2));
        assert!((&table * (fit.combinations(2, 12, &[1.0; 3]) - mix)).norm_max() < 1e-6);
    }
}
