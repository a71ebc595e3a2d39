//! First guesses for the stages of a step.

use super::pace::Span;
use super::stages::Stages;
use crate::algebra::add_scaled;
use crate::algebra::piece::{MOST_TERMS, Piece, legendre};
use crate::scheme::MAX_STAGES;

impl Stages {
    /// From another march's `piece` over this `span`. Unless the step `is_fresh`, their difference so far is kept.
    pub fn follow(&mut self, piece: &Piece, span: Span, is_fresh: bool) {
        let from = &mut self.scratch[..self.last.len()];
        if is_fresh {
            from.copy_from_slice(&self.last)
        } else {
            piece.evaluate(span.start, from)
        }
        for (&t, stage) in self.times.iter().zip(self.increments.chunks_exact_mut(from.len())) {
            piece.evaluate(t, stage);
            add_scaled(stage, -1.0, from);
        }
    }

    /// From the `piece` of the last step. Far outside that, its series diverges, so it is cut off at its least term.
    #[inline]
    pub fn extrapolate(&mut self, piece: &Piece) {
        let (d, terms) = (self.last.len(), piece.coefficients.len() / self.last.len());
        if terms == 2 {
            for (&t, stage) in self.times.iter().zip(self.increments.chunks_exact_mut(d)) {
                let reach = 2.0 * (piece.position(t) - 1.0);
                stage.iter_mut().zip(&piece.coefficients[d..]).for_each(|(own, slope)| *own = reach * slope);
            }
            return;
        }
        let mut basis = [[0.0; MOST_TERMS]; MAX_STAGES];
        basis.iter_mut().zip(&self.times).for_each(|(own, &t)| *own = legendre(piece.position(t)));
        let far = basis[self.times.len() - 1];
        for i in 0..d {
            let coefficient = |l: usize| piece.coefficients[l * d + i];
            let size = |l: usize| (coefficient(l) * far[l]).abs();
            let pair = |l: usize| size(l) + size((l + 1).min(terms - 1));
            let least = (1..terms).min_by(|&a, &b| pair(a).total_cmp(&pair(b))).unwrap_or(1);
            // Where the terms grow from the first, it alone overshoots too.
            let share = if least == 1 { (size(1) / (size(1) + size(2) + 1e-300)).max(0.3) } else { 1.0 };
            for (stage, basis) in self.increments.chunks_exact_mut(d).zip(&basis) {
                stage[i] = share * (1..=least).map(|l| coefficient(l) * (basis[l] - 1.0)).sum::<f64>();
            }
        }
    }
}
