//! One run with controlled steps, from attempt to attempt.

use super::course::Course;
use super::expanded::{Expanded, best_stages};
use super::pace::Span;
use super::pair::Pair;
use super::system::System;
use super::tolerance::{LEAST_SIZE, Tolerance};
use crate::algebra::piece::Piece;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::plan::Stats;
use crate::plan::resources::Phase;
use crate::scheme::Method;
use crate::stepper::interface::{Output, Summary};
use crate::stepper::solution::Engine;
use crate::weights::exponentials::Expansion;

/// No step is longer than the run over this, unless the user says so.
const FEWEST_STEPS: f64 = 16.0;
/// A run whose estimate is over so many times the tolerance is no result.
const REFUSED: f64 = 10.0;
/// A component that never exceeds its rounding by this factor has no size of its own to be held to.
const AUDIBLE: f64 = 1e4;

pub(crate) struct Session<'e> {
    pub pair: Pair<'e>,
    expansion: &'e Expansion<'e>,
    /// What the user has asked of the first `width` components.
    goal: Tolerance,
    pub tightening: f64,
    width: usize,
    /// `u` at the start while it is not all known.
    initial: Option<Vec<f64>>,
    pub attempts: usize,
    /// The largest estimate in units of that; the same with room for rounding; and when the latter grew too large.
    excess: f64,
    pub curable: f64,
    pub since: Option<f64>,
    /// Of each component so far: its size, its estimate, and its size over its rounding.
    peaks: Vec<[f64; 3]>,
}

impl<'e> Session<'e> {
    /// Each step is held to the goal times the `tightening`, which the `expansion` is close enough for.
    pub fn new(
        expanded: &Expanded<'_>,
        expansion: &'e Expansion<'e>,
        system: &System<'_>,
        tightening: f64,
    ) -> Self {
        let (goal, width) = (&expanded.goal, expanded.unknowns.shown);
        let (settings, control) = (&system.settings, &system.settings.control);
        let (interval, is_fixed) = ((settings.origin.t0, settings.origin.end), control.follows_grid());
        let tolerance = goal.times(tightening);
        let count = match settings.method {
            Method::Radau(count) if control.has_method => count,
            _ if is_fixed => 3,
            _ => best_stages(tolerance.relative, expansion.dimension),
        };
        let mut jumps = control.jumps.as_deref().unwrap_or(&[]).to_vec();
        if let Some(delays) = &system.delays {
            let order = -expansion.powers().1;
            jumps.extend(delays.borrow().echoes(&jumps, interval.1, order, count as f64));
        }
        let course = Course::new(interval, control.grid.as_deref().unwrap_or(&[]), &jumps, is_fixed);
        let longest = control.max_step.unwrap_or(settings.t_end / if is_fixed { 1.0 } else { FEWEST_STEPS });
        let pair = Pair::new(expansion, system, (count, tolerance), course, longest.min(settings.t_end));
        Self {
            pair,
            expansion,
            goal: goal.clone(),
            tightening,
            width,
            initial: None,
            attempts: 0,
            excess: 0.0,
            curable: 0.0,
            since: None,
            peaks: vec![[0.0; 3]; width],
        }
    }

    /// Before the first attempt.
    pub fn begin(&mut self, system: &mut System<'_>, output: &mut dyn Output) -> Result<()> {
        self.pair.restart(system)?;
        self.initial = Some(self.pair.main.initial());
        let known = self.initial.take_if(|own| all_finite(&own[..self.width]));
        known.map_or(Ok(()), |known| output.begin(&known, &vec![0.0; self.width]))
    }

