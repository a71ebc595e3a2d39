//! When the Jacobians `G'` and `F'` are renewed. Those of one point serve all stages of as many steps as they can.

use crate::error::Result;
use crate::newton::Terms;
use crate::plan::settings::Settings;

/// Past so many unknowns, a Jacobian by differences of each is put off until the iteration is slow without it.
const PUT_OFF: usize = 100;
/// Beyond these, it is never taken.
pub(super) const MOST_DIFFERENCED: usize = 4096;
/// It pays once the run would take over one step for each so many of its entries.
const ENTRIES_PER_STEP: f64 = 2500.0;
/// Of an entry of a dense Jacobian or of its factors, with their copies.
pub(super) const ENTRY_BYTES: f64 = 32.0;
/// The iteration counts as slow beyond this rate.
const SLUGGISH: f64 = 0.3;
/// The least and the most rate that new slopes can be worth.
const WORTHWHILE: (f64, f64) = (1e-3, 0.1);

pub(super) struct Renewal {
    pub is_due: bool,
    /// Of the step in which they were taken.
    pub length: f64,
    /// Whether a term that would take differences of all unknowns counts as constant.
    pub is_partial: bool,
    dimension: usize,
}

impl Renewal {
    pub fn new(dimension: usize, terms: &Terms<'_>) -> Self {
        let is_partial = dimension > PUT_OFF && terms.iter().any(|term| !term.has_cheap_slopes());
        Self { is_due: true, length: 0.0, is_partial, dimension }
    }

    /// After an iteration on so many `stages` that had this worst `rate`. New slopes pay once they cost less than the
    /// iterations that they save.
    pub fn review(&mut self, rate: f64, stages: usize, length: f64, settings: &Settings) -> Result<()> {
        let (least, most) = WORTHWHILE;
        let cost = (self.dimension as f64 / stages as f64).powi(2);
        self.is_due = rate > (least * cost).clamp(least, most) && !self.is_partial;
        if rate > SLUGGISH { self.complete(length, settings) } else { Ok(()) }
    }

    /// After trouble in a step of this `length`: takes all slopes from now on, if the unknowns allow that, and unless shorter
    /// steps are still the cheaper remedy.
    pub fn complete(&mut self, length: f64, settings: &Settings) -> Result<()> {
        let entries = (self.dimension as f64).powi(2);
        let is_stiff = length * entries <= ENTRIES_PER_STEP * settings.t_end;
        if self.is_partial
            && (is_stiff || !settings.control.is_adaptive)
            && self.dimension <= MOST_DIFFERENCED
        {
            settings.resources.afford(ENTRY_BYTES * entries)?;
            (self.is_partial, self.is_due) = (false, true);
        }
        Ok(())
    }
}
