//! The whole past of a convolution, in a size that does not grow with the run. The stages of a step are
//!
//! ```text
//! K(∂t)·G = response + gain·(G - G_last).
//! ```

use super::bank::{Bank, MOST_LINKS, Step};
use super::radau::Radau;
use crate::error::{Result, require};
use crate::newton::{Block, coupled_stages};
use crate::plan::settings::Settings;
use crate::scheme::Mode;
use crate::weights::exponentials::{Expansion, Matrix, Target};
use crate::weights::in_time::Tape;
use num_complex::Complex64;

pub(super) struct Memory<'e> {
    pub expansion: &'e Expansion<'e>,
    /// That of the expansion, or a looser one.
    pub target: Target,
    banks: Vec<Bank<'e>>,
    /// `G` at the end of the last step.
    pub last: Vec<f64>,
    pub rule: &'static Radau,
    pub length: f64,
    /// The level of the banks, and those that the last steps needed. A pole may go only once it has settled.
    level: usize,
    recent: [usize; 2],
    /// What the run takes besides.
    pub other_bytes: f64,
}

impl<'e> Memory<'e> {
    pub fn new(expansion: &'e Expansion<'e>, rule: &'static Radau) -> Self {
        let (banks, last) = (
            expansion.parts.iter().map(|part| Bank::new(part, expansion.target.duration)).collect(),
            vec![0.0; expansion.dimension],
        );
        let (length, level, recent) = Default::default();
        Self {
            expansion,
            target: expansion.target,
            banks,
            last,
            rule,
            length,
            level,
            recent,
            other_bytes: 0.0,
        }
    }

    /// For a step of this `length`.
    #[inline]
    pub fn prepare(&mut self, rule: &'static Radau, length: f64, settings: &Settings) -> Result<()> {
        if self.has_tape() {
            // Of two marches.
            settings.resources.afford(self.other_bytes + 2.0 * self.tapes().map(Tape::bytes).sum::<f64>())?;
        }
        if (rule.stages, length) == (self.rule.stages, self.length) {
            return Ok(());
        }
        let needed = self.expansion.target.level(length);
        let level = needed.max(self.recent[0]).max(self.recent[1]);
        if level != self.level {
            self.relevel(level, settings)?;
        }
        self.banks.iter_mut().for_each(|bank| bank.prepare(rule, length));
        (self.rule, self.length) = (rule, length);
        Ok(())
    }

    fn relevel(&mut self, level: usize, settings: &Settings) -> Result<()> {
        let mut bytes = self.other_bytes;
        for bank in &mut self.banks {
            require(bank.part.derivatives.unsigned_abs() as usize <= MOST_LINKS, "kernel", || {
                format!("it has a power of s beyond ±{MOST_LINKS}; give the steps, and pose it as a system")
            })?;
            let is_due = self.level == 0 || !bank.part.is_exact();
            let new = is_due.then(|| bank.part.series(self.target, level, settings)).transpose()?;
            let series = new.as_ref().unwrap_or(&bank.series);
            // Of two marches, or of two steps of one.
            bytes += 8.0 * 2.0 * (series.poles.len() * bank.part.components.len()) as f64;
            bytes += series.filters.iter().map(|filter| filter.matrix.bytes()).sum::<f64>();
            settings.resources.afford(bytes)?;
            new.into_iter().for_each(|series| bank.relevel(series, &self.last));
        }
        self.level = level;
        Ok(())
    }

    pub fn respond(&mut self, out: &mut [f64]) {
        let step = Step { rule: self.rule, length: self.length, last: &self.last };
        out.fill(0.0);
        self.banks.iter_mut().for_each(|bank| bank.add_response(step, out));
    }

    pub fn add_gain(&mut self, changes: &[f64], out: &mut [f64]) {
        self.banks.iter_mut().for_each(|bank| bank.add_gain(self.rule.stages, changes, false, out));
    }

    /// The gain of this `noise` in `G`, with the rounding that the matrices make of the response.
    pub fn add_noise(&mut self, noise: &[f64], out: &mut [f64]) {
        self.banks.iter_mut().for_each(|bank| bank.add_gain(self.rule.stages, noise, true, out));
    }

    pub fn advance(&mut self, changes: &[f64]) {
        let step = Step { rule: self.rule, length: self.length, last: &self.last };
        self.banks.iter_mut().for_each(|bank| bank.advance(step, changes));
        let d = self.last.len();
        self.last.iter_mut().zip(&changes[changes.len() - d..]).for_each(|(last, change)| *last += change);
        self.recent = [self.expansion.target.level(self.length), self.recent[0]];
    }

    pub fn tapes(&self) -> impl Iterator<Item = &Tape> {
        self.banks.iter().filter_map(|bank| bank.tape.as_ref())
    }

    /// Whether a part of the kernel is given in time, so that its gain is no function of the method's matrix.
    #[inline]
    pub fn has_tape(&self) -> bool {
        self.tapes().next().is_some()
    }

    /// Those along which the stages decouple.
    #[inline]
    pub fn modes(&self) -> &'static [Mode] {
        if self.has_tape() { coupled_stages() } else { &self.rule.modes }
    }

    /// Calls `visit(row, column, entry)` for the terms of the series at the frequency `s`.
    pub fn for_each_entry_at(&self, s: Complex64, mut visit: impl FnMut(usize, usize, Complex64)) {
        for bank in &self.banks {
            for filter in &bank.series.filters {
                let by_poles = || bank.series.value(filter, s) * s.powi(bank.part.derivatives);
                let value = bank.part.fractional_power().map_or_else(by_poles, |power| s.powf(power));
                filter.matrix.for_each_entry(&bank.part.components, |i, j, entry| visit(i, j, value * entry));
            }
        }
    }
}

/// The gain.
impl Block for Memory<'_> {
    fn modes(&self) -> &[Mode] {
        Memory::modes(self)
    }

    #[inline]
    fn width(&self) -> usize {
        self.expansion.dimension * if self.has_tape() { self.rule.stages } else { 1 }
    }

    fn is_dense(&self) -> bool {
        let mut filters = self.banks.iter().flat_map(|bank| &bank.series.filters);
        filters.any(|filter| matches!(*filter.matrix, Matrix::Dense(_)))
    }

    fn for_each_entry(&self, index: usize, mut visit: impl FnMut(usize, usize, Complex64)) {
        if self.has_tape() {
            let (m, d) = (self.rule.stages, self.expansion.dimension);
            for bank in &self.banks {
                for (filter, block) in bank.series.filters.iter().zip(&bank.blocks) {
                    filter.matrix.for_each_entry(&bank.part.components, |i, j, entry| {
                        for (to, from) in (0..m * m).map(|pair| (pair / m, pair % m)) {
                            visit(to * d + i, from * d + j, (entry * block.gain.0[from][to]).into());
                        }
                    });
                }
            }
            return;
        }
        let mode = &self.rule.modes[index];
        let pair = |x: &[f64]| mode.left.iter().zip(x).map(|(left, x)| left * x).sum::<Complex64>();
        let overlap: Complex64 = mode.left.iter().zip(&mode.right).map(|(left, right)| left * right).sum();
        for bank in &self.banks {
            for (filter, block) in bank.series.filters.iter().zip(&bank.blocks) {
                let value: Complex64 =
                    block.gain.0.iter().zip(&mode.right).map(|(own, right)| pair(own) * right).sum();
                let value = value / overlap;
                filter.matrix.for_each_entry(&bank.part.components, |i, j, entry| visit(i, j, value * entry));
            }
        }
    }
}
