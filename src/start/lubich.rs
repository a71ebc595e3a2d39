//! Lubich's starting corrections.
//!
//! The first values of the integrand are fitted by `Σ c_γ·n^γ`, and each step adds `Σ c_γ` times
//! the error that the quadrature makes for `n^γ` there. That makes it exact for these powers:
//!
//! ```text
//! Σ_j W_(n-j)·G_j + Σ_γ ((K(∂t)·(t/τ)^γ)(t_n) - Σ_j W_(n-j)·j^γ)·c_γ.
//! ```
//!
//! Source: Lubich, *Discretized fractional calculus*.

use super::moments::{FIRST_STEPS, Moments};
use crate::algebra::{add_scaled, peak};
use crate::error::{Error, Result};
use crate::kernel::Value;
use crate::newton::Diagonal;
use crate::plan::Stats;
use crate::weights::Job;
use faer::sparse::{SparseColMat, Triplet};
use nalgebra::DMatrix;
use num_complex::Complex64;

/// The fit may amplify rounding, and the powers that it leaves out, by this much.
const MAX_CONDITION: f64 = 1e7;
/// The error for `n^γ` is a difference of numbers as large as `N^γ`. Beyond this it is all rounding,
/// and the power is too small at the first steps to matter.
const MAX_POWER: f64 = 1e12;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    Unfitted,
    Fitted,
    /// The step after the fitted ones has been held against the fit.
    Tested,
}

pub(crate) struct Lubich {
    dimension: usize,
    /// Where the values of a step lie, in steps from its start. Those of a multistep method lie at its end.
    offsets: Vec<f64>,
    has_stages: bool,
    /// Rising. With an anchor, the first is 0 and is not fitted.
    pub(crate) exponents: Vec<f64>,
    /// The integrand at `t = 0`, where it is known and the constant is among the powers.
    anchor: Option<Vec<f64>>,
    /// From the values at steps `1, 2, …` to the fitted coefficients.
    fitting: DMatrix<f64>,
    /// Whether `u(0)` is unknown, and should follow from the fit.
    extrapolates: bool,
    /// Whether the test may undo the first steps, and so must come with them.
    on_trial: bool,
    moments: Moments,
    pub(crate) stage: Stage,
    /// One vector per exponent; empty until the first steps are solved.
    coefficients: Vec<f64>,
    /// The integrand at the fitted steps and at the next, and how far the fit misses it there.
    values: Vec<f64>,
    pub(crate) misfit: Vec<f64>,
    /// What any [pulses](super::pulses) add to the integrand, and `W_0` times that.
    pulses: Vec<[Vec<f64>; 2]>,
}

impl Lubich {
    /// `initial` is the integrand at `t = 0`, if that is known.
    pub fn new(
        job: Job<'_>,
        dimension: usize,
        wanted: Vec<f64>,
        initial: Option<Vec<f64>>,
        moments: impl FnOnce(&[f64]) -> Result<Moments>,
    ) -> Result<Self> {
        let lubich = Self::if_possible(job, dimension, wanted, initial, |kept| moments(kept).map(Some))?;
        Ok(lubich.expect("its moments were given"))
    }

    /// The same, if there are `moments`.
    pub(crate) fn if_possible(
        Job { settings, scheme, .. }: Job<'_>,
        dimension: usize,
        mut wanted: Vec<f64>,
        initial: Option<Vec<f64>>,
        moments: impl FnOnce(&[f64]) -> Result<Option<Moments>>,
    ) -> Result<Option<Self>> {
        wanted.sort_by(f64::total_cmp);
        let (has_constant, on_trial) = (wanted.first() == Some(&0.0), settings.start.is_automatic());
        let extrapolates = has_constant && initial.is_none();
        let anchor = initial.filter(|_| has_constant);
        wanted.retain(|&exponent| {
            (exponent > 0.0 || anchor.is_none()) && (settings.steps as f64).powf(exponent) <= MAX_POWER
        });
        let offsets = if scheme.multistep().is_some() { vec![1.0] } else { scheme.offsets().to_vec() };
        let (fitted, fitting) = well_conditioned(&wanted, &offsets, settings.steps - usize::from(on_trial));
        let exponents: Vec<f64> = anchor.iter().map(|_| 0.0).chain(fitted).collect();
        log::debug!("starting corrections for the exponents {exponents:?}");
        let Some(moments) = moments(&exponents)? else { return Ok(None) };
        let mut lubich = Self {
            dimension,
            offsets,
            has_stages: scheme.multistep().is_none(),
            moments,
            exponents,
            anchor,
            fitting,
            extrapolates,
            on_trial,
            stage: Stage::Unfitted,
            coefficients: Vec::new(),
            values: Vec::new(),
            misfit: Vec::new(),
            pulses: Vec::new(),
        };
        if lubich.fitting.is_empty() {
            lubich.fit(&[]);
        }
        Ok(Some(lubich))
    }

