//! What the solver asks of a set of stored operators, however they are held.

use crate::algebra::view;
use crate::error::{Error, Result};
use crate::kernel::Batch;
use crate::plan::Stats;
use crate::runtime::Buffer;
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Is told how much of a long job is done, and of how much. It may stop the job.
pub(crate) type Report<'a> = &'a dyn Fn(usize, usize) -> Result<()>;

/// Real linear operators `E_0, E_1, …` of one shape.
///
/// They start as a table, where `E_2k + i·E_(2k+1)` is the kernel at node `k`, and may then be replaced, once,
/// by combinations of themselves. Products are counted in `stats`. Each rank holds a part of the operators, and all get
/// the whole of a product.
pub(crate) trait StoredOperators: Send + Sync {
    /// The number of operators.
    fn count(&self) -> usize;

    /// Takes a `batch` of the kernel's values at some of the `nodes`.
    fn store(&mut self, batch: Batch, nodes: &[Complex64]) -> Result<()>;

    /// Replaces the operators by `E'_j = Σ_k mix[k, j]·E_k`. To save memory, each may be off by
    /// `slack[j]` in the Frobenius norm.
    fn combine(&mut self, mix: Mat<f64>, slack: &[f64], report: Report<'_>) -> Result<()>;

    /// `E_k·x` for each `k` of `operators` in turn, by columns.
    fn images(&self, operators: Range<usize>, x: MatRef<'_, f64>, stats: &mut Stats) -> Result<Vec<f64>>;

    /// A copy, to combine in another way.
    fn duplicate(&self) -> Box<dyn StoredOperators>;

    /// Adds the products of each operator with its vectors in a batch to the columns of a matrix.
    fn add_products(&self, _: &[Mixed], _: MatMut<'_, f64>, _: &mut Stats) -> Result<()> {
        Err(Error::invalid("history", "skeleton needs the kernel's entries"))
    }

    /// This rank's entries, part by part, if the operators have any. Each part is freed as it is dropped.
    fn into_entries(self: Box<Self>) -> Option<Box<dyn ExactSizeIterator<Item = Entries>>> {
        None
    }

    /// If the operators are combinations of the user's own, how many those are. Then products are dear.
    fn users_operators(&self) -> Option<usize> {
        None
    }

    /// If they are combinations of any that are held in their place, how many those are. Then the images under all
    /// operators come at the price of one's.
    fn joint_operators(&self) -> Option<usize> {
        self.users_operators()
    }
}

/// Vectors for some operators: a block for each in turn, whose products add up in the columns `outputs`.
pub(crate) struct Mixed {
    pub operators: Range<usize>,
    pub outputs: Range<usize>,
    pub vectors: Mat<f64>,
}

/// An operator, its vectors, and their outputs.
pub(crate) type Block<'m> = (usize, MatRef<'m, f64>, Range<usize>);

impl Mixed {
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        let width = self.outputs.len();
        self.operators.clone().enumerate().map(move |(k, operator)| {
            (operator, self.vectors.subcols(k * width, width), self.outputs.clone())
        })
    }
}

/// An entry of the matrix, and which of some distinct numbers, the sources, it holds.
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

/// Some entries of all operators.
pub(crate) struct Entries {
    pub slots: Vec<Slot>,
    pub(super) sources: usize,
    /// The sources of each operator in turn.
    pub(super) numbers: Buffer<f64>,
}

impl Entries {
    /// One row per operator, one column per source.
    pub fn by_source(&self) -> MatRef<'_, f64> {
        view(&self.numbers, self.sources, self.numbers.len() / self.sources).transpose()
    }
}
