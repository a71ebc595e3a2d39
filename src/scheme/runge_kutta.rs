//! Runge–Kutta methods: the eigenvalues and eigenvectors of the symbol
//!
//! ```text
//! δ(ζ) = (A + ζ/(1 - ζ)·1·bᵀ)⁻¹.
//! ```
//!
//! With the stability function `R = P/Q`, the eigenvalues solve `ζ·R(z) = 1`, and the eigenvector
//! of `z` is `(I - zA)⁻¹·1`. Solving that scalar equation keeps the small eigenvalue accurate in
//! the relative sense, which a matrix eigensolver does not.
//!
//! Source: Lubich and Ostermann, *Runge–Kutta methods for parabolic equations and convolution quadrature*.

use super::polynomial::{ALL_SETTLED, ONE_SETTLED, evaluate, guesses, refine_roots};
use super::tableau::Tableau;
use crate::algebra::{ONE, ZERO, all_finite, dot, small};
use crate::error::{Error, Result, require};
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use std::array::from_fn;

pub(crate) const MAX_STAGES: usize = 7;
/// What rounding may leave of a sum in a tableau, of a whole number that follows from it, and of a property of `R`.
const SUM_SLACK: f64 = 1e-10;
const WHOLE_SLACK: f64 = 1e-11;
const ORDER_SLACK: f64 = 1e-8;
/// Beyond this condition of its eigenvectors, or with an eigenvalue below this, `A` counts as defective or singular.
const WORST_CONDITION: f64 = 1e6;
const LEAST_EIGENVALUE: f64 = 1e-8;
/// Values of `ln ζ`: on a contour, on the small circles of the classical recursion, and near where a survey or a contour begins.
const TYPICAL: [Complex64; 3] =
    [Complex64::new(-0.05, -2.0), Complex64::new(-8.0, -2.0), Complex64::new(-0.5, -0.4)];
/// Of the QR iteration, which needs a few for each eigenvalue.
const MOST_SWEEPS: usize = 1000;

/// An eigenvalue of `δ(0)`, standing for its conjugate too. The stages of a step decouple along these, since
/// `f(δ(0)) = Σ Re(right · f(eigenvalue) · leftᵀ)` for every real function `f`.
#[derive(Clone)]
pub(crate) struct Mode {
    pub eigenvalue: Complex64,
    pub right: Vec<Complex64>,
    pub left: Vec<Complex64>,
}

impl Mode {
    /// The only mode of a method with one stage.
    pub fn single(eigenvalue: Complex64) -> Self {
        Self { eigenvalue, right: vec![ONE], left: vec![ONE] }
    }
}

pub(crate) struct RungeKutta {
    tableau: Tableau,
    /// `U` and `T` of the Schur form `A = U·T·U*`, and `U*·1` and `Uᵀ·b` as two columns.
    schur: [DMatrix<Complex64>; 3],
    /// `P`, and `Q - P`, whose constant term is zero.
    numerator: Vec<f64>,
    difference: Vec<f64>,
    /// `R(∞)` and `bᵀA⁻¹`: the end of a step is `carry·start + output·stages`.
    pub carry: f64,
    pub output: Vec<f64>,
    pub(super) modes: Vec<Mode>,
    pub(super) order: usize,
    /// The condition of the eigenvectors at the first two of the [`TYPICAL`] points, and the eigenvalues at the last.
    pub(super) conditions: [f64; 2],
    pub(super) guesses: Vec<Complex64>,
}

impl RungeKutta {
    pub(super) fn custom(a: &[Vec<f64>], b: &[f64], c: &[f64]) -> Result<Self> {
        let m = b.len();
        let square = a.len() == m && a.iter().all(|row| row.len() == m && all_finite(row));
        let sound = (1..=MAX_STAGES).contains(&m) && square && c.len() == m && all_finite(b) && all_finite(c);
        require(sound, "tableau", || {
            "give a finite m×m matrix, m weights and m times, with m from 1 to 7".into()
        })?;
        let sums_to = |terms: &[f64], total: f64| (terms.iter().sum::<f64>() - total).abs() < SUM_SLACK;
        let consistent = sums_to(b, 1.0) && a.iter().zip(c).all(|(row, &c)| sums_to(row, c));
        require(consistent, "tableau", || {
            "it is not consistent: b must sum to 1, and each row to its c".into()
        })?;
        let a = DMatrix::from_row_slice(m, m, &a.concat());
        Self::new(Tableau { a, b: DVector::from_row_slice(b), c: c.to_vec() })
    }

