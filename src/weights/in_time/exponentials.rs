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

use crate::algebra::{ONE, add_scaled};
use crate::error::{Result, require};
use crate::plan::MOST_SHIFT;
use crate::scheme::{Multistep, RungeKutta, Scheme};
use nalgebra::DMatrix;
use num_complex::{Complex64, ComplexFloat};

/// The most numbers in a state, which is the degree of a generating function.
const MOST_STATES: usize = 16;

#[derive(Clone)]
pub(crate) struct Recursions {
    pub(super) terms: Vec<(Complex64, Complex64)>,
    states: usize,
    stages: usize,
    /// `E`, `B` and `C` by rows, for each term with a real rate and for each of the others.
    real: Vec<Vec<f64>>,
    complex: Vec<Vec<Complex64>>,
    /// `W_0` and `W_1`, by rows.
    pub(super) first: Vec<f64>,
    second: Vec<f64>,
}

/// Those of all terms, for one component after the other. They begin at rest.
#[derive(Default)]
pub(crate) struct States {
    real: Vec<f64>,
    complex: Vec<Complex64>,
}

impl Recursions {
    /// For the real part of `Σ weight·exp(-rate·t)`.
    pub(super) fn new(scheme: &Scheme, step: f64, terms: Vec<(Complex64, Complex64)>) -> Result<Self> {
        let (m, p) =
            (scheme.stages(), scheme.multistep().map_or(1, |method| method.polynomials().0.len() - 1));
        let (mut real, mut complex) = (Vec::new(), Vec::new());
        let (mut first, mut second) = (vec![0.0; m * m], vec![0.0; m * m]);
        for &(weight, rate) in &terms {
            require(-rate.re * step < MOST_SHIFT, "steps", || {
                format!(
                    "the step {step} is too long for the rate {}; it must be below {}",
                    rate.re,
                    -MOST_SHIFT / rate.re
                )
            })?;
            let (matrices, direct) = match scheme {
                Scheme::Multistep(method) => of_multistep(method, step, weight, rate * step),
                Scheme::RungeKutta(method) => of_stages(method, step, weight, rate * step),
            };
            let (inputs, outputs) = matrices[p * p..].split_at(p * m);
            for pair in 0..m * m {
                first[pair] += direct[pair].re;
                second[pair] +=
                    (0..p).map(|k| (outputs[pair / m * p + k] * inputs[k * m + pair % m]).re).sum::<f64>();
            }
            match rate.im {
                0.0 => real.push(matrices.iter().map(|entry| entry.re).collect()),
                _ => complex.push(matrices),
            }
        }
        Ok(Self { terms, states: p, stages: m, real, complex, first, second })
    }

    pub fn count(&self) -> usize {
        self.terms.len()
    }

    /// The first so many weights, as the response to a pulse in each stage.
    pub(super) fn weights(&self, lags: usize) -> Vec<f64> {
        let (m, mut states, mut weights) = (self.stages, States::default(), self.first.clone());
        let mut pulse = Vec::from_iter((0..m * m).map(|pair| f64::from(pair / m == pair % m)));
        weights.resize(lags * m * m, 0.0);
        for weight in weights.chunks_exact_mut(m * m).skip(1) {
            self.advance(&mut states, &pulse, weight);
            pulse.fill(0.0);
        }
        weights
    }

    /// Takes the `data` of one step, stage after stage, and writes the `next` step's sums.
    #[inline]
    pub fn advance(&self, states: &mut States, data: &[f64], next: &mut [f64]) {
        // With the sizes known, the compiler unrolls the loops.
        match (self.states, self.stages, data.len()) {
            (1, 1, 1) => self.advance_sized::<1>([1, 1, 1], states, data, next),
            (2, 1, 1) => self.advance_sized::<2>([2, 1, 1], states, data, next),
            (3, 1, 1) => self.advance_sized::<3>([3, 1, 1], states, data, next),
            (4, 1, 1) => self.advance_sized::<4>([4, 1, 1], states, data, next),
            _ => self.advance_any(states, data, next),
        }
    }

    // Inlined, it would make a single unknown pay for its frame.
    #[inline(never)]
    fn advance_any(&self, states: &mut States, data: &[f64], next: &mut [f64]) {
        match (self.states, self.stages) {
            (1, 1) => self.advance_sized::<1>([1, 1, data.len()], states, data, next),
            (2, 1) => self.advance_sized::<2>([2, 1, data.len()], states, data, next),
            (3, 1) => self.advance_sized::<3>([3, 1, data.len()], states, data, next),
            (1, m) => self.advance_sized::<1>([1, m, data.len() / m], states, data, next),
            (p, _) => self.advance_sized::<MOST_STATES>([p, 1, data.len()], states, data, next),
        }
    }

