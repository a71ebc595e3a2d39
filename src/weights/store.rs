//! Real matrices of one pattern, stored by panels of rows.
//!
//! A panel holds its share of every matrix, so the whole set can be recombined panel by panel, in
//! place, and applied with one task per panel.

use crate::algebra::{Buffer, ZERO, map_all, par_add_product, pieces, strip, view, view_mut};
use crate::error::{Error, Place, Result};
use crate::kernel::{Evaluator, Kind, Value};
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

pub(super) const ONE_PATTERN: &str = "one sparsity pattern at all frequencies (store explicit zeros)";

/// An entry of the matrix, and which of a panel's distinct numbers it holds.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    pub row: u32,
    pub col: u32,
    pub source: u32,
}

impl Slot {
    pub fn new(row: usize, col: usize, source: usize) -> Self {
        Self { row: row as u32, col: col as u32, source: source as u32 }
    }
}

/// Vectors for some operators: a block for each in turn, whose products add up in the columns `outputs`.
pub(crate) struct Mixed {
    pub operators: Range<usize>,
    pub outputs: Range<usize>,
    pub vectors: Mat<f64>,
}

impl Mixed {
    pub fn blocks(&self) -> impl Iterator<Item = (usize, MatRef<'_, f64>, Range<usize>)> {
        let width = self.outputs.len();
        self.operators.clone().enumerate().map(move |(k, operator)| {
            (operator, self.vectors.subcols(k * width, width), self.outputs.clone())
        })
    }
}

enum Cover {
    /// The first `width` columns of some rows. The first `mirrored` stand for their transpose too.
    Strip { rows: Range<usize>, width: usize, mirrored: usize },
    /// Listed entries, which start at `first` among a value's entries.
    Listed { first: usize, slots: Vec<Slot> },
}

pub(crate) struct Panel {
    cover: Cover,
    sources: usize,
    /// `sources` numbers for each matrix in turn.
    data: Buffer<f64>,
}

pub(crate) struct Store {
    pub rows: usize,
    pub cols: usize,
    /// The number of matrices.
    pub planes: usize,
    pub panels: Vec<Panel>,
    /// The weights of a scalar kernel, where its checks have formed them.
    pub scalar_weights: Option<Buffer<f64>>,
    /// For sparse values, the sorted `(column, row)` of all entries.
    pattern: Vec<(u32, u32)>,
}

impl Store {
    /// The distinct numbers in one matrix.
    pub fn sources(evaluator: &Evaluator) -> f64 {
        let (entries, rows) = (evaluator.entries as f64, evaluator.form.rows);
        let halved = evaluator.form.kind == Kind::Dense && evaluator.properties.symmetric;
        if halved { 0.5 * (entries + (rows * strip::height(rows).min(rows)) as f64) } else { entries }
    }

    /// Room for `planes` matrices. Sparse ones get the union of the patterns of `examples`.
    pub fn new(evaluator: &Evaluator, examples: &[Value], planes: usize) -> Self {
        let (rows, cols) = (evaluator.form.rows, evaluator.form.cols);
        let mut pattern = Vec::new();
        let listed = |first, sources, slots| (Cover::Listed { first, slots }, sources);
        let covers: Vec<(Cover, usize)> = match evaluator.form.kind {
            Kind::Scalar => vec![listed(0, 1, (0..rows).map(|i| Slot::new(i, i, 0)).collect())],
            Kind::Diagonal => vec![listed(0, rows, (0..rows).map(|i| Slot::new(i, i, i)).collect())],
            Kind::Sparse | Kind::Operator => {
                examples.iter().for_each(|value| {
                    value.for_each_entry(cols, |i, j, _| pattern.push((j as u32, i as u32)))
                });
                pattern.sort_unstable();
                pattern.dedup();
                let part = |part: Range<usize>| {
                    let slots = pattern[part.clone()].iter().zip(0..).map(|(&(col, row), source)| Slot {
                        row,
                        col,
                        source,
                    });
                    listed(part.start, part.len(), slots.collect())
                };
                pieces(0..pattern.len(), (pattern.len() / 8).max(1024)).map(part).collect()
            }
            Kind::Dense => {
                let strip = |rows: Range<usize>| {
                    let (width, mirrored) =
                        if evaluator.properties.symmetric { (rows.end, rows.start) } else { (cols, 0) };
                    (Cover::Strip { rows: rows.clone(), width, mirrored }, rows.len() * width)
                };
                strip::split(rows).map(strip).collect()
            }
        };
        let panels = covers
            .into_iter()
            .map(|(cover, sources)| Panel { cover, sources, data: Buffer::zeros(sources * planes) })
            .collect();
        Self { rows, cols, planes, panels, scalar_weights: None, pattern }
    }

