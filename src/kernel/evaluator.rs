//! The one door to the user's kernel: counts evaluations, checks them, and makes them real.

use super::complex::real_form;
use super::{Kernel, Properties, Value};
use crate::algebra::{map_all, norm, pieces};
use crate::error::{Error, Place, Result, require};
use num_complex::Complex64;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Scalar,
    Diagonal,
    Dense,
    Sparse,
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

/// What the values of a kernel are like. Everything past this type sees a real kernel.
pub(crate) struct Evaluator {
    pub properties: Properties,
    /// The form of the values handed on. A scalar has the size of the data here.
    pub form: Form,
    /// The distinct entries of a value, or the size of an operator.
    pub entries: usize,
    given: Form,
    complex: bool,
    /// Whether each value needs the kernel at the conjugate frequency too.
    pub mirrored: bool,
    count: AtomicUsize,
}

impl Evaluator {
    /// Meets the kernel at `s` and its conjugate, and returns the value at `s`. `dimension` is that
    /// of the data, in the user's numbers, where it is known.
    pub fn meet(
        kernel: &dyn Kernel,
        s: Complex64,
        complex: bool,
        dimension: Option<usize>,
    ) -> Result<(Self, Value)> {
        let properties = kernel.properties();
        let declared = properties.dense.map(|(rows, cols)| Form { kind: Kind::Dense, rows, cols });
        let value = fetch(kernel, &[s], declared)?.swap_remove(0);
        let given = Form::of(&value);
        let cols = if given.kind == Kind::Scalar { dimension.unwrap_or(1) } else { given.cols };
        if given.rows == 0 || given.cols == 0 || dimension.is_some_and(|dimension| dimension != cols) {
            let expected = format!("{} columns, one per component of the data", dimension.unwrap_or(1));
            return Err(Error::shape(Place::Kernel(s), expected, given));
        }
        let mirror = fetch(kernel, &[s.conj()], Some(given))?.swap_remove(0);
        let slack = (100.0 * properties.noise).max(1e-11);
        let mismatch = distance(&value.image(s)?, mirror.image(s.conj())?.iter().map(Complex64::conj));
        if mismatch > slack && !complex {
            return Err(Error::NotReal { frequency: s, mismatch });
        }
        if let (true, Value::Dense(matrix)) = (properties.symmetric, &value) {
            let lopsided = |j| {
                (0..j).any(|i| {
                    (matrix[(i, j)] - matrix[(j, i)]).l1_norm()
                        > slack * matrix[(j, j)].l1_norm().max(matrix[(i, j)].l1_norm())
                })
            };
            let symmetric = given.rows == given.cols && !(0..given.cols).any(lopsided);
            require(symmetric, "declaration", || {
                format!("K({s:.3}) is not symmetric; drop the declaration")
            })?;
        }
        let mirrored = mismatch > slack;
        let value = match complex {
            true => real_form(value, mirrored.then_some(mirror), cols)
                .map_err(Error::callback(Place::Kernel(s)))?,
            false => value,
        };
        let mut form = Form::of(&value);
        if form.kind == Kind::Scalar {
            form.cols = cols * (1 + usize::from(complex));
            form.rows = form.cols;
        }
        let entries = match &value {
            Value::Scalar(_) => 1,
            Value::Dense(_) => form.rows * form.cols,
            Value::Sparse(matrix) => matrix.val().len(),
            Value::Diagonal(_) | Value::Operator(_) => form.rows.max(form.cols),
        };
        let properties = Properties { symmetric: properties.symmetric && !mirrored, ..properties };
        Ok((Self { properties, form, entries, given, complex, mirrored, count: AtomicUsize::new(2) }, value))
    }

    /// For plans: a kernel taken at its declared dense shape, without evaluating it.
    pub fn assume(properties: Properties, complex: bool) -> Option<Self> {
        let (rows, cols) = properties.dense?;
        let parts = 1 + usize::from(complex);
        let form =
            Form { kind: Kind::Dense, rows: rows.saturating_mul(parts), cols: cols.saturating_mul(parts) };
        let entries = form.rows.saturating_mul(form.cols);
        Some(Self {
            properties,
            form,
            entries,
            given: form,
            complex,
            mirrored: complex,
            count: AtomicUsize::new(0),
        })
    }

