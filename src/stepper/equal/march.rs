//! A march on equal steps: it takes its right-hand sides, hands on its steps, and drops those that nobody needs.

use super::caputo::CaputoReview;
use super::digits::{check_digits, may_lose_digits};
use super::discretisation::Discretisation;
use super::scalar::march_if_scalar;
use super::stability::Envelope;
use super::state::MarchState;
use crate::algebra::{all_finite, norm};
use crate::error::{Error, Place, Result};
use crate::newton::Terms;
use crate::plan::resources::Phase;
use crate::runtime::ranks::Agreement;
use crate::start::Onset;
use crate::stepper::data::Reader;
use crate::stepper::interface::{Output, Summary};
use crate::stepper::pieces::DenseOutput;
use crate::stepper::solution::Engine;

/// The steps are reviewed, and may then be dropped, in stretches of so many numbers, and of at least so many steps. These
/// do not depend on what is kept, so the warnings do not either.
const STRETCH_NUMBERS: usize = 1 << 14;
const STRETCH_STEPS: usize = 32;
/// The points before a stretch that stay, for predictors, differences, dense output and the end of a run.
const MARGIN: usize = 16;
/// The entries of `W_0` in all steps between two reports of progress.
const REPORT_ENTRIES: usize = 1 << 12;

pub(crate) struct March<'p> {
    pub state: MarchState<'p>,
    pub(super) caputo: Option<CaputoReview>,
    pub(super) dense: DenseOutput,
    agreement: Agreement,
    next_report: usize,
    /// All right-hand sides so far, if the run may have to be [done again](super::digits).
    record: Option<Vec<f64>>,
    /// The points that have been reviewed, and what is left of those that are dropped.
    reviewed: usize,
    envelope: Envelope,
    /// The first point that the caller still needs.
    pub(super) pinned: usize,
}

