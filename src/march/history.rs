//! The past's part in each step's equation, whichever path computes it.

use super::blocks::{SkeletonHistory, SkeletonWeights};
use super::spectra::{FftHistory, Spectra};
use crate::algebra::add_scaled;
use crate::error::Result;
use crate::solution::Stats;

/// The weights `W_n` for `n ≥ 1`, with the growth taken out.
pub(super) enum Lagged {
    Fft(Spectra),
    Skeleton(Box<SkeletonWeights>),
}

/// The growth factor `P`: its weights, and the inverse of the first one.
pub(super) struct Factor {
    pub spectra: Spectra,
    pub inverse: Vec<f64>,
}

enum Path<'p> {
    Fft(FftHistory<'p>),
    Skeleton(SkeletonHistory<'p>),
}

/// Step `n` reads `W_0·G + F - f + influence = 0`.
///
/// With a growth factor the equation marched is `(K·P)·G + P·(F - f) = 0`, whose step `n`, divided
/// by `P_0`, has that same form.
pub(super) struct Past<'p> {
    path: Path<'p>,
    factor: Option<(FftHistory<'p>, &'p [f64])>,
    drift: f64,
    count: usize,
    buffers: [Vec<f64>; 2],
}

impl<'p> Past<'p> {
    pub fn new(lagged: &'p Lagged, factor: Option<&'p Factor>, drift: f64, size: usize) -> Self {
        let path = match lagged {
            Lagged::Fft(spectra) => Path::Fft(FftHistory::new(spectra)),
            Lagged::Skeleton(weights) => Path::Skeleton(SkeletonHistory::new(weights)),
        };
        let factor = factor.map(|factor| (FftHistory::new(&factor.spectra), &factor.inverse[..]));
        Self { path, factor, drift, count: 0, buffers: [vec![0.0; size], vec![0.0; size]] }
    }

    /// See [`SkeletonHistory::overlook_cut`].
    pub fn overlook_cut(&mut self, initial: f64, peak: impl FnOnce() -> f64) {
        if let Path::Skeleton(history) = &mut self.path {
            history.overlook_cut(initial, peak);
        }
    }

    /// The history itself, if it is by FFT and nothing is scaled on the way.
    pub fn bare_fft(&mut self) -> Option<&mut FftHistory<'p>> {
        match &mut self.path {
            Path::Fft(history) if self.factor.is_none() && self.drift == 0.0 => Some(history),
            _ => None,
        }
    }

    /// Whether [`Self::push`] looks at `F - f`.
    pub fn needs_rest(&self) -> bool {
        self.factor.is_some()
    }

    #[inline]
    pub fn influence(&mut self, out: &mut [f64], stats: &mut Stats) {
        match &self.path {
            Path::Fft(history) => history.influence(out, stats),
            Path::Skeleton(history) => history.influence(out),
        }
        if let Some((history, inverse)) = &self.factor {
            let (sum, m) = (&mut self.buffers[0], inverse.len().isqrt());
            history.influence(sum, &mut Stats::default());
            add_scaled(sum, 1.0, out);
            out.fill(0.0);
            let d = out.len() / m;
            for (out, row) in out.chunks_exact_mut(d).zip(inverse.chunks_exact(m)) {
                row.iter()
                    .zip(sum.chunks_exact(d))
                    .for_each(|(&weight, stage)| add_scaled(out, weight, stage));
            }
        }
        if self.drift > 0.0 {
            let scale = (self.drift * self.count as f64).exp();
            out.iter_mut().for_each(|out| *out *= scale);
        }
    }

    /// Records a step's `G`, and its `F - f`.
    #[inline]
    pub fn push(&mut self, integrand: &[f64], rest: &[f64], stats: &mut Stats) -> Result<()> {
        let mut values = [integrand, rest];
        if self.drift > 0.0 {
            let scale = (-self.drift * self.count as f64).exp();
            for (buffer, values) in self.buffers.iter_mut().zip(values) {
                buffer.iter_mut().zip(values).for_each(|(scaled, value)| *scaled = value * scale);
            }
            values = [&self.buffers[0], &self.buffers[1]];
        }
        self.count += 1;
        if let Some((history, _)) = &mut self.factor {
            history.push(values[1], &mut Stats::default());
        }
        match &mut self.path {
            Path::Fft(history) => history.push(values[0], stats),
            Path::Skeleton(history) => history.push(values[0], stats)?,
        }
        Ok(())
    }
}
