//! Gauss points on parts of two elements that lie apart.

#![allow(
    clippy::needless_range_loop,
    reason = "loops of fixed length over indices unroll into SIMD registers"
)]

use super::element::{ADJOINT, DOUBLE, Element, GREEN, Span, Wanted};
use super::windows::{DEGREES, Window};
use crate::bem::mesh::geometry::{Point, Simplex};
use pulp::{Arch, Simd, WithSimd};

/// The order for well separated triangles: exact for the moments that a window keeps.
const FAR_ORDER: usize = DEGREES / 2;
/// Centres count as well separated at this multiple of the two radii.
const FAR: f64 = 1.7;
/// Beyond this the rule for a [close pair](super::close) is the cheaper.
const MOST_SAMPLES: usize = 20_000;
/// The points of the higher order on a triangle, and room for those in whole registers.
const MOST_POINTS: usize = (FAR_ORDER + 2).pow(2);
const PADDED: usize = MOST_POINTS.next_multiple_of(8);

/// The order of the Gauss rules for two simplices, unless they are too close for any.
fn order_for(a: &Simplex, b: &Simplex) -> Option<usize> {
    let separation = (a.centre - b.centre).norm() / (a.radius + b.radius);
    // A lone point does not average its error away, as the Gauss points of a triangle do.
    let separation = if a.radius == 0.0 { 0.5 * separation } else { separation };
    if separation >= FAR {
        return Some(FAR_ORDER);
    }
    // Thin simplices may all but touch, end to end, while their balls do not meet.
    (separation >= 1.0 && a.clearance(b) > 0.15 * (a.radius + b.radius)).then_some(FAR_ORDER + 2)
}

/// A part of the test element and one of the trial element, far enough apart for one rule.
struct Leaf {
    parts: [Simplex; 2],
    order: usize,
    weight: f64,
}

#[derive(Default)]
pub(super) struct Leaves {
    all: Vec<Leaf>,
    samples: usize,
}

impl Leaves {
    /// Halves `one` and `other` up to `depth` times, and tells whether that was enough. `one` is the part of the
    /// test element unless they are `swapped`.
    pub fn add(&mut self, one: &Simplex, other: &Simplex, swapped: bool, weight: f64, depth: usize) -> bool {
        match order_for(one, other) {
            Some(order) => {
                self.samples += one.nodes(order).len() * other.nodes(order).len();
                let parts = if swapped { [*other, *one] } else { [*one, *other] };
                self.all.push(Leaf { parts, order, weight });
                self.samples <= MOST_SAMPLES
            }
            None if depth == 0 => false,
            None if one.radius > 1.000_001 * other.radius => {
                one.halves().iter().all(|half| self.add(half, other, swapped, 0.5 * weight, depth - 1))
            }
            None => other.halves().iter().all(|half| self.add(one, half, swapped, 0.5 * weight, depth - 1)),
        }
    }

    /// About the least and the largest distance of the points, which keep clear of the corners.
    pub fn range(&self) -> (f64, f64) {
        self.all.iter().fold((f64::MAX, 0.0), |(low, high), Leaf { parts: [a, b], .. }| {
            let inside = |bound: f64| 0.85 * bound + 0.15 * (a.centre - b.centre).norm();
            (low.min(inside(a.clearance(b))), high.max(inside(a.farthest(b))))
        })
    }

    /// The moments of the powers on each of the `windows`, which follow each other.
    pub fn integrate(
        &self,
        test: &Element,
        trial: &Element,
        windows: &[Window],
        wanted: Wanted,
    ) -> Vec<Span> {
        let (leaves, arch) = (&self.all[..], Arch::new());
        match wanted.hats {
            1 => arch.dispatch(Sums::<1> { leaves, test, trial, windows, kernels: wanted.kernels }),
            _ => arch.dispatch(Sums::<3> { leaves, test, trial, windows, kernels: wanted.kernels }),
        }
    }
}

/// The points on the trial element fill the SIMD lanes.
struct Sums<'a, const HATS: usize> {
    leaves: &'a [Leaf],
    test: &'a Element,
    trial: &'a Element,
    windows: &'a [Window],
    kernels: usize,
}

/// The points of a rule on a part of an element. Padding repeats the first, with no weight.
#[repr(align(64))]
struct Cloud<const HATS: usize> {
    places: [[f64; PADDED]; 3],
    /// By hat function.
    weights: [[f64; PADDED]; HATS],
    /// Over the other element.
    heights: [f64; PADDED],
    count: usize,
}

impl<const HATS: usize> Cloud<HATS> {
    const EMPTY: Self =
        Self { places: [[0.0; PADDED]; 3], weights: [[0.0; PADDED]; HATS], heights: [0.0; PADDED], count: 0 };