impl<'p> March<'p> {
    /// The `terms` take the user's time.
    pub fn new(discrete: &'p Discretisation<'p>, terms: Option<Terms<'p>>, onset: Onset) -> Self {
        let settings = &discrete.settings;
        let state = MarchState::new(discrete, terms.map(|terms| terms.for_run(settings)), onset);
        Self {
            record: may_lose_digits(&state).then(Vec::new),
            dense: DenseOutput::new(&state.solution),
            state,
            caputo: None,
            agreement: Agreement::new(&settings.resources.ranks),
            next_report: 0,
            reviewed: 0,
            pinned: usize::MAX,
            envelope: Envelope::new(settings.steps),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.state.times.is_empty()
    }

    /// The steps between two reports.
    pub(super) fn batch(&self) -> usize {
        (REPORT_ENTRIES / self.state.discrete.diagonal.size.pow(2)).max(1)
    }

    #[inline]
    pub(super) fn report(&mut self) -> Result<()> {
        let (settings, reached) = (&self.state.discrete.settings, self.state.solution.reached());
        if reached < self.next_report {
            return Ok(());
        }
        self.next_report = reached + self.batch();
        settings.resources.report(Phase::Marching, reached.saturating_sub(1), settings.steps)
    }

    /// Makes the right-hand side `f` of the next steps that of the first rank.
    #[inline]
    pub fn agree_on(&mut self, f: &mut [f64]) -> Result<()> {
        self.agreement.settle(Place::Data(self.state.times[0]), f, None)
    }

    /// The start, a group of corrected steps, or one step.
    #[inline]
    pub fn take_steps(&mut self, f: &[f64]) -> Result<()> {
        self.report()?;
        self.state.take_steps(f)?;
        self.record.iter_mut().for_each(|record| record.extend(f));
        Ok(())
    }

    /// Marches on the data of a `reader` until so many `points` are known, or to the end.
    pub(super) fn read_up_to(&mut self, reader: &mut Reader<'_>, points: usize) -> Result<()> {
        let Discretisation { settings, scheme, .. } = self.state.discrete;
        if self.state.solution.is_empty() {
            self.read_start(reader)?;
        }
        let mut f = Vec::new();
        while !self.has_ended() && self.state.solution.reached() < points {
            f.clear();
            for block in self.state.block..self.state.block + self.state.times.len() / scheme.stages() {
                reader.read(settings, scheme, block, &mut f)?;
            }
            self.agree_on(&mut f)?;
            self.take_steps(&f)?;
            if self.record.is_none() {
                march_if_scalar(&mut self.state, reader, points)?;
            }
        }
        Ok(())
    }

    fn read_start(&mut self, reader: &mut Reader<'_>) -> Result<()> {
        let Discretisation { settings, scheme, budget, filters, .. } = self.state.discrete;
        let mut f = reader.data.initial.clone();
        if !all_finite(&f) {
            return Err(Error::NotFinite { place: Place::Data(0.0) });
        }
        self.agree_on(&mut f)?;
        let (state, initial) = (&mut self.state, norm(&f));
        let mut peak =
            |enough| settings.resources.ranks.extremes(reader.read_ahead(settings, scheme, enough)).0;
        if state.terms.is_none() {
            state.past.allow_for_jump(initial, &mut peak);
        }
        // The far tail of a pulse is not worth the evaluations that a jump takes.
        let has_choice = matches!(state.onset, Onset::Unknown | Onset::FirstKind) && filters.is_none();
        if initial > 0.0 && has_choice && settings.start.is_automatic() {
            state.negligible = budget.initial_data * peak(initial / budget.initial_data);
        }
        self.take_steps(&f)
    }

    /// The weights of a kernel in time do not inherit the stability of the method.
    fn is_in_time(&self) -> bool {
        self.state.discrete.filters.as_ref().is_some_and(|filters| filters.lacks_transform)
    }

    fn may_be_unstable(&self) -> bool {
        let scheme = &self.state.discrete.scheme;
        scheme.multistep().is_some() && !scheme.is_a_stable()
    }

    /// Hands the new steps to the `output`. They may be the `last`.
    pub fn hand_on(&mut self, output: &mut dyn Output, is_last: bool) -> Result<()> {
        // The first step may still change the value at the start.
        if self.state.solution.reached() < 2 && !is_last {
            return Ok(());
        }
        self.dense.comes_from_infinity = self.state.comes_from_infinity;
        let needed = output.take_grid(&self.state.solution, &mut self.dense, is_last)?;
        let stretch = (STRETCH_NUMBERS / self.state.solution.width).max(STRETCH_STEPS);
        while self.state.solution.reached() > self.reviewed + stretch && output.event_time().is_none() {
            self.review_up_to(self.reviewed + stretch);
            if needed == 0 || self.record.is_some() {
                self.state.solution.reserve_whole_grid();
                continue;
            } else if self.may_be_unstable() || self.is_in_time() {
                self.envelope.extend(&self.state.solution, self.reviewed);
            }
            self.state
                .solution
                .drop_before(needed.min(self.reviewed).min(self.pinned).saturating_sub(MARGIN));
        }
        Ok(())
    }

    fn review_up_to(&mut self, end: usize) {
        let points = std::mem::replace(&mut self.reviewed, end).saturating_sub(1)..end;
        if let (Some(review), Some(terms)) = (&mut self.caputo, &mut self.state.terms) {
            review.look_at(self.state.discrete, &mut terms.integrand, &self.state.solution, points);
        }
    }

    /// Looks the steps over for instability, which explains an `outcome` of overflow too, and for lost digits. A march that
    /// is refused keeps the steps before the fault.
    pub fn conclude(&mut self, outcome: Result<()>, output: &dyn Output) -> Result<()> {
        let Discretisation { settings, scheme, .. } = self.state.discrete;
        if let Some(time) = output.event_time() {
            self.state.solution.end_with_step_of(time);
        }
        let is_suspect =
            self.may_be_unstable() || (self.is_in_time() && self.envelope.has_doubled(&self.state.solution));
        if is_suspect && matches!(outcome, Ok(()) | Err(Error::Overflow { .. })) {
            self.envelope.extend(&self.state.solution, self.state.solution.reached());
            if let Err(error) =
                self.envelope.check_stability(settings, self.is_in_time() && scheme.is_a_stable())
            {
                if let Error::Growth { step, .. } = error {
                    self.state.solution.truncate(step.saturating_sub(self.state.solution.dropped));
                }
                return Err(error);
            }
        }
        outcome?;
        self.review_up_to(self.state.solution.reached());
        let Some(data) = self.record.take() else { return Ok(()) };
        settings.resources.watched(|| check_digits(&mut self.state, data))
    }

    pub fn summary(&self) -> Summary {
        let grid = self.state.solution.clone();
        Summary { engine: Engine::Equal, stats: grid.stats(), grid: Some(grid) }
    }

    pub fn into_summary(self) -> Summary {
        let grid = self.state.solution;
        Summary { engine: Engine::Equal, stats: grid.stats(), grid: Some(grid) }
    }
}
