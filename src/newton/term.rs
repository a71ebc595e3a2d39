//! The nonlinear terms `F(t, u)` and `G(t, u)`, on real numbers.

use super::pattern::Pattern;
use crate::algebra::all_finite;
use crate::error::{CallbackError, Error, Place, Result};
use crate::plan::settings::Settings;
use crate::runtime::ranks::Agreement;
use std::rc::Rc;

pub(crate) type Callback<'a, Out = [f64]> =
    Box<dyn FnMut(f64, &[f64], &mut Out) -> Result<(), CallbackError> + 'a>;

/// An entry of a sparse Jacobian: its row, its column and its value. Those at one place add up.
pub(crate) type Slope = (usize, usize, f64);

/// Past so many unknowns, sparse factors cost more than the rest of a step.
const LARGE: usize = 1024;

/// A term on real and imaginary parts.
pub(crate) struct RealTerm<'a> {
    /// Absent for the identity.
    pub function: Option<Callback<'a>>,
    /// There is at most one of these three: a dense or diagonal Jacobian, a sparse one, and the pattern of one.
    pub jacobian: Option<Callback<'a>>,
    pub entries: Option<Callback<'a, Vec<Slope>>>,
    pub pattern: Option<Rc<Pattern>>,
    /// Whether each component depends on itself alone.
    pub diagonal: bool,
    /// Whether it is known not to depend on the time.
    pub is_autonomous: bool,
    pub parts: usize,
    pub sign: f64,
    pub place: fn(f64) -> Place,
}

pub(crate) struct Terms<'a> {
    pub integrand: RealTerm<'a>,
    pub reaction: Option<RealTerm<'a>>,
}

impl<'a> Terms<'a> {
    /// `G`, and then `F` if there is one.
    pub fn iter(&self) -> impl Iterator<Item = &RealTerm<'a>> {
        [&self.integrand].into_iter().chain(&self.reaction)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut RealTerm<'a>> {
        [&mut self.integrand].into_iter().chain(&mut self.reaction)
    }

    /// Writes `G`, and `F` if there is one.
    #[inline]
    pub fn evaluate(
        &mut self,
        times: &[f64],
        u: &[f64],
        [integrand, reaction]: [&mut [f64]; 2],
    ) -> Result<()> {
        self.integrand.evaluate(times, u, integrand)?;
        self.reaction.as_mut().map_or(Ok(()), |term| term.evaluate(times, u, reaction))
    }

    /// The place of a term whose `values` up to the time `t` are not finite.
    #[inline]
    pub fn not_finite(&self, t: f64, values: [&[f64]; 2]) -> Option<Place> {
        self.iter().zip(values).find(|(_, value)| !all_finite(value)).map(|(term, _)| (term.place)(t))
    }

    /// Those of `K(∂t)·u = f`.
    pub fn linear() -> Self {
        Self { integrand: RealTerm::identity(1), reaction: None }
    }

    #[inline]
    pub fn are_linear(&self) -> bool {
        self.integrand.is_identity() && self.reaction.as_ref().is_none_or(RealTerm::is_identity)
    }

    pub fn for_run(self, settings: &Settings) -> Self {
        let reaction = self.reaction.map(|term| term.for_run(settings));
        Self { integrand: self.integrand.for_run(settings), reaction }
    }

    /// Whether the equation is of the second kind.
    pub fn reacts_with_identity(&self) -> bool {
        self.reaction.as_ref().is_some_and(RealTerm::is_identity)
    }
}

impl<'a> RealTerm<'a> {
    /// The same term, of the time since the origin, and with the same values and errors on all ranks.
    pub fn for_run(self, settings: &Settings) -> Self {
        let (place, origin, ranks) = (self.place, settings.origin, &settings.resources.ranks);
        if origin.t0 == 0.0 && !ranks.are_several() {
            return self;
        }
        let wrap = |mut callback: Callback<'a>| -> Callback<'a> {
            let mut agreement = Agreement::new(ranks);
            Box::new(move |t, u, out| {
                let error = callback(origin.at(t), u, out).err().map(Error::callback(place(t)));
                Ok(agreement.settle(place(t), out, error)?)
            })
        };
        let wrap_entries = |mut callback: Callback<'a, Vec<Slope>>| -> Callback<'a, Vec<Slope>> {
            let mut agreement = Agreement::new(ranks);
            Box::new(move |t, u, out| {
                let error = callback(origin.at(t), u, out).err().map(Error::callback(place(t)));
                let mut values = Vec::from_iter(out.iter().map(|entry| entry.2));
                agreement.settle(place(t), &mut values, error)?;
                out.iter_mut().zip(values).for_each(|(entry, value)| entry.2 = value);
                Ok(())
            })
        };
        Self {
            function: self.function.map(wrap),
            jacobian: self.jacobian.map(wrap),
            entries: self.entries.map(wrap_entries),
            ..self
        }
    }

    /// `u` itself, as an integrand with so many real `parts` per number.
    pub fn identity(parts: usize) -> Self {
        Self {
            function: None,
            jacobian: None,
            entries: None,
            pattern: None,
            diagonal: true,
            is_autonomous: false,
            parts,
            sign: 1.0,
            place: Place::Integrand,
        }
    }

    /// Whether this is `u` or `-u`.
    #[inline]
    pub fn is_identity(&self) -> bool {
        self.function.is_none() && !self.has_jacobian()
    }

    /// The same term, for one of several marches.
    pub fn reborrow(&mut self) -> RealTerm<'_> {
        fn lend<'b, Out: ?Sized>(callback: &'b mut Option<Callback<'_, Out>>) -> Option<Callback<'b, Out>> {
            callback.as_mut().map(|callback| Box::new(callback) as Callback<'b, Out>)
        }
        let (function, jacobian) = (lend(&mut self.function), lend(&mut self.jacobian));
        let (entries, pattern) = (lend(&mut self.entries), self.pattern.clone());
        RealTerm { function, jacobian, entries, pattern, ..*self }
    }

    pub fn may_depend_on_time(&self) -> bool {
        self.function.is_some() && !self.is_autonomous
    }

    pub fn has_jacobian(&self) -> bool {
        self.jacobian.is_some() || self.entries.is_some()
    }

    pub fn is_sparse(&self) -> bool {
        self.function.is_some() && (self.entries.is_some() || self.pattern.is_some())
    }

    /// Whether sparse factors are the cost of a system with this term and so many `unknowns`.
    pub fn is_large(&self, unknowns: usize) -> bool {
        self.is_sparse() && unknowns > LARGE
    }

    /// Whether the whole Jacobian costs about as little as a few values.
    pub fn has_cheap_slopes(&self) -> bool {
        self.diagonal || self.has_jacobian() || self.is_sparse()
    }

    /// The term at each of `times`, for the matching part of `u`. The result may not be finite.
    #[inline]
    pub fn evaluate(&mut self, times: &[f64], u: &[f64], out: &mut [f64]) -> Result<()> {
        match (&mut self.function, times) {
            (None, _) => out.copy_from_slice(u),
            (Some(function), &[t]) => {
                function(t, u, out).map_err(|source| Error::callback((self.place)(t))(source))?
            }
            (Some(function), _) => {
                let d = u.len() / times.len();
                for ((&t, u), out) in times.iter().zip(u.chunks_exact(d)).zip(out.chunks_exact_mut(d)) {
                    function(t, u, out).map_err(Error::callback((self.place)(t)))?;
                }
            }
        }
        if self.sign < 0.0 {
            out.iter_mut().for_each(|out| *out = -*out);
        }
        Ok(())
    }
}
