//! Newton's method on the stages of a step.
//!
//! Source: Hairer and Wanner, *Solving Ordinary Differential Equations II*, section IV.8.

use super::memory::Memory;
use super::stages::Stages;
use super::system::System;
use super::tolerance::Tolerance;
use crate::algebra::{add_scaled, all_finite, gmres, norm, peak};
use crate::error::{Place, Result};
use crate::newton::Slopes;

/// The share of the tolerance that the iteration may leave.
const SHARE: f64 = 0.01;
/// What it may leave if it gets no further, as with a noisy term.
const STUCK: f64 = 0.3;
const MOST_ITERATIONS: usize = 24;
const MOST_BIRTHS: usize = 10;

/// How soon an iteration may stop.
#[derive(Clone, Copy)]
pub(super) enum Care {
    /// Once it has measured its rate, unless the first update is next to nothing.
    Measuring,
    /// After one small update.
    Trusting,
    /// The same with a looser tolerance, for a march that only checks another.
    Guided,
}

/// How an iteration ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Root {
    Found,
    Lost,
    /// A term is not finite at a trial point.
    Outside(Place),
}

impl Stages {
    /// With one Jacobian for all stages.
    #[inline]
    pub fn iterate(
        &mut self,
        system: &mut System<'_>,
        memory: &mut Memory<'_>,
        tolerance: &Tolerance,
        care: Care,
    ) -> Result<Root> {
        let (d, is_linear, version) = (self.last.len(), system.terms.are_linear(), system.slopes.version);
        let (assumed, slack) = match care {
            _ if is_linear => (1e-5, 1.0),
            Care::Guided => (0.1, 10.0),
            Care::Trusting => (0.1, 1.0),
            Care::Measuring => (0.99, 1.0),
        };
        let (mut rate, mut before, mut slowest, mut first) = (assumed, None, 0f64, 0f64);
        self.noise.copy_from_slice(&self.last_noise);
        for left in (0..MOST_ITERATIONS).rev() {
            if let Some(place) = self.evaluate(system, memory)? {
                return Ok(Root::Outside(place));
            }
            if system.slopes.is_due {
                (rate, before, first) = (assumed, None, 0.0);
                self.set_scales(tolerance, system.terms.reacts_with_identity());
                // A first guess may lie where the slopes are infinite, and the next iterate not.
                if let Some(place) =
                    self.linearise(system, memory.length)?.filter(|_| left + 1 < MOST_ITERATIONS)
                {
                    return Ok(Root::Outside(place));
                }
            }
            if !self.update(system, memory)? {
                return Ok(Root::Lost);
            }
            let size = self.size_of_update(tolerance) / slack;
            // From a start at zero, each iteration may bring one more component to life, whose update is all of its size.
            let is_birth = size * tolerance.relative > 0.5
                && self.last.contains(&0.0)
                && peak(&self.residual) <= peak(&self.values);
            if is_birth && left + MOST_BIRTHS >= MOST_ITERATIONS {
                before = None;
            }
            let measured = before.replace(size).map(|before| if size == 0.0 { 0.0 } else { size / before });
            rate = measured.unwrap_or(rate);
            slowest = slowest.max(measured.filter(|_| size > 10.0 * SHARE).unwrap_or(0.0));
            let is_slow = measured.is_some() && rate >= 0.5;
            first = first.max(size);
            let is_close = size * rate <= SHARE * (1.0 - rate) || (is_slow && size <= STUCK);
            if is_close && is_slow && !is_linear && system.slopes.version == version {
                // Slopes that were once far steeper make any update small.
                system.slopes.is_due = true;
            } else if is_close
                && !system.slopes.is_due
                && (is_linear || size <= 0.01 * first || self.is_balanced())
            {
                // New slopes pay once they cost less than the iterations that they save.
                let worthwhile = (1e-3 * (d as f64 / self.times.len() as f64).powi(2)).clamp(1e-3, 0.1);
                system.slopes.is_due = !is_linear && slowest > worthwhile && !system.slopes.is_partial;
                if slowest > 0.3 {
                    system.slopes.complete(d, memory.length, &system.settings)?;
                }
                return Ok(Root::Found);
            } else if measured.is_some() && size * rate.powi(left as i32) >= SHARE.min(size) {
                // It may have come down to rounding.
                let (update, is_balanced) = (self.residual.clone(), is_linear || self.is_balanced());
                self.measure_noise(system, memory, 0.0)?;
                self.residual = update;
                let size = self.size_of_update(tolerance) / slack;
                return Ok(if size == 0.0 || (size <= STUCK && is_balanced) {
                    Root::Found
                } else {
                    Root::Lost
                });
            }
        }
        Ok(Root::Lost)
    }

