//! The numbers that problems are posed in.

use crate::error::CallbackError;
use num_complex::Complex64;
use std::fmt::Debug;

/// `f64` or `Complex64`. A problem in `f64` needs a real kernel: `K(conj s) = conj K(s)`.
pub trait Number: sealed::Parts + Debug + Default + PartialEq + Send + Sync {}

impl Number for f64 {}
impl Number for Complex64 {}

pub(crate) fn complex<T: Number>(number: T) -> Complex64 {
    let parts: &[f64] = bytemuck::cast_slice(std::slice::from_ref(&number));
    Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0))
}

mod sealed {
    pub trait Parts: bytemuck::Pod {
        /// Real numbers per value.
        const PARTS: usize = size_of::<Self>() / size_of::<f64>();
    }

    impl Parts for f64 {}
    impl Parts for num_complex::Complex64 {}
}

/// What a function of time may return: a number, an array or `Vec` of numbers, or a `Result` of those.
pub trait Sample {
    /// The kind of number.
    type Number: Number;

    /// Appends the components to `out`.
    fn append_to(self, out: &mut Vec<Self::Number>) -> Result<(), CallbackError>;
}

impl<T: Number> Sample for T {
    type Number = T;

    #[inline]
    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        out.push(self);
        Ok(())
    }
}

impl<T: Number, const D: usize> Sample for [T; D] {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        out.extend(self);
        Ok(())
    }
}

impl<T: Number> Sample for Vec<T> {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        out.extend(self);
        Ok(())
    }
}

impl<S: Sample, E: Into<CallbackError>> Sample for Result<S, E> {
    type Number = S::Number;

    fn append_to(self, out: &mut Vec<S::Number>) -> Result<(), CallbackError> {
        self.map_err(Into::into)?.append_to(out)
    }
}

/// The rows, columns and values that stand for one entry of a matrix, if a number has so many `parts`. A complex
/// `a + ib` acts on two as `[[a, -b], [b, a]]`.
pub(crate) fn real_entries(
    row: usize,
    col: usize,
    z: Complex64,
    parts: usize,
) -> impl Iterator<Item = (usize, usize, f64)> {
    let (i, j) = (row * parts, col * parts);
    [(i, j, z.re), (i + 1, j + 1, z.re), (i + 1, j, z.im), (i, j + 1, -z.im)].into_iter().take(parts * parts)
}
