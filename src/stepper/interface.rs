//! What all ways to step have in common, and the one loop that drives them.

use super::pieces::DenseOutput;
use super::solution::{Engine, Solution};
use crate::algebra::piece::Piece;
use crate::error::Result;
use crate::plan::Stats;
use crate::plan::settings::Settings;

/// A way to take steps. It hands them to an [`Output`], and never learns what is kept of them.
pub(crate) trait Stepper {
    /// Takes the next steps, and hands on those that are final. Returns whether more follow.
    fn advance(&mut self, output: &mut dyn Output) -> Result<bool>;

    /// Judges a run that has ended with this `outcome`. Returns whether it must be done again, which it is then ready for.
    fn conclude(&mut self, outcome: Result<()>, _output: &mut dyn Output) -> Result<bool> {
        outcome.map(|()| false)
    }

    fn into_summary(self) -> Summary;
}

/// What a stepper leaves besides its steps.
pub(crate) struct Summary {
    pub engine: Engine,
    pub stats: Stats,
    /// The equal steps that it still holds, with their stages.
    pub grid: Option<Solution>,
}

/// Where steps go, in real numbers and in the user's time.
pub(crate) trait Output {
    /// Forgets all steps, for another run from the start.
    fn restart(&mut self) {}

    /// Says that the steps from here to the next restart are not within the tolerance.
    fn distrust(&mut self) {}

    /// Takes `u` at the start.
    fn begin(&mut self, _u: &[f64], _errors: &[f64]) -> Result<()> {
        Ok(())
    }

    /// Takes one step, with an error for each component. Its end counts as a step if it `is_listed`.
    fn take(&mut self, _piece: &Piece, _errors: &[f64], _is_listed: bool) -> Result<()> {
        Ok(())
    }

    /// Takes the new points of a `grid` of equal steps, which may be the `last`. Returns the first one that it still needs.
    fn take_grid(&mut self, _grid: &Solution, _dense: &mut DenseOutput, _is_last: bool) -> Result<usize> {
        Ok(0)
    }

    /// Whether someone looks at each step as it comes, so that they should not come in batches.
    fn is_watched(&self) -> bool {
        false
    }

    /// Whether an event may end the run.
    fn has_event(&self) -> bool {
        false
    }

    /// The time at which an event has ended the run.
    fn event_time(&self) -> Option<f64> {
        None
    }
}

/// Leaves a whole grid with its stepper.
pub(crate) struct Unwatched;

impl Output for Unwatched {}

/// Runs a `stepper` to the end, or to the event of its `output`.
pub(crate) fn drive(settings: &Settings, stepper: &mut impl Stepper, output: &mut dyn Output) -> Result<()> {
    loop {
        output.restart();
        let outcome = settings.resources.watched(|| {
            while output.event_time().is_none() && stepper.advance(output)? {}
            Ok(())
        });
        if !stepper.conclude(outcome, output)? {
            return Ok(());
        }
    }
}
