//! The equation `K(∂t)·G(t, u) + F(t, u) = f(t)` without its kernel, as the marches of one run share it. So they do the
//! Jacobians `G'` and `F'`: those of one point serve all stages of as many steps as they can.

use crate::error::Result;
use crate::newton::{Linearisation, MOST_DENSE, Terms};
use crate::plan::Stats;
use crate::plan::settings::Settings;
use crate::stepper::delays::SharedDelays;

/// Past so many unknowns, a Jacobian by differences of each is put off until the iteration is slow without it.
const PUT_OFF: usize = 100;
/// It pays once the run would take over one step for each so many of its entries.
const ENTRIES_PER_STEP: f64 = 2500.0;
/// Of an entry of a dense Jacobian or of its factors, with their copies.
pub(super) const ENTRY_BYTES: f64 = 32.0;

/// Writes `f(t)`.
pub(crate) type Source<'a> = Box<dyn FnMut(f64, &mut [f64]) -> Result<()> + 'a>;

/// In real numbers, and in the user's time.
pub(crate) struct Problem<'a> {
    pub settings: Settings,
    pub terms: Terms<'a>,
    pub source: Source<'a>,
    /// Whether the source is the user's function, of which nothing is known.
    pub scans_source: bool,
    pub delays: Option<SharedDelays>,
    pub stats: Stats,
    pub(super) slopes: Linearisation,
    /// The length of the step in which those were taken; none if new ones are due.
    pub(super) linearised_at: Option<f64>,
    /// Whether a term that would take differences of all unknowns counts as constant.
    pub(super) is_partial: bool,
}

impl<'a> Problem<'a> {
    pub fn new(settings: &Settings, terms: Terms<'a>, source: Source<'a>, dimension: usize) -> Self {
        let is_partial = dimension > PUT_OFF && terms.iter().any(|term| !term.has_cheap_slopes());
        let (settings, (scans_source, delays, stats, slopes)) = (settings.clone(), Default::default());
        Self { settings, terms, source, scans_source, delays, stats, slopes, linearised_at: None, is_partial }
    }

    /// After trouble in a step of this `length`: takes all slopes from now on, if the unknowns allow that, and unless shorter
    /// steps are still the cheaper remedy.
    pub(super) fn complete_slopes(&mut self, dimension: usize, length: f64) -> Result<()> {
        let (settings, entries) = (&self.settings, (dimension as f64).powi(2));
        let does_pay = length * entries <= ENTRIES_PER_STEP * settings.t_end || !settings.control.is_adaptive;
        if self.is_partial && does_pay && dimension <= MOST_DENSE {
            settings.resources.afford(ENTRY_BYTES * entries)?;
            (self.is_partial, self.linearised_at) = (false, None);
        }
        Ok(())
    }
}