    pub fn fitted_steps(&self) -> usize {
        self.fitting.nrows() / self.offsets.len()
    }

    #[inline]
    pub(crate) fn pending_steps(&self) -> usize {
        match self.stage {
            Stage::Unfitted => self.fitted_steps() + usize::from(self.on_trial),
            Stage::Fitted => 1,
            Stage::Tested => 0,
        }
    }

    /// The block `B` and right-hand side `r` of the first steps, which read `B·G + F = r`. The fit
    /// is exact there, so the corrected quadrature is the exact convolution of the powers.
    pub(crate) fn first_equations(&self, f: &[f64], step: f64) -> Result<(Diagonal, Vec<f64>)> {
        let (d, steps) = (self.dimension, self.fitting.nrows());
        let (skipped, anchored) = (self.exponents.len() - steps, self.coefficients_of(&vec![0.0; f.len()]));
        let (mut triplets, mut rhs) = (Vec::new(), f.to_vec());
        for (n, (slot, factor)) in
            (0..steps).flat_map(|n| self.moments.slots.iter().map(move |slot| (n, slot)))
        {
            let (row, col) = (n * d + slot.row as usize, slot.col as usize);
            let moment = |k: usize| factor * self.moments.exact(n + 1, k, slot);
            rhs[row] -= (0..self.exponents.len()).map(|k| moment(k) * anchored[k * d + col]).sum::<f64>();
            for j in 0..steps {
                let entry: f64 = (0..steps).map(|k| moment(skipped + k) * self.fitting[(k, j)]).sum();
                triplets.push(Triplet::new(row, j * d + col, Complex64::from(entry)));
            }
        }
        let matrix = SparseColMat::try_new_from_triplets(f.len(), f.len(), &triplets);
        let matrix = matrix
            .map_err(|_| Error::invalid("exponents", "their coupled first steps do not fit in memory"))?;
        Ok((Diagonal::of_matrix(Value::Sparse(Box::new(matrix)), f.len(), step.recip())?, rhs))
    }

    /// Fixes the coefficients from the integrand at the first steps.
    pub fn fit(&mut self, integrand: &[f64]) {
        (self.coefficients, self.values) = (self.coefficients_of(integrand), integrand.to_vec());
        self.stage = Stage::Fitted;
    }

    /// Holds the fit against the integrand at the next step.
    pub(crate) fn test(&mut self, integrand: &[f64]) {
        let n = self.fitted_steps() as f64 + self.offsets[self.offsets.len() - 1];
        let integrand = &integrand[integrand.len() - self.dimension..];
        self.misfit = integrand.to_vec();
        for (coefficients, &exponent) in self.coefficients.chunks_exact(self.dimension).zip(&self.exponents) {
            add_scaled(&mut self.misfit, -n.powf(exponent), coefficients);
        }
        self.values.extend(integrand);
        self.stage = Stage::Tested;
    }

    /// After the fit.
    pub(crate) fn prepare_pulses(&mut self, diagonal: &Diagonal, stats: &mut Stats) -> Result<()> {
        for (_, pulse) in self.fitted_pulses() {
            let mut image = vec![0.0; self.dimension];
            diagonal.apply(&pulse, &mut image, stats)?;
            self.pulses.push([pulse, image]);
        }
        Ok(())
    }

    /// What any pulses add to the integrand, each with its step.
    pub fn fitted_pulses(&self) -> Vec<(usize, Vec<f64>)> {
        let Some(pulses) = &self.moments.pulses else { return Vec::new() };
        let of_step = |(j, step): (usize, usize)| {
            let mut pulse = vec![0.0; self.dimension];
            let powers = pulses.heights.iter().zip(self.coefficients.chunks_exact(self.dimension));
            powers.for_each(|(heights, coefficients)| add_scaled(&mut pulse, heights[j], coefficients));
            (step, pulse)
        };
        pulses.steps.clone().enumerate().map(of_step).collect()
    }

    #[inline]
    pub(crate) fn pulse(&self, step: usize) -> Option<&[Vec<f64>; 2]> {
        self.pulses.get(step.checked_sub(self.moments.pulses.as_ref()?.steps.start)?)
    }

    /// The first step after all pulses.
    pub(crate) fn end_of_pulses(&self) -> usize {
        self.moments.pulses.as_ref().map_or(0, |pulses| pulses.steps.end)
    }

    /// The largest integrand from `t = 0` to the tested step, and the one at that step.
    fn sizes(&self) -> (f64, f64) {
        let initial = self.anchor.as_deref().map_or(0.0, peak);
        (initial.max(peak(&self.values)), peak(&self.values[self.values.len() - self.dimension..]))
    }

    pub(crate) fn fits_roughly(&self) -> bool {
        // Beside the value at t = 0, any fit to what is left after a layer would look close.
        peak(&self.misfit) <= 0.02 * self.sizes().0.min(2.0 * peak(&self.values))
    }

