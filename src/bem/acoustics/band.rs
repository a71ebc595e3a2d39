//! The frequencies that a run resolves, and the run that resolves a given frequency.

use super::fourier::{spectrum, zoom};
use super::scene::Scene;
use super::warnings::delayed;
use super::wave::Pulse;
use crate::bem::mesh::geometry::large_edge;
use crate::bem::mesh::unit::LOWEST_AUDIBLE;
use crate::bem::refusal::require;
use crate::{Complex64, Error, Method, Solver};
use std::f64::consts::TAU;
use std::fmt;

/// The signal's spectrum must have this share of its peak, and has the next one at a maximum frequency.
pub(super) const WEAKEST: f64 = 0.03;
const AT_THE_MAXIMUM: f64 = 0.1;
/// The steps may change a wave by this much on its way, and are chosen for the next.
const STEP_ERROR: f64 = 0.03;
const CHOSEN_STEP_ERROR: f64 = 0.01;
/// `ω·τ` at the highest frequency, at most. The grid then has four points to a period.
const LONGEST_STEP: f64 = 1.6;
/// A signal is sampled at most so often, and the extent of its spectrum is found among at least so many frequencies.
const MOST_SAMPLES: f64 = 3.4e7;
const SURVEYED: usize = 1 << 14;
/// In hertz: an octave below what can be heard.
const LOW_CUT: f64 = 10.0;
/// The tolerance that goes with all these.
pub(super) const TOL: f64 = 1e-3;
/// The crossings for which a body is heard after the pulse, and at most a room.
const CROSSINGS: [f64; 2] = [2.0, 100.0];

/// The frequencies that a run resolves, in cycles per time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Band {
    /// Set by the signal, or in a room by the length of the run.
    pub low: f64,
    /// The least of the next three, and of any [maximum frequency](crate::bem::Scattering::max_frequency).
    pub high: f64,
    /// Up to here the signal's spectrum has 3% of its peak.
    pub signal: f64,
    /// Here the edges of the large triangles are a fifth of a wavelength, or the [share](crate::bem::Scattering::edges_per_wavelength) that
    /// was chosen.
    pub mesh: f64,
    /// Up to here the steps change a wave by 3% at most: on its way to the probes, or in a third of a room's run.
    pub step: f64,
}

impl Band {
    /// Refuses `frequencies` outside it.
    pub(crate) fn check_holds(self, frequencies: &[f64]) -> Result<(), Error> {
        require(
            frequencies.iter().all(|&frequency| frequency > 0.0),
            "frequencies",
            "they must be positive",
        )?;
        let holds = |frequency: f64| frequency >= self.low && frequency <= self.high * (1.0 + 1e-8);
        frequencies.iter().find(|&&frequency| !holds(frequency)).map_or(Ok(()), |frequency| {
            let reason = format!("{frequency} is outside the band, which is from {self}; give a maximum frequency that covers it");
            Err(Error::invalid("frequencies", reason))
        })
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = |x: f64| format!("{x:.3e}").parse().unwrap_or(x);
        let [low, high, signal, mesh, step] =
            [self.low, self.high, self.signal, self.mesh, self.step].map(rounded);
        let step = if step < signal { step.to_string() } else { "all of that".into() };
        write!(
            f,
            "{low} to {high} (the mesh resolves up to {mesh}, the signal reaches {signal}, and the step resolves {step})"
        )
    }
}

/// The signal's spectrum, at the multiples of a `spacing`.
pub(super) struct Spectra {
    pub spacing: f64,
    pub values: Vec<Complex64>,
    pub peak: f64,
    /// The frequencies between which it has the [weakest](WEAKEST) share.
    strong: (f64, f64),
}

impl Spectra {
    /// At the first `count` multiples.
    pub fn new(pulse: &Pulse, spacing: f64, count: usize) -> Self {
        let (start, end) = pulse.extent();
        let fine = pulse.detail().min(0.5 / (spacing * count as f64)).max((end - start) / MOST_SAMPLES);
        let samples = Vec::from_iter(
            (0..=((end - start) / fine) as usize).map(|n| pulse.signal(start + n as f64 * fine).0),
        );
        let mut values = zoom(&samples, spacing * fine, count);
        for (k, value) in values.iter_mut().enumerate() {
            *value *= Complex64::from_polar(fine, -TAU * spacing * k as f64 * start);
        }
        // The strong part may reach past the frequencies that are wanted.
        let length = samples.len().max(SURVEYED).next_power_of_two();
        let sizes =
            Vec::from_iter(spectrum(samples, length).iter().map(|coefficient| fine * coefficient.norm()));
        let peak = crate::bem::numeric::peak(&sizes);
        let is_strong = |size: &f64| *size >= WEAKEST * peak;
        let ends = [sizes.iter().position(is_strong), sizes.iter().rposition(is_strong)];
        Self {
            spacing,
            values,
            peak,
            strong: ends.map(|k| k.unwrap_or(0) as f64 / (length as f64 * fine)).into(),
        }
    }
}

/// The Gaussian for a maximum `frequency`.
pub(super) fn sharpness(frequency: f64) -> f64 {
    (TAU * frequency).powi(2) / (-4.0 * AT_THE_MAXIMUM.ln())
}

/// The time over which the steps' error adds up: the way to the probes, or a third of a run that `rings`.
fn travel(scene: &Scene, length: f64, rings: bool) -> f64 {
    let ringing = if rings || scene.fluid().is_some() { length / 3.0 } else { 0.0 };
    (scene.longest_path() / scene.pulse.speed).max(ringing).min(length)
}

