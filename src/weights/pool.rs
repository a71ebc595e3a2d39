//! The evaluations that an adaptive table has to choose from. They may outlast one run, and serve the next of a refinement.

use super::operators::Span;
use crate::kernel::{Balance, Batch, Evaluator, Kernel, Probe, Sketched, Value};
use crate::plan::Purpose;
use crate::plan::sampling::{Sample, SearchProgress};
use num_complex::Complex64;
use std::any::Any;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Runs whose lengths differ by less than this factor feel the same frequencies.
const LIKE_DURATION: f64 = 1.2;

/// A handle to a pool.
#[derive(Clone, Default)]
pub(crate) struct SharedPool(Arc<Mutex<Pool>>);

#[derive(Default)]
pub(super) struct Pool {
    /// The purpose and the length of the runs that it outlasts.
    lasts_for: Option<(Purpose, f64)>,
    pub recalled: Option<Recalled>,
    pub samples: Vec<Sample>,
    pub probes: Vec<Probe>,
    held: Vec<Held>,
    pub span: Option<Span>,
    pub progress: SearchProgress,
    /// The values that have resolved the kernel in the latest run, if they have.
    pub resolved_with: usize,
    /// Whether the kernel has taken the most nodes that are worth trying.
    pub is_futile: bool,
}

enum Held {
    Nothing,
    /// It is absent if another rank has it.
    Value(Option<Arc<Value>>),
    /// As this value of the span.
    Spanned(usize),
}

/// The part of a survey that does not depend on the step.
pub(super) struct Recalled {
    pub evaluator: Evaluator,
    pub balance: Option<Arc<Balance>>,
    pub probes: Vec<(Complex64, Probe)>,
    pub low_value: Option<Arc<Value>>,
    pub pattern: Option<Value>,
    pub noise: f64,
}

impl SharedPool {
    /// For all runs with this `purpose` and about this `duration`.
    pub fn lasting(purpose: Purpose, duration: f64) -> Self {
        Self(Arc::new(Pool { lasts_for: Some((purpose, duration)), ..Pool::default() }.into()))
    }

    /// The one that the `kernel` carries for such a run, or else a new one.
    pub(super) fn of(kernel: &dyn Kernel, purpose: Purpose, duration: f64) -> Self {
        let suits = |(served, length): (Purpose, f64)| {
            served == purpose && (length / duration).max(duration / length) < LIKE_DURATION
        };
        let carried = kernel.carried().and_then(<dyn Any>::downcast_ref::<Self>);
        carried.filter(|pool| pool.lock().lasts_for.is_some_and(suits)).cloned().unwrap_or_default()
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Pool> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pool {
    pub fn lasts(&self) -> bool {
        self.lasts_for.is_some()
    }

    /// The values at hand.
    pub fn held(&self) -> usize {
        self.samples.iter().filter(|sample| sample.is_held).count()
    }

    /// Notes an evaluation whose value is gone, unless its frequency is known.
    pub fn add_test(&mut self, s: Complex64, (probe, sketch): Sketched) {
        if self.samples.iter().all(|sample| sample.s != s) {
            self.push(s, (probe, sketch), Held::Nothing);
        }
    }

    /// Notes one whose `value` this rank or another has.
    pub fn add_value(&mut self, s: Complex64, seen: Sketched, value: Option<Value>) {
        self.push(s, seen, Held::Value(value.map(Arc::new)));
    }

    fn push(&mut self, s: Complex64, (probe, sketch): Sketched, held: Held) {
        self.samples.push(Sample { s, sketch, is_held: !matches!(held, Held::Nothing) });
        self.probes.push(probe);
        self.held.push(held);
    }

    /// Those of the `nodes` in a `range` whose values are held as they came, each with its sample.
    pub fn held_among(&self, nodes: &[Complex64], range: Range<usize>) -> Vec<(usize, usize)> {
        let bits = |s: Complex64| [s.re, s.im].map(f64::to_bits);
        let held = (0..self.samples.len()).filter(|&k| matches!(self.held[k], Held::Value(_)));
        let places = BTreeMap::from_iter(held.map(|k| (bits(self.samples[k].s), k)));
        let range = if places.is_empty() { 0..0 } else { range };
        range.filter_map(|node| Some((node, *places.get(&bits(nodes[node]))?))).collect()
    }

    /// That of a `sample`, with these `rows`, as the `node` of a table. It is given up unless a later run may need it.
    pub fn lend(&mut self, sample: usize, node: usize, rows: Range<usize>) -> Batch {
        let value = match &self.held[sample] {
            Held::Value(value) if self.lasts() && !self.is_futile => value.clone(),
            _ => self.take(sample),
        };
        Batch { round: node..node + 1, first: node, values: Vec::from_iter(value.map(Value::unshared)), rows }
    }

    fn take(&mut self, sample: usize) -> Option<Arc<Value>> {
        self.samples[sample].is_held = false;
        if let Held::Value(value) = std::mem::replace(&mut self.held[sample], Held::Nothing) {
            value
        } else {
            None
        }
    }

    /// The next value that is held as it came, which is to become the `index`-th of the span.
    pub fn next_for_span(&mut self, index: usize, rows: Range<usize>) -> Option<(usize, Batch)> {
        let sample = self.held.iter().position(|held| matches!(held, Held::Value(_)))?;
        let values = Vec::from_iter(self.take(sample).map(Value::unshared));
        (self.held[sample], self.samples[sample].is_held) = (Held::Spanned(index), true);
        Some((sample, Batch { round: 0..1, first: 0, values, rows }))
    }

    /// Where these `samples` are in the span.
    pub fn places_in_span(&self, samples: &[usize]) -> Vec<usize> {
        let place = |&k: &usize| if let Held::Spanned(place) = self.held[k] { Some(place) } else { None };
        samples.iter().filter_map(place).collect()
    }

    /// Frees all values but those at the `nodes`, unless a later run may need them.
    pub fn release(&mut self, nodes: &[Complex64]) {
        if self.lasts() && !self.is_futile {
            return;
        }
        self.span = None;
        for k in 0..self.samples.len() {
            if matches!(self.held[k], Held::Spanned(_)) || !nodes.contains(&self.samples[k].s) {
                self.take(k);
            }
        }
    }
}
