//! The [`Stepper`] for variable steps. If the equation magnifies their errors past the tolerance, it is solved again with
//! closer ones.

use super::expanded::Expanded;
use super::session::Session;
use super::system::System;
use super::tolerance::LEAST_RELATIVE;
use crate::error::{Error, Result};
use crate::newton::Terms;
use crate::stepper::equation::RealEquation;
use crate::stepper::interface::{Output, Stepper, Summary};
use crate::weights::exponentials::Expansion;
use std::cell::OnceCell;

const MOST_REPEATS: usize = 4;
/// The estimate is that of the lower order, so this excess is still within the tolerance.
const ACCEPTED: f64 = 3.0;
/// A repeat aims at this share of the tolerance.
const AIM: f64 = 0.3;
/// One repeat tightens the steps by no more than this, since an error that has saturated does not show how much is needed.
const MOST_TIGHTENING: f64 = 1e-4;
/// Above this tolerance an error that is allowed may tip a small component over, into a false blow-up.
const LOOSE: f64 = 1e-7;
/// A repeat has helped if it leaves this share of the excess, or stays within the tolerance so many times as long.
const HELPFUL: [f64; 2] = [0.5, 1.1];

/// Room for the expansions of the repeats, which their sessions borrow.
pub(crate) type Repeats<'k> = [OnceCell<Expansion<'k>>; MOST_REPEATS];

pub(crate) struct VariableSteps<'e, 'k> {
    expanded: &'e Expanded<'k>,
    repeats: &'e [OnceCell<Expansion<'k>>],
    system: System<'e>,
    session: Session<'e>,
    /// The excess of the run before, and the time for which it stayed within the tolerance.
    before: (f64, f64),
    /// The evaluations of earlier runs.
    spent: usize,
}

impl<'e, 'k> VariableSteps<'e, 'k> {
    pub fn new(expanded: &'e Expanded<'k>, repeats: &'e Repeats<'k>, equation: RealEquation<'e>) -> Self {
        let (Expanded { settings, expansion, .. }, RealEquation { data, terms, delays, .. }) =
            (expanded, equation);
        let (d, scans_source) = (expansion.dimension, data.may_be_rough());
        let source = Box::new(data.into_writer(settings.origin.t0));
        let mut system = System::new(settings, terms.unwrap_or_else(Terms::linear), source, d);
        delays.iter().for_each(|delays| delays.borrow_mut().restart(d, 0.0));
        (system.scans_source, system.delays) = (scans_source, delays);
        let session = Session::new(expanded, expansion, &system, 1.0);
        Self { expanded, repeats, system, session, before: (f64::INFINITY, 0.0), spent: 0 }
    }
}

impl Stepper for VariableSteps<'_, '_> {
    fn advance(&mut self, output: &mut dyn Output) -> Result<bool> {
        if self.session.attempts == 0 {
            self.session.begin(&mut self.system, output)?;
        }
        let Some(span) = self.session.pair.next_span() else { return Ok(false) };
        self.session.attempt(&mut self.system, span, output).map(|()| true)
    }

    fn conclude(&mut self, outcome: Result<()>, _: &mut dyn Output) -> Result<bool> {
        let (Expanded { settings, goal, .. }, session) = (self.expanded, &self.session);
        let excess = session.curable.max(session.excess_at_peaks(true));
        let room = LEAST_RELATIVE / (goal.relative * session.tightening);
        let held = session.since.map_or(settings.t_end, |since| since - settings.origin.t0);
        let is_futile = excess > HELPFUL[0] * self.before.0 && held < HELPFUL[1] * self.before.1;
        let factor = match outcome {
            _ if settings.control.follows_grid() || room > AIM => None,
            Err(Error::Stalled { .. } | Error::Overflow { .. })
                if session.tightening == 1.0 && goal.relative > LOOSE =>
            {
                Some(MOST_TIGHTENING)
            }
            Ok(()) if excess > ACCEPTED && !is_futile => Some((AIM / excess).max(MOST_TIGHTENING).max(room)),
            _ => None,
        };
        let Some((factor, place)) = factor.and_then(|factor| Some((factor, self.repeats.split_off_first()?)))
        else {
            return outcome.and_then(|()| session.review(&self.system, is_futile)).map(|()| false);
        };
        log::info!(
            "the estimated error is {excess:.1e} times the tolerance; solving again with closer steps"
        );
        let tightening = session.tightening * factor;
        let closer = self.expanded.closer(tightening)?;
        self.spent += session.summary(&self.system).stats.evaluations;
        self.before = (if outcome.is_ok() { excess } else { f64::INFINITY }, held);
        self.system.reset(closer.dimension);
        self.session = Session::new(self.expanded, place.get_or_init(|| closer), &self.system, tightening);
        Ok(true)
    }

    fn into_summary(self) -> Summary {
        let mut summary = self.session.summary(&self.system);
        summary.stats.evaluations += self.spent;
        summary
    }
}
