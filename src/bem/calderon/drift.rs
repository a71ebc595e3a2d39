//! The mean pressure of a room on shells.
//!
//! With the volume `V` and the area `A`, it obeys `(s²·V + s·β·A + ε·A)·p = source`. Exactly, `ε` is zero. Single precision
//! leaves some of either sign, and a negative one grows.

use super::local::Triplets;
use super::unknowns::Unknowns;
use crate::Error;
use crate::bem::geometry::large_radius;
use crate::bem::scene::Scene;

/// The largest `|ε|` that was seen, times the radius of the large triangles.
const ROUNDING: f64 = 5e-7;
/// In a room whose `V/A` is below this many such radii, `ε` is made positive.
const THIN: f64 = 0.2;

pub(super) struct Drift {
    /// `V/A`, and the bound of `|ε|`.
    depth: f64,
    stiffness: f64,
    is_thin: bool,
}

impl Drift {
    /// None outside a room, and where a soft wall lets the pressure out.
    pub fn new(scene: &Scene, unknowns: &Unknowns) -> Option<Self> {
        let (volume, patches) = (scene.sides().volume(scene.fluid()?), || {
            unknowns.patches.iter().filter(|own| !own.sides.is_empty())
        });
        let radius = large_radius(&Vec::from_iter(patches().map(|own| own.element.simplex)));
        let depth = volume / patches().map(|own| own.element.area).sum::<f64>();
        let is_thin = depth < THIN * radius;
        let is_closed =
            patches().all(|own| own.sides.len() == 2 || own.sides[0].1.iter().all(Option::is_some));
        is_closed.then_some(Self {
            depth,
            stiffness: ROUNDING / radius * if is_thin { 4.0 } else { 1.0 },
            is_thin,
        })
    }

    /// What makes `ε` positive in a thin room, where it would grow fastest.
    pub fn bias(&self, unknowns: &Unknowns, scales: &[f64]) -> Triplets {
        let patches = unknowns.patches.iter().filter(|patch| self.is_thin && patch.sides.len() == 1);
        let corners = patches
            .flat_map(|patch| patch.sides[0].1.into_iter().flatten().map(|i| (i, patch.element.area / 3.0)));
        corners.map(|(i, area)| (i, i, -0.75 * self.stiffness * area * scales[i].powi(2))).collect()
    }

    /// The share of itself by which the mean pressure may be off at the time `t_end`.
    pub fn share(&self, scene: &Scene, unknowns: &Unknowns, t_end: f64) -> Result<f64, Error> {
        let slow = scene
            .walls
            .iter()
            .map(|own| own.1.admittance_at(t_end.recip().into()))
            .collect::<Result<Vec<_>, _>>()?;
        let areas =
            unknowns.patches.iter().map(|own| (own.element.area * own.sides.len() as f64, own.yielding));
        let (area, absorbing) = areas.fold((0.0, 0.0), |sums, (area, wall)| {
            (sums.0 + area, sums.1 + wall.map_or(0.0, |wall| area * slow[wall].re))
        });
        let crossings = t_end / scene.crossing();
        Ok(self.stiffness / (6.0 * self.depth / crossings.powi(2) + absorbing / area / crossings))
    }
}
