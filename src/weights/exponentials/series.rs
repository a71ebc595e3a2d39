//! One sum of exponentials, and what it has to serve.

use super::matrix::Matrix;
use crate::algebra::SLACK;
use crate::weights::in_time::Curve;
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::sync::Arc;

/// Filters that share their poles. With `y_k' = pole_k·y_k + v`, each gives `direct·v + Re Σ weight_k·y_k`.
#[derive(Clone, Default)]
pub(crate) struct Series {
    /// Whether poles and weights are pairs of a real and an imaginary part.
    pub is_complex: bool,
    pub poles: Vec<f64>,
    pub filters: Vec<Filter>,
    /// For a kernel in time, what each filter convolves with. It then has no poles.
    pub curves: Vec<Curve>,
}

impl Series {
    /// Of one of its filters, at the frequency `s`.
    pub fn value(&self, filter: &Filter, s: Complex64) -> Complex64 {
        let sum: Complex64 = if self.is_complex {
            let terms = cast_slice::<_, Complex64>(&self.poles)
                .iter()
                .zip(cast_slice::<_, Complex64>(&filter.weights));
            terms.map(|(pole, weight)| 0.5 * (weight / (s - pole) + weight.conj() / (s - pole.conj()))).sum()
        } else {
            self.poles.iter().zip(&filter.weights).map(|(pole, weight)| weight / (s - pole)).sum()
        };
        sum + filter.direct
    }
}

#[derive(Clone)]
pub(crate) struct Filter {
    pub weights: Vec<f64>,
    pub direct: f64,
    pub matrix: Arc<Matrix>,
}

/// The run that a series must be accurate for.
///
/// The series of *level* `ℓ` serves the steps down to `duration/10^ℓ`. It has the poles of the level before, and then
/// faster ones. Those that it leaves out follow their input at once, and so are part of `direct`.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub duration: f64,
    /// Relative to `K(s)`.
    pub error: f64,
}

impl Target {
    pub fn level(&self, step: f64) -> usize {
        (self.duration.log10() - step.log10() - SLACK).ceil().max(1.0) as usize
    }

    pub(super) fn digits(&self) -> f64 {
        -self.error.ln()
    }
}
