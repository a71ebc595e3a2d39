//! Convolution quadrature of a Prony series, as a recursion.
//!
//! Each term is the method's solution of `y' = -rate·y + g`. With a state `x` of a few numbers per term,
//!
//! ```text
//! h_n = Re Σ C·x_n,      x_(n+1) = x_n + (E·x_n + B·g_n).
//! ```
//!
//! Adding increments keeps a slow rate exact, where the factor `1 - rate·τ` would be rounded. With stages `x` is
//! `y`. For a multistep method it holds the extrapolations of the backward differences of `y`.

use super::lanes::Lanes;
use crate::algebra::{ONE, ZERO, small};
use crate::error::{Result, require};
use crate::scheme::{Multistep, RungeKutta, Scheme};
use num_complex::{Complex64, ComplexFloat};

/// The most numbers in a state: the degree of a generating function.
const MOST_STATES: usize = 16;

/// The terms with real weights and rates, or the others.
#[derive(Clone, Default)]
pub(crate) struct Recursion<T> {
    states: usize,
    stages: usize,
    /// Per term `E`, `B` and `C`, by rows.
    matrices: Vec<T>,
}

#[derive(Clone)]
pub(crate) struct Recursions {
    pub(super) terms: Vec<(Complex64, Complex64)>,
    pub real: Recursion<f64>,
    pub complex: Recursion<Complex64>,
    /// `W_0`, by rows.
    pub(super) first: Vec<f64>,
}

/// `Σ weight·exp(-rate·t)`.
pub(super) fn series_at(terms: &[(Complex64, Complex64)], t: f64) -> Complex64 {
    terms.iter().map(|(weight, rate)| weight * (-rate * t).exp()).sum()
}

/// Whether a term grows more than twentyfold within this `duration`.
pub(super) fn grows(terms: &[(Complex64, Complex64)], duration: f64) -> bool {
    terms.iter().any(|(_, rate)| rate.re * duration < -3.0)
}

impl Recursions {
    /// For the real part of `Σ weight·exp(-rate·t)`.
    pub(super) fn new(scheme: &Scheme, step: f64, terms: Vec<(Complex64, Complex64)>) -> Result<Self> {
        let (stages, states) =
            (scheme.stages(), scheme.multistep().map_or(1, |method| method.polynomials().0.len() - 1));
        let (mut real, mut complex) = (
            Recursion { states, stages, matrices: Vec::new() },
            Recursion { states, stages, matrices: Vec::new() },
        );
        let mut first = vec![0.0; stages * stages];
        for &(weight, rate) in &terms {
            require(-rate.re * step < 0.25, "steps", || {
                format!(
                    "the step {step} is too long for the rate {}; it must be below {}",
                    rate.re,
                    -0.25 / rate.re
                )
            })?;
            let (matrices, own) = match scheme {
                Scheme::Multistep(method) => of_multistep(method, step, weight, rate * step),
                Scheme::RungeKutta(method) => of_stages(method, step, weight, rate * step),
            };
            first.iter_mut().zip(own).for_each(|(sum, own)| *sum += own.re);
            match rate.im {
                0.0 => real.matrices.extend(matrices.iter().map(|entry| entry.re)),
                _ => complex.matrices.extend(matrices),
            }
        }
        Ok(Self { terms, real, complex, first })
    }

    pub fn stages(&self) -> usize {
        self.real.stages
    }

    /// The recursion at rest for one unknown, if it has one stage, few states and real rates.
    pub fn lanes(&self) -> Option<Lanes> {
        let Recursion { states, stages, ref matrices } = self.real;
        (stages == 1 && states <= 4 && self.complex.matrices.is_empty()).then(|| Lanes::new(states, matrices))
    }

    pub fn count(&self) -> usize {
        self.terms.len()
    }

    /// The first so many weights, as the response to a pulse in each stage.
    pub(super) fn weights(&self, lags: usize) -> Vec<f64> {
        let m = self.real.stages;
        let (mut real, mut complex) = (self.real.rest(m), self.complex.rest(m));
        let mut pulse = Vec::from_iter((0..m * m).map(|pair| f64::from(pair / m == pair % m)));
        let mut weights = self.first.clone();
        weights.resize(lags * m * m, 0.0);
        for weight in weights.chunks_exact_mut(m * m).skip(1) {
            self.real.advance(&mut real, &pulse, weight);
            self.complex.advance(&mut complex, &pulse, weight);
            pulse.fill(0.0);
        }
        weights
    }
}

