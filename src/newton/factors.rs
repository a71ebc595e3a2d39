//! The factors of Newton's matrix `W·G' + F'`, where `W` is the weight of a step on its stages.
//!
//! With the slopes of one stage in place of each, the eigenvectors of the method take it apart into one system for each
//! conjugate pair of eigenvalues `z`:
//!
//! ```text
//! K(z/h)·G' + F'.
//! ```

use super::slopes::Linearisation;
use crate::algebra::{ONE, ZERO, peak, product, small};
use crate::error::Result;
use crate::kernel::{Field, Form, Inverse, Kind, Value};
use crate::plan::Stats;
use crate::scheme::Mode;
use faer::Mat;
use num_complex::{Complex64, ComplexFloat};
use std::sync::LazyLock;

/// Up to so many real or complex unknowns, plain loops beat a library, and factors cost no more than a few iterations.
pub(crate) const SMALL_REAL: usize = 64;
pub(crate) const SMALL_COMPLEX: usize = 24;
/// From so many entries in a row of `G'`, a dense product with `K` beats a sparse one.
const PRODUCT_ENTRIES: f64 = 8.0;
/// Is added to a diagonal matrix, so that a component that is singular but at rest holds up no other.
const TINY_PIVOT: f64 = 1e-150;

/// `W`, mode by mode.
pub(crate) trait Block {
    fn modes(&self) -> &[Mode];
    /// The unknowns of one mode.
    fn width(&self) -> usize;
    fn is_dense(&self) -> bool;
    /// Calls `visit(row, column, entry)` for the mode of this `index`. Entries at one place add up.
    fn for_each_entry(&self, index: usize, visit: impl FnMut(usize, usize, Complex64));
}

/// The modes of stages that stay together as one real system.
pub(crate) fn coupled_stages() -> &'static [Mode] {
    static MODES: LazyLock<[Mode; 1]> = LazyLock::new(|| [Mode::single(ONE)]);
    &*MODES
}

/// A small matrix by rows, and then its factors, in room that is kept.
#[derive(Default)]
pub(crate) struct Lu<T> {
    pub entries: Vec<T>,
    pub pivots: Vec<usize>,
}

impl<T: ComplexFloat<Real = f64>> Lu<T> {
    /// Of the matrix with so many `rows` that `fill` writes over zeros. Returns whether it is regular.
    #[inline]
    pub fn factorise(&mut self, rows: usize, fill: impl FnOnce(&mut [T])) -> bool {
        self.entries.clear();
        self.entries.resize(rows * rows, T::zero());
        self.pivots.resize(rows, 0);
        fill(&mut self.entries);
        // The reciprocal of a huge complex pivot comes out as zero, and would make any update vanish.
        small::factor(&mut self.entries, &mut self.pivots)
            && self.entries.iter().step_by(rows + 1).all(|reciprocal| reciprocal.l1_norm().is_normal())
    }

    #[inline]
    pub fn solve(&self, x: &mut [T]) {
        small::solve(&self.entries, &self.pivots, x);
    }
}

/// One of the three kinds is in use.
#[derive(Default)]
pub(crate) struct Factors {
    /// Whether they are those of a regular matrix.
    pub are_valid: bool,
    /// If they cost as much as many iterations: the largest sum of a row's sizes.
    pub costly_norm: Option<f64>,
    real: Option<Lu<f64>>,
    complex: Vec<Lu<Complex64>>,
    large: Vec<Inverse>,
    projected: Vec<Complex64>,
}

impl Factors {
    /// Those of a small matrix of all stages.
    pub(super) fn real(&self) -> Option<&Lu<f64>> {
        self.real.as_ref().filter(|_| self.are_valid)
    }

    /// Returns whether the matrix is regular.
    pub fn factorise(&mut self, block: &impl Block, slopes: &Linearisation) -> Result<bool> {
        let (modes, n) = (block.modes(), block.width());
        (self.are_valid, self.costly_norm) = (false, None);
        self.are_valid = if modes[0].left.len() == 1 && n <= SMALL_REAL {
            self.real.get_or_insert_default().factorise(n, |matrix| {
                for_each_entry(block, 0, slopes, |i, j, entry| matrix[i * n + j] += entry.re)
            })
        } else if n <= SMALL_COMPLEX {
            self.complex.resize_with(modes.len(), Lu::default);
            self.complex.iter_mut().enumerate().all(|(k, lu)| {
                lu.factorise(n, |matrix| for_each_entry(block, k, slopes, |i, j, x| matrix[i * n + j] += x))
            })
        } else {
            self.factorise_large(block, slopes)?
        };
        Ok(self.are_valid)
    }

