//! The bare loop for one linear unknown, where a general step would be mostly overhead.
//!
//! Its arithmetic is that of [`State::step`], bit for bit.

use super::prepared::Core;
use super::stepper::State;
use crate::algebra::pieces;
use crate::error::Result;
use crate::settings::Phase;

impl State<'_> {
    /// Marches to the end with the right-hand side that `read` gives for each block, if every
    /// remaining step is one division. Otherwise it does nothing.
    pub fn finish_if_scalar(&mut self, mut read: impl FnMut(usize) -> Result<f64>) -> Result<()> {
        let Core { settings, scheme, diagonal, .. } = self.core;
        let plain = diagonal.size == 1
            && scheme.multistep().is_some()
            && self.correction.pending_steps() == 0
            && self.correction.integrand_jump(self.block).is_none();
        if !plain {
            return Ok(());
        }
        let divisor = match &self.terms {
            None => diagonal.scalar_inverse().map(|inverse| (inverse, 1.0)),
            Some(terms) if terms.are_linear() => {
                self.newton.jacobian.scalar_inverse().map(|inverse| (inverse, terms.integrand.sign))
            }
            Some(_) => None,
        };
        let (Some((inverse, sign)), Some(history)) = (divisor, self.past.bare_fft()) else { return Ok(()) };
        let (values, stats) = (&mut self.solution.values, &mut self.solution.stats);
        for blocks in pieces(self.block..settings.steps + 1, 1 << 12) {
            settings.report(Phase::Marching, blocks.start - 1, settings.steps)?;
            for block in blocks {
                let mut rest = [-read(block)?];
                self.correction.add_to_rest(block, &mut rest);
                let u = (-history.scalar_influence(stats) - rest[0]) * inverse;
                if !u.is_finite() {
                    return Err(self.core.overflow(block));
                }
                stats.solves += 1;
                values.push(u);
                history.push(&[sign * u], stats);
            }
        }
        self.times.clear();
        Ok(())
    }
}
