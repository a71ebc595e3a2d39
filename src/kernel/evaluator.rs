//! The one door to the user's kernel: counts evaluations, checks them, and makes them real.

use super::balance::Balance;
use super::complex::real_form;
use super::division::{Division, Share, declarations};
use super::outline::{DataShape, Field, Outline};
use super::properties::Properties;
use super::split_matrix::split_if_large;
use super::transfer::{Effort, Kernel};
use super::value::{Form, Kind, Probe, Sketched, Value};
use crate::algebra::{TINY, noise, norm, pieces, view};
use crate::error::{Error, Place, Result, require};
use crate::runtime::map_all;
use crate::runtime::ranks::Ranks;
use faer::Mat;
use num_complex::Complex64;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A kernel passes for real or symmetric if it misses by so many times its noise, or by what sums leave of rounding.
const NOISE_MARGIN: f64 = 100.0;
const ROUNDING: f64 = 1e-11;
/// Two random vectors give a form of up to so many times the Frobenius norm.
const FORM_MARGIN: f64 = 4.0;

/// Everything past this type sees a real kernel.
pub(crate) struct Evaluator {
    pub outline: Outline,
    /// The form of the values as the user gives them.
    given: Form,
    field: Field,
    count: AtomicUsize,
    division: Division,
    /// That of the values that are [streamed](Self::stream) and probed.
    pub balance: Option<Arc<Balance>>,
    /// What is evaluated in place of a sum whose families have been split among the ranks.
    pub(super) stand_in: Option<Box<dyn Kernel + Send>>,
}

/// The values that one rank has made in a round of evaluations. Those of all ranks add up to the kernel's.
pub(crate) struct Batch {
    /// The nodes of all ranks, and the first of this one's.
    pub round: Range<usize>,
    pub first: usize,
    pub values: Vec<Value>,
    /// Which rows of the kernel they are.
    pub rows: Range<usize>,
}

impl Evaluator {
    /// Learns the outline from the kernel at `s` and its conjugate. Also returns the value at `s`.
    pub fn new(ranks: &Ranks, kernel: &dyn Kernel, s: Complex64, data: DataShape) -> Result<(Self, Value)> {
        let properties = declarations(kernel);
        let declared = properties.dense.map(|(rows, cols)| Form { kind: Kind::Dense, rows, cols });
        let division = divide(ranks, &properties, data)?;
        let fetch = |frequencies: &[Complex64], form| division.fetch_for_all(kernel, frequencies, form);
        // One rank looks at the first value before it asks for a second.
        let mut values = fetch(&[s, s.conj()][..ranks.size().min(2)], declared)?.into_iter();
        let value = values.next().expect("there is a value for each frequency");
        let given = declared.unwrap_or(Form::of(&value));
        let cols = columns(s, given, data.dimension)?;
        let mirror =
            values.next().map_or_else(|| Ok(fetch(&[s.conj()], Some(given))?.remove(0)), Result::<_>::Ok)?;
        if Form::of(&mirror) != Form::of(&value) {
            return Err(Error::shape(Place::Kernel(s.conj()), given, Form::of(&mirror)));
        }
        let Effort { rounding, iterates } = kernel.effort();
        let [rounding, iterates] = [rounding, iterates.into()].map(|found| ranks.extremes(found).1);
        let slack = Self::slack(&properties).max(NOISE_MARGIN * rounding);
        let mismatch = distance(&value.image(s)?, mirror.image(s.conj())?.iter().map(Complex64::conj));
        let mirrored = mismatch > slack;
        if mirrored && data.field == Field::Real {
            return Err(Error::NotReal { frequency: s, mismatch });
        }
        if properties.symmetric && given.kind == Kind::Dense {
            require(is_symmetric(&value, s, slack)?, "declaration", || {
                format!("K({s:.3}) is not symmetric; drop the declaration")
            })?;
        }
        let entries = if let Value::Sparse(matrix) = &value { matrix.val().len() } else { 0 };
        let mut evaluator = Self::of_form(ranks, properties, (s, given), entries, mirrored, data)?;
        evaluator.outline.effort = Effort { rounding, iterates: iterates > 0.0 };
        let value = match data.field {
            Field::Complex => real_form(value, mirrored.then_some(mirror), cols)?,
            Field::Real => value,
        };
        Ok((Self { count: 2.into(), ..evaluator }, split_if_large(ranks, value)))
    }