    /// Stores the real and imaginary parts of `factor(s)·K(s)` for the nodes from `first` on.
    pub fn write(
        &mut self,
        first: usize,
        values: &[Value],
        nodes: &[Complex64],
        factor: impl Fn(Complex64) -> Complex64 + Sync,
    ) -> Result<()> {
        let sparse = values.iter().zip(nodes).filter(|(value, _)| matches!(value, Value::Sparse(_)));
        let gathered = sparse.map(|(value, &s)| self.gather(value, s)).collect::<Result<Vec<_>>>()?;
        let work = values.len() * self.size();
        map_all(&mut self.panels, work, |Panel { cover, sources, data }| {
            let planes = data[2 * first * *sources..].chunks_exact_mut(2 * *sources);
            for (k, (value, planes)) in values.iter().zip(planes).enumerate() {
                let ((real, imaginary), factor) = (planes.split_at_mut(*sources), factor(nodes[k]));
                let mut put = |at: usize, entries: &[Complex64]| {
                    for ((real, imaginary), entry) in
                        real[at..].iter_mut().zip(&mut imaginary[at..]).zip(entries)
                    {
                        let scaled = entry * factor;
                        (*real, *imaginary) = (scaled.re, scaled.im);
                    }
                };
                match (value, &*cover) {
                    (Value::Scalar(scalar), _) => put(0, &[*scalar]),
                    (Value::Diagonal(diagonal), _) => put(0, diagonal),
                    (Value::Dense(matrix), Cover::Strip { rows, width, .. }) => {
                        (0..*width).for_each(|j| put(j * rows.len(), &matrix.col_as_slice(j)[rows.clone()]));
                    }
                    (_, Cover::Listed { first, .. }) => put(0, &gathered[k][*first..]),
                    (_, Cover::Strip { .. }) => unreachable!("strips hold dense values"),
                }
            }
        });
        Ok(())
    }

    /// Multiplies the value at each node by its factor.
    pub fn rescale(&mut self, factors: &[Complex64]) {
        let work = self.size() * self.planes;
        map_all(&mut self.panels, work, |Panel { sources, data, .. }| {
            for (planes, factor) in data.chunks_exact_mut(2 * *sources).zip(factors) {
                let (real, imaginary) = planes.split_at_mut(*sources);
                for (real, imaginary) in real.iter_mut().zip(imaginary) {
                    Complex64 { re: *real, im: *imaginary } = Complex64::new(*real, *imaginary) * factor;
                }
            }
        });
    }

    /// The entries of a sparse value, in the order of the pattern.
    fn gather(&self, value: &Value, s: Complex64) -> Result<Vec<Complex64>> {
        let (mut entries, mut next, mut stray) = (vec![ZERO; self.pattern.len()], 0, None);
        value.for_each_entry(self.cols, |i, j, entry| {
            let key = (j as u32, i as u32);
            match if self.pattern.get(next) == Some(&key) {
                Ok(next)
            } else {
                self.pattern.binary_search(&key)
            } {
                Ok(index) => (entries[index], next) = (entries[index] + entry, index + 1),
                Err(_) if entry != ZERO => stray = Some((i, j)),
                Err(_) => {}
            }
        });
        stray.map_or(Ok(entries), |(i, j)| {
            Err(Error::shape(Place::Kernel(s), ONE_PATTERN, format!("a new entry ({i}, {j})")))
        })
    }

    /// The numbers stored per matrix.
    pub fn size(&self) -> usize {
        self.panels.iter().map(|panel| panel.sources).sum()
    }

