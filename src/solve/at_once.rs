//! A linear equation whose march does not fit in memory is solved all at once.

use super::convolve::solve_all_at_once;
use crate::error::{Error, Result};
use crate::kernel::{Kernel, beside_identity, is_known_by_values};
use crate::plan::settings::{History, Settings};
use crate::scheme::Scheme;
use crate::start::Onset;
use crate::stepper::equal::solve_whole;
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Output, Stepper, Summary};
use crate::stepper::pieces::DenseOutput;
use crate::stepper::solution::{Engine, Failure, Solution};

/// What becomes of an `equation` whose march has met this `refusal`.
pub(super) fn instead(
    refusal: Error,
    settings: &Settings,
    kernel: &dyn Kernel,
    equation: RealEquation<'_>,
) -> Result<Solution> {
    let is_free = settings.history == History::Auto && settings.resources.operator_limit.is_none();
    // An equation of the first kind has a start of its own, and a sum or a kernel in time has no table to save.
    let is_plain = equation.is_linear() && matches!(equation.onset, Onset::Unknown);
    if !(matches!(refusal, Error::Memory { .. }) && is_free && is_plain && is_known_by_values(kernel)) {
        return Err(refusal);
    }
    log::info!("the march does not fit in memory; trying to solve all at once");
    // The inverse of a sectorial kernel need not be one.
    let sector = if Scheme::new(&settings.method, 0.0).is_ok() { 0.0 } else { kernel.properties().sector };
    let whole = beside_identity(kernel, equation.has_reaction(), sector);
    let solution = solve_all_at_once(settings, &whole, equation.data).map_err(|error| match error {
        Error::Memory { .. } | Error::OutsideClass { .. } | Error::Invalid { .. } => refusal,
        error => error,
    })?;
    log::warn!(
        "the table did not fit in memory, so the equation was solved all at once, which takes more evaluations"
    );
    Ok(solution)
}

/// One run of a refinement.
pub(super) fn march_if_it_fits(
    settings: &Settings,
    kernel: &dyn Kernel,
    mut equation: RealEquation<'_>,
) -> Result<Solution, Failure> {
    match solve_whole(settings, kernel, equation.lend()) {
        Err(Failure { error, finished }) if finished.is_empty() => {
            Ok(instead(error, settings, kernel, equation)?)
        }
        outcome => outcome,
    }
}

/// Hands on the steps of a solution that is known already.
pub(super) struct Solved(pub Solution);

impl Stepper for Solved {
    fn advance(&mut self, output: &mut dyn Output) -> Result<bool> {
        output.take_grid(&self.0, &mut DenseOutput::new(&self.0), true).map(|_| false)
    }

    fn into_summary(self) -> Summary {
        Summary { engine: Engine::Equal, stats: self.0.stats(), grid: Some(self.0) }
    }
}
