//! Reasons to distrust a scattering run before it is made.

use super::geometry::{Point, large_radius};
use super::mesh::Mesh;
use super::wave::Pulse;
use crate::kernels::Delay;
use crate::{History, Sampling, Solver, Start};

/// The share of its height by which the steps may distort the pulse.
const DISTORTION: f64 = 0.02;
/// Distortion is tried with at most this many steps.
const MOST_STEPS: f64 = 65_536.0;

pub(super) fn warnings(mesh: &Mesh, pulse: &Pulse, probes: &[Point], solver: &Solver) -> Vec<String> {
    let Pulse { sharpness, speed, .. } = *pulse;
    let (arrival, clear) = (pulse.passage(mesh).0, 3.7 / sharpness.sqrt());
    let mut warnings = Vec::new();
    if arrival < clear {
        warnings.push(format!(
            "the pulse already touches the body at t = 0; add at least {:.3e} to its delay",
            clear - arrival
        ));
    }
    // Per probe, the path from the body and the time of the first echo.
    let echo = |probe: &Point| {
        let ways = mesh
            .vertices()
            .iter()
            .map(|&vertex| ((probe - Point::from(vertex)).norm(), pulse.peak(vertex.into()).0));
        ways.fold((f64::MAX, f64::MAX), |(path, first), (length, time)| {
            (path.min(length), first.min(time + length / speed))
        })
    };
    let (path, heard) =
        probes.iter().map(echo).fold((0.0, f64::MIN), |most, echo| (echo.0.max(most.0), echo.1.max(most.1)));
    if arrival - clear > solver.t_end() {
        warnings
            .push(format!("the pulse reaches the body only at t = {arrival:.3e}, after the run has ended"));
    } else if heard > solver.t_end() {
        warnings.push(format!(
            "the echo reaches the last probe only at t = {heard:.3e}, after the run has ended"
        ));
    }

    let travel = (path.max(mesh.diameter()) / speed).min(solver.t_end());
    let distortion = |steps: usize| distortion(solver, solver.t_end() / steps as f64, sharpness, travel);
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

    let highest = pulse.highest_frequency();
    if highest * 1.6 * large_radius(&mesh.simplices(|corner| corner)) / speed > 5.0 {
        warnings.push(format!(
            "the mesh cannot resolve the pulse; use edges below {:.3e}, or a less sharp pulse",
            3.0 * speed / highest
        ));
    }
    warnings
}

/// The largest error that the solver's method makes in delaying the pulse by `travel`, at this
/// `step`. None if the solver is not sound, which its run will say.
fn distortion(solver: &Solver, step: f64, sharpness: f64, travel: f64) -> Option<f64> {
    let half = 4.0 / sharpness.sqrt();
    let (pulse, end) = (|t: f64| (-sharpness * (t - half).powi(2)).exp(), 2.0 * half + travel);
    let steps = (end / step).ceil().min(MOST_STEPS);
    if step > half {
        return Some(1.0);
    }
    let trial = solver.on_grid(end.max(steps * step), steps as usize);
    let trial =
        trial.tol(1e-4).sampling(Sampling::Standard).history(History::Auto).start(Start::Plain).verify(false);
    let delayed = trial.convolve(&Delay::new(travel), pulse).ok()?;
    Some(delayed.iter().map(|(t, value)| (value[0] - pulse(t - travel)).abs()).fold(0.0, f64::max))
}