    /// For a kernel whose values are known without an evaluation: their form, which errors place at the frequency
    /// `s`, their `entries` if they are sparse, and whether they are not real and so `mirrored`.
    pub fn of_form(
        ranks: &Ranks,
        mut properties: Properties,
        (s, given): (Complex64, Form),
        entries: usize,
        mirrored: bool,
        data: DataShape,
    ) -> Result<Self> {
        let division = divide(ranks, &properties, data)?;
        let (cols, parts) = (columns(s, given, data.dimension)?, data.field.parts());
        let rows = if given.kind == Kind::Scalar { cols } else { given.rows };
        let (kind, entries) = match given.kind {
            Kind::Scalar if !mirrored => (Kind::Scalar, 1),
            kind if parts == 1 || kind == Kind::Operator => (kind, entries),
            _ if rows == 1 => (Kind::Dense, entries),
            Kind::Scalar | Kind::Diagonal => (Kind::Sparse, cols),
            kind => (kind, entries),
        };
        let (form, calls_per_value) =
            (Form { kind, rows: rows * parts, cols: cols * parts }, 1 + usize::from(mirrored));
        let entries = form.entries(entries * parts * calls_per_value);
        properties.symmetric &= !mirrored;
        let outline = Outline { properties, form, entries, calls_per_value, effort: Effort::default() };
        Ok(Self {
            outline,
            given,
            field: data.field,
            count: 0.into(),
            division,
            balance: None,
            stand_in: None,
        })
    }

    /// For the same kernel, with a count of its own and without a balance.
    pub fn renewed(&self) -> Self {
        Self { count: 0.into(), division: self.division.clone(), balance: None, stand_in: None, ..*self }
    }

    /// How far from real or symmetric a kernel may be that is so.
    pub fn slack(properties: &Properties) -> f64 {
        (NOISE_MARGIN * properties.noise).max(ROUNDING)
    }

    pub fn data(&self) -> DataShape {
        DataShape { field: self.field, dimension: Some(self.outline.form.cols / self.field.parts()) }
    }

    /// Evaluations of the user's kernel so far, on all ranks.
    pub fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// How many ranks evaluate different nodes at the same time.
    pub fn nodes_at_once(&self) -> usize {
        if self.division.share == Share::Nodes { self.division.ranks.size() } else { 1 }
    }

    /// The rows that the values of a [`Batch`] have.
    pub fn local_rows(&self) -> Range<usize> {
        match &self.division.share {
            Share::Rows(rows) => rows.start * self.field.parts()..rows.end * self.field.parts(),
            _ => 0..self.outline.form.rows,
        }
    }

    /// Sums a result that is linear in the values of each rank's batches, and so makes it that of the whole kernel.
    pub fn add_up(&self, numbers: &mut [f64]) {
        if self.division.share != Share::All {
            self.division.ranks.sum(numbers);
        }
    }