/// The signal's spectrum, and the frequency up to which the steps change it by at most `error` in the time `travel`.
fn resolved(pulse: &Pulse, solver: &Solver, travel: f64, error: f64) -> Result<(Spectra, f64), Error> {
    let (step, start) = (solver.step(), pulse.extent().0);
    // What the steps get wrong arrives late.
    let delayed = delayed(solver, step, pulse, travel, 2.0)?;
    let length = (4 * delayed.len()).max(4096).next_power_of_two();
    let sent = Spectra::new(pulse, (length as f64 * step).recip(), length / 2);
    let heard = spectrum(delayed.values().iter().copied(), length);
    let is_off = |k: &usize| {
        let phase = TAU * sent.spacing * *k as f64 * (travel - start);
        let signal = sent.values[*k];
        signal.norm() >= WEAKEST * sent.peak
            && (heard[*k] * Complex64::from_polar(step, phase) - signal).norm() > error * signal.norm()
    };
    let highest = (0..sent.values.len()).find(is_off).unwrap_or(sent.values.len()).saturating_sub(1) as f64
        * sent.spacing;
    Ok((sent, highest))
}

/// In a room it reaches down to the low `cut` at least, if there is one.
pub(super) fn band(
    scene: &Scene,
    solver: &Solver,
    maximum: Option<f64>,
    cut: Option<f64>,
) -> Result<Band, Error> {
    let length = solver.duration();
    let (Spectra { strong: (weak, signal), .. }, step) =
        resolved(&scene.pulse, solver, travel(scene, length, false), STEP_ERROR)?;
    let mesh =
        scene.edge_per_wavelength * scene.pulse.speed / large_edge(&scene.mesh.simplices(|corner| corner));
    let high = signal.min(mesh * (1.0 + 1e-8)).min(step).min(maximum.unwrap_or(f64::MAX));
    let lowest = low_cut(scene, cut, high).unwrap_or(f64::MAX).min(2.0 / length);
    let band =
        Band { low: if scene.fluid().is_some() { weak.max(lowest) } else { weak }, high, signal, mesh, step };
    if band.high <= 1.2 * band.low {
        let reason = format!(
            "the run resolves no band, as that would be from {band}; give a maximum frequency, or more steps or time"
        );
        return Err(Error::invalid("response", reason));
    }
    Ok(band)
}

/// Where the impulse responses of a band up to `high` are cut off below, if the user has `asked` for this.
pub(super) fn low_cut(scene: &Scene, asked: Option<f64>, high: f64) -> Option<f64> {
    let by_default = (high >= LOWEST_AUDIBLE && scene.fluid().is_some()).then_some(LOW_CUT);
    asked.or(by_default).filter(|&cut| cut > 0.0)
}

/// The steps for the signal, or up to a `maximum` frequency, in a run of this `length`.
pub(super) fn steps(
    scene: &Scene,
    maximum: Option<f64>,
    method: &Method,
    length: f64,
    rings: bool,
) -> Result<usize, Error> {
    let frequency = maximum.unwrap_or_else(|| (scene.pulse.sharpness / sharpness(1.0)).sqrt());
    let (mut steps, travel) =
        ((TAU * frequency * length / LONGEST_STEP).ceil().max(8.0), travel(scene, length, rings));
    for _ in 0..40 {
        if steps > 1e7 {
            break;
        }
        let solver = Solver::new(method.clone(), length, steps as usize).tol(TOL);
        let (sent, highest) = resolved(&scene.pulse, &solver, travel, CHOSEN_STEP_ERROR)?;
        if highest >= frequency.min(sent.strong.1) {
            return Ok(solver.steps());
        }
        steps = (steps * (frequency / highest).clamp(1.1, 2.0)).ceil();
        if steps > 1e6 {
            break;
        }
    }
    let reason = format!(
        "{method} would need more than a million steps for this band and time; check the unit and the speed, or give a maximum frequency, a method of higher order or the steps"
    );
    Err(Error::invalid("method", reason))
}

/// How long the surface is still heard once the signal has passed. For a room that is Eyring's time for 60 dB, with the
/// volume `V`, the area `S` and its mean absorption `α` at the octave below `frequency` that is absorbed least:
///
/// ```text
/// T = 24·ln 10·V/(-c·S·ln(1 - α)).
/// ```
pub(super) fn ringing(scene: &Scene, frequency: f64) -> Result<f64, Error> {
    let (sides, Some(room)) = (scene.sides(), scene.fluid()) else {
        return Ok(CROSSINGS[0] * scene.crossing());
    };
    let mut areas = vec![0.0; 2 * scene.walls.len()];
    for (side, face) in scene.faces().iter().enumerate().filter(|(_, face)| face.is_wetted) {
        areas[face.wall] += sides.triangles[side / 2].area();
    }
    let (total, mut least) = (areas.iter().sum::<f64>(), f64::MAX);
    for s in [1.0, 0.5, 0.25].map(|share| Complex64::new(1e-6, 1.0) * TAU * share * frequency) {
        let mut absorbed = 0.0;
        for wall in (0..areas.len()).filter(|&wall| scene.wall(wall).yields()) {
            absorbed += areas[wall] * super::absorption::diffuse(scene.wall(wall).admittance_at(s)?);
        }
        least = least.min(absorbed);
    }
    let crossings =
        24.0 * std::f64::consts::LN_10 * sides.volume(room) / (-total * (-least / total).ln_1p()).max(1e-290);
    Ok(crossings.clamp(CROSSINGS[0], CROSSINGS[1]) * scene.crossing())
}
