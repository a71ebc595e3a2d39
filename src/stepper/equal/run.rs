//! The [`Stepper`] for equal steps: a march that reads its own data.

use super::caputo::{self, CaputoReview};
use super::discretisation::Discretisation;
use super::march::March;
use crate::algebra::peak;
use crate::error::{Error, Result, require};
use crate::kernel::{AnyKernel, Kernel};
use crate::plan::settings::{Settings, Start};
use crate::plan::{Reaction, Subtask, checked_scheme};
use crate::start::Onset;
use crate::stepper::data::{Reader, time_of};
use crate::stepper::delays::{ROUNDING, SharedDelays};
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Output, Stepper, Summary, Unwatched, drive};
use crate::stepper::reading::Reading;
use crate::stepper::solution::{Failure, Solution};
use std::rc::Rc;

/// As many steps as starting corrections solve together. A delay must be no shorter.
const COUPLED_STEPS: f64 = 11.0;
/// Above this order a Caputo equation rings for long, which magnifies the errors of the weights.
const RINGING_ORDER: f64 = 1.5;

/// Makes a `kernel` ready for this one `equation`.
pub(crate) fn discretise<'k>(
    settings: &Settings,
    kernel: &'k dyn Kernel,
    equation: &RealEquation<'_>,
) -> Result<Discretisation<'k>> {
    let scheme = checked_scheme(settings, &kernel.properties())?;
    let (step, delay) = (settings.step(), equation.longest_step());
    let least = if let Start::Exponents(_) = settings.start { COUPLED_STEPS } else { 1.0 };
    require(delay >= least * step * (1.0 - ROUNDING), "steps", || {
        let needed = (least * settings.t_end / delay).ceil();
        format!("the step {step} is too long for the delay {delay}; take at least {needed} steps")
    })?;
    let mut settings = settings.clone();
    if matches!(&equation.onset, Onset::Caputo(orders) if peak(orders) > RINGING_ORDER) {
        settings.tol = Subtask::Oscillator.tolerance(settings.tol);
    }
    let form = if equation.has_reaction() { Reaction::Present } else { Reaction::Absent };
    Discretisation::new(&settings, scheme, Box::new(AnyKernel(kernel)), equation.unknowns.shape(), &[form])
}

/// All steps of one `equation`.
pub(crate) fn solve_whole(
    settings: &Settings,
    kernel: &dyn Kernel,
    equation: RealEquation<'_>,
) -> Result<Solution, Failure> {
    let discrete = discretise(settings, kernel, &equation)?;
    let mut steps = EqualSteps::new(&discrete, equation);
    let outcome = drive(settings, &mut steps, &mut Unwatched);
    let grid = steps.march.state.solution;
    match outcome {
        Ok(()) => Ok(grid),
        Err(error) => Err(Failure { error, finished: Box::new(grid) }),
    }
}

pub(crate) struct EqualSteps<'p> {
    march: March<'p>,
    reader: Reader<'p>,
    delays: Option<SharedDelays>,
    /// Whether the system stands for an equation with fewer unknowns.
    is_enlarged: bool,
    /// The first step whose polynomial the delays lack, or hold only for now.
    unrecorded: usize,
    between_records: usize,
}

impl<'p> EqualSteps<'p> {
    pub fn new(discrete: &'p Discretisation<'p>, equation: RealEquation<'p>) -> Self {
        // Half a delay leaves the polynomials grid points on both sides.
        let between_records = ((0.5 * equation.longest_step() / discrete.settings.step()) as usize).max(1);
        let RealEquation { data, terms, onset, delays, unknowns } = equation;
        let reader = Reader::new(data, &discrete.settings, &discrete.scheme);
        let mut march = March::new(discrete, terms, onset.clone());
        if let Onset::Caputo(orders) = onset {
            march.caputo = Some(CaputoReview::new(orders, reader.data.initial.clone(), unknowns.parts()));
        }
        if let Some(delays) = &delays {
            delays.borrow_mut().restart(unknowns.all, discrete.settings.origin.t0);
        }
        let is_enlarged = unknowns.shown < unknowns.all;
        Self { march, reader, delays, is_enlarged, unrecorded: 0, between_records }
    }

    fn begin(&mut self, output: &mut dyn Output) -> Result<()> {
        let Self { march, reader, delays, .. } = self;
        self.unrecorded = caputo::start(march, reader, delays.as_ref(), self.is_enlarged, output)?;
        self.allow_for_echoes()?;
        self.march.read_up_to(&mut self.reader, 1).map(|()| self.record_past())
    }

    /// If `u` jumps at the start, the terms jump one delay later. Samples of that jump would be only first order.
    fn allow_for_echoes(&mut self) -> Result<()> {
        let Some(delays) = self.delays.as_ref().filter(|delays| delays.borrow().has_jump) else {
            return Ok(());
        };
        let Discretisation { settings, scheme, .. } = self.march.state.discrete;
        let spoils_a_sample = |&delay: &f64| {
            let steps = delay / settings.step();
            scheme.offsets().contains(&0.0) || (steps - steps.round()).abs() > ROUNDING * steps
        };
        let echoes = Vec::from_iter(delays.borrow().delays.iter().copied().filter(spoils_a_sample));
        let reading = Rc::new(Reading::new(&settings.since_start(), &echoes, false, settings.t_end)?);
        let terms = &mut self.march.state.terms;
        *terms = terms.take().map(|terms| Reading::of_terms(reading, terms));
        Ok(())
    }

    /// Gives the delays the new steps.
    fn record_past(&mut self) {
        let Some(delays) = &self.delays else { return };
        let (settings, grid) = (&self.march.state.discrete.settings, &self.march.state.solution);
        for n in self.unrecorded..grid.reached() - 1 {
            let piece = self.march.dense.of_step(grid, n);
            (piece.start, piece.end) = (time_of(settings, n, 0.0), time_of(settings, n + 1, 0.0));
            delays.borrow_mut().push(piece);
        }
        self.unrecorded = self.unrecorded.max(self.march.dense.settled_steps(grid));
        self.march.pinned = self.unrecorded;
    }

    fn take_batch(&mut self, output: &mut dyn Output) -> Result<()> {
        if self.march.state.solution.is_empty() {
            return self.begin(output);
        }
        let reached = self.march.state.solution.reached();
        let steps = if output.is_watched() { 1 } else { self.march.batch() };
        // The delays get their steps at the same points however the run is watched.
        let next_record = (reached + 1).next_multiple_of(self.between_records);
        self.march.read_up_to(&mut self.reader, next_record.min(reached + steps))?;
        (self.march.state.solution.reached() >= next_record).then(|| self.record_past());
        Ok(())
    }
}

impl Stepper for EqualSteps<'_> {
    fn advance(&mut self, output: &mut dyn Output) -> Result<bool> {
        let outcome = self.take_batch(output);
        self.march.hand_on(output, outcome.is_err() || self.march.has_ended())?;
        // The march runs a few steps ahead of its event, and what fails there is no fault of the run.
        let is_alone = !self.march.state.discrete.settings.resources.ranks.are_several();
        match outcome {
            Err(error)
                if output.event_time().is_some() && is_alone && !matches!(error, Error::Interrupted) =>
            {
                Ok(false)
            }
            outcome => outcome.map(|()| !self.march.has_ended()),
        }
    }

    fn conclude(&mut self, outcome: Result<()>, output: &mut dyn Output) -> Result<bool> {
        let origin = self.march.state.discrete.settings.origin;
        self.march.conclude(outcome, output).map(|()| false).map_err(|error| origin.date(error))
    }

    fn into_summary(self) -> Summary {
        self.march.into_summary()
    }
}
