//! The factors of a sparse Jacobian `W_0·G' + F'`.
//!
//! With the slopes of one stage in place of each, the stages decouple as those of `W_0` do, into the matrices
//!
//! ```text
//! K(z/τ)·G' + F'.
//! ```

use super::diagonal::Diagonal;
use super::slopes::Slopes;
use super::system::System;
use crate::algebra::{ONE, peak};
use crate::error::{Error, Result};
use crate::kernel::Value;
use faer::sparse::{SparseColMat, Triplet};
use num_complex::Complex64;

pub(crate) struct SparseFactors {
    pub block: Diagonal,
    /// The largest sum of a row's sizes.
    pub norm: f64,
}

impl SparseFactors {
    /// For a `W_0` that [is sparse](Diagonal::is_sparse).
    pub fn new(system: System<'_>, integrand: &Slopes, reaction: &Slopes) -> Result<Self> {
        let (width, (inner_share, outer_share)) = (system.block.width, system.shares());
        let first = system.block.size / width / 2 * width;
        let of_stage = |slopes: &Slopes| {
            let own = slopes.iter().filter(|(i, ..)| (first..first + width).contains(i));
            Vec::from_iter(own.map(|(i, j, value)| (i - first, j - first, value)))
        };
        let (inner, outer, mut norm) = (of_stage(integrand), of_stage(reaction), 0f64);
        let block = system.block.map_modes(|kernel| {
            let columns = Columns::of(kernel, width);
            let mut entries = Vec::from_iter(
                outer.iter().map(|&(i, j, value)| Triplet::new(i, j, ONE * outer_share * value)),
            );
            for &(k, j, slope) in &inner {
                entries.extend(
                    columns
                        .column(k)
                        .iter()
                        .map(|&(i, _, weight)| Triplet::new(i, j, weight * inner_share * slope)),
                );
            }
            let mut sums = vec![0.0; width];
            entries.iter().for_each(|entry| sums[entry.row] += entry.val.l1_norm());
            norm = norm.max(peak(&sums));
            let matrix = SparseColMat::try_new_from_triplets(width, width, &entries);
            matrix.map(Value::from).map_err(|error| Error::invalid("Jacobian", error.to_string()))
        })?;
        Ok(Self { block, norm })
    }
}

/// The entries of a value, column after column.
struct Columns {
    entries: Vec<(usize, usize, Complex64)>,
    starts: Vec<usize>,
}

impl Columns {
    fn of(value: &Value, width: usize) -> Self {
        let (mut entries, mut starts) = (Vec::new(), vec![0; width + 1]);
        value.for_each_entry(width, |i, j, entry| {
            entries.push((i, j, entry));
            starts[j + 1] += 1;
        });
        (0..width).for_each(|j| starts[j + 1] += starts[j]);
        Self { entries, starts }
    }

    fn column(&self, j: usize) -> &[(usize, usize, Complex64)] {
        &self.entries[self.starts[j]..self.starts[j + 1]]
    }
}
