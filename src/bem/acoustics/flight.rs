//! The time that sound takes from a far source, or to a far point. It is a delay, and need not cost any steps.

use super::scene::Scene;
use crate::Solver;
use crate::bem::mesh::geometry::Point;
use std::borrow::Cow;

/// A point is far from so many diameters on, counted from the body's centre.
const FAR: f64 = 2.0;
/// The way to a far point is left out down to the first of these diameters, in multiples of the second. So points at a like
/// distance share their delay.
const KEPT: f64 = 1.0;
const LAYER: f64 = 0.5;

/// How a run gets the sound to far points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Flight {
    /// By convolution quadrature all the way, so that the field ends with the run.
    Stepped,
    /// By a shift of whole steps. The field then outlasts the run, `until` this time at most.
    Delayed { until: f64 },
}

impl Flight {
    pub const WHOLLY_DELAYED: Self = Self::Delayed { until: f64::INFINITY };

    /// For a field that is to end where the `solver` does.
    pub fn ending_with(solver: &Solver) -> Self {
        Self::Delayed { until: solver.t_end() }
    }

    /// The `scene` as far as the steps have to carry the sound.
    pub(super) fn stepped(self, scene: &Scene) -> Cow<'_, Scene> {
        if self == Self::Stepped { Cow::Borrowed(scene) } else { drawn_in(scene) }
    }

    /// When the field of a run with `solver` ends at the latest.
    pub(super) fn last_time(self, solver: &Solver) -> f64 {
        if let Self::Delayed { until } = self { until } else { solver.t_end() }
    }
}

/// The part of the way to a `point` that is a delay, in diameters.
fn way(scene: &Scene, point: Point) -> f64 {
    let distance = scene.mesh.scaled(point).norm();
    if distance < FAR { 0.0 } else { LAYER * ((distance - KEPT) / LAYER).floor() }
}

/// The same in time.
fn delay(scene: &Scene, point: Point) -> f64 {
    way(scene, point) * scene.crossing()
}

/// The same in whole steps of the `solver`.
pub(super) fn shift(scene: &Scene, solver: &Solver, point: Point) -> usize {
    (delay(scene, point) / solver.step()) as usize
}

/// The longest delay of any probe.
pub(super) fn longest(scene: &Scene) -> f64 {
    scene.probes.iter().map(|&probe| delay(scene, probe)).fold(0.0, f64::max)
}

/// The `scene` with each probe nearer by that way.
pub(super) fn drawn_in(scene: &Scene) -> Cow<'_, Scene> {
    let (centre, mut near) = (Point::from(scene.mesh.centre()), Cow::Borrowed(scene));
    for (k, &probe) in scene.probes.iter().enumerate().filter(|(_, probe)| way(scene, **probe) > 0.0) {
        near.to_mut().probes[k] -= (probe - centre).normalize() * way(scene, probe) * scene.mesh.diameter();
    }
    near
}

/// How long nothing stirs on the surface, if that is worth leaving out of a run to this `end`.
pub(super) fn silence(scene: &Scene, end: f64) -> f64 {
    let onset = scene.common_passage().0 + scene.pulse.extent().0;
    if onset > FAR * scene.crossing() && onset < end - scene.crossing() { onset } else { 0.0 }
}

/// The steps of a `solver` from zero that are left after that time.
pub(super) fn after_silence(scene: &Scene, solver: &Solver) -> Solver {
    let silent = (silence(scene, solver.t_end()) / solver.step()) as usize;
    solver.between(silent as f64 * solver.step(), solver.t_end(), solver.steps() - silent)
}

/// The whole steps between zero and the start of a `solver`.
pub(super) fn silent_steps(solver: &Solver) -> usize {
    (solver.t_start() / solver.step() + 1e-6) as usize
}

/// The times of a field from zero to the end of a `solver`.
pub(super) fn rows(solver: &Solver) -> usize {
    silent_steps(solver) + solver.steps() + 1
}
