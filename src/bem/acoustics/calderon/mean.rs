//! The mean pressure of a closed room.
//!
//! With the volume `V` and the area `A`, it obeys `(s²·V + s·β·A)·p = source`. That is the sum of the equations, tested
//! with a constant pressure `e`. Exactly, that pressure meets no force at `s = 0`. Any that quadrature or rounding
//! leaves is integrated twice, and makes the mean swing or grow.

use super::local::{Local, for_each_entry};
use super::unknowns::Unknowns;
use crate::bem::acoustics::scene::Scene;
use crate::bem::lazy::once;
use crate::bem::numeric::dot;
use crate::bem::operators::dense::Share;
use crate::bem::quadrature::overlap::{STABLE, size};
use crate::bem::refusal::require;
use crate::bem::shells::Law;
use crate::faer::Mat;
use crate::{Complex64, Error};
use std::sync::OnceLock;

/// The most force that rounding was seen to leave on `e` in dense matrices, over `eᵀ·e`, and the share of itself by which
/// that may move the mean pressure.
const ROUNDING: f64 = 3e-15;
const MOST_DRIFT: f64 = 0.01;

/// The conservation of mass, unless the fluid is open or a soft wall lets it out.
pub(super) fn law(unknowns: &Unknowns, local: &Local, scales: &[f64]) -> Option<Law> {
    let mut test = Vec::from_iter(unknowns.uniform.as_ref()?.iter().zip(scales).map(|(p, scale)| p / scale));
    test.resize(local.unknowns(), 0.0);
    let mut at_rest = vec![0.0; test.len()];
    local.still.iter().for_each(|&(i, j, entry)| at_rest[j] -= test[i] * entry);
    Some(Law { test, at_rest })
}

/// Refuses a room whose walls all but [overlap](crate::bem::quadrature::overlap). The energy that those get would add to its volume.
pub(super) fn check_depth(scene: &Scene, unknowns: &Unknowns) -> Result<(), Error> {
    let (Some(room), Some(_)) = (scene.fluid(), &unknowns.uniform) else { return Ok(()) };
    let walls =
        unknowns.patches.iter().filter(|patch| patch.sides.len() == 1).map(|patch| patch.element.area);
    let least: f64 = walls.map(|area| 0.5 * area * STABLE * size(area)).sum();
    let reason = "the room is thinner than a hundredth of its triangles' size, which would change its mean pressure; \
                  refine the mesh";
    require(scene.sides().volume(room) >= least, "mesh", reason)
}

/// Refuses a run on the table of such a `length` that the room's own force on `e` is lost in rounding.
pub(super) fn check_rounding(law: &Law, scene: &Scene, local: &Local, length: f64) -> Result<(), Error> {
    let (crossings, test) = (length / scene.crossing(), &law.test);
    let volume = scene.fluid().map_or(0.0, |room| scene.sides().volume(room));
    // A still force of `V/t²` takes a sixth off a pressure that has risen steadily for the time `t`.
    let mut force = 6.0 * volume / crossings.powi(2);
    // The entries of the other sign stand in for a nonlinear law, which can only absorb too.
    let add = |i: usize, j: usize, entry: Complex64| force += (-test[i] * entry.re * test[j]).max(0.0);
    for_each_entry(&local.terms, length.recip().into(), add)
        .map_err(|error| Error::invalid("admittance", error.to_string()))?;
    let reason = format!(
        "over {crossings:.0} crossings of this closed room, the table's rounding would make the mean pressure drift; \
         take shells, or end the run sooner"
    );
    require(ROUNDING * dot(test, test) <= MOST_DRIFT * force, "assembly", &reason)
}

/// Keeps the law in dense matrices of the layers.
pub(super) struct Conservation<'a> {
    law: &'a Law,
    /// What `e` meets at `s = 0`, less half of its part along `e`, over `eᵀ·e`: as this rank finds it alone, and as the
    /// ranks do together.
    defects: [OnceLock<Vec<f64>>; 2],
}

impl<'a> Conservation<'a> {
    pub fn new(law: &'a Law) -> Self {
        Self { law, defects: Default::default() }
    }

    /// What takes the defect out of a matrix, or a `share` of it, and leaves it symmetric. `at_rest` gives that at `s = 0`.
    pub fn correction(
        &self,
        share: Option<&Share>,
        at_rest: impl FnOnce() -> Mat<Complex64>,
    ) -> impl Fn(&mut Mat<Complex64>) {
        let (known, first) =
            (&self.defects[usize::from(share.is_some())], share.map_or(0, |share| share.rows.start));
        let defect = once(known, || self.defect(share, first, &at_rest()));
        let test = &self.law.test;
        move |matrix| {
            for j in 0..matrix.ncols() {
                for (entry, i) in matrix.col_as_slice_mut(j).iter_mut().zip(first..) {
                    entry.re -= defect[i] * test[j] + test[i] * defect[j];
                }
            }
        }
    }

    fn defect(&self, share: Option<&Share>, first: usize, at_rest: &Mat<Complex64>) -> Vec<f64> {
        let test = &self.law.test;
        let of_column = |j: usize| {
            at_rest.col_as_slice(j).iter().zip(&test[first..]).map(|(entry, test)| entry.re * test).sum()
        };
        let mut defect: Vec<f64> = (0..test.len()).map(of_column).collect();
        share.into_iter().for_each(|share| share.ranks.sum(&mut defect));
        defect.iter_mut().zip(&self.law.at_rest).for_each(|(defect, exact)| *defect -= exact);
        let square = dot(test, test);
        let along = dot(test, &defect) / square;
        defect.iter().zip(test).map(|(defect, test)| (defect - 0.5 * along * test) / square).collect()
    }
}