    /// Replaces the matrices by the combinations in the columns of `mix`, one panel at a time.
    pub fn recombine(
        &mut self,
        mix: MatRef<'_, f64>,
        mut report: impl FnMut(usize, usize) -> Result<()>,
    ) -> Result<()> {
        let count = self.panels.len();
        for (done, panel) in self.panels.iter_mut().enumerate() {
            report(done, count)?;
            let mut data = Buffer::zeros(panel.sources * mix.ncols());
            par_add_product(view_mut(&mut data, panel.sources, mix.ncols()), panel.matrices(), mix);
            panel.data = data;
        }
        self.planes = mix.ncols();
        Ok(())
    }

    /// Each of `planes` times `x`, as one column per plane.
    pub fn images(&self, planes: Range<usize>, x: MatRef<'_, f64>) -> Vec<f64> {
        let mut images = vec![0.0; self.rows * x.ncols() * planes.len()];
        let work = self.size() * x.ncols() * planes.len();
        map_all(images.chunks_exact_mut(self.rows * x.ncols()).zip(planes), work, |(image, plane)| {
            let mut image = view_mut(image, self.rows, x.ncols());
            self.panels.iter().for_each(|panel| panel.add_product(plane, x, image.as_mut(), 0));
        });
        images
    }

    /// Adds the products of each matrix with its vectors in `batch` to the columns of `y`.
    pub fn add_products(&self, batch: &[Mixed], mut y: MatMut<'_, f64>) {
        let width = y.ncols();
        let work = self.size()
            * batch.iter().map(|mixed| mixed.vectors.ncols() + mixed.operators.len()).sum::<usize>();
        let shares = map_all(&self.panels, work, |panel| {
            let rows = panel.rows_reached(self.rows);
            let mut share = Mat::zeros(rows.len(), width);
            for (plane, x, outputs) in batch.iter().flat_map(Mixed::blocks) {
                panel.add_product(
                    plane,
                    x,
                    share.as_mut().subcols_mut(outputs.start, outputs.len()),
                    rows.start,
                );
            }
            (rows, share)
        });
        for (rows, share) in shares {
            let mut reached = y.as_mut().subrows_mut(rows.start, rows.len());
            reached += share;
        }
    }
}

impl Panel {
    /// One row per distinct number, one column per matrix.
    pub fn matrices(&self) -> MatRef<'_, f64> {
        view(&self.data, self.sources, self.data.len() / self.sources)
    }

    pub fn slots(&self) -> Vec<Slot> {
        match &self.cover {
            Cover::Listed { slots, .. } => slots.clone(),
            Cover::Strip { rows, mirrored, .. } => {
                let both = |source: usize| {
                    let (i, j) = (rows.start + source % rows.len(), source / rows.len());
                    [Some(Slot::new(i, j, source)), (j < *mirrored).then(|| Slot::new(j, i, source))]
                };
                (0..self.sources).flat_map(both).flatten().collect()
            }
        }
    }

    fn rows_reached(&self, all: usize) -> Range<usize> {
        match &self.cover {
            Cover::Strip { rows, mirrored: 0, .. } => rows.clone(),
            Cover::Strip { rows, .. } => 0..rows.end,
            Cover::Listed { .. } => 0..all,
        }
    }

    /// Adds this panel's part of `plane·x` to `y`, whose first row is row `top` of the product.
    fn add_product(&self, plane: usize, x: MatRef<'_, f64>, mut y: MatMut<'_, f64>, top: usize) {
        let entries = &self.data[plane * self.sources..][..self.sources];
        match &self.cover {
            Cover::Strip { rows, width, mirrored } => {
                let (above, own) = y.split_at_row_mut(rows.start - top);
                let mirror = (*mirrored > 0).then(|| (x.subrows(rows.start, rows.len()), above));
                strip::add_products(entries, x.subrows(0, *width), own.subrows_mut(0, rows.len()), mirror);
            }
            Cover::Listed { slots, .. } => {
                for j in 0..x.ncols() {
                    let (x, mut y) = (x.col(j), y.as_mut().col_mut(j));
                    slots.iter().for_each(|slot| {
                        y[slot.row as usize] += entries[slot.source as usize] * x[slot.col as usize]
                    });
                }
            }
        }
    }
}
