//! Incident waves.

use super::waveform::Waveform;
use crate::Error;
use crate::bem::mesh::Mesh;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::unit::Unit;
use crate::bem::refusal::require;
use std::sync::Arc;

/// At 20 °C, in metres per second and in kg/m³.
pub(super) const SPEED_IN_AIR: f64 = 343.0;
pub(crate) const DENSITY_OF_AIR: f64 = 1.204;

/// A Gaussian pulse in time, travelling as a plane wave or spreading from a point:
///
/// - plane: `exp(-a·(x·d/c - t + delay)²)`, with `d` the normalised direction;
/// - point: `exp(-a·(r/c - t + delay)²)/(4π·r)`, with `r` the distance from the source.
///
/// The delay is a time, and the sharpness `a` is per time squared.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Wave {
    front: Front,
    speed: Option<f64>,
    unit: Option<Unit>,
    delay: Option<f64>,
    sharpness: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Front {
    Plane(Point),
    Sphere(Point),
    Absent,
}

impl Front {
    fn source(self) -> Option<Point> {
        if let Self::Sphere(source) = self { Some(source) } else { None }
    }
}

impl Wave {
    /// A plane wave that travels along `direction`.
    pub fn plane(direction: [f64; 3]) -> Self {
        Self { front: Front::Plane(Point::from(direction).normalize()), ..Self::none() }
    }

    /// A spherical wave from `source`.
    pub fn point(source: [f64; 3]) -> Self {
        Self { front: Front::Sphere(source.into()), ..Self::none() }
    }

    /// No incident wave, for walls that [vibrate](crate::bem::Scattering::velocity) with the pulse.
    pub fn none() -> Self {
        Self { front: Front::Absent, speed: None, unit: None, delay: None, sharpness: None }
    }

    /// The speed of sound `c`. With a [unit](crate::bem::Scattering::unit) it is in metres per second, and 343 by default.
    /// Otherwise it is in the mesh's length per time, and 1 by default.
    pub fn speed(self, speed: f64) -> Self {
        Self { speed: Some(speed), ..self }
    }

    /// When the peak passes the origin, or leaves the source. By default the pulse is just about
    /// to reach the body at `t = 0`.
    pub fn delay(self, delay: f64) -> Self {
        Self { delay: Some(delay), ..self }
    }

    /// `a`. By default `10·(2c/diameter)²`, a pulse about half as long as the body.
    pub fn sharpness(self, sharpness: f64) -> Self {
        Self { sharpness: Some(sharpness), ..self }
    }

    /// This pulse, with the direction or the source of an `other` one.
    pub(super) fn travelling_as(self, other: Self) -> Self {
        Self { front: other.front, ..self }
    }

    pub(super) fn source(&self) -> Option<Point> {
        self.front.source()
    }

    /// With any source moved by this `shift`.
    pub(super) fn shifted(self, shift: Point) -> Self {
        Self { front: self.source().map_or(self.front, |source| Front::Sphere(source + shift)), ..self }
    }

    pub(super) fn in_unit(self, unit: Unit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    pub(super) fn has_unit(&self) -> bool {
        self.unit.is_some()
    }

    pub(super) fn has_speed(&self) -> bool {
        self.speed.is_some()
    }

    /// The Gaussian of this `sharpness`, at its default delay.
    pub(super) fn widened(self, sharpness: f64) -> Self {
        Self { delay: None, ..self.sharpness(sharpness) }
    }

    pub(super) fn has_sharpness(&self) -> bool {
        self.sharpness.is_some()
    }

    /// Checks the wave, and fills in the defaults for `mesh`. A `waveform` takes the place of the Gaussian.
    pub(super) fn against(
        self,
        mesh: &Mesh,
        waveform: Option<Arc<Waveform>>,
        onset: Onset,
    ) -> Result<Pulse, Error> {
        let (front, metres) = (self.front, self.unit.map_or(1.0, Unit::metres));
        let speed = self.speed.unwrap_or(if self.has_unit() { SPEED_IN_AIR } else { 1.0 }) / metres;
        match front {
            Front::Plane(direction) => {
                require((direction.norm() - 1.0).abs() < 1e-9, "direction", "it must be finite and not zero")?
            }
            Front::Sphere(source) => require(source.norm().is_finite(), "source", "it must be finite")?,
            Front::Absent => {}
        }
        require((1e-30..1e30).contains(&speed), "speed", "it must be a positive number")?;
        let given = waveform.as_ref().map(|signal| signal.sharpness()).or(self.sharpness);
        let sharpness = given.unwrap_or(10.0 * (2.0 * speed / mesh.diameter()).powi(2));
        require(sharpness > 0.0 && sharpness.is_finite(), "pulse sharpness", "it must be a positive number")?;
        let undelayed = Pulse { front, speed, metres, delay: 0.0, sharpness, waveform };
        let (lead, arrival) = ((-undelayed.extent().0).max(0.0), undelayed.passage(mesh).0);
        let leaves_source = undelayed.source().is_some() && undelayed.waveform.is_some();
        let delay = self.delay.unwrap_or(
            lead - if leaves_source || onset == Onset::AtTheSource { arrival.min(0.0) } else { arrival },
        );
        require(delay.is_finite(), "pulse delay", "it must be finite")?;
        Ok(Pulse { delay, ..undelayed })
    }
}

/// Where the signal is about to begin at `t = 0`, unless a delay is given.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Onset {
    AtTheBody,
    AtTheSource,
}

