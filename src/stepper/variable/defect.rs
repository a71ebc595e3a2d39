//! What a solved step shows of its own error, and what rounding would explain of that.
//!
//! The start and the `m` stages fix polynomials of degree `m`. Their last Legendre coefficient is the error of one degree
//! less, and so bounds their own. For `u` it counts as it is. For `G` and `F - f`, which may change before `u` shows it, it
//! counts by the change in `u` that would make up for it, so that stiff components are not overrated.

use super::controller::Span;
use super::integrator::{Integrator, Stages};
use super::problem::Problem;
use super::radau::Column;
use super::states::sign;
use crate::algebra::features::resolution;
use crate::error::Result;
use crate::newton::{Block, Slopes};

/// By how much the polynomials may magnify rounding.
pub(super) const NOISE_MARGIN: f64 = 8.0;
/// Just after a jump, `u` is a power of the time. Its polynomial then misses by far more than the last coefficient,
/// the more so if the value that it starts from is unknown.
const SINGULAR_MARGINS: [f64; 2] = [4.0, 300.0];
/// The share of a first step's error in `G` that is taken to last as one of the slope.
const LASTING_SHARE: f64 = 0.1;

impl Stages {
    /// An `error` of component `i`, in units of the tolerance.
    #[inline]
    pub fn share_of(&self, error: f64, i: usize) -> f64 {
        error / (self.allowed[i] + NOISE_MARGIN * self.noise[i])
    }

    /// That of component `i` among the stages of the residual.
    #[inline]
    pub fn largest_residual(&self, i: usize) -> f64 {
        self.of(&self.residual, i).amax()
    }
}

impl Integrator<'_> {
    /// Sets the error of each component in the step just solved, and returns the largest in units of the tolerance.
    pub(super) fn measure_error(&mut self, problem: &mut Problem<'_>) -> Result<f64> {
        let (rule, d, is_first) = (self.rule, self.u().len(), self.first.is_next);
        // Of a polynomial that starts from zero, unless its start is unknown.
        let rows = [rule.fit.row(rule.stages).transpose(), rule.inner_fit.row(rule.stages - 1).transpose()];
        let last_term = |stages: Column, is_unknown: bool| rows[usize::from(is_unknown)].dot(&stages);
        self.compensate(problem, |stages, i| {
            let rests = stages.of(&stages.reaction, i) - stages.of(&stages.rhs, i);
            let rests = if is_first { rests } else { rests.add_scalar(-stages.rests[i]) };
            [stages.of(&stages.changes, i), rests].map(|rises| last_term(rises, is_first))
        })?;
        let (stages, mut worst) = (&mut self.stages, 0f64);
        for i in 0..d {
            let is_unknown = is_first && self.first.may_jump[i];
            let margin = if is_first { SINGULAR_MARGINS[usize::from(is_unknown)] } else { 1.0 };
            let of_u = last_term(stages.of(&stages.increments, i), is_unknown).abs();
            // Rounding takes no margin, or it would shorten the step, and a first-kind equation magnifies it more on a shorter one.
            stages.errors[i] = of_u.max(margin * (of_u - stages.noise[i])).max(stages.largest_residual(i));
            let share = stages.share_of(stages.errors[i], i);
            worst = if share.is_nan() { f64::INFINITY } else { worst.max(share) };
        }
        if !is_first || self.tolerance.absolute.contains(&0.0) {
            return Ok(worst);
        }
        // The part of a singular step's error that is due to `G` does not end at the rounding of `u`.
        if let Some(growth) = self.later_growth(problem, self.history.step.length) {
            self.compensate(problem, |stages, i| [last_term(stages.of(&stages.changes, i), true), 0.0])?;
            let (stages, growth) = (&self.stages, LASTING_SHARE * growth);
            worst =
                (0..d).map(|i| growth * stages.largest_residual(i) / stages.allowed[i]).fold(worst, f64::max);
        }
        Ok(worst)
    }

    /// If the equation integrates its data more than once, the error of a step of this `length` lasts as one of the slope. It
    /// then grows by this factor.
    pub(super) fn later_growth(&self, problem: &Problem<'_>, length: f64) -> Option<f64> {
        let (lowest, highest) = self.history.expansion.powers();
        let order = if problem.terms.reacts_with_identity() { highest.max(-lowest) } else { highest };
        (order > 1.0).then(|| ((problem.settings.origin.end - self.t) / length).powf(order - 1.0))
    }

    /// Leaves in the residual the change of `u` that makes up for a last Legendre term in `G` and in `F - f`, of these `sizes`.
    pub(super) fn compensate(
        &mut self,
        problem: &mut Problem<'_>,
        sizes: impl Fn(&Stages, usize) -> [f64; 2],
    ) -> Result<()> {
        let (d, stages) = (self.u().len(), &mut self.stages);
        for i in 0..d {
            let [change, rest] = sizes(stages, i);
            for (j, highest) in self.rule.highest.iter().enumerate() {
                (stages.scratch[j * d + i], stages.residual[j * d + i]) = (highest * change, highest * rest);
            }
        }
        self.history.add_gain(&stages.scratch, false, &mut stages.residual);
        stages.factors.solve(self.history.modes(), &mut stages.residual, &mut problem.stats)
    }

    /// Solves for a residual of the size that rounding gives the terms, and the times of the stages in a `span`.
    pub(super) fn measure_noise(&mut self, problem: &mut Problem<'_>, span: Option<Span>) -> Result<()> {
        let (m, d, slopes) = (self.rule.stages, self.u().len(), &problem.slopes);
        let (stages, blur) = (&mut self.stages, span.map_or(0.0, |span| resolution(span.end) / span.length));
        let of_times = |array: &[f64], i: usize| blur * (array[(m - 1) * d + i] - array[i]).abs();
        let sensitivity = |slopes: &Slopes, i: usize| {
            slopes.row(i, d).map(|(j, slope)| (slope * stages.values[(m - 1) * d + j]).abs()).sum::<f64>()
        };
        for i in 0..d {
            let common = of_times(&stages.changes, i) + f64::EPSILON * sensitivity(&slopes.integrand, i);
            for k in (i..m * d).step_by(d) {
                stages.scratch[k] = sign(k) * (common + f64::EPSILON * stages.integrand[k].abs());
            }
        }
        stages.residual.fill(0.0);
        self.history.add_gain(&stages.scratch, true, &mut stages.residual);
        for i in 0..d {
            let (size, moved) =
                (stages.rhs_peaks[i] + sensitivity(&slopes.reaction, i), of_times(&stages.rhs, i));
            for k in (i..m * d).step_by(d) {
                let size = size + stages.response[k].abs() + stages.rhs[k].abs();
                stages.residual[k] =
                    sign(k + m * d) * (stages.residual[k].abs() + moved + f64::EPSILON * size);
            }
        }
        stages.factors.solve(self.history.modes(), &mut stages.residual, &mut problem.stats)?;
        for i in 0..d {
            let size = stages.of(&stages.values, i).amax().max(stages.peaks[i]);
            stages.noise[i] =
                stages.largest_residual(i) + f64::EPSILON * size + of_times(&stages.increments, i);
        }
        Ok(())
    }
}