    /// For so many states, stages and components. The newest step acts through `W_1`, so that the next waits for only
    /// one product with it.
    #[inline(always)]
    fn advance_sized<const ROOM: usize>(
        &self,
        sizes @ [_, m, columns]: [usize; 3],
        states: &mut States,
        data: &[f64],
        next: &mut [f64],
    ) {
        let (data, next) = (&data[..m * columns], &mut next[..m * columns]);
        next.fill(0.0);
        advance_terms::<_, ROOM>(&self.real, sizes, &mut states.real, data, next);
        advance_terms::<_, ROOM>(&self.complex, sizes, &mut states.complex, data, next);
        for pair in 0..m * m {
            add_scaled(
                &mut next[pair / m * columns..][..columns],
                self.second[pair],
                &data[pair % m * columns..],
            );
        }
    }
}

/// Takes the `data` into the states of each term, and adds to `next` what the steps before them leave there.
#[inline(always)]
fn advance_terms<T, const ROOM: usize>(
    terms: &[Vec<T>],
    [p, m, columns]: [usize; 3],
    states: &mut Vec<T>,
    data: &[f64],
    next: &mut [f64],
) where
    T: ComplexFloat<Real = f64> + std::ops::Mul<f64, Output = T>,
{
    if states.len() < terms.len() {
        *states = vec![T::zero(); terms.len() * columns * p];
    }
    let inner = |row: &[T], x: &[T]| {
        let mut sum = row[0] * x[0];
        for j in 1..p {
            sum = sum + row[j] * x[j];
        }
        sum
    };
    let mut states = states.chunks_exact_mut(p);
    for matrices in terms {
        let matrices = &matrices[..p * (p + 2 * m)];
        for column in 0..columns {
            let (Some(x), mut free) = (states.next(), [T::zero(); ROOM]) else { return };
            for k in 0..p {
                free[k] = x[k] + inner(&matrices[k * p..], x);
            }
            x.copy_from_slice(&free[..p]);
            for stage in 0..m {
                next[stage * columns + column] += inner(&matrices[p * (p + m + stage)..], &free).re();
                for k in 0..p {
                    x[k] = x[k] + matrices[p * p + k * m + stage] * data[stage * columns + column];
                }
            }
        }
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
    let (p, [sum_a, sum_b]) = (a.len() - 1, [&a, &b].map(|side| side.iter().sum::<f64>()));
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
    let (a, b) = (method.matrix().map(Complex64::from), method.weights());
    let singular = || a.map(|_| Complex64::from(f64::NAN));
    let inverse = (DMatrix::from_diagonal_element(b.len(), b.len(), ONE) + &a * z)
        .try_inverse()
        .unwrap_or_else(singular);
    let weighed =
        inverse.column_iter().map(|column| column.iter().zip(b).map(|(x, b)| x * b).sum::<Complex64>());
    let (change, inputs) = (-z * weighed.clone().sum::<Complex64>(), weighed.map(|sum| step * sum));
    let outputs = inverse.row_iter().map(|row| weight * row.sum());
    let first = (&inverse * &a * (weight * step)).transpose();
    ([change].into_iter().chain(inputs).chain(outputs).collect(), first.as_slice().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::{Contour, Method};

    #[test]
    fn the_recursions_have_the_weights_of_the_transform() {
        let terms = vec![(2.0 * ONE, 5.0 * ONE), (Complex64::new(1.0, 0.5), Complex64::new(0.3, 2.0))];
        let transform =
            |s: Complex64| terms.iter().map(|(w, r)| 0.5 * (w / (s + r) + w.conj() / (s + r.conj()))).sum();
        for method in
            [Method::Bdf1, Method::Bdf2, Method::Bdf3, Method::Bdf5, Method::Trapezoidal, Method::Radau(3)]
        {
            let scheme = Scheme::new(&method, 1.5).unwrap();
            let found = Recursions::new(&scheme, 0.1, terms.clone()).unwrap().weights(8);
            let (contour, mut expected) = (Contour::new(&scheme, 0.1, 32, 0.45, 0.0), vec![0.0; found.len()]);
            let values: Vec<Complex64> = contour.frequencies.iter().map(|&s| transform(s)).collect();
            contour.weights(&contour.bounded_circle, &values, &mut expected);
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-10), "{method}");
        }
    }
}
