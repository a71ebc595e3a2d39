//! Solving with one value of a kernel.

use super::balance::Balance;
use super::outline::Field;
use super::value::{TAME, Value};
use crate::algebra::{
    Packed, SymmetricFactors, ZERO, add_scaled, gmres, gmres_cycle, noise, norm, solve_one, view, view_mut,
};
use crate::error::{Error, Place, Result};
use crate::runtime::interrupt::aside;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::solvers::{DenseSolveCore, PartialPivLu, Solve};
use faer::sparse::SparseColMat;
use faer::sparse::linalg::solvers::Lu;
use faer::{Mat, MatRef};
use num_complex::Complex64;

/// Condition numbers beyond this leave no correct digit.
const SINGULAR: f64 = 1e15;
/// The largest entry of a well-conditioned matrix times that of its inverse.
const WELL_CONDITIONED: f64 = 1e3;
/// A matrix passes for symmetric, in a solve that must be exact, if it misses by rounding alone.
const ROUNDING: f64 = 1e-15;
/// The residual that Newton's method can do with.
const NEWTON_RESIDUAL: f64 = 1e-5;
/// A single direction is about `1/√d` of a random vector. A solve that is to find it leaves this share of that.
const DIRECTION_SHARE: f64 = 0.2;
/// Rounding may stall GMRES so many times above its goal.
const STALL: f64 = 100.0;
/// The rounding of one solve may happen to be small, so the worst of so many counts.
const ROUNDING_TRIALS: u64 = 3;

/// A square value with whatever inverts it.
pub(crate) struct Inverse {
    pub frequency: Complex64,
    dimension: usize,
    /// Absent if the factors hold it in another form.
    value: Option<Value>,
    factors: Factors,
    /// An estimate of the smallest singular value; zero if the value is singular.
    pub smallest: f64,
    /// The root mean square of the singular values.
    pub size: f64,
}

enum Factors {
    /// A well-conditioned real matrix. Its inverse is then as accurate as its factors, and takes
    /// one read on all threads, of a quarter of the bytes if it is symmetric.
    Real {
        matrix: Packed,
        inverse: Packed,
    },
    Diagonal(Vec<Complex64>),
    Dense(PartialPivLu<Complex64>),
    Sparse(Box<Lu<usize, Complex64>>),
    /// Of a matrix whose real part is positive definite, as finite elements give.
    Symmetric(Box<SymmetricFactors>),
    /// The operator has a solve.
    Operator,
    /// An operator without a solve, or a structurally singular matrix.
    Missing,
}

impl Inverse {
    /// Factorises `value`. `field` holds its entries, and those of all the vectors that it will see.
    pub fn new(value: Value, frequency: Complex64, dimension: usize, field: Field) -> Result<Self> {
        let real = field == Field::Real;
        let whole = match value.frobenius_norm() {
            Some(whole) => whole,
            None => norm(cast_slice(&value.image(frequency)?)),
        };
        let size = whole / (value.shape().1 as f64).sqrt();
        let factors = match &value {
            Value::Dense(matrix) if real => real_factors(matrix),
            Value::Scalar(scalar) => Factors::Diagonal(vec![scalar.finv(); dimension]),
            Value::Diagonal(diagonal) => {
                Factors::Diagonal(diagonal.iter().map(|entry| entry.finv()).collect())
            }
            Value::Dense(matrix) => dense_factors(matrix),
            Value::Sparse(matrix) => {
                let symmetric = real.then(|| SymmetricFactors::of_real(matrix, ROUNDING)).flatten();
                symmetric.map_or_else(|| sparse_factors(matrix), |factors| Factors::Symmetric(factors.into()))
            }
            Value::Operator(operator) => {
                match operator.solve(view_mut(&mut probe(dimension), dimension, 1)) {
                    Ok(true) => Factors::Operator,
                    Ok(false) => Factors::Missing,
                    Err(source) => return Err(Error::callback(Place::Kernel(frequency))(source)),
                }
            }
        };
        let value = (!matches!(factors, Factors::Real { .. })).then_some(value);
        let mut inverse = Self { frequency, dimension, value, factors, smallest: size, size };
        if inverse.is_direct() {
            let smallest = inverse.reciprocal_growth(|x| inverse.precondition(x))?;
            // Components in very different units inflate the entries, but leave the eigenvalues alone.
            let is_regular = smallest * SINGULAR > size
                || (smallest > 0.0 && smallest * SINGULAR > inverse.largest_eigenvalue()?);
            inverse.smallest = if is_regular { smallest } else { 0.0 };
        } else if !matches!(inverse.value, Some(Value::Operator(_))) {
            inverse.smallest = 0.0;
        }
        Ok(inverse)
    }

