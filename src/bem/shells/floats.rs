//! A SIMD register of single-precision numbers, with the operators that let formulas be written as such.

use crate::bem::quadrature::tree::TILE;
use pulp::Simd;
use std::ops::{Add, Mul, Sub};

/// One number for each source of a tile.
pub(super) type Lanes = [f32; TILE];

#[derive(Clone, Copy)]
pub(super) struct Floats<S: Simd>(pub S, pub S::f32s);

impl<S: Simd> Floats<S> {
    #[inline(always)]
    pub fn splat(simd: S, number: f32) -> Self {
        Self(simd, simd.splat_f32s(number))
    }

    /// One `run` of the `lanes`.
    #[inline(always)]
    pub fn load(simd: S, lanes: &Lanes, run: usize) -> Self {
        Self(simd, S::as_simd_f32s(lanes).0[run])
    }

    #[inline(always)]
    pub fn store(self, lanes: &mut Lanes, run: usize) {
        S::as_mut_simd_f32s(lanes).0[run] = self.1;
    }

    /// `self + a·b`, in one instruction.
    #[inline(always)]
    pub fn plus(self, a: impl Operand<S>, b: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f32s(a.register(self.0), b.1, self.1))
    }

    /// `self - a·b`.
    #[inline(always)]
    pub fn minus(self, a: Self, b: Self) -> Self {
        Self(self.0, self.0.negate_mul_add_e_f32s(a.1, b.1, self.1))
    }

    #[inline(always)]
    pub fn dot(a: [Self; 3], b: [Self; 3]) -> Self {
        (a[0] * b[0]).plus(a[1], b[1]).plus(a[2], b[2])
    }
}

/// A register, or one number for all its lanes.
pub(super) trait Operand<S: Simd> {
    fn register(self, simd: S) -> S::f32s;
}

impl<S: Simd> Operand<S> for Floats<S> {
    #[inline(always)]
    fn register(self, _: S) -> S::f32s {
        self.1
    }
}

impl<S: Simd> Operand<S> for f32 {
    #[inline(always)]
    fn register(self, simd: S) -> S::f32s {
        simd.splat_f32s(self)
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd, T: Operand<S>> $operator<T> for Floats<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.register(self.0)))
            }
        }
    )*};
}

operators!(Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s);