    pub(super) fn new(tableau: Tableau) -> Result<Self> {
        let Tableau { a, b, .. } = &tableau;
        let m = b.len();
        let unusable = || {
            let reason = "the eigenvalues of its matrix must be distinct and have positive real parts, \
                          which rules out explicit and singly diagonal methods";
            Error::invalid("tableau", reason)
        };
        let modes = modes_of(a).ok_or_else(unusable)?;
        let exact = |x: f64| if (x - x.round()).abs() < WHOLE_SLACK { x.round() } else { x };
        let output = a.transpose().lu().solve(b).ok_or_else(unusable)?.map(exact);
        let carry = exact(1.0 - output.sum());
        require(carry.abs() <= 1.0, "tableau", || {
            format!("it is unstable: |R(∞)| = {:.3} exceeds 1", carry.abs())
        })?;
        let denominator = characteristic(a);
        let mut numerator = characteristic(&(a - DVector::repeat(m, 1.0) * b.transpose()));
        numerator[m] = carry * denominator[m];
        let difference = denominator.iter().zip(&numerator).map(|(q, p)| q - p).collect();
        let (unitary, triangle) =
            a.map(Complex64::from).try_schur(f64::EPSILON, MOST_SWEEPS).ok_or_else(unusable)?.unpack();
        let ends = [unitary.ad_mul(&DVector::repeat(m, ONE)), unitary.tr_mul(&b.map(Complex64::from))];
        let (schur, order) = ([unitary, triangle, DMatrix::from_columns(&ends)], Self::order(&tableau));
        let (output, conditions, guesses) = (output.data.into(), [0.0; 2], guesses(m));
        let method =
            Self { tableau, schur, numerator, difference, carry, output, modes, order, conditions, guesses };
        let (mut z, mut vectors) = (method.guesses.clone(), vec![ZERO; 2 * m * m]);
        let [usual, small, _] = TYPICAL.map(|w| method.diagonalise(1.0 - w.exp(), &mut z, &mut vectors));
        Ok(Self { conditions: [usual, small], guesses: z, ..method })
    }

    pub fn stage_times(&self) -> &[f64] {
        &self.tableau.c
    }

    pub fn matrix(&self) -> &DMatrix<f64> {
        &self.tableau.a
    }

    /// Applies `τ/δ(ζ)` to a sequence of `m×m` weights: `W_n ← τ·(A·W_n + 1·bᵀ·Σ_(l<n) W_l)`.
    pub(super) fn integrate(&self, step: f64, weights: &mut [f64]) {
        let (Tableau { a, b, .. }, m) = (&self.tableau, self.output.len());
        let (mut sums, mut column) = (vec![0.0; m], vec![0.0; m]);
        for weight in weights.chunks_exact_mut(m * m) {
            for (j, sum) in sums.iter_mut().enumerate() {
                (0..m).for_each(|i| column[i] = step * weight[i * m + j]);
                (0..m).for_each(|i| weight[i * m + j] = (0..m).fold(*sum, |x, k| x + a[(i, k)] * column[k]));
                *sum += dot(b.as_slice(), &column);
            }
        }
    }

    /// The weights of `δ(ζ) = A⁻¹ - ζ/(1 - R(∞)·ζ)·A⁻¹·1·bᵀ·A⁻¹`, up to so many `lags`.
    pub(super) fn symbol_weights(&self, lags: usize) -> Vec<f64> {
        let m = self.output.len();
        let inverse = self.tableau.a.clone().try_inverse().unwrap_or_else(|| DMatrix::zeros(m, m));
        let weight = |k: usize| match (k / (m * m), k / m % m, k % m) {
            (0, i, j) => inverse[(i, j)],
            (lag, i, j) => -self.carry.powi(lag as i32 - 1) * inverse.row(i).sum() * self.output[j],
        };
        (0..m * m * if self.carry == 0.0 { lags.min(2) } else { lags }).map(weight).collect()
    }

