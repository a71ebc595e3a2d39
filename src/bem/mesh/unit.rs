//! Units of length.

use crate::Error;
use std::fmt;
use std::str::FromStr;

/// In hertz.
pub(crate) const LOWEST_AUDIBLE: f64 = 20.0;

/// What the lengths of a mesh and its points are in. Choices parse from `m`, `cm`, `mm`, `in` and `ft`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// `m`
    Metre,
    /// `cm`
    Centimetre,
    /// `mm`
    Millimetre,
    /// `in`
    Inch,
    /// `ft`
    Foot,
}

impl Unit {
    const ALL: [Self; 5] = [Self::Metre, Self::Centimetre, Self::Millimetre, Self::Inch, Self::Foot];

    /// Its length in metres.
    pub(crate) fn metres(self) -> f64 {
        self.symbol_and_metres().1
    }

    fn symbol_and_metres(self) -> (&'static str, f64) {
        match self {
            Self::Metre => ("m", 1.0),
            Self::Centimetre => ("cm", 0.01),
            Self::Millimetre => ("mm", 0.001),
            Self::Inch => ("in", 0.0254),
            Self::Foot => ("ft", 0.3048),
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.symbol_and_metres().0)
    }
}

impl FromStr for Unit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let unknown = || Error::invalid("unit", format!("{name:?} is unknown; use m, cm, mm, in or ft"));
        Self::ALL.into_iter().find(|unit| unit.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}
