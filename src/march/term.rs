//! The nonlinear terms `F(t, u)` and `G(t, u)`, with their Jacobians.

use crate::algebra::{all_finite, dot};
use crate::error::{CallbackError, Error, Place, Result};
use crate::number::Number;
use bytemuck::{cast_slice, cast_slice_mut};
use std::marker::PhantomData;

type Callback<'a> = Box<dyn FnMut(f64, &[f64], &mut [f64]) -> Result<(), CallbackError> + 'a>;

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
    pub(super) real: RealTerm<'a>,
    number: PhantomData<T>,
}

/// A term on real and imaginary parts.
pub(super) struct RealTerm<'a> {
    /// Absent for the identity.
    function: Option<Callback<'a>>,
    jacobian: Option<Callback<'a>>,
    /// Whether each component depends on itself alone.
    diagonal: bool,
    parts: usize,
    pub sign: f64,
    pub place: fn(f64) -> Place,
}

impl<'a, T: Number> Term<'a, T> {
    /// `function(t, u, out)` writes the value to `out`, which has the size of `u`.
    pub fn new<O: Outcome>(function: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self::from_parts(Some(Self::on_parts(function)), false)
    }

    /// The same function of each component.
    pub fn pointwise(mut function: impl FnMut(f64, T) -> T + 'a) -> Self {
        let each = move |t, u: &[T], out: &mut [T]| {
            out.iter_mut().zip(u).for_each(|(out, &u)| *out = function(t, u))
        };
        Self::from_parts(Some(Self::on_parts(each)), true)
    }

    /// `u` itself.
    pub fn identity() -> Self {
        Self::from_parts(None, true)
    }

    /// Declares that each component depends on itself alone, so that finite differences need only
    /// one more value. This drops any Jacobian given before.
    pub fn uncoupled(self) -> Self {
        Self { real: RealTerm { jacobian: None, diagonal: true, ..self.real }, ..self }
    }

    /// `jacobian(t, u, out)` writes `∂value_i/∂u_j` to `out[i·d + j]`, which comes filled with zeros.
    pub fn jacobian<O: Outcome>(self, jacobian: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self {
            real: RealTerm { jacobian: Some(Self::on_parts(jacobian)), diagonal: false, ..self.real },
            ..self
        }
    }

    /// For a term whose components each depend on themselves alone: `jacobian(t, u, out)` writes
    /// `∂value_i/∂u_i` to `out[i]`.
    pub fn diagonal_jacobian<O: Outcome>(self, jacobian: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Self {
        Self {
            real: RealTerm { jacobian: Some(Self::on_parts(jacobian)), diagonal: true, ..self.real },
            ..self
        }
    }

    pub(crate) fn negated(self) -> Self {
        Self { real: RealTerm { sign: -self.real.sign, ..self.real }, ..self }
    }

    fn from_parts(function: Option<Callback<'a>>, diagonal: bool) -> Self {
        let real = RealTerm {
            function,
            jacobian: None,
            diagonal,
            parts: T::PARTS,
            sign: 1.0,
            place: Place::Integrand,
        };
        Self { real, number: PhantomData }
    }

    fn on_parts<O: Outcome>(mut function: impl FnMut(f64, &[T], &mut [T]) -> O + 'a) -> Callback<'a> {
        Box::new(move |t, u, out| function(t, cast_slice(u), cast_slice_mut(out)).into_result())
    }
}

impl<T: Number> std::fmt::Debug for Term<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Term").field("diagonal", &self.real.diagonal).finish_non_exhaustive()
    }
}

/// A block-diagonal Jacobian: each row holds the `width` entries of its block.
#[derive(Default)]
pub(super) struct Slopes {
    pub width: usize,
    pub rows: Vec<f64>,
    shifted: Vec<f64>,
    image: Vec<f64>,
}

impl Slopes {
    pub fn apply(&self, v: &[f64], out: &mut [f64]) {
        for (i, (out, row)) in out.iter_mut().zip(self.rows.chunks_exact(self.width)).enumerate() {
            *out = dot(row, &v[i - i % self.width..]);
        }
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let in_block = self.width > 0 && i / self.width == j / self.width;
        if in_block { self.rows[i * self.width + j % self.width] } else { 0.0 }
    }

