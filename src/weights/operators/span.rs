//! A large dense table, kept as a basis of its values that grows as they arrive.
//!
//! Each real operator `E` of the table is split along the basis so far, and only a remainder that matters is stored:
//!
//! ```text
//! E = Σ_r c_r·Q_r + Q_new.
//! ```
//!
//! Later remainders are small, so they need few digits. The `c_r` come from Gram–Schmidt on sketches of the exact values.
//! The rounding of each `Q_r` counts as one more direction of its sketch, so that no combination magnifies it.

use super::dense::Strip;
use super::panels::{Cover, Panels, add_product};
use super::stored::{Mixed, Report, StoredOperators};
use crate::algebra::{Columns, add_scaled, combine, dot, entries_of, noise, norm, product, view_mut};
use crate::error::Result;
use crate::kernel::Batch;
use crate::plan::{FORMED_OPERATORS, Stats};
use crate::runtime::map_all;
use crate::runtime::ranks::Ranks;
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The length of a sketch: ten times the rank that a table may reach, so that it keeps all lengths to a third.
const BUCKETS: usize = 4096;
/// The shares of its leeway from which a remainder is stored, and that its rounding may take.
const STORED_FROM: f64 = 0.3;
const ROUNDING_SHARE: f64 = 0.1;
/// A solve feels this share of rounding errors, as they meet a typical step and a typical singular value, not the largest and the least.
const FELT_ROUNDING: f64 = 0.3;

/// This rank's panels of one real operator.
type Operator = Vec<Columns>;

#[derive(Clone)]
pub(crate) struct Span {
    /// Without operators. It says which rank has which panel.
    layout: Arc<Panels<Strip>>,
    basis: Vec<Arc<Operator>>,
    /// The sketch of each `Q_r` with its rounding, as a unit vector after its length.
    directions: Vec<(f64, Vec<f64>)>,
    /// That of each operator of the table.
    sketches: Vec<Vec<f64>>,
}

impl Span {
    pub(super) fn new(layout: Panels<Strip>) -> Self {
        Self { layout: layout.into(), basis: Vec::new(), directions: Vec::new(), sketches: Vec::new() }
    }

    /// The values that it has taken.
    pub fn count(&self) -> usize {
        self.sketches.len() / 2
    }

    /// Its memory, in real operators of double precision.
    pub fn size(&self) -> f64 {
        let mut words =
            [self.basis.iter().flat_map(|panels| panels.iter()).map(Columns::words).sum::<usize>() as f64];
        self.layout.ranks.sum(&mut words);
        words[0] / self.layout.size as f64
    }

    /// Takes the one value of a `batch`, as its first node. It may be off by this `leeway`.
    pub fn add(&mut self, batch: Batch, leeway: f64) -> Result<()> {
        let mut arrived = self.layout.with_room(2);
        arrived.store(batch, &[Complex64::ZERO])?;
        for part in 0..2 {
            let panels = arrived.panels_mut().map(|(cover, numbers)| {
                (cover, &mut numbers.doubles_mut()[part * cover.sources()..][..cover.sources()])
            });
            self.add_operator(panels.collect(), leeway);
        }
        Ok(())
    }

