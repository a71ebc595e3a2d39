//! One evaluation of a kernel.

use super::operator::{Action, Composed, Image, Operator};
use crate::algebra::{ONE, ZERO, all_finite, noise, norm, par_add_product, product};
use crate::error::{CallbackError, Error, Place, Result};
use faer::sparse::linalg::matmul::sparse_dense_matmul;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use num_complex::Complex64;
use std::fmt;
use std::sync::Arc;

/// An operator that overflows on a vector with larger entries is not to blame.
pub(super) const TAME: f64 = 1e150;
/// The root mean square of `x + sign(x)`, for uniform noise `x` of unit variance.
const PROBE_SIZE: f64 = 1.93;
/// The length of a sketch, and how far apart in it two neighbouring columns begin. The length is prime, so that a small
/// matrix or a diagonal has a place for each entry.
const SKETCH_LENGTH: usize = 47;
const COLUMN_STRIDE: usize = 6;

/// `K(s)` at one frequency.
#[non_exhaustive]
pub enum Value {
    /// A number. It acts on every component of a system alike.
    Scalar(Complex64),
    /// A diagonal matrix.
    Diagonal(Vec<Complex64>),
    /// A dense matrix.
    Dense(Mat<Complex64>),
    /// A sparse matrix, with the same pattern at every frequency.
    Sparse(Box<SparseColMat<usize, Complex64>>),
    /// An operator that can only be applied.
    Operator(Box<dyn Operator>),
}

impl Value {
    /// Wraps an apply-only operator.
    pub fn operator(operator: impl Operator + 'static) -> Self {
        Self::Operator(Box::new(operator))
    }

