//! Gauss points on parts of two elements that lie apart.

use super::element::{ADJOINT, Bins, DOUBLE, Element, GREEN, SINGLE, Span, add_outer, powers};
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::numeric::vectorised;
use crate::bem::quadrature::distances::{MOST_SAMPLES, order_for};
use crate::bem::quadrature::windows::{DEGREES, Moments, Window, add_moments};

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
                self.samples += one.nodes(order).count() * other.nodes(order).count();
                self.all.push(Leaf {
                    parts: if swapped { [*other, *one] } else { [*one, *other] },
                    order,
                    weight,
                });
                self.samples <= 2 * MOST_SAMPLES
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

    /// The moments of the powers on each of the `windows`. Those of the double layer and its adjoint are left at
    /// zero unless `dipoles` are wanted.
    pub fn integrate(&self, test: &Element, trial: &Element, windows: &[Window], dipoles: bool) -> Vec<Span> {
        let (bins, mut spans) =
            (Bins::new(windows), Vec::from_iter(windows.iter().copied().map(Span::empty)));
        // Per window, for one point of the test element: by kernel, and by hat function of the trial element.
        let mut inner: Vec<[[Moments; 3]; 3]> = vec![[[[0.0; DEGREES]; 3]; 3]; windows.len()];
        let mut sources: Vec<(Point, [f64; 3], f64)> = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                for Leaf { parts: [part, other], order, weight } in &self.all {
                    let source =
                        |(y, share): (Point, f64)| (y, trial.hats(y).map(|hat| hat * share), test.height(y));
                    sources.clear();
                    sources.extend(other.nodes(*order).map(source));
                    for (x, share) in part.nodes(*order) {
                        let (mut first, mut last) = (usize::MAX, 0);
                        for (y, hats, height) in &sources {
                            let r = (x - y).norm();
                            let ((window, place), inverse) = (bins.locate(r), r.recip());
                            let (sums, powers, cube) = (&mut inner[window], powers(place), inverse.powi(3));
                            for b in 0..3 {
                                add_moments(&mut sums[SINGLE][b], hats[b] * inverse, &powers);
                                if dipoles {
                                    add_moments(&mut sums[DOUBLE][b], hats[b] * cube, &powers);
                                    add_moments(&mut sums[ADJOINT][b], hats[b] * cube * height, &powers);
                                }
                            }
                            (first, last) = (first.min(window), last.max(window));
                        }
                        let hats = test.hats(x).map(|hat| hat * share * weight * GREEN);
                        let factors = [1.0, trial.height(x), 1.0];
                        for window in first..=last {
                            for kernel in 0..if dipoles { 3 } else { 1 } {
                                let (sums, weights) =
                                    (&mut inner[window][kernel], hats.map(|hat| hat * factors[kernel]));
                                add_outer(&mut spans[window].kernels[kernel], weights, sums);
                                *sums = [[0.0; DEGREES]; 3];
                            }
                        }
                    }
                }
            },
        );
        spans
    }
}
