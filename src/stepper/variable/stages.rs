//! The equations of one step. Their unknowns are the `increments` of `u` over its last value:
//!
//! ```text
//! response + gain·(G(t, u) - G_last) + F(t, u) - f(t) = 0.
//! ```

use super::memory::Memory;
use super::renewal::ENTRY_BYTES;
use super::system::System;
use super::tolerance::Tolerance;
use crate::algebra::{all_finite, peak};
use crate::error::{Place, Result};
use crate::newton::{Block, Factors, SMALL_COMPLEX};

/// Factors serve steps whose lengths differ by this share, as rounding makes them.
const SAME_LENGTH: f64 = 1e-6;
/// A difference moves a component by about 3e-11 of its scale, so this many times `atol` stays within that.
const SCALE_PER_ATOL: f64 = 1e10;

/// The arrays hold the whole system at one stage after the other, unless they say otherwise.
#[derive(Default)]
pub(super) struct Stages {
    pub times: Vec<f64>,
    /// `u` at the end of the last step.
    pub last: Vec<f64>,
    pub increments: Vec<f64>,
    pub values: Vec<f64>,
    pub integrand: Vec<f64>,
    /// `G - G_last`.
    pub changes: Vec<f64>,
    pub reaction: Vec<f64>,
    pub rhs: Vec<f64>,
    pub response: Vec<f64>,
    pub residual: Vec<f64>,
    pub scratch: Vec<f64>,
    pub factors: Factors,
    /// The stages, the step and the version of the slopes that those are for, if they are regular.
    factorised: Option<(usize, f64, usize)>,
    /// For each component: the error that it may have, and what rounding leaves of it.
    pub allowed: Vec<f64>,
    pub noise: Vec<f64>,
    /// That of the last step. The noise of an attempt that has failed may be of any size.
    pub last_noise: Vec<f64>,
    /// The sizes that `u` and `f` have had of late.
    pub peaks: Vec<f64>,
    pub rhs_peaks: Vec<f64>,
    pub scales: Vec<f64>,
    /// The last Legendre coefficients of `G` and of `F - f`.
    pub tops: Vec<(f64, f64)>,
}

impl Stages {
    pub fn new(d: usize) -> Self {
        let [last, allowed, noise, last_noise, peaks, rhs_peaks, scales] =
            std::array::from_fn(|_| vec![0.0; d]);
        Self { last, allowed, noise, last_noise, peaks, rhs_peaks, scales, ..Self::default() }
    }

    pub fn resize(&mut self, stages: usize) {
        let Self {
            increments, values, integrand, changes, reaction, rhs, response, residual, scratch, ..
        } = self;
        for array in [increments, values, integrand, changes, reaction, rhs, response, residual, scratch] {
            array.resize(stages * self.last.len(), 0.0);
        }
        self.times.resize(stages, 0.0);
    }

    /// The terms and the residual at the increments. Returns the place of a term that is not finite.
    #[inline]
    pub fn evaluate(&mut self, system: &mut System<'_>, memory: &mut Memory<'_>) -> Result<Option<Place>> {
        let (d, terms, t) = (self.last.len(), &mut system.terms, self.times[self.times.len() - 1]);
        system.stats.newton_iterations += 1;
        for (values, increments) in self.values.chunks_exact_mut(d).zip(self.increments.chunks_exact(d)) {
            values.iter_mut().zip(increments).zip(&self.last).for_each(|((u, step), last)| *u = last + step);
        }
        terms.integrand.evaluate(&self.times, &self.values, &mut self.integrand)?;
        if !all_finite(&self.integrand) {
            return Ok(Some((terms.integrand.place)(t)));
        }
        if let Some(reaction) = &mut terms.reaction {
            reaction.evaluate(&self.times, &self.values, &mut self.reaction)?;
            if !all_finite(&self.reaction) {
                return Ok(Some((reaction.place)(t)));
            }
        }
        // The derivative of `u` itself comes from its increments, which have all their digits.
        let (sign, is_identity) = (terms.integrand.sign, terms.integrand.is_identity());
        for first in (0..self.values.len()).step_by(d) {
            for (i, (k, before)) in (first..).zip(&memory.last).enumerate() {
                self.changes[k] = match is_identity {
                    true => sign * self.increments[k] + (sign * self.last[i] - before),
                    false => self.integrand[k] - before,
                };
                self.residual[k] = self.response[k] + (self.reaction[k] - self.rhs[k]);
            }
        }
        memory.add_gain(&self.changes, &mut self.residual);
        Ok(None)
    }

    /// Sets the sizes by which finite differences go. A component near zero still moves by enough to show beside the
    /// rounding of the others, as far as that is within its `atol`.
    pub fn set_scales(&mut self, tolerance: &Tolerance, is_second_kind: bool) {
        if let Some(sizes) = tolerance.sizes() {
            // With no units to go by, a component that has yet to move takes the size of its first update.
            let first = &self.residual[self.residual.len() - sizes.len()..];
            for (i, scale) in self.scales.iter_mut().enumerate() {
                let known = sizes[i].max(self.peaks[i]);
                *scale =
                    if is_second_kind && self.last[i] == 0.0 { known.max(first[i].abs()) } else { known };
            }
            return;
        }
        let largest = peak(&self.last).max(1.0);
        for ((scale, peak), atol) in self.scales.iter_mut().zip(&self.peaks).zip(&tolerance.absolute) {
            *scale = peak.max((SCALE_PER_ATOL * atol).min(largest));
        }
    }

    /// Factorises Newton's matrix, unless that is done. Returns whether it is regular.
    #[inline]
    pub fn factorise(&mut self, system: &System<'_>, memory: &Memory<'_>) -> Result<bool> {
        let (m, length, slopes) = (memory.rule.stages, memory.length, &system.slopes);
        let serves = |(stages, step, version): (usize, f64, usize)| {
            (stages, version) == (m, slopes.version) && (step - length).abs() <= SAME_LENGTH * length
        };
        if !self.factorised.is_some_and(serves) {
            self.factorised = None;
            if memory.width() > SMALL_COMPLEX && (memory.is_dense() || slopes.is_dense()) {
                // Each mode of two marches keeps its matrix and its factors.
                let matrices = (2 * memory.modes().len() + 1) as f64;
                system.settings.resources.afford(ENTRY_BYTES * (memory.width() as f64).powi(2) * matrices)?;
            }
            self.factorised = self.factors.factorise(memory, slopes)?.then_some((m, length, slopes.version));
        }
        Ok(self.factorised.is_some())
    }

    /// Replaces the residual by its solve with Newton's matrix.
    #[inline]
    pub fn solve(&mut self, system: &mut System<'_>, memory: &Memory<'_>) -> Result<()> {
        system.stats.solves += memory.modes().len();
        self.factors.solve(memory.modes(), &mut self.residual)
    }
}