/// A wave with all its numbers.
#[derive(Clone, Debug)]
pub(super) struct Pulse {
    front: Front,
    /// In the mesh's length per time.
    pub speed: f64,
    /// The length of the mesh's unit; 1 if it has none.
    pub metres: f64,
    pub delay: f64,
    /// Of a waveform, that of the Gaussian which is as steep.
    pub sharpness: f64,
    pub waveform: Option<Arc<Waveform>>,
}

impl Pulse {
    /// When the peak is at `x`, and its height there.
    pub fn peak(&self, x: Point) -> (f64, f64) {
        let (path, height) = match self.front {
            Front::Plane(direction) => (x.dot(&direction), 1.0),
            Front::Sphere(source) => {
                let path = (x - source).norm();
                (path, 0.25 / std::f64::consts::PI / (self.metres * path).max(1e-100))
            }
            Front::Absent => (0.0, 0.0),
        };
        (path / self.speed + self.delay, height)
    }

    /// The direction of travel at `x`, and how fast the height falls along it, relative to itself.
    pub fn ray(&self, x: Point) -> (Point, f64) {
        match self.front {
            Front::Plane(direction) => (direction, 0.0),
            Front::Sphere(source) => ((x - source).normalize(), (x - source).norm().recip()),
            Front::Absent => (Point::zeros(), 0.0),
        }
    }

    pub fn is_incident(&self) -> bool {
        self.front != Front::Absent
    }

    pub fn source(&self) -> Option<Point> {
        self.front.source()
    }

    #[inline]
    pub fn value(&self, (time, height): (f64, f64), t: f64) -> f64 {
        height * self.signal(t - time).0
    }

    /// Its value and its slope, on its own clock, by which a Gaussian peaks at 0.
    #[inline]
    pub fn signal(&self, t: f64) -> (f64, f64) {
        if let Some(waveform) = &self.waveform {
            return waveform.value_and_slope(t);
        }
        // The cut is far below the smallest value that a solution's basis heeds.
        let exponent = self.sharpness * t.powi(2);
        let value = if exponent < 700.0 { (-exponent).exp() } else { 0.0 };
        (value, -2.0 * self.sharpness * t * value)
    }

    /// Whether nothing that double precision could hold is left of it, at this time of its own clock.
    #[inline]
    pub fn has_passed(&self, t: f64) -> bool {
        self.waveform.is_none() && t > 0.0 && self.sharpness * t * t > 50.0
    }

    /// When the signal begins and ends, on its own clock.
    pub fn extent(&self) -> (f64, f64) {
        let half = 5.0 / self.sharpness.sqrt();
        self.waveform.as_ref().map_or((-half, half), |signal| signal.extent())
    }

    /// How long before its time 0 the signal is above 1e-6 of its height.
    pub fn lead(&self) -> f64 {
        self.waveform.as_ref().map_or(3.7 / self.sharpness.sqrt(), |signal| -signal.extent().0)
    }

    /// By how much a waveform outlasts its time 0.
    pub fn length(&self) -> f64 {
        self.waveform.as_ref().map_or(0.0, |signal| signal.extent().1)
    }

    pub fn loudest(&self) -> f64 {
        self.waveform.as_ref().map_or(1.0, |signal| signal.peak())
    }

    /// Samples this far apart miss nothing of the signal.
    pub fn detail(&self) -> f64 {
        let of_gaussian = 0.3 / self.sharpness.sqrt();
        self.waveform.as_ref().map_or(of_gaussian, |signal| of_gaussian.min(0.5 * signal.spacing()))
    }

    /// The angular frequency at which the spectrum has fallen to 1%.
    pub fn highest_frequency(&self) -> f64 {
        4.3 * self.sharpness.sqrt()
    }

    /// When the peak reaches the body, and when it leaves.
    pub fn passage(&self, mesh: &Mesh) -> (f64, f64) {
        let times = mesh.vertices().iter().map(|&vertex| self.peak(vertex.into()).0);
        times
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(first, last), time| (first.min(time), last.max(time)))
    }
}