    fn add_operator(&mut self, panels: Vec<(&Strip, &mut [f64])>, leeway: f64) {
        let Panels { ranks, rows, size, .. } = &*self.layout;
        let mut sketch = vec![0.0; BUCKETS];
        let parts = map_all(&panels, *size, |(cover, entries)| cover_sketch(cover, entries));
        parts.iter().for_each(|part| add_scaled(&mut sketch, 1.0, part));
        ranks.sum(&mut sketch);
        let (coordinates, mut remainder) = self.split(&sketch);
        self.sketches.push(sketch);
        if norm(&remainder) <= STORED_FROM * leeway {
            return;
        }
        // Rounding errors have no direction, so a product feels their typical singular value.
        let typical = FELT_ROUNDING / (*rows as f64).sqrt();
        let work = size * (1 + self.basis.len());
        let rounded = map_all(panels.into_iter().enumerate(), work, |(panel, (cover, entries))| {
            self.basis.iter().zip(&coordinates).for_each(|(q, c)| q[panel].column(0).add_to(entries, -c));
            let share = (cover.sources() as f64 / *size as f64).sqrt() / cover.multiplicity();
            let stored =
                Columns::rounded(entries, entries.len(), &[ROUNDING_SHARE * leeway / typical * share]);
            stored.column(0).add_to(entries, -1.0);
            (stored, (cover.multiplicity() * norm(entries) / leeway).powi(2))
        });
        let (stored, squares): (Operator, Vec<f64>) = rounded.into_iter().unzip();
        let mut squares = [squares.iter().sum()];
        ranks.sum(&mut squares);
        remainder.push(typical * leeway * squares[0].sqrt());
        let length = norm(&remainder);
        self.directions.push((length, remainder.iter().map(|x| x / length).collect()));
        self.basis.push(stored.into());
    }

    /// The `c_r` of a `sketch`, and what they leave of it.
    fn split(&self, sketch: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut coordinates, mut remainder) = (vec![0.0; self.basis.len()], sketch.to_vec());
        remainder.resize(BUCKETS + self.basis.len(), 0.0);
        for _ in 0..2 {
            for (c, (length, direction)) in coordinates.iter_mut().zip(&self.directions) {
                let part = dot(direction, &remainder);
                add_scaled(&mut remainder, -part, direction);
                *c += part / length;
            }
        }
        (coordinates, remainder)
    }

    /// The splits of the real and the imaginary part of each of these `values` in turn.
    fn splits(&self, values: &[usize]) -> Vec<(Vec<f64>, Vec<f64>)> {
        let parts = Vec::from_iter(values.iter().flat_map(|k| &self.sketches[2 * k..][..2]));
        map_all(parts, values.len() * self.basis.len() * BUCKETS, |sketch| self.split(sketch))
    }

    /// One row for each part of these `values`. A combination of the rows has the norm that the basis misses of theirs.
    pub fn remainders(&self, values: &[usize]) -> Mat<f64> {
        let splits = self.splits(values);
        let remainders = Mat::from_fn(BUCKETS + self.basis.len(), splits.len(), |i, k| splits[k].1[i]);
        remainders.qr().thin_R().transpose().to_owned()
    }

    /// The table of these `values`.
    pub fn table(&self, values: &[usize]) -> Box<dyn StoredOperators> {
        let splits = self.splits(values);
        let mix = Mat::from_fn(self.basis.len(), splits.len(), |r, k| splits[k].0[r]);
        let (layout, basis) = (self.layout.clone(), self.basis.clone());
        Box::new(Spanned { layout, basis, mix, formed: Arc::default() })
    }
}

/// Adds each entry, with a random sign, to one of the buckets.
fn cover_sketch(cover: &Strip, entries: &[f64]) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(cover.rows_reached().end as u64);
    let signs =
        Vec::from_iter(noise(2 * BUCKETS, rng.u64(..)).iter().map(|x| cover.multiplicity().copysign(*x)));
    let mut buckets = vec![0.0; 2 * BUCKETS];
    for run in entries.chunks(BUCKETS) {
        let (signs, buckets) = (
            &signs[rng.u32(..BUCKETS as u32) as usize..],
            &mut buckets[rng.u32(..BUCKETS as u32) as usize..],
        );
        buckets.iter_mut().zip(run).zip(signs).for_each(|((bucket, x), sign)| *bucket += sign * x);
    }
    (0..BUCKETS).map(|k| buckets[k] + buckets[k + BUCKETS]).collect()
}

/// The operators `E_k = Σ_r mix[r, k]·Q_r`. They are more than the `Q_r`, so they are not formed.
#[derive(Clone)]
struct Spanned {
    layout: Arc<Panels<Strip>>,
    basis: Vec<Arc<Operator>>,
    mix: Mat<f64>,
    /// The first few, which a march on whole vectors applies in every step, if there is such a march.
    formed: Arc<OnceLock<Vec<Columns>>>,
}

