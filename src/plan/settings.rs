//! The options on how to step.

use super::budget::Budget;
use super::control::Control;
use super::origin::Origin;
use super::resources::Resources;
use super::sampling::Sampling;
use crate::error::{Error, Result, require};
use crate::scheme::{Method, Scheme};
use std::fmt;
use std::str::FromStr;

pub(crate) const MAX_STEPS: usize = 1 << 32;
/// A start so many steps from zero leaves their times four digits.
const LATEST_START: f64 = 1e12;

/// How a march applies the past to the future.
///
/// Choices parse from `auto`, `fft`, `skeleton`, `thin`, `sum` and `exponentials`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum History {
    /// FFT for small systems, skeleton for large ones, thin for operators and large dense kernels,
    /// and sum for a [`Sum`](crate::kernels::Sum). Operators that are [cheap](crate::Properties::cheap)
    /// take thin only for as long as it needs fewer products than FFT.
    #[default]
    Auto,
    /// All weights and their spectra. With standard sampling this is the classical march. For operators
    /// it is the classical recursion: about `(N/2)·log₂N` products whatever the data, and `N` evaluations or more.
    Fft,
    /// A few stored operators per octave of lags.
    Skeleton,
    /// The skeleton, applied only to a growing basis of the solution. A kernel with entries
    /// returns to the plain skeleton if that basis outgrows 320 vectors or a third of the dimension.
    Thin,
    /// The given matrices of a [`Sum`](crate::kernels::Sum), each applied to the past as its scalar filters it.
    /// With another choice a sum is treated as any other kernel.
    Sum,
    /// One recursion for each term of a [`Prony`](crate::kernels::Prony) series, which `Auto` picks for such a kernel.
    /// It also serves any sectorial kernel under a damped method, in a memory that does not grow with the steps. `Auto`
    /// picks it for those in a long run, and under variable steps.
    Exponentials,
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for History {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut choices =
            [Self::Auto, Self::Fft, Self::Skeleton, Self::Thin, Self::Sum, Self::Exponentials].into_iter();
        let unknown = || {
            Error::invalid(
                "history",
                format!("{name:?} is unknown; use auto, fft, skeleton, thin, sum or exponentials"),
            )
        };
        choices.find(|choice| choice.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}

/// How to treat data that do not vanish smoothly at `t = 0`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// Data that jump at `t = 0` are corrected for, so that a multistep method keeps its order, and `u(0)` follows
    /// from the kernel's limit at infinity. Data below `tol` times their peak there count as vanishing, and get
    /// plain convolution quadrature. Caputo and first-kind equations have starts of their own.
    #[default]
    Auto,
    /// Another name for `Auto`.
    Jump,
    /// Plain convolution quadrature; methods with stages report `u(0) = 0`.
    Plain,
    /// Lubich's starting corrections for multistep methods: the quadrature is made exact for
    /// integrands `t^γ` with these exponents, each from 0 to 8. Exponents that would make the
    /// correction ill conditioned are left out.
    Exponents(Vec<f64>),
}

impl FromStr for Start {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "auto" => Ok(Self::Auto),
            "jump" => Ok(Self::Jump),
            "plain" => Ok(Self::Plain),
            _ => Err(Error::invalid(
                "start",
                format!("{name:?} is unknown; use auto, plain or a list of exponents"),
            )),
        }
    }
}

impl Start {
    /// Whether the solver chooses the corrections.
    pub(crate) fn is_automatic(&self) -> bool {
        matches!(self, Self::Auto | Self::Jump)
    }

    pub(crate) fn suits(&self, scheme: &Scheme) -> Result<()> {
        let reason = || "starting corrections are for multistep methods; use bdf2, or leave them out".into();
        require(scheme.multistep().is_some() || !matches!(self, Self::Exponents(_)), "exponents", reason)
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub method: Method,
    pub origin: Origin,
    /// Counted from the origin.
    pub t_end: f64,
    pub steps: usize,
    pub control: Control,
    pub tol: f64,
    pub sampling: Sampling,
    pub history: History,
    pub start: Start,
    pub verify: bool,
    pub resources: Resources,
    /// The share by which contours damp less than planned, in a run that measures the errors of another.
    pub widening: f64,
}

impl Settings {
    /// With the default options.
    pub fn new(method: Method, t_end: f64, steps: usize) -> Self {
        let (control, sampling, history, start, resources) = Default::default();
        let (origin, tol) = (Origin { t0: 0.0, end: t_end }, Budget::DEFAULT);
        Self {
            method,
            origin,
            t_end,
            steps,
            control,
            tol,
            sampling,
            history,
            start,
            verify: true,
            resources,
            widening: 0.0,
        }
    }