    /// A few values, for all ranks to use together and from the calling thread.
    pub fn evaluate(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Value>> {
        let values = self.fetch_for_all(kernel, frequencies)?;
        Ok(values.into_iter().map(|value| split_if_large(&self.division.ranks, value)).collect())
    }

    /// The same with all their entries on each rank.
    pub fn evaluate_whole(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Value>> {
        let whole = |(value, &s): (Value, _)| match (&self.division.share, value.shape().1) {
            (Share::Rows(_), cols) => value.times(s, Mat::identity(cols, cols).as_ref()).map(Value::Dense),
            _ => Ok(value),
        };
        self.fetch_for_all(kernel, frequencies)?.into_iter().zip(frequencies).map(whole).collect()
    }

    fn fetch_for_all(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Value>> {
        self.count.fetch_add(frequencies.len() * self.outline.calls_per_value, Relaxed);
        let kernel = self.stand_in.as_deref().map_or(kernel, |stand_in| stand_in);
        self.made_real(frequencies, |frequencies| {
            self.division.fetch_for_all(kernel, frequencies, Some(self.given))
        })
    }

    /// The real forms of the values that `fetch` gives.
    fn made_real(
        &self,
        frequencies: &[Complex64],
        fetch: impl Fn(&[Complex64]) -> Result<Vec<Value>>,
    ) -> Result<Vec<Value>> {
        let values = fetch(frequencies)?;
        if self.field == Field::Real {
            return Ok(values);
        }
        let conjugates: Vec<Complex64> = frequencies.iter().map(Complex64::conj).collect();
        let mut mirrors =
            if self.outline.calls_per_value == 2 { fetch(&conjugates)? } else { Vec::new() }.into_iter();
        let pairs = values.into_iter().map(|value| (value, mirrors.next()));
        let combine = |(value, mirror)| real_form(value, mirror, self.outline.form.cols / 2);
        map_all(pairs, self.outline.entries * frequencies.len(), combine).into_iter().collect()
    }

    /// Hands the values at `nodes[range]` to `consume`, `batch` at a time on each rank.
    pub fn stream(
        &self,
        kernel: &dyn Kernel,
        nodes: &[Complex64],
        range: Range<usize>,
        batch: usize,
        mut consume: impl FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        pieces(range, batch * self.nodes_at_once()).try_for_each(|round| {
            self.count.fetch_add(round.len() * self.outline.calls_per_value, Relaxed);
            let local = self.division.local_nodes(round.clone());
            let fetch =
                |frequencies: &[Complex64]| self.division.fetch(kernel, frequencies, Some(self.given));
            let mut values = self.division.ranks.share(self.made_real(&nodes[local.clone()], fetch))?;
            if let Some(balance) = &self.balance {
                values.iter_mut().for_each(|value| balance.apply(value, self.local_rows().start));
            }
            consume(Batch { round, first: local.start, values, rows: self.local_rows() })
        })
    }

    /// The probes of all values in the round of a `batch`, with up to this relative `error`.
    pub fn probes_of(&self, batch: &Batch, nodes: &[Complex64], error: f64) -> Result<Vec<Probe>> {
        let Batch { round, first, values, rows } = batch;
        let local = self.each(values, 1, |k, value| value.probe_of_rows(nodes[first + k], rows.start, error));
        if self.division.share == Share::All {
            return local;
        }
        let local = self.division.ranks.share(local)?.into_iter().zip(first - round.start..);
        let local =
            local.flat_map(|(Probe { value, size }, k)| [k as f64, value.re, value.im, size]).collect();
        let mut probes = vec![Probe::default(); round.len()];
        for &[k, re, im, size] in self.division.ranks.gather(local).as_chunks().0 {
            let probe = &mut probes[k as usize];
            *probe = Probe { value: probe.value + Complex64::new(re, im), size: probe.size.hypot(size) };
        }
        Ok(probes)
    }

    /// The same with their sketches.
    pub fn sketches_of(&self, batch: &Batch, nodes: &[Complex64]) -> Result<Vec<Sketched>> {
        let (Batch { round, first, values, rows }, form) = (batch, self.outline.form);
        let local = self.each(values, 1, |k, value| value.sketch_of_rows(nodes[first + k], rows.start, form));
        if self.division.share == Share::All {
            return local;
        }
        let local = self.division.ranks.share(local)?.into_iter().zip(first - round.start..);
        let record = |((Probe { value, size }, sketch), k): (Sketched, usize)| {
            [vec![Complex64::new(k as f64, size), value], sketch].concat()
        };
        let all =
            self.division.ranks.gather(bytemuck::cast_slice(&Vec::from_iter(local.flat_map(record))).into());
        let mut seen = vec![(Probe::default(), vec![Complex64::ZERO; form.sketch_length()]); round.len()];
        for record in bytemuck::cast_slice::<_, Complex64>(&all).chunks_exact(2 + form.sketch_length()) {
            let (probe, sketch) = &mut seen[record[0].re as usize];
            *probe = Probe { value: probe.value + record[1], size: probe.size.hypot(record[0].im) };
            sketch.iter_mut().zip(&record[2..]).for_each(|(sum, part)| *sum += part);
        }
        Ok(seen)
    }

    /// Evaluates the kernel at `frequencies`, and keeps only the probes.
    pub fn probe(&self, kernel: &dyn Kernel, frequencies: &[Complex64]) -> Result<Vec<Probe>> {
        let mut probes = Vec::new();
        self.stream(kernel, frequencies, 0..frequencies.len(), self.outline.batch(1), |batch| {
            self.probes_of(&batch, frequencies, 0.0).map(|more| probes.extend(more))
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
        let Outline { properties, entries, .. } = self.outline;
        let work = match self.outline.has_entries() {
            true if entries > 1 => entries * columns * values.len(),
            false if !(properties.serial || properties.collective) && entries > 1 => usize::MAX,
            _ => return values.iter().enumerate().map(|(k, value)| task(k, value)).collect(),
        };
        map_all(values.iter().enumerate(), work, |(k, value)| task(k, value)).into_iter().collect()
    }
}

/// The division of the evaluations, if all ranks have the same declarations and `data`.
fn divide(
    ranks: &Ranks,
    properties: &Properties,
    DataShape { field, dimension }: DataShape,
) -> Result<Division> {
    ranks
        .require_same(|| format!("{field:?} data, dimension = {}, {properties:?}", dimension.unwrap_or(0)))?;
    Ok(Division::new(ranks, properties, field.parts()))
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

/// Whether the `value` at `s` of a dense kernel equals its transpose, up to the `slack`.
fn is_symmetric(value: &Value, s: Complex64, slack: f64) -> Result<bool> {
    let (rows, cols) = value.shape();
    if rows != cols {
        return Ok(false);
    }
    let Value::Dense(matrix) = value else {
        // Its rows are on several ranks, so aᵀ·K·b is held against bᵀ·K·a.
        let entries = Vec::from_iter(noise(2 * rows, 7).into_iter().map(Complex64::from));
        let vectors = view(&entries, rows, 2);
        let forms = vectors.transpose() * value.times(s, vectors)?;
        return Ok((forms[(0, 1)] - forms[(1, 0)]).norm()
            <= FORM_MARGIN * slack * value.frobenius_norm().unwrap_or(0.0));
    };
    let lopsided = |j| {
        (0..j).any(|i| {
            (matrix[(i, j)] - matrix[(j, i)]).l1_norm()
                > slack * matrix[(j, j)].l1_norm().max(matrix[(i, j)].l1_norm())
        })
    };
    Ok(!(0..cols).any(lopsided))
}

/// The distance between two vectors, relative to their size.
pub(super) fn distance(a: &[Complex64], b: impl Iterator<Item = Complex64>) -> f64 {
    let difference: Vec<Complex64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let difference = norm(bytemuck::cast_slice(&difference));
    difference / norm(bytemuck::cast_slice(a)).max(difference).max(TINY)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::ONE;

    #[test]
    fn the_outline_is_that_of_the_real_form_of_the_values() {
        for kind in [Kind::Scalar, Kind::Diagonal, Kind::Sparse, Kind::Dense] {
            for (size, unit) in [(1, ONE), (3, ONE), (1, Complex64::I), (3, Complex64::I)] {
                let rows = if kind == Kind::Scalar { 1 } else { size };
                let form = Form { kind, rows, cols: rows };
                let kernel = |s| Value::from_entries(form, |add| (0..rows).for_each(|i| add(i, i, unit * s)));
                let data = DataShape::of::<Complex64>(size);
                let (Evaluator { outline, .. }, value) =
                    Evaluator::new(&Ranks::default(), &kernel, ONE, data).unwrap();
                let mut entries = 0;
                value.for_each_entry(1, |_, _, _| entries += 1);
                assert_eq!(
                    (outline.form.kind, outline.entries),
                    (Form::of(&value).kind, entries),
                    "{form}, {unit}"
                );
            }
        }
    }
}
