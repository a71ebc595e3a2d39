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

use super::convolution::Convolution;
use super::decision::Corrections;
use super::exponents::are_whole;
use super::moments::{FIRST_STEPS, Moments};
use super::pulses::Pulses;
use crate::algebra::{add_scaled, peak};
use crate::error::{Error, Result};
use crate::kernel::{Inverted, Value};
use crate::newton::Diagonal;
use crate::plan::{Budget, Stats};
use crate::weights::{Job, unless_it_fails};
use faer::sparse::{SparseColMat, Triplet};
use nalgebra::DMatrix;
use num_complex::Complex64;

/// The fit may amplify rounding, and the powers that it leaves out, by this much.
pub(crate) const MAX_CONDITION: f64 = 1e7;
/// The error for `n^γ` is a difference of numbers as large as `N^γ`. Beyond this it is all rounding,
/// and the power is too small at the first steps to matter.
const MAX_POWER: f64 = 1e12;
/// Shares of the integrand: a misfit below the first does less harm than no fit, and one above the second is a layer.
const CLOSE_MISFIT: f64 = 0.02;
const LAYER_MISFIT: f64 = 0.1;
/// A power that the fit lacks falsifies its highest coefficient by up to so many times the misfit.
const MISFIT_GAIN: f64 = 100.0;
/// A misfit below this share is the error of the solves.
const NOISE: f64 = 1e-9;
/// Each difference of a function that the steps resolve is below this share of the one before.
const SMOOTH_RATIO: f64 = 0.2;
/// The first difference of such a function is at most so many times the later ones of its order. That of `t^γ` is more.
const EVEN_RATIO: f64 = 1.35;
/// An integrand that rises from zero begins below this share of its value at the tested step.
const RISING: f64 = 0.3;

pub(crate) struct Lubich {
    dimension: usize,
    /// Where the values of a step lie, in steps from its start. Those of a multistep method lie at its end.
    offsets: Vec<f64>,
    has_stages: bool,
    /// Rising. With an anchor, the first is 0 and is not fitted.
    pub exponents: Vec<f64>,
    /// The integrand at `t = 0`, where it is known and the constant is among the powers.
    anchor: Option<Vec<f64>>,
    /// From the values at steps `1, 2, …` to the fitted coefficients.
    fitting: DMatrix<f64>,
    /// Whether `u(0)` is unknown, and should follow from the fit.
    extrapolates: bool,
    moments: Moments,
    /// The last step that gains anything.
    last_step: usize,
    /// One vector per exponent, once the first steps are solved.
    pub coefficients: Vec<f64>,
    /// The integrand at the fitted steps and at the next, and how far the fit misses it there.
    values: Vec<f64>,
    pub misfit: Vec<f64>,
}

impl Lubich {
    /// `initial` is the integrand at `t = 0`, if that is known.
    pub fn new(
        convolution: Convolution<'_>,
        corrections: &Corrections,
        initial: Option<&[f64]>,
        stats: &mut Stats,
    ) -> Result<Self> {
        let (Job { settings, scheme, .. }, mut wanted) = (convolution.job, corrections.exponents.clone());
        wanted.sort_by(f64::total_cmp);
        let has_constant = wanted.first() == Some(&0.0);
        let anchor = initial.filter(|_| has_constant && corrections.is_anchored).map(<[f64]>::to_vec);
        wanted.retain(|&exponent| {
            (exponent > 0.0 || anchor.is_none()) && (settings.steps as f64).powf(exponent) <= MAX_POWER
        });
        let has_stages = scheme.multistep().is_none();
        let offsets = if has_stages { scheme.offsets().to_vec() } else { vec![1.0] };
        // A trial needs a step for its test.
        let room = settings.steps - usize::from(settings.start.is_automatic());
        let (fitted, fitting) = well_conditioned(&wanted, &offsets, room);
        let exponents: Vec<f64> = anchor.iter().map(|_| 0.0).chain(fitted).collect();
        log::debug!("starting corrections for the exponents {exponents:?}");
        Ok(Self {
            dimension: initial.map_or(convolution.evaluator.outline.form.cols, <[f64]>::len),
            offsets,
            has_stages,
            moments: Moments::new(convolution, corrections, &exponents, stats)?,
            last_step: corrections.end.filter(|_| !corrections.levels_off).unwrap_or(usize::MAX),
            exponents,
            anchor,
            fitting,
            extrapolates: has_constant && initial.is_none(),
            coefficients: Vec::new(),
            values: Vec::new(),
            misfit: Vec::new(),
        })
    }

    /// For the data of `K(∂t)·u = f`, which begin at `initial`. There are none if `K⁻¹` cannot be formed, or has a pole
    /// right of the axis.
    pub fn of_inverse(
        convolution: Convolution<'_>,
        corrections: &Corrections,
        initial: &[f64],
        stats: &mut Stats,
    ) -> Result<Option<Self>> {
        let Job { settings, kernel, .. } = convolution.job;
        let kernel = &Inverted::new(kernel, &settings.resources.ranks);
        let inverse = Convolution { job: Job { kernel, ..convolution.job }, ..convolution };
        // Each step adds up what the weights before it have aliased.
        let least = Budget::least_tolerance(convolution.evaluator.outline.properties.noise);
        let allowed = (settings.tol / settings.steps as f64).max(least);
        let lubich = unless_it_fails(Self::new(inverse, corrections, Some(initial), stats))?;
        Ok(lubich.filter(|lubich| lubich.moments.misfit < allowed))
    }

