//! First guesses for the stages of a step.

use super::integrator::Integrator;
use super::radau::{Column, column};
use crate::algebra::add_scaled;
use crate::algebra::piece::{Piece, legendre};
use crate::scheme::MAX_STAGES;

/// Where the terms of a series grow from the first, that alone overshoots too. No less than this share of it is taken.
const LEAST_SHARE: f64 = 0.3;

impl Integrator<'_> {
    /// From another march's piece as a `guide`, if there is one. Unless the step is a first one, their difference so far is kept.
    #[inline]
    pub(super) fn predict(&mut self, guide: Option<&Piece>) {
        let stages = &mut self.stages;
        let Some(guide) = guide else {
            return if self.first.is_next { stages.increments.fill(0.0) } else { self.extrapolate() };
        };
        let from = &mut stages.scratch[..stages.last.len()];
        if self.first.is_next {
            from.copy_from_slice(&stages.last)
        } else {
            guide.evaluate(self.t, from)
        }
        for (&t, stage) in stages.times.iter().zip(stages.increments.chunks_exact_mut(from.len())) {
            guide.evaluate(t, stage);
            add_scaled(stage, -1.0, from);
        }
    }

    /// From the last step. Far outside that, its series diverges, so it is cut off at its least term.
    fn extrapolate(&mut self) {
        let (m, d, mut basis) = (self.rule.stages, self.u().len(), [Column::zeros(); MAX_STAGES]);
        (0..m).for_each(|j| basis[j] = legendre(self.piece.position(self.stages.times[j])).into());
        for i in 0..d {
            let coefficients = column(&self.piece.coefficients, d, i);
            let sizes = coefficients.component_mul(&basis[m - 1]).abs();
            let pair = |l: usize| sizes[l] + sizes[(l + 1).min(m)];
            let least = (1..=m).min_by(|&a, &b| pair(a).total_cmp(&pair(b))).unwrap_or(1);
            let share = if least == 1 { (sizes[1] / pair(1)).max(LEAST_SHARE) } else { 1.0 };
            for (stage, basis) in self.stages.increments.chunks_exact_mut(d).zip(&basis) {
                stage[i] = share * (1..=least).map(|l| coefficients[l] * (basis[l] - 1.0)).sum::<f64>();
            }
        }
    }
}
