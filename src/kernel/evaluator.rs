//! The one door to the user's kernel: counts evaluations, checks them, and makes them real.

use super::complex::real_form;
use super::outline::{DataShape, Field, Outline};
use super::properties::Properties;
use super::transfer::Kernel;
use super::value::{Form, Kind, Probe, Value};
use crate::algebra::{map_all, norm, pieces};
use crate::error::{Error, Place, Result, require};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Everything past this type sees a real kernel.
pub(crate) struct Evaluator {
    pub outline: Outline,
    /// The form of the user's own values.
    given: Form,
    field: Field,
    count: AtomicUsize,
}

impl Evaluator {
    /// Learns the outline from the kernel at `s` and its conjugate. Also returns the value at `s`.
    pub fn new(
        kernel: &dyn Kernel,
        s: Complex64,
        DataShape { field, dimension }: DataShape,
    ) -> Result<(Self, Value)> {
        let properties = kernel.properties();
        let declared = properties.dense.map(|(rows, cols)| Form { kind: Kind::Dense, rows, cols });
        let value = fetch(kernel, &[s], declared)?.swap_remove(0);
        let given = Form::of(&value);
        let cols = columns(s, given, dimension)?;
        let mirror = fetch(kernel, &[s.conj()], Some(given))?.swap_remove(0);
        let slack = Self::slack(&properties);
        let mismatch = distance(&value.image(s)?, mirror.image(s.conj())?.iter().map(Complex64::conj));
        if mismatch > slack && field == Field::Real {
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
        let value = match field {
            Field::Complex => real_form(value, mirrored.then_some(mirror), cols)
                .map_err(Error::callback(Place::Kernel(s)))?,
            Field::Real => value,
        };
        let mut form = Form::of(&value);
        if form.kind == Kind::Scalar {
            form.cols = cols * field.parts();
            form.rows = form.cols;
        }
        let entries = match &value {
            Value::Scalar(_) => 1,
            Value::Dense(_) => form.rows * form.cols,
            Value::Sparse(matrix) => matrix.val().len(),
            Value::Diagonal(_) | Value::Operator(_) => form.rows.max(form.cols),
        };
        let properties = Properties { symmetric: properties.symmetric && !mirrored, ..properties };
        let outline = Outline { properties, form, entries, calls_per_value: 1 + usize::from(mirrored) };
        Ok((Self { outline, given, field, count: AtomicUsize::new(2) }, value))
    }

    /// For a kernel whose values are known without an evaluation: their form, which errors place at the frequency
    /// `s`, their `entries`, and whether they are not real and so `mirrored`.
    pub fn of_form(
        properties: Properties,
        (s, given): (Complex64, Form),
        entries: usize,
        mirrored: bool,
        DataShape { field, dimension }: DataShape,
    ) -> Result<Self> {
        let (cols, parts) = (columns(s, given, dimension)?, field.parts());
        let rows = if given.kind == Kind::Scalar { cols } else { given.rows };
        let calls_per_value = 1 + usize::from(mirrored);
        let (kind, entries) = match given.kind {
            Kind::Scalar if !mirrored => (Kind::Scalar, 1),
            Kind::Dense => (Kind::Dense, entries * parts * parts),
            Kind::Scalar | Kind::Diagonal if parts == 2 => (Kind::Sparse, 2 * cols * calls_per_value),
            kind => (kind, entries * parts * calls_per_value),
        };
        let form = Form { kind, rows: rows * parts, cols: cols * parts };
        let outline = Outline { properties, form, entries, calls_per_value };
        Ok(Self { outline, given, field, count: AtomicUsize::new(0) })
    }

    /// How far from real or symmetric a kernel may be that is so.
    pub fn slack(properties: &Properties) -> f64 {
        (100.0 * properties.noise).max(1e-11)
    }

    pub fn data(&self) -> DataShape {
        DataShape { field: self.field, dimension: Some(self.outline.form.cols / self.field.parts()) }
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
        if self.field == Field::Real {
            return Ok(values);
        }
        let conjugates: Vec<Complex64> = frequencies.iter().map(Complex64::conj).collect();
        let mut mirrors =
            if self.outline.calls_per_value == 2 { counted(&conjugates)? } else { Vec::new() }.into_iter();
        let pairs = values.into_iter().zip(frequencies).map(|(value, &s)| (value, mirrors.next(), s));
        let combine = |(value, mirror, s)| {
            real_form(value, mirror, self.outline.form.cols / 2).map_err(Error::callback(Place::Kernel(s)))
        };
        map_all(pairs, self.outline.entries * frequencies.len(), combine).into_iter().collect()
    }

    /// Hands the values at `nodes[range]` to `consume`, `batch` at a time, with their first index.
    pub fn stream(
        &self,
        kernel: &dyn Kernel,
        nodes: &[Complex64],
        range: Range<usize>,
        batch: usize,
        mut consume: impl FnMut(usize, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        pieces(range, batch).try_for_each(|piece| consume(piece.start, self.evaluate(kernel, &nodes[piece])?))
    }

    /// The probes of `values`, which lie at `frequencies`.
    pub fn probes_of(&self, values: &[Value], frequencies: &[Complex64]) -> Result<Vec<Probe>> {
        self.each(values, 1, |k, value| value.probe(frequencies[k]))
    }

    /// Evaluates the kernel at `frequencies`, and keeps only the probes.
    pub fn probe(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Probe>> {
        let mut probes = Vec::new();
        self.stream(kernel, frequencies, 0..frequencies.len(), self.outline.batch(1), |first, values| {
            self.probes_of(&values, &frequencies[first..]).map(|more| probes.extend(more))
        })?;
        Ok(probes)
    }

    /// Runs `task` on each value and its index, on all cores if the kernel and the work allow.
    pub fn each<O: Send>(
        &self,
        values: &[Value],
        columns: usize,
        task: impl Fn(usize, &Value) -> Result<O> + Send + Sync,
    ) -> Result<Vec<O>> {
        let indexed = values.iter().enumerate();
        let work = match self.outline.form.kind {
            Kind::Operator if self.outline.properties.serial => 0,
            Kind::Operator => usize::MAX,
            _ => self.outline.entries * columns * values.len(),
        };
        if work == 0 || self.outline.entries == 1 {
            let mut results = Vec::with_capacity(values.len());
            for (k, value) in indexed {
                results.push(task(k, value)?);
            }
            return Ok(results);
        }
        map_all(indexed, work, |(k, value)| task(k, value)).into_iter().collect()
    }
}

/// The columns of a value of the form `given` at `s`, if they suit the data's `dimension`.
fn columns(s: Complex64, given: Form, dimension: Option<usize>) -> Result<usize> {
    let cols = if given.kind == Kind::Scalar { dimension.unwrap_or(1) } else { given.cols };
    if given.rows == 0 || given.cols == 0 || dimension.is_some_and(|dimension| dimension != cols) {
        let expected = format!("{} columns, one per component of the data", dimension.unwrap_or(1));
        return Err(Error::shape(Place::Kernel(s), expected, given));
    }
    Ok(cols)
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
pub(super) fn distance(a: &[Complex64], b: impl Iterator<Item = Complex64>) -> f64 {
    let difference: Vec<Complex64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let difference = norm(bytemuck::cast_slice(&difference));
    difference / norm(bytemuck::cast_slice(a)).max(difference).max(1e-290)
}
