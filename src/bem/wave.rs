//! Incident waves.

use super::geometry::Point;
use super::mesh::Mesh;
use super::refusal::require;
use crate::Error;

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
    speed: f64,
    delay: Option<f64>,
    sharpness: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Front {
    Plane(Point),
    Sphere(Point),
}

impl Wave {
    /// A plane wave that travels along `direction`.
    pub fn plane(direction: [f64; 3]) -> Self {
        Self {
            front: Front::Plane(Point::from(direction).normalize()),
            speed: 1.0,
            delay: None,
            sharpness: None,
        }
    }

    /// A spherical wave from `source`.
    pub fn point(source: [f64; 3]) -> Self {
        Self { front: Front::Sphere(source.into()), speed: 1.0, delay: None, sharpness: None }
    }

    /// The speed of sound `c`, in the mesh's length per time; 1 by default.
    pub fn speed(self, speed: f64) -> Self {
        Self { speed, ..self }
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

    /// Checks the wave, and fills in the defaults for `mesh`.
    pub(super) fn against(self, mesh: &Mesh) -> Result<Pulse, Error> {
        let Self { front, speed, .. } = self;
        match front {
            Front::Plane(direction) => {
                require((direction.norm() - 1.0).abs() < 1e-9, "direction", "it must be finite and not zero")?
            }
            Front::Sphere(source) => require(source.norm().is_finite(), "source", "it must be finite")?,
        }
        require((1e-30..1e30).contains(&speed), "speed", "it must be a positive number")?;
        let sharpness = self.sharpness.unwrap_or(10.0 * (2.0 * speed / mesh.diameter()).powi(2));
        require(sharpness > 0.0 && sharpness.is_finite(), "pulse sharpness", "it must be a positive number")?;
        let undelayed = Pulse { front, speed, delay: 0.0, sharpness };
        let delay = self.delay.unwrap_or_else(|| 5.0 / sharpness.sqrt() - undelayed.passage(mesh).0);
        require(delay.is_finite(), "pulse delay", "it must be finite")?;
        Ok(Pulse { delay, ..undelayed })
    }
}

/// A wave with all its numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pulse {
    front: Front,
    pub speed: f64,
    delay: f64,
    pub sharpness: f64,
}

impl Pulse {
    /// When the peak is at `x`, and its height there.
    pub fn peak(&self, x: Point) -> (f64, f64) {
        let (path, height) = match self.front {
            Front::Plane(direction) => (x.dot(&direction), 1.0),
            Front::Sphere(source) => {
                ((x - source).norm(), 0.25 / std::f64::consts::PI / (x - source).norm().max(1e-100))
            }
        };
        (path / self.speed + self.delay, height)
    }

    #[inline]
    pub fn value(&self, (time, height): (f64, f64), t: f64) -> f64 {
        let exponent = self.sharpness * (time - t).powi(2);
        // The cut is far below the smallest value that a solution's basis heeds.
        if exponent < 700.0 { height * (-exponent).exp() } else { 0.0 }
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
