//! Solving with one value of a kernel, and the kernel `K⁻¹`.

use super::division::{Division, declarations};
use super::operator::Operator;
use super::outline::Field;
use super::properties::Properties;
use super::transfer::{Kernel, evaluate_in_turn};
use super::value::Value;
use crate::algebra::{
    Packed, SymmetricFactors, ZERO, add_scaled, gmres, gmres_cycle, noise, norm, solve_one, view, view_mut,
};
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::interrupt::aside;
use crate::runtime::ranks::Ranks;
use crate::runtime::threads;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::solvers::{DenseSolveCore, PartialPivLu, Solve};
use faer::sparse::SparseColMat;
use faer::sparse::linalg::solvers::Lu;
use faer::{Mat, MatMut, MatRef};
use num_complex::Complex64;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Condition numbers beyond this leave no correct digit.
const SINGULAR: f64 = 1e15;
/// The largest entry of a well-conditioned matrix times that of its inverse.
const WELL_CONDITIONED: f64 = 1e3;

/// A square value with whatever inverts it.
pub(crate) struct Inverse {
    pub frequency: Complex64,
    dimension: usize,
    parts: Parts,
    /// An estimate of the smallest singular value; zero if the value is singular.
    pub smallest: f64,
    /// The root mean square of the singular values.
    pub size: f64,
}

enum Parts {
    /// A well-conditioned real matrix. Its inverse is then as accurate as its factors, and takes
    /// one read on all threads, of a quarter of the bytes if it is symmetric.
    Real {
        matrix: Packed,
        inverse: Packed,
    },
    General(Value, Factors),
}

