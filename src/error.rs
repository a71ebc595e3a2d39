//! What can go wrong, with the cause and the remedy.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use std::fmt;

/// An error raised by the caller's own code.
pub type CallbackError = Box<dyn std::error::Error + Send + Sync>;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The callback, and its argument, that an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Place {
    /// The kernel, at this frequency.
    Kernel(#[serde(with = "ComplexParts")] Complex64),
    /// The right-hand side or the convolved data, at this time.
    Data(f64),
    /// The reaction `F` or its Jacobian, at this time.
    Reaction(f64),
    /// The integrand `G` or its Jacobian, at this time.
    Integrand(f64),
    /// A kernel that is given in time, at this time.
    KernelInTime(f64),
    /// The function of a terminal event, at this time.
    Event(f64),
    /// The callback that is handed the steps, at this time.
    Callback(f64),
    /// The solution before the start of an equation with delays, at this time.
    Prehistory(f64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kernel(s) => write!(f, "the kernel at s = {s:.6e}"),
            Self::Data(t) => write!(f, "the data at t = {t}"),
            Self::Reaction(t) => write!(f, "the reaction at t = {t}"),
            Self::Integrand(t) => write!(f, "the integrand at t = {t}"),
            Self::KernelInTime(t) => write!(f, "the kernel at t = {t:e}"),
            Self::Event(t) => write!(f, "the event at t = {t}"),
            Self::Callback(t) => write!(f, "the callback at t = {t}"),
            Self::Prehistory(t) => write!(f, "the prehistory at t = {t}"),
        }
    }
}

