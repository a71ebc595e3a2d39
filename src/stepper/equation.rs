//! Any equation, as the steppers take it: `K(∂t)·G(t, u) + F(t, u) = f(t)` in real numbers, without its kernel.

use super::data::{Data, Source};
use super::delays::SharedDelays;
use super::reading::Reading;
use crate::algebra::number::Number;
use crate::error::{Error, Result, require};
use crate::kernel::{DataShape, Field};
use crate::newton::{RealTerm, Terms};
use crate::start::Onset;

/// The real unknowns of a system. The user sees the first so many, which are `shown`.
#[derive(Clone, Copy)]
pub(crate) struct Unknowns {
    pub all: usize,
    pub shown: usize,
    pub field: Field,
}

impl Unknowns {
    /// So many of the user's numbers, which are all shown.
    pub fn of<T: Number>(dimension: usize) -> Result<Self> {
        require((1..1 << 28).contains(&dimension), "dimension", || {
            format!("{dimension} is outside 1 to 2^28")
        })?;
        Ok(Self { all: dimension * T::PARTS, shown: dimension * T::PARTS, field: Field::of::<T>() })
    }

    /// The real numbers in one of the user's.
    pub fn parts(self) -> usize {
        self.field.parts()
    }

    pub fn shape(self) -> DataShape {
        DataShape { field: self.field, dimension: Some(self.all / self.parts()) }
    }
}

pub(crate) struct RealEquation<'a> {
    pub data: Data<'a>,
    /// Absent for `K(∂t)·u = f`.
    pub terms: Option<Terms<'a>>,
    pub onset: Onset,
    /// The past that the terms look back on.
    pub delays: Option<SharedDelays>,
    pub unknowns: Unknowns,
}

/// The same `terms`, for one of several runs.
pub(crate) fn lend<'b>(terms: &'b mut Terms<'_>) -> Terms<'b> {
    Terms { integrand: terms.integrand.reborrow(), reaction: terms.reaction.as_mut().map(RealTerm::reborrow) }
}

impl<'a> RealEquation<'a> {
    /// `K(∂t)·u = data`.
    pub fn linear(data: Data<'a>) -> Self {
        let unknowns = Unknowns { all: data.initial.len(), shown: data.initial.len(), field: data.field() };
        Self { data, terms: None, onset: Onset::Unknown, delays: None, unknowns }
    }

    /// The same equation, for one of several runs.
    pub fn lend(&mut self) -> RealEquation<'_> {
        RealEquation {
            data: self.data.lend(),
            terms: self.terms.as_mut().map(lend),
            onset: self.onset.clone(),
            delays: self.delays.clone(),
            unknowns: self.unknowns,
        }
    }

    /// With its functions of time as a `reading` takes them, from `t0` on.
    pub fn read_by(mut self, reading: &'a Reading, t0: f64) -> Result<Self> {
        if let Source::Function(_) = self.data.source {
            let (mut write, count) = (self.data.into_writer(t0), self.unknowns.all);
            let function = move |t, out: &mut Vec<f64>| {
                let first = out.len();
                out.resize(first + count, 0.0);
                // The run names the time of a failure, since it knows where that counts from.
                reading.read(t, &mut out[first..], |t, out| write(t, out).map_err(Error::unplaced))
            };
            self.data = Data::of_function(Box::new(function), t0, self.unknowns.parts())?;
        }
        Ok(Self { terms: self.terms.map(|terms| Reading::of_terms(reading, terms)), ..self })
    }

    /// Those that may depend on the time.
    pub fn terms_in_time(&mut self) -> impl Iterator<Item = &mut RealTerm<'a>> {
        self.terms.iter_mut().flat_map(Terms::iter_mut).filter(|term| term.may_depend_on_time())
    }

    pub fn has_reaction(&self) -> bool {
        self.terms.as_ref().is_some_and(|terms| terms.reaction.is_some())
    }

    pub fn is_linear(&self) -> bool {
        self.terms.as_ref().is_none_or(Terms::are_linear)
    }

    /// No step may be longer than the shortest delay.
    pub fn longest_step(&self) -> f64 {
        self.delays.as_ref().map_or(f64::INFINITY, |delays| delays.borrow().shortest())
    }
}
