//! The nonlinear terms `F(t, u)` and `G(t, u)`, as users give them.

use crate::algebra::number::{Number, complex, real_entries};
use crate::error::CallbackError;
use crate::newton::{Callback, Pattern, RealTerm, Slope};
use bytemuck::{cast_slice, cast_slice_mut};
use std::marker::PhantomData;
use std::rc::Rc;

/// What a callback that fills a slice may return: `()`, or a `Result` of it.
pub trait Outcome {
    /// Success, or the callback's error.
    fn into_result(self) -> Result<(), CallbackError>;
}

impl Outcome for () {
    fn into_result(self) -> Result<(), CallbackError> {
        Ok(())
    }
}

impl<E: Into<CallbackError>> Outcome for Result<(), E> {
    fn into_result(self) -> Result<(), CallbackError> {
        self.map_err(Into::into)
    }
}

/// A function of time and of the solution: a reaction `F` or an integrand `G`.
///
/// Without a Jacobian, finite differences stand in. A complex Jacobian is for holomorphic
/// functions; leave it out for others, such as `|u|²u`. Outside its domain a function may give NaN
/// or infinity, and Newton's method backs off; an `Err` ends the march.
///
/// ```
/// use parcq::Term;
///
/// let cubic = Term::pointwise(|_t, u: f64| u * u * u).diagonal_jacobian(|_t, u, out| out[0] = 3.0 * u[0] * u[0]);
/// let rotation = Term::new(|_t, u: &[f64], out| out.copy_from_slice(&[-u[1], u[0]]));
/// ```
#[must_use]
pub struct Term<'a, T: Number = f64> {
    pub(crate) real: RealTerm<'a>,
    number: PhantomData<T>,
}

impl<'a, T: Number> Term<'a, T> {
    /// `function(t, u, out)` writes the value to `out`, which has the size of `u`.
    pub fn new<O: Outcome>(function: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self {
            real: RealTerm {
                function: Some(Self::on_parts(function)),
                diagonal: false,
                ..RealTerm::identity(T::PARTS)
            },
            number: PhantomData,
        }
    }

    /// The same function of each component.
    pub fn pointwise(mut function: impl FnMut(f64, T) -> T + 'a) -> Self {
        let each = move |t, u: &[T], out: &mut [T]| {
            out.iter_mut().zip(u).for_each(|(out, &u)| *out = function(t, u))
        };
        Self::new(each).uncoupled()
    }

    /// `u` itself.
    pub fn identity() -> Self {
        Self { real: RealTerm::identity(T::PARTS), number: PhantomData }
    }

    /// Declares that each component depends on itself alone, so that finite differences need only
    /// one more value. This drops any Jacobian given before.
    pub fn uncoupled(self) -> Self {
        Self::of(RealTerm { diagonal: true, ..self.bare() })
    }

    /// Declares that it does not depend on `t`, which saves a solve to a tolerance its search for pulses in time.
    pub fn autonomous(self) -> Self {
        Self::of(RealTerm { is_autonomous: true, ..self.real })
    }

    /// `jacobian(t, u, out)` writes `∂value_i/∂u_j` to `out[i·d + j]`, which comes filled with zeros.
    pub fn jacobian<O: Outcome>(self, jacobian: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self::of(RealTerm { jacobian: Some(Self::on_parts(jacobian)), ..self.bare() })
    }

    /// For a term whose components each depend on themselves alone: `jacobian(t, u, out)` writes
    /// `∂value_i/∂u_i` to `out[i]`.
    pub fn diagonal_jacobian<O: Outcome>(self, jacobian: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self::of(RealTerm { jacobian: Some(Self::on_parts(jacobian)), diagonal: true, ..self.bare() })
    }

    /// `jacobian(t, u, out)` pushes the entries `(i, j, ∂value_i/∂u_j)`, which add up where they repeat. Beside a scalar or
    /// a sparse kernel, Newton's method then takes sparse factors.
    pub fn sparse_jacobian<O: Outcome>(
        self,
        mut jacobian: impl FnMut(f64, &[T], &mut Vec<(usize, usize, T)>) -> O + 'a,
    ) -> Self {
        let mut given = Vec::new();
        let entries = move |t, u: &[f64], out: &mut Vec<Slope>| {
            given.clear();
            jacobian(t, cast_slice(u), &mut given).into_result()?;
            given.iter().for_each(|&(i, j, value)| out.extend(real_form(i, j, value)));
            Ok(())
        };
        Self::of(RealTerm { entries: Some(Box::new(entries)), ..self.bare() })
    }

    /// The `places` `(i, j)` at which `∂value_i/∂u_j` may not be zero. A few finite differences then stand in for a
    /// [sparse Jacobian](Self::sparse_jacobian).
    pub fn sparsity(self, places: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let places =
            places.into_iter().flat_map(|(i, j)| real_form(i, j, T::default()).map(|(i, j, _)| (i, j)));
        Self::of(RealTerm { pattern: Some(Rc::new(Pattern::new(places.collect()))), ..self.bare() })
    }

    pub(crate) fn of(real: RealTerm<'a>) -> Self {
        Self { real, number: PhantomData }
    }

    /// With nothing known of its Jacobian.
    fn bare(self) -> RealTerm<'a> {
        RealTerm { jacobian: None, entries: None, pattern: None, diagonal: false, ..self.real }
    }

    pub(crate) fn negated(self) -> Self {
        Self { real: RealTerm { sign: -self.real.sign, ..self.real }, ..self }
    }

    fn on_parts<O: Outcome>(mut function: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Callback<'a> {
        Box::new(move |t, u, out| function(t, cast_slice(u), cast_slice_mut(out)).into_result())
    }
}

/// An entry in real numbers. An index far out of range stays so, and is refused later.
pub(super) fn real_form<T: Number>(row: usize, col: usize, value: T) -> impl Iterator<Item = Slope> {
    real_entries(row.min(usize::MAX / 4), col.min(usize::MAX / 4), complex(value), T::PARTS)
}

impl<T: Number> std::fmt::Debug for Term<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Term").field("diagonal", &self.real.diagonal).finish_non_exhaustive()
    }
}