/// Why a computation was refused or stopped.
#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is out of range, or does not go with another one.
    #[error("invalid {name}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The parameter.
        name: &'static str,
        /// What is wrong with it, and what would be right.
        reason: String,
    },
    /// The method needs the kernel outside its declared sector.
    #[error(
        "{method} is unstable for this kernel: its frequencies reach {needed:.4} rad past the \
         imaginary axis, and the declared sector is {declared:.4} rad; declare a wider sector if \
         the kernel has one, or use an A-stable method such as bdf2 or radau3"
    )]
    #[non_exhaustive]
    Unstable {
        /// The method's name.
        method: String,
        /// The sector the method needs, in radians.
        needed: f64,
        /// The declared sector, in radians.
        declared: f64,
    },
    /// A callback returned an error.
    #[error("{place} failed: {source}")]
    #[non_exhaustive]
    Callback {
        /// Which callback, and where.
        place: Place,
        /// The callback's own error.
        #[serde(serialize_with = "to_text", deserialize_with = "from_text")]
        source: CallbackError,
    },
    /// A callback returned NaN or infinity.
    #[error("{place} is NaN or infinite; {}", finite_remedy(place))]
    #[non_exhaustive]
    NotFinite {
        /// Which callback, and where.
        place: Place,
    },
    /// A callback returned a value of the wrong size or kind.
    #[error("{place} has the wrong shape: expected {expected}, found {found}")]
    #[non_exhaustive]
    Shape {
        /// Which callback, and where.
        place: Place,
        /// What was needed.
        expected: String,
        /// What came.
        found: String,
    },
    /// The problem is posed in real numbers, but the kernel is not real.
    #[error(
        "the kernel is not real: at s = {frequency:.6e}, K(conj s) and conj K(s) differ by \
         {mismatch:.1e} of their size; pose the problem with complex data, or declare the \
         kernel's noise"
    )]
    #[non_exhaustive]
    NotReal {
        /// Where it was tested.
        #[serde(with = "ComplexParts")]
        frequency: Complex64,
        /// The relative difference.
        mismatch: f64,
    },
    /// The checks show that the kernel is not what it was declared to be.
    #[error("the kernel is outside its declared class: {symptom}; {remedy}")]
    #[non_exhaustive]
    OutsideClass {
        /// What the check found.
        symptom: String,
        /// Which declarations to look at.
        remedy: &'static str,
    },
    /// A value of the kernel that has to be inverted, such as `W_0`, cannot be.
    #[error(
        "the kernel is singular or negligible at s = {frequency:.6e}, where it must be inverted \
         (as W_0, in a march); a pure delay or a rank-deficient kernel needs a reaction term, \
         and components that an echo couples need units within 1e12 of each other"
    )]
    #[non_exhaustive]
    Singular {
        /// The frequency.
        #[serde(with = "ComplexParts")]
        frequency: Complex64,
    },
    /// The solution left the range of `f64`.
    #[error("the solution overflows at step {step} (t = {time}); shorten the run or rescale the problem")]
    #[non_exhaustive]
    Overflow {
        /// The step.
        step: usize,
        /// Its time.
        time: f64,
    },
    /// A passive problem gained energy, so its discretisation is unstable.
    #[error("the solution grows from step {step} (t = {time}) on, which it cannot do by itself; {cause}")]
    #[non_exhaustive]
    Growth {
        /// The first step that is not to be trusted.
        step: usize,
        /// Its time.
        time: f64,
        /// Where it grows, or why, and the remedy.
        cause: String,
    },
    /// Newton's method found no solution that continues the previous steps.
    #[error(
        "Newton's method did not converge at step {step} (t = {time}, residual {residual:.2e}): no \
         root continues the earlier steps, so the step is too long or the solution blows up here; take \
         more steps, and check any Jacobian"
    )]
    #[non_exhaustive]
    Newton {
        /// The step.
        step: usize,
        /// Its time.
        time: f64,
        /// The largest entry of the last residual.
        residual: f64,
    },
    /// Variable steps cannot go on, as at a blow-up.
    #[error("the steps end at t = {time:?} (step {step}): {cause}")]
    #[non_exhaustive]
    Stalled {
        /// The last step.
        step: usize,
        /// Its time.
        time: f64,
        /// Why, and the remedy.
        cause: String,
    },
    /// Closer steps will not reach the accuracy that was asked for. The closest run is kept.
    #[error("with {steps} steps the estimated error is {excess:.1e} times the tolerance; {cause}")]
    #[non_exhaustive]
    Accuracy {
        /// Those of the finest run.
        steps: usize,
        /// Its estimated error, over the tolerance.
        excess: f64,
        /// What the runs show, what limits them, and the remedy.
        cause: String,
    },
    /// The Krylov method did not invert an operator.
    #[error(
        "GMRES did not converge for the kernel at s = {frequency:.6e} (relative residual \
         {residual:.1e} after {iterations} iterations); give the operator a solve or a \
         preconditioner"
    )]
    #[non_exhaustive]
    Krylov {
        /// The operator's frequency.
        #[serde(with = "ComplexParts")]
        frequency: Complex64,
        /// The relative residual reached.
        residual: f64,
        /// The iterations spent.
        iterations: usize,
    },
    /// The run needs more memory than it may take.
    #[error(
        "the run needs {} of memory and the limit is {}; take fewer steps, a looser tolerance or \
         a method of lower order, or raise the memory limit{}. A linear equation is solved all at once if that \
         fits, unless it has an event, a callback or a history",
        in_units(*needed),
        in_units(*limit),
        ranks.map_or(String::new(), |ranks| format!("; {ranks} MPI ranks with that much memory each would do"))
    )]
    #[non_exhaustive]
    Memory {
        /// Bytes needed, by each rank.
        needed: u64,
        /// Bytes allowed.
        limit: u64,
        /// The fewest [ranks](crate::Ranks) on which it would be within the limit, if any.
        ranks: Option<usize>,
    },
    /// One of several [ranks](crate::Ranks) panicked or failed in the caller's own code, or they fell out of step.
    #[error("{reason}")]
    #[non_exhaustive]
    Ranks {
        /// What happened, and where.
        reason: String,
    },
    /// The observer asked to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    /// An [`Error::Invalid`], for layers built on this crate to refuse their own parameters alike.
    pub fn invalid(name: &'static str, reason: impl Into<String>) -> Self {
        Self::Invalid { name, reason: reason.into() }
    }

    /// An [`Error::Growth`], for layers that know their problem to be passive.
    pub fn growth(step: usize, time: f64, cause: impl Into<String>) -> Self {
        Self::Growth { step, time, cause: cause.into() }
    }

    pub(crate) fn shape(place: Place, expected: impl ToString, found: impl ToString) -> Self {
        Self::Shape { place, expected: expected.to_string(), found: found.to_string() }
    }

    /// Wraps the error of a callback at this `place`. One that already is an `Error` passes unchanged.
    pub fn callback(place: Place) -> impl FnOnce(CallbackError) -> Self {
        move |source| source.downcast().map_or_else(|source| Self::Callback { place, source }, |error| *error)
    }

    /// The reverse, for a wrapper whose caller names the place.
    pub(crate) fn unplaced(self) -> CallbackError {
        if let Self::Callback { source, .. } = self { source } else { self.into() }
    }
}

/// Refuses the parameter `name` unless `holds`.
pub(crate) fn require(holds: bool, name: &'static str, reason: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(name, reason())) }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Complex64")]
struct ComplexParts {
    re: f64,
    im: f64,
}

/// Between ranks, a callback's error travels as its text.
fn to_text<S: serde::Serializer>(error: &CallbackError, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(error)
}

fn from_text<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<CallbackError, D::Error> {
    String::deserialize(deserializer).map(Into::into)
}

fn finite_remedy(place: &Place) -> &'static str {
    match place {
        Place::Data(0.0) | Place::Reaction(0.0) | Place::Integrand(0.0) => {
            "if it is integrable there, use a Radau method such as radau3 with the plain start, which \
             does not use t = 0; otherwise write it so that it stays finite"
        }
        Place::Reaction(_) | Place::Integrand(_) => {
            "write it so that it stays finite there, or take more steps if the solution has left its domain"
        }
        Place::KernelInTime(_) => "it must be finite after t = 0, and integrable",
        _ => "write it so that it stays finite there",
    }
}

fn in_units(bytes: u64) -> String {
    match bytes as f64 {
        b if b >= 1e9 => format!("{:.2} GB", b / 1e9),
        b if b >= 1e6 => format!("{:.1} MB", b / 1e6),
        _ => format!("{bytes} bytes"),
    }
}