    /// An operator of this `shape` that does all by one function, with its Frobenius `norm` if that is known.
    pub(super) fn composed(
        shape: (usize, usize),
        norm: Option<f64>,
        act: impl Fn(Action, MatRef<'_, Complex64>) -> Image + Send + Sync + 'static,
    ) -> Self {
        Self::operator(Composed { shape, norm, act })
    }

    /// A `shared` value as one's own: itself if nobody else holds it, or else a copy or a handle.
    pub(crate) fn unshared(shared: Arc<Self>) -> Self {
        Arc::try_unwrap(shared).unwrap_or_else(|shared| match &*shared {
            Self::Scalar(scalar) => Self::Scalar(*scalar),
            Self::Diagonal(diagonal) => Self::Diagonal(diagonal.clone()),
            Self::Dense(matrix) => Self::Dense(matrix.clone()),
            Self::Sparse(matrix) => Self::Sparse(matrix.clone()),
            Self::Operator(_) => Self::composed(shared.shape(), shared.frobenius_norm(), move |action, x| {
                if let Self::Operator(operator) = &*shared { action.of(&**operator, x) } else { Ok(None) }
            }),
        })
    }

    /// An operator that acts as this value, `K(s)`, on the span of some orthonormal `vectors`, and holds only their images.
    pub(crate) fn on_span_of(&self, s: Complex64, vectors: &Arc<Mat<Complex64>>) -> Result<Self> {
        let (images, vectors) = (self.times(s, Mat::as_ref(vectors))?, vectors.clone());
        Ok(Self::composed((images.nrows(), vectors.nrows()), None, move |action, x| {
            let image = || product(images.as_ref(), product(vectors.adjoint(), x).as_ref());
            Ok((action == Action::Apply).then(image))
        }))
    }

    /// Of this `form`, from the rows, columns and entries that `fill` adds up. An operator comes out sparse.
    pub(crate) fn from_entries(
        Form { kind, rows, cols }: Form,
        fill: impl FnOnce(&mut dyn FnMut(usize, usize, Complex64)),
    ) -> Result<Self> {
        Ok(match kind {
            Kind::Scalar | Kind::Diagonal => {
                let mut diagonal = vec![ZERO; rows];
                fill(&mut |i, _, entry| diagonal[i] += entry);
                if kind == Kind::Scalar { Self::Scalar(diagonal[0]) } else { Self::Diagonal(diagonal) }
            }
            Kind::Dense => {
                let mut matrix = Mat::<Complex64>::zeros(rows, cols);
                fill(&mut |i, j, entry| matrix[(i, j)] += entry);
                Self::Dense(matrix)
            }
            Kind::Sparse | Kind::Operator => {
                let mut triplets = Vec::new();
                fill(&mut |i, j, entry| triplets.push(Triplet::new(i, j, entry)));
                let matrix = SparseColMat::try_new_from_triplets(rows, cols, &triplets);
                matrix.map_err(|error| Error::invalid("kernel", error.to_string()))?.into()
            }
        })
    }

    /// Rows and columns; a scalar counts as 1×1.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Scalar(_) => (1, 1),
            Self::Diagonal(diagonal) => (diagonal.len(), diagonal.len()),
            Self::Dense(matrix) => matrix.shape(),
            Self::Sparse(matrix) => (matrix.nrows(), matrix.ncols()),
            Self::Operator(operator) => operator.shape(),
        }
    }

    #[inline]
    pub(crate) fn is_finite(&self) -> bool {
        let finite = |entries: &[Complex64]| all_finite(bytemuck::cast_slice(entries));
        match self {
            Self::Scalar(value) => value.is_finite(),
            Self::Diagonal(diagonal) => finite(diagonal),
            Self::Dense(matrix) => (0..matrix.ncols()).all(|j| finite(matrix.col_as_slice(j))),
            Self::Sparse(matrix) => finite(matrix.val()),
            Self::Operator(_) => true,
        }
    }

    pub(crate) fn copy_if_sparse(&self) -> Option<Self> {
        if let Self::Sparse(matrix) = self { Some(Self::Sparse(matrix.clone())) } else { None }
    }

    /// Calls `visit(row, column, entry)` for each stored entry of a `dimension`-column value.
    pub(crate) fn for_each_entry(&self, dimension: usize, mut visit: impl FnMut(usize, usize, Complex64)) {
        match self {
            Self::Scalar(value) => (0..dimension).for_each(|i| visit(i, i, *value)),
            Self::Diagonal(diagonal) => {
                diagonal.iter().enumerate().for_each(|(i, &value)| visit(i, i, value))
            }
            Self::Dense(matrix) => {
                for j in 0..matrix.ncols() {
                    matrix.col_as_slice(j).iter().enumerate().for_each(|(i, &value)| visit(i, j, value));
                }
            }
            Self::Sparse(matrix) => {
                matrix.triplet_iter().for_each(|entry| visit(entry.row, entry.col, *entry.val))
            }
            Self::Operator(_) => {}
        }
    }

    pub(crate) fn largest_entry(&self) -> f64 {
        let mut largest = 0f64;
        self.for_each_entry(1, |_, _, entry| largest = largest.max(entry.l1_norm()));
        largest
    }

    /// `y = K·x`, where this is `K(s)`.
    pub(crate) fn apply(
        &self,
        s: Complex64,
        x: MatRef<'_, Complex64>,
        y: MatMut<'_, Complex64>,
    ) -> Result<()> {
        self.apply_within(s, x, y, 0.0)
    }

    fn apply_within(
        &self,
        s: Complex64,
        x: MatRef<'_, Complex64>,
        mut y: MatMut<'_, Complex64>,
        error: f64,
    ) -> Result<()> {
        let mut scale_rows = |factor: &dyn Fn(usize) -> Complex64| {
            (0..x.ncols()).for_each(|j| (0..x.nrows()).for_each(|i| y[(i, j)] = factor(i) * x[(i, j)]));
        };
        match self {
            Self::Scalar(value) => scale_rows(&|_| *value),
            Self::Diagonal(diagonal) => scale_rows(&|i| diagonal[i]),
            Self::Dense(matrix) => {
                y.fill(ZERO);
                par_add_product(y, matrix.as_ref(), x);
            }
            Self::Sparse(matrix) => {
                sparse_dense_matmul(y, Accum::Replace, SparseColMat::as_ref(matrix), x, ONE, Par::Seq)
            }
            Self::Operator(operator) => {
                y.fill(ZERO);
                operator.apply_within(x, y.as_mut(), error).map_err(Error::callback(Place::Kernel(s)))?;
                if !y.is_all_finite() && x.norm_max() < TAME {
                    return Err(Error::NotFinite { place: Place::Kernel(s) });
                }
            }
        }
        Ok(())
    }

    pub(crate) fn times(&self, s: Complex64, x: MatRef<'_, Complex64>) -> Result<Mat<Complex64>> {
        self.times_within(s, x, 0.0)
    }

    /// The same with up to this relative `error`, if that saves an inverse iterations.
    pub(crate) fn times_within(
        &self,
        s: Complex64,
        x: MatRef<'_, Complex64>,
        error: f64,
    ) -> Result<Mat<Complex64>> {
        let rows = if let Self::Scalar(_) = self { x.nrows() } else { self.shape().0 };
        let mut y = Mat::zeros(rows, x.ncols());
        self.apply_within(s, x, y.as_mut(), error)?;
        Ok(y)
    }

    /// The product with a fixed random vector. Its norm estimates the Frobenius norm.
    pub(crate) fn image(&self, s: Complex64) -> Result<Vec<Complex64>> {
        self.image_within(s, 0.0)
    }

    fn image_within(&self, s: Complex64, error: f64) -> Result<Vec<Complex64>> {
        let probe = factors(self.shape().1, 1);
        let x = Mat::from_fn(probe.len(), 1, |i, _| Complex64::from(probe[i]));
        Ok(self.times_within(s, x.as_ref(), error)?.col_as_slice(0).to_vec())
    }

    /// The Frobenius norm, if it is known. An [image](Self::image) may miss a single strong direction.
    pub(crate) fn frobenius_norm(&self) -> Option<f64> {
        let of = |entries: &[Complex64]| norm(bytemuck::cast_slice(entries));
        match self {
            Self::Scalar(value) => Some(value.norm()),
            Self::Diagonal(diagonal) => Some(of(diagonal)),
            Self::Dense(matrix) => Some(matrix.norm_l2()),
            Self::Sparse(matrix) => Some(of(matrix.val())),
            Self::Operator(operator) => operator.frobenius_norm(),
        }
    }

    /// This value, `K(s)`, reduced to one number.
    #[inline]
    pub(crate) fn probe(&self, s: Complex64) -> Result<Probe> {
        self.probe_of_rows(s, 0, 0.0)
    }

    /// The part that these rows of `K(s)`, from the `first` on, have in its probe. It may have this relative `error`.
    #[inline]
    pub(super) fn probe_of_rows(&self, s: Complex64, first: usize, error: f64) -> Result<Probe> {
        if let Self::Scalar(value) = *self {
            return Ok(Probe { value, size: value.l1_norm() });
        }
        Ok(self.probe_of_image(&self.image_within(s, error)?, first))
    }

    fn probe_of_image(&self, image: &[Complex64], first: usize) -> Probe {
        let signs = noise(first + image.len(), 2).into_iter().skip(first);
        let signed = image.iter().zip(signs).map(|(y, sign)| y * sign.signum());
        let size = self.frobenius_norm().unwrap_or_else(|| norm(bytemuck::cast_slice(image)));
        Probe { value: signed.sum(), size }
    }

    /// The part that these rows have in the probe and in the sketch of a whole value of this `form`. A sketch adds up the
    /// entries, or else those of the image, in a few places and with random factors.
    pub(crate) fn sketch_of_rows(&self, s: Complex64, first: usize, form: Form) -> Result<Sketched> {
        if let Self::Scalar(value) = *self {
            return Ok((self.probe(s)?, vec![value]));
        }
        let (image, mut sketch) = (self.image(s)?, vec![ZERO; form.sketch_length()]);
        let [of_rows, of_columns] =
            [(form.rows, 13), (form.cols, 14)].map(|(count, seed)| factors(count, seed));
        if form.kind == Kind::Operator {
            image.iter().zip(first..).for_each(|(y, i)| sketch[i % SKETCH_LENGTH] += y * of_rows[i]);
        }
        self.for_each_entry(1, |i, j, entry| {
            sketch[(first + i + COLUMN_STRIDE * j) % SKETCH_LENGTH] +=
                entry * (of_rows[first + i] * of_columns[j]);
        });
        Ok((self.probe_of_image(&image, first), sketch))
    }
}