/// The matrices of one term, and its `W_0`. In powers of the backward difference, `δ = a/b` and `(a + z·b)·v = τ·g`, `y = b·v`.
fn of_multistep(
    method: &Multistep,
    step: f64,
    weight: Complex64,
    z: Complex64,
) -> (Vec<Complex64>, Vec<Complex64>) {
    let (a, b) = method.polynomials();
    let (p, [sum_a, sum_b]) = (a.len() - 1, [&a, &b].map(|own| own.iter().sum::<f64>()));
    let inverse = (sum_a + z * sum_b).finv();
    let change = |k: usize, j: usize| f64::from(j > k) - (p - k) as f64 * (a[j] + z * b[j]) * inverse;
    let changes = (0..p * p).map(|entry| change(entry / p, entry % p));
    let inputs = (0..p).map(|k| (p - k) as f64 * step * inverse);
    let outputs = (0..p).map(|k| weight * (b[k] * sum_a - a[k] * sum_b) * inverse);
    (changes.chain(inputs).chain(outputs).collect(), vec![weight * step * sum_b * inverse])
}

/// The stages are `(I + zA)⁻¹·(1·y + τA·g)`.
fn of_stages(
    method: &RungeKutta,
    step: f64,
    weight: Complex64,
    z: Complex64,
) -> (Vec<Complex64>, Vec<Complex64>) {
    let (a, b, m) = (method.matrix(), method.weights(), method.weights().len());
    let mut lu = Vec::from_iter((0..m * m).map(|k| f64::from(k / m == k % m) + z * a[(k / m, k % m)]));
    let mut pivots = vec![0; m];
    small::factor(&mut lu, &mut pivots);
    // The inverse, by columns.
    let mut inverse = Vec::from_iter((0..m * m).map(|k| if k / m == k % m { ONE } else { ZERO }));
    inverse.chunks_exact_mut(m).for_each(|column| small::solve(&lu, &pivots, column));
    let weighed = |j: usize| (0..m).map(|i| b[i] * inverse[j * m + i]).sum::<Complex64>();
    let change = -z * (0..m).map(weighed).sum::<Complex64>();
    let outputs = (0..m).map(|i| weight * (0..m).map(|j| inverse[j * m + i]).sum::<Complex64>());
    let first =
        |k: usize| weight * step * (0..m).map(|l| inverse[l * m + k / m] * a[(l, k % m)]).sum::<Complex64>();
    (
        [change].into_iter().chain((0..m).map(|j| step * weighed(j))).chain(outputs).collect(),
        (0..m * m).map(first).collect(),
    )
}

impl<T: ComplexFloat<Real = f64> + From<f64> + std::ops::Mul<f64, Output = T>> Recursion<T> {
    /// The states before the first step, for so many `columns`.
    pub fn rest(&self, columns: usize) -> Vec<T> {
        let terms = self.matrices.len() / (self.states * (self.states + 2 * self.stages));
        vec![0.0.into(); terms * columns * self.states]
    }

    /// Takes the `data` of one step, stage after stage, and adds the next step's sums to `next`.
    #[inline]
    pub fn advance(&self, states: &mut [T], data: &[f64], next: &mut [f64]) {
        // With the sizes known, the compiler unrolls the loops.
        match (self.states, self.stages) {
            _ if states.is_empty() => {}
            (1, 1) => self.advance_sized::<1>(1, 1, states, data, next),
            (2, 1) => self.advance_sized::<2>(2, 1, states, data, next),
            (3, 1) => self.advance_sized::<3>(3, 1, states, data, next),
            (1, m) => self.advance_sized::<1>(1, m, states, data, next),
            (p, _) => self.advance_sized::<MOST_STATES>(p, 1, states, data, next),
        }
    }

    #[inline(always)]
    fn advance_sized<const ROOM: usize>(
        &self,
        p: usize,
        m: usize,
        states: &mut [T],
        data: &[f64],
        next: &mut [f64],
    ) {
        let (columns, mut states) = (data.len() / m, states.chunks_exact_mut(p));
        for matrices in self.matrices.chunks_exact(p * (p + 2 * m)) {
            let (changes, (inputs, outputs)) = (&matrices[..p * p], matrices[p * p..].split_at(p * m));
            for (column, x) in (0..columns).zip(&mut states) {
                let mut new = [<T as From<f64>>::from(0.0); ROOM];
                for k in 0..p {
                    let own = (1..p).fold(changes[k * p] * x[0], |sum, j| sum + changes[k * p + j] * x[j]);
                    new[k] = x[k]
                        + (0..m).fold(own, |sum, j| sum + inputs[k * m + j] * data[j * columns + column]);
                }
                x.copy_from_slice(&new[..p]);
                for i in 0..m {
                    let sum =
                        (1..p).fold(outputs[i * p] * new[0], |sum, k| sum + outputs[i * p + k] * new[k]);
                    next[i * columns + column] += sum.re();
                }
            }
        }
    }
}