    pub fn fitted_steps(&self) -> usize {
        self.fitting.nrows() / self.offsets.len()
    }

    /// The block `B` and right-hand side `r` of the first steps, which read `B·G + F = r`. The fit
    /// is exact there, so the corrected quadrature is the exact convolution of the powers.
    pub fn first_equations(&self, f: &[f64], step: f64) -> Result<(Diagonal, Vec<f64>)> {
        let (d, steps) = (self.dimension, self.fitting.nrows());
        let (skipped, anchored) = (self.exponents.len() - steps, self.coefficients_of(&vec![0.0; f.len()]));
        let (mut triplets, mut rhs) = (Vec::new(), f.to_vec());
        for (n, (slot, factor)) in
            (0..steps).flat_map(|n| self.moments.slots.iter().map(move |slot| (n, slot)))
        {
            let (row, col) = (n * d + slot.row as usize, slot.col as usize);
            let moment = |k: usize| factor * self.moments.of(slot, k).0[n + 1];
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

    /// Fixes the coefficients, from the integrand from the first step on. Returns the pulses that go with them.
    pub fn fit(&mut self, integrand: &[f64]) -> Pulses {
        self.values = integrand[..self.dimension * self.fitting.nrows()].to_vec();
        self.coefficients = self.coefficients_of(&self.values);
        self.moments.pulses.clone()
    }

    /// Holds the fit against the `integrand` at the next step.
    pub fn test(&mut self, integrand: &[f64]) {
        let (d, n) = (self.dimension, self.fitted_steps() as f64 + self.offsets[self.offsets.len() - 1]);
        let value = &integrand[integrand.len() - d..];
        self.values.extend(value);
        self.misfit =
            combination(self.exponents.iter().map(|&exponent| -n.powf(exponent)), &self.coefficients, d);
        add_scaled(&mut self.misfit, 1.0, value);
    }

    #[inline]
    pub fn add_correction(&self, step: usize, out: &mut [f64]) {
        if step > self.last_step {
            return;
        }
        let (m, first) = (self.offsets.len(), step * self.offsets.len() + usize::from(self.has_stages));
        let rows = if m == 1 { out.len() } else { out.len() / m };
        for stage in 0..m {
            for (k, coefficients) in self.coefficients.chunks_exact(self.dimension).enumerate() {
                for (slot, factor) in &self.moments.slots {
                    let error = factor * continued(&self.moments.of(slot, k).1, first + stage);
                    out[stage * rows + slot.row as usize] += error * coefficients[slot.col as usize];
                }
            }
        }
    }

    /// The constant term of the fit to `u`, if nothing better is known about `u(0)`.
    pub fn extrapolate(&self, u: &[f64]) -> Option<Vec<f64>> {
        self.extrapolates.then(|| self.coefficients_of(u)[..self.dimension].to_vec())
    }

    pub fn is_fractional(&self) -> bool {
        !are_whole(&self.exponents)
    }

    /// Whether the test bears the powers out.
    pub fn suits(&self) -> bool {
        // Beside the value at t = 0, any fit to what is left after a layer would look close.
        peak(&self.misfit) <= CLOSE_MISFIT * self.largest().min(2.0 * peak(&self.values))
    }

    /// The same for an equation of the first kind, with these `data` from the first step on. It inverts the corrections, so
    /// a false coefficient of the highest power stays in the solution for all its steps.
    pub fn suits_first_kind(&self, data: &[f64], steps: usize) -> bool {
        let (d, misfit, steps) = (self.dimension, peak(&self.misfit), steps as f64);
        let order = self.exponents.iter().filter(|exponent| exponent.fract() == 0.0).count();
        if !self.is_fractional() {
            // The differences of a smooth function shrink with their order, and those of `t^γ` hardly do. The misfit is the
            // highest of them, and those of one order may vanish by chance.
            let lower = (1..order).map(|order| peak(&differences(&self.values, d, order)));
            let expected = lower.fold(0.0, |expected, size| SMOOTH_RATIO * size.max(expected));
            return misfit <= expected.max(steps.powi(1 - order as i32).max(NOISE) * self.largest());
        }
        let lasting = peak(&self.coefficients[self.coefficients.len() - d..]).min(MISFIT_GAIN * misfit);
        let is_smooth = |values: &[f64]| {
            let differences = differences(values, d, order.max(3) - 1);
            differences
                .split_at_checked(d)
                .is_some_and(|(first, later)| peak(first) <= EVEN_RATIO * peak(later))
        };
        // The powers are those of a smooth solution, and of smooth data that rise from zero.
        let are_right =
            !self.has_stages && (is_smooth(&self.values) || is_smooth(&[&vec![0.0; d], data].concat()));
        self.suits() && (lasting * steps <= self.largest() || are_right)
    }

    /// Whether the integrand is not simply rising from zero, where a poor fit is harmless.
    pub fn starts_off_zero(&self) -> bool {
        self.values.get(..self.dimension).is_some_and(|first| peak(first) > RISING * self.latest())
    }

    /// Whether the integrand falls off faster than the powers can follow.
    pub fn misses_layer(&self) -> bool {
        peak(&self.misfit) > LAYER_MISFIT * self.largest() && self.latest() < self.largest()
    }

    /// The largest integrand from `t = 0` to the tested step.
    fn largest(&self) -> f64 {
        self.anchor.as_deref().map_or(0.0, peak).max(peak(&self.values))
    }

    fn latest(&self) -> f64 {
        peak(&self.values[self.values.len() - self.dimension..])
    }

    /// `n^power` less its fit, as exponents with their coefficients.
    pub fn remainder(&self, power: f64) -> Vec<(f64, f64)> {
        let values: Vec<f64> = (1..=self.fitted_steps()).map(|n| (n as f64).powf(power)).collect();
        let coefficients =
            self.fitting.row_iter().map(|row| -row.iter().zip(&values).map(|(a, b)| a * b).sum::<f64>());
        let fitted = &self.exponents[self.exponents.len() - values.len()..];
        fitted.iter().copied().zip(coefficients).chain([(power, 1.0)]).collect()
    }

    /// The fit's coefficient of each power in one component.
    pub fn coefficients_at(&self, component: usize) -> impl Iterator<Item = f64> {
        self.coefficients.iter().skip(component).step_by(self.dimension).copied()
    }

    fn coefficients_of(&self, values: &[f64]) -> Vec<f64> {
        let mut coefficients = self.anchor.clone().unwrap_or_default();
        let mut excess = values.to_vec();
        excess.iter_mut().zip(coefficients.iter().cycle()).for_each(|(excess, anchor)| *excess -= anchor);
        for row in self.fitting.row_iter() {
            coefficients.extend(combination(row.iter().copied(), &excess, self.dimension));
        }
        coefficients
    }
}

/// Those of this `order`, of `values` with `d` entries each.
fn differences(values: &[f64], d: usize, order: usize) -> Vec<f64> {
    (0..order)
        .fold(values.to_vec(), |values, _| values.iter().skip(d).zip(&values).map(|(b, a)| b - a).collect())
}

/// Of `vectors` with `d` entries each.
fn combination(weights: impl Iterator<Item = f64>, vectors: &[f64], d: usize) -> Vec<f64> {
    let mut sum = vec![0.0; d];
    weights.zip(vectors.chunks_exact(d)).for_each(|(weight, vector)| add_scaled(&mut sum, weight, vector));
    sum
}

/// Entry `n` of the `errors`. Past their end they level off, with no jump or kink.
#[inline]
fn continued(errors: &[f64], n: usize) -> f64 {
    errors.get(n).copied().unwrap_or_else(|| {
        let end = errors.len() - 1;
        // Over two steps, since the errors of an undamped method alternate.
        let slope = 0.5 * (errors[end] - errors[end - 2]);
        errors[end] + slope * end as f64 * (1.0 - end as f64 / n as f64)
    })
}

/// The exponents, lowest first, that keep the fit well conditioned, and the inverse of their
/// Vandermonde matrix. A power that is left out is nearly a combination of those kept.
/// They fill whole steps, of which there are at `most` so many.
fn well_conditioned(wanted: &[f64], offsets: &[f64], most: usize) -> (Vec<f64>, DMatrix<f64>) {
    let (mut kept, mut best, m) = (Vec::new(), (Vec::new(), DMatrix::zeros(0, 0)), offsets.len());
    let position = |j: usize| (j / m) as f64 + offsets[j % m];
    for &exponent in wanted {
        if kept.len() == (most * m).min(FIRST_STEPS) {
            break;
        }
        let trial = [&kept[..], &[exponent]].concat();
        let powers = DMatrix::from_fn(trial.len(), trial.len(), |j, k| position(j).powf(trial[k]));
        let inverse = powers.clone().lu().try_inverse();
        if let Some(inverse) = inverse.filter(|inverse| (powers.abs() * inverse.abs()).max() < MAX_CONDITION)
        {
            kept = trial;
            if kept.len().is_multiple_of(m) {
                best = (kept.clone(), inverse);
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fit_skips_a_power_that_it_cannot_tell_apart_and_fills_whole_steps() {
        let (kept, fitting) = well_conditioned(&[0.5, 0.5 + 1e-9, 1.0, 1.5], &[0.25, 1.0], 10);
        assert_eq!(kept, [0.5, 1.0]);
        // 3·√n - n at n = 1/4 and 1.
        let coefficients = fitting * nalgebra::DVector::from_vec(vec![1.25, 2.0]);
        assert!((coefficients[0] - 3.0).abs() < 1e-13 && (coefficients[1] + 1.0).abs() < 1e-13);
    }
}