/// Random ones of unit variance, none of which is small.
fn factors(count: usize, seed: u64) -> Vec<f64> {
    noise(count, seed).iter().map(|x| (x + x.signum()) / PROBE_SIZE).collect()
}

/// The probe and the sketch of a value.
pub(crate) type Sketched = (Probe, Vec<Complex64>);

/// `aᵀ·K(s)·b` for two fixed random vectors, and the size that it typically has: about the Frobenius norm.
#[derive(Clone, Copy, Default)]
pub(crate) struct Probe {
    pub value: Complex64,
    pub size: f64,
}

impl Probe {
    /// The probe of `factor·K(s)`.
    #[inline]
    pub fn times(self, factor: Complex64) -> Self {
        Self { value: self.value * factor, size: self.size * factor.l1_norm() }
    }
}

/// A sum of values is of the last kind among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Scalar,
    Diagonal,
    Sparse,
    Dense,
    Operator,
}

/// The kind and shape that all values of a kernel share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Form {
    pub kind: Kind,
    pub rows: usize,
    pub cols: usize,
}

impl Form {
    pub const SCALAR: Self = Self { kind: Kind::Scalar, rows: 1, cols: 1 };

    #[inline]
    pub fn of(value: &Value) -> Self {
        let kind = match value {
            Value::Scalar(_) => Kind::Scalar,
            Value::Diagonal(_) => Kind::Diagonal,
            Value::Dense(_) => Kind::Dense,
            Value::Sparse(_) => Kind::Sparse,
            Value::Operator(_) => Kind::Operator,
        };
        let (rows, cols) = value.shape();
        Self { kind, rows, cols }
    }

