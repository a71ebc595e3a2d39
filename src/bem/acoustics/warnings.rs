//! Reasons to distrust a scattering run before it is made.

use super::flight::Flight;
use super::scene::Scene;
use super::wave::Pulse;
use crate::bem::mesh::geometry::{Point, large_radius};
use crate::kernels::Delay;
use crate::{Error, Sampling, Solution, Solver, Start};

/// The share of its height by which the steps may distort the pulse.
const DISTORTION: f64 = 0.02;
/// Distortion is tried with at most this many steps.
const MOST_STEPS: f64 = 65_536.0;

pub(super) fn warnings(scene: &Scene, solver: &Solver, flight: Flight) -> Vec<String> {
    let (Scene { mesh, pulse, probes, .. }, speed) = (scene, scene.pulse.speed);
    let (t0, length, arrival, clear) = (solver.t_start(), solver.duration(), scene.arrival(), pulse.lead());
    let mut warnings = Vec::from_iter(wrong_side(scene));
    if arrival - t0 < clear - 1e-9 * scene.crossing() {
        warnings.push(format!(
            "the pulse already touches the body at t = {t0}; add at least {:.3e} to its delay",
            t0 + clear - arrival
        ));
    }
    let first_echo = |probe: &Point| {
        let by_way_of = |vertex: Point| pulse.peak(vertex).0 + (probe - vertex).norm() / speed;
        mesh.vertices().iter().map(|&vertex| by_way_of(vertex.into())).fold(f64::MAX, f64::min)
    };
    let heard = probes.iter().map(first_echo).fold(f64::MIN, f64::max);
    if arrival - clear > solver.t_end() {
        warnings
            .push(format!("the pulse reaches the body only at t = {arrival:.3e}, after the run has ended"));
    } else if heard > flight.last_time(solver) {
        warnings.push(format!(
            "the echo reaches the last probe only at t = {heard:.3e}, after the run has ended"
        ));
    }

    let travel = (flight.stepped(scene).longest_path() / speed).min(length);
    let distortion = |steps: usize| distortion(solver, length / steps as f64, pulse, travel);
    if let Some(error) = distortion(solver.steps()).filter(|&error| error > DISTORTION) {
        let mut doubled =
            std::iter::successors(Some(solver.steps()), |steps| steps.checked_mul(2)).skip(1).take(14);
        let enough = doubled.find(|&steps| distortion(steps).is_some_and(|error| error <= DISTORTION));
        warnings.push(format!(
            "the step cannot resolve the pulse, and distorts it by about {:.0}% on its way; take {} steps, a \
             method of higher order such as radau3, or a less sharp pulse",
            100.0 * error.min(1.0),
            enough.map_or("far more".into(), |steps| steps.to_string())
        ));
    }

    if coarseness(scene) > 1.0 {
        warnings.push(format!(
            "the mesh cannot resolve the pulse; use edges below {:.3e}, or a less sharp pulse",
            3.0 * speed / pulse.highest_frequency()
        ));
    }
    warnings
}

/// Above 1, the large triangles span over five radians of the pulse's highest frequency.
pub(super) fn coarseness(Scene { mesh, pulse, .. }: &Scene) -> f64 {
    pulse.highest_frequency() * 1.6 * large_radius(&mesh.simplices(|corner| corner)) / pulse.speed / 5.0
}

/// The largest error that the solver's method makes in delaying the pulse by `travel`, at this
/// `step`. None if the solver is not sound, which its run will say.
fn distortion(solver: &Solver, step: f64, pulse: &Pulse, travel: f64) -> Option<f64> {
    if step > 4.0 / pulse.sharpness.sqrt() {
        return Some(1.0);
    }
    let (start, end) = pulse.extent();
    let step = step.max((end - start + travel) / MOST_STEPS);
    let error = |(t, value): (f64, &[f64])| (value[0] - pulse.signal(t + start - travel).0).abs();
    Some(
        delayed(solver, step, pulse, travel, 1.0).ok()?.iter().map(error).fold(0.0, f64::max)
            / pulse.loudest(),
    )
}

/// The signal from its beginning, as the solver's method delays it by `travel`, for `spare` times as long as it needs.
pub(super) fn delayed(
    solver: &Solver,
    step: f64,
    pulse: &Pulse,
    travel: f64,
    spare: f64,
) -> Result<Solution, Error> {
    let (start, end) = pulse.extent();
    let steps = (spare * (end - start + travel) / step).ceil();
    let trial = Solver::new(solver.method().clone(), steps * step, steps as usize).tol(1e-4);
    let trial = trial.sampling(Sampling::Standard).start(Start::Plain).verify(false);
    trial.convolve(&Delay::new(travel), |t: f64| pulse.signal(t + start).0)
}

fn wrong_side(scene: &Scene) -> Option<String> {
    let fluid = (!scene.probes.is_empty()).then(|| scene.fluid())?;
    let mut dry = scene.probes.iter().zip(1..).filter(|(probe, _)| scene.is_dry(**probe, fluid));
    let (probe, number) = dry.next()?;
    let place = if fluid.is_some() {
        "outside the room of the source, or inside a body in it"
    } else {
        "inside a closed surface"
    };
    let others = Some(dry.count())
        .filter(|&count| count > 0)
        .map_or(String::new(), |count| format!(", as do {count} more"));
    Some(format!(
        "probe {number} at ({}, {}, {}) lies {place}{others}; no sound gets there, so move it to the fluid's side",
        probe.x, probe.y, probe.z
    ))
}