    fn factorise_large(&mut self, block: &impl Block, slopes: &Linearisation) -> Result<bool> {
        let (modes, n) = (block.modes(), block.width());
        self.large.clear();
        for (k, mode) in modes.iter().enumerate() {
            let matrix = large_matrix(block, k, slopes)?;
            // A real dense matrix would be inverted, which only many solves repay.
            let field = if matches!(matrix, Value::Dense(_)) { Field::Complex } else { field_of(mode) };
            if !matrix.is_finite() {
                return Ok(false);
            } else if !matches!(matrix, Value::Diagonal(_)) {
                let mut sums = vec![self.costly_norm.unwrap_or(0.0)];
                sums.resize(n + 1, 0.0);
                matrix.for_each_entry(n, |i, _, entry| sums[i + 1] += entry.l1_norm());
                self.costly_norm = Some(peak(&sums));
            }
            self.large.push(Inverse::of_jacobian(matrix, mode.eigenvalue, n, field)?);
        }
        Ok(self.large.iter().all(Inverse::is_direct))
    }

    /// Replaces the stages `x` by the solution, given the block's `modes`.
    #[inline]
    pub fn solve(&mut self, modes: &[Mode], x: &mut [f64], stats: &mut Stats) -> Result<()> {
        // Many uncoupled components are one pass over their small systems, however many stages those have.
        let is_uncoupled = !self.large.is_empty() && self.costly_norm.is_none();
        stats.solves += if is_uncoupled { 1 } else { modes.len() };
        if let Some(lu) = &self.real {
            lu.solve(x);
            return Ok(());
        }
        by_modes(modes, x, &mut self.projected, |k, part| {
            if let Some(inverse) = self.large.get(k) {
                return inverse.precondition(part);
            }
            self.complex[k].solve(part);
            Ok(())
        })
    }
}

pub(super) fn field_of(mode: &Mode) -> Field {
    let is_real = mode.left.iter().all(|entry| entry.im == 0.0) && mode.eigenvalue.im == 0.0;
    if is_real { Field::Real } else { Field::Complex }
}

/// Adds the part of the stages `x` along a `mode` to `sum`.
#[inline]
pub(super) fn project(mode: &Mode, x: &[f64], sum: &mut [Complex64]) {
    for (weight, stage) in mode.left.iter().zip(x.chunks_exact(sum.len())) {
        sum.iter_mut().zip(stage).for_each(|(sum, x)| *sum += weight * x);
    }
}

/// Lets `act` change the part of the stages `x` along each of the `modes`. The `parts` are room for that.
#[inline]
pub(super) fn by_modes(
    modes: &[Mode],
    x: &mut [f64],
    parts: &mut Vec<Complex64>,
    mut act: impl FnMut(usize, &mut [Complex64]) -> Result<()>,
) -> Result<()> {
    let width = x.len() / modes[0].left.len();
    parts.clear();
    if width == x.len() {
        parts.extend(x.iter().map(Complex64::from));
        return act(0, parts).map(|()| x.iter_mut().zip(&*parts).for_each(|(x, part)| *x = part.re));
    }
    parts.resize(modes.len() * width, ZERO);
    for (k, (mode, part)) in modes.iter().zip(parts.chunks_exact_mut(width)).enumerate() {
        project(mode, x, part);
        act(k, part)?;
    }
    x.fill(0.0);
    for (mode, part) in modes.iter().zip(parts.chunks_exact(width)) {
        for (weight, stage) in mode.right.iter().zip(x.chunks_exact_mut(width)) {
            stage.iter_mut().zip(part).for_each(|(x, part)| *x += (weight * part).re);
        }
    }
    Ok(())
}

#[inline]
fn for_each_entry(
    block: &impl Block,
    mode: usize,
    slopes: &Linearisation,
    mut visit: impl FnMut(usize, usize, Complex64),
) {
    let n = block.width();
    (0..n).for_each(|i| slopes.reaction.row(i, n).for_each(|(j, slope)| visit(i, j, slope.into())));
    block.for_each_entry(mode, |i, k, weight| {
        slopes.integrand.row(k, n).for_each(|(j, slope)| visit(i, j, weight * slope))
    });
}

