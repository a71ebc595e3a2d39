//! What a wall does with the sound that meets it.

use super::{absorption, impedance};
use crate::bem::mesh::unit::LOWEST_AUDIBLE;
use crate::bem::refusal::require;
use crate::{CallbackError, Complex64, Error, Kernel, Outcome, Place, Properties, Value};
use std::f64::consts::FRAC_PI_2;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// Admittances are at most this. Beyond it, a wall is soft to any tolerance.
const MOST_ADMITTANCE: f64 = 1e12;

/// Writes the velocities for some pressures.
pub(super) type Law = Arc<dyn Fn(&[f64], &mut [f64]) -> Result<(), CallbackError> + Send + Sync>;

/// A wall that reacts locally. The pressure `p` drives the velocity `v` into it, which is in units of pressure, as
/// `ρc` times the true velocity. With the normal `n` out of the fluid, `∂p/∂n = -(1/c)·∂t v`.
///
/// Walls parse from `soft`, `hard`, `admittance:β`, `nonlinear:β,q` for `v = β·p + q·|p|·p`, and
/// [`miki:σ,d`](Self::miki). Two of those with a slash between them are [two-sided](Self::two_sided).
///
/// ```
/// use parcq::Complex64;
/// use parcq::bem::Wall;
///
/// let carpet = Wall::absorption(&[(125.0, 0.08), (250.0, 0.24), (500.0, 0.57), (1000.0, 0.69)])?;
/// let lining = Wall::admittance_kernel(|s: Complex64| 0.5 * s / (s + 2000.0))?;
/// assert!(Wall::admittance_kernel(|s: Complex64| (-s).exp()).is_err()); // a delay makes energy
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Wall(pub(super) Kind, Scale);

/// What a wall's frequencies are in.
#[derive(Clone, Copy, Default, PartialEq)]
enum Scale {
    #[default]
    Any,
    Hertz,
}

#[derive(Clone, Default)]
pub(super) enum Kind {
    #[default]
    Soft,
    /// Zero is rigid.
    Constant(f64),
    Dispersive(Arc<dyn Kernel + Send>),
    Nonlinear(Law),
    TwoSided(Arc<[Wall; 2]>),
}

impl Wall {
    fn of(kind: Kind) -> Self {
        Self(kind, Scale::Any)
    }

    /// `p = 0`, as at the surface of water. This is the default.
    pub fn soft() -> Self {
        Self::of(Kind::Soft)
    }

    /// `v = 0`: a rigid wall.
    pub fn hard() -> Self {
        Self::of(Kind::Constant(0.0))
    }

    /// `v = β·p`. An admittance of 0 is rigid, and 1 absorbs all that arrives head-on.
    pub fn admittance(beta: f64) -> Result<Self, Error> {
        let reason =
            "it must be from 0 to 1e12, as a negative one makes energy; an infinite one is the soft wall";
        require((0.0..=MOST_ADMITTANCE).contains(&beta), "admittance", reason)
            .map(|()| Self::of(Kind::Constant(beta)))
    }

    /// `v = β(∂t)·p`, for a scalar kernel that is passive: `Re β(s) ≥ 0` wherever `Re s > 0`. That is checked at
    /// some thousand frequencies.
    pub fn admittance_kernel(beta: impl Kernel + Send + 'static) -> Result<Self, Error> {
        let mut outcomes = Vec::new();
        for decade in -6..9 {
            let size = |k: i32| 10f64.powf(f64::from(decade) + 0.02 * f64::from(k));
            let on_ray = |angle: f64| (0..50).map(move |k| Complex64::from_polar(size(k), angle));
            let frequencies = Vec::from_iter([0.0, 0.8, 1.4, FRAC_PI_2 - 1e-4].into_iter().flat_map(on_ray));
            let values = beta.evaluate_many(&frequencies).into_iter().zip(frequencies);
            outcomes.extend(values.map(|(value, s)| scalar(value, s).map(|value| (s, value))));
        }
        // A formula may overflow far from the frequencies of the run, which checks its own.
        if outcomes.iter().all(Result::is_err) {
            outcomes.swap_remove(0)?;
        }
        for (s, value) in outcomes.into_iter().flatten() {
            let fault = if s.im == 0.0 && value.im.abs() > 1e-9 * value.norm() {
                "though a wall in time is real for real s; write it as a function of s = iω"
            } else if value.re < -1e-9 * value.norm() - 1e-12 {
                "and so makes energy; give one whose real part is never negative"
            } else {
                continue;
            };
            return Err(Error::invalid("admittance", format!("it is {value:.3} at s = {s:.3e}, {fault}")));
        }
        Ok(Self::of(Kind::Dispersive(Arc::new(beta))))
    }

