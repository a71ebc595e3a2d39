//! A kernel that keeps its evaluations through all runs of a refinement. A `K(s)` keeps them in the pool of its adaptive
//! table, and a function of time is asked only once for each time. A singularity that it shows is declared for it.

use crate::error::{CallbackError, Result};
use crate::kernel::{Batched, Formula, InTime, Kernel, Law, Properties, TimeSource, Value};
use crate::plan::Purpose;
use crate::weights::SharedPool;
use crate::weights::in_time::observed_singularity;
use num_complex::Complex64;
use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// The most entries that are remembered.
const MOST_ENTRIES: usize = 1 << 20;
/// What a value takes in the map besides, in entries.
const OVERHEAD: usize = 8;

#[derive(Default)]
struct Store {
    /// By the bits of their time, and their entries in all.
    values: Mutex<(HashMap<u64, Value>, usize)>,
    saved: Arc<AtomicUsize>,
}

/// A copy, with its size in entries.
fn copy(value: &Value) -> Option<(Value, usize)> {
    Some(match value {
        Value::Scalar(scalar) => (Value::Scalar(*scalar), 0),
        Value::Diagonal(diagonal) => (Value::Diagonal(diagonal.clone()), diagonal.len()),
        Value::Dense(matrix) if matrix.nrows() * matrix.ncols() < MOST_ENTRIES => {
            (Value::Dense(matrix.clone()), matrix.nrows() * matrix.ncols())
        }
        Value::Sparse(matrix) if matrix.val().len() < MOST_ENTRIES => {
            (Value::Sparse(matrix.clone()), 2 * matrix.val().len())
        }
        _ => return None,
    })
}

impl Store {
    fn fetch(&self, times: &[f64], function: &Batched<f64>) -> Result<Vec<Value>, CallbackError> {
        let (values, entries) = &mut *self.values.lock().unwrap_or_else(PoisonError::into_inner);
        let known = Vec::from_iter(times.iter().map(|t| Some(copy(values.get(&t.to_bits())?)?.0)));
        let new =
            Vec::from_iter(times.iter().zip(&known).filter_map(|(&t, value)| value.is_none().then_some(t)));
        let made = if new.is_empty() { Vec::new() } else { function(&new)? };
        self.saved.fetch_add(times.len() - new.len(), Relaxed);
        for (t, value) in new.iter().zip(&made) {
            if let Some((value, size)) = (*entries < MOST_ENTRIES).then(|| copy(value)).flatten() {
                *entries += OVERHEAD + size;
                values.insert(t.to_bits(), value);
            }
        }
        let mut made = made.into_iter();
        Ok(known.into_iter().filter_map(|value| value.or_else(|| made.next())).collect())
    }
}

pub(crate) struct Remembered<'k> {
    kernel: &'k dyn Kernel,
    formula: Option<Formula>,
    properties: Properties,
    /// The evaluations that looked for a singularity.
    probes: usize,
    saved: Arc<AtomicUsize>,
    pool: SharedPool,
}

impl<'k> Remembered<'k> {
    /// For runs of this `purpose` and `duration`.
    pub fn new(kernel: &'k dyn Kernel, purpose: Purpose, duration: f64) -> Result<Self> {
        let (mut formula, mut properties) = (kernel.formula(), kernel.properties());
        let (mut probes, saved) = (0, Arc::<AtomicUsize>::default());
        // A law that stands in several terms has one store.
        let mut replaced = Vec::<[Law; 2]>::new();
        for law in formula.iter_mut().flat_map(Formula::laws_mut) {
            if let Some([_, new]) = replaced.iter().find(|[old, _]| old.is_same(law)) {
                *law = new.clone();
                continue;
            }
            let old = law.clone();
            let Law::InTime(InTime { source, singularity }) = &mut *law else { continue };
            if *singularity == 0.0 {
                *singularity = observed_singularity(source, duration, &mut probes)?;
            }
            properties = properties.fractional(*singularity + 1.0);
            if let TimeSource::Function(function) = source {
                let (given, store) = (function.clone(), Store { saved: saved.clone(), ..Store::default() });
                *function = Arc::new(move |times: &[f64]| store.fetch(times, &*given));
            }
            replaced.push([old, law.clone()]);
        }
        Ok(Self { kernel, formula, properties, probes, saved, pool: SharedPool::lasting(purpose, duration) })
    }

    /// The evaluations that were made, where the runs have `counted` so many.
    pub fn evaluations(&self, counted: usize) -> usize {
        (counted + self.probes).saturating_sub(self.saved.load(Relaxed))
    }
}

impl Kernel for Remembered<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.kernel.evaluate(s)
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(self.kernel)
    }

    fn properties(&self) -> Properties {
        self.properties
    }

    fn formula(&self) -> Option<Formula> {
        self.formula.clone()
    }

    fn carried(&self) -> Option<&dyn Any> {
        Some(&self.pool)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::ready::{Power, TimeDomain};

    #[test]
    fn a_function_in_two_terms_is_probed_once_and_asked_once_for_each_time() {
        static CALLS: AtomicUsize = AtomicUsize::new(0);
        let root = TimeDomain::new(|t| {
            CALLS.fetch_add(1, Relaxed);
            t.sqrt()
        });
        let kernel = root * (Power::new(1.0) + 1.0);
        let remembered = Remembered::new(&kernel, Purpose::March, 1.0).unwrap();
        for law in remembered.formula().unwrap().laws_mut() {
            let Law::InTime(InTime { source: TimeSource::Function(function), singularity }) = law else {
                panic!()
            };
            assert_eq!((function(&[0.25, 1.0]).unwrap()[0].largest_entry(), *singularity), (0.5, 0.5));
        }
        assert_eq!([CALLS.load(Relaxed), remembered.evaluations(4)], [remembered.probes + 2; 2]);
    }
}
