//! What a solved step shows of its own error, and what rounding would explain of that.
//!
//! The start and the `m` stages fix polynomials of degree `m`. Their last Legendre coefficient is the error of one degree
//! less, and so bounds their own. For `u` it counts as it is. For `G` and `F - f`, which may change before `u` shows it, it
//! counts by the change in `u` that would make up for it, so that stiff components are not overrated.

use super::bank::{column, sign};
use super::memory::Memory;
use super::stages::Stages;
use super::system::System;
use crate::algebra::dot;
use crate::error::Result;
use crate::newton::Slopes;

/// By how much the polynomials may magnify rounding.
pub(super) const NOISE_MARGIN: f64 = 8.0;
/// Just after a jump, `u` is a power of the time. Its polynomial then misses by far more than the last coefficient,
/// the more so if the value that it starts from is unknown.
const SINGULAR_MARGINS: [f64; 2] = [4.0, 300.0];

/// How the step joins the one before.
#[derive(Clone, Copy)]
pub(super) enum Joint<'s> {
    /// With the last value of `F - f`.
    Smooth(&'s [f64]),
    /// With whether each component of `u` starts from an unknown value.
    Jump(&'s [bool]),
}

impl Stages {
    /// Writes the error of each component, once the noise has been measured.
    pub fn measure_defect(
        &mut self,
        system: &mut System<'_>,
        memory: &mut Memory<'_>,
        joint: Joint<'_>,
        errors: &mut [f64],
    ) -> Result<()> {
        let (rule, d) = (memory.rule, self.last.len());
        let mut tops = std::mem::take(&mut self.tops);
        tops.resize(d, (0.0, 0.0));
        let (m, whole, inner) = (rule.stages, &rule.fit[rule.stages], &rule.inner_fit[rule.stages - 1]);
        for (i, error) in errors.iter_mut().enumerate() {
            // A start of NaN is unknown, and leaves one degree less.
            let top = |start: f64, stages: &[f64]| match start.is_nan() {
                true => dot(inner, stages),
                false => whole[0] * start + dot(&whole[1..], stages),
            };
            let (reaction, rhs) = (column(m, &self.reaction, i), column(m, &self.rhs, i));
            let rests: [f64; 8] = std::array::from_fn(|j| reaction[j] - rhs[j]);
            let (start, change, rest, margin) = match joint {
                Joint::Smooth(rests) => (0.0, 0.0, rests[i], 1.0),
                Joint::Jump(unknown) if unknown[i] => (f64::NAN, f64::NAN, f64::NAN, SINGULAR_MARGINS[1]),
                Joint::Jump(_) => (0.0, f64::NAN, f64::NAN, SINGULAR_MARGINS[0]),
            };
            // Rounding takes no margin, or it would shorten the step, and a first-kind equation magnifies it more on a shorter one.
            let own = top(start, &column(m, &self.increments, i)).abs();
            *error = own.max(margin * (own - self.noise[i]));
            tops[i] = (top(change, &column(m, &self.changes, i)), top(rest, &rests));
        }
        self.measure_ripple(system, memory, |i| tops[i], errors)?;
        self.tops = tops;
        Ok(())
    }

    /// An `error` of component `i`, in units of the tolerance.
    #[inline]
    pub fn share_of(&self, error: f64, i: usize) -> f64 {
        error / (self.allowed[i] + NOISE_MARGIN * self.noise[i])
    }

    /// Raises the `errors` to the change in `u` that makes up for a last Legendre term in `G` and in `F - f`, of these `sizes`.
    pub fn measure_ripple(
        &mut self,
        system: &mut System<'_>,
        memory: &mut Memory<'_>,
        sizes: impl Fn(usize) -> (f64, f64),
        errors: &mut [f64],
    ) -> Result<()> {
        let (rule, d) = (memory.rule, self.last.len());
        for i in 0..d {
            let (change, rest) = sizes(i);
            for (j, ripple) in rule.ripple[..rule.stages].iter().enumerate() {
                (self.scratch[j * d + i], self.residual[j * d + i]) = (ripple * change, ripple * rest);
            }
        }
        memory.add_gain(&self.scratch, &mut self.residual);
        self.solve(system, memory)?;
        for stage in self.residual.chunks_exact(d) {
            errors.iter_mut().zip(stage).for_each(|(error, own)| *error = error.max(own.abs()));
        }
        Ok(())
    }

    /// The part of a first step's error that is due to `G`, in units of the tolerance. Unlike the rest, it does not end at the
    /// rounding of `u`.
    pub fn measure_integrand(&mut self, system: &mut System<'_>, memory: &mut Memory<'_>) -> Result<f64> {
        let (rule, d) = (memory.rule, self.last.len());
        for i in 0..d {
            let top = dot(&rule.inner_fit[rule.stages - 1], &column(rule.stages, &self.changes, i));
            (0..rule.stages).for_each(|j| self.scratch[j * d + i] = rule.ripple[j] * top);
        }
        self.residual.fill(0.0);
        memory.add_gain(&self.scratch, &mut self.residual);
        self.solve(system, memory)?;
        Ok(self
            .residual
            .iter()
            .zip(self.allowed.iter().cycle())
            .fold(0.0, |most, (own, allowed)| most.max(own.abs() / allowed)))
    }

    /// Solves for a residual of the size that rounding gives the terms. `blur` is the share of the step by which the times of
    /// its stages are rounded.
    pub fn measure_noise(
        &mut self,
        system: &mut System<'_>,
        memory: &mut Memory<'_>,
        blur: f64,
    ) -> Result<()> {
        let (m, d, slopes) = (memory.rule.stages, self.last.len(), &system.slopes);
        let spread = |stages: &[f64], i: usize| (stages[(m - 1) * d + i] - stages[i]).abs();
        let sensitivity = |slopes: &Slopes, i: usize| {
            slopes.row(i, d).map(|(j, slope)| (slope * self.values[(m - 1) * d + j]).abs()).sum::<f64>()
        };
        for i in 0..d {
            let own = blur * spread(&self.changes, i) + f64::EPSILON * sensitivity(&slopes.integrand, i);
            (i..m * d)
                .step_by(d)
                .for_each(|k| self.scratch[k] = sign(k) * (own + f64::EPSILON * self.integrand[k].abs()));
        }
        self.residual.fill(0.0);
        memory.add_noise(&self.scratch, &mut self.residual);
        for i in 0..d {
            let (size, moved) =
                (self.rhs_peaks[i] + sensitivity(&slopes.reaction, i), blur * spread(&self.rhs, i));
            for k in (i..m * d).step_by(d) {
                let size = size + self.response[k].abs() + self.rhs[k].abs();
                self.residual[k] = sign(k + m * d) * (self.residual[k].abs() + moved + f64::EPSILON * size);
            }
        }
        self.solve(system, memory)?;
        for (i, noise) in self.noise.iter_mut().enumerate() {
            let most =
                |stages: &[f64]| stages[i..].iter().step_by(d).fold(0f64, |most, own| most.max(own.abs()));
            let size = most(&self.values).max(self.peaks[i]);
            *noise = most(&self.residual) + f64::EPSILON * size + blur * spread(&self.increments, i);
        }
        Ok(())
    }
}
