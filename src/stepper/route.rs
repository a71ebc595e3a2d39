//! Which way a run goes, as far as its options decide that.

use super::problem::Watch;
use crate::error::{Error, Result, require};
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings, Start};
use crate::scheme::{MAX_STAGES, Method};
use crate::weights::exponentials::{NotSectorial, Target};

/// Whether a solve is more than equal steps that are all kept.
pub(crate) fn is_needed(settings: &Settings, watch: &Watch<'_>) -> bool {
    settings.control.is_adaptive || settings.control.keep_every.is_some() || !watch.is_empty()
}

pub(crate) fn validate(settings: &Settings, watch: &Watch<'_>) -> Result<()> {
    let control = &settings.control;
    Settings { steps: if control.is_adaptive { 1 } else { settings.steps }, ..settings.uncontrolled() }
        .validate()?;
    control.validate(settings.origin)?;
    if !control.is_adaptive {
        control.require_equal_steps()?;
    }
    require(!(control.is_adaptive && control.has_tol) || control.follows_grid(), "tol", || {
        "it holds a run with given steps to exact convolution quadrature; without steps, ask for rtol".into()
    })?;
    require(watch.terminal != Some(0), "event_terminal", || "it must be 1 or more".into())?;
    require(!watch.direction.is_nan(), "event_direction", || "it must be positive, negative or zero".into())
}

/// The option, if any, that sums of exponentials cannot honour.
pub(crate) fn obstacle(settings: &Settings) -> Option<NotSectorial> {
    let Settings { control, method, .. } = settings;
    let (suits, methods) = match control.is_adaptive {
        true => (
            !control.has_method || matches!(method, Method::Radau(2..=MAX_STAGES)),
            "the method is not one of radau2 to radau7",
        ),
        false => (
            matches!(method, Method::Bdf1 | Method::Bdf2 | Method::Radau(1..=MAX_STAGES)),
            "the method is not bdf1, bdf2 or one of radau1 to radau7",
        ),
    };
    let obstacles = [
        (!suits, methods),
        (settings.ranks.are_several(), "the run is shared among ranks"),
        (settings.sampling != Sampling::Auto, "a sampling rule was chosen"),
        (!matches!(settings.history, History::Auto | History::Exponentials), "another history was chosen"),
        (settings.operator_limit.is_some(), "an operator_limit was set"),
        (matches!(settings.start, Start::Exponents(_)), "the start has exponents"),
    ];
    obstacles.into_iter().find(|own| own.0).map(|own| NotSectorial(own.1))
}

/// The error for an option, called `name`, that needs sums of exponentials.
pub(crate) fn refusal(name: &'static str, NotSectorial(reason): NotSectorial) -> Error {
    Error::invalid(
        name,
        format!("it needs a march on sums of exponentials, but {reason}; change that, or do without it"),
    )
}

/// What each step may err by, before any tightening.
pub(crate) fn local_tolerance(settings: &Settings) -> f64 {
    let control = &settings.control;
    if control.is_adaptive && !control.follows_grid() { control.rtol() } else { settings.tol }
}

/// Both marches of a run share the error of the series, so no estimate sees it. It is kept far below the tolerance.
pub(crate) fn target(settings: &Settings, tightening: f64) -> Target {
    let share = if settings.control.is_adaptive { 1e-3 } else { 0.1 };
    Target {
        duration: settings.t_end,
        error: (share * tightening * local_tolerance(settings)).clamp(1e-15, 1e-7),
    }
}

/// The stages that take the least work to this `tolerance`. Large systems pay for each with the memory of its factors.
pub(crate) fn stages(tolerance: f64, dimension: usize) -> usize {
    let wanted = (2.2 - 0.65 * tolerance.log10()) as usize;
    wanted.clamp(4, if dimension > 20_000 { 5 } else { MAX_STAGES })
}
