//! From one right-hand side to the next.

use super::discretisation::Discretisation;
use super::stepper::Stepper;
use crate::error::Result;
use crate::stepper::signal::time_of;

impl Stepper<'_> {
    /// The start, a group of corrected steps, or one step.
    #[inline]
    pub fn take_steps(&mut self, f: &[f64]) -> Result<()> {
        let Discretisation { settings, scheme, .. } = self.discrete;
        if self.solution.is_empty() {
            self.begin(f)?;
        } else if self.correction.pending_steps() > 0 {
            self.corrected_steps(f)?;
        } else {
            self.step(f)?;
        }
        self.times.clear();
        let end = (self.block + self.correction.pending_steps().max(1)).min(scheme.blocks(settings.steps));
        for block in self.block..end {
            self.times.extend(scheme.offsets().iter().map(|&offset| time_of(settings, block, offset)));
        }
        Ok(())
    }
}