    /// For Newton's method, which can do with factors that leave a small residual, and needs no singular values.
    pub fn of_jacobian(value: Value, frequency: Complex64, dimension: usize, field: Field) -> Result<Self> {
        let Value::Sparse(matrix) = &value else { return Self::new(value, frequency, dimension, field) };
        let symmetric = match field {
            Field::Real => SymmetricFactors::of_real(matrix, NEWTON_RESIDUAL),
            Field::Complex => SymmetricFactors::of_complex(matrix, NEWTON_RESIDUAL),
        };
        if let Some(factors) = symmetric {
            let (given, mut image) = (probe(dimension), vec![ZERO; dimension]);
            let mut x = given.clone();
            factors.solve(&mut x);
            value.apply(frequency, view(&x, dimension, 1), view_mut(&mut image, dimension, 1))?;
            add_scaled(cast_slice_mut(&mut image), -1.0, cast_slice(&given));
            if norm(cast_slice(&image)) <= NEWTON_RESIDUAL * norm(cast_slice(&given)) {
                let (value, factors) = (Some(value), Factors::Symmetric(factors.into()));
                return Ok(Self { frequency, dimension, value, factors, smallest: 1.0, size: 1.0 });
            }
        }
        Self::new(value, frequency, dimension, field)
    }

    /// Estimates the smallest singular value of an operator without a solve, which [`Self::new`] takes to be
    /// a typical one. Returns the products spent.
    pub fn measure_smallest(&mut self) -> Result<usize> {
        if self.is_direct() || self.smallest == 0.0 {
            return Ok(0);
        }
        let (goal, mut products) = (DIRECTION_SHARE / (self.dimension as f64).sqrt(), 0);
        let smallest = self.reciprocal_growth(|x| {
            let apply = |x: &[f64], y: &mut [f64]| self.apply(cast_slice(x), cast_slice_mut(y));
            let cycle =
                gmres_cycle(apply, |x| self.precondition(cast_slice_mut(x)), cast_slice(x).to_vec(), goal)?;
            products += cycle.iterations;
            x.copy_from_slice(cast_slice(&cycle.update));
            Ok(())
        })?;
        // If GMRES gets nowhere, the first step says so.
        if smallest * SINGULAR > self.size {
            self.smallest = self.smallest.min(smallest);
        }
        Ok(products)
    }

    /// The smallest singular value under a `balance`.
    pub fn smallest_under(&self, balance: &Balance) -> Result<f64> {
        let divide = |x: &mut [Complex64], factors: &[f64]| {
            x.iter_mut().zip(factors).for_each(|(x, factor)| *x /= factor)
        };
        let inverse = |x: &mut [Complex64]| {
            divide(x, &balance.rows);
            self.precondition(x).map(|()| divide(x, &balance.columns))
        };
        if self.smallest > 0.0 { self.reciprocal_growth(inverse) } else { Ok(0.0) }
    }

