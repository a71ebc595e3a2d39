//! The equation `K(∂t)·G(t, u) + F(t, u) = f(t)` without its kernel, as the marches of one run share it.

use super::renewal::Renewal;
use crate::algebra::all_finite;
use crate::error::{Error, Place, Result};
use crate::newton::{Linearisation, Terms};
use crate::plan::Stats;
use crate::plan::settings::Settings;
use crate::stepper::delays::SharedDelays;

/// Writes `f(t)`.
pub(crate) type Source<'a> = Box<dyn FnMut(f64, &mut [f64]) -> Result<()> + 'a>;

/// In real numbers, and in the user's time.
pub(crate) struct System<'a> {
    pub settings: Settings,
    pub terms: Terms<'a>,
    pub source: Source<'a>,
    /// Whether the source is the user's function, of which nothing is known.
    pub scans_source: bool,
    pub delays: Option<SharedDelays>,
    pub stats: Stats,
    pub(super) slopes: Linearisation,
    pub(super) renewal: Renewal,
}

impl<'a> System<'a> {
    pub fn new(settings: &Settings, terms: Terms<'a>, source: Source<'a>, dimension: usize) -> Self {
        Self {
            settings: settings.clone(),
            renewal: Renewal::new(dimension, &terms),
            slopes: Linearisation::default(),
            terms,
            source,
            scans_source: false,
            delays: None,
            stats: Stats::default(),
        }
    }

    /// For another run, on so many unknowns.
    pub fn reset(&mut self, dimension: usize) {
        self.renewal = Renewal::new(dimension, &self.terms);
    }

    /// Writes `f` at each of the `times`.
    #[inline]
    pub(super) fn read(&mut self, times: &[f64], out: &mut [f64]) -> Result<()> {
        for (&t, out) in times.iter().zip(out.chunks_exact_mut(out.len() / times.len())) {
            (self.source)(t, out)?;
            if !all_finite(out) {
                return Err(Error::NotFinite { place: Place::Data(t) });
            }
        }
        Ok(())
    }

    /// The shortest delay.
    pub fn longest_step(&self) -> f64 {
        self.delays.as_ref().map_or(f64::INFINITY, |delays| delays.borrow().shortest())
    }
}