enum Factors {
    Diagonal(Vec<Complex64>),
    Dense(PartialPivLu<Complex64>),
    Sparse(Box<Lu<usize, Complex64>>),
    /// Of a matrix whose real part is positive definite, as finite elements give.
    Symmetric(Box<SymmetricFactors>),
    /// The operator has a solve.
    Own,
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
            Value::Dense(_) if real => Factors::Missing,
            Value::Scalar(scalar) => Factors::Diagonal(vec![scalar.finv(); dimension]),
            Value::Diagonal(diagonal) => {
                Factors::Diagonal(diagonal.iter().map(|entry| entry.finv()).collect())
            }
            Value::Dense(matrix) => dense_factors(matrix),
            Value::Sparse(matrix) => {
                let symmetric = real.then(|| SymmetricFactors::of_real(matrix, 1e-15)).flatten();
                symmetric.map_or_else(|| sparse_factors(matrix), |factors| Factors::Symmetric(factors.into()))
            }
            Value::Operator(operator) => {
                match operator.solve(view_mut(&mut probe(dimension), dimension, 1)) {
                    Ok(true) => Factors::Own,
                    Ok(false) => Factors::Missing,
                    Err(source) => return Err(Error::callback(Place::Kernel(frequency))(source)),
                }
            }
        };
        let parts = match value {
            Value::Dense(matrix) if real => real_parts(matrix),
            value => Parts::General(value, factors),
        };
        let mut inverse = Self { frequency, dimension, parts, smallest: size, size };
        if inverse.is_direct() {
            let smallest = inverse.reciprocal_growth(|x| inverse.precondition(x))?;
            // Components in very different units inflate the entries, but leave the eigenvalues alone.
            let is_regular = smallest * SINGULAR > size
                || (smallest > 0.0 && smallest * SINGULAR > inverse.largest_eigenvalue()?);
            inverse.smallest = if is_regular { smallest } else { 0.0 };
        } else if !matches!(inverse.parts, Parts::General(Value::Operator(_), _)) {
            inverse.smallest = 0.0;
        }
        Ok(inverse)
    }

    /// For Newton's method, which can do with factors that leave a small residual, and needs no singular values.
    pub fn of_jacobian(value: Value, frequency: Complex64, dimension: usize, field: Field) -> Result<Self> {
        const RESIDUAL: f64 = 1e-5;
        let Value::Sparse(matrix) = &value else { return Self::new(value, frequency, dimension, field) };
        let symmetric = match field {
            Field::Real => SymmetricFactors::of_real(matrix, RESIDUAL),
            Field::Complex => SymmetricFactors::of_complex(matrix, RESIDUAL),
        };
        if let Some(factors) = symmetric {
            let (given, mut image) = (probe(dimension), vec![ZERO; dimension]);
            let mut x = given.clone();
            factors.solve(&mut x);
            value.apply(frequency, view(&x, dimension, 1), view_mut(&mut image, dimension, 1))?;
            add_scaled(cast_slice_mut(&mut image), -1.0, cast_slice(&given));
            if norm(cast_slice(&image)) <= RESIDUAL * norm(cast_slice(&given)) {
                let parts = Parts::General(value, Factors::Symmetric(factors.into()));
                return Ok(Self { frequency, dimension, parts, smallest: 1.0, size: 1.0 });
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
        // A single direction is about 1/√d of a random vector.
        let (goal, mut products) = (0.2 / (self.dimension as f64).sqrt(), 0);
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
        if let Parts::General(value, _) = &self.parts { Some(value) } else { None }
    }

    /// Whether [`Self::precondition`] solves exactly.
    pub fn is_direct(&self) -> bool {
        !matches!(self.parts, Parts::General(_, Factors::Missing))
    }

    pub fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result<()> {
        let n = self.dimension;
        match &self.parts {
            Parts::General(value, _) => value.apply(self.frequency, view(x, n, 1), view_mut(y, n, 1))?,
            Parts::Real { matrix, .. } => {
                y.copy_from_slice(x);
                apply_to_real(matrix, y);
            }
        }
        Ok(())
    }

    /// Applies the inverse, or the best approximation of it at hand.
    pub fn precondition(&self, x: &mut [Complex64]) -> Result<()> {
        let n = self.dimension;
        match &self.parts {
            Parts::Real { inverse, .. } => apply_to_real(inverse, x),
            Parts::General(_, Factors::Diagonal(inverse)) => {
                x.iter_mut().zip(inverse).for_each(|(x, inverse)| *x *= inverse)
            }
            Parts::General(_, Factors::Dense(factors)) => solve_one(factors, x),
            Parts::General(_, Factors::Sparse(factors)) => factors.solve_in_place(view_mut(x, n, 1)),
            Parts::General(_, Factors::Symmetric(factors)) => factors.solve(x),
            Parts::General(Value::Operator(operator), factors) => {
                let place = Place::Kernel(self.frequency);
                let tame = view(x, n, 1).norm_max() < 1e150;
                let done = match factors {
                    Factors::Own => operator.solve(view_mut(x, n, 1)).map(drop),
                    _ => operator.precondition(view_mut(x, n, 1)),
                };
                done.map_err(Error::callback(place))?;
                if tame && !view(x, n, 1).is_all_finite() {
                    return Err(Error::NotFinite { place });
                }
            }
            Parts::General(..) => {}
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
        // Rounding may stall the iteration just short of the goal.
        if outcome.residual > 100.0 * tolerance || outcome.residual.is_nan() {
            return Err(Error::Krylov {
                frequency: self.frequency,
                residual: outcome.residual,
                iterations: outcome.iterations,
            });
        }
        x.copy_from_slice(&guess);
        Ok(products)
    }
}

fn probe(dimension: usize) -> Vec<Complex64> {
    noise(dimension, 3).iter().map(|x| (x + x.signum()).into()).collect()
}

fn real_parts(complex: Mat<Complex64>) -> Parts {
    let n = complex.nrows();
    let matrix = Mat::from_fn(n, n, |i, j| complex[(i, j)].re);
    let (inverse, matrix) = aside((n as f64).powi(3), move || (matrix.partial_piv_lu().inverse(), matrix));
    if matrix.norm_max() * inverse.norm_max() < WELL_CONDITIONED && inverse.is_all_finite() {
        let pack = if matrix == matrix.transpose() { Packed::lower_triangle } else { Packed::whole };
        return Parts::Real { matrix: pack(matrix.as_ref()), inverse: pack(inverse.as_ref()) };
    }
    let factors = dense_factors(&complex);
    Parts::General(Value::Dense(complex), factors)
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

/// The kernel `K(s)⁻¹`, which turns a convolution into an all-at-once solve.
pub(crate) struct Inverted<'k> {
    pub kernel: &'k dyn Kernel,
    pub ranks: &'k Ranks,
    /// Those of this rank.
    pub solves: Arc<AtomicUsize>,
}

impl Inverted<'_> {
    const NOISE: f64 = 1e-13;
    /// The inverse of a matrix with up to so many rows is formed, as starting corrections need its entries.
    pub const MOST_FORMED: usize = 32;

    /// Whether all ranks invert each value together, as none has it whole.
    fn is_collective(&self) -> bool {
        self.ranks.are_several() && declarations(self.kernel).by_rows
    }

    fn invert(&self, value: Value, s: Complex64) -> Result<Value> {
        let (rows, cols) = value.shape();
        if rows != cols {
            return Err(Error::shape(Place::Kernel(s), "a square matrix", format!("{value:?}")));
        } else if !value.is_finite() {
            return Err(Error::NotFinite { place: Place::Kernel(s) });
        }
        let inverted = match value {
            Value::Scalar(scalar) => Value::Scalar(scalar.finv()),
            Value::Diagonal(diagonal) => Value::Diagonal(diagonal.iter().map(|entry| entry.finv()).collect()),
            value => {
                let is_formed = rows <= Self::MOST_FORMED && !matches!(value, Value::Operator(_));
                let solves = if is_formed { Arc::default() } else { self.solves.clone() };
                let solving = Value::operator(Solving {
                    inverse: Inverse::new(value, s, rows, Field::Complex)?,
                    solves,
                });
                if is_formed {
                    Value::Dense(solving.times(s, Mat::identity(rows, rows).as_ref())?)
                } else {
                    solving
                }
            }
        };
        if inverted.is_finite() { Ok(inverted) } else { Err(Error::Singular { frequency: s }) }
    }
}

impl Kernel for Inverted<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        if !self.is_collective() {
            return Ok(self.invert(self.kernel.evaluate(s)?, s)?);
        }
        let division = Division::new(self.ranks, &self.kernel.properties(), 1);
        Ok(self.invert(division.fetch_for_all(self.ranks, self.kernel, &[s], None)?.remove(0), s)?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        if self.is_collective() {
            return evaluate_in_turn(self, frequencies);
        }
        let values = self.kernel.evaluate_many(frequencies).into_iter().zip(frequencies);
        values.map(|(value, &s)| Ok(self.invert(value?, s)?)).collect()
    }

    fn properties(&self) -> Properties {
        let own = declarations(self.kernel);
        // A value, its factors, and two copies while they are made.
        let value_bytes = own.dense.map_or(0, |(rows, cols)| (64 * rows as u64).saturating_mul(cols as u64));
        let values = value_bytes.saturating_mul(threads() as u64);
        Properties {
            growth: own.growth.filter(|&growth| growth < 0.0).map(|growth| -growth),
            memory: None,
            noise: own.noise.max(Self::NOISE),
            symmetric: false,
            dense: None,
            by_rows: false,
            collective: self.is_collective(),
            workspace: own.workspace.saturating_add(values),
            split_workspace: own.split_workspace.saturating_add(if own.by_rows { values } else { 0 }),
            ..own
        }
    }
}

struct Solving {
    inverse: Inverse,
    solves: Arc<AtomicUsize>,
}

impl Operator for Solving {
    fn shape(&self) -> (usize, usize) {
        (self.inverse.dimension, self.inverse.dimension)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.solves.fetch_add(x.ncols(), Relaxed);
        if let (Parts::General(_, Factors::Dense(factors)), true) =
            (&self.inverse.parts, self.inverse.smallest > 0.0)
        {
            y.copy_from(x);
            factors.solve_in_place(y);
            return Ok(());
        }
        for j in 0..x.ncols() {
            let mut column: Vec<Complex64> = x.col(j).iter().copied().collect();
            self.inverse.solve(&mut column, vec![ZERO; x.nrows()], 0.1 * Inverted::NOISE)?;
            y.as_mut().col_mut(j).copy_from(faer::ColRef::from_slice(&column));
        }
        Ok(())
    }
}
