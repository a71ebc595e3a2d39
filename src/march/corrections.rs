//! Lubich's starting corrections.
//!
//! The first values of the integrand are fitted by `Σ c_γ·n^γ`, and each step adds `Σ c_γ` times
//! the error that the quadrature makes for `n^γ` there. That makes it exact for these powers.

use super::diagonal::Diagonal;
use super::equation::Hint;
use super::moments::Moments;
use super::prepared::Core;
use crate::algebra::add_scaled;
use crate::error::{Error, Result};
use crate::kernel::Value;
use crate::solution::Stats;
use faer::sparse::{SparseColMat, Triplet};
use nalgebra::DMatrix;
use num_complex::Complex64;

/// The fit may amplify rounding, and the powers that it leaves out, by this much.
const MAX_CONDITION: f64 = 1e7;

pub(super) struct Lubich {
    dimension: usize,
    /// Rising. With an anchor, the first is 0 and is not fitted.
    exponents: Vec<f64>,
    /// The integrand at `t = 0`, where it is known and the constant is among the powers.
    anchor: Option<Vec<f64>>,
    /// From the values at steps `1, 2, …` to the fitted coefficients.
    fitting: DMatrix<f64>,
    /// Whether `u(0)` is unknown, and should follow from the fit.
    extrapolates: bool,
    moments: Moments,
    /// One vector per exponent; empty until the first steps are solved.
    coefficients: Vec<f64>,
}

impl Lubich {
    pub fn new(
        core: &Core<'_>,
        hint: &Hint,
        mut wanted: Vec<f64>,
        initial: Option<Vec<f64>>,
        stats: &mut Stats,
    ) -> Result<Self> {
        wanted.sort_by(f64::total_cmp);
        let has_constant = wanted.first() == Some(&0.0);
        let extrapolates = has_constant && initial.is_none();
        let anchor = initial.filter(|_| has_constant);
        wanted.retain(|&exponent| exponent > 0.0 || anchor.is_none());
        let (fitted, fitting) = well_conditioned(&wanted, core.settings.steps);
        let exponents: Vec<f64> = anchor.iter().map(|_| 0.0).chain(fitted).collect();
        log::debug!("starting corrections for the exponents {exponents:?}");
        let moments = match hint {
            Hint::Caputo(orders) => Moments::of_powers(core, orders, &exponents)?,
            _ => Moments::of_kernel(core, &exponents, stats)?,
        };
        let mut lubich = Self {
            dimension: core.dimension(),
            exponents,
            anchor,
            fitting,
            extrapolates,
            moments,
            coefficients: Vec::new(),
        };
        if lubich.fitting.is_empty() {
            lubich.fit(&[]);
        }
        Ok(lubich)
    }

    #[inline]
    pub fn pending_steps(&self) -> usize {
        if self.coefficients.is_empty() { self.fitting.nrows() } else { 0 }
    }

    /// The block `B` and right-hand side `r` of the first steps, which read `B·G + F = r`. The fit
    /// is exact there, so the corrected quadrature is the exact convolution of the powers.
    pub fn first_equations(&self, f: &[f64], step: f64) -> Result<(Diagonal, Vec<f64>)> {
        let (d, steps) = (self.dimension, self.fitting.nrows());
        let (skipped, anchored) = (self.exponents.len() - steps, self.coefficients_of(&vec![0.0; f.len()]));
        let (mut triplets, mut rhs) = (Vec::new(), f.to_vec());
        for (n, slot) in (0..steps).flat_map(|n| self.moments.slots.iter().map(move |slot| (n, slot))) {
            let (row, col) = (n * d + slot.row as usize, slot.col as usize);
            let moment = |k: usize| self.moments.exact(n + 1, k, slot);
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
        self.coefficients = self.coefficients_of(integrand);
    }

    /// The constant term of the fit to `u`, if nothing better is known about `u(0)`.
    pub fn extrapolate(&self, u: &[f64]) -> Option<Vec<f64>> {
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
        for (k, coefficients) in self.coefficients.chunks_exact(self.dimension).enumerate() {
            for slot in &self.moments.slots {
                out[slot.row as usize] += self.moments.error(step, k, slot) * coefficients[slot.col as usize];
            }
        }
    }
}

/// The exponents, lowest first, that keep the fit well conditioned, and the inverse of their
/// Vandermonde matrix. A power that is left out is nearly a combination of those kept.
fn well_conditioned(wanted: &[f64], most: usize) -> (Vec<f64>, DMatrix<f64>) {
    let (mut kept, mut fitting) = (Vec::new(), DMatrix::zeros(0, 0));
    for &exponent in wanted {
        let trial = [&kept[..], &[exponent]].concat();
        let powers = DMatrix::from_fn(trial.len(), trial.len(), |j, k| ((j + 1) as f64).powf(trial[k]));
        let inverse = powers
            .clone()
            .lu()
            .try_inverse()
            .filter(|inverse| (powers.abs() * inverse.abs()).max() < MAX_CONDITION);
        if let (Some(inverse), true) = (inverse, kept.len() < most.min(super::moments::FIRST_STEPS)) {
            (kept, fitting) = (trial, inverse);
        }
    }
    (kept, fitting)
}