    pub fn weights(&self) -> &[f64] {
        self.tableau.b.as_slice()
    }

    /// `Q - ζ·P` at `ζ = 1 - x`, padded with zeros.
    fn characteristic_at(&self, x: Complex64) -> [Complex64; MAX_STAGES + 1] {
        from_fn(|k| self.numerator.get(k).map_or(ZERO, |p| self.difference[k] + x * p))
    }

    /// Moves the guesses `z` onto the eigenvalues of `δ` at `ζ = 1 - x`.
    pub(super) fn eigenvalues(&self, x: Complex64, z: &mut [Complex64]) {
        refine_roots(&self.characteristic_at(x)[..=z.len()], z, ALL_SETTLED);
    }

    /// The eigenvalue near a `guess`, and its derivative by `x`.
    pub(super) fn eigenvalue_near(&self, x: Complex64, guess: Complex64) -> (Complex64, Complex64) {
        let (coefficients, mut z) = (&self.characteristic_at(x)[..self.numerator.len()], [guess]);
        refine_roots(coefficients, &mut z, ONE_SETTLED);
        (z[0], -evaluate(&self.numerator, z[0]).0 / evaluate(coefficients, z[0]).1)
    }

    /// Finds the eigenvalues from the guesses `z` to full precision, and writes the eigenvector matrix and its inverse, one
    /// eigenvector or dual vector after the other. Returns the condition number.
    pub(super) fn diagonalise(&self, x: Complex64, z: &mut [Complex64], vectors: &mut [Complex64]) -> f64 {
        self.eigenvalues(x, z);
        // With its size known, the compiler unrolls the work, which is a quarter of a short run.
        match z.len() {
            1 => self.decompose::<1>(x, z, vectors),
            2 => self.decompose::<2>(x, z, vectors),
            3 => self.decompose::<3>(x, z, vectors),
            4 => self.decompose::<4>(x, z, vectors),
            5 => self.decompose::<5>(x, z, vectors),
            6 => self.decompose::<6>(x, z, vectors),
            _ => self.decompose::<MAX_STAGES>(x, z, vectors),
        }
    }

    fn decompose<const M: usize>(&self, x: Complex64, z: &mut [Complex64], vectors: &mut [Complex64]) -> f64 {
        let (right, left) = vectors.as_chunks_mut::<M>().0.split_at_mut(M);
        let target = x / (1.0 - x);
        let mut lu = [[ZERO; M]; M];
        (0..M).for_each(|k| lu[k] = self.polish(target, &mut z[k]));
        right.copy_from_slice(&lu);
        let (lu, mut pivots) = (lu.as_flattened_mut(), [0; M]);
        if !small::factor(lu, &mut pivots) {
            return f64::INFINITY;
        }
        let length = |v: &[Complex64; M]| v.iter().map(|x| x.norm_sqr()).sum::<f64>();
        let mut condition = 0.0;
        for (k, dual) in left.iter_mut().enumerate() {
            *dual = [ZERO; M];
            dual[k] = ONE;
            small::solve(lu, &pivots, dual);
            condition += (length(dual) * length(&right[k])).sqrt();
        }
        if condition.is_nan() { f64::INFINITY } else { condition / M as f64 }
    }

    /// One Newton step on `z·bᵀv(z) = target`, which returns `v(z)`. The polynomials alone lose
    /// digits with many stages.
    fn polish<const M: usize>(&self, target: Complex64, z: &mut Complex64) -> [Complex64; M] {
        let [unitary, triangle, ends] =
            self.schur.each_ref().map(|matrix| matrix.as_slice().as_chunks::<M>().0);
        // The resolvent is applied `once` and `twice` to 1, and z·dv/dz is their difference.
        let (mut once, mut twice) = (ends[0], [ZERO; M]);
        for i in (0..M).rev() {
            let pivot = (1.0 - *z * triangle[i][i]).inv();
            let later = |v: &[Complex64; M]| (i + 1..M).fold(ZERO, |sum, j| sum + triangle[j][i] * v[j]);
            once[i] = (once[i] + *z * later(&once)) * pivot;
            twice[i] = (once[i] + *z * later(&twice)) * pivot;
        }
        let weigh = |v: &[Complex64; M]| (0..M).fold(ZERO, |sum, i| sum + v[i] * ends[1][i]);
        let share = (weigh(&once) - target / *z) / weigh(&twice);
        *z -= *z * share;
        (0..M).for_each(|i| twice[i] = once[i] - share * (twice[i] - once[i]));
        (0..M).for_each(|i| once[i] = (0..M).fold(ZERO, |sum, j| sum + unitary[j][i] * twice[j]));
        once
    }

