//! The distribution of distances between two simplices, as weighted samples.
//!
//! Every integral of the single layer depends on the geometry only through such a distribution.

use super::windows::{DEGREES, Moments, Piece, Window, add_powers, ladder};
use crate::bem::mesh::geometry::Simplex;
use crate::bem::numeric::vectorised;
use std::array::from_fn;

const LANES: usize = 8;
type Lanes = [f64; LANES];

/// Gauss points by lanes: `x`, `y`, `z` and weights. Padding repeats a point with weight zero.
pub(in crate::bem) type Cloud = Vec<[Lanes; 4]>;

/// The order for well separated triangles: exact for the moments that a window keeps.
pub(in crate::bem) const FAR_ORDER: usize = DEGREES / 2;
/// Centres count as well separated at this multiple of the two radii.
const FAR: f64 = 1.7;
/// Beyond this the closed form of a [close pair](super::close) is the cheaper.
pub(in crate::bem) const MOST_SAMPLES: usize = 10_000;

/// The order of the Gauss rules for two simplices, unless they are too close for any.
pub(in crate::bem) fn order_for(a: &Simplex, b: &Simplex) -> Option<usize> {
    let separation = (a.centre - b.centre).norm() / (a.radius + b.radius);
    // A lone point does not average its error away, as the Gauss points of a triangle do.
    let separation = if a.radius == 0.0 { 0.5 * separation } else { separation };
    if separation >= FAR {
        return Some(FAR_ORDER);
    }
    // Thin simplices may all but touch, end to end, while their balls do not meet.
    (separation >= 1.0 && a.clearance(b) > 0.15 * (a.radius + b.radius)).then_some(FAR_ORDER + 2)
}

pub(in crate::bem) fn cloud(simplex: &Simplex, order: usize) -> Cloud {
    let nodes: Vec<_> = simplex.nodes(order).collect();
    let lanes = |run: &[(crate::bem::mesh::geometry::Point, f64)]| {
        let coordinate = |axis: usize| from_fn(|k| run[k.min(run.len() - 1)].0[axis]);
        [coordinate(0), coordinate(1), coordinate(2), from_fn(|k| run.get(k).map_or(0.0, |node| node.1))]
    };
    nodes.chunks(LANES).map(lanes).collect()
}

/// Samples `r` with masses `weight / r`.
pub(in crate::bem) struct Distances {
    samples: Vec<[Lanes; 2]>,
}

impl Distances {
    pub fn new() -> Self {
        Self { samples: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.samples.clear();
    }

    /// Adds the distances between `a` and `b`, with the total `weight`. Close simplices are halved up
    /// to `depth` times. `ready` is the cloud of `b` at [`FAR_ORDER`], if it is at hand.
    /// Returns false if they are too close for that, or for the samples that are left.
    pub fn add(
        &mut self,
        a: &Simplex,
        b: &Simplex,
        ready: Option<&Cloud>,
        weight: f64,
        depth: usize,
    ) -> bool {
        match (order_for(a, b), ready) {
            (Some(FAR_ORDER), Some(cloud)) => self.add_cloud(a, FAR_ORDER, cloud, weight),
            (Some(FAR_ORDER), None) => self.add_cloud(a, FAR_ORDER, &cloud(b, FAR_ORDER), weight),
            _ if depth == 0 || self.samples.len() * LANES > MOST_SAMPLES => return false,
            (Some(order), _) => self.add_cloud(a, order, &cloud(b, order), weight),
            _ if a.radius > 1.000_001 * b.radius => {
                return a.halves().iter().all(|half| self.add(half, b, ready, 0.5 * weight, depth - 1));
            }
            _ => return b.halves().iter().all(|half| self.add(a, half, None, 0.5 * weight, depth - 1)),
        }
        true
    }

    fn add_cloud(&mut self, a: &Simplex, order: usize, cloud: &Cloud, weight: f64) {
        let samples = &mut self.samples;
        vectorised(
            #[inline(always)]
            || {
                for (point, share) in a.nodes(order) {
                    for [x, y, z, other] in cloud {
                        let (mut radii, mut masses) = ([0.0; LANES], [0.0; LANES]);
                        for k in 0..LANES {
                            let squared = (x[k] - point.x).powi(2)
                                + (y[k] - point.y).powi(2)
                                + (z[k] - point.z).powi(2);
                            radii[k] = squared.sqrt();
                            masses[k] = weight * share * other[k] / radii[k];
                        }
                        samples.push([radii, masses]);
                    }
                }
            },
        );
    }

    pub fn iter(&self) -> impl Iterator<Item = (f64, f64)> {
        self.samples
            .iter()
            .flat_map(|[radii, masses]| radii.iter().copied().zip(masses.iter().copied()))
            .filter(|sample| sample.1 != 0.0)
    }

    /// The smallest and the largest distance.
    pub fn range(&self) -> (f64, f64) {
        let (mut low, mut high) = ([f64::MAX; LANES], [0.0; LANES]);
        vectorised(
            #[inline(always)]
            || {
                for [radii, _] in &self.samples {
                    for k in 0..LANES {
                        low[k] = if radii[k] < low[k] { radii[k] } else { low[k] };
                        high[k] = if radii[k] > high[k] { radii[k] } else { high[k] };
                    }
                }
            },
        );
        (low.into_iter().fold(f64::MAX, f64::min), high.into_iter().fold(0.0, f64::max))
    }

    /// Appends the distribution of two triangles that do not touch. Thin ones can come so close that
    /// one window would smear it down to `r = 0`, and spoil the limit of large `s`.
    pub fn add_pieces(&self, row: usize, out: &mut Vec<Piece>) {
        let (low, high) = self.range();
        if low > 0.2 * high {
            return out.push(self.piece_over(row, low, high));
        }
        let windows = ladder((low, high));
        let mut powers = vec![[0.0; DEGREES]; windows.len()];
        for (r, mass) in self.iter() {
            let index = windows.partition_point(|window| window.span().0 <= r) - 1;
            add_powers(&mut powers[index], windows[index].span(), r, mass);
        }
        let filled = windows.into_iter().zip(powers).filter(|(_, powers)| powers[0] != 0.0);
        out.extend(filled.map(|(window, powers)| Piece::from_powers(row, window, powers)));
    }

    fn piece_over(&self, row: usize, low: f64, high: f64) -> Piece {
        let window = Window::covering(low, high);
        let (start, width) = window.span();
        let (middle, scale) = (start + 0.5 * width, 2.0 / width);
        let mut sums = [[0.0; LANES]; DEGREES];
        vectorised(
            #[inline(always)]
            || {
                for &[radii, mut term] in &self.samples {
                    for sum in &mut sums {
                        for k in 0..LANES {
                            sum[k] += term[k];
                            term[k] *= (radii[k] - middle) * scale;
                        }
                    }
                }
            },
        );
        let powers: Moments = sums.map(|lanes| lanes.iter().sum());
        Piece::from_powers(row, window, powers)
    }
}