    /// The relative error that rounding leaves in a direct solve. It is what one step of iterative refinement would change.
    pub(super) fn rounding(&self) -> Result<f64> {
        let (mut worst, mut image) = (0f64, vec![ZERO; self.dimension]);
        for seed in (0..ROUNDING_TRIALS).filter(|_| self.is_direct() && self.smallest > 0.0) {
            let given = cast_slice::<_, Complex64>(&noise(2 * self.dimension, seed)).to_vec();
            let mut x = given.clone();
            self.precondition(&mut x).and_then(|()| self.apply(&x, &mut image))?;
            add_scaled(cast_slice_mut(&mut image), -1.0, cast_slice(&given));
            self.precondition(&mut image)?;
            worst = worst.max(norm(cast_slice(&image)) / norm(cast_slice(&x)));
        }
        Ok(worst)
    }

    /// By the power method. If the `map` is the inverse, this is the smallest singular value.
    fn reciprocal_growth(&self, mut map: impl FnMut(&mut [Complex64]) -> Result<()>) -> Result<f64> {
        let mut x = probe(self.dimension);
        let mut length = norm(cast_slice(&x));
        for _ in 0..2 {
            x.iter_mut().for_each(|x| *x /= length);
            map(&mut x)?;
            length = norm(cast_slice(&x));
            if !length.is_normal() {
                return Ok(0.0);
            }
        }
        Ok(length.recip())
    }

    /// Its rough size, or infinity if that cannot be told.
    fn largest_eigenvalue(&self) -> Result<f64> {
        Ok(self.reciprocal_growth(|x| self.apply(&Vec::from(&*x), x))?.recip())
    }

    /// What was inverted, unless it is kept in another form.
    pub fn value(&self) -> Option<&Value> {
        self.value.as_ref()
    }

    /// Whether [`Self::precondition`] solves exactly.
    pub fn is_direct(&self) -> bool {
        !matches!(self.factors, Factors::Missing)
    }

    pub fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result<()> {
        let n = self.dimension;
        if let Factors::Real { matrix, .. } = &self.factors {
            y.copy_from_slice(x);
            apply_to_real(matrix, y);
        }
        self.value.iter().try_for_each(|value| value.apply(self.frequency, view(x, n, 1), view_mut(y, n, 1)))
    }