/// That of one `mode`, in the cheapest form that holds it.
fn large_matrix(block: &impl Block, mode: usize, slopes: &Linearisation) -> Result<Value> {
    let (n, mut kind) = (block.width(), Kind::Diagonal);
    if block.is_dense() && slopes.integrand.per_row() > PRODUCT_ENTRIES {
        let (mut weights, mut inner) = (Mat::<Complex64>::zeros(n, n), Mat::<Complex64>::zeros(n, n));
        (0..n).for_each(|i| slopes.integrand.row(i, n).for_each(|(j, slope)| inner[(i, j)] += slope));
        block.for_each_entry(mode, |i, j, weight| weights[(i, j)] += weight);
        let mut matrix = product(weights.as_ref(), inner.as_ref());
        (0..n).for_each(|i| slopes.reaction.row(i, n).for_each(|(j, slope)| matrix[(i, j)] += slope));
        return Ok(Value::Dense(matrix));
    } else if block.is_dense() || slopes.is_dense() {
        kind = Kind::Dense;
    } else {
        for_each_entry(block, mode, slopes, |i, j, _| kind = if i == j { kind } else { Kind::Sparse });
    }
    Value::from_entries(Form { kind, rows: n, cols: n }, |add| {
        let pivot = if kind == Kind::Diagonal { TINY_PIVOT } else { 0.0 };
        (0..n).for_each(|i| add(i, i, pivot.into()));
        for_each_entry(block, mode, slopes, add)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::noise;
    use crate::newton::{RealTerm, Site, Terms};
    use crate::scheme::{Method, Scheme};

    /// `K(s) = 1/s` with a step of 1, so that `W` is the matrix of the method.
    struct Integral(Vec<Mode>, usize, bool);

    impl Block for Integral {
        fn modes(&self) -> &[Mode] {
            &self.0
        }
        fn width(&self) -> usize {
            self.1
        }
        fn is_dense(&self) -> bool {
            self.2
        }
        fn for_each_entry(&self, index: usize, mut visit: impl FnMut(usize, usize, Complex64)) {
            (0..self.1).for_each(|i| visit(i, i, self.0[index].eigenvalue.inv()));
        }
    }

    #[test]
    fn every_kind_solves_the_stages_of_a_linear_system() {
        for (stages, d, band, is_dense) in [
            (1, 5, 5, false),
            (3, 5, 5, false),
            (3, 70, 1, false),
            (3, 70, 3, false),
            (2, 40, 40, false),
            (2, 40, 40, true),
        ] {
            let banded = move |_, u: &[f64], out: &mut [f64]| {
                (0..d).for_each(|i| out[i] = (0..band).map(|k| u[(i + k) % d] / (1 + k * k) as f64).sum());
                Ok(())
            };
            let integrand =
                RealTerm { function: Some(Box::new(banded)), diagonal: false, ..RealTerm::identity(1) };
            let mut terms = Terms { integrand, reaction: Some(RealTerm::identity(1)) };
            let (ones, mut value, mut slopes) = (vec![1.0; d], vec![0.0; d], Linearisation::default());
            terms.integrand.evaluate(&[0.0], &ones, &mut value).unwrap();
            slopes
                .renew(&mut terms, Site { times: &[0.0], u: &ones, scales: &ones }, [&value, &ones], false)
                .unwrap();

            let scheme = Scheme::new(&Method::Radau(stages), 0.0).unwrap();
            let (block, mut factors) = (Integral(scheme.modes(), d, is_dense), Factors::default());
            assert!(factors.factorise(&block, &slopes).unwrap());
            let rhs = noise(stages * d, 1);
            let (mut x, mut image) = (rhs.clone(), rhs.clone());
            factors.solve(&block.0, &mut x, &mut Stats::default()).unwrap();

            let Scheme::RungeKutta(method) = &scheme else { unreachable!() };
            terms.integrand.evaluate(&vec![0.0; stages], &x, &mut image).unwrap();
            for k in 0..stages * d {
                let integral: f64 =
                    (0..stages).map(|b| method.matrix()[(k / d, b)] * image[b * d + k % d]).sum();
                assert!((x[k] + integral - rhs[k]).abs() < 1e-4, "{stages} stages of {d}, band {band}");
            }
        }
    }
}