    #[inline(always)]
    fn set(
        &mut self,
        nodes: impl ExactSizeIterator<Item = (Point, f64)>,
        weight: f64,
        [element, other]: [&Element; 2],
    ) {
        self.count = nodes.len();
        for (k, (x, share)) in nodes.enumerate() {
            let hats = if HATS == 1 { [1.0; 3] } else { element.hats(x) };
            (0..3).for_each(|axis| self.places[axis][k] = x[axis]);
            (0..HATS).for_each(|a| self.weights[a][k] = hats[a] * share * weight);
            self.heights[k] = other.height(x);
        }
        for k in self.count..self.count.next_multiple_of(8) {
            (0..3).for_each(|axis| self.places[axis][k] = self.places[axis][0]);
            (0..HATS).for_each(|a| self.weights[a][k] = 0.0);
        }
    }
}

impl<const HATS: usize> WithSimd for Sums<'_, HATS> {
    type Output = Vec<Span>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<Span> {
        let Self { leaves, test, trial, windows, kernels } = self;
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let mut totals = vec![[[[zero; DEGREES]; HATS]; HATS]; windows.len() * kernels];
        let (mut outer, mut inner, mut samples) =
            (Cloud::<HATS>::EMPTY, Cloud::<HATS>::EMPTY, [[zero; 2]; MOST_POINTS]);
        for Leaf { parts: [part, other], order, weight } in leaves {
            outer.set(part.nodes(*order), weight * GREEN, [test, trial]);
            inner.set(other.nodes(*order), 1.0, [trial, test]);
            for run in 0..inner.count.div_ceil(S::F64_LANES) {
                let lanes = |row: &[f64; PADDED]| S::as_simd_f64s(row).0[run];
                let (samples, mut low, mut high) =
                    (&mut samples[..outer.count], simd.splat_f64s(f64::MAX), zero);
                for (point, sample) in samples.iter_mut().enumerate() {
                    let mut square = zero;
                    for axis in 0..3 {
                        let d = simd
                            .sub_f64s(simd.splat_f64s(outer.places[axis][point]), lanes(&inner.places[axis]));
                        square = simd.mul_add_e_f64s(d, d, square);
                    }
                    let r = simd.sqrt_f64s(square);
                    (*sample, low, high) =
                        ([r, simd.div_f64s(one, r)], simd.min_f64s(low, r), simd.max_f64s(high, r));
                }
                let (low, high) = (simd.reduce_min_f64s(low), simd.reduce_max_f64s(high));
                for (index, totals) in totals.chunks_exact_mut(kernels).enumerate() {
                    // The first and the last window take all that lies beyond them.
                    let (start, width) = windows[index].span();
                    let from = if index == 0 { 0.0 } else { start };
                    let to = if let Some(next) = windows.get(index + 1) { next.span().0 } else { f64::MAX };
                    if high < from || low >= to {
                        continue;
                    }
                    let (scale, shift) =
                        (simd.splat_f64s(2.0 / width), simd.splat_f64s(-2.0 * start / width - 1.0));
                    for (kernel, totals) in totals.iter_mut().enumerate() {
                        let mut sums = [[zero; DEGREES]; HATS];
                        for (point, &[r, inverse]) in samples.iter().enumerate() {
                            let cube = simd.mul_f64s(inverse, simd.mul_f64s(inverse, inverse));
                            let mut term = match kernel {
                                DOUBLE => simd.mul_f64s(cube, simd.splat_f64s(outer.heights[point])),
                                ADJOINT => simd.mul_f64s(cube, lanes(&inner.heights)),
                                _ => inverse,
                            };
                            term =
                                simd.select_f64s(simd.less_than_f64s(r, simd.splat_f64s(from)), zero, term);
                            term = simd.select_f64s(simd.less_than_f64s(r, simd.splat_f64s(to)), term, zero);
                            let place = simd.mul_add_e_f64s(r, scale, shift);
                            for n in 0..DEGREES {
                                for a in 0..HATS {
                                    sums[a][n] = simd.mul_add_e_f64s(
                                        simd.splat_f64s(outer.weights[a][point]),
                                        term,
                                        sums[a][n],
                                    );
                                }
                                term = simd.mul_f64s(term, place);
                            }
                        }
                        for b in 0..HATS {
                            let weights = lanes(&inner.weights[b]);
                            for a in 0..HATS {
                                for n in 0..DEGREES {
                                    totals[a][b][n] =
                                        simd.mul_add_e_f64s(weights, sums[a][n], totals[a][b][n]);
                                }
                            }
                        }
                    }
                }
            }
        }
        let mut spans = Vec::from_iter(windows.iter().copied().map(Span::empty));
        for (index, totals) in totals.iter().enumerate() {
            for (hats, totals) in spans[index / kernels].kernels[index % kernels].iter_mut().zip(totals) {
                for (moment, &total) in hats.as_flattened_mut().iter_mut().zip(totals.as_flattened()) {
                    *moment = simd.reduce_sum_f64s(total);
                }
            }
        }
        spans
    }
}
