//! The layers and the local terms together, as dense matrices or on shells.

use super::local::{Local, Terms, for_each_entry};
use super::mean::Conservation;
use crate::bem::operators::dense::{Share, of_rows};
use crate::bem::operators::table::Table;
use crate::bem::shells::{Entries, Shells};
use crate::faer::sparse::{SparseColMat, Triplet};
use crate::kernels::{Family, Sum};
use crate::{CallbackError, Complex64, Error, Kernel, Properties, Ranks, Value};
use std::ops::Range;
use std::sync::Arc;

pub(super) struct Dense<'a> {
    pub table: Arc<Table>,
    pub local: &'a Local,
    pub conservation: Option<Conservation<'a>>,
}

impl Dense<'_> {
    fn values(&self, share: Option<&Share>, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let rows = share.map_or(0..self.table.form.shape().0, |share| share.rows.clone());
        let at_rest = || self.table.matrices(share, &[Complex64::ZERO]).swap_remove(0);
        let correction =
            self.conservation.as_ref().map(|conservation| conservation.correction(share, at_rest));
        let with_walls = |(mut matrix, &s): (crate::faer::Mat<Complex64>, _)| {
            correction.iter().for_each(|correct| correct(&mut matrix));
            for_each_entry(&self.local.terms, s, |i, j, entry| {
                if rows.contains(&i) {
                    matrix[(i - rows.start, j)] += entry;
                }
            })?;
            Ok(Value::Dense(matrix))
        };
        self.table.matrices(share, frequencies).into_iter().zip(frequencies).map(with_walls).collect()
    }
}

impl Kernel for Dense<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.evaluate_many(&[s]).swap_remove(0)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.values(None, frequencies)
    }

    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        of_rows(rows, ranks, |share, frequencies| self.values(Some(share), frequencies))
    }

    fn properties(&self) -> Properties {
        let noise =
            self.local.terms.iter().map(|term| term.0.properties().declared_noise()).fold(0.0, f64::max);
        // W grows as V decays, so no one factor levels both.
        let mut declared = self.table.properties().growth(0.0).noise(noise);
        if self.local.is_instant {
            declared = declared.memory(self.table.memory());
        }
        if self.local.is_linear() { declared.symmetric() } else { declared }
    }
}

/// A sum whose values know their local terms, so that one preconditioner serves all of them.
pub(super) struct OnShells {
    sum: Sum,
    shells: Shells,
    terms: Terms,
    /// Of one copy.
    unknowns: usize,
}

impl OnShells {
    /// With so many `copies` of both along the diagonal.
    pub fn new(shells: Shells, terms: Terms, copies: usize) -> Result<Self, Error> {
        let (unknowns, shells) = (shells.shape().0, shells.copied(copies));
        let (mut sum, n) = (Sum::new().family(shells.clone()), shells.shape().0);
        for (scalar, triplets) in &terms {
            let copy = |first: usize| {
                triplets.iter().map(move |&(i, j, entry)| Triplet::new(first + i, first + j, entry))
            };
            let triplets = Vec::from_iter((0..n).step_by(unknowns).flat_map(copy));
            let matrix = SparseColMat::<usize, f64>::try_new_from_triplets(n, n, &triplets);
            sum = sum.term(
                Shared(scalar.clone()),
                matrix.map_err(|error| Error::invalid("walls", error.to_string()))?,
            );
        }
        Ok(Self { sum, shells, terms, unknowns })
    }
}

impl Kernel for OnShells {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        let mut entries: Entries = vec![Vec::new(); self.unknowns];
        for_each_entry(&self.terms, s, |i, j, entry| {
            match entries[i].iter_mut().find(|known| known.0 == j) {
                Some(known) => known.1 += entry,
                None => entries[i].push((j, entry)),
            }
        })?;
        Ok(Value::operator(self.shells.value(s, entries)))
    }

    /// In turn, as each value has its own use for the threads.
    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        frequencies.iter().map(|&s| self.evaluate(s)).collect()
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(&self.sum)
    }
}

struct Shared(Arc<dyn Kernel + Send>);

impl Kernel for Shared {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.0.evaluate(s)
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(&*self.0)
    }
}