    pub fn attempt(&mut self, system: &mut System<'_>, span: Span, output: &mut dyn Output) -> Result<()> {
        let settings = &system.settings;
        if self.attempts.is_multiple_of(1 + 1024 / self.expansion.dimension) {
            settings.resources.report(
                Phase::Marching,
                (1e3 * (span.start - settings.origin.t0) / settings.t_end) as usize,
                1000,
            )?;
        }
        self.attempts += 1;
        if !self.pair.attempt(system, span)? {
            return Ok(());
        }
        self.goal.follow(&self.pair.main.tolerance, self.tightening.recip());
        let (excess, curable) = self.pair.excess(&self.goal, self.width);
        let is_hidden = self.pair.is_in_layer && (excess > 1.0 || self.pair.is_blurred);
        if self.initial.is_some() && is_hidden {
            return Ok(());
        } else if let Some(initial) = self.initial.take() {
            self.begin_late(initial, system.settings.origin.t0, output)?;
        }
        if !is_hidden {
            (self.excess, self.curable) = (self.excess.max(excess), self.curable.max(curable));
            let Pair { main, estimate, .. } = &self.pair;
            for (i, peaks) in self.peaks.iter_mut().enumerate() {
                let size = peak(&main.u()[i - i % self.goal.parts..][..self.goal.parts]);
                peaks
                    .iter_mut()
                    .zip([size, estimate[i], size / self.pair.noise()[i]])
                    .for_each(|(own, new)| *own = own.max(new));
            }
            let is_lost =
                curable > REFUSED && (self.goal.sizes().is_none() || self.excess_at_peaks(false) > REFUSED);
            self.since = self.since.or(is_lost.then_some(span.start));
        }
        if self.since.is_some() && !system.settings.control.follows_grid() {
            output.distrust();
        }
        output.take(&self.pair.main.piece, &self.pair.estimate, self.pair.is_on_course() && !is_hidden)
    }

    /// With the first step that can be trusted. Those before it may be wrong by any amount, and a constant stands in for them.
    fn begin_late(&self, mut initial: Vec<f64>, t0: f64, output: &mut dyn Output) -> Result<()> {
        let (Pair { main, estimate, .. }, d) = (&self.pair, initial.len());
        main.look_back(t0, &mut initial);
        if main.piece.start == t0 {
            return output.begin(&initial, estimate);
        }
        let mut layer = Piece {
            start: t0,
            end: main.piece.start,
            coefficients: vec![0.0; main.piece.coefficients.len()],
        };
        main.piece.evaluate(main.piece.start, &mut layer.coefficients[..d]);
        // A power of `t` has changed more before this step than within it.
        let of_layer =
            |i: usize| estimate[i] + 10.0 * ((main.u()[i] - initial[i]).abs() - 3.0 * estimate[i]).max(0.0);
        let errors = Vec::from_iter((0..d).map(of_layer));
        output.begin(&initial, &errors)?;
        output.take(&layer, &errors, false)
    }

    pub fn summary(&self, system: &System<'_>) -> Summary {
        let (evaluations, stored_operators) =
            (self.expansion.evaluations(), self.expansion.stored_operators());
        let stats = Stats { evaluations, stored_operators, steps: self.pair.main.steps, ..system.stats };
        Summary { engine: Engine::Variable, stats, grid: None }
    }

    /// The largest estimate in units of the tolerance at each component's peak. Once the run `has_ended`, the default
    /// `atol` is no longer needed to stand for the peaks to come.
    pub fn excess_at_peaks(&self, has_ended: bool) -> f64 {
        let is_default = self.goal.sizes().is_some();
        let least = LEAST_SIZE * self.peaks.iter().fold(0f64, |most, own| most.max(own[0]));
        let of = |(&[size, estimate, clarity], atol): (&[f64; 3], &f64)| match is_default {
            true if clarity < AUDIBLE && estimate * clarity <= AUDIBLE * size => 0.0,
            true if has_ended => estimate / (self.goal.relative * size.max(least)),
            _ => estimate / (atol + self.goal.relative * size),
        };
        self.peaks.iter().zip(&self.goal.absolute).map(of).fold(0.0, f64::max)
    }

    /// Refuses a run that has ended far outside its tolerance. It `is_futile` if a run with longer steps was as close.
    pub fn review(&self, system: &System<'_>, is_futile: bool) -> Result<()> {
        let (control, excess) = (&system.settings.control, self.excess_at_peaks(true));
        let is_wrong = excess > REFUSED || self.since.is_some();
        if control.follows_grid() {
            return Ok(());
        } else if !is_wrong {
            if self.excess > REFUSED && control.atol.is_some() {
                log::warn!(
                    "where the solution is far below its peak, rounding leaves more than atol; see error_estimate"
                );
            }
            return Ok(());
        }
        let cause = match self.since {
            Some(since) if is_futile => format!(
                "from t = {since:.6e} on the equation magnifies errors, and closer steps have not helped; ask for less, and \
                 if the kernel is a function that adds up the matrices of a fine mesh, give it as a Sum"
            ),
            Some(since) => format!(
                "from t = {since:.6e} on the equation magnifies errors beyond what closer steps can make up for, as chaos \
                 does; end the run before that, ask for less, or give steps"
            ),
            None => "rounding leaves no more digits; raise rtol or atol".into(),
        };
        Err(Error::Accuracy { steps: self.pair.main.steps, excess: excess.max(self.curable), cause })
    }
}