    /// Masses on springs with dampers, side by side: `β(s) = Σ 1/(mass·s + resistance + stiffness/s)`. Each branch
    /// gives those three per area, divided by the fluid's `ρc`.
    pub fn branches(branches: &[[f64; 3]]) -> Result<Self, Error> {
        let is_sound = |branch: &[f64; 3]| {
            branch.iter().all(|x| (0.0..1e30).contains(x)) && branch.iter().any(|&x| x > 0.0)
        };
        let reason = "give at least one, with a mass, a resistance and a stiffness that are not negative, nor all zero";
        require(!branches.is_empty() && branches.iter().all(is_sound), "branches", reason)?;
        let branches = branches.to_vec();
        Ok(Self::of(Kind::Dispersive(Arc::new(move |s: Complex64| absorption::admittance(&branches, s)))))
    }

    /// A passive wall that absorbs these shares of the sound that comes from all directions, as tables of materials
    /// give them. Each band is a frequency, in cycles per time, and its share; octaves are best. No such wall absorbs
    /// more than 0.95, and a fit that misses by more than 0.05 is logged as a warning.
    pub fn absorption(bands: &[(f64, f64)]) -> Result<Self, Error> {
        Self::fitted(&absorption::fit(bands)?, bands.iter().map(|band| band.0))
    }

    /// The passive wall that comes closest to a table of frequencies, in cycles per time, and impedances `p/v`, which are divided
    /// by the fluid's `ρc`. A mass has a positive reactance. A fit that misses a reflection factor by more than 0.02 is logged as
    /// a warning, and one that misses by more than 0.1 is refused.
    pub fn impedance(table: &[(f64, Complex64)]) -> Result<Self, Error> {
        Self::fitted(&impedance::fit_table(table)?, table.iter().map(|row| row.0))
    }

    /// A porous layer on a rigid backing, in air at 20 °C, by Miki's model. The `flow_resistivity` is in Pa·s/m², and the
    /// `thickness` in metres. That model makes energy in the bass, so this is the passive wall that comes closest to it from
    /// 20 Hz to 20 kHz.
    pub fn miki(flow_resistivity: f64, thickness: f64) -> Result<Self, Error> {
        Self::fitted(&impedance::fit_layer(flow_resistivity, thickness)?, [LOWEST_AUDIBLE])
    }

    /// With `branches` that were fitted at these `frequencies`.
    fn fitted(branches: &[[f64; 3]], frequencies: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        let wall = if branches.is_empty() { Self::hard() } else { Self::branches(branches)? };
        let is_audible = frequencies.into_iter().any(|frequency| frequency >= LOWEST_AUDIBLE);
        Ok(Self(wall.0, if is_audible { Scale::Hertz } else { Scale::Any }))
    }

    /// A wall for each side of a screen. The `front` is the side that the [normal](crate::bem::Mesh::oriented) points to, from
    /// which the corners of the screen's first triangle run anticlockwise. That of a closed surface is its outside.
    pub fn two_sided(front: Self, back: Self) -> Self {
        let scale = if front.is_in_hertz() { front.1 } else { back.1 };
        Self(Kind::TwoSided([front.sides()[0].clone(), back.sides()[1].clone()].into()), scale)
    }

    /// `v = g(p)`, with a `g` that never falls and has `g(0) = 0`. `law(p, v)` writes it for many pressures at once.
    pub fn nonlinear<O: Outcome>(
        law: impl Fn(&[f64], &mut [f64]) -> O + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let law: Law = Arc::new(move |pressures, out| law(pressures, out).into_result());
        let pressures = Vec::from_iter(
            (-240..=240).map(|k: i32| f64::from(k.signum()) * 10f64.powf(0.05 * f64::from(k.abs()) - 7.0)),
        );
        let mut velocities = vec![0.0; pressures.len()];
        law(&pressures, &mut velocities).map_err(Error::callback(Place::Reaction(0.0)))?;
        require(velocities[240] == 0.0, "wall law", "it must give no velocity at the pressure 0")?;
        let falls = |&k: &usize| velocities[k] < velocities[k - 1] - 1e-9 * velocities[k].abs();
        if let Some(k) = (1..pressures.len()).find(falls) {
            let reason = format!("it falls at the pressure {:.3e}; give one that never falls", pressures[k]);
            return Err(Error::invalid("wall law", reason));
        }
        Ok(Self::of(Kind::Nonlinear(law)))
    }