    pub fn diagonal(&self, i: usize) -> f64 {
        self.rows[i * self.width + i % self.width]
    }
}

impl RealTerm<'_> {
    /// Whether this is `u` or `-u`.
    #[inline]
    pub fn is_identity(&self) -> bool {
        self.function.is_none() && self.jacobian.is_none()
    }

    /// The same term, for one of several marches.
    pub fn reborrow(&mut self) -> RealTerm<'_> {
        fn lend<'b>(callback: &'b mut Option<Callback<'_>>) -> Option<Callback<'b>> {
            callback.as_mut().map(|callback| Box::new(callback) as Callback<'b>)
        }
        let Self { diagonal, parts, sign, place, .. } = *self;
        RealTerm {
            function: lend(&mut self.function),
            jacobian: lend(&mut self.jacobian),
            diagonal,
            parts,
            sign,
            place,
        }
    }

    pub fn has_jacobian(&self) -> bool {
        self.jacobian.is_some()
    }

    /// Whether the whole Jacobian costs about as little as a few values.
    pub fn has_cheap_slopes(&self) -> bool {
        self.diagonal || self.jacobian.is_some()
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

    /// The Jacobian at `u`, where the term is `value`. `scales` are the components' typical sizes.
    pub fn linearise(
        &mut self,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        let d = u.len() / times.len();
        slopes.width = if self.diagonal { self.parts } else { d };
        slopes.rows.clear();
        slopes.rows.resize(u.len() * slopes.width, 0.0);
        if self.jacobian.is_some() {
            self.call_jacobian(times, u, slopes)
        } else if self.function.is_none() {
            (0..u.len()).for_each(|i| slopes.rows[i * slopes.width + i % slopes.width] = self.sign);
            Ok(())
        } else {
            self.difference(times, u, value, scales, slopes)
        }
    }

    fn call_jacobian(&mut self, times: &[f64], u: &[f64], slopes: &mut Slopes) -> Result<()> {
        let (d, width) = (u.len() / times.len(), slopes.width);
        let Some(jacobian) = &mut self.jacobian else { return Ok(()) };
        for ((&t, u), rows) in
            times.iter().zip(u.chunks_exact(d)).zip(slopes.rows.chunks_exact_mut(d * width))
        {
            let given = &mut slopes.image;
            given.clear();
            given.resize(d * width / self.parts, 0.0);
            jacobian(t, u, given).map_err(Error::callback((self.place)(t)))?;
            // A complex entry a + ib acts on the two parts as [[a, -b], [b, a]].
            for (k, entry) in rows.iter_mut().enumerate() {
                let (i, j) = (k / width, k % width);
                *entry = self.sign
                    * match (self.parts, i % 2, j % 2) {
                        (1, ..) => given[k],
                        (_, 0, 1) => -given[i / 2 * width + j],
                        (_, 1, part) => given[i / 2 * width + j + 1 - 2 * part],
                        _ => given[i / 2 * width + j],
                    };
            }
        }
        Ok(())
    }

    /// Forward differences, moving one column of every block at once.
    fn difference(
        &mut self,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        let Slopes { width, rows, shifted, image } = slopes;
        image.resize(u.len(), 0.0);
        let largest = crate::algebra::peak(u).max(crate::algebra::peak(scales));
        for column in 0..*width {
            // Away from zero first; the other way if that leaves the function's domain.
            for direction in [1.0, -1.0] {
                shifted.clear();
                shifted.extend(u);
                for i in (column..u.len()).step_by(*width) {
                    let own = u[i].abs().max(1e-3 * scales[i % scales.len()]);
                    let size =
                        [own, 1e-3 * largest, 1.0].into_iter().find(|&size| size > 1e-200).unwrap_or(1.0);
                    shifted[i] += direction * (3e-8 * size).copysign(u[i]);
                }
                self.evaluate(times, shifted, image)?;
                if all_finite(image) {
                    break;
                }
            }
            for i in 0..u.len() {
                let moved = i - i % *width + column;
                rows[i * *width + column] = (image[i] - value[i]) / (shifted[moved] - u[moved]);
            }
        }
        Ok(())
    }
}