    /// The order of the stability function, which bounds the method's.
    fn order(Tableau { a, b, .. }: &Tableau) -> usize {
        let mut power = DVector::repeat(b.len(), 1.0);
        let matches = |&k: &usize| {
            let term = b.dot(&power);
            power = a * &power * (k + 1) as f64;
            (term - 1.0).abs() < ORDER_SLACK
        };
        (1..=2 * b.len()).take_while(matches).count()
    }

    /// Whether `|R(iy)| ≤ 1` holds with equality, so that no frequency is damped.
    pub(super) fn is_conservative(&self) -> bool {
        let z = Complex64::new(0.0, 3.0 * self.output.len() as f64);
        let p = evaluate(&self.numerator, z).0;
        (p / (p + evaluate(&self.difference, z).0)).norm() > 1.0 - ORDER_SLACK
    }
}

/// The coefficients of `det(I - z·a)`, by Faddeev and LeVerrier.
fn characteristic(a: &DMatrix<f64>) -> Vec<f64> {
    let identity = DMatrix::identity(a.nrows(), a.nrows());
    let (mut coefficients, mut adjugate) = (vec![1.0], identity.clone());
    for k in 1..=a.nrows() {
        let product = a * adjugate;
        coefficients.push(-product.trace() / k as f64);
        adjugate = product + &identity * coefficients[k];
    }
    coefficients
}

/// The spectral decomposition of `a⁻¹`, with one mode per conjugate pair.
fn modes_of(a: &DMatrix<f64>) -> Option<Vec<Mode>> {
    let m = a.nrows();
    let eigen = faer::Mat::from_fn(m, m, |i, j| a[(i, j)]).eigen().ok()?;
    let right = DMatrix::from_fn(m, m, |i, j| eigen.U()[(i, j)]);
    let left = right.clone().lu().try_inverse()?;
    let values: Vec<Complex64> = (0..m).map(|k| eigen.S()[k].inv()).collect();
    let usable = right.norm() * left.norm() < WORST_CONDITION
        && values.iter().all(|z| z.re > 0.0 && z.norm() * LEAST_EIGENVALUE < 1.0);
    let mode = |k: usize| {
        let copies = if values[k].im == 0.0 { 1.0 } else { 2.0 };
        Mode {
            eigenvalue: values[k],
            right: right.column(k).iter().map(|v| v * copies).collect(),
            left: left.row(k).iter().copied().collect(),
        }
    };
    usable.then(|| (0..m).filter(|&k| values[k].im >= 0.0).map(mode).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spectral_decomposition_gives_back_the_inverse_of_the_symbol() {
        let families = [Tableau::radau, Tableau::lobatto, Tableau::gauss].into_iter().zip([1, 2, 0]);
        for (family, lost_orders) in families {
            for m in 2..=MAX_STAGES {
                let (method, x) = (RungeKutta::new(family(m)).unwrap(), Complex64::new(0.3, 0.6));
                assert_eq!(method.order, 2 * m - lost_orders);
                let (mut z, mut vectors) = (method.guesses.clone(), vec![ZERO; 2 * m * m]);
                let condition = method.diagonalise(x, &mut z, &mut vectors);
                for (i, j) in (0..m * m).map(|k| (k / m, k % m)) {
                    let found: Complex64 =
                        (0..m).map(|k| vectors[k * m + i] * vectors[(m + k) * m + j] / z[k]).sum();
                    let exact = method.matrix()[(i, j)] + (1.0 - x) / x * method.weights()[j];
                    assert!((found - exact).norm() < 1e-14 * condition, "{m} stages: {found} for {exact}");
                }
            }
        }
    }
}
