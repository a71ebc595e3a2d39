//! The whole past of a convolution, in a size that does not grow with the run. The stages of a step are
//!
//! ```text
//! K(∂t)·G = response + gain·(G - G_last).
//! ```

use super::radau::Radau;
use super::states::{States, Step};
use crate::error::{Result, require};
use crate::newton::{Block, coupled_stages};
use crate::plan::settings::Settings;
use crate::scheme::Mode;
use crate::weights::exponentials::{Expansion, Matrix, Target};
use crate::weights::in_time::Tape;
use num_complex::Complex64;
use std::sync::Arc;

/// The most derivatives or integrals of a part.
const MOST_DERIVATIVES: u32 = 12;
/// Two marches keep about so many numbers for each unknown at each stage, besides their past.
const NUMBERS_PER_STAGE: f64 = 30.0;

/// Of two marches with so many unknowns and stages, without their past.
pub(crate) fn working_bytes(dimension: usize, stages: usize) -> f64 {
    8.0 * NUMBERS_PER_STAGE * (dimension * stages) as f64
}

pub(super) struct ExponentialHistory<'e> {
    pub expansion: Arc<Expansion<'e>>,
    /// That of the expansion, or a looser one.
    pub target: Target,
    pub step: Step,
    parts: Vec<States>,
    /// The level of the series, and those that the last steps needed. A pole may go only once it has settled.
    level: usize,
    recent: [usize; 2],
}

impl<'e> ExponentialHistory<'e> {
    pub fn new(expansion: Arc<Expansion<'e>>, rule: &'static Radau) -> Self {
        let (target, step) =
            (expansion.target, Step { rule, length: 0.0, last: vec![0.0; expansion.dimension] });
        let parts =
            expansion.parts.iter().map(|part| States::new(part, rule.stages, target.duration)).collect();
        Self { expansion, target, step, parts, level: 0, recent: [0; 2] }
    }

    /// Prepares a step of this `length`, and writes its `response`.
    pub fn respond(&mut self, length: f64, settings: &Settings, response: &mut [f64]) -> Result<()> {
        let (is_new, [last, before]) = (length != self.step.length, self.recent);
        self.relevel(
            if is_new { self.target.level(length).max(last).max(before) } else { self.level },
            settings,
        )?;
        if is_new {
            self.step.length = length;
            self.parts.iter_mut().for_each(|states| states.prepare(&self.step));
        }
        response.fill(0.0);
        self.parts.iter_mut().for_each(|states| states.add_response(&self.step, response));
        Ok(())
    }

    fn relevel(&mut self, level: usize, settings: &Settings) -> Result<()> {
        if level == self.level && !self.has_tape() {
            return Ok(());
        }
        // The past counts twice, for two marches.
        let mut bytes = working_bytes(self.step.last.len(), self.step.rule.stages);
        bytes += 2.0 * self.tapes().map(Tape::bytes).sum::<f64>();
        for (part, states) in self.expansion.parts.iter().zip(&mut self.parts) {
            require(part.derivatives.unsigned_abs() <= MOST_DERIVATIVES, "kernel", || {
                format!(
                    "it has a power of s beyond ±{MOST_DERIVATIVES}; give the steps, and pose it as a system"
                )
            })?;
            let is_due = self.level == 0 || (level != self.level && !part.is_exact());
            let new = is_due.then(|| part.series(self.target, level, settings)).transpose()?;
            let series = new.as_ref().unwrap_or(&states.series);
            bytes += 8.0 * 2.0 * (series.poles.len() * part.components.len()) as f64;
            bytes += series.filters.iter().map(|filter| filter.matrix.bytes()).sum::<f64>();
            settings.resources.afford(bytes)?;
            new.into_iter().for_each(|series| states.relevel(series, &self.step.last));
        }
        self.level = level;
        Ok(())
    }

    /// If it `is_rounded`, with the rounding that the matrices make of the response.
    pub fn add_gain(&mut self, changes: &[f64], is_rounded: bool, out: &mut [f64]) {
        self.parts.iter_mut().for_each(|states| states.add_gain(&self.step, changes, is_rounded, out));
    }

    pub fn advance(&mut self, changes: &[f64]) {
        self.parts.iter_mut().for_each(|states| states.advance(&self.step, changes));
        self.step.last.iter_mut().rev().zip(changes.iter().rev()).for_each(|(last, change)| *last += change);
        self.recent = [self.target.level(self.step.length), self.recent[0]];
    }

    fn tapes(&self) -> impl Iterator<Item = &Tape> {
        self.parts.iter().filter_map(|states| states.tape.as_ref())
    }

    /// Whether a part of the kernel is given in time, so that its gain is no function of the method's matrix.
    #[inline]
    pub fn has_tape(&self) -> bool {
        self.tapes().next().is_some()
    }

    /// The step up to the `wanted` one that passes over no echo of a short step.
    pub fn longest_step(&self, wanted: f64) -> f64 {
        self.tapes().fold(wanted, |longest, tape| tape.longest_step(longest))
    }

    /// Calls `visit(row, column, entry)` for the terms of the series at the frequency `s`.
    pub fn for_each_entry_at(&self, s: Complex64, mut visit: impl FnMut(usize, usize, Complex64)) {
        for (part, States { series, .. }) in self.expansion.parts.iter().zip(&self.parts) {
            for filter in &series.filters {
                let by_poles = || series.value(filter, s) * s.powi(part.derivatives);
                let value = part.fractional_power().map_or_else(by_poles, |power| s.powf(power));
                filter.matrix.for_each_entry(&part.components, |i, j, entry| visit(i, j, value * entry));
            }
        }
    }
}

/// The gain.
impl Block for ExponentialHistory<'_> {
    #[inline]
    fn modes(&self) -> &[Mode] {
        if self.has_tape() { coupled_stages() } else { &self.step.rule.modes }
    }

    #[inline]
    fn width(&self) -> usize {
        self.expansion.dimension * if self.has_tape() { self.step.rule.stages } else { 1 }
    }

    fn is_dense(&self) -> bool {
        self.parts
            .iter()
            .flat_map(States::filters)
            .any(|(filter, _)| matches!(*filter.matrix, Matrix::Dense(_)))
    }

    fn for_each_entry(&self, index: usize, mut visit: impl FnMut(usize, usize, Complex64)) {
        let (m, d, Mode { left, right, .. }) =
            (self.step.rule.stages, self.step.last.len(), &self.modes()[index]);
        let pairs = (0..m).flat_map(|to| (0..m).map(move |from| (to, from)));
        let overlap: Complex64 = left.iter().zip(right).map(|(left, right)| left * right).sum();
        for states in &self.parts {
            for (filter, gain) in states.filters() {
                let mut add = |(to, from): (usize, usize), value: Complex64| {
                    let add = |i, j, entry| visit(to * d + i, from * d + j, value * entry);
                    filter.matrix.for_each_entry(&states.components, add)
                };
                if self.has_tape() {
                    pairs.clone().for_each(|pair| add(pair, gain[pair].into()));
                } else {
                    add(
                        (0, 0),
                        pairs.clone().map(|(a, b)| left[a] * gain[(a, b)] * right[b]).sum::<Complex64>()
                            / overlap,
                    );
                }
            }
        }
    }
}
