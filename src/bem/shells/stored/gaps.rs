//! Where a surface has gaps that need more [`damping`], and the accuracy that all damping leaves.

use super::damping;
use super::partition::StoredPartition;
use crate::bem::mesh::geometry::Point;
use crate::bem::quadrature::galerkin::{Basis, Element};

/// The error of the field where `ω·radius` is 1 at the highest frequency, as measured on a rigid sphere.
const DAMPING_ERROR: f64 = 4e-3;
/// What the damping of gaps adds to that on a torus, and in a duct, which is convex.
const GAP_ERRORS: [f64; 2] = [2e-2, 1e-2];

impl StoredPartition {
    /// From 0 to 1, how far element `j` is the wall of a gap whose other wall is near. In a gap that is narrower than
    /// the radius, it falls with the width.
    pub(super) fn confinement(&self, j: usize) -> f64 {
        let element = &self.form.trial.elements[j];
        let of_partner = |other: &Element| {
            let way = other.simplex.centre - element.simplex.centre;
            let width = way.dot(&element.normal).abs().min(way.dot(&other.normal).abs());
            let is_opposite = way.cross(&element.normal).norm() < other.simplex.radius + 0.3 * width
                && element.normal.dot(&other.normal).abs() > 0.7;
            f64::from(is_opposite) * (width / self.radius).min(1.0) * self.near_share(other, element).sqrt()
        };
        self.near(j).map(|i| of_partner(&self.form.test.elements[i])).fold(0.0, f64::max)
    }

    /// Whether the surface lies on one side of its triangles, as far as the large ones tell. A sample decides.
    pub(super) fn is_convex(&self) -> bool {
        let Basis { elements, places, .. } = &*self.form.trial;
        self.sample().all(|j| {
            let height = |place: &Point| (place - elements[j].simplex.centre).dot(&elements[j].normal);
            [1.0, -1.0].iter().any(|side| places.iter().all(|place| side * height(place) < 0.2 * self.radius))
        })
    }

    /// Up to 200 trial elements.
    fn sample(&self) -> impl Iterator<Item = usize> {
        self.form.trial.live().step_by(self.form.trial.live().count().div_ceil(200).max(1))
    }

    /// The least angular frequency of the resonances in gaps, which the steps or the [`damping`] must hold down.
    pub fn unresolved(&self) -> f64 {
        damping::UNRESOLVED / self.radius
    }

    /// The error of the field, relative to its peak, for data up to the `wavenumber`.
    pub fn accuracy(&self, wavenumber: f64, damps_gaps: bool) -> f64 {
        let x = wavenumber * self.radius;
        let mut error = DAMPING_ERROR * x.powi(3);
        if damps_gaps {
            let confined =
                self.sample().map(|j| self.confinement(j)).sum::<f64>() / self.sample().count() as f64;
            error += GAP_ERRORS[usize::from(self.is_convex())] * confined * x;
        }
        error.clamp(crate::bem::shells::Partition::ACCURACY, 1.0)
    }
}
