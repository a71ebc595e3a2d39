//! The user's functions in an equation, which each of its runs borrows.

use super::reading::Reading;
use crate::algebra::number::Number;
use crate::error::{Error, Place, Result};
use crate::newton::{Callback, RealTerm};
use crate::stepper::problem::Term;
use crate::stepper::signal::{Function, Signal};
use crate::stepper::variable::Source;
use bytemuck::{cast_slice, cast_slice_mut};

/// In real numbers.
pub(crate) struct Inputs<'a> {
    pub data: Option<Source<'a>>,
    pub terms: [Option<RealTerm<'a>>; 2],
    /// The components of `u`, and how many such vectors a term takes: one more for each delay.
    pub width: usize,
    pub arguments: usize,
}

/// The user's right-hand side, with its checks.
pub(crate) fn source<'a, T: Number>(mut function: Function<'a, T>) -> Source<'a> {
    let mut value = Vec::new();
    Box::new(move |t, out| {
        value.clear();
        function(t, &mut value).map_err(Error::callback(Place::Data(t)))?;
        if value.len() * T::PARTS != out.len() {
            return Err(Error::shape(
                Place::Data(t),
                format!("{} components", out.len() / T::PARTS),
                value.len(),
            ));
        }
        out.copy_from_slice(cast_slice(&value));
        Ok(())
    })
}

impl<'a> Inputs<'a> {
    /// As they are.
    pub fn lend(&mut self) -> Inputs<'_> {
        let (width, arguments) = (self.width, self.arguments);
        let data = self.data.as_mut().map(|own| Box::new(own) as Source<'_>);
        let [first, second] = &mut self.terms;
        let terms = [first.as_mut().map(RealTerm::reborrow), second.as_mut().map(RealTerm::reborrow)];
        Inputs { data, terms, width, arguments }
    }

    /// As a run on equal steps reads them.
    pub fn read_by(self, reading: &'a Reading) -> Self {
        fn clamped<'a, Out: ?Sized + 'a>(
            reading: &'a Reading,
            mut own: Callback<'a, Out>,
        ) -> Callback<'a, Out> {
            Box::new(move |t, u, out| own(reading.clamp(t), u, out))
        }
        let of_data = |mut own: Source<'a>| -> Source<'a> {
            Box::new(move |t, out| {
                reading.read(t, out, |t, out| Ok(own(t, out)?)).map_err(Error::callback(Place::Data(t)))
            })
        };
        let of_function = |mut own: Callback<'a>| -> Callback<'a> {
            Box::new(move |t, u, out| reading.read(t, out, |t, out| own(t, u, out)))
        };
        let of_term = |term: RealTerm<'a>| match term.may_depend_on_time() {
            true => RealTerm {
                function: term.function.map(of_function),
                jacobian: term.jacobian.map(|own| clamped(reading, own)),
                entries: term.entries.map(|own| clamped(reading, own)),
                ..term
            },
            false => term,
        };
        Self { data: self.data.map(of_data), terms: self.terms.map(|term| term.map(of_term)), ..self }
    }

    /// The right-hand side, which is zero if there is none, and the terms.
    pub fn into_parts<T: Number>(self) -> (Signal<'a, T>, [Option<Term<'a, T>>; 2]) {
        let (count, Self { mut data, terms, .. }) = (self.width / T::PARTS, self);
        let function = move |t, out: &mut Vec<T>| {
            let first = out.len();
            out.resize(first + count, T::default());
            let outcome = data.as_mut().map_or(Ok(()), |data| data(t, cast_slice_mut(&mut out[first..])));
            // The run names the time of a failure, since it knows where that counts from.
            outcome.map_err(Error::unplaced)
        };
        (Signal::of_function(Box::new(function)), terms.map(|term| term.map(Term::of)))
    }

    pub fn are_linear(&self) -> bool {
        self.terms.iter().flatten().all(RealTerm::is_identity)
    }

    pub fn may_have_terms_in_time(&self) -> bool {
        self.terms.iter().flatten().any(RealTerm::may_depend_on_time)
    }

    /// Calls `visit` with the data at the time `t`, and then with each term that may depend on it, if a frozen `u` is given.
    pub fn visit(
        &mut self,
        t: f64,
        u: Option<&[f64]>,
        value: &mut [f64],
        mut visit: impl FnMut(&[f64]),
    ) -> Result<()> {
        if let Some(data) = &mut self.data {
            data(t, value)?;
            visit(value);
        }
        for (term, u) in self
            .terms
            .iter_mut()
            .flatten()
            .filter(|term| term.may_depend_on_time())
            .filter_map(|term| Some((term, u?)))
        {
            term.evaluate(&[t], u, value)?;
            visit(value);
        }
        Ok(())
    }
}