    pub(super) fn sketch_length(self) -> usize {
        match self.kind {
            Kind::Scalar => 1,
            Kind::Operator => self.rows.min(SKETCH_LENGTH),
            _ => (self.rows + COLUMN_STRIDE * (self.cols - 1)).min(SKETCH_LENGTH),
        }
    }

    /// The distinct entries of a value, which has so many if it is `sparse`, or the size of an operator.
    pub fn entries(self, sparse: usize) -> usize {
        match self.kind {
            Kind::Scalar => 1,
            Kind::Sparse => sparse,
            Kind::Dense => self.rows * self.cols,
            Kind::Diagonal | Kind::Operator => self.rows.max(self.cols),
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, rows, cols } = self;
        match kind {
            Kind::Scalar => write!(f, "a scalar"),
            Kind::Diagonal => write!(f, "a {rows}×{cols} diagonal matrix"),
            Kind::Dense => write!(f, "a {rows}×{cols} dense matrix"),
            Kind::Sparse => write!(f, "a {rows}×{cols} sparse matrix"),
            Kind::Operator => write!(f, "a {rows}×{cols} operator"),
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(value) => write!(f, "Scalar({value})"),
            _ => write!(f, "{}", Form::of(self)),
        }
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Scalar(number.into())
    }
}

impl From<Complex64> for Value {
    fn from(number: Complex64) -> Self {
        Self::Scalar(number)
    }
}

impl From<Mat<f64>> for Value {
    fn from(matrix: Mat<f64>) -> Self {
        Self::Dense(Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].into()))
    }
}

impl From<Mat<Complex64>> for Value {
    fn from(matrix: Mat<Complex64>) -> Self {
        Self::Dense(matrix)
    }
}

impl From<SparseColMat<usize, f64>> for Value {
    fn from(matrix: SparseColMat<usize, f64>) -> Self {
        let (pattern, entries) = matrix.into_parts();
        SparseColMat::new(pattern, entries.into_iter().map(Complex64::from).collect()).into()
    }
}

impl From<SparseColMat<usize, Complex64>> for Value {
    fn from(matrix: SparseColMat<usize, Complex64>) -> Self {
        Self::Sparse(Box::new(matrix))
    }
}

/// What a closure may return to be a [`Kernel`](crate::Kernel).
pub trait IntoValue {
    /// The value, or the closure's error.
    fn into_value(self) -> Result<Value, CallbackError>;
}

macro_rules! into_value {
    ($($value:ty),*) => {$(
        impl IntoValue for $value {
            fn into_value(self) -> Result<Value, CallbackError> {
                Ok(self.into())
            }
        }
    )*};
}

into_value!(Value, Complex64, Mat<Complex64>, SparseColMat<usize, Complex64>);

impl<V: IntoValue, E: Into<CallbackError>> IntoValue for Result<V, E> {
    fn into_value(self) -> Result<Value, CallbackError> {
        self.map_err(Into::into)?.into_value()
    }
}