    /// Moves the residual to `scratch`, puts the update in its place, and applies that. Returns whether all is finite.
    #[inline]
    fn update(&mut self, system: &mut System<'_>, memory: &Memory<'_>) -> Result<bool> {
        if !self.factors.prepare(memory, &system.slopes, &system.settings)? {
            return Ok(false);
        }
        self.scratch.copy_from_slice(&self.residual);
        self.solve(system, memory)?;
        // The terms follow along their slopes, so that the step's linear equation holds however stiff they are.
        add_scaled(&mut self.increments, -1.0, &self.residual);
        system.slopes.integrand.subtract_product(self.last.len(), &self.residual, &mut self.changes);
        system.slopes.reaction.subtract_product(self.last.len(), &self.residual, &mut self.reaction);
        Ok(all_finite(&self.increments) && all_finite(&self.changes))
    }

    /// Whether the residual, which is in `scratch`, is small beside the terms. Otherwise a small update proves nothing by
    /// itself: slopes that are far too steep give one too, as at a pole or in noise.
    #[inline]
    fn is_balanced(&self) -> bool {
        let size = |k: usize| self.response[k].abs() + self.rhs[k].abs() + self.reaction[k].abs();
        let mut stages = (0..self.scratch.len()).step_by(self.last.len());
        stages.all(|first| {
            (first..).zip(&self.allowed).all(|(k, allowed)| self.scratch[k].abs() <= allowed + 1e-6 * size(k))
        })
    }

    /// Beyond rounding, in units of the tolerance.
    #[inline]
    fn size_of_update(&mut self, tolerance: &Tolerance) -> f64 {
        tolerance.allow(&self.last, &self.increments, &mut self.allowed);
        let mut size = 0f64;
        for update in self.residual.chunks_exact(self.last.len()) {
            for ((update, allowed), noise) in update.iter().zip(&self.allowed).zip(&self.noise) {
                size = size.max((update.abs() - 3.0 * noise) / allowed);
            }
        }
        size
    }

    /// Where a shorter step would not bring the root nearer, since `u` jumps. This is the damped method, with the slopes of
    /// each stage at each iterate.
    pub fn search(
        &mut self,
        system: &mut System<'_>,
        memory: &mut Memory<'_>,
        tolerance: &Tolerance,
    ) -> Result<Root> {
        let (size, mut slopes) = (self.values.len(), [Slopes::default(), Slopes::default()]);
        self.noise.copy_from_slice(&self.last_noise);
        if system.slopes.is_partial {
            return Ok(Root::Lost);
        } else if let Some(place) = self.evaluate(system, memory)? {
            return Ok(Root::Outside(place));
        }
        self.set_scales(tolerance, system.terms.reacts_with_identity());
        for _ in 0..60 {
            let terms = &mut system.terms;
            terms.integrand.linearise(
                &self.times,
                &self.values,
                &self.integrand,
                &self.scales,
                &mut slopes[0],
            )?;
            if let Some(reaction) = &mut terms.reaction {
                reaction.linearise(
                    &self.times,
                    &self.values,
                    &self.reaction,
                    &self.scales,
                    &mut slopes[1],
                )?;
            }
            self.linearise(system, memory.length)?;
            if !self.factors.prepare(memory, &system.slopes, &system.settings)? {
                return Ok(Root::Lost);
            }
            let (modes, mut update, mut changes) = (memory.modes(), vec![0.0; size], vec![0.0; size]);
            let apply = |x: &[f64], out: &mut [f64]| {
                out.fill(0.0);
                slopes[1].are_known().then(|| slopes[1].apply(x, out));
                slopes[0].apply(x, &mut changes);
                memory.add_gain(&changes, out);
                Ok(())
            };
            gmres(apply, |x| self.factors.solve(modes, x), &self.residual, &mut update, 1e-8)?;
            let (from, before) = (self.increments.clone(), norm(&self.residual));
            self.residual.copy_from_slice(&update);
            if self.size_of_update(tolerance) <= SHARE && all_finite(&update) && norm(&update) > 0.0
                || before == 0.0
            {
                add_scaled(&mut self.increments, -1.0, &update);
                return Ok(self.evaluate(system, memory)?.map_or(Root::Found, Root::Outside));
            }
            let mut lengths = (0..40).map(|k| if k < 8 { 0.5f64.powi(k) } else { 0.25f64.powi(k - 4) });
            loop {
                let Some(length) = lengths.next() else { return Ok(Root::Lost) };
                self.increments
                    .iter_mut()
                    .zip(&from)
                    .zip(&update)
                    .for_each(|((x, from), own)| *x = from - length * own);
                if self.evaluate(system, memory)?.is_none() && norm(&self.residual) < before {
                    break;
                }
            }
        }
        Ok(Root::Lost)
    }
}
