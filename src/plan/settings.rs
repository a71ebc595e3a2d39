//! The choices that a [`Solver`](crate::Solver) collects.

use super::control::Control;
use super::origin::Origin;
use super::sampling::Sampling;
use crate::error::{Error, Result, require};
use crate::runtime::allowance::default_limit;
use crate::runtime::interrupt;
use crate::runtime::interrupt::Question;
use crate::runtime::ranks::{Footprint, Ranks};
use crate::scheme::{Method, Scheme};
use std::cell::Cell;
use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

const MAX_STEPS: usize = 1 << 32;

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
    /// It is also the history of any sectorial kernel under variable steps, or in bounded memory.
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

/// What a computation is busy with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Evaluating the kernel.
    Evaluating,
    /// Turning the evaluations into weights.
    Compressing,
    /// Taking steps. Variable ones count in thousandths of the run.
    Marching,
}

/// How far a computation has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The current phase.
    pub phase: Phase,
    /// Units done in this phase.
    pub done: usize,
    /// Units in this phase.
    pub total: usize,
}

pub(crate) type Observer = Arc<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>;

thread_local! {
    /// What the observer is told again while a long loop has nothing new to report.
    static LATEST: Cell<Progress> = const { Cell::new(Progress { phase: Phase::Evaluating, done: 0, total: 1 }) };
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
    pub memory_limit: Option<u64>,
    pub operator_limit: Option<usize>,
    /// The default limit, as it stood when this run first needed it.
    pub allowance: Arc<OnceLock<u64>>,
    pub observer: Option<Observer>,
    pub ranks: Ranks,
    /// How many ranks a plan is for. Only a plan that will not be run has other than those above.
    pub planned_ranks: usize,
    /// The share by which contours damp less than planned, in a run that measures the errors of another.
    pub widening: f64,
}

impl Settings {
    /// With the default options.
    pub fn new(method: Method, t_end: f64, steps: usize) -> Self {
        let (sampling, history, start, allowance) = Default::default();
        let (tol, verify, memory_limit, observer) = (1e-8, true, None, None);
        Self {
            method,
            origin: Origin { t0: 0.0, end: t_end },
            t_end,
            steps,
            control: Control::default(),
            tol,
            sampling,
            history,
            start,
            verify,
            memory_limit,
            operator_limit: None,
            allowance,
            observer,
            ranks: Ranks::default(),
            planned_ranks: 1,
            widening: 0.0,
        }
    }

    pub fn step(&self) -> f64 {
        self.t_end / self.steps as f64
    }

    /// For equal steps that are all kept.
    pub fn uncontrolled(&self) -> Self {
        Self { control: Control::default(), ..self.clone() }
    }

    /// For such steps.
    pub fn validate(&self) -> Result<()> {
        self.control.require_equal_steps()?;
        require(self.control.keep_every.is_none(), "keep_every", || {
            "only a solve that marches takes it".into()
        })?;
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
        require(t0.abs() <= 1e12 * self.step(), "t0", || {
            format!(
                "at {t0:e}, steps of {:e} are lost in rounding; count the time from nearer the start",
                self.step()
            )
        })?;
        require((1e-12..=1e-3).contains(&tol), "tol", || format!("{tol:e} is outside 1e-12 to 1e-3"))?;
        if let Start::Exponents(exponents) = &self.start {
            let sound = exponents.iter().all(|exponent| (0.0..=8.0).contains(exponent));
            require(sound, "exponents", || format!("each of {exponents:?} must lie between 0 and 8"))?;
        }
        Ok(())
    }

    /// Refuses a run that takes this `memory`, if a rank's part of it is over the limit.
    pub fn afford(&self, memory: impl Into<Footprint>) -> Result<()> {
        // Any machine has this much, so short runs need not ask the system.
        const MODEST: f64 = 1e7;
        let memory = memory.into();
        let bytes = memory.per_rank(self.planned_ranks);
        let limit = match self.memory_limit.or(self.ranks.allowance()) {
            Some(limit) => limit,
            None if bytes < MODEST => return Ok(()),
            None => *self.allowance.get_or_init(|| default_limit(1)),
        };
        let refusal =
            || Error::Memory { needed: bytes as u64, limit, ranks: memory.ranks_within(limit as f64) };
        if bytes > limit as f64 { Err(refusal()) } else { Ok(()) }
    }

    /// Refuses ranks that are in another `call`, or have other settings.
    pub fn require_same(&self, call: &str) -> Result<()> {
        let Self { method, t_end, steps, tol, sampling, history, start, verify, .. } = self;
        self.ranks.require_same(|| {
            format!(
                "{call}, t0 = {}, t_end = {t_end}, steps = {steps}, tol = {tol:e}, method = {method}, sampling = {sampling:?}, \
                 history = {history}, start = {start:?}, verify = {verify}, memory_limit = {:?}, operator_limit = {:?}, \
                 {method:?}",
                self.origin.t0, self.memory_limit, self.operator_limit
            )
        })
    }

    /// Refuses a limit on operators for a march with this `kind` of kernel.
    pub fn refuse_operator_limit(&self, kind: &str) -> Result<()> {
        require(self.operator_limit.is_none(), "operator_limit", || {
            format!("it bounds the apply-only values of a kernel, and this is {kind}; use memory_limit")
        })
    }

    /// Tells the log and the observer, who may stop the run.
    pub fn report(&self, phase: Phase, done: usize, total: usize) -> Result<()> {
        log::trace!("{phase:?}: {done} of {total}");
        let Some(observer) = &self.observer else { return Ok(()) };
        LATEST.set(Progress { phase, done, total });
        if observer(LATEST.get()).is_break() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `job` so that the observer, or a rank that fails, can stop its long loops too.
    pub fn watched<T, E: From<Error>>(&self, job: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let question = (self.observer.is_some() || self.ranks.are_several()).then(|| {
            let (observer, ranks) = (self.observer.clone(), self.ranks.clone());
            Box::new(move || match &observer {
                _ if ranks.is_alerted() => ControlFlow::Break(()),
                Some(observer) => observer(LATEST.get()),
                None => ControlFlow::Continue(()),
            }) as Question
        });
        self.ranks.contain(|| interrupt::watched(question, job))??
    }

    /// Runs one whole computation.
    pub fn run<T, E: From<Error>>(&self, job: impl FnOnce(&Self) -> Result<T, E>) -> Result<T, E> {
        LATEST.set(Progress { phase: Phase::Evaluating, done: 0, total: 1 });
        self.watched(|| job(&Self { allowance: Arc::default(), ..self.clone() }))
    }

    /// Refuses a history, or a limit on its operators, for a `call` that does not march.
    pub fn refuse_history(&self, call: &str) -> Result<()> {
        require(self.history == History::Auto, "history", || {
            format!("{call} does not march, so it cannot take {}; leave it out", self.history)
        })?;
        require(self.operator_limit.is_none(), "operator_limit", || {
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