    /// `β(s)`, which is infinite for a soft wall. A nonlinear one has its slope at rest, and a two-sided one that of its
    /// front.
    pub fn admittance_at(&self, s: Complex64) -> Result<Complex64, Error> {
        match &self.0 {
            Kind::Soft => Ok(f64::INFINITY.into()),
            Kind::Constant(beta) => Ok(beta.into()),
            Kind::TwoSided(sides) => sides[0].admittance_at(s),
            Kind::Dispersive(beta) => scalar(beta.evaluate(s), s),
            Kind::Nonlinear(law) => {
                let mut velocity = [0.0];
                law(&[1e-12], &mut velocity).map_err(Error::callback(Place::Reaction(0.0)))?;
                Ok((1e12 * velocity[0]).into())
            }
        }
    }

    pub(super) fn is_in_hertz(&self) -> bool {
        self.1 == Scale::Hertz
    }

    pub(super) fn is_two_sided(&self) -> bool {
        matches!(self.0, Kind::TwoSided(_))
    }

    /// The front and the back.
    pub(super) fn sides(&self) -> [&Self; 2] {
        if let Kind::TwoSided(sides) = &self.0 { sides.each_ref() } else { [self; 2] }
    }

    pub(super) fn has_memory(&self) -> bool {
        self.sides().iter().any(|side| matches!(side.0, Kind::Dispersive(_)))
    }

    pub(super) fn is_linear(&self) -> bool {
        self.sides().iter().all(|side| !matches!(side.0, Kind::Nonlinear(_)))
    }

    pub(super) fn is_soft(&self) -> bool {
        self.sides().iter().all(|side| matches!(side.0, Kind::Soft))
    }

    pub(super) fn is_hard(&self) -> bool {
        self.sides().iter().all(|side| matches!(side.0, Kind::Constant(0.0)))
    }

    pub(super) fn yields(&self) -> bool {
        !self.is_soft() && !self.is_hard()
    }
}

fn scalar(value: Result<Value, CallbackError>, s: Complex64) -> Result<Complex64, Error> {
    match value.map_err(Error::callback(Place::Kernel(s)))? {
        Value::Scalar(value) => Ok(value),
        other => Err(Error::invalid("admittance", format!("it gives {other:?}; give one number for each s"))),
    }
}

/// `s·β(s)`.
pub(super) struct Rate(pub Arc<dyn Kernel + Send>);

impl Kernel for Rate {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(Value::Scalar(s * scalar(self.0.evaluate(s), s)?))
    }

    fn properties(&self) -> Properties {
        self.0.properties().without_growth()
    }
}

impl FromStr for Wall {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if let Some((front, back)) = text.split_once('/').filter(|(_, back)| !back.contains('/')) {
            return Ok(Self::two_sided(front.parse()?, back.parse()?));
        }
        let (name, numbers) = text.split_once(':').unwrap_or((text, ""));
        let numbers = numbers.split_terminator(',').map(|number| number.trim().parse::<f64>().ok());
        match (&*name.trim().to_ascii_lowercase(), numbers.collect::<Option<Vec<_>>>().as_deref()) {
            ("soft", Some([])) => Ok(Self::soft()),
            ("hard", Some([])) => Ok(Self::hard()),
            ("admittance", Some(&[beta])) => Self::admittance(beta),
            ("miki", Some(&[flow_resistivity, thickness])) => Self::miki(flow_resistivity, thickness),
            ("nonlinear", Some(&[beta, q])) => {
                let is_sound = [beta, q].iter().all(|x| (0.0..=MOST_ADMITTANCE).contains(x));
                require(is_sound, "wall law", "both of its numbers must be from 0 to 1e12")?;
                Self::nonlinear(move |pressures: &[f64], out: &mut [f64]| {
                    out.iter_mut().zip(pressures).for_each(|(v, p)| *v = (beta + q * p.abs()) * p);
                })
            }
            _ => Err(Error::invalid(
                "wall",
                format!(
                    "{text:?} is unknown; use soft, hard, admittance:B, nonlinear:B,Q or miki:SIGMA,D, with numbers for the capitals"
                ),
            )),
        }
    }
}

impl fmt::Debug for Wall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Soft => f.write_str("soft"),
            Kind::Constant(0.0) => f.write_str("hard"),
            Kind::Constant(beta) => write!(f, "admittance:{beta}"),
            Kind::Dispersive(_) => f.write_str("admittance by frequency"),
            Kind::Nonlinear(_) => f.write_str("nonlinear"),
            Kind::TwoSided(sides) => write!(f, "{:?}/{:?}", sides[0], sides[1]),
        }
    }
}
