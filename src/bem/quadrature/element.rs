//! A triangle with its hat functions, and the integrals that a pair of them has.

use super::windows::{DEGREES, Factor, Moments, Window, add_moments};
use crate::bem::mesh::geometry::{Point, Simplex};
use std::f64::consts::PI;
use std::ops::Range;

pub(super) const GREEN: f64 = 0.25 / PI;

/// A triangle, or a point, which has the area 1 and no normal.
#[derive(Clone, Copy)]
pub(in crate::bem) struct Element {
    pub simplex: Simplex,
    pub area: f64,
    pub normal: Point,
    /// Of the hat function `λ_a` of each corner.
    pub gradients: [Point; 3],
}

impl Element {
    /// The `normal` need not follow the order of the corners.
    pub fn triangle(simplex: Simplex, normal: Point) -> Self {
        let (area, facing) = (simplex.area(), simplex.normal());
        let gradient = |a: usize| {
            let [start, end] = simplex.edges()[(a + 1) % 3];
            facing.cross(&(end - start)) / (2.0 * area)
        };
        Self { simplex, area, normal, gradients: [0, 1, 2].map(gradient) }
    }

    pub fn point(x: Point) -> Self {
        Self {
            simplex: Simplex::new(&[x]),
            area: 1.0,
            normal: Point::zeros(),
            gradients: [Point::zeros(); 3],
        }
    }

    pub fn is_point(&self) -> bool {
        self.simplex.radius == 0.0
    }

    #[inline(always)]
    pub fn hats(&self, x: Point) -> [f64; 3] {
        let ([a, b, c], offset) = (&self.gradients, x - self.simplex.centre);
        [1.0 / 3.0 + a.dot(&offset), 1.0 / 3.0 + b.dot(&offset), 1.0 / 3.0 + c.dot(&offset)]
    }

    /// The surface curl of a `corner`'s hat function.
    #[inline(always)]
    pub fn curl(&self, corner: usize) -> Point {
        self.normal.cross(&self.gradients[corner])
    }

    #[inline(always)]
    pub fn height(&self, x: Point) -> f64 {
        (x - self.simplex.centre).dot(&self.normal)
    }
}

/// Moments for each hat function of the test element, and each of the trial element.
pub(super) type Hats = [[Moments; 3]; 3];

pub(super) const SINGLE: usize = 0;
pub(super) const DOUBLE: usize = 1;
pub(super) const ADJOINT: usize = 2;

/// How many of the kernels and of the hat functions a pair needs. Constants need one function: the sum of the three.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub kernels: usize,
    pub hats: usize,
}

impl Wanted {
    #[inline(always)]
    pub fn moments(self, kernels: &mut [Hats; 3]) -> impl Iterator<Item = &mut Moments> {
        kernels[..self.kernels]
            .iter_mut()
            .flat_map(move |hats| &mut hats.as_flattened_mut()[..self.hats * self.hats])
    }
}

/// The part of a pair's distributions that lies on one window. With `x` on the test element, `y` on the trial
/// element and `r = |x - y|`, the kernels are
///
/// ```text
/// SINGLE: 1/(4πr),      DOUBLE: (x - y)·ν_y/(4πr³),      ADJOINT: (y - x)·ν_x/(4πr³).
/// ```
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub window: Window,
    /// By kernel, the moments of `∫∫ λ_a(x)·λ_b(y)·kernel·δ(r - |x - y|)`.
    pub kernels: [Hats; 3],
    /// That of the double layer and its adjoint. It is `One` where they have been integrated by parts.
    pub factor: Factor,
}

impl Span {
    pub fn empty(window: Window) -> Self {
        Self { window, kernels: [[[[0.0; DEGREES]; 3]; 3]; 3], factor: Factor::Dipole }
    }
}

/// `sum[a][b] += weights[a]·inner[b]`.
#[inline(always)]
pub(super) fn add_outer(sum: &mut Hats, weights: [f64; 3], inner: &[Moments; 3]) {
    for a in 0..3 {
        for b in 0..3 {
            add_moments(&mut sum[a][b], weights[a], &inner[b]);
        }
    }
}

/// The sum of the moments of some hat functions of each element, times a `scale`.
#[inline(always)]
pub(super) fn part(hats: &Hats, [rows, columns]: [Range<usize>; 2], scale: f64) -> Moments {
    let mut sum = [0.0; DEGREES];
    for row in &hats[rows] {
        for moments in &row[columns.clone()] {
            add_moments(&mut sum, scale, moments);
        }
    }
    sum
}

pub(super) fn transposed(hats: &Hats) -> Hats {
    [0, 1, 2].map(|a| [0, 1, 2].map(|b| hats[b][a]))
}

/// `1, x, …, x⁷`.
#[inline(always)]
pub(super) fn powers(x: f64) -> Moments {
    let (square, cube) = (x * x, x * x * x);
    let fourth = square * square;
    [1.0, x, square, cube, fourth, fourth * x, fourth * square, fourth * cube]
}

/// Windows that follow each other, ready to sort distances into.
pub(super) struct Bins {
    /// Of each window: its end, its middle, and two over its width. The last has no end.
    bins: Vec<[f64; 3]>,
}

impl Bins {
    pub fn new(windows: &[Window]) -> Self {
        let bin = |(start, width): (f64, f64)| [start + width, start + 0.5 * width, 2.0 / width];
        let mut bins = Vec::from_iter(windows.iter().map(|window| bin(window.span())));
        bins.last_mut().into_iter().for_each(|last| last[0] = f64::INFINITY);
        Self { bins }
    }

    /// The window of `r`, and its coordinate from -1 to 1 across that.
    #[inline(always)]
    pub fn locate(&self, r: f64) -> (usize, f64) {
        let index = self.bins.iter().filter(|bin| bin[0] <= r).count();
        (index, (r - self.bins[index][1]) * self.bins[index][2])
    }
}
