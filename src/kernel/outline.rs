//! What planning needs to know of a kernel's values, as plain data.

use super::properties::Properties;
use super::transfer::Effort;
use super::value::{Form, Kind};
use crate::algebra::number::Number;
use crate::algebra::strip;
use crate::runtime::ranks::Footprint;
use crate::runtime::threads;

/// A sparse operator is stored in panels of at least so many entries, and in at most so many panels.
const SPARSE_PANEL: f64 = 1024.0;
const SPARSE_PANELS: f64 = 8.0;
/// Values with up to so many entries are evaluated in batches of about so many, counting three for each value's header.
const SMALL_VALUE: usize = 64;
const BATCH: usize = 1 << 16;

/// The numbers that a problem is posed in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Field {
    Real,
    Complex,
}

impl Field {
    pub fn of<T: Number>() -> Self {
        if T::PARTS == 2 { Self::Complex } else { Self::Real }
    }

    /// Real numbers per value.
    pub fn parts(self) -> usize {
        1 + usize::from(self == Self::Complex)
    }
}

/// What a kernel will act on.
#[derive(Clone, Copy)]
pub(crate) struct DataShape {
    pub field: Field,
    /// In the user's numbers, where it is known.
    pub dimension: Option<usize>,
}

impl DataShape {
    pub fn of<T: Number>(dimension: usize) -> Self {
        Self { field: Field::of::<T>(), dimension: Some(dimension) }
    }
}

/// The values of a kernel in their real form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline {
    pub properties: Properties,
    /// A scalar has the size of the data here.
    pub form: Form,
    /// The distinct entries of a value, or the size of an operator.
    pub entries: usize,
    /// The user's evaluations for one value: two if a complex kernel needs the conjugate frequency too.
    pub calls_per_value: usize,
    pub effort: Effort,
}

impl Outline {
    /// From a declared dense shape, without an evaluation.
    pub fn declared(properties: Properties, field: Field) -> Option<Self> {
        let [rows, cols] =
            <[usize; 2]>::from(properties.dense?).map(|size| size.saturating_mul(field.parts()));
        let form = Form { kind: Kind::Dense, rows, cols };
        let (entries, effort) = (rows.saturating_mul(cols), Effort::default());
        Some(Self { properties, form, entries, calls_per_value: field.parts(), effort })
    }

    /// The outline of the inverse, which is applied by solves and has these `properties`.
    pub fn inverted(self, properties: Properties) -> Self {
        Self { properties, form: Form { kind: Kind::Operator, ..self.form }, entries: self.form.rows, ..self }
    }

    /// The relative error of a value, as far as it is known beforehand.
    pub fn inexactness(&self) -> f64 {
        self.properties.noise.max(self.effort.rounding)
    }

    pub fn has_entries(&self) -> bool {
        self.form.kind != Kind::Operator
    }

    pub fn is_scalar(&self) -> bool {
        self.form.kind == Kind::Scalar
    }

    /// Whether the kernel acts on each component by itself.
    pub fn is_diagonal(&self) -> bool {
        matches!(self.form.kind, Kind::Scalar | Kind::Diagonal)
    }

    pub fn is_dense(&self) -> bool {
        self.form.kind == Kind::Dense
    }

    /// The bytes of one stored real operator. The insides of the user's own do not count.
    pub fn operator_bytes(&self) -> f64 {
        let (entries, rows) = (self.entries as f64, self.form.rows);
        if !self.has_entries() {
            0.0
        } else if self.is_dense() && self.properties.symmetric {
            4.0 * (entries + (rows * strip::height(rows).min(rows)) as f64)
        } else {
            8.0 * entries
        }
    }

    /// The part of a stored operator that its largest panel has.
    fn largest_panel(&self) -> f64 {
        let strip = strip::height(self.form.rows) as f64 / self.form.rows as f64;
        match self.form.kind {
            Kind::Dense => (strip * if self.properties.symmetric { 2.0 } else { 1.0 }).min(1.0),
            Kind::Sparse => (SPARSE_PANEL / self.entries as f64).clamp(SPARSE_PANELS.recip(), 1.0),
            _ => 1.0,
        }
    }

    /// The memory of so many stored operators.
    pub fn stored(&self, count: f64) -> Footprint {
        Footprint::split(self.operator_bytes() * count, self.largest_panel())
    }

    /// That of a pass over one panel of each, on a rank that has only a few panels.
    pub fn one_panel(&self, count: f64) -> Footprint {
        Footprint::of_messages(self.operator_bytes() * count * self.largest_panel())
    }

    /// The memory of so many values. Each rank has them whole, unless it assembles only its rows.
    pub fn values(&self, count: f64) -> Footprint {
        let piece = if self.properties.by_rows { self.largest_panel() } else { 1.0 };
        Footprint::split(16.0 * self.entries as f64 * count, piece)
    }

    /// That of so many values that the ranks have shared out among themselves.
    pub fn held(&self, count: f64) -> Footprint {
        let piece = if self.properties.by_rows { self.largest_panel() } else { count.max(1.0).recip() };
        Footprint::split(16.0 * self.entries as f64 * count * f64::from(self.has_entries()), piece)
    }

    /// How many values to hold at once: `per_thread` if they are large, more if they are small.
    pub fn batch(&self, per_thread: usize) -> usize {
        let threads = if self.properties.serial { 1 } else { threads() };
        let small = if self.has_entries() { BATCH / (self.entries + 3) } else { 0 };
        if self.entries <= SMALL_VALUE { small.max(threads) } else { threads * per_thread }
    }
}
