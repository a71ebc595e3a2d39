//! A kernel whose functions of time are asked only once for each time, in all runs of a refinement. A `K(s)` gains nothing
//! from this, since the nodes of its table move with the step. A singularity that it shows is declared for it.

use crate::error::{CallbackError, Result};
use crate::kernel::{Batched, Formula, Kernel, Node, Properties, Summands, Value};
use crate::runtime::ranks::Ranks;
use crate::weights::in_time::observed_singularity;
use num_complex::Complex64;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// The most entries that are remembered.
const MOST_ENTRIES: usize = 1 << 20;

#[derive(Default)]
struct Store {
    /// By the bits of their time, and their entries in all.
    values: Mutex<(HashMap<u64, Value>, usize)>,
    saved: Arc<AtomicUsize>,
}

/// A copy, with its size in entries.
fn copy(value: &Value) -> Option<(Value, usize)> {
    Some(match value {
        Value::Scalar(own) => (Value::Scalar(*own), 8),
        Value::Diagonal(own) => (Value::Diagonal(own.clone()), 8 + own.len()),
        Value::Dense(own) if own.nrows() * own.ncols() < MOST_ENTRIES => {
            (Value::Dense(own.clone()), 8 + own.nrows() * own.ncols())
        }
        Value::Sparse(own) if own.val().len() < MOST_ENTRIES => {
            (Value::Sparse(own.clone()), 8 + 2 * own.val().len())
        }
        _ => return None,
    })
}

impl Store {
    fn fetch(&self, times: &[f64], function: &Batched<f64>) -> Result<Vec<Value>, CallbackError> {
        let (values, entries) = &mut *self.values.lock().unwrap_or_else(PoisonError::into_inner);
        let known = Vec::from_iter(times.iter().map(|t| values.get(&t.to_bits()).and_then(copy)));
        let new = Vec::from_iter(times.iter().zip(&known).filter(|own| own.1.is_none()).map(|own| *own.0));
        let made = if new.is_empty() { Vec::new() } else { function(&new)? };
        self.saved.fetch_add(times.len() - new.len(), Relaxed);
        for (t, value) in new.iter().zip(&made) {
            if let Some((value, size)) = (*entries < MOST_ENTRIES).then(|| copy(value)).flatten() {
                *entries += size;
                values.insert(t.to_bits(), value);
            }
        }
        let mut made = made.into_iter();
        Ok(known.into_iter().filter_map(|own| own.map(|own| own.0).or_else(|| made.next())).collect())
    }
}

pub(crate) struct Remembered<'k> {
    kernel: &'k dyn Kernel,
    formula: Option<Formula>,
    properties: Properties,
    /// The evaluations that looked for a singularity.
    probes: usize,
    saved: Arc<AtomicUsize>,
}

impl<'k> Remembered<'k> {
    /// For a run of this `duration`.
    pub fn new(kernel: &'k dyn Kernel, duration: f64) -> Result<Self> {
        let mut own =
            Self { kernel, formula: None, properties: kernel.properties(), probes: 0, saved: Arc::default() };
        own.formula = kernel.formula().map(|formula| own.remembering(&formula, duration)).transpose()?;
        Ok(own)
    }

    /// The evaluations that were made, where the runs have `counted` so many.
    pub fn evaluations(&self, counted: usize) -> usize {
        (counted + self.probes).saturating_sub(self.saved.load(Relaxed))
    }

    /// The same `formula`, with a store and a singularity for each function of time.
    fn remembering(&mut self, formula: &Formula, duration: f64) -> Result<Formula> {
        let mut singularity = |declared: f64| {
            let own = if declared == 0.0 {
                observed_singularity(&formula.0, duration, &mut self.probes)?
            } else {
                declared
            };
            self.properties = self.properties.fractional(own + 1.0);
            Result::<f64>::Ok(own)
        };
        let node = match &*formula.0 {
            Node::Function(function, declared) => {
                let singularity = singularity(*declared)?;
                let (function, store) =
                    (function.clone(), Store { saved: self.saved.clone(), ..Store::default() });
                Node::Function(
                    Arc::new(move |times: &[f64]| store.fetch(times, &*function)) as Arc<Batched<f64>>,
                    singularity,
                )
            }
            Node::Samples(samples, declared) => Node::Samples(samples.clone(), singularity(*declared)?),
            Node::Declared(properties, inner) => {
                Node::Declared(*properties, self.remembering(inner, duration)?)
            }
            Node::Sum(terms) => {
                Node::Sum(terms.iter().map(|term| self.remembering(term, duration)).collect::<Result<_>>()?)
            }
            Node::Product([a, b]) => {
                Node::Product([self.remembering(a, duration)?, self.remembering(b, duration)?])
            }
            _ => return Ok(formula.clone()),
        };
        Ok(node.into())
    }
}

impl Kernel for Remembered<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.kernel.evaluate(s)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.kernel.evaluate_many(frequencies)
    }

    fn properties(&self) -> Properties {
        self.properties
    }

    fn summands(&self) -> Option<&Summands> {
        self.kernel.summands()
    }

    fn formula(&self) -> Option<Formula> {
        self.formula.clone()
    }

    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        self.kernel.rows(rows, ranks)
    }
}
