//! The far field at some frequencies, and what follows from it.

use super::harmonics::{degree_of, harmonics, plane_wave};
use crate::bem::mesh::geometry::Point;
use crate::bem::refusal::{require, unit_vector};
use crate::toolkit::map_all;
use crate::{Complex64, Error};
use serde::{Deserialize, Serialize};
use std::f64::consts::{PI, TAU};

/// The sound far from a body, over the signal; see [`Scattering::far_field`](crate::bem::Scattering::far_field).
///
/// At the distance `r` from the origin, in metres if there is a unit, the pressure tends to `F·exp(-i·k·r)/r`. So `F` is the
/// far field as it would be at one metre. A point source is a part of it, and a plane wave is not.
///
/// Angles are in degrees from the [`axis`](Self::axis). The azimuth rises to the left of it, and the elevation towards `z`, or
/// towards `y` if the axis lies along `z`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FarField {
    pub(super) frequencies: Vec<f64>,
    /// By frequency, the coefficients of the harmonics about the `centre`.
    pub(super) coefficients: Vec<Vec<[f64; 2]>>,
    pub(super) impedances: Option<Vec<[f64; 2]>>,
    pub(super) centre: [f64; 3],
    /// A point source and its images, with their signs.
    pub(super) sources: Vec<([f64; 3], f64)>,
    pub(super) axis: [f64; 3],
    /// In the mesh's length per time, and that length in metres.
    pub(super) speed: f64,
    pub(super) metres: f64,
    pub(super) density: f64,
    /// Those into which planes divide space.
    pub(super) parts: usize,
}

impl FarField {
    /// With another [`axis`](Self::axis).
    pub fn with_axis(self, axis: [f64; 3]) -> Result<Self, Error> {
        Ok(Self { axis: unit_vector(axis, "axis")?.into(), ..self })
    }

    /// With the fluid's `density`, for the [`power`](Self::power). By default it is 1.204 kg/m³ with a unit, and 1 without.
    pub fn with_density(self, density: f64) -> Result<Self, Error> {
        require((1e-30..1e30).contains(&density), "density", "it must be a positive number")
            .map(|()| Self { density, ..self })
    }

    /// Those that were asked for, in cycles per time.
    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    /// By default the direction in which the walls move on average, or else that of a plane wave, or else `x`.
    pub fn axis(&self) -> [f64; 3] {
        self.axis
    }

    /// The unit vector that has these angles.
    pub fn direction(&self, azimuth: f64, elevation: f64) -> [f64; 3] {
        let front = Point::from(self.axis);
        let left = Point::z()
            .cross(&front)
            .try_normalize(1e-6)
            .unwrap_or_else(|| Point::y().cross(&front).normalize());
        let [(aside, ahead), (up, level)] = [azimuth, elevation].map(|angle| angle.to_radians().sin_cos());
        (level * (ahead * front + aside * left) + up * front.cross(&left)).into()
    }

    /// `F` by frequency and direction. Behind a plane it is that of the mirror image.
    pub fn pressure(&self, directions: &[[f64; 3]]) -> Result<Vec<Vec<Complex64>>, Error> {
        let directions = directions.iter().map(|&direction| unit_vector(direction, "direction"));
        let directions = directions.collect::<Result<Vec<_>, _>>()?;
        let work = directions.len() * self.frequencies.len() * self.coefficients[0].len();
        let values = map_all(directions, work, |direction| self.towards(direction));
        Ok((0..self.frequencies.len()).map(|row| values.iter().map(|values| values[row]).collect()).collect())
    }

    /// `F` by frequency and pair of an azimuth and an elevation. A *polar* has one of the two at zero, and a *balloon* covers both.
    pub fn pattern(&self, angles: &[[f64; 2]]) -> Result<Vec<Vec<Complex64>>, Error> {
        self.pressure(&Vec::from_iter(
            angles.iter().map(|&[azimuth, elevation]| self.direction(azimuth, elevation)),
        ))
    }

    /// By frequency, the mean power that leaves on the fluid's side of any planes, if the signal is a sine of amplitude 1. With
    /// a unit that is in watts, for one pascal.
    pub fn power(&self) -> Vec<f64> {
        self.squares().iter().map(|square| 0.5 * square / (self.density * self.speed * self.metres)).collect()
    }

    /// By frequency, the decibels by which the axis is louder than if that power were spread over a whole sphere. A small source
    /// in a baffle has 3.
    pub fn directivity_index(&self) -> Vec<f64> {
        let index = |(value, square): (&Complex64, f64)| {
            10.0 * (4.0 * PI * value.norm_sqr() / square).max(1e-30).log10()
        };
        self.towards(self.axis.into()).iter().zip(self.squares()).map(index).collect()
    }

    /// By frequency, `∫ p·v dS / ∫ v² dS` over the walls that move, divided by `ρc`. For a piston that is its mean pressure over
    /// its velocity, and a mass has a positive reactance. There is none if a wave is incident.
    pub fn radiation_impedance(&self) -> Option<Vec<Complex64>> {
        self.impedances.as_deref().map(|impedances| bytemuck::cast_slice(impedances).into())
    }

    fn wavenumber(&self, row: usize) -> f64 {
        TAU * self.frequencies[row] / self.speed
    }

    fn degree(&self) -> usize {
        degree_of(self.coefficients[0].len() - 1)
    }

    fn coefficients(&self, row: usize) -> &[Complex64] {
        bytemuck::cast_slice(&self.coefficients[row])
    }

    /// `F` by frequency.
    fn towards(&self, direction: Point) -> Vec<Complex64> {
        let harmonics = harmonics(direction, self.degree());
        let at = |row: usize| {
            let from =
                |place: [f64; 3]| Complex64::cis(self.wavenumber(row) * direction.dot(&Point::from(place)));
            let scattered: Complex64 =
                self.coefficients(row).iter().zip(&harmonics).map(|(a, b)| a * b).sum();
            let direct: Complex64 = self.sources.iter().map(|&(source, sign)| sign * from(source)).sum();
            scattered * from(self.centre) + direct / (4.0 * PI)
        };
        (0..self.frequencies.len()).map(at).collect()
    }

    /// `∮ |F|² dΩ` over the fluid's part of space, by frequency.
    pub(super) fn squares(&self) -> Vec<f64> {
        let square = |row: usize| {
            let (coefficients, wavenumber) = (self.coefficients(row), self.wavenumber(row));
            let mut square: f64 = coefficients.iter().map(Complex64::norm_sqr).sum();
            for &(source, sign) in &self.sources {
                let offset = Point::from(source) - Point::from(self.centre);
                let integrals = plane_wave(wavenumber * offset.norm(), self.degree());
                let harmonics = harmonics(offset.try_normalize(0.0).unwrap_or(Point::z()), self.degree());
                let term =
                    |(k, harmonic): (usize, &f64)| harmonic * (coefficients[k] * integrals[degree_of(k)]).re;
                square += sign / TAU * harmonics.iter().enumerate().map(term).sum::<f64>();
                for &(other, other_sign) in &self.sources {
                    let phase = (wavenumber * (Point::from(source) - Point::from(other)).norm()).max(1e-100);
                    square += sign * other_sign * phase.sin() / (4.0 * PI * phase);
                }
            }
            square.max(0.0) / self.parts as f64
        };
        (0..self.frequencies.len()).map(square).collect()
    }
}