    pub fn step(&self) -> f64 {
        self.t_end / self.steps as f64
    }

    /// The same run, in the time since its start.
    pub fn since_start(&self) -> Self {
        Self { origin: Origin { t0: 0.0, end: self.t_end }, ..self.clone() }
    }

    /// For steps that are given or left out.
    pub fn validate_march(&self) -> Result<()> {
        if !self.control.is_adaptive {
            return self.validate();
        }
        Self { steps: 1, ..self.uncontrolled() }.validate()?;
        self.control.validate(self.origin)
    }

    /// For equal steps.
    pub fn uncontrolled(&self) -> Self {
        Self { control: Control::default(), ..self.clone() }
    }

    /// For such steps.
    pub fn validate(&self) -> Result<()> {
        self.control.require_equal_steps()?;
        let Self { origin: Origin { t0, end }, t_end, steps, tol, .. } = *self;
        require(t0 == 0.0 || (t0.is_finite() && t0 < end), "t0", || {
            format!("{t0} is not a time before the end, {end}")
        })?;
        require((1e-100..=1e100).contains(&t_end), "t_end", || {
            format!("{t_end} is not a positive time between 1e-100 and 1e100")
        })?;
        require((1..=MAX_STEPS).contains(&steps), "steps", || {
            format!("{steps} is outside 1 to {MAX_STEPS}")
        })?;
        require(t0.abs() <= LATEST_START * self.step(), "t0", || {
            format!(
                "at {t0:e}, steps of {:e} are lost in rounding; count the time from nearer the start",
                self.step()
            )
        })?;
        let (least, most) = (Budget::least_tolerance(0.0), Budget::LOOSEST);
        require((least..=most).contains(&tol), "tol", || {
            format!("{tol:e} is outside {least:e} to {most:e}")
        })?;
        if let Start::Exponents(exponents) = &self.start {
            let sound = exponents.iter().all(|exponent| (0.0..=8.0).contains(exponent));
            require(sound, "exponents", || format!("each of {exponents:?} must lie between 0 and 8"))?;
        }
        Ok(())
    }

    /// Refuses ranks that are in another `call`, or have other settings.
    pub fn require_same(&self, call: &str) -> Result<()> {
        let Self { method, t_end, steps, tol, sampling, history, start, verify, .. } = self;
        self.resources.ranks.require_same(|| {
            format!(
                "{call}, t0 = {}, t_end = {t_end}, steps = {steps}, tol = {tol:e}, method = {method}, sampling = {sampling:?}, \
                 history = {history}, start = {start:?}, verify = {verify}, memory_limit = {:?}, operator_limit = {:?}, \
                 {method:?}",
                self.origin.t0, self.resources.memory_limit, self.resources.operator_limit
            )
        })
    }

    /// Runs one whole computation.
    pub fn run<T, E: From<Error>>(&self, job: impl FnOnce(&Self) -> Result<T, E>) -> Result<T, E> {
        let settings = Self { resources: self.resources.renewed(), ..self.clone() };
        settings.resources.watched(|| job(&settings))
    }

    /// For a plan, which says what a run would take even if that is more than it may.
    pub fn without_memory_limit(&self) -> Self {
        let mut settings = self.clone();
        settings.resources.memory_limit = None;
        settings
    }

    /// Refuses a history, or a limit on its operators, for a `call` that does not march.
    pub fn refuse_history(&self, call: &str) -> Result<()> {
        require(self.history == History::Auto, "history", || {
            format!("{call} does not march, so it cannot take {}; leave it out", self.history)
        })?;
        require(self.resources.operator_limit.is_none(), "operator_limit", || {
            format!("{call} keeps no operators for a history; leave it out")
        })
    }

    /// Refuses a start that asks for corrections, for a `call` that has none.
    pub fn refuse_corrections(&self, call: &str) -> Result<()> {
        require(matches!(self.start, Start::Auto | Start::Plain), "start", || {
            format!("{call} has no starting corrections, for a jump or for exponents; leave it out")
        })
    }
}