impl Spanned {
    fn ranks(&self) -> &Ranks {
        &self.layout.ranks
    }

    fn form_first(&self) -> Vec<Columns> {
        let count = FORMED_OPERATORS.min(self.count());
        map_all(self.layout.covers().iter().enumerate(), usize::MAX, |(panel, cover)| {
            let mut formed = Columns::zeros(cover.sources(), count);
            for (k, entries) in formed.doubles_mut().chunks_exact_mut(cover.sources()).enumerate() {
                self.basis
                    .iter()
                    .zip(self.mix.col(k).iter())
                    .for_each(|(q, &c)| q[panel].column(0).add_to(entries, c));
            }
            formed
        })
    }
}

impl StoredOperators for Spanned {
    fn count(&self) -> usize {
        self.mix.ncols()
    }

    fn store(&mut self, _: Batch, _: &[Complex64]) -> Result<()> {
        unreachable!("its values have gone into the span")
    }

    fn combine(&mut self, mix: Mat<f64>, _: &[f64], _: Report<'_>) -> Result<()> {
        self.ranks().confirm(entries_of(mix.as_ref()));
        (self.mix, self.formed) = (product(self.mix.as_ref(), mix.as_ref()), Arc::default());
        Ok(())
    }

    fn images(&self, operators: Range<usize>, x: MatRef<'_, f64>, stats: &mut Stats) -> Result<Vec<f64>> {
        stats.operator_reads += self.basis.len();
        stats.matvecs += self.basis.len() * x.ncols();
        self.ranks().confirm(entries_of(x));
        let (rows, covers) = (self.layout.rows, self.layout.covers());
        if self.basis.is_empty() {
            return Ok(vec![0.0; rows * x.ncols() * operators.len()]);
        }
        let mut images = vec![0.0; rows * x.ncols() * self.basis.len()];
        map_all(images.chunks_exact_mut(rows * x.ncols()).zip(&self.basis), usize::MAX, |(image, q)| {
            let mut image = view_mut(image, rows, x.ncols());
            for (cover, numbers) in covers.iter().zip(q.iter()) {
                let rows = cover.rows_reached();
                add_product((cover, numbers), 0, x, image.as_mut().subrows_mut(rows.start, rows.len()));
            }
        });
        self.ranks().sum(&mut images);
        Ok(combine(&images, self.mix.subcols(operators.start, operators.len())))
    }

    fn duplicate(&self) -> Box<dyn StoredOperators> {
        Box::new(self.clone())
    }

    fn add_products(&self, batch: &[Mixed], mut y: MatMut<'_, f64>, stats: &mut Stats) -> Result<()> {
        let (formed, (rows, width)) = (self.formed.get_or_init(|| self.form_first()), y.shape());
        let (first, later): (Vec<_>, Vec<_>) =
            batch.iter().flat_map(Mixed::blocks).partition(|block| block.0 < FORMED_OPERATORS);
        let panels = self.layout.covers().iter().zip(formed);
        self.layout.add_blocks(panels, &first, y.as_mut(), stats);
        let (start, end) =
            later.iter().fold((width, 0), |(a, b), block| (a.min(block.2.start), b.max(block.2.end)));
        for r in (0..self.basis.len()).filter(|_| !later.is_empty()) {
            let mut vectors = Mat::zeros(rows, end - start);
            for (operator, x, outputs) in &later {
                let mut mixed = vectors.as_mut().subcols_mut(outputs.start - start, outputs.len());
                mixed += x * faer::Scale(self.mix[(r, *operator)]);
            }
            let panels = self.layout.covers().iter().zip(self.basis[r].iter());
            self.layout.add_blocks(panels, &[(0, vectors.as_ref(), start..end)], y.as_mut(), stats);
        }
        Ok(())
    }

    fn joint_operators(&self) -> Option<usize> {
        Some(self.basis.len())
    }
}