    /// Whether the integrand is not simply rising from zero, where a poor fit is harmless.
    pub(crate) fn starts_off_zero(&self) -> bool {
        self.values.get(..self.dimension).is_some_and(|first| peak(first) > 0.3 * self.sizes().1)
    }

    /// Whether the integrand falls off faster than the powers can follow.
    pub(crate) fn misses_layer(&self) -> bool {
        let (largest, last) = self.sizes();
        peak(&self.misfit) > 0.1 * largest && last < largest
    }

    /// For integer exponents, in a run of `steps`. The differences of a smooth function shrink with
    /// their order, and those of `t^γ` hardly do. The misfit is the highest of them.
    pub(crate) fn finds_polynomial(&self, steps: usize) -> bool {
        let (mut differences, mut expected) = (self.values.clone(), 0f64);
        for order in 0..self.fitted_steps() {
            // The differences of one order may vanish by chance.
            expected = (0.2 * expected).max(0.2 * peak(&differences) * f64::from(order > 0));
            differences =
                differences[self.dimension..].iter().zip(&differences).map(|(b, a)| b - a).collect();
        }
        let harmless = (steps as f64).powi(1 - self.exponents.len() as i32).max(1e-9) * self.sizes().0;
        peak(&self.misfit) <= expected.max(harmless)
    }

    /// `n^power` less its fit, as exponents with their coefficients.
    pub(crate) fn remainder(&self, power: f64) -> Vec<(f64, f64)> {
        let values: Vec<f64> = (1..=self.fitted_steps()).map(|n| (n as f64).powf(power)).collect();
        let coefficients =
            self.fitting.row_iter().map(|row| -row.iter().zip(&values).map(|(a, b)| a * b).sum::<f64>());
        let fitted = &self.exponents[self.exponents.len() - values.len()..];
        fitted.iter().copied().zip(coefficients).chain([(power, 1.0)]).collect()
    }

    /// The fit's coefficient of each power in one component.
    pub(crate) fn coefficients_at(&self, component: usize) -> impl Iterator<Item = f64> {
        self.coefficients.iter().skip(component).step_by(self.dimension).copied()
    }

    /// The constant term of the fit to `u`, if nothing better is known about `u(0)`.
    pub(crate) fn extrapolate(&self, u: &[f64]) -> Option<Vec<f64>> {
        self.extrapolates.then(|| self.coefficients_of(u)[..self.dimension].to_vec())
    }

    fn coefficients_of(&self, values: &[f64]) -> Vec<f64> {
        let mut coefficients = self.anchor.clone().unwrap_or_default();
        let mut excess = values.to_vec();
        excess.iter_mut().zip(coefficients.iter().cycle()).for_each(|(excess, anchor)| *excess -= anchor);
        for row in self.fitting.row_iter() {
            let mut sum = vec![0.0; self.dimension];
            row.iter()
                .zip(excess.chunks_exact(self.dimension))
                .for_each(|(&weight, value)| add_scaled(&mut sum, weight, value));
            coefficients.extend(sum);
        }
        coefficients
    }

    #[inline]
    pub fn add_correction(&self, step: usize, out: &mut [f64]) {
        if self.moments.pulses.as_ref().is_some_and(|pulses| step > pulses.corrected) {
            return;
        }
        let (m, first) = (self.offsets.len(), step * self.offsets.len() + usize::from(self.has_stages));
        let rows = if m == 1 { out.len() } else { out.len() / m };
        for stage in 0..m {
            for (k, coefficients) in self.coefficients.chunks_exact(self.dimension).enumerate() {
                for (slot, factor) in &self.moments.slots {
                    let error = factor * self.moments.error(first + stage, k, slot);
                    out[stage * rows + slot.row as usize] += error * coefficients[slot.col as usize];
                }
            }
        }
    }
}

/// The exponents, lowest first, that keep the fit well conditioned, and the inverse of their
/// Vandermonde matrix. A power that is left out is nearly a combination of those kept.
/// They fill whole steps, of which there are at `most` so many.
fn well_conditioned(wanted: &[f64], offsets: &[f64], most: usize) -> (Vec<f64>, DMatrix<f64>) {
    let (mut kept, mut best, m) = (Vec::new(), (Vec::new(), DMatrix::zeros(0, 0)), offsets.len());
    let position = |j: usize| (j / m) as f64 + offsets[j % m];
    for &exponent in wanted {
        let trial = [&kept[..], &[exponent]].concat();
        let powers = DMatrix::from_fn(trial.len(), trial.len(), |j, k| position(j).powf(trial[k]));
        let inverse = powers
            .clone()
            .lu()
            .try_inverse()
            .filter(|inverse| (powers.abs() * inverse.abs()).max() < MAX_CONDITION);
        if let (Some(inverse), true) = (inverse, kept.len() < (most * m).min(FIRST_STEPS)) {
            kept = trial;
            if kept.len().is_multiple_of(m) {
                best = (kept.clone(), inverse);
            }
        }
    }
    best
}