    /// Whether the data are complex, and their dimension in the user's numbers.
    pub fn data(&self) -> (bool, Option<usize>) {
        (self.complex, Some(self.form.cols / (1 + usize::from(self.complex))))
    }

    /// Evaluations of the user's kernel so far.
    pub fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub fn evaluate(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Value>> {
        let counted = |frequencies: &[Complex64]| {
            self.count.fetch_add(frequencies.len(), Relaxed);
            fetch(kernel, frequencies, Some(self.given))
        };
        let values = counted(frequencies)?;
        if !self.complex {
            return Ok(values);
        }
        let conjugates: Vec<Complex64> = frequencies.iter().map(Complex64::conj).collect();
        let mut mirrors = if self.mirrored { counted(&conjugates)? } else { Vec::new() }.into_iter();
        let pairs = values.into_iter().zip(frequencies).map(|(value, &s)| (value, mirrors.next(), s));
        let combine = |(value, mirror, s)| {
            real_form(value, mirror, self.form.cols / 2).map_err(Error::callback(Place::Kernel(s)))
        };
        map_all(pairs, self.entries * frequencies.len(), combine).into_iter().collect()
    }

    /// How many values to hold at once: one per thread if they are large, more if they are small.
    pub fn batch(&self, per_thread: usize) -> usize {
        let threads = if self.properties.serial { 1 } else { rayon::current_num_threads() };
        let small = if self.form.kind == Kind::Operator { 0 } else { (1 << 16) / (self.entries + 3) };
        if self.entries <= 64 { small.max(threads) } else { threads * per_thread }
    }

    /// Hands the values at `nodes[range]` to `consume`, `batch` at a time, with their first index.
    pub fn stream(
        &self,
        kernel: &dyn Kernel,
        (nodes, range): (&[Complex64], Range<usize>),
        batch: usize,
        mut consume: impl FnMut(usize, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        pieces(range, batch).try_for_each(|piece| consume(piece.start, self.evaluate(kernel, &nodes[piece])?))
    }

    /// Runs `task` on each value and its index, on all cores if the kernel and the work allow.
    pub fn each<O: Send>(
        &self,
        values: &[Value],
        columns: usize,
        task: impl Fn(usize, &Value) -> Result<O> + Send + Sync,
    ) -> Result<Vec<O>> {
        let indexed = values.iter().enumerate();
        let work = match self.form.kind {
            Kind::Operator if self.properties.serial => 0,
            Kind::Operator => usize::MAX,
            _ => self.entries * columns * values.len(),
        };
        if work == 0 || self.entries == 1 {
            let mut results = Vec::with_capacity(values.len());
            for (k, value) in indexed {
                results.push(task(k, value)?);
            }
            return Ok(results);
        }
        map_all(indexed, work, |(k, value)| task(k, value)).into_iter().collect()
    }
}

fn fetch(kernel: &dyn Kernel, frequencies: &[Complex64], form: Option<Form>) -> Result<Vec<Value>> {
    let mut results = kernel.evaluate_many(frequencies);
    results.truncate(frequencies.len());
    for (k, &s) in frequencies.iter().enumerate() {
        let place = Place::Kernel(s);
        match (results.get(k), form) {
            (None, _) => return Err(Error::shape(place, "one value per frequency", "fewer")),
            (Some(Err(_)), _) => {
                return results.swap_remove(k).map(|_| Vec::new()).map_err(Error::callback(place));
            }
            (Some(Ok(value)), Some(form)) if form != Form::of(value) => {
                return Err(Error::shape(place, form, Form::of(value)));
            }
            (Some(Ok(value)), _) if !value.is_finite() => return Err(Error::NotFinite { place }),
            _ => {}
        }
    }
    Ok(results.into_iter().map_while(Result::ok).collect())
}

/// The distance between two vectors, relative to their size.
fn distance(a: &[Complex64], b: impl Iterator<Item = Complex64>) -> f64 {
    let difference: Vec<Complex64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let difference = norm(bytemuck::cast_slice(&difference));
    difference / norm(bytemuck::cast_slice(a)).max(difference).max(1e-290)
}
