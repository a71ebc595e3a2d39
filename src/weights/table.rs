//! The table: the kernel's values at all nodes, as real and imaginary parts.

use super::{Glimpses, Setup, Store};
use crate::error::Result;
use crate::kernel::{Kernel, Kind, Value};
use crate::scheme::Scheme;
use crate::settings::{Phase, Settings};
use faer::{Mat, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Large values are requested this many per thread, so that a kernel can share work among them.
pub(super) const BATCH_PER_THREAD: usize = 2;

pub(crate) enum Table {
    Entries(Store),
    Operators(OperatorTable),
}

/// The user's own operators, with their frequencies and growth factors.
pub(crate) struct OperatorTable {
    operators: Vec<(Value, Complex64, Complex64)>,
    serial: bool,
}

/// The scale of a table, with the growth taken out.
#[derive(Clone, Copy)]
pub(crate) struct Levels {
    /// The largest Frobenius norm.
    pub size: f64,
    /// The absolute error on the contour.
    pub error: f64,
}

impl Table {
    /// Room for the table. `examples` give the sparsity pattern.
    pub fn empty(setup: &Setup, examples: &[Value]) -> Self {
        let Setup { evaluator, design, .. } = setup;
        match evaluator.form.kind {
            Kind::Operator => {
                Self::Operators(OperatorTable { operators: Vec::new(), serial: evaluator.properties.serial })
            }
            _ => Self::Entries(Store::new(evaluator, examples, design.planes())),
        }
    }

    /// Evaluates and checks the table. If a factor against the kernel's decay would gain within
    /// `gains`, that becomes the design's growth factor.
    pub fn fill(
        mut self,
        setup: &mut Setup,
        settings: &Settings,
        scheme: &Scheme,
        kernel: &dyn Kernel,
        gains: Range<f64>,
    ) -> Result<(Self, Levels)> {
        let Setup { evaluator, design, .. } = &*setup;
        let (nodes, growth) = (&design.rule.nodes, design.growth);
        let mut glimpses = Glimpses::default();
        log::info!("evaluating the kernel at {} frequencies", nodes.len());
        settings.report(Phase::Evaluating, 0, nodes.len())?;
        evaluator.stream(
            kernel,
            (nodes, 0..nodes.len()),
            evaluator.batch(BATCH_PER_THREAD),
            |first, values| {
                let done = first + values.len();
                glimpses.record(setup, &values)?;
                match &mut self {
                    Self::Entries(store) => {
                        store.write(first, &values, &nodes[first..], |s| growth.factor(s))?
                    }
                    Self::Operators(table) => table.operators.extend(
                        values
                            .into_iter()
                            .zip(&nodes[first..])
                            .map(|(value, &s)| (value, s, growth.factor(s))),
                    ),
                }
                settings.report(Phase::Evaluating, done, nodes.len())
            },
        )?;
        if let Some(growth) = glimpses.decay(setup, gains) {
            log::debug!("the kernel decays; taking out (1 + s/{:.3e})^{}", growth.corner, growth.exponent);
            let factors: Vec<Complex64> = nodes.iter().map(|&s| growth.factor(s)).collect();
            glimpses.rescale(&factors);
            match &mut self {
                Self::Entries(store) => store.rescale(&factors),
                Self::Operators(table) => {
                    table.operators.iter_mut().zip(factors).for_each(|(operator, factor)| operator.2 = factor)
                }
            }
            setup.design.growth = growth;
        }
        let (error, weights) = glimpses.verify(setup, settings, scheme, kernel)?;
        if let (Self::Entries(store), Kind::Scalar) = (&mut self, setup.evaluator.form.kind) {
            store.scalar_weights = weights;
        }
        Ok((self, Levels { size: glimpses.largest(), error }))
    }

    /// The bytes of a table with entries, and of the values on their way into it.
    pub fn bytes(evaluator: &crate::kernel::Evaluator, planes: usize) -> f64 {
        let passing = 16.0 * evaluator.entries as f64 * evaluator.batch(BATCH_PER_THREAD) as f64;
        8.0 * Store::sources(evaluator) * planes as f64 + passing
    }

    /// Every real matrix of the table times `x`, one after the other.
    pub fn images(&self, x: MatRef<'_, f64>) -> Result<Vec<f64>> {
        match self {
            Self::Entries(store) => Ok(store.images(0..store.planes, x)),
            Self::Operators(table) => table.images(x),
        }
    }
}

impl OperatorTable {
    pub fn len(&self) -> usize {
        self.operators.len()
    }

    pub fn images(&self, x: MatRef<'_, f64>) -> Result<Vec<f64>> {
        let x = Mat::from_fn(x.nrows(), x.ncols(), |i, j| Complex64::from(x[(i, j)]));
        let size = self.operators[0].0.shape().0 * x.ncols();
        let mut images = vec![0.0; 2 * size * self.len()];
        let jobs = self.operators.iter().zip(images.chunks_exact_mut(2 * size));
        let results = crate::algebra::map_all(
            jobs,
            if self.serial { 0 } else { usize::MAX },
            |((value, s, factor), out)| {
                let image = value.times(*s, x.as_ref())?;
                for (k, entry) in (0..x.ncols()).flat_map(|j| image.col_as_slice(j)).enumerate() {
                    let scaled = entry * factor;
                    (out[k], out[size + k]) = (scaled.re, scaled.im);
                }
                Ok(())
            },
        );
        results.into_iter().collect::<Result<()>>().map(|()| images)
    }
}