    /// Applies the inverse, or the best approximation of it at hand.
    pub fn precondition(&self, x: &mut [Complex64]) -> Result<()> {
        let n = self.dimension;
        match (&self.factors, &self.value) {
            (Factors::Real { inverse, .. }, _) => apply_to_real(inverse, x),
            (Factors::Diagonal(inverse), _) => {
                x.iter_mut().zip(inverse).for_each(|(x, inverse)| *x *= inverse)
            }
            (Factors::Dense(factors), _) => solve_one(factors, x),
            (Factors::Sparse(factors), _) => factors.solve_in_place(view_mut(x, n, 1)),
            (Factors::Symmetric(factors), _) => factors.solve(x),
            (factors, Some(Value::Operator(operator))) => {
                let place = Place::Kernel(self.frequency);
                let tame = view(x, n, 1).norm_max() < TAME;
                let done = match factors {
                    Factors::Operator => operator.solve(view_mut(x, n, 1)).map(drop),
                    _ => operator.precondition(view_mut(x, n, 1)),
                };
                done.map_err(Error::callback(place))?;
                if tame && !view(x, n, 1).is_all_finite() {
                    return Err(Error::NotFinite { place });
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Replaces `x` by the solution, from `guess` and to `tolerance` if it has to iterate.
    /// Returns the products spent.
    pub fn solve(&self, x: &mut [Complex64], mut guess: Vec<Complex64>, tolerance: f64) -> Result<usize> {
        if self.smallest == 0.0 {
            return Err(Error::Singular { frequency: self.frequency });
        }
        if self.is_direct() {
            return self.precondition(x).map(|()| 0);
        }
        let mut products = 0;
        let apply = |x: &[f64], y: &mut [f64]| {
            products += 1;
            self.apply(cast_slice(x), cast_slice_mut(y))
        };
        let precondition = |x: &mut [f64]| self.precondition(cast_slice_mut(x));
        let outcome = gmres(apply, precondition, cast_slice(x), cast_slice_mut(&mut guess), tolerance)?;
        if outcome.residual > STALL * tolerance || outcome.residual.is_nan() {
            return Err(Error::Krylov {
                frequency: self.frequency,
                residual: outcome.residual,
                iterations: outcome.iterations,
            });
        }
        x.copy_from_slice(&guess);
        Ok(products)
    }

    /// The solution for each column of `b`, from zero.
    pub(super) fn solutions(&self, b: MatRef<'_, Complex64>, tolerance: f64) -> Result<Mat<Complex64>> {
        if let (Factors::Dense(factors), true) = (&self.factors, self.smallest > 0.0) {
            return Ok(factors.solve(b));
        }
        let mut x = b.to_owned();
        for j in 0..x.ncols() {
            self.solve(x.col_as_slice_mut(j), vec![ZERO; self.dimension], tolerance)?;
        }
        Ok(x)
    }
}

fn probe(dimension: usize) -> Vec<Complex64> {
    noise(dimension, 3).iter().map(|x| (x + x.signum()).into()).collect()
}

fn real_factors(complex: &Mat<Complex64>) -> Factors {
    let n = complex.nrows();
    let matrix = Mat::from_fn(n, n, |i, j| complex[(i, j)].re);
    let (inverse, matrix) = aside((n as f64).powi(3), move || (matrix.partial_piv_lu().inverse(), matrix));
    if matrix.norm_max() * inverse.norm_max() < WELL_CONDITIONED && inverse.is_all_finite() {
        let is_symmetric = matrix == matrix.transpose();
        let [matrix, inverse] = [matrix, inverse].map(|whole| Packed::new(whole.as_ref(), is_symmetric));
        return Factors::Real { matrix, inverse };
    }
    dense_factors(complex)
}

fn apply_to_real(matrix: &Packed, x: &mut [Complex64]) {
    let image = matrix.times(&x.iter().map(|x| x.re).collect::<Vec<_>>());
    x.iter_mut().zip(image).for_each(|(x, image)| *x = image.into());
}

fn sparse_factors(matrix: &SparseColMat<usize, Complex64>) -> Factors {
    // The fill is not known beforehand. This is the work on a grid in three dimensions.
    let (work, matrix) = ((matrix.val().len() as f64).powi(2), matrix.clone());
    aside(work, move || matrix.sp_lu()).map_or(Factors::Missing, |factors| Factors::Sparse(Box::new(factors)))
}

fn dense_factors(matrix: &Mat<Complex64>) -> Factors {
    let matrix = matrix.clone();
    Factors::Dense(aside((matrix.nrows() as f64).powi(3), move || matrix.partial_piv_lu()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::ONE;
    use crate::kernel::{Form, Kind};

    #[test]
    fn every_kind_of_factors_solves_and_a_singular_matrix_has_none() {
        for (kind, field) in
            [Kind::Dense, Kind::Sparse].into_iter().flat_map(|k| [(k, Field::Real), (k, Field::Complex)])
        {
            let inverse = |corner: f64| {
                let entries = [(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, corner)];
                let form = Form { kind, rows: 2, cols: 2 };
                let value = Value::from_entries(form, |add| {
                    entries.into_iter().for_each(|(i, j, x)| add(i, j, x.into()))
                });
                Inverse::new(value.unwrap(), ONE, 2, field).unwrap()
            };
            let mut x = [ONE, ZERO];
            inverse(5.0).solve(&mut x, Vec::new(), 0.0).unwrap();
            assert!((x[0] - 5.0).norm() + (x[1] + 2.0).norm() < 1e-13, "{kind:?}, {field:?}");
            assert_eq!(inverse(4.0).smallest, 0.0, "{kind:?}, {field:?}");
        }
    }
}
